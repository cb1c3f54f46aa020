#include "util/log.h"

#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "util/list.h"
#include "util/text.h"
#include "util/threads.h"

enum { LEVELS = LOG_LEVEL_DEBUG + 1, MAX_QUEUED = 2048 };

struct entry {
	struct list link;
	struct log_line line;
};

static void write_to_stderr(const struct log_line *line)
{
	static const char *const prefixes[LEVELS] = { "error: ", "warning: ", "", "debug: " };

	(void)fprintf(stderr, "%s%s\n", prefixes[line->level], line->text);
}

static struct {
	atomic_int level;
	log_sink *sink;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	unsigned rate, written[LEVELS], dropped;
	time_t second;
	struct list queue;
	unsigned queued;
	bool has_writer, stopping;
	pthread_t writer;
} logger = {
	.level = LOG_LEVEL_INFO,
	.sink = write_to_stderr,
	.lock = PTHREAD_MUTEX_INITIALIZER,
	.changed = PTHREAD_COND_INITIALIZER,
	.queue = { &logger.queue, &logger.queue },
};

void log_configure(enum log_level level, unsigned lines_per_second)
{
	logger.level = (int)level;
	pthread_mutex_lock(&logger.lock);
	logger.rate = lines_per_second;
	pthread_mutex_unlock(&logger.lock);
}

void log_set_sink(log_sink *sink)
{
	logger.sink = sink;
}

static struct timespec in_a_second(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	time.tv_sec++;
	return time;
}

static bool within_rate(enum log_level level)
{
	time_t second = in_a_second().tv_sec;

	pthread_mutex_lock(&logger.lock);
	if (second != logger.second)
		for (size_t i = 0; i < LEVELS; i++)
			logger.written[i] = 0;
	logger.second = second;

	bool within =
		(!logger.rate || logger.written[level] < logger.rate) && logger.queued < MAX_QUEUED;

	logger.written[level] += within;
	if (!within && !logger.dropped++)
		pthread_cond_signal(&logger.changed);
	pthread_mutex_unlock(&logger.lock);
	return within;
}

static void set_scope(struct log_line *line, const struct log_scope *scope)
{
	text_escape(line->target, sizeof(line->target), scope->target ? scope->target : "");
	text_escape(line->lu, sizeof(line->lu), scope->lu ? scope->lu : "");
	text_escape(line->initiator, sizeof(line->initiator),
		    scope->initiator ? scope->initiator : "");
	if (scope->lu)
		text_append(line->text, sizeof(line->text), "lun %s: ", line->lu);
	else if (scope->target)
		text_append(line->text, sizeof(line->text), "target %s: ", line->target);
	if (scope->initiator)
		text_append(line->text, sizeof(line->text), "%s: ", line->initiator);
}

static void emit(const struct log_line *line)
{
	pthread_mutex_lock(&logger.lock);
	struct entry *entry = logger.has_writer ? malloc(sizeof(*entry)) : NULL;

	if (entry) {
		entry->line = *line;
		list_append(&logger.queue, &entry->link);
		logger.queued++;
		pthread_cond_signal(&logger.changed);
	} else if (logger.has_writer) {
		logger.dropped++;
	} else {
		logger.sink(line);
	}
	pthread_mutex_unlock(&logger.lock);
}

void log_write(enum log_level level, const struct log_scope *scope, const char *format, ...)
{
	if ((int)level > logger.level || !within_rate(level))
		return;

	struct log_line line = { .level = level };
	char raw[sizeof(line.text)], escaped[sizeof(line.text)];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	if (scope)
		set_scope(&line, scope);
	text_escape(escaped, sizeof(escaped), raw);
	text_append(line.text, sizeof(line.text), "%s", escaped);
	emit(&line);
}

/* These two are called with the lock held, and release it around the sink. */

static void write_entry(struct entry *entry)
{
	logger.queued--;
	pthread_mutex_unlock(&logger.lock);
	logger.sink(&entry->line);
	free(entry);
	pthread_mutex_lock(&logger.lock);
}

static void write_drop_count(void)
{
	struct log_line line = { .level = LOG_LEVEL_WARNING };

	text_format(line.text, sizeof(line.text), "%u log lines were dropped; see log_rate",
		    logger.dropped);
	logger.dropped = 0;
	pthread_mutex_unlock(&logger.lock);
	logger.sink(&line);
	pthread_mutex_lock(&logger.lock);
}

static void *write_lines(void *unused)
{
	struct timespec report_at = { 0 };

	pthread_setname_np(pthread_self(), "lunbox-log");
	pthread_mutex_lock(&logger.lock);
	while (!logger.stopping || logger.queued || logger.dropped) {
		struct entry *entry = list_take(&logger.queue, struct entry, link);

		if (entry) {
			write_entry(entry);
		} else if (!logger.dropped) {
			pthread_cond_wait(&logger.changed, &logger.lock);
		} else if (logger.stopping || pthread_cond_clockwait(&logger.changed, &logger.lock,
								     CLOCK_MONOTONIC, &report_at)) {
			write_drop_count();
			report_at = in_a_second();
		}
	}
	logger.has_writer = logger.stopping = false;
	pthread_mutex_unlock(&logger.lock);
	return unused;
}

void log_start_writer(void)
{
	pthread_attr_t attributes;
	sigset_t all;

	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setsigmask_np(&attributes, &all);
	pthread_mutex_lock(&logger.lock);
	logger.has_writer = !pthread_create(&logger.writer, &attributes, write_lines, NULL);
	pthread_mutex_unlock(&logger.lock);
	pthread_attr_destroy(&attributes);
}

void log_stop_writer(void)
{
	pthread_mutex_lock(&logger.lock);
	bool running = logger.has_writer && !logger.stopping;

	logger.stopping = logger.has_writer;
	pthread_cond_signal(&logger.changed);
	pthread_mutex_unlock(&logger.lock);
	if (running)
		thread_join_until(logger.writer, monotonic_now() + SECOND);
}
