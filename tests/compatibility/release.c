#include "release.h"

#include <regex.h>

static const char *released_source(void)
{
	const char *folder = getenv("LUNBOX_RELEASE");

	if (!folder)
		give_up("LUNBOX_RELEASE is not set; run these cases with tests/run compatibility");
	return folder;
}

const char *released_build(void)
{
	return text("%s/build", released_source());
}

char *released_manual(const char *name)
{
	return file_text(text("%s/man/%s.scd", released_source(), name));
}

char *manual_section(const char *manual, const char *heading)
{
	const char *line = text("\n# %s\n", heading), *start = strstr(manual, line);

	if (!start)
		give_up("the released manual has no heading %s", heading);
	start += strlen(line) - 1;

	const char *end = strstr(start, "\n# ");

	return end ? text("%.*s", (int)(end - start), start) : text("%s", start);
}

char **matches(const char *string, const char *expression)
{
	char **list = scratch((strlen(string) + 1) * sizeof(*list));
	regmatch_t found[2];
	regex_t compiled;

	assert_int_equal(regcomp(&compiled, expression, REG_EXTENDED | REG_NEWLINE), 0);
	for (size_t count = 0; *string; string += found[0].rm_eo) {
		if (regexec(&compiled, string, ARRAY_SIZE(found), found, count ? REG_NOTBOL : 0))
			break;
		assert_true(found[0].rm_eo > 0);
		list[count++] =
			text("%.*s", found[1].rm_eo - found[1].rm_so, string + found[1].rm_so);
	}
	regfree(&compiled);
	return list;
}

char **some_matches(const char *string, const char *expression)
{
	char **list = matches(string, expression);

	if (!list[0])
		give_up("nothing matches %s in:\n%s", expression, string);
	return list;
}

static bool release_set(void *set)
{
	json_decref(set);
	return true;
}

json_t *set_new(void)
{
	json_t *set = json_object();

	defer(release_set, set);
	return set;
}

void set_add(json_t *set, const char *member)
{
	assert_int_equal(json_object_set_new(set, member, json_true()), 0);
}

bool set_has(const json_t *set, const char *member)
{
	return json_object_get(set, member) != NULL;
}

void check_subset(json_t *wanted, const json_t *found, const char *complaint)
{
	const char *member;
	json_t *unused;
	size_t missing = 0;

	assert_int_not_equal(json_object_size(wanted), 0);
	json_object_foreach(wanted, member, unused) {
		if (!set_has(found, member)) {
			fprintf(stderr, "%s: %s\n", complaint, member);
			missing++;
		}
	}
	if (missing)
		give_up("%zu of %zu are missing", missing, json_object_size(wanted));
}
