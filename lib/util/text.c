#include "util/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "util/bytes.h"
#include <strings.h>

static bool PRINTF_LIKE(3, 0) format_list(char *out, size_t size, const char *format, va_list args)
{
	int length = vsnprintf(out, size, format, args);

	return length >= 0 && (size_t)length < size;
}

bool text_format(char *out, size_t size, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	bool whole = format_list(out, size, format, args);
	va_end(args);
	return whole;
}

bool text_append(char *out, size_t size, const char *format, ...)
{
	size_t used = strlen(out);
	va_list args;

	va_start(args, format);
	bool whole = format_list(out + used, size - used, format, args);
	va_end(args);
	return whole;
}

bool text_copy(char *out, size_t size, const char *text)
{
	return text_format(out, size, "%s", text);
}

size_t text_utf8_length(const char *text)
{
	static const uint32_t least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	const uint8_t *p = (const uint8_t *)text;

	if (p[0] < 0x80)
		return 1;
	if (p[0] < 0xc0 || p[0] >= 0xf8)
		return 0;

	size_t length = p[0] >= 0xf0 ? 4 : p[0] >= 0xe0 ? 3 : 2;
	uint32_t point = p[0] & (0x7fU >> length);

	for (size_t i = 1; i < length; i++) {
		if ((p[i] & 0xc0) != 0x80)
			return 0;
		point = point << 6 | (p[i] & 0x3fU);
	}
	bool surrogate = point >= 0xd800 && point <= 0xdfff;

	return point >= least[length] && point <= 0x10ffff && !surrogate ? length : 0;
}

/* C0, DEL and C1: a terminal would act on them. */
static bool is_control(const uint8_t *p)
{
	return p[0] < 0x20 || p[0] == 0x7f || (p[0] == 0xc2 && p[1] < 0xa0);
}

void text_escape(char *out, size_t size, const char *text)
{
	size_t used = 0;

	while (*text && used + sizeof("\\xNN") <= size) {
		size_t length = text_utf8_length(text);

		if (length && !is_control((const uint8_t *)text)) {
			memcpy(out + used, text, length);
			used += length;
			text += length;
		} else {
			text_format(out + used, size - used, "\\x%02x", (uint8_t)*text++);
			used += strlen("\\xNN");
		}
	}
	out[used] = '\0';
}

void text_lower(char *text)
{
	for (; *text; text++)
		if (*text >= 'A' && *text <= 'Z')
			*text = (char)(*text - 'A' + 'a');
}

static unsigned digit_value(char c)
{
	if (isdigit((uint8_t)c))
		return (unsigned)(c - '0');
	return isxdigit((uint8_t)c) ? (unsigned)(tolower((uint8_t)c) - 'a' + 10) : 16;
}

/* Returns what follows the digits, or NULL if there are none or they overflow. */
static const char *read_digits(const char *text, unsigned base, uint64_t *value)
{
	const char *p = text;

	for (*value = 0; digit_value(*p) < base; p++)
		if (__builtin_mul_overflow(*value, base, value) ||
		    __builtin_add_overflow(*value, digit_value(*p), value))
			return NULL;
	return p == text ? NULL : p;
}

bool text_parse_number(const char *text, uint64_t *value)
{
	bool hex = !strncasecmp(text, "0x", 2);
	uint64_t number;
	const char *end = read_digits(hex ? text + 2 : text, hex ? 16 : 10, &number);

	if (!end || *end)
		return false;
	*value = number;
	return true;
}

struct unit {
	const char *names[4];
	uint64_t scale;
};

static uint64_t unit_scale(const struct unit *units, const char *name)
{
	for (; units->scale; units++)
		for (size_t i = 0; i < ARRAY_SIZE(units->names) && units->names[i]; i++)
			if (!strcasecmp(name, units->names[i]))
				return units->scale;
	return 0;
}

static bool parse_scaled(const char *text, const struct unit *units, uint64_t *result)
{
	uint64_t whole, fraction = 0, divisor = 1;
	const char *p = read_digits(text, 10, &whole);

	if (p && *p == '.') {
		const char *digits = p + 1;

		p = read_digits(digits, 10, &fraction);
		if (!p || p - digits > 9)
			return false;
		for (; digits < p; digits++)
			divisor *= 10;
	}
	if (!p)
		return false;

	uint64_t scale = unit_scale(units, p + strspn(p, " \t"));
	uint64_t part = scale / divisor * fraction + scale % divisor * fraction / divisor;

	if (!scale || (scale == 1 && divisor > 1) || __builtin_mul_overflow(whole, scale, &whole) ||
	    __builtin_add_overflow(whole, part, &whole))
		return false;
	*result = whole;
	return true;
}

static const struct unit size_units[] = {
	{ { "B", "" }, 1 },
	{ { "KiB", "K", "KB" }, UINT64_C(1) << 10 },
	{ { "MiB", "M", "MB" }, UINT64_C(1) << 20 },
	{ { "GiB", "G", "GB" }, UINT64_C(1) << 30 },
	{ { "TiB", "T", "TB" }, UINT64_C(1) << 40 },
	{ { "PiB", "P", "PB" }, UINT64_C(1) << 50 },
	{ { NULL }, 0 },
};

bool text_parse_size(const char *text, uint64_t *bytes)
{
	return parse_scaled(text, size_units, bytes);
}

bool text_parse_time(const char *text, uint64_t *nanoseconds)
{
	static const struct unit units[] = {
		{ { "us" }, MICROSECOND },	{ { "ms" }, MILLISECOND },
		{ { "s", "sec", "" }, SECOND }, { { "min", "m" }, 60 * SECOND },
		{ { "h" }, 3600 * SECOND },	{ { NULL }, 0 },
	};

	return parse_scaled(text, units, nanoseconds);
}

bool text_parse_hex(const char *text, uint8_t *bytes, size_t length)
{
	if (strlen(text) != 2 * length || text[strspn(text, "0123456789abcdefABCDEF")])
		return false;
	for (size_t i = 0; i < length; i++)
		bytes[i] = (uint8_t)(digit_value(text[2 * i]) << 4 | digit_value(text[2 * i + 1]));
	return true;
}

bool text_parse_sas_address(const char *text, uint64_t *address)
{
	uint8_t bytes[sizeof(*address)];

	if (!text_parse_hex(text + (strncasecmp(text, "0x", 2) ? 0 : 2), bytes, sizeof(bytes)) ||
	    !get_be64(bytes))
		return false;
	*address = get_be64(bytes);
	return true;
}

void text_hex(char *out, const uint8_t *bytes, size_t length)
{
	static const char digits[] = "0123456789abcdef";

	for (size_t i = 0; i < length; i++) {
		*out++ = digits[bytes[i] >> 4];
		*out++ = digits[bytes[i] & 0xf];
	}
	*out = '\0';
}

const char *text_size(char *out, size_t size, uint64_t bytes)
{
	const struct unit *unit = size_units;

	while (unit[1].scale && bytes >= unit[1].scale)
		unit++;
	text_format(out, size, "%.*f %s", bytes % unit->scale ? 1 : 0,
		    (double)bytes / (double)unit->scale, unit->names[0]);
	return out;
}
