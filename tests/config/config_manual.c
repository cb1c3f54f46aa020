/* lunbox.conf(5) and the files under conf/ agree with the loader. */
#include <glob.h>

#include "config/schema.h"
#include "load.h"

static char *source(const char *name)
{
	const char *root = getenv("LUNBOX_SOURCE");

	return text("%s/%s", root ? root : ".", name);
}

static const char *up_to(const char *start, const char *end)
{
	const char *at = strstr(start + 1, end);

	return at ? text("%.*s", (int)(at - start), start) : start;
}

static const char *manual_section(const struct config_kind *kind)
{
	const char *manual = file_text(source("man/lunbox.conf.5.scd")),
		   *heading = text("\n# [%s", kind->name);

	assert_contains(manual, heading);
	return up_to(strstr(manual, heading), "\n# ");
}

TEST(the_manual_gives_every_key_with_its_choices_and_default)
{
	for (const struct config_kind *kind = config_kinds; kind < config_kinds + KIND_COUNT;
	     kind++) {
		const char *section = manual_section(kind);

		for (const struct config_key *key = kind->keys; key < kind->keys + kind->key_count;
		     key++) {
			const char *head = text("\n*%s* = ", key->name);

			assert_contains(section, head);

			const char *entry = up_to(strstr(section, head), "\n\n");

			for (const struct config_choice *choice = key->choices;
			     choice && choice->name; choice++)
				assert_contains(entry, choice->name);
			if (key->fallback)
				assert_contains(entry, text("Default: %s.", key->fallback));
		}
	}
}

TEST(the_manual_gives_no_other_key)
{
	for (const struct config_kind *kind = config_kinds; kind < config_kinds + KIND_COUNT;
	     kind++) {
		size_t count = 0;

		for (const char *at = manual_section(kind); (at = strstr(at + 1, "* = "));)
			count++;
		assert_int_equal(count, kind->key_count);
	}
}

TEST(the_installed_file_serves_nothing_until_its_example_is_uncommented)
{
	char *content = file_text(source("conf/lunbox.conf"));

	assert_int_equal(load_good(content)->portal_count, 0);
	for (char *at = content; (at = strstr(at, "\n#"));)
		*++at = ' ';
	assert_int_equal(load_good(content)->lun_count, 1);
	assert_string_equal(load_text(content).warnings, "");
}

TEST(every_example_loads_without_a_warning)
{
	const char *credentials = temporary_folder();
	glob_t found;

	file_put(text("%s/db1", credentials), "the secret of db1");
	file_put(text("%s/db1-mutual", credentials), "the secret of the target");
	setenv("CREDENTIALS_DIRECTORY", credentials, 1);
	assert_int_equal(glob(source("conf/examples/*.conf"), 0, NULL, &found), 0);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		struct outcome outcome = load_file(found.gl_pathv[i]);

		assert_string_equal(text("%s%s", outcome.errors, outcome.warnings), "");
		assert_true(outcome.config->lun_count > 0);
	}
	globfree(&found);
}
