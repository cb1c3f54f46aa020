/* Reading and writing the values that people type. */
#pragma once

#include "util/base.h"

/* Formats into a fixed buffer, cutting what does not fit. Returns whether all of it did. */
bool text_format(char *out, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);
/* Works as text_format() does, after the text that is in `out` already. */
bool text_append(char *out, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);
bool text_copy(char *out, size_t size, const char *text);
/* Copies text, writing control characters and invalid UTF-8 as \xNN. */
void text_escape(char *out, size_t size, const char *text);
/* Returns the length of the valid UTF-8 character at `text`, or 0. */
size_t text_utf8_length(const char *text);
/* Changes only ASCII letters. */
void text_lower(char *text);

/* Each parser takes the whole string or fails, leaving its result alone. */

/* Reads decimal, or hexadecimal after 0x. */
bool text_parse_number(const char *text, uint64_t *value);
/* Reads "4096", "10 GiB" or "1.5T". K, M, G, T and P are powers of 1024, with or without B. */
bool text_parse_size(const char *text, uint64_t *bytes);
/* Reads "50us", "200 ms", "1.5s" or "2min". A bare number is seconds. */
bool text_parse_time(const char *text, uint64_t *nanoseconds);
/* Reads exactly `length` bytes as hexadecimal digits. */
bool text_parse_hex(const char *text, uint8_t *bytes, size_t length);
/* Reads sixteen hexadecimal digits that are not all zeros, with or without 0x. */
bool text_parse_sas_address(const char *text, uint64_t *address);

/* `out` has room for 2 * length + 1 characters. */
void text_hex(char *out, const uint8_t *bytes, size_t length);
/* Writes a size such as "1.5 GiB", and returns `out`. */
const char *text_size(char *out, size_t size, uint64_t bytes);
