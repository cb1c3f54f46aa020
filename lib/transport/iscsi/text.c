#include "transport/iscsi/text.h"

#include <openssl/evp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "util/text.h"

#define KEY_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789.-+@_#"
#define BASE64_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

enum { MAX_ANSWER_VALUE = 512 };

void text_add_bytes(struct text *text, const void *bytes, size_t length)
{
	/* One more, for the zero that ends a last pair that came without. */
	size_t needed = text->length + length + 1;

	if (needed > text->capacity) {
		size_t capacity = needed + needed / 2;
		char *data = realloc(text->data, capacity);

		if (!data) {
			text->failed = true;
			return;
		}
		text->data = data;
		text->capacity = capacity;
	}
	if (length)
		memcpy(text->data + text->length, bytes, length);
	text->length += length;
	text->data[text->length] = '\0';
}

void text_add_pair(struct text *text, const char *key, const char *format, ...)
{
	char value[MAX_ANSWER_VALUE];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(value, sizeof(value), format, args);
	va_end(args);
	text_add_bytes(text, key, strlen(key));
	text_add_bytes(text, "=", 1);
	text_add_bytes(text, value, strlen(value) + 1);
}

enum text_result text_next_pair(struct text *text, struct text_pair *pair)
{
	while (text->position < text->length && !text->data[text->position])
		text->position++;
	if (text->position >= text->length)
		return TEXT_END;

	char *key = text->data + text->position;
	size_t length = strspn(key, KEY_CHARACTERS);

	if (!length || length > MAX_KEY_LENGTH || key[length] != '=')
		return TEXT_MALFORMED;
	text->position += strlen(key);
	key[length] = '\0';
	*pair = (struct text_pair){ key, key + length + 1 };
	return TEXT_PAIR;
}

void text_clear(struct text *text)
{
	free(text->data);
	*text = (struct text){ 0 };
}

int text_choose(const char *list, const char *const *choices, size_t count)
{
	for (;;) {
		size_t length = strcspn(list, ",");

		for (size_t i = 0; i < count; i++)
			if (choices[i] && strlen(choices[i]) == length &&
			    !memcmp(choices[i], list, length))
				return (int)i;
		if (!list[length])
			return -1;
		list += length + 1;
	}
}

/* With an odd number of digits, a zero before them is implied. */
static size_t decode_hex(const char *digits, uint8_t *out)
{
	char even[2 * MAX_BINARY_VALUE + 1];

	if (!text_format(even, sizeof(even), "%s%s", strlen(digits) % 2 ? "0" : "", digits))
		return 0;
	return text_parse_hex(even, out, strlen(even) / 2) ? strlen(even) / 2 : 0;
}

static size_t decode_base64(const char *digits, uint8_t *out)
{
	size_t count = strspn(digits, BASE64_DIGITS), length = count * 6 / 8;
	size_t padding = strspn(digits + count, "=");
	uint8_t padded[MAX_BINARY_VALUE * 4 / 3 + 8], bytes[MAX_BINARY_VALUE + 8];

	if (digits[count + padding] || padding > 2 || count % 4 == 1 || length > MAX_BINARY_VALUE)
		return 0;
	memset(padded, '=', sizeof(padded));
	memcpy(padded, digits, count);
	if (EVP_DecodeBlock(bytes, padded, (int)round_up(count, 4)) < 0)
		return 0;
	memcpy(out, bytes, length);
	return length;
}

size_t text_decode_binary(const char *value, uint8_t out[MAX_BINARY_VALUE])
{
	if (!strncasecmp(value, "0x", 2))
		return decode_hex(value + 2, out);
	return strncasecmp(value, "0b", 2) ? 0 : decode_base64(value + 2, out);
}
