/* The status report in Prometheus's text format. No label holds text that needs escaping. */
#include <event2/buffer.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "control/control.h"
#include "scsi/core/lu.h"
#include "util/text.h"

struct writer {
	struct evbuffer *out;
	const struct family *family;
	char labels[2 * LU_NAME_SIZE + sizeof("target=\"\",lu=\"\"")]; /* of the item at hand */
	bool failed;
};

struct family {
	const char *name, *type, *help;
	const char *list; /* in the report; NULL for the report itself */
	void (*write)(struct writer *writer, json_t *item);
	const char *member, *label;
};

static const char *const operations[] = { "read", "write", "other" };

static double number(const json_t *object, const char *member)
{
	const json_t *value = json_object_get(object, member);

	return json_is_true(value) ? 1 : json_number_value(value);
}

static void sample(struct writer *writer, const char *suffix, const char *more, double value)
{
	bool any = writer->labels[0] || more[0];

	writer->failed |=
		evbuffer_add_printf(writer->out, "lunbox_%s%s%s%s%s%s%s %.16g\n",
				    writer->family->name, suffix, any ? "{" : "", writer->labels,
				    writer->labels[0] && more[0] ? "," : "", more, any ? "}" : "",
				    value) < 0;
}

static void plain(struct writer *writer, json_t *item)
{
	sample(writer, "", "", number(item, writer->family->member));
}

static void from_milliseconds(struct writer *writer, json_t *item)
{
	sample(writer, "", "", number(item, writer->family->member) / 1000);
}

static void from_nanoseconds(struct writer *writer, json_t *item)
{
	sample(writer, "", "", number(item, writer->family->member) / SECOND);
}

static void if_set(struct writer *writer, json_t *item)
{
	const json_t *value = json_object_get(item, writer->family->member);

	if (json_is_number(value) || json_is_boolean(value))
		plain(writer, item);
}

/* The label lets a rule tell which LUs share their room. */
static void of_file_system(struct writer *writer, json_t *item)
{
	const json_t *system = json_object_get(item, "file_system");
	dev_t device = (dev_t)json_integer_value(json_object_get(system, "id"));
	char label[64];

	if (!json_is_object(system))
		return;
	text_format(label, sizeof(label), "file_system=\"%u:%u\"", major(device), minor(device));
	sample(writer, "", label, number(system, writer->family->member));
}

static void readiness(struct writer *writer, json_t *item)
{
	const char *state = json_string_value(json_object_get(item, "state"));

	sample(writer, "", "", state && !strcmp(state, "ready"));
}

static void length(struct writer *writer, json_t *item)
{
	sample(writer, "", "",
	       (double)json_array_size(json_object_get(item, writer->family->member)));
}

static void silent_targets(struct writer *writer, json_t *status)
{
	const json_t *loop, *name;
	size_t index, at;

	json_array_foreach(json_object_get(status, "silent_loops"), index, loop) {
		json_array_foreach(json_object_get(loop, "targets"), at, name) {
			text_format(writer->labels, sizeof(writer->labels), "target=\"%s\"",
				    json_string_value(name));
			sample(writer, "", "", 1);
		}
	}
}

static void by_key(struct writer *writer, json_t *item)
{
	const char *key;
	json_t *value;
	char label[96];

	json_object_foreach(json_object_get(item, writer->family->member), key, value) {
		text_format(label, sizeof(label), "%s=\"%s\"", writer->family->label, key);
		sample(writer, "", label, json_number_value(value));
	}
}

static void by_operation(struct writer *writer, json_t *item)
{
	char label[64];

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
		text_format(label, sizeof(label), "operation=\"%s\"", operations[i]);
		sample(writer, "", label,
		       number(json_object_get(item, operations[i]), writer->family->member));
	}
}

static void histogram(struct writer *writer, json_t *item)
{
	for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
		const json_t *stats = json_object_get(item, operations[i]);
		char label[64], bound[128];
		double count = 0;

		text_format(label, sizeof(label), "operation=\"%s\"", operations[i]);
		for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++) {
			count += json_number_value(
				json_array_get(json_object_get(stats, "latency_buckets"), bucket));
			if (bucket < LATENCY_BUCKETS - 1)
				text_format(bound, sizeof(bound), "%s,le=\"%.8g\"", label,
					    (double)latency_bound(bucket) / SECOND);
			else
				text_format(bound, sizeof(bound), "%s,le=\"+Inf\"", label);
			sample(writer, "_bucket", bound, count);
		}
		sample(writer, "_sum", label, number(stats, "latency_ns") / SECOND);
		sample(writer, "_count", label, count);
	}
}

// clang-format off
static const struct family families[] = {
	{ "commands_total", "counter", "Commands that ended with a status.", "luns", by_operation, "commands", NULL },
	{ "bytes_total", "counter", "Data moved by commands that ended with GOOD.", "luns", by_operation, "bytes", NULL },
	{ "errors_total", "counter", "CHECK CONDITIONs other than unit attentions.", "luns", by_operation, "errors", NULL },
	{ "command_duration_seconds", "histogram", "From a command's arrival to its status.", "luns", histogram, NULL, NULL },
	{ "aborted_tasks_total", "counter", "Tasks that were aborted.", "luns", by_key, "aborted_tasks", "cause" },
	{ "lu_ready", "gauge", "Whether the LU takes reads and writes.", "luns", readiness, NULL, NULL },
	{ "lu_standby_ready", "gauge", "For an LU in standby, whether a takeover would work and change nothing for hosts.", "luns", if_set, "standby_ready", NULL },
	{ "lu_automatic_peers", "gauge", "For an RBD image, the other gateways in standby that would take it over by themselves.", "luns", if_set, "automatic_peers", NULL },
	{ "lu_size_bytes", "gauge", "The LU's capacity.", "luns", plain, "size_bytes", NULL },
	{ "lu_used_bytes", "gauge", "For an image file, the room that it takes.", "luns", if_set, "used_bytes", NULL },
	{ "lu_file_system_size_bytes", "gauge", "For an image file, the size of its file system.", "luns", of_file_system, "size_bytes", NULL },
	{ "lu_file_system_free_bytes", "gauge", "For an image file, the room on its file system that lunboxd may still use.", "luns", of_file_system, "free_bytes", NULL },
	{ "lu_tasks", "gauge", "Tasks in the LU's task set.", "luns", plain, "tasks", NULL },
	{ "lu_oldest_io_seconds", "gauge", "How long the oldest request has been at the store.", "luns", from_milliseconds, "oldest_io_ms", NULL },
	{ "lu_faults", "gauge", "Injected faults in force.", "luns", plain, "faults", NULL },
	{ "lu_max_iops", "gauge", "The LU's max_iops, if it is set.", "luns", if_set, "max_iops", NULL },
	{ "lu_max_bandwidth_bytes", "gauge", "The LU's max_bandwidth, if it is set.", "luns", if_set, "max_bandwidth", NULL },
	{ "lu_throttled_tasks", "gauge", "Tasks that wait for a limit of the LU or of their host.", "luns", plain, "throttled_tasks", NULL },
	{ "lu_throttled_seconds_total", "counter", "The time that the LU's tasks have waited for any limit.", "luns", from_nanoseconds, "throttled_ns", NULL },
	{ "initiator_max_iops", "gauge", "The section's max_iops, if it is set.", "limited_initiators", if_set, "max_iops", NULL },
	{ "initiator_max_bandwidth_bytes", "gauge", "The section's max_bandwidth, if it is set.", "limited_initiators", if_set, "max_bandwidth", NULL },
	{ "initiator_throttled_seconds_total", "counter", "The time that the tasks of the section's hosts have waited for any limit.", "limited_initiators", from_nanoseconds, "throttled_ns", NULL },
	{ "closing_lus", "gauge", "LUs that were removed or reopened, and still have their old disk open.", NULL, length, "closing_luns", NULL },
	{ "sessions", "gauge", "Open sessions.", "targets", plain, "sessions", NULL },
	{ "logins", "gauge", "Connections in login or discovery.", NULL, plain, "logins", NULL },
	{ "refused_logins_total", "counter", "Logins that were refused.", NULL, by_key, "refused_logins", "reason" },
	{ "silent_loops", "gauge", "Loops that do not answer.", NULL, length, "silent_loops", NULL },
	{ "target_silent", "gauge", "A target whose loop does not answer, so that its other metrics are missing.", NULL, silent_targets, NULL, NULL },
	{ "buffered_bytes", "gauge", "Data held for initiators.", NULL, plain, "buffered_bytes", NULL },
	{ "uptime_seconds", "gauge", "Since lunboxd started.", NULL, from_milliseconds, "uptime_ms", NULL },
};
// clang-format on

static void set_labels(struct writer *writer, const json_t *item)
{
	const char *name = json_string_value(json_object_get(item, "name"));
	const char *target = json_string_value(json_object_get(item, "target"));
	const char *initiator = json_string_value(json_object_get(item, "initiator"));

	if (initiator)
		text_format(writer->labels, sizeof(writer->labels), "initiator=\"%s\"", initiator);
	else if (target)
		text_format(writer->labels, sizeof(writer->labels), "target=\"%s\",lu=\"%s\"",
			    target, name);
	else
		text_format(writer->labels, sizeof(writer->labels), "target=\"%s\"", name);
}

bool metrics_write(struct lunboxd *daemon, struct evbuffer *out)
{
	json_t *status = report_status(daemon), *item;
	struct writer writer = { .out = out, .failed = !status };
	size_t index;

	for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
		const struct family *family = &families[i];

		writer.family = family;
		writer.labels[0] = '\0';
		writer.failed |=
			evbuffer_add_printf(out, "# HELP lunbox_%s %s\n# TYPE lunbox_%s %s\n",
					    family->name, family->help, family->name,
					    family->type) < 0;
		if (!family->list) {
			family->write(&writer, status);
			continue;
		}
		json_array_foreach(json_object_get(status, family->list), index, item) {
			set_labels(&writer, item);
			family->write(&writer, item);
		}
	}
	json_decref(status);
	return !writer.failed;
}
