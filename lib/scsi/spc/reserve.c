/* RESERVE and RELEASE, with SPC's rules for living beside persistent reservations (CRH). */
#include "scsi/spc/handlers.h"

/* Returns true if persistent reservations have decided the task's status. */
static bool defers_to_registrations(struct task *task)
{
	const struct reservations *all = lu_reservations(task->lu);
	const struct registration *own = registration_of(all, task->nexus);

	if (!all->count)
		return false;

	bool harmless = own && (own->holder || reservation_admits_registrants(all->type));

	task_finish(task, harmless ? STATUS_GOOD : STATUS_RESERVATION_CONFLICT);
	return true;
}

/* Under the state lock, so that it cannot slip past a registration that is being saved. */
static void reserve_locked(struct task *task)
{
	struct lu *lu = task->lu;

	if (defers_to_registrations(task))
		return;
	if (!lu->reserved_by)
		lu->reserved_by = task->itl;
	task_finish(task, lu->reserved_by == task->itl ? STATUS_GOOD : STATUS_RESERVATION_CONFLICT);
}

void reserve(struct task *task)
{
	task_lock_state(task, reserve_locked);
}

void release(struct task *task)
{
	if (defers_to_registrations(task))
		return;
	if (task->lu->reserved_by == task->itl)
		task->lu->reserved_by = NULL;
	task_good(task);
}
