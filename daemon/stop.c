/*
 * A bounded stop. In the first half of stop_timeout initiators may finish their I/O and log out;
 * in the second the rest is aborted and the disks are flushed and closed.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "change.h"
#include "reload.h"
#include "service/backup.h"
#include "util/threads.h"

#define POLL_INTERVAL (5 * MILLISECOND)
/* Not every initiator heeds the request, and an idle one loses nothing. */
#define LOGOUT_GRACE SECOND
/*
 * Linux holds the I/O of a session that has ended for seconds before it tries another path. So the
 * sessions stay until they have heard of the move, which Linux asks about again after a second.
 */
#define HANDOVER_GRACE (2 * SECOND)

static void look_for_tasks(struct served_target *target, void *found)
{
	list_for_each(served, &target->lus, struct served_lu, link)
		if (served->lu->task_set.count)
			*(bool *)found = true;
}

static bool has_tasks(struct service *service)
{
	bool found = false;

	service_each_target(service, look_for_tasks, &found);
	return found;
}

static void name_stuck_lu(const struct served_lu *served, bool last_word)
{
	uint64_t since;
	const struct task *task = lu_oldest_io(served->lu, &since);
	struct log_scope scope = served_lu_scope(served);

	if (task) {
		scope.initiator = task->nexus->initiator;
		log_write(last_word ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, &scope,
			  "%s is stuck: it has been at the store for %" PRIu64 " ms",
			  task_command_name(task), (monotonic_now() - since) / MILLISECOND);
	} else if (last_word) {
		log_error(&scope, "%s is stuck being %s", served->lun->path,
			  served->activities & ACTIVITY_FLUSH  ? "flushed"
			  : served->activities & ACTIVITY_OPEN ? "opened"
							       : "closed");
	}
}

static void name_stuck_in(struct list *targets, bool last_word)
{
	list_for_each(target, targets, struct served_target, link) {
		list_for_each(served, &target->leaving_lus, struct served_lu, link)
			name_stuck_lu(served, last_word);
		list_for_each(served, &target->lus, struct served_lu, link)
			name_stuck_lu(served, last_word);
	}
}

static void name_stuck(struct service_loop *loop, void *last_word)
{
	name_stuck_in(&loop->leaving_targets, *(bool *)last_word);
	name_stuck_in(&loop->targets, *(bool *)last_word);
}

/* Threads that are stuck in the kernel cannot be joined. */
static void give_up(struct timer *timer)
{
	struct lunboxd *daemon = container_of(timer, struct lunboxd, stop.timer);
	char silence[SILENCE_TEXT_SIZE];

	service_each_loop(&daemon->service, name_stuck, &(bool){ true });
	if (service_describe_silence(&daemon->service, silence))
		log_error(NULL, "%s, so not every disk has been flushed", silence);
	log_error(NULL, "stopping without waiting any longer; see stop_timeout");
	control_close(daemon);
	log_stop_writer();
	threads_prepare_exit();
	_exit(EXIT_FAILURE);
}

static void on_closed(struct work *work)
{
	struct lunboxd *daemon = container_of(work, struct lunboxd, stop.closed);

	timer_stop(&daemon->stop.timer);
	if (daemon->service.has_lost_a_flush)
		daemon->exit_status = EXIT_FAILURE;
	log_info(NULL, "stopped");
	daemon->loop->stopping = true;
}

static void await_logouts(struct timer *timer)
{
	struct lunboxd *daemon = container_of(timer, struct lunboxd, stop.timer);
	struct service *service = &daemon->service;
	uint64_t elapsed = monotonic_now() - daemon->stop.began;
	uint64_t timeout = service->config->daemon.stop_timeout;

	if (service->context.session_count && elapsed < timeout / 2 &&
	    (elapsed < daemon->stop.grace + LOGOUT_GRACE || has_tasks(service))) {
		timer_start(timer, POLL_INTERVAL);
		return;
	}
	service_each_loop(service, name_stuck, &(bool){ false });
	work_init(&daemon->stop.closed, on_closed);
	service_close(service, &daemon->stop.closed);
	timer_init(timer, timer->runtime, give_up);
	timer_start(timer, timeout - min_u64(elapsed, timeout));
}

static void ask_for_logouts(struct timer *timer)
{
	struct lunboxd *daemon = container_of(timer, struct lunboxd, stop.timer);
	struct service *service = &daemon->service;

	service_wind_down(service, service->config->daemon.stop_timeout / 2 - daemon->stop.grace);
	timer_init(timer, timer->runtime, await_logouts);
	timer_start(timer, 0);
}

void lunboxd_stop(struct lunboxd *daemon)
{
	struct service *service = &daemon->service;

	if (lunboxd_is_stopping(daemon))
		return;
	daemon->stop.began = monotonic_now();
	log_info(NULL, "stopping");
	systemd_notify_stopping();
	vacancy_file_try_once_more(&daemon->vacancy_file);
	if (service_begin_stop(service) && service->context.session_count)
		daemon->stop.grace =
			min_u64(HANDOVER_GRACE, service->config->daemon.stop_timeout / 4);
	service_end_backups(service);
	reloads_abandon(daemon);
	waiting_calls_abandon(daemon);
	changes_abandon(daemon);
	timer_init(&daemon->stop.timer, &daemon->loop->runtime, ask_for_logouts);
	timer_start(&daemon->stop.timer, daemon->stop.grace);
}
