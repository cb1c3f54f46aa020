#include "store/records/description.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "util/json.h"

enum { FORMAT_OF_STATE_ALONE = 1, FORMAT = 2, ESCAPE_LENGTH = 3 };

#define NO_MEMORY "there is no memory to read it"

bool data_id_matches(const struct data_id *a, const struct data_id *b)
{
	return a->key[0] && !strcmp(a->key, b->key) &&
	       (!a->qualifier[0] || !b->qualifier[0] || !strcmp(a->qualifier, b->qualifier));
}

bool description_equals(const struct description *a, const struct description *b)
{
	return a->path && b->path && !strcmp(a->path, b->path) && !strcmp(a->section, b->section) &&
	       a->is_device == b->is_device && !strcmp(a->id.key, b->id.key) &&
	       !strcmp(a->id.qualifier, b->id.qualifier) && a->size == b->size &&
	       a->block_size == b->block_size;
}

/* JSON holds only UTF-8, and a path or a WWID any bytes. The others, and "%", become %XX. */
static json_t *escape(const char *text)
{
	char escaped[ESCAPE_LENGTH * PATH_MAX];
	size_t at = 0;

	while (*text && at + 2 * ESCAPE_LENGTH < sizeof(escaped)) {
		size_t length = *text == '%' ? 0 : text_utf8_length(text);

		memcpy(escaped + at, text, length);
		if (!length)
			text_format(escaped + at, ESCAPE_LENGTH + 1, "%%%02x", (uint8_t)*text);
		at += length ? length : ESCAPE_LENGTH;
		text += length ? length : 1;
	}
	return json_stringn(escaped, at);
}

static bool unescape(char *out, size_t size, const char *text)
{
	for (size_t at = 0; at < size; at++) {
		uint8_t byte = (uint8_t)*text++;

		if (byte == '%') {
			char digits[ESCAPE_LENGTH];

			text_copy(digits, sizeof(digits), text);
			if (!text_parse_hex(digits, &byte, 1) || !byte)
				return false;
			text += ESCAPE_LENGTH - 1;
		}
		out[at] = (char)byte;
		if (!byte)
			return true;
	}
	return false;
}

char *description_encode(const struct description *from, const char *state)
{
	char sum[JSON_CHECKSUM_SIZE];
	json_t *disk =
		json_pack("{so so sb so so sI sI so ss}", "path", escape(from->path), "section",
			  escape(from->section), "device", from->is_device, "id",
			  escape(from->id.key), "qualifier", escape(from->id.qualifier), "size",
			  (json_int_t)from->size, "block_size", (json_int_t)from->block_size,
			  "former_id", escape(from->former_key), "former_name", from->former_stem);
	json_t *record = disk && json_checksum(disk, sum)
				 ? json_pack("{si ss sO so}", "format", FORMAT, "crc32", sum,
					     "disk", disk, "lu", json_loads(state, 0, NULL))
				 : NULL;
	char *text = record ? json_dumps(record, JSON_INDENT(1)) : NULL;

	json_decref(record);
	json_decref(disk);
	return text;
}

static const char *decode_disk(struct description *to, json_t *disk)
{
	const char *path, *section, *key, *qualifier, *former_key, *former_stem;
	char plain_path[PATH_MAX];
	json_int_t size, block_size;
	int is_device;

	if (json_unpack(disk, "{ss ss sb ss ss sI sI ss ss}", "path", &path, "section", &section,
			"device", &is_device, "id", &key, "qualifier", &qualifier, "size", &size,
			"block_size", &block_size, "former_id", &former_key, "former_name",
			&former_stem) ||
	    size < 0 || block_size < 0 || block_size > UINT32_MAX ||
	    !unescape(plain_path, sizeof(plain_path), path) ||
	    !unescape(to->section, sizeof(to->section), section) ||
	    !unescape(to->id.key, sizeof(to->id.key), key) ||
	    !unescape(to->id.qualifier, sizeof(to->id.qualifier), qualifier) ||
	    !unescape(to->former_key, sizeof(to->former_key), former_key) ||
	    !text_copy(to->former_stem, sizeof(to->former_stem), former_stem))
		return "it is damaged: a value is not valid";
	to->is_device = is_device;
	to->size = (uint64_t)size;
	to->block_size = (uint32_t)block_size;
	to->path = strdup(plain_path);
	return to->path ? NULL : NO_MEMORY;
}

/* Leaves the state in `*lu`. */
static const char *decode_record(struct description *to, json_t *record, json_t **lu)
{
	const char *saved_sum;
	char sum[JSON_CHECKSUM_SIZE];
	json_t *disk;
	int format;

	*lu = record;
	if (json_unpack(record, "{si}", "format", &format))
		return "it is damaged: it is not JSON with a format version";
	if (format == FORMAT_OF_STATE_ALONE)
		return NULL;
	if (format != FORMAT)
		return "its format version is unknown to this lunboxd, which may be too old";
	if (json_unpack(record, "{ss so so}", "crc32", &saved_sum, "disk", &disk, "lu", lu) ||
	    !json_is_object(*lu) || !json_checksum(disk, sum) || strcmp(sum, saved_sum) != 0)
		return "it is damaged: its checksum does not match";
	return decode_disk(to, disk);
}

const char *description_decode(struct description *description, char **state, const char *text,
			       size_t length)
{
	json_t *record = json_loadb(text, length, JSON_REJECT_DUPLICATES, NULL), *lu;

	*description = (struct description){ 0 };

	const char *flaw = decode_record(description, record, &lu);

	if (state)
		*state = flaw ? NULL : json_dumps(lu, JSON_COMPACT);
	json_decref(record);
	if (!flaw && state && !*state)
		flaw = NO_MEMORY;
	if (flaw) {
		free(description->path);
		*description = (struct description){ 0 };
	}
	return flaw;
}
