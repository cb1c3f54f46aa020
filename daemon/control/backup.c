/*
 * lunboxctl snapshot, restore and freeze. The LU's loop takes the connection over, and relays
 * between it and the backup. lunboxd never touches an image, so none can hang it.
 */
#include "service/backup.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "control/channel.h"
#include "control/control.h"
#include "util/json.h"

#define CLIENT_PATIENCE (30 * SECOND)
#define LONGEST_FREEZE (3600 * SECOND)

enum { SNAPSHOT_ROOM = 16 << 20, ROUNDS_IN_A_TURN = 4 };

static_assert((int)SNAPSHOT_PIECE == (int)STREAM_MAX_PAYLOAD, "a frame holds a piece");

struct relay {
	struct verb *verb;
	struct backup *backup;
	struct work news;
	struct timer next_turn, patience;
	uint64_t traffic; /* as of the last check of patience */
	bool has_answered, has_told_of_pause;
	bool awaits_image;
	unsigned shares; /* that lunboxctl has yet to confirm */
	struct channel channel;
};

struct order {
	struct call *call;
	struct verb *verb;
	uint64_t number; /* a size or a time */
	bool is_taken;
};

struct verb {
	struct backup *(*begin)(struct served_lu *served, const struct order *order,
				struct work *news);
	/* Each may be NULL. They are for a backup that is running. */
	/* Returns false if the frame has to be offered again. */
	bool (*take)(struct relay *relay, struct stream_frame *frame);
	/* Returns whether there may be more to send. */
	bool (*give)(struct relay *relay);
	unsigned limit; /* It bounds the memory of all together. */
	atomic_uint count;
};

static void refuse_frame(struct relay *relay)
{
	backup_fail(relay->backup, EINVAL, "lunboxctl has sent what is not due");
}

/* Snapshots */

static struct backup *begin_snapshot(struct served_lu *served, const struct order *order,
				     struct work *news)
{
	(void)order;
	return backup_snapshot(served, SNAPSHOT_ROOM, news);
}

static bool take_confirmation(struct relay *relay, struct stream_frame *frame)
{
	if (frame->kind != STREAM_SHARE || !relay->shares-- ||
	    !backup_confirm_shared(relay->backup))
		refuse_frame(relay);
	return true;
}

static bool give_pieces(struct relay *relay)
{
	static const enum stream_kind kinds[] = { [PIECE_DATA] = STREAM_DATA,
						  [PIECE_HOLE] = STREAM_HOLE,
						  [PIECE_SHARED] = STREAM_SHARE };

	while (channel_has_room(&relay->channel)) {
		const struct snapshot_piece *piece = backup_next_piece(relay->backup);

		if (!piece)
			return false;
		relay->shares += piece->kind == PIECE_SHARED;
		channel_queue(&relay->channel,
			      (struct stream_frame){ kinds[piece->kind], 0, piece->offset,
						     piece->length },
			      piece->data);
	}
	return true;
}

/* Restores */

static struct backup *begin_restore(struct served_lu *served, const struct order *order,
				    struct work *news)
{
	return backup_restore(served, order->number, order->call->count > 2, news);
}

static bool take_image(struct relay *relay, struct stream_frame *frame)
{
	const uint8_t *data = frame->kind == STREAM_DATA ? relay->channel.payload : NULL;
	uint64_t taken;

	relay->awaits_image = false;
	if (frame->kind == STREAM_END) {
		backup_put_end(relay->backup);
		return true;
	}
	if (!data && frame->kind != STREAM_HOLE) {
		refuse_frame(relay);
		return true;
	}
	do {
		taken = backup_put(relay->backup, data, frame->length);
		frame->length -= taken;
	} while (taken && frame->length);
	relay->awaits_image = !frame->length;
	return !frame->length;
}

/* Freezes */

static struct backup *begin_freeze(struct served_lu *served, const struct order *order,
				   struct work *news)
{
	return backup_freeze(served, order->number, news);
}

/* The relay */

static uint32_t code_of(int error)
{
	static const int errors[ERROR_CODE_END] = { [ERROR_NOT_FOUND] = ENOENT,
						    [ERROR_CONFLICT] = EEXIST,
						    [ERROR_BUSY] = EBUSY,
						    [ERROR_NO_SPACE] = ENOSPC,
						    [ERROR_INVALID] = EINVAL };

	for (uint32_t code = ERROR_NOT_FOUND; code < ERROR_CODE_END; code++)
		if (errors[code] == error)
			return code;
	return 0;
}

static void queue_failure(struct relay *relay)
{
	const struct backup *backup = relay->backup;
	uint32_t code = code_of(backup->error);
	char text[2 * BACKUP_PROBLEM_SIZE], escaped[sizeof(text)];

	text_format(text, sizeof(text), "%s: %s", backup->served->lu->name, backup->problem);
	text_escape(escaped, sizeof(escaped), text);
	if (relay->has_answered)
		channel_queue(&relay->channel,
			      (struct stream_frame){ STREAM_ERROR, code, 0, strlen(escaped) },
			      escaped);
	else
		channel_queue_answer(&relay->channel,
				     json_pack("{ss ss*}", "error", escaped, "code",
					       code ? error_code_name(code) : NULL));
}

static void end(struct relay *relay)
{
	const struct backup *backup = relay->backup;

	if (backup->stage == BACKUP_FAILED)
		queue_failure(relay);
	else if (backup->stage == BACKUP_DONE)
		channel_queue(&relay->channel,
			      (struct stream_frame){ STREAM_END,
						     backup->method == SNAPSHOT_BY_DRIVER, 0,
						     backup->pause_time },
			      NULL);
	backup_release(relay->backup);
	relay->verb->count--;
	channel_close(&relay->channel);
	timer_stop(&relay->next_turn);
	timer_stop(&relay->patience);
	work_cancel(&relay->news);
	free(relay);
}

static void answer(struct relay *relay)
{
	const struct served_lu *served = relay->backup->served;
	const struct store_info *info = served->store->info;

	relay->has_answered = true;
	relay->awaits_image = relay->backup->stage == BACKUP_RUNNING;
	channel_queue_answer(&relay->channel,
			     json_pack("{s{si sI so sI sI}}", "result", "stream", STREAM_VERSION,
				       "size_bytes", (json_int_t)relay->backup->size, "path",
				       json_text(served->lun->path), "file_system",
				       (json_int_t)info->file_system, "inode",
				       (json_int_t)info->inode));
}

/* Returns whether a frame has been dealt with. */
static bool take_frame(struct relay *relay)
{
	struct stream_frame *frame = &relay->channel.frame;
	struct backup *backup = relay->backup;

	if (!channel_receive(&relay->channel))
		return false;
	if (frame->kind == STREAM_PAUSE && backup->stage == BACKUP_READY)
		backup_pause(backup);
	else if (frame->kind == STREAM_RESUME && backup->stage == BACKUP_PAUSED)
		backup_resume(backup, frame->value);
	else if (backup->stage != BACKUP_RUNNING || !relay->verb->take)
		refuse_frame(relay);
	else if (!relay->verb->take(relay, frame))
		return false;
	channel_consume(&relay->channel);
	return true;
}

/* Returns whether there may be more to do at once. */
static bool run_round(struct relay *relay)
{
	struct backup *backup = relay->backup;

	if (!relay->has_answered && backup->stage != BACKUP_PREPARING)
		answer(relay);
	if (!relay->has_told_of_pause && backup->stage == BACKUP_PAUSED) {
		relay->has_told_of_pause = true;
		channel_queue(&relay->channel,
			      (struct stream_frame){ STREAM_PAUSED, 0, 0, backup->size }, NULL);
	}

	bool has_taken = take_frame(relay);
	bool has_more =
		backup->stage == BACKUP_RUNNING && relay->verb->give && relay->verb->give(relay);

	return (channel_flush(&relay->channel) && has_more) || has_taken;
}

static bool is_over(const struct relay *relay)
{
	return relay->backup->stage >= BACKUP_DONE || relay->channel.is_broken;
}

/* Hosts get their turn between two of these. */
static void take_turn(struct work *work)
{
	struct relay *relay = container_of(work, struct relay, news);
	unsigned rounds = 0;

	while (!is_over(relay) && rounds < ROUNDS_IN_A_TURN && run_round(relay))
		rounds++;
	if (is_over(relay))
		end(relay);
	else if (rounds == ROUNDS_IN_A_TURN && !relay->next_turn.running)
		timer_start(&relay->next_turn, 0);
}

static void on_next_turn(struct timer *timer)
{
	take_turn(&container_of(timer, struct relay, next_turn)->news);
}

static void check_patience(struct timer *timer)
{
	struct relay *relay = container_of(timer, struct relay, patience);

	if (relay->traffic == relay->channel.traffic &&
	    (relay->awaits_image || relay->shares || relay->channel.queued ||
	     relay->backup->stage == BACKUP_READY))
		backup_fail(relay->backup, EBUSY,
			    "lunboxctl, or the storage of its image, has stalled");
	relay->traffic = relay->channel.traffic;
	timer_start(timer, CLIENT_PATIENCE);
}

static void take_over(struct served_lu *served, void *context)
{
	struct order *order = context;
	struct runtime *runtime = served->target->loop->runtime;
	struct relay *relay = calloc(1, sizeof(*relay));

	if (!relay || !channel_open(&relay->channel, order->call->fd, runtime, &relay->news)) {
		free(relay);
		return;
	}
	work_init(&relay->news, take_turn);
	relay->backup = order->verb->begin(served, order, &relay->news);
	if (!relay->backup) {
		channel_close(&relay->channel);
		free(relay);
		return;
	}
	relay->verb = order->verb;
	relay->verb->count++;
	timer_init(&relay->next_turn, runtime, on_next_turn);
	timer_init(&relay->patience, runtime, check_patience);
	timer_start(&relay->patience, CLIENT_PATIENCE);
	runtime_defer(runtime, &relay->news);
	order->is_taken = true;
}

/* The rest runs on the main loop. */

static void hand_over(struct order *order)
{
	struct call *call = order->call;
	struct service *service = &call->daemon->service;
	const char *name = call->arguments[0];

	if (lunboxd_is_stopping(call->daemon))
		call_fail(call, "lunboxd is stopping");
	else if (!config_find_lun(service->config, name))
		call_refuse(call, ERROR_NOT_FOUND,
			    "there is no LU %s; 'lunboxctl status' shows their names", name);
	else if (order->verb->count >= order->verb->limit)
		call_refuse(call, ERROR_BUSY, "lunboxd does this for %u LUs at a time",
			    order->verb->limit);
	else if (service_with_lu(service, name, take_over, order) && order->is_taken)
		call->answer(call, NULL);
	else if (!call_fail_if_silent(call))
		call_refuse(call, ERROR_BUSY,
			    "%s is not running, or lunboxd is out of memory or descriptors", name);
}

void command_snapshot(struct call *call)
{
	static struct verb verb = {
		.begin = begin_snapshot, .take = take_confirmation, .give = give_pieces, .limit = 64
	};

	if (call_require_owner(call))
		hand_over(&(struct order){ .call = call, .verb = &verb });
}

void command_restore(struct call *call)
{
	static struct verb verb = { .begin = begin_restore, .take = take_image, .limit = 64 };
	struct order order = { .call = call, .verb = &verb };

	if (!text_parse_number(call->arguments[1], &order.number) ||
	    (call->count > 2 && strcmp(call->arguments[2], "--force") != 0))
		call_refuse(call, ERROR_INVALID,
			    "restore takes an LU, a size, and perhaps --force");
	else if (call_require_owner(call))
		hand_over(&order);
}

void command_freeze(struct call *call)
{
	static struct verb verb = { .begin = begin_freeze, .limit = 512 };
	struct order order = { .call = call, .verb = &verb };

	if (!text_parse_time(call->arguments[1], &order.number) || !order.number ||
	    order.number > LONGEST_FREEZE)
		call_refuse(call, ERROR_INVALID,
			    "--timeout takes a time of up to an hour, such as 10s or 500ms");
	else
		hand_over(&order);
}
