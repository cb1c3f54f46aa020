/* A task's locks, and its requests to the store. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "scsi/core/target.h"
#include "scsi/core/token.h"

/* Linux's error handler starts after 30 s, and gives an abort 15 s. */
#define STALL_THRESHOLD (3 * SECOND)
#define STALL_WARNING_INTERVAL (30 * SECOND)

static void await_locks(struct task *task)
{
	for (size_t i = 0; i < ARRAY_SIZE(task->locks); i++)
		if (task->locks[i].set && claim_must_wait(&task->locks[i], task->locks[i].set))
			return;
	task_continue(task, task->then);
}

void task_await_locks(struct task *task, task_step *next)
{
	task->step = await_locks;
	task->then = next;
	await_locks(task);
}

void task_lock(struct task *task, uint64_t lba, uint64_t blocks, bool exclusive, task_step *next)
{
	/* A command from before a format or sanitize would wait for it, and then undo it. */
	if (task->lu->sweep.sense_code && task->nexus->port && !task->sweeps) {
		task_fail(task, task->lu->sweep.sense_code);
		return;
	}
	claim_prepare(&task->locks[0], task, lba, lba + blocks, exclusive);
	claim_enter(&task->locks[0], &task->lu->medium_locks);
	task_await_locks(task, next);
}

void task_unlock(struct task *task)
{
	for (size_t i = 0; i < ARRAY_SIZE(task->locks); i++) {
		claim_release(&task->locks[i]);
		task->copy_ends[i] = NULL;
	}
}

void lu_check_for_stall(struct timer *timer)
{
	struct lu *lu = container_of(timer, struct lu, stall_timer);
	const struct task *oldest = list_first(&lu->at_store, struct task, queue);
	uint64_t now = runtime_now(timer->runtime);

	if (!oldest)
		return;
	timer_start(timer, SECOND);
	if (now - oldest->sent_to_store < STALL_THRESHOLD ||
	    (lu->last_stall_warning && now - lu->last_stall_warning < STALL_WARNING_INTERVAL))
		return;
	lu->last_stall_warning = now;
	log_warning(&(struct log_scope){ lu->target->name, lu->name, oldest->nexus->initiator },
		    "I/O is stalled: %s has been at the store for %" PRIu64 " s",
		    task_command_name(oldest), (now - oldest->sent_to_store) / SECOND);
}

/* Before and after a write, since a token may be made while it is under way. */
static void revoke_tokens(const struct task *task)
{
	const struct store_request *request = &task->request;

	if (task->store_lu->token_count && store_op_modifies(request->op))
		tokens_revoke(task->store_lu, request->offset, request->length);
}

static void returned(struct task *task)
{
	task_step *commit = task->commit;

	revoke_tokens(task);
	task->commit = NULL;
	if (commit)
		commit(task);
	if (task->aborted)
		abort_task_returned(task);
	else
		task_continue(task, task->step);
}

static void on_request_done(struct store_request *request)
{
	struct task *task = container_of(request, struct task, request);
	struct target *target = task->target;

	list_remove(&task->queue);
	lu_check_quiet(task->store_lu);
	returned(task);
	target_run(target);
}

void task_submit(struct task *task, struct lu *lu, task_step *next)
{
	task->step = next;
	if (lu->paused && store_op_modifies(task->request.op)) {
		task_wait_on(task, &lu->paused_tasks, TASK_PAUSED);
		return;
	}
	task->state = TASK_AT_STORE;
	task->store_lu = lu;
	task->request.done = on_request_done;
	revoke_tokens(task);
	if (lu->server->submit ? lu->server->submit(task, lu)
			       : store_submit(lu->store, &task->request)) {
		returned(task);
		return;
	}
	task->sent_to_store = runtime_now(task->target->runtime);
	list_append(&lu->at_store, &task->queue);
	if (!lu->stall_timer.running)
		timer_start(&lu->stall_timer, STALL_THRESHOLD);
}

void task_fail_io(struct task *task)
{
	const struct store_request *request = &task->request;
	struct lu *lu = task->store_lu;
	bool writing = store_op_modifies(request->op) || request->op == STORE_FLUSH;
	enum sense_code code = sense_from_errno(request->error, writing);
	struct log_scope scope = { lu->target->name, lu->name, task->nexus->initiator };
	uint64_t lba = request->offset >> lu->block_shift;

	/* A collateral abort is no fault of the medium. */
	if (request->error == ECANCELED) {
		task_fail(task, code);
		return;
	}
	/* Nothing is wrong with a disk that another gateway has taken. */
	if (code != SENSE_PORT_IN_STANDBY) {
		lu->medium_errors[writing ? IO_WRITE : IO_READ]++;
		log_error(&scope, "%s at block %" PRIu64 " failed: %s", task_command_name(task),
			  lba, strerror(request->error));
	}
	if (sense_key(code) == KEY_MEDIUM_ERROR && lu != task->lu)
		task_fail(task, SENSE_THIRD_PARTY_DEVICE_FAILURE);
	else if (sense_key(code) == KEY_MEDIUM_ERROR && request->op != STORE_FLUSH)
		task_fail_at(task, code, lba);
	else
		task_fail(task, code);
}

static void check_io(struct task *task)
{
	if (task->request.error)
		task_fail_io(task);
	else
		task->then(task);
}

void task_io(struct task *task, enum store_op op, uint64_t lba, uint64_t blocks, uint8_t *data,
	     task_step *next)
{
	struct store_request *request = &task->request;

	request->op = op;
	request->fua = task->fua;
	request->offset = lu_bytes(task->lu, lba);
	request->length = lu_bytes(task->lu, blocks);
	request->data = data;
	request->pattern_length = task->lu->settings.block_size;
	task->then = next;
	task_submit(task, task->lu, check_io);
}

void task_flush(struct task *task, task_step *next)
{
	task_io(task, STORE_FLUSH, 0, 0, NULL, next);
}
