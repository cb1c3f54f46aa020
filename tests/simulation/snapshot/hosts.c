/* Hosts that change the disks in every way that there is, and abort some of that. */
#include <string.h>

#include "simulation/snapshot/snapshot.h"
#include "util/bytes.h"

enum { COMMANDS = 24, FUNCTIONS = 4, LONGEST_WRITE = 12 };
enum { OP_WRITE = 0x2a, OP_WRITE_SAME = 0x41, OP_UNMAP = 0x42, OP_EXTENDED_COPY = 0x83 };

static struct flight {
	struct task task;
	bool live;
	uint8_t data[LONGEST_WRITE * BLOCK];
} flights[COMMANDS];

static struct function {
	struct tmf tmf;
	bool live;
} functions[FUNCTIONS];

static struct nexus *nexuses[HOSTS];
static uint32_t last_tag;

static bool transfer_at_once(struct task *task)
{
	(void)task;
	return true;
}

static bool receive_data_out(struct task *task)
{
	memcpy(task_data(task), container_of(task, struct flight, task)->data, task->data_length);
	return true;
}

/* A copy may fail for a read, or because the other LU is reset. */
static void command_complete(struct task *task)
{
	uint32_t key = task->status == STATUS_CHECK_CONDITION ? sense_key(task->sense.code) : 0;

	TELL("  tag %u ends with %02x %06x", task->tag, task->status, task->sense.code);
	if (key && key != KEY_UNIT_ATTENTION && !task->aborted &&
	    (task->cdb[0] != OP_EXTENDED_COPY || key == KEY_ILLEGAL_REQUEST))
		violation("a host's command fails with %06x", task->sense.code);
	container_of(task, struct flight, task)->live = false;
	buffer_put(task->buffer);
}

static void function_executed(struct tmf *tmf)
{
	container_of(tmf, struct function, tmf)->live = false;
}

const struct port_ops host_port = { .send_data_in = transfer_at_once,
				    .receive_data_out = receive_data_out,
				    .terminate_data_transfer = transfer_at_once,
				    .command_complete = command_complete,
				    .function_executed = function_executed };

void hosts_log_in(void)
{
	last_tag = 0;
	for (size_t i = 0; i < HOSTS; i++) {
		nexuses[i] = nexus_open(&stage.ports[i], "host",
					(struct nexus_terms){ .session = &nexuses[i] });
		REQUIRE(nexuses[i]);
	}
}

static void on_lost(struct nexus *nexus)
{
	(void)nexus;
}

void hosts_log_out(void)
{
	for (size_t i = 0; i < HOSTS; i++) {
		nexus_lose(nexuses[i], ABORT_BY_LOGOUT, on_lost);
		nexus_close(nexuses[i]);
	}
}

static uint32_t pick_lba(unsigned disk, uint32_t blocks)
{
	return pick((uint32_t)world.disks[disk].memory->lu->blocks - blocks + 1);
}

/* Each of these fills in a command, and returns the length of its data. */

static uint32_t encode_write(struct flight *flight, unsigned disk)
{
	bool is_same = chance(64);
	uint32_t blocks = 1 + pick(is_same ? 48 : LONGEST_WRITE);
	uint32_t length = is_same ? BLOCK : blocks * BLOCK;

	flight->task.cdb[0] = is_same ? OP_WRITE_SAME : OP_WRITE;
	put_be32(flight->task.cdb + 2, pick_lba(disk, blocks));
	put_be16(flight->task.cdb + 7, blocks);
	for (uint32_t at = 0; at < length; at += BLOCK)
		put_be64(flight->data + at, (uint64_t)last_tag << 32 | at);
	return length;
}

static uint32_t encode_unmap(struct flight *flight, unsigned disk)
{
	enum { LENGTH = 24 };
	uint32_t blocks = 1 + pick(64);

	flight->task.cdb[0] = OP_UNMAP;
	put_be16(flight->task.cdb + 7, LENGTH);
	put_be16(flight->data, LENGTH - 2);
	put_be16(flight->data + 2, LENGTH - 8);
	put_be64(flight->data + 8, pick_lba(disk, blocks));
	put_be32(flight->data + 16, blocks);
	return LENGTH;
}

static void describe_lu(uint8_t *descriptor, unsigned disk)
{
	struct lu_identity identity = lu_identity(world.disks[disk].memory->lu);

	memcpy(descriptor,
	       (uint8_t[]){ 0xe4, 0, 0, 0, 0x01, 0x03, 0, (uint8_t)identity.naa_length }, 8);
	memcpy(descriptor + 8, identity.naa, identity.naa_length);
	put_be24(descriptor + 29, BLOCK);
}

static uint32_t encode_copy(struct flight *flight, unsigned disk)
{
	enum { HEADER = 16, LU = 32, SEGMENT = 28, LENGTH = HEADER + 2 * LU + SEGMENT };
	enum { NO_LIST_ID = 0x18, BLOCK_TO_BLOCK = 0x02 };
	uint8_t *segment = flight->data + LENGTH - SEGMENT;
	uint32_t blocks = 1 + pick(32), destination = pick(DISKS);

	flight->task.cdb[0] = OP_EXTENDED_COPY;
	put_be32(flight->task.cdb + 10, LENGTH);
	flight->data[1] = NO_LIST_ID;
	put_be16(flight->data + 2, LENGTH - HEADER - SEGMENT);
	put_be32(flight->data + 8, SEGMENT);
	describe_lu(flight->data + HEADER, disk);
	describe_lu(flight->data + HEADER + LU, destination);
	segment[0] = BLOCK_TO_BLOCK;
	put_be16(segment + 2, SEGMENT - 4);
	put_be16(segment + 6, 1);
	put_be16(segment + 10, blocks);
	put_be64(segment + 12, pick_lba(disk, blocks));
	put_be64(segment + 20, pick_lba(destination, blocks));
	return LENGTH;
}

bool step_command(void)
{
	static uint32_t (*const encoders[])(struct flight *,
					    unsigned) = { encode_write, encode_write, encode_write,
							  encode_unmap, encode_copy };
	struct flight *flight = &flights[pick(COMMANDS)];
	unsigned disk = pick(DISKS);

	if (flight->live)
		return false;
	*flight = (struct flight){ .task = { .tag = ++last_tag, .lun[1] = (uint8_t)disk },
				   .live = true };
	flight->task.data_out_size = encoders[pick(ARRAY_SIZE(encoders))](flight, disk);
	TELL("tag %u goes to disk %u with opcode %02x", last_tag, disk, flight->task.cdb[0]);
	task_announce(nexuses[pick(HOSTS)], &flight->task);
	task_start(&flight->task);
	return true;
}

bool step_function(void)
{
	static const enum tmf_function kinds[] = { TMF_ABORT_TASK, TMF_ABORT_TASK,
						   TMF_ABORT_TASK_SET, TMF_CLEAR_TASK_SET,
						   TMF_LOGICAL_UNIT_RESET };
	const struct flight *subject = &flights[pick(COMMANDS)];
	struct function *function = &functions[pick(FUNCTIONS)];

	if (function->live || !subject->live)
		return false;
	*function = (struct function){ .tmf = { .function = kinds[pick(ARRAY_SIZE(kinds))],
						.lun[1] = subject->task.lun[1],
						.managed_tag = subject->task.tag },
				       .live = true };
	TELL("%s is sent because of tag %u", tmf_function_name(function->tmf.function),
	     subject->task.tag);
	tmf_start(subject->task.nexus, &function->tmf);
	return true;
}

void check_no_function_is_left(void)
{
	for (size_t i = 0; i < FUNCTIONS; i++)
		if (functions[i].live)
			violation("%s waits although the disks have answered",
				  tmf_function_name(functions[i].tmf.function));
}

void check_no_command_is_left(void)
{
	for (size_t i = 0; i < COMMANDS; i++)
		if (flights[i].live)
			violation("tag %u hangs", flights[i].task.tag);
}
