/* Small additions to jansson. */
#pragma once

#include <jansson.h>

#include "util/text.h"

/* Makes a string of any bytes, escaped as text_escape() does. NULL gives JSON's null. */
static inline json_t *json_text(const char *text)
{
	char escaped[2048];

	if (!text)
		return json_null();
	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

/* Adds to a member that is a number, or that is not there yet. */
static inline void json_add_count(json_t *object, const char *member, uint64_t count)
{
	json_int_t sum = json_integer_value(json_object_get(object, member)) + (json_int_t)count;

	json_object_set_new(object, member, json_integer(sum));
}

enum { JSON_CHECKSUM_SIZE = 9 };

/* It is over a canonical form, so that only a change of meaning counts. False means no memory. */
bool json_checksum(const json_t *value, char hex[JSON_CHECKSUM_SIZE]);
