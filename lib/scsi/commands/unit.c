/* The commands that ask for or change the unit's condition. */
#include "scsi/commands/handlers.h"

enum {
	REQUEST_SENSE_DESC = 0x01,
	IMMED = 0x01,
	START = 0x01,
	LOEJ = 0x02,
	NO_FLUSH = 0x04,
	POWER_CONDITION = 0xf0,
	PREVENT = 0x01,
	SELF_TEST = 0x04,
};

/* Bit N: POWER CONDITION N is defined. */
enum { DEFINED_POWER_CONDITIONS = 0x0c8f };

/*
 * The checks of its row have done the rest. While a store is cut off, I/O waits for it, but a host
 * that tests its paths should turn to another.
 */
void test_unit_ready(struct task *task)
{
	if (task->lu->store->info->trouble)
		task_fail(task, SENSE_BECOMING_READY);
	else
		task_good(task);
}

static struct sense current_sense(struct task *task)
{
	const struct lu *lu = task->lu;
	enum attention attention = attention_first(task->itl);
	struct sense sense = { .code = lu->absent ? SENSE_LU_NOT_SUPPORTED
						  : lu_medium_problem(lu) };

	if (attention != UA_NONE) {
		task_take_attention(task, attention);
		return (struct sense){ .code = attention_sense(attention) };
	}
	if (lu->sweep.sense_code)
		sense_set_progress(&sense, lu->sweep.done, lu->blocks);
	return sense;
}

void request_sense(struct task *task)
{
	struct sense sense = current_sense(task);
	uint8_t data[SENSE_MAX_LENGTH];

	reply_add_bytes(task, data, sense_encode(&sense, task->cdb[1] & REQUEST_SENSE_DESC, data));
	reply_send(task);
}

static bool removal_is_prevented(const struct lu *lu)
{
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl->prevents_removal)
			return true;
	return false;
}

static void move_medium(struct task *task)
{
	struct lu *lu = task->lu;
	bool start = task->cdb[4] & START;

	if (task->cdb[4] & LOEJ) {
		if (lu->ejected && start)
			attention_broadcast(lu, task->itl, UA_MEDIUM_CHANGED);
		lu->ejected = !start;
	}
	lu->stopped = !start;
	/* GOOD without IMMED would say that the unit is ready. */
	if (start && lu->awaits_spinup && !(task->cdb[1] & IMMED))
		task_fail(task, SENSE_ENABLE_SPINUP_REQUIRED);
	else
		task_good(task);
}

/* Any reservation lets a unit be started; to stop or move it takes the right to write. */
static bool may_disturb(struct task *task)
{
	if (reservation_conflicts(task->itl, CONFLICT_WRITE))
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	else if (task->itl->access != LU_ACCESS_READ_WRITE)
		task_fail(task, SENSE_WRITE_PROTECTED);
	else
		return true;
	return false;
}

void start_stop_unit(struct task *task)
{
	const struct lu *lu = task->lu;
	uint8_t bits = task->cdb[4];
	bool moves = bits & LOEJ && lu->ejected == !!(bits & START);

	if (!(DEFINED_POWER_CONDITIONS >> (bits >> 4) & 1)) {
		task_invalid_cdb(task, 4, 7);
		return;
	}
	if (((bits & (POWER_CONDITION | START)) != START || moves) && !may_disturb(task))
		return;
	/* A store draws the same power in every condition, and START and LOEJ do not count. */
	if (bits & POWER_CONDITION)
		task_good(task);
	else if (bits & LOEJ && !lu->settings.removable)
		task_invalid_cdb(task, 4, 1);
	else if (bits & LOEJ && removal_is_prevented(lu))
		task_fail(task, SENSE_MEDIUM_REMOVAL_PREVENTED);
	else if (bits & (START | NO_FLUSH))
		move_medium(task);
	else
		task_flush(task, move_medium);
}

void prevent_allow_medium_removal(struct task *task)
{
	bool prevent = task->cdb[4] & PREVENT;

	if (prevent && !may_disturb(task))
		return;
	task->itl->prevents_removal = prevent;
	task_good(task);
}

/* The default self-test reads the first block and the last. */
static void self_test(struct task *task)
{
	struct lu *lu = task->lu;

	if (task->request.error) {
		task_fail(task, SENSE_SELF_TEST_FAILED);
	} else if (task->index == 2) {
		task_good(task);
	} else {
		task->request = (struct store_request){
			.op = STORE_READ,
			.offset = task->index++ ? lu_bytes(lu, lu->blocks - 1) : 0,
			.length = lu->settings.block_size,
			.data = task_data(task),
		};
		task_submit(task, lu, self_test);
	}
}

void send_diagnostic(struct task *task)
{
	if (task->cdb[1] & SELF_TEST)
		task_reserve(task, task->lu->settings.block_size, self_test);
	else
		task_good(task);
}
