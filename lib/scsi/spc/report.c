/* The REPORT commands: LUNs, operation codes, task management functions and port groups. */
#include "scsi/spc/handlers.h"

enum select_report { SELECT_ORDINARY, SELECT_WELL_KNOWN, SELECT_ALL };

/* Returns how many entries of the map are done with. */
static size_t add_mapped_luns(struct task *task, size_t done, unsigned below)
{
	const struct lun_map *map = &task->nexus->map;

	for (; done < map->count && map->entries[done].lun < below; done++)
		if (!map->entries[done].is_withheld)
			lun_encode(reply_add(task, 8), map->entries[done].lun);
	return done;
}

/* They come in rising order, since hosts name their disks in the order in which they find them. */
static void add_luns(struct task *task)
{
	size_t done = 0;

	list_for_each(lu, &task->target->lus, struct lu, in_target) {
		if (nexus_wanted_lun(task->nexus, lu) != lu->number ||
		    !nexus_may_reach(task->nexus, lu))
			continue;
		done = add_mapped_luns(task, done, lu->number);
		lun_encode(reply_add(task, 8), lu->number);
	}
	add_mapped_luns(task, done, SCSI_MAX_LUN + 1);
}

void report_luns(struct task *task)
{
	if (task->cdb[2] > SELECT_ALL) {
		task_invalid_cdb(task, 2, -1);
		return;
	}

	uint8_t *header = reply_add(task, 8);

	if (task->cdb[2] != SELECT_WELL_KNOWN)
		add_luns(task);
	put_be32(header, reply_length(task) - 8);
	/* SPC: this clears the condition on every LU, unless unit attentions are interlocked. */
	list_for_each(itl, &task->nexus->itls, struct itl, in_nexus)
		if (!itl->mode.field[MODE_UA_INTLCK_CTRL])
			attention_clear(itl, UA_LUNS_CHANGED);
	reply_send(task);
}

enum reporting_option { ALL_COMMANDS, BY_OPCODE, BY_SERVICE_ACTION, BY_EITHER };
enum { RCTD = 0x80, REPORTING_OPTIONS = 0x07, TIMEOUTS_LENGTH = 12 };

/* With both timeouts zero, which means that none is given. */
static void add_timeouts(struct task *task)
{
	if (task->cdb[2] & RCTD)
		put_be16(reply_add(task, TIMEOUTS_LENGTH), TIMEOUTS_LENGTH - 2);
}

static void add_command(struct task *task, uint8_t opcode, const struct command *command)
{
	enum { CTDP = 0x02, SERVACTV = 0x01 };
	uint8_t *descriptor = reply_add(task, 8);

	descriptor[0] = opcode;
	descriptor[3] = command->service_action;
	descriptor[5] = (uint8_t)((command->flags & HAS_SERVICE_ACTION ? SERVACTV : 0) |
				  (task->cdb[2] & RCTD ? CTDP : 0));
	put_be16(descriptor + 6, cdb_length(opcode));
	add_timeouts(task);
}

static void report_all_commands(struct task *task)
{
	uint8_t *header = reply_add(task, 4);

	for (unsigned opcode = 0; opcode < OPCODE_COUNT; opcode++)
		for (const struct command *command = command_first(task->lu, (uint8_t)opcode);
		     command; command = command_next(task->lu, command))
			add_command(task, (uint8_t)opcode, command);
	put_be32(header, reply_length(task) - 4);
	reply_send(task);
}

static void report_one_command(struct task *task, uint8_t opcode, unsigned action)
{
	enum { CTDP = 0x80, NOT_SUPPORTED = 0x1, SUPPORTED = 0x3 };
	const struct command *command =
		action > CDB_SERVICE_ACTION
			? NULL
			: command_find(task->lu, (uint8_t[]){ opcode, (uint8_t)action });
	uint8_t *header = reply_add(task, 4);
	size_t length = cdb_length(opcode);

	header[1] = NOT_SUPPORTED;
	if (command && command->service_action == action) {
		uint8_t *usage = reply_add(task, length);

		header[1] = task->cdb[2] & RCTD ? SUPPORTED | CTDP : SUPPORTED;
		put_be16(header + 2, length);
		usage[0] = opcode;
		for (size_t i = 1; i < length; i++)
			usage[i] = command_usage(command, length, i);
		add_timeouts(task);
	}
	reply_send(task);
}

void report_supported_opcodes(struct task *task)
{
	unsigned option = task->cdb[2] & REPORTING_OPTIONS;
	uint8_t opcode = task->cdb[3];
	bool has_actions = command_has_service_actions(task->lu, opcode);

	if (option == ALL_COMMANDS)
		report_all_commands(task);
	else if (option > BY_EITHER || (option == BY_OPCODE && has_actions) ||
		 (option == BY_SERVICE_ACTION && !has_actions && command_first(task->lu, opcode)))
		task_invalid_cdb(task, 2, 2);
	else
		report_one_command(task, opcode, option == BY_OPCODE ? 0 : get_be16(task->cdb + 4));
}

void report_supported_functions(struct task *task)
{
	enum { REPD = 0x80, BASIC_LENGTH = 4, EXTENDED_LENGTH = 16 };
	static const uint16_t bits[TMF_FUNCTION_COUNT] = {
		[TMF_ABORT_TASK] = 0x8000,	   [TMF_ABORT_TASK_SET] = 0x4000,
		[TMF_CLEAR_ACA] = 0x2000,	   [TMF_CLEAR_TASK_SET] = 0x1000,
		[TMF_LOGICAL_UNIT_RESET] = 0x0800, [TMF_QUERY_TASK] = 0x0400,
		[TMF_TARGET_WARM_RESET] = 0x0200,  [TMF_QUERY_ASYNCHRONOUS_EVENT] = 0x0004,
		[TMF_QUERY_TASK_SET] = 0x0002,	   [TMF_I_T_NEXUS_RESET] = 0x0001,
	};
	size_t length = task->cdb[2] & REPD ? EXTENDED_LENGTH : BASIC_LENGTH;
	uint8_t *data = reply_add(task, length);
	unsigned supported = 0;

	for (size_t i = 0; i < TMF_FUNCTION_COUNT; i++)
		if (nexus_has_function(task->nexus, (enum tmf_function)i))
			supported |= bits[i];
	put_be16(data, supported);
	data[3] = (uint8_t)(length - BASIC_LENGTH);
	reply_send(task);
}

static void add_port_group(struct task *task, const struct port *port)
{
	enum { ALL_FOUR_STATES = 0x0f, T_SUP = 0x80, IMPLICIT = 0x02 };
	uint8_t *group = reply_add(task, 12);

	group[0] = (uint8_t)(port->gateway ? port->alua : lu_alua_state(task->lu, port));
	group[1] = lu_sharing(task->lu) ? ALL_FOUR_STATES | T_SUP : ALL_FOUR_STATES;
	put_be16(group + 2, port->relative_id);
	group[5] = port->alua_changed ? IMPLICIT : 0;
	group[7] = 1;
	put_be16(group + 10, port->relative_id);
}

/*
 * Each port is a group of its own. Linux believes what any path says of the others, so a gateway
 * whose knowledge of them is old speaks only for itself.
 */
void report_target_port_groups(struct task *task)
{
	enum { EXTENDED_HEADER = 0x20, FORMAT_TYPE = 0x10 };
	struct lu *lu = task->lu;
	bool knows_peers = lu_sharing(lu) && store_is_current(lu->store);
	uint8_t *header = reply_add(task, 4);

	if (task->cdb[1] & EXTENDED_HEADER)
		*reply_add(task, 4) = FORMAT_TYPE;
	lu_for_each_port(port, lu)
		if (!port->gateway ||
		    (knows_peers && lu_find_port_by_id(lu, port->relative_id) == port))
			add_port_group(task, port);
	lu->peers.was_reported = true;
	put_be32(header, reply_length(task) - 4);
	reply_send(task);
}
