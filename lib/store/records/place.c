#include "store/records/place.h"

#include <ctype.h>
#include <limits.h>
#include <openssl/sha.h>
#include <string.h>

#include "util/text.h"

enum { DIGEST_BYTES = 10, LABEL_SIZE = 48 };

#define RECORD_SUFFIX ".json"
#define LINK_SUFFIX ".link"
#define LINK_LABEL "slot"

/* A label for people, then a digest of the whole key. */
static void make_name(char *out, const char *label, const char *key, const char *suffix)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	char safe[LABEL_SIZE], hex[2 * DIGEST_BYTES + 1];

	text_copy(safe, sizeof(safe), label);
	for (char *c = safe; *c; c++)
		if (!isalnum((uint8_t)*c) && (*c != '.' || c == safe))
			*c = '_';
	SHA256((const uint8_t *)key, strlen(key), digest);
	text_hex(hex, digest, DIGEST_BYTES);
	text_format(out, RECORD_NAME_SIZE, "%s-%s%s", safe, hex, suffix);
}

static const char *label_of(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? slash + 1 : path;
}

void record_place_init(struct record_place *place, const char *folder, const char *path,
		       const char *section, bool path_is_shared)
{
	char key[2 * PATH_MAX];

	*place = (struct record_place){ .folder = folder };
	text_copy(key, sizeof(key), path);
	if (section && path_is_shared)
		text_append(key, sizeof(key), "\n%s", section);
	make_name(place->name, label_of(path), key, RECORD_SUFFIX);
	if (section)
		link_name_for(place->link, section);
}

void record_stem_for(char stem[RECORD_NAME_SIZE], const char *path)
{
	make_name(stem, label_of(path), path, "");
}

void record_name_for(char name[RECORD_NAME_SIZE], const char *path, unsigned number)
{
	record_stem_for(name, path);
	if (number > 1)
		text_append(name, RECORD_NAME_SIZE, ".%u", number);
	text_append(name, RECORD_NAME_SIZE, RECORD_SUFFIX);
}

void record_name_stem(char stem[RECORD_NAME_SIZE], const char *name)
{
	const char *dash = strrchr(name, '-'), *digest = dash ? dash : name;

	text_format(stem, RECORD_NAME_SIZE, "%.*s", (int)(strchrnul(digest, '.') - name), name);
}

void link_name_for(char name[RECORD_NAME_SIZE], const char *section)
{
	make_name(name, LINK_LABEL, section, LINK_SUFFIX);
}

/* The state folder may hold the admin's files too. */
static bool has_digest_and(const char *name, const char *suffix)
{
	const char *dash = strrchr(name, '-'), *dot = strrchr(name, '.');

	return dash && dot && strspn(dash + 1, "0123456789abcdef") == 2 * DIGEST_BYTES &&
	       !strcmp(dot, suffix) && strlen(name) < RECORD_NAME_SIZE;
}

bool is_record_name(const char *name)
{
	return has_digest_and(name, RECORD_SUFFIX);
}

bool is_link_name(const char *name)
{
	return has_digest_and(name, LINK_SUFFIX) &&
	       !strncmp(name, LINK_LABEL "-", strlen(LINK_LABEL "-"));
}
