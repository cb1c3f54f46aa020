/* START STOP UNIT and PREVENT ALLOW MEDIUM REMOVAL. */
#include "scsi/sbc/handlers.h"

enum {
	IMMED = 0x01,
	START = 0x01,
	LOEJ = 0x02,
	NO_FLUSH = 0x04,
	POWER_CONDITION = 0xf0,
	PREVENT = 0x01
};

/*
 * Windows stops each disk when it powers down, and no firmware starts one. So a disk that hosts
 * may share over a network only flushes, unless the admin wants it otherwise.
 */
static bool may_stop(const struct task *task)
{
	return task->lu->settings.stoppable || task->nexus->port->protocol != PROTOCOL_ISCSI;
}

static void impose(struct task *task, enum imposed_kind kind, bool *state, bool value)
{
	if (*state == value)
		return;
	*state = value;
	imposed_note(task->itl, kind);
}

static void move_medium(struct task *task)
{
	struct lu *lu = task->lu;
	bool start = task->cdb[4] & START;

	if (task->cdb[4] & LOEJ) {
		if (lu->readiness.ejected && start)
			attention_broadcast(lu, task->itl, UA_MEDIUM_CHANGED);
		impose(task, IMPOSED_EJECT, &lu->readiness.ejected, !start);
	}
	if (start || (may_stop(task) && !lu->readiness.ejected))
		impose(task, IMPOSED_STOP, &lu->readiness.stopped, !start);
	/* GOOD without IMMED would say that the unit is ready. */
	if (start && lu->readiness.awaits_spinup && !(task->cdb[1] & IMMED))
		task_fail(task, SENSE_ENABLE_SPINUP_REQUIRED);
	else
		task_good(task);
}

/* Any reservation lets a unit be started; to stop or move it takes the right to write. */
static bool may_disturb(struct task *task, bool affects_others)
{
	if (reservation_conflicts(task->itl, CONFLICT_WRITE))
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	else if (affects_others && task->itl->access != LU_ACCESS_READ_WRITE)
		task_fail(task, SENSE_WRITE_PROTECTED);
	else
		return true;
	return false;
}

void start_stop_unit(struct task *task)
{
	const struct lu *lu = task->lu;
	uint8_t bits = task->cdb[4];
	bool moves = bits & LOEJ && lu->readiness.ejected == !!(bits & START);

	if (((bits & (POWER_CONDITION | START)) != START || moves) &&
	    !may_disturb(task, moves || may_stop(task)))
		return;
	/* A store draws the same power in every condition, and START and LOEJ do not count. */
	if (bits & POWER_CONDITION)
		task_good(task);
	else if (bits & LOEJ && !lu->settings.removable)
		task_invalid_cdb(task, 4, 1);
	else if (bits & LOEJ && lu_find_preventer(lu))
		task_fail(task, SENSE_MEDIUM_REMOVAL_PREVENTED);
	else if (bits & (START | NO_FLUSH))
		move_medium(task);
	else
		task_flush(task, move_medium);
}

void prevent_allow_medium_removal(struct task *task)
{
	bool prevent = task->cdb[4] & PREVENT, was_prevented = lu_find_preventer(task->lu);

	if (prevent && !may_disturb(task, true))
		return;
	task->itl->prevents_removal = prevent;
	if (was_prevented != (lu_find_preventer(task->lu) != NULL))
		imposed_note(task->itl, IMPOSED_PREVENT);
	task_good(task);
}
