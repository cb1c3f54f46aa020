/* Readiness, the status line, the watchdog and the journal. Without systemd all of it is idle. */
#define SD_JOURNAL_SUPPRESS_LOCATION

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <systemd/sd-daemon.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include "lunboxd.h"
#include "util/log.h"
#include "util/text.h"

#define STATUS_INTERVAL (2 * SECOND)

static void write_to_journal(const struct log_line *line)
{
	static const char *const priorities[] = {
		[LOG_LEVEL_ERROR] = "3",
		[LOG_LEVEL_WARNING] = "4",
		[LOG_LEVEL_INFO] = "6",
		[LOG_LEVEL_DEBUG] = "7",
	};
	const char *const fields[][2] = {
		{ "MESSAGE", line->text },	    { "PRIORITY", priorities[line->level] },
		{ "SYSLOG_IDENTIFIER", "lunboxd" }, { "LUNBOX_TARGET", line->target },
		{ "LUNBOX_LU", line->lu },	    { "LUNBOX_INITIATOR", line->initiator },
	};
	char texts[ARRAY_SIZE(fields)][sizeof(line->text) + 32];
	struct iovec vectors[ARRAY_SIZE(fields)];
	int count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		if (!fields[i][1][0])
			continue;
		text_format(texts[i], sizeof(texts[i]), "%s=%s", fields[i][0], fields[i][1]);
		vectors[count++] = (struct iovec){ texts[i], strlen(texts[i]) };
	}
	sd_journal_sendv(vectors, count);
}

/* systemd.exec(5): the variable names the stream that goes to the journal. */
void systemd_set_up_log(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char own[64];

	if (!stream || fstat(STDERR_FILENO, &status))
		return;
	text_format(own, sizeof(own), "%ju:%ju", (uintmax_t)status.st_dev,
		    (uintmax_t)status.st_ino);
	if (!strcmp(own, stream))
		log_set_sink(write_to_journal);
}

/* Returns whether it has changed. */
static bool update_status_line(struct lunboxd *daemon)
{
	char line[sizeof(daemon->status_line)];
	unsigned unserved = daemon->service.unserved_lus;

	text_format(line, sizeof(line), "Targets: %zu, LUs: %zu, sessions: %u",
		    daemon->service.config->target_count, daemon->service.config->lun_count,
		    daemon->service.context.session_count);
	if (unserved)
		text_append(line, sizeof(line), ", LUs OUT OF SERVICE: %u", unserved);

	bool changed = strcmp(line, daemon->status_line) != 0;

	memcpy(daemon->status_line, line, sizeof(line));
	return changed;
}

static void tick(struct timer *timer)
{
	struct lunboxd *daemon = container_of(timer, struct lunboxd, systemd_timer);
	uint64_t watchdog_us = 0, interval = STATUS_INTERVAL;

	/*
	 * No loop waits for a disk, so one that does not answer has a fault that a restart cures.
	 */
	if (sd_watchdog_enabled(false, &watchdog_us) > 0) {
		interval = min_u64(interval, watchdog_us * MICROSECOND / 4);
		if (service_ping_loops(&daemon->service))
			sd_notify(false, "WATCHDOG=1");
	}
	if (daemon->ready && !lunboxd_is_stopping(daemon) && update_status_line(daemon))
		sd_notifyf(false, "STATUS=%s", daemon->status_line);
	timer_start(timer, interval);
}

void systemd_start(struct lunboxd *daemon)
{
	timer_init(&daemon->systemd_timer, &daemon->loop->runtime, tick);
	if (getenv("NOTIFY_SOCKET"))
		timer_start(&daemon->systemd_timer, 0);
}

void systemd_notify_ready(struct lunboxd *daemon)
{
	if (!daemon->ready)
		log_info(NULL, "lunboxd %s is ready", LUNBOX_VERSION);
	daemon->ready = true;
	update_status_line(daemon);
	sd_notifyf(false, "READY=1\nSTATUS=%s", daemon->status_line);
}

void systemd_notify_reloading(void)
{
	sd_notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, monotonic_now() / MICROSECOND);
}

void systemd_notify_stopping(void)
{
	sd_notify(false, "STOPPING=1\nSTATUS=Stopping");
}

bool systemd_is_deaf(void)
{
	const char *started = getenv("SYSTEMD_EXEC_PID");
	uint64_t pid;

	return !getenv("NOTIFY_SOCKET") && started && text_parse_number(started, &pid) &&
	       pid == (uint64_t)getpid();
}

void systemd_notify_main_process(pid_t pid)
{
	sd_notifyf(false, "MAINPID=%d", pid);
}

void systemd_await_notices(void)
{
	sd_notify_barrier(false, SECOND / MICROSECOND);
}
