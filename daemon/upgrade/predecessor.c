/*
 * The part of an upgrade that hosts can feel, as the old daemon does it. Until it says "go" it has
 * changed nothing, and the new one has only taken note. After that it does nothing but exit.
 */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "service/handover.h"
#include "upgrade/message.h"
#include "upgrade/upgrade.h"
#include "util/log.h"
#include "util/text.h"

/* While only newcomers wait. */
#define LOGIN_PATIENCE SECOND
#define SETTLING_PATIENCE (3 * SECOND)
/* While commands wait. Linux gives a ping 5 s, which the last two together must not exceed. */
#define DATA_PATIENCE (250 * MILLISECOND)
#define DRAINING_PATIENCE (2 * SECOND)
#define SUCCESSOR_PATIENCE (2500 * MILLISECOND)

#define POLL_INTERVAL MILLISECOND

static json_t *export_state(struct upgrade *upgrade, struct handover *handover)
{
	struct lunboxd *daemon = upgrade->daemon;
	json_t *state = json_pack("{sI sI}", "started", (json_int_t)daemon->started, "held_since",
				  (json_int_t)upgrade->since);

	control_export(daemon, upgrade->waiting.call, state, handover);
	http_export(daemon, state, handover);
	service_export(&daemon->service, state, handover);
	return state;
}

/* systemd and the log may be slow, and a disk must be free once the new daemon has closed it. */
static _Noreturn void leave(const struct upgrade *upgrade, const struct handover *handover)
{
	for (size_t i = 0; i < handover->fd_count; i++)
		close(handover->fds[i]);
	close(upgrade->socket);
	log_info(NULL, "handed over to lunboxd %s, process %d", upgrade->version,
		 upgrade->successor);
	systemd_await_notices();
	log_stop_writer();
	threads_prepare_exit();
	signals_pass_on(upgrade->successor);
	_exit(EXIT_SUCCESS);
}

/* Returns only if the new daemon has not taken over, with its answer or with NULL and errno. */
static json_t *offer_state(struct upgrade *upgrade, json_t *state, const struct handover *handover)
{
	uint64_t deadline = monotonic_now() + SUCCESSOR_PATIENCE;
	struct handover none = { 0 };
	json_t *answer =
		message_send(upgrade->socket, "state", state, handover, deadline) || errno == EPIPE
			? message_receive(upgrade->socket, &none, deadline)
			: NULL;
	int error = errno;

	handover_free(&none);
	errno = error;
	if (!message_is(answer, "taken"))
		return answer;
	json_decref(answer);
	errno = EPIPE;
	if (poll(&(struct pollfd){ .fd = upgrade->socket }, 1, 0))
		return NULL;
	/* systemd must know its new main process before that says anything, and listens to no
	 * other. */
	systemd_notify_main_process(upgrade->successor);
	if (message_send(upgrade->socket, "go", json_object(), NULL, deadline + SECOND))
		leave(upgrade, handover);
	error = errno;
	systemd_notify_main_process(getpid());
	errno = error;
	return NULL;
}

/* Returns false if something has come up since the last look, which may be over soon. */
static bool try_to_leave(struct upgrade *upgrade, char obstacle[HANDOVER_PROBLEM_SIZE])
{
	struct handover handover = { 0 };
	json_t *state = export_state(upgrade, &handover);
	bool is_whole = handover_is_sound(&handover);
	json_t *answer = is_whole ? offer_state(upgrade, json_incref(state), &handover) : NULL;
	int error = errno;

	service_unpark(&upgrade->daemon->service);
	memcpy(obstacle, handover.problem, HANDOVER_PROBLEM_SIZE);
	errno = error;
	if (is_whole)
		upgrade_fail_for(upgrade, answer);
	json_decref(answer);
	json_decref(state);
	handover_free(&handover);
	return is_whole;
}

static bool find_obstacle(struct upgrade *upgrade, char text[HANDOVER_PROBLEM_SIZE])
{
	struct lunboxd *daemon = upgrade->daemon;

	if (service_find_obstacle(&daemon->service, text))
		return true;
	if (daemon->reload || daemon->change || !list_empty(&daemon->departures) ||
	    control_count_calls(daemon) > 1)
		text_copy(text, HANDOVER_PROBLEM_SIZE, "a reload or another command is under way");
	else if (!list_empty(&daemon->service.jobs))
		text_copy(text, HANDOVER_PROBLEM_SIZE,
			  "the state folder or the program's disk does not answer");
	return text[0];
}

static void advance(struct timer *timer)
{
	struct upgrade *upgrade = container_of(timer, struct upgrade, step_timer);
	struct lunboxd *daemon = upgrade->daemon;
	uint64_t elapsed = monotonic_now() - upgrade->since;
	char obstacle[HANDOVER_PROBLEM_SIZE];

	if (upgrade->hold == HOLD_COMMANDS && elapsed >= DATA_PATIENCE)
		upgrade->hold = HOLD_DATA;

	bool has_newcomers = service_hold(&daemon->service, upgrade->hold);
	bool is_settling = upgrade->hold == HOLD_NEWCOMERS;

	has_newcomers |= control_pause(daemon) > 1;
	timer_start(timer, POLL_INTERVAL);
	if (daemon->service.config != upgrade->config ||
	    daemon->journal.size != upgrade->journal_size) {
		upgrade_fail(upgrade, ERROR_BUSY, "the configuration has just changed; try again");
	} else if (find_obstacle(upgrade, obstacle) ||
		   (!is_settling && !try_to_leave(upgrade, obstacle))) {
		if (elapsed >= (is_settling ? SETTLING_PATIENCE : DRAINING_PATIENCE))
			upgrade_fail(upgrade, ERROR_BUSY, "%s", obstacle);
	} else if (is_settling && (!has_newcomers || elapsed >= LOGIN_PATIENCE)) {
		log_debug(NULL, "holding new commands for the upgrade");
		upgrade->hold = HOLD_COMMANDS;
		upgrade->since = monotonic_now();
		timer_start(timer, 0);
	}
}

void upgrade_hand_over(struct upgrade *upgrade)
{
	waiting_call_renew(&upgrade->waiting);
	upgrade->hold = HOLD_NEWCOMERS;
	upgrade->since = monotonic_now();
	timer_stop(&upgrade->obstacle_timer);
	timer_init(&upgrade->step_timer, &upgrade->daemon->loop->runtime, advance);
	timer_start(&upgrade->step_timer, 0);
}
