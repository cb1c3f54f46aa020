#include "cli/tgtadm/wire.h"

#include <assert.h>
#include <string.h>

#include "util/text.h"

/* tgtadm puts this before what --params gave it. */
#define PARAMS_PREFIX "targetOps "

static_assert(sizeof(struct request_header) == 120, "tgtadm sends a header of 120 bytes");

bool wire_text_length(const struct request_header *header, size_t *length)
{
	*length = header->length - sizeof(*header);
	return header->length >= sizeof(*header) && *length <= MAX_REQUEST_TEXT;
}

/* A line end in a name would forge lines of what tgt-admin parses, and JSON takes only UTF-8. */
static bool is_printable(const char *text)
{
	for (size_t length; *text; text += length)
		if ((uint8_t)*text < ' ' || *text == '\x7f' || !(length = text_utf8_length(text)))
			return false;
	return true;
}

enum tgt_error wire_check(struct request *request)
{
	const struct request_header *header = &request->header;
	size_t length, prefix = strlen(PARAMS_PREFIX);
	char *text = request->text;

	if (!wire_text_length(header, &length))
		return TGT_INVALID;
	text[length] = '\0';
	if (strlen(text) + 1 < length || !is_printable(text))
		return TGT_INVALID;
	if (header->driver[0] && strncmp(header->driver, "iscsi", sizeof(header->driver)) != 0)
		return TGT_NO_DRIVER;
	if (!strncmp(text, PARAMS_PREFIX, prefix))
		memmove(text, text + prefix, strlen(text + prefix) + 1);
	return TGT_OK;
}

bool wire_next_item(char **rest, char separator, struct item *item)
{
	item->key = strtok_r(*rest, (char[]){ separator, '\0' }, rest);
	item->value = item->key ? strchr(item->key, '=') : NULL;
	if (item->value)
		*item->value++ = '\0';
	return item->key;
}
