/*
 * FORMAT UNIT and SANITIZE, which rewrite the whole medium while the LU is NOT READY. With IMMED
 * a task of the target's own does the work, and no task management function stops that. Such a task
 * also finishes a SANITIZE whose command is aborted (SBC-4 4.11), and a FORMAT UNIT whose host has
 * gone, which would leave the disk unusable for the others.
 */
#include <stdlib.h>
#include <string.h>

#include "scsi/sbc/handlers.h"

enum { OVERWRITE = 0x01, BLOCK_ERASE = 0x02, EXIT_FAILURE_MODE = 0x1f };
enum { SANITIZE_IMMED = 0x80, AUSE = 0x20, INVERT = 0x80, TEST = 0x60, OVERWRITE_COUNT = 0x1f };
enum { LONGLIST = 0x20, FMTDATA = 0x10, FOV = 0x80, FORMAT_IP = 0x08, FORMAT_IMMED = 0x02 };
enum { LIST_HEADER = 4, LONG_LIST_HEADER = 8, MAX_BLOCK = 4096 };

struct plan {
	enum unfinished unfinished;
	enum store_op op;
	unsigned passes;
	bool invert, immediate;
	uint8_t pattern[MAX_BLOCK];
};

struct rewrite {
	struct plan *plan;
	unsigned pass;
	bool begun;    /* The record says that it is unfinished. */
	uint64_t done; /* This pass has written this many blocks. */
};

DEFINE_SCRATCH(rewrite_of, struct rewrite);

static bool is_sanitize(const struct plan *plan)
{
	return plan->unfinished != UNFINISHED_FORMAT;
}

static enum imposed_kind imposed_kind_of(const struct lu *lu)
{
	return lu->state.unfinished == UNFINISHED_FORMAT ? IMPOSED_FORMAT : IMPOSED_SANITIZE;
}

static void commit_start(struct task *task)
{
	task->lu->state.unfinished = rewrite_of(task)->plan->unfinished;
	task->lu->state.is_restore = false;
	rewrite_of(task)->begun = true;
	imposed_note(task->itl, imposed_kind_of(task->lu));
}

static void commit_success(struct task *task)
{
	enum imposed_kind kind = imposed_kind_of(task->lu);

	task->lu->state.unfinished = UNFINISHED_NOTHING;
	rewrite_of(task)->begun = false;
	imposed_note(task->itl, kind);
}

static void save_success(struct task *task)
{
	struct lu_state proposed = task->lu->state;

	proposed.unfinished = UNFINISHED_NOTHING;
	task_save_state(task, &proposed, commit_success, task_good);
}

static void rewrite_next(struct task *task);

static void step_done(struct task *task)
{
	struct rewrite *rewrite = rewrite_of(task);
	struct plan *plan = rewrite->plan;
	struct lu *lu = task->lu;

	if (task_request(task)->error) {
		struct log_scope scope = task_log_scope(task);

		log_error(&scope, "%s failed at byte %ju: %s", task_command_name(task),
			  (uintmax_t)task_request(task)->offset,
			  strerror(task_request(task)->error));
		task_fail(task, is_sanitize(plan) ? SENSE_SANITIZE_FAILED : SENSE_FORMAT_FAILED);
		return;
	}
	rewrite->done += lu_blocks_in(lu, task_request(task)->length);
	if (task_request(task)->op == STORE_FLUSH) {
		rewrite->done = 0;
		rewrite->pass++;
		for (size_t i = 0; plan->invert && i < sizeof(plan->pattern); i++)
			plan->pattern[i] ^= 0xff;
	}
	lu->readiness.operation.done = (rewrite->pass * lu->blocks + rewrite->done) / plan->passes;
	rewrite_next(task);
}

/* Each pass ends with a flush, or the next would only overwrite it in the cache. */
static void rewrite_next(struct task *task)
{
	struct rewrite *rewrite = rewrite_of(task);
	struct plan *plan = rewrite->plan;
	struct lu *lu = task->lu;
	uint64_t blocks = min_u64(lu->blocks - rewrite->done, piece_blocks(lu, plan->op));

	if (rewrite->pass < plan->passes) {
		*task_request(task) =
			(struct store_request){ .op = blocks ? plan->op : STORE_FLUSH,
						.offset = lu_bytes(lu, rewrite->done),
						.length = lu_bytes(lu, blocks),
						.data = plan->pattern,
						.pattern_length = lu->settings.block_size };
		task_submit(task, lu, step_done);
	} else {
		task_unlock(task);
		task_lock_state(task, save_success);
	}
}

static void lock_medium(struct task *task)
{
	task_lock(task, 0, UINT64_MAX, true, rewrite_next);
}

static const struct command in_background = { .name = "(format or sanitize)",
					      .run = lock_medium,
					      .flags = LONG_OPERATION };

static void end_rewrite(struct task *task);

/* The heir repeats the piece that was under way. Returns false if there can be no heir. */
static bool hand_on(struct task *task)
{
	struct task *heir = task_spawn_heir(task, &in_background);

	if (!heir)
		return false;
	*rewrite_of(heir) = *rewrite_of(task);
	task_set_cleanup(heir, end_rewrite);
	task_set_cleanup(task, NULL);
	return true;
}

static void end_rewrite(struct task *task)
{
	const struct rewrite *rewrite = rewrite_of(task);

	if (task->aborted && rewrite->begun &&
	    (is_sanitize(rewrite->plan) || task_was_only_abandoned(task)) && hand_on(task))
		return;
	if (rewrite->begun)
		log_error(&(struct log_scope){ task->target->name, task->lu->name, NULL },
			  "the %s did not finish, so no host can use the disk until another does",
			  is_sanitize(rewrite->plan) ? "sanitize" : "format");
	task->lu->readiness.operation.sense_code = 0;
	free(rewrite->plan);
}

static void launch(struct task *task)
{
	task_unlock(task);
	if (rewrite_of(task)->plan->immediate)
		task_finish(task, hand_on(task) ? STATUS_GOOD : STATUS_BUSY);
	else
		lock_medium(task);
}

/* The record says "unfinished" throughout, so that a crash cannot pass for success. */
static void save_start(struct task *task)
{
	struct lu_state proposed = task->lu->state;

	proposed.unfinished = rewrite_of(task)->plan->unfinished;
	proposed.is_restore = false;
	task_save_state(task, &proposed, commit_start, launch);
}

static void begin(struct task *task, const struct plan *plan)
{
	struct long_operation *operation = &task->lu->readiness.operation;

	/* Another may have begun while this one's parameters were on their way. */
	if (operation->sense_code) {
		task_fail(task, operation->sense_code);
		return;
	}
	rewrite_of(task)->plan = malloc(sizeof(*plan));
	if (!rewrite_of(task)->plan) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	memcpy(rewrite_of(task)->plan, plan, sizeof(*plan));
	task_set_cleanup(task, end_rewrite);
	*operation = (struct long_operation){ .sense_code = is_sanitize(plan)
								    ? SENSE_SANITIZE_IN_PROGRESS
								    : SENSE_FORMAT_IN_PROGRESS };
	task_lock_state(task, save_start);
}

static void format(struct task *task, bool immediate)
{
	begin(task, &(struct plan){ .unfinished = UNFINISHED_FORMAT,
				    .op = erasing_op(task->lu),
				    .passes = 1,
				    .immediate = immediate });
}

/* Protection information, an initialization pattern and a defect list are all refused. */
static void format_with_header(struct task *task)
{
	const uint8_t *header = task_data(task);
	bool is_long = task->cdb[1] & LONGLIST;

	if (header[0])
		task_invalid_parameter(task, 0, 2);
	else if (header[1] & FORMAT_IP || (!(header[1] & FOV) && header[1] >> 4))
		task_invalid_parameter(task, 1, -1);
	else if (is_long ? get_be32(header + 4) : get_be16(header + 2))
		task_invalid_parameter(task, is_long ? 4 : 2, -1);
	else
		format(task, header[1] & FORMAT_IMMED);
}

void format_unit(struct task *task)
{
	uint32_t length = task->cdb[1] & LONGLIST ? LONG_LIST_HEADER : LIST_HEADER;

	if (!(task->cdb[1] & FMTDATA))
		format(task, false);
	else if (!task->sizes_unknown && task->data_out_size < length)
		task_fail(task, SENSE_PARAMETER_LIST_LENGTH_ERROR);
	else
		task_receive(task, length, 0, format_with_header);
}

static void overwrite(struct task *task, struct plan *plan)
{
	const uint8_t *list = task_data(task);
	uint32_t block = task->lu->settings.block_size;

	if (task->data_length <= LIST_HEADER || task->data_length > LIST_HEADER + block) {
		task_invalid_cdb(task, 7, -1);
		return;
	}

	size_t length = get_be16(list + 2);

	if (list[0] & TEST || !(list[0] & OVERWRITE_COUNT)) {
		task_invalid_parameter(task, 0, -1);
	} else if (!length || length > task->data_length - LIST_HEADER) {
		task_invalid_parameter(task, 2, -1);
	} else {
		plan->op = STORE_WRITE_SAME;
		plan->passes = list[0] & OVERWRITE_COUNT;
		plan->invert = list[0] & INVERT;
		for (size_t i = 0; i < block; i++)
			plan->pattern[i] = list[LIST_HEADER + i % length];
		begin(task, plan);
	}
}

static void exit_failure_mode(struct task *task)
{
	/* While it waited for the record, another format or sanitize may have begun. */
	if (task->lu->readiness.operation.sense_code)
		task_fail(task, task->lu->readiness.operation.sense_code);
	else if (task->lu->state.unfinished == UNFINISHED_SANITIZE_WITH_AUSE)
		save_success(task);
	else
		task_good(task);
}

void sanitize(struct task *task)
{
	const struct lu *lu = task->lu;
	struct plan plan = { .unfinished = task->cdb[1] & AUSE ? UNFINISHED_SANITIZE_WITH_AUSE
							       : UNFINISHED_SANITIZE,
			     .op = erasing_op(lu),
			     .passes = 1,
			     .immediate = task->cdb[1] & SANITIZE_IMMED };
	uint8_t action = task->command->service_action;

	/* SBC: after a failure without AUSE, only another full sanitize will do. */
	if (lu->state.unfinished == UNFINISHED_SANITIZE &&
	    (action == EXIT_FAILURE_MODE || task->cdb[1] & AUSE))
		task_invalid_cdb(task, 1, -1);
	else if (action == OVERWRITE)
		overwrite(task, &plan);
	else if (task->data_length)
		task_invalid_cdb(task, 7, -1);
	else if (action == BLOCK_ERASE)
		begin(task, &plan);
	else
		task_lock_state(task, exit_failure_mode);
}
