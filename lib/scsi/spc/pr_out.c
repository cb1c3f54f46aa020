/*
 * PERSISTENT RESERVE OUT. A service action edits a copy of the reservations; the copy is saved,
 * and only then does it take effect.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "scsi/spc/handlers.h"
#include "scsi/spc/pr_change.h"

struct reserve_out {
	struct change *change; /* It is too large to lie in the task. */
};

DEFINE_SCRATCH(reserve_out_of, struct reserve_out);

static bool is_victim(const struct change *change, const struct itl *itl)
{
	const struct reservations *all = lu_reservations(itl->lu);

	return change_preempts(change, all, registration_of(all, itl->nexus));
}

/*
 * With one task set, PREEMPT AND ABORT passes only the ACA condition of a nexus that it preempts.
 */
static bool meets_foreign_aca(const struct change *change)
{
	const struct task *task = change->task;

	if (change->action != PREEMPT_AND_ABORT || task->lu->mode.field[MODE_TST])
		return false;
	list_for_each(itl, &task->lu->itls, struct itl, in_lu)
		if (itl->aca && itl->aca_counts && itl != task->itl && !is_victim(change, itl))
			return true;
	return false;
}

static void abort_victims(struct change *change)
{
	struct task *task = change->task;

	list_for_each(itl, &task->lu->itls, struct itl, in_lu)
		itl->marked = is_victim(change, itl);
	task_abort_others(task, (struct abort){ .cause = ABORT_BY_PREEMPT_AND_ABORT,
						.lu = task->lu,
						.marked_only = true });
	list_for_each(itl, &task->lu->itls, struct itl, in_lu) {
		if (itl->marked) {
			aca_clear(itl);
			itl->prevents_removal = false;
		}
		itl->marked = false;
	}
}

static void commit(struct task *task)
{
	struct change *change = reserve_out_of(task)->change;
	struct lu *lu = task->lu;
	struct log_scope scope = task_log_scope(task);

	log_info(&scope, "%s with key %" PRIx64 " and service action key %" PRIx64,
		 task->command->name, change->key, change->action_key);
	if (change->action == PREEMPT_AND_ABORT)
		abort_victims(change);
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl != task->itl && registration_of(lu_reservations(lu), itl->nexus))
			attention_establish(itl, registration_of(change->next, itl->nexus)
							 ? change->if_kept
							 : change->if_removed);
	free(lu->state.reservations);
	lu->state.reservations = change->next;
	change->next = NULL;
	lu->reservation_epoch++;
}

static void conclude(struct task *task)
{
	const struct change *change = reserve_out_of(task)->change;

	task_unlock(task);
	if (change->action == PREEMPT_AND_ABORT)
		task_await_aborted(task, task_good);
	else
		task_good(task);
}

/* As many as it could add: one for each initiator that it names, at each port. */
static size_t most_additions(const struct task *task)
{
	size_t ports = 0;

	lu_for_each_port(port, task->lu)
		ports++;
	return (1 + (task->data_length - BASIC_LENGTH) / 4) * (ports + 1);
}

static void change_locked(struct task *task)
{
	struct change *change = reserve_out_of(task)->change;
	struct lu_state proposed = task->lu->state;

	proposed.reservations = change->next =
		reservations_copy(proposed.reservations, most_additions(task));
	if (!change->next || meets_foreign_aca(change)) {
		task_finish(task, change->next ? aca_refusal(task) : STATUS_BUSY);
		return;
	}

	uint32_t result = change_decide(change);

	if (result == PROCEED)
		task_save_state(task, &proposed, commit, conclude);
	else if (result == UNCHANGED)
		task_good(task);
	else if (result == CONFLICT)
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	else
		task_fail(task, result);
}

/* Each name in a list is compared with every registration. */
static void yield_then_change(struct task *task)
{
	task_yield(task, change_locked);
}

static void free_change(struct task *task)
{
	struct change *change = reserve_out_of(task)->change;

	free(change->next);
	free(change);
}

/* Returns false if it has failed the task. */
static bool check_form(struct task *task, enum service_action action)
{
	bool move = action == REGISTER_AND_MOVE;
	bool specified =
		!move && task->data_length >= BASIC_LENGTH && task_data(task)[AT_FLAGS] & SPEC_I_PT;

	/* The scope is always the LU, which is zero. */
	if (action == RESERVE && !reservation_type_name(task->cdb[2]))
		task_invalid_cdb(task, 2, -1);
	else if (specified && action != REGISTER)
		task_invalid_parameter(task, AT_FLAGS, 3);
	else if (move || specified ? task->data_length < BASIC_LENGTH
				   : task->data_length != BASIC_LENGTH)
		task_fail(task, SENSE_PARAMETER_LIST_LENGTH_ERROR);
	else
		return true;
	return false;
}

void persistent_reserve_out(struct task *task)
{
	enum service_action action = (enum service_action)task->command->service_action;

	if (!check_form(task, action))
		return;

	struct change *change = malloc(sizeof(*change));

	if (!change) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	*change = (struct change){
		.task = task,
		.action = action,
		.list = task_data(task),
		.key = get_be64(task_data(task)),
		.action_key = get_be64(task_data(task) + AT_ACTION_KEY),
		.type = (enum reservation_type)task->cdb[2],
	};
	reserve_out_of(task)->change = change;
	task_set_cleanup(task, free_change);
	task_lock_state(task, task->data_length > BASIC_LENGTH ? yield_then_change : change_locked);
}
