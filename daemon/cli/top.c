/* lunboxctl top: rates from two samples of the counters. */
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "util/text.h"

#define CLEAR_SCREEN "\033[H\033[2J"

static double grown(const json_t *now, const json_t *before, const char *class, const char *counter)
{
	double next = json_number_value(json_object_get(json_object_get(now, class), counter));
	double last = json_number_value(json_object_get(json_object_get(before, class), counter));

	return next < last ? next : next - last;
}

static json_t *rates_of(const json_t *now, const json_t *before, double seconds)
{
	static const char *const kept[] = { "name",   "id",    "initiator",   "host",
					    "target", "tasks", "oldest_io_ms" };
	double reads = grown(now, before, "read", "commands");
	double writes = grown(now, before, "write", "commands");
	double waited = grown(now, before, "read", "latency_ns") +
			grown(now, before, "write", "latency_ns");
	json_t *rates = json_pack(
		"{sf sf sf sf sf}", "read_iops", reads / seconds, "write_iops", writes / seconds,
		"read_bytes_per_s", grown(now, before, "read", "bytes") / seconds,
		"write_bytes_per_s", grown(now, before, "write", "bytes") / seconds, "latency_ms",
		reads + writes > 0 ? waited / (reads + writes) / MILLISECOND : 0.0);

	for (size_t i = 0; i < ARRAY_SIZE(kept); i++)
		json_object_set(rates, kept[i], json_object_get(now, kept[i]));
	return rates;
}

/* One with tasks that do not finish is what an admin looks for, so those come first too. */
static double activity(const json_t *rates)
{
	return json_number_value(json_object_get(rates, "read_iops")) +
	       json_number_value(json_object_get(rates, "write_iops")) +
	       json_number_value(json_object_get(rates, "tasks"));
}

static json_t *rates_of_list(const json_t *now, const json_t *before, const char *list,
			     const char *key, double seconds)
{
	json_t *rows = json_array(), *item, *other;
	size_t index, at;

	json_array_foreach(json_object_get(now, list), index, item) {
		const json_t *earlier = NULL;

		json_array_foreach(json_object_get(before, list), at, other)
			if (json_equal(json_object_get(item, key), json_object_get(other, key)))
				earlier = other;

		json_t *rates = rates_of(item, earlier, seconds);

		at = json_array_size(rows);
		while (at && activity(json_array_get(rows, at - 1)) < activity(rates))
			at--;
		json_array_insert_new(rows, at, rates);
	}
	return rows;
}

#define RATE_COLUMNS                                                                               \
	{ "R/s", "read_iops", AS_NUMBER }, { "W/s", "write_iops", AS_NUMBER },                     \
		{ "READ/s", "read_bytes_per_s", AS_SIZE },                                         \
		{ "WRITTEN/s", "write_bytes_per_s", AS_SIZE },                                     \
		{ "LATENCY", "latency_ms", AS_AGE },                                               \
	{                                                                                          \
		"QUEUE", "tasks", AS_NUMBER                                                        \
	}

static void show(json_t *luns, json_t *sessions)
{
	static const struct column lun_columns[] = {
		{ "LU", "name", AS_TEXT }, RATE_COLUMNS, { "OLDEST", "oldest_io_ms", AS_AGE }, { 0 }
	};
	static const struct column session_columns[] = { { "ID", "id", AS_NUMBER },
							 { "HOST", "initiator", AS_HOST },
							 { "TARGET", "target", AS_TEXT },
							 RATE_COLUMNS,
							 { 0 } };
	enum { OTHER_LINES = 5, USUAL_WIDTH = 80 };
	struct winsize window = { 0 };

	if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &window)) {
		while (window.ws_row > OTHER_LINES + 2 &&
		       json_array_size(luns) + json_array_size(sessions) + OTHER_LINES >
			       window.ws_row) {
			json_t *longer =
				json_array_size(luns) > json_array_size(sessions) ? luns : sessions;

			json_array_remove(longer, json_array_size(longer) - 1);
		}
		printf(CLEAR_SCREEN);
	}

	int width = window.ws_col ? window.ws_col : USUAL_WIDTH;

	table_print_within(lun_columns, luns, "No LUs.", width);
	putchar('\n');
	table_print_within(session_columns, sessions, "No sessions.", width);
	putchar('\n');
}

static void report(const struct invocation *invocation, const json_t *now, const json_t *before)
{
	double elapsed = json_number_value(json_object_get(now, "uptime_ms")) -
			 json_number_value(json_object_get(before, "uptime_ms"));
	double seconds = (elapsed > 1 ? elapsed : 1) / 1000;
	json_t *luns = rates_of_list(now, before, "luns", "name", seconds);
	json_t *sessions = rates_of_list(now, before, "sessions", "id", seconds);
	json_t *both = json_pack("{so so sO*}", "luns", luns, "sessions", sessions, "silent_loops",
				 json_object_get(now, "silent_loops"));

	if (both && invocation->json)
		print_json(both);
	else if (both)
		show(luns, sessions);
	if (!invocation->json)
		warn_of_silence(now);
	(void)fflush(stdout);
	json_decref(both);
}

/* The status, with the list of sessions in place of their number. */
static json_t *take_sample(const char *socket)
{
	json_t *status = client_call(&(struct invocation){ .socket = socket, .command = "status" });
	json_t *sessions = status ? client_call(&(struct invocation){ .socket = socket,
								      .command = "sessions" })
				  : NULL;

	if (!json_object_update_new(status, sessions))
		return status;
	json_decref(status);
	return NULL;
}

static bool parse(const struct invocation *invocation, uint64_t *interval, uint64_t *count)
{
	for (size_t i = 0; i + 1 < invocation->count; i += 2) {
		const char *option = invocation->arguments[i],
			   *value = invocation->arguments[i + 1];

		if (!(!strcmp(option, "--interval") && text_parse_time(value, interval)) &&
		    !(!strcmp(option, "--count") && text_parse_number(value, count)))
			return false;
	}
	return invocation->count % 2 == 0 && *interval && *count;
}

int run_top(const struct invocation *invocation)
{
	uint64_t interval = SECOND, count = UINT64_MAX;

	if (!parse(invocation, &interval, &count)) {
		complain("usage: lunboxctl top [--interval TIME] [--count N]");
		return EXIT_USAGE;
	}

	json_t *before = take_sample(invocation->socket);

	keyboard_open();
	for (; before && count && keyboard_wait(interval); count--) {
		json_t *now = take_sample(invocation->socket);

		if (now)
			report(invocation, now, before);
		json_decref(before);
		before = now;
	}

	int status = before ? EXIT_SUCCESS : EXIT_FAILURE;

	json_decref(before);
	return status;
}
