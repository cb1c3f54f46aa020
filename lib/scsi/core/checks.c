/* What stands between an enabled task and its handler. The opcode table says which checks apply. */
#include "scsi/core/forward.h"
#include "scsi/core/task.h"

enum { MAX_PARAMETER_LIST = 256 << 10, LBA6_MASK = 0x1fffff };
/* SCSI-2 had the LUN in byte 1, and Linux puts it there until it knows the target's version. */
enum { SCSI_2_LUN = 0xe0, CONTROL_LINK = 0x01 };

static void decode_range(struct task *task)
{
	const uint8_t *cdb = task->cdb;
	size_t length = cdb_length(cdb[0]);

	if (length == 6) {
		task->lba = get_be24(cdb + 1) & LBA6_MASK;
		task->blocks = cdb[4] ? cdb[4] : 256;
	} else if (length == 16) {
		task->lba = get_be64(cdb + 2);
		task->blocks = get_be32(cdb + 10);
	} else {
		task->lba = get_be32(cdb + 2);
		task->blocks = length == 10 ? get_be16(cdb + 7) : get_be32(cdb + 6);
	}
}

void task_decode(struct task *task)
{
	unsigned flags = task->command ? task->command->flags : 0;

	/* Without a range in its CDB, a command may touch any block. */
	task->blocks = UINT64_MAX;
	if (flags & HAS_RANGE)
		decode_range(task);
	if (flags & ZERO_MEANS_REST && !task->blocks && task->lba < task->lu->blocks)
		task->blocks = task->lu->blocks - task->lba;
}

/* Each check returns true if it has ended the task. */

static bool fail_if(struct task *task, uint32_t sense_code)
{
	if (sense_code)
		task_fail(task, sense_code);
	return sense_code;
}

static bool reports_attention(struct task *task)
{
	enum attention attention = attention_first(task->itl);

	if (attention == UA_NONE)
		return false;
	if (!task->itl->mode.field[MODE_UA_INTLCK_CTRL])
		task_take_attention(task, attention);
	return fail_if(task, attention_sense(attention));
}

static bool is_unknown(struct task *task)
{
	if (task->command)
		return false;
	if (command_has_service_actions(task->lu, task->cdb[0]))
		task_invalid_cdb(task, 1, 4);
	else
		task_fail(task, SENSE_INVALID_OPCODE);
	return true;
}

static bool refuses_bits(struct task *task, size_t byte, unsigned refused)
{
	unsigned invalid = task->cdb[byte] & refused;

	if (invalid)
		task_invalid_cdb(task, byte, 31 - __builtin_clz(invalid));
	return invalid;
}

/*
 * SPC lets a target ignore reserved bits, and hosts do set some. But a later standard may have
 * given one a meaning, so a command that changes the LU is not carried out without it.
 */
static bool has_invalid_bits(struct task *task)
{
	const struct command *command = task->command;
	size_t control = cdb_length(task->cdb[0]) - 1;
	unsigned strict = command->flags & (CHANGES_MEDIUM | AFFECTS_OTHERS) ? UINT8_MAX : 0;
	unsigned first = command->usage[0] | command->service_action | SCSI_2_LUN;

	if (refuses_bits(task, 1, command->unsupported[0] | (strict & ~first)))
		return true;
	for (size_t i = 2; i < control; i++)
		if (refuses_bits(task, i,
				 command->unsupported[i - 1] | (strict & ~command->usage[i - 1])))
			return true;
	return refuses_bits(task, control, CONTROL_LINK);
}

static bool conflicts(struct task *task)
{
	const struct command *command = task->command;

	if (!reservation_conflicts(task->itl, command->flags & CHANGES_MEDIUM ? CONFLICT_WRITE
									      : command->conflict))
		return false;
	task_finish(task, STATUS_RESERVATION_CONFLICT);
	return true;
}

static uint32_t path_problem(const struct task *task, unsigned flags)
{
	enum alua_state state = lu_alua_state(task->lu, task->nexus->port);

	if (flags & ON_ANY_PATH)
		return 0;
	if (state == ALUA_UNAVAILABLE)
		return SENSE_PORT_UNAVAILABLE;
	if (task_may_forward(task) || (flags & IN_STANDBY && !(flags & NEEDS_STATE)))
		return 0;
	if (state == ALUA_TRANSITIONING)
		return SENSE_PORT_IN_TRANSITION;
	/* Only the active gateway can tell or change the LU's reservations and mode pages. */
	if (task->lu->standby && flags & NEEDS_STATE)
		return SENSE_PORT_IN_STANDBY;
	return state == ALUA_STANDBY && !(flags & IN_STANDBY) ? SENSE_PORT_IN_STANDBY : 0;
}

static bool is_not_ready(struct task *task, unsigned flags)
{
	const struct lu *lu = task->lu;

	if (fail_if(task, path_problem(task, flags)))
		return true;
	if (flags & WITHOUT_STORE)
		return false;
	if (!lu->store)
		return fail_if(task, itl_medium_problem(task->itl));
	if (lu->readiness.operation.sense_code && !(flags & DURING_OPERATION)) {
		sense_set_progress(&task->sense, lu->readiness.operation.done, lu->blocks);
		return fail_if(task, lu->readiness.operation.sense_code);
	}

	uint32_t problem = flags & (NEEDS_MEDIUM | CHANGES_MEDIUM | NEEDS_CAPACITY)
				   ? itl_medium_problem(task->itl)
				   : 0;

	/* A medium that is there has a size even while it cannot be used. */
	if ((flags & NEEDS_CAPACITY && problem != SENSE_MEDIUM_NOT_PRESENT) ||
	    (flags & MENDS_FORMAT && problem == SENSE_MEDIUM_FORMAT_CORRUPTED) ||
	    (flags & MENDS_SANITIZE && problem == SENSE_SANITIZE_FAILED))
		return false;
	return fail_if(task, problem);
}

static bool is_forbidden(struct task *task, unsigned flags)
{
	bool refused = (flags & CHANGES_MEDIUM && itl_is_write_protected(task->itl)) ||
		       (flags & AFFECTS_OTHERS && task->itl->access != LU_ACCESS_READ_WRITE);

	return fail_if(task, refused ? SENSE_WRITE_PROTECTED : 0);
}

static bool is_out_of_range(struct task *task, unsigned flags)
{
	bool outside = flags & HAS_RANGE && (task->lba >= task->lu->blocks ||
					     !lu_has_range(task->lu, task->lba, task->blocks));

	return fail_if(task, outside ? SENSE_LBA_OUT_OF_RANGE : 0);
}

static bool has_invalid_attribute(struct task *task)
{
	bool invalid = task->attribute == ATTRIBUTE_INVALID ||
		       (task->attribute == ATTRIBUTE_ACA && task->itl->aca_task != task);

	return fail_if(task, invalid ? SENSE_INVALID_MESSAGE : 0);
}

static bool is_too_long(const struct task *task, uint32_t length)
{
	return length > MAX_PARAMETER_LIST ||
	       (!task->sizes_unknown && length > task->data_out_size);
}

bool task_stage_parameters(struct task *task)
{
	uint32_t length = cdb_field(task->cdb, task->command->parameter_length);

	return is_too_long(task, length) || task_restage(task, length);
}

static task_step *handler_of(const struct task *task)
{
	return task_may_forward(task) ? task_forward : task->command->run;
}

static void receive_parameters(struct task *task)
{
	const struct command *command = task->command;
	uint32_t length = cdb_field(task->cdb, command->parameter_length);
	/* A task must get all its granted bytes at once, or it might wait for its own buffer. */
	bool extra_can_wait =
		command->flags & RANGES_IN_LIST && task->buffer && task->buffer->size >= length;

	task->wanted_out = length;
	if (is_too_long(task, length))
		task_fail(task, SENSE_PARAMETER_LIST_LENGTH_ERROR);
	else
		task_receive(task, length, extra_can_wait ? 0 : command->extra_buffer,
			     handler_of(task));
}

bool task_is_refused(struct task *task)
{
	unsigned flags = task->command ? task->command->flags : 0;

	return fail_if(task,
		       task->lu->absent && !(flags & WITHOUT_LU) ? SENSE_LU_NOT_SUPPORTED : 0) ||
	       has_invalid_attribute(task) ||
	       (!(flags & (WITHOUT_LU | NO_ATTENTION)) && reports_attention(task)) ||
	       is_unknown(task) || has_invalid_bits(task) ||
	       (!lu_is_stranded(task->lu) && conflicts(task)) || is_not_ready(task, flags) ||
	       is_forbidden(task, flags) || is_out_of_range(task, flags);
}

static void on_confirmed(struct task *task)
{
	if (task_request(task)->error)
		task_fail_io(task);
	else
		task_dispatch(task);
}

/*
 * A gateway that may have been deposed must not answer from what it remembers, not even with a
 * conflict. What one in standby would answer too goes on, and so does the test of a path.
 */
static bool awaits_confirmation(struct task *task)
{
	unsigned flags = task->command ? task->command->flags : WITHOUT_STORE;

	if (!lu_is_in_doubt(task->lu) || lu_is_stranded(task->lu) || flags & WITHOUT_STORE ||
	    (flags & IN_STANDBY && !(flags & NEEDS_STATE)) || task->cdb[0] == OP_TEST_UNIT_READY)
		return false;
	*task_request(task) = (struct store_request){ .op = STORE_CONFIRM };
	task_submit(task, task->lu, on_confirmed);
	return true;
}

void task_dispatch(struct task *task)
{
	if (awaits_confirmation(task) || task_is_refused(task))
		return;

	unsigned flags = task->command->flags;

	task->fua = flags & HAS_FUA && task->cdb[1] & CDB_FUA;
	if (task->command->parameter_length.size)
		receive_parameters(task);
	else if (task->command->allocation_length.size || flags & FIXED_REPLY)
		reply_begin(task, handler_of(task));
	else
		task->command->run(task);
}

void task_take_attention(struct task *task, enum attention attention)
{
	assert_in_step(task);
	if (attention_clear(task->itl, attention))
		core_of(task)->abort.reported_attention = attention;
}
