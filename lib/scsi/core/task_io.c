/* A task's requests to a store. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/task.h"

/* Linux's error handler starts after 30 s, and gives an abort 15 s. */
#define STALL_THRESHOLD (3 * SECOND)
#define STALL_WARNING_INTERVAL (30 * SECOND)

const struct task *lu_oldest_io(const struct lu *lu, uint64_t *since)
{
	const struct task_core *oldest = list_first(&lu->io.at_store, struct task_core, queue);

	assert_on_loop(lu->target->runtime);
	if (!oldest)
		return NULL;
	*since = oldest->io.submitted;
	return task_of(oldest);
}

static void check_for_stall(struct timer *timer)
{
	struct lu *lu = container_of(timer, struct lu, io.stall_timer);
	uint64_t now = runtime_now(timer->runtime), since;
	const struct task *oldest = lu_oldest_io(lu, &since);

	if (oldest)
		timer_start(timer, SECOND);
	if (!oldest || now - since < STALL_THRESHOLD) {
		if (lu->io.is_logged_as_stalled)
			log_info(&(struct log_scope){ .target = lu->target->name, .lu = lu->name },
				 "I/O is no longer stalled");
		lu->io.is_logged_as_stalled = false;
		return;
	}
	if (lu->io.last_stall_warning && now - lu->io.last_stall_warning < STALL_WARNING_INTERVAL)
		return;
	lu->io.last_stall_warning = now;
	lu->io.is_logged_as_stalled = true;
	log_warning(&(struct log_scope){ lu->target->name, lu->name, oldest->nexus->initiator },
		    "I/O is stalled: %s has been at the store for %" PRIu64 " s",
		    task_command_name(oldest), (now - since) / SECOND);
}

void lu_io_init(struct lu *lu)
{
	list_init(&lu->io.at_store);
	timer_init(&lu->io.stall_timer, lu->target->runtime, check_for_stall);
}

void lu_note_change(struct lu *lu, uint64_t offset, uint64_t length)
{
	if (lu->io.watched)
		lu->type->data_changes(lu, offset, length);
}

/* This runs before and after a write, since the type may start to watch while it is under way. */
static inline void note_request(const struct task_io *io)
{
	if (io->lu->io.watched && store_op_modifies(io->request.op))
		lu_note_change(io->lu, io->request.offset, io->request.length);
}

static void record_returned(struct task *task)
{
	const struct task_io *io = &core_of(task)->io;

	free(io->request.data);
	task->lu->proposal = (struct lu_state){ 0 };
	if (!io->request.error)
		io->commit(task);
}

static void returned(struct task *task)
{
	const struct task_io *io = &core_of(task)->io;

	note_request(io);
	if (io->request.op == STORE_SAVE_RECORD)
		record_returned(task);
	if (task->aborted)
		abort_task_returned(task);
	else
		task_run_next(task, core_of(task)->step);
}

static void on_request_done(struct store_request *request)
{
	struct task_core *core = container_of(request, struct task_core, io.request);
	struct task *task = task_of(core);
	struct target *target = task->target;

	assert_on_loop(target->runtime);
	assert(task->state == TASK_AT_STORE);
	list_remove(&core->queue);
	lu_check_quiet(core->io.lu);
	returned(task);
	target_run(target);
}

struct store_request *task_request(const struct task *task)
{
	return &core_of(task)->io.request;
}

void task_submit(struct task *task, struct lu *lu, task_step *next)
{
	struct task_io *io = &core_of(task)->io;

	assert_in_step(task);
	core_of(task)->step = next;
	if (lu->paused && store_op_modifies(io->request.op)) {
		task_wait_on(task, &lu->pause.tasks, TASK_PAUSED);
		return;
	}
	task->state = TASK_AT_STORE;
	io->lu = lu;
	io->request.done = on_request_done;
	note_request(io);
	if (lu->type->submit ? lu->type->submit(task, lu) : store_submit(lu->store, &io->request)) {
		returned(task);
		return;
	}
	io->submitted = runtime_recent(task->target->runtime);
	list_append(&lu->io.at_store, &core_of(task)->queue);
	if (!lu->io.stall_timer.running)
		timer_start(&lu->io.stall_timer, STALL_THRESHOLD);
}

/* Nothing is wrong with an LU that another gateway has taken, or is taking. */
static enum sense_code standby_sense(const struct lu *lu)
{
	return lu_is_moving(lu) ? SENSE_PORT_IN_TRANSITION : SENSE_PORT_IN_STANDBY;
}

void task_fail_io(struct task *task)
{
	const struct store_request *request = task_request(task);
	struct lu *lu = core_of(task)->io.lu;
	bool writing = store_op_modifies(request->op) || request->op == STORE_FLUSH;
	enum sense_code code = sense_from_errno(request->error, writing);
	struct log_scope scope = { lu->target->name, lu->name, task->nexus->initiator };
	uint64_t lba = request->offset >> lu->block_shift;

	/* A collateral abort is no error of the medium. */
	if (request->error == ECANCELED) {
		task_fail(task, code);
		return;
	}
	if (code == SENSE_PORT_IN_STANDBY) {
		task_fail(task, standby_sense(lu));
		return;
	}
	lu->counters.medium_errors[writing ? IO_WRITE : IO_READ]++;
	log_error(&scope, "%s at block %" PRIu64 " failed: %s", task_command_name(task), lba,
		  strerror(request->error));
	if (sense_key(code) == KEY_MEDIUM_ERROR && lu != task->lu)
		task_fail(task, SENSE_THIRD_PARTY_DEVICE_FAILURE);
	else if (sense_key(code) == KEY_MEDIUM_ERROR && request->op != STORE_FLUSH)
		task_fail_at(task, code, lba);
	else
		task_fail(task, code);
}

static void check_io(struct task *task)
{
	if (task_request(task)->error)
		task_fail_io(task);
	else
		core_of(task)->io.after_success(task);
}

void task_io(struct task *task, enum store_op op, uint64_t lba, uint64_t blocks, uint8_t *data,
	     task_step *next)
{
	struct store_request *request = task_request(task);

	request->op = op;
	request->fua = task->fua;
	request->offset = lu_bytes(task->lu, lba);
	request->length = lu_bytes(task->lu, blocks);
	request->data = data;
	request->pattern_length = task->lu->settings.block_size;
	core_of(task)->io.after_success = next;
	task_submit(task, task->lu, check_io);
}

void task_flush(struct task *task, task_step *next)
{
	task_io(task, STORE_FLUSH, 0, 0, NULL, next);
}

static void check_saved(struct task *task)
{
	struct log_scope scope = task_log_scope(task);
	int error = task_request(task)->error;

	if (!error) {
		core_of(task)->io.after_success(task);
		return;
	}
	if (error == ESHUTDOWN) {
		task_fail(task, standby_sense(task->lu));
		return;
	}
	log_error(&scope, "%s failed, since the LU's state cannot be saved: %s",
		  task_command_name(task), strerror(error));
	task_fail(task, SENSE_INTERNAL_TARGET_FAILURE);
}

/* A port may be renamed before the new parts take effect, and they must not miss that. */
static void note_proposal(struct lu *lu, const struct lu_state *proposed)
{
	if (proposed->reservations != lu->state.reservations)
		lu->proposal.reservations = proposed->reservations;
	if (proposed->saved_modes != lu->state.saved_modes)
		lu->proposal.saved_modes = proposed->saved_modes;
}

void task_save_state(struct task *task, const struct lu_state *proposed, task_step *commit,
		     task_step *next)
{
	struct task_io *io = &core_of(task)->io;
	char *text = state_encode(proposed, task->target->boot_id);

	assert(core_of(task)->locks.held[0].set == &task->lu->state_locks);
	if (!text) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	io->request = (struct store_request){ .op = STORE_SAVE_RECORD,
					      .data = (uint8_t *)text,
					      .length = strlen(text) };
	note_proposal(task->lu, proposed);
	io->commit = commit;
	io->after_success = next;
	task_submit(task, task->lu, check_saved);
}
