/* The key=value text of Login and Text PDUs, RFC 7143 §6.1. */
#pragma once

#include "util/base.h"

enum { MAX_REQUEST_TEXT = 32 << 10, MAX_KEY_LENGTH = 63, MAX_BINARY_VALUE = 1024 };
/* A request may have this many, as "NotUnderstood" makes an answer up to five times as long. */
enum { MAX_UNKNOWN_KEYS = 1024 };

/* All zeros is an empty text. */
struct text {
	char *data;
	size_t length, capacity;
	size_t position; /* It has been read or sent up to here. */
	bool failed;	 /* Something did not fit in memory. */
};

struct text_pair {
	const char *key, *value;
};

enum text_result { TEXT_PAIR, TEXT_END, TEXT_MALFORMED };

void text_add_bytes(struct text *text, const void *bytes, size_t length);
void text_add_pair(struct text *text, const char *key, const char *format, ...) PRINTF_LIKE(3, 4);
/* Cuts the next pair out in place. */
enum text_result text_next_pair(struct text *text, struct text_pair *pair);
void text_clear(struct text *text);

/* Finds the first of the comma-separated values that is in `choices`. Returns its index, or -1. */
int text_choose(const char *list, const char *const *choices, size_t count);
/* Decodes hexadecimal (0x) or base64 (0b). Returns the length, or 0 if the value is invalid. */
size_t text_decode_binary(const char *value, uint8_t out[MAX_BINARY_VALUE]);
