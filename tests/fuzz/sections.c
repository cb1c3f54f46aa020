/* The file of what was put, and then edits. Whatever is taken can be printed and loaded again. */
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "fuzz/fuzz.h"

static void count_errors(void *count, bool is_error, const char *message)
{
	REQUIRE(message[0] && !strchr(message, '\n'));
	*(unsigned *)count += is_error;
}

static void refuse_change(void *context, const char *line)
{
	(void)context;
	stage_fail("after printing and loading: %s", line);
}

static void check_printing(const struct config *config)
{
	char *text = config_print(config, true);
	unsigned errors = 0;
	struct config *loaded =
		config_load_text("/a.conf", text, strlen(text), count_errors, &errors);

	REQUIRE(loaded);
	config_describe_changes(config, loaded, refuse_change, NULL);
	config_unref(loaded);
	free(text);
}

/* A fuzzer cannot guess a checksum, so a line that lacks one is given the right one. */
static void write_line(FILE *out, const char *text, size_t length)
{
	json_t *line = json_loadb(text, length, 0, NULL),
	       *section = json_object_get(line, "section");
	char sum[JSON_CHECKSUM_SIZE];

	if (section && !json_object_get(line, "crc32") && json_checksum(section, sum)) {
		json_object_set_new(line, "crc32", json_string(sum));
		json_dumpf(line, out, JSON_COMPACT);
		fputc('\n', out);
	} else {
		fwrite(text, 1, length, out);
	}
	json_decref(line);
}

static struct config *replay(const char *text, size_t length)
{
	static struct journal journal;
	struct loader loader;
	unsigned errors = 0;

	journal = (struct journal){ .path = "/sections.state", .boot_id = "now" };
	REQUIRE(loader_start(&loader));
	loader.model->journal = &journal;
	loader_check_daemon(&loader);
	journal_replay(&loader, text, length);
	REQUIRE(journal.sound_length <= length);
	/* With that, an edit opens no file either. */
	loader.model->journal = NULL;

	struct config *config = loader_finish(&loader, count_errors, &errors);

	REQUIRE(!config == !!errors);
	return config;
}

/* Takes the line as an edit, as far as the control socket would let it through. */
static void edit_with(struct config **config, const char *text, size_t length)
{
	json_t *line = json_loadb(text, length, 0, NULL), *value;
	struct config_edit edit = { .origin = PUT };
	const char *kind, *key;
	enum config_failure failure;
	unsigned errors = 0;
	bool is_sound = !json_unpack(line, "{s{ss ss so}}", "section", "kind", &kind, "name",
				     &edit.name, "keys", &edit.keys) &&
			(edit.kind = config_find_kind(kind)) != KIND_COUNT;

	if (!json_is_object(edit.keys))
		edit.keys = NULL;
	json_object_foreach(edit.keys, key, value)
		is_sound &= json_is_string(value);

	struct config *edited =
		is_sound ? config_edit(*config, &edit, &failure, count_errors, &errors) : NULL;

	REQUIRE(!is_sound || !edited == !!errors);
	if (edited) {
		config_unref(*config);
		*config = edited;
	}
	json_decref(line);
}

void fuzz_one(struct input *input)
{
	const char *bytes = (const char *)input->bytes;
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);
	struct config *edited = replay("{\"format\":1}\n", strlen("{\"format\":1}\n"));

	for (size_t at = 0, size; at < input->left; at += size) {
		const char *end = memchr(bytes + at, '\n', input->left - at);

		size = end ? (size_t)(end + 1 - bytes) - at : input->left - at;
		write_line(out, bytes + at, size);
		edit_with(&edited, bytes + at, size);
	}
	fclose(out);

	struct config *replayed = replay(text, length);

	if (replayed)
		check_printing(replayed);
	check_printing(edited);
	config_unref(replayed);
	config_unref(edited);
	free(text);
}

#define SECTION(kind, name, rest)                                                                  \
	"{\"section\":{\"kind\":\"" kind "\",\"name\":\"" name "\",\"keys\":" rest "}}\n"

void fuzz_seeds(void)
{
	static const char *const lines[] = {
		"{\"format\":1}\n",
		SECTION("portal", "lan", "{\"listen\":\"127.0.0.1:3260\",\"tag\":\"2\"}"),
		SECTION("initiator", "a",
			"{\"iqn\":\"iqn.*\",\"chap_user\":\"u\",\"chap_secret\":\"x\\\" ;y long "
			"enough\"}"),
		SECTION("target", "t", "{\"iqn\":\"iqn.2026-12.org.example:t\",\"allow\":\"a\"}"),
		SECTION("lun", "t/0", "{\"path\":\"/a\",\"size\":\"1G\",\"allow\":\"a:1\"}"),
		SECTION("lun", "t/2", "{\"path\":\"rbd:p/i\"},\"boot_id\":\"now\""),
		SECTION("sas-port", "s", "{\"target\":\"t\",\"socket\":\"/s\"}"),
		SECTION("initiator", "a", "{\"address\":\"192.0.2.0/24\"}"),
		SECTION("lun", "t/0", "null"),
	};

	for (size_t i = 0; i < ARRAY_SIZE(lines); i++)
		seed_add(lines[i], strlen(lines[i]));
	seed_end();
}
