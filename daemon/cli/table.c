/* Aligned tables from arrays of JSON objects. */
#include <limits.h>
#include <string.h>

#include "cli/ctl.h"
#include "util/text.h"

enum { MAX_COLUMNS = 16, CELL_SIZE = 1024, GAP = 2 };

const char *format_age(char *out, size_t size, double milliseconds)
{
	static const struct {
		double below, unit;
		const char *name;
	} units[] = { { 1e3, 1, "ms" },
		      { 12e4, 1e3, "s" },
		      { 72e5, 6e4, "min" },
		      { 1728e5, 36e5, "h" },
		      { 0, 864e5, "d" } };
	size_t i = 0;

	while (i + 1 < ARRAY_SIZE(units) && milliseconds >= units[i].below)
		i++;

	double value = milliseconds / units[i].unit;

	text_format(out, size, "%.*f %s", value < 1 && value > 0 ? 2 : i && value < 10, value,
		    units[i].name);
	return out;
}

static const json_t *member_of(const json_t *row, const char *path)
{
	const char *dot = strchr(path, '.');

	return dot ? json_object_get(json_object_getn(row, path, (size_t)(dot - path)), dot + 1)
		   : json_object_get(row, path);
}

static void format_cell(char out[CELL_SIZE], const struct column *column, const json_t *row)
{
	const json_t *value = member_of(row, column->member);
	double number = json_number_value(value);

	if (column->format == AS_HOST)
		text_escape(out, CELL_SIZE, host_of(row, column->member));
	else if (json_is_string(value) && json_string_length(value))
		text_escape(out, CELL_SIZE, json_string_value(value));
	else if (json_is_boolean(value))
		text_copy(out, CELL_SIZE, json_is_true(value) ? "yes" : "no");
	else if (!json_is_number(value))
		text_copy(out, CELL_SIZE, "-");
	else if (column->format == AS_SIZE)
		text_size(out, CELL_SIZE, (uint64_t)number);
	else if (column->format == AS_AGE)
		format_age(out, CELL_SIZE, number);
	else if (column->format == AS_HEX)
		text_format(out, CELL_SIZE, "%08jx", (uintmax_t)number);
	else
		text_format(out, CELL_SIZE, "%.0f", number);
}

/* In characters, not bytes. */
static int width_of(const char *text)
{
	int width = 0;

	for (; *text; text++)
		width += (*text & 0xc0) != 0x80;
	return width;
}

static bool is_text(const struct column *column)
{
	return column->format == AS_TEXT || column->format == AS_HOST;
}

static char *skip_characters(char *text, int count)
{
	for (; count > 0; count--)
		text += text_utf8_length(text);
	return text;
}

/* Names differ mostly in their ends, so most of what is kept comes from there. */
static void shorten(char *cell, int width)
{
	int excess = width_of(cell) - width;

	if (excess <= 0)
		return;

	char *cut = skip_characters(cell, (width - 1) / 3),
	     *rest = skip_characters(cut, excess + 1);

	*cut = '~';
	memmove(cut + 1, rest, strlen(rest) + 1);
}

static void narrow(const struct column *columns, int *widths, int limit)
{
	for (;;) {
		int total = -GAP, *widest = NULL;

		for (size_t i = 0; columns[i].heading; i++) {
			total += widths[i] + GAP;
			if (is_text(&columns[i]) && widths[i] > width_of(columns[i].heading) &&
			    (!widest || widths[i] > *widest))
				widest = &widths[i];
		}
		if (total <= limit || !widest)
			return;
		--*widest;
	}
}

/* A NULL row is the headings. */
static void print_row(const struct column *columns, const int *widths, const json_t *row)
{
	for (size_t i = 0; columns[i].heading; i++) {
		char cell[CELL_SIZE];
		bool last = !columns[i + 1].heading, right = !is_text(&columns[i]);

		if (row)
			format_cell(cell, &columns[i], row);
		else
			text_copy(cell, sizeof(cell), columns[i].heading);
		shorten(cell, widths[i]);

		int padding = widths[i] - width_of(cell);

		printf("%*s%s%*s", right ? padding : 0, "", cell,
		       last    ? 0
		       : right ? GAP
			       : padding + GAP,
		       "");
	}
	putchar('\n');
}

void table_print(const struct column *columns, const json_t *rows, const char *if_empty)
{
	table_print_within(columns, rows, if_empty, INT_MAX);
}

void table_print_within(const struct column *columns, const json_t *rows, const char *if_empty,
			int width)
{
	int widths[MAX_COLUMNS] = { 0 };
	const json_t *row;
	size_t index;

	if (!json_array_size(rows)) {
		puts(if_empty);
		return;
	}
	for (size_t i = 0; columns[i].heading; i++) {
		widths[i] = width_of(columns[i].heading);
		json_array_foreach(rows, index, row) {
			char cell[CELL_SIZE];

			format_cell(cell, &columns[i], row);
			if (width_of(cell) > widths[i])
				widths[i] = width_of(cell);
		}
	}
	narrow(columns, widths, width);
	print_row(columns, widths, NULL);
	json_array_foreach(rows, index, row)
		print_row(columns, widths, row);
}
