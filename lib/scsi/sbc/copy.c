/* Moves the data of a copy, a piece at a time. */
#include "scsi/sbc/copy.h"

#include <errno.h>
#include <stdlib.h>

#include "scsi/sbc/handlers.h"

enum side { DESTINATION, SOURCE };
enum { PAGE = 4096 };

struct copying {
	struct copy *copy; /* It is too large to lie in the task. */
};

DEFINE_SCRATCH(copying_of, struct copying);

struct copy *copy_of(const struct task *task)
{
	return copying_of(task)->copy;
}

static void end_copy(struct task *task)
{
	struct copy *copy = copy_of(task);

	if (copy->result) {
		copy->result->task = NULL;
		copy->result->aborted = task->aborted;
		copy->result->status = task->status;
		copy->result->sense = task->sense;
	}
	free(copy);
}

struct copy *copy_begin(struct task *task, bool keep_result, uint32_t list_id)
{
	const struct copy_result *earlier =
		keep_result ? copy_result_find(task->itl, list_id) : NULL;

	if (earlier && earlier->task) {
		task_fail(task, SENSE_OPERATION_IN_PROGRESS);
		return NULL;
	}

	struct copy *copy = calloc(1, sizeof(*copy));

	if (copy && keep_result)
		copy->result = copy_result_create(task, list_id);
	if (!copy || (keep_result && !copy->result)) {
		free(copy);
		task_finish(task, STATUS_BUSY);
		return NULL;
	}
	copying_of(task)->copy = copy;
	task_set_cleanup(task, end_copy);
	return copy;
}

struct copy_end copy_end_at(const struct lu *lu, uint64_t offset)
{
	return (struct copy_end){ lu->number, lu->instance, offset };
}

struct lu *copy_end_lu(const struct task *task, const struct copy_end *end)
{
	struct lu *lu = target_find_lu(task->target, end->lun);

	return lu && lu->instance == end->lu_instance ? lu : NULL;
}

/* NULL if it has ended the task. */
static struct itl *reach(struct task *task, const struct copy_end *end, bool writing)
{
	const struct copy *copy = copy_of(task);
	struct lu *lu = copy_end_lu(task, end);
	struct itl *itl = lu ? nexus_itl_of(task->nexus, lu) : NULL;

	if (!lu || !itl || itl->lu != lu || lu_medium_problem(lu))
		task_fail(task, SENSE_COPY_TARGET_NOT_REACHABLE);
	else if (reservation_conflicts(itl, writing ? CONFLICT_WRITE : CONFLICT_READ))
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	else if (writing && itl_is_write_protected(itl))
		task_fail(task, SENSE_WRITE_PROTECTED);
	else if (end->offset + copy->run.length > lu_bytes(lu, lu->blocks))
		task_fail(task, SENSE_COPY_LBA_OUT_OF_RANGE);
	else
		return itl;
	return NULL;
}

static bool overlaps_itself(const struct copy_run *run)
{
	const struct copy_end *from = &run->source, *to = &run->destination;

	return !run->zeros && from->lu_instance == to->lu_instance &&
	       from->offset < to->offset + run->length && to->offset < from->offset + run->length;
}

/* As memmove() does, a run that overlaps its own source further on is copied from its end. */
static bool runs_backwards(const struct copy_run *run)
{
	return overlaps_itself(run) && run->destination.offset > run->source.offset;
}

static uint64_t piece_offset(const struct copy *copy, const struct copy_end *end)
{
	return end->offset + (runs_backwards(&copy->run) ? copy->run.length - copy->piece : 0);
}

static void next_piece(struct task *task);

/* Returns false if it has failed the task. */
static bool piece_went_well(struct task *task)
{
	const struct copy *copy = copy_of(task);

	if (task_request(task)->error) {
		task_fail_io(task);
		return false;
	}

	uint32_t sense_code = copy->check ? copy->check(task) : 0;

	if (sense_code)
		task_fail(task, sense_code);
	return !sense_code;
}

static void piece_written(struct task *task)
{
	struct copy *copy = copy_of(task);
	struct copy_run *run = &copy->run;

	if (task_request(task)->op == STORE_COPY && task_request(task)->error == EXDEV) {
		copy->by_reading = true;
	} else if (piece_went_well(task)) {
		if (!runs_backwards(run)) {
			run->source.offset += copy->piece;
			run->destination.offset += copy->piece;
		}
		run->length -= copy->piece;
		copy->paid -= copy->piece;
		if (copy->result)
			copy->result->bytes += copy->piece;
	} else {
		return;
	}
	task_unlock(task);
	task_continue(task, next_piece);
}

static void submit(struct task *task, enum side side, enum store_op op, task_step *next)
{
	const struct copy *copy = copy_of(task);
	struct lu *lu = side == SOURCE ? copy->from : copy->to;

	*task_request(task) = (struct store_request){
		.op = op,
		.fua = !lu->mode.field[MODE_WCE],
		.offset = piece_offset(copy,
				       side == SOURCE ? &copy->run.source : &copy->run.destination),
		.length = copy->piece,
		.data = task_data(task) + round_up(task->data_length, PAGE),
		.source = copy->from ? copy->from->store : NULL,
		.source_offset = piece_offset(copy, &copy->run.source),
	};
	task_submit(task, lu, next);
}

static void piece_read(struct task *task)
{
	if (piece_went_well(task))
		submit(task, DESTINATION, STORE_WRITE, piece_written);
}

static void move_piece(struct task *task)
{
	const struct copy *copy = copy_of(task);

	if (copy->run.zeros)
		submit(task, DESTINATION, erasing_op(copy->to), piece_written);
	else if (copy->by_reading)
		submit(task, SOURCE, STORE_READ, piece_read);
	else
		submit(task, DESTINATION, STORE_COPY, piece_written);
}

static void lock_end(struct task *task, struct itl *itl, const struct copy_end *end)
{
	const struct copy *copy = copy_of(task);
	uint64_t offset = piece_offset(copy, end);
	uint64_t first = lu_blocks_in(itl->lu, offset);

	task_add_lock(task, itl, first,
		      lu_blocks_in(itl->lu, offset + copy->piece - 1) + 1 - first);
}

static void pay_source(struct task *task)
{
	const struct copy *copy = copy_of(task);

	task_pay(task, copy->source, copy->owed, next_piece);
}

/*
 * A piece counts as the read and the write that it saves. Returns true if it has ended the step,
 * after which all is checked again.
 */
static bool pays_for_piece(struct task *task, struct itl *to, struct itl *from)
{
	struct copy *copy = copy_of(task);

	if (copy->paid >= copy->piece)
		return false;
	copy->owed = copy->piece - copy->paid;
	copy->paid = copy->piece;
	if (!itl_is_limited(to) && !(from && itl_is_limited(from)))
		return false;
	copy->source = from;
	task_involve(task, to, from);
	if (from)
		task_pay(task, to, copy->owed, pay_source);
	else
		task_pay(task, to, cost_of_erasing(copy->owed), next_piece);
	return true;
}

static void next_piece(struct task *task)
{
	struct copy *copy = copy_of(task);
	const struct copy_run *run = &copy->run;

	if (!run->length) {
		task_continue(task, copy->after_run);
		return;
	}

	/* Where reach() fails it ends the task, and the run is gone with it. */
	bool has_source = !run->zeros;
	struct itl *to = reach(task, &run->destination, true);
	struct itl *from = to && has_source ? reach(task, &run->source, false) : NULL;

	if (!to || (!from && has_source))
		return;
	copy->by_reading |=
		from && (overlaps_itself(run) || !store_can_copy(from->lu->store, to->lu->store));
	copy->piece = min_u64(run->length, copy->by_reading ? COPY_BOUNCE : WRITE_PIECE);
	if (pays_for_piece(task, to, from))
		return;
	/* Both at one instant, so that no other lock comes between them in line. */
	copy->to = to->lu;
	copy->from = from ? from->lu : NULL;
	lock_end(task, to, &run->destination);
	if (from)
		lock_end(task, from, &run->source);
	task_await_locks(task, move_piece);
}

void copy_start_run(struct task *task, struct copy_run run, task_step *next)
{
	struct copy *copy = copy_of(task);

	copy->run = run;
	copy->after_run = next;
	copy->by_reading = false;
	next_piece(task);
}
