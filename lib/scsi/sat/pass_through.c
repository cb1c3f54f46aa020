/*
 * ATA PASS-THROUGH(12) and (16). The task's buffer holds the data and then the ATA Status Return
 * descriptor, which has to last until the status is sent.
 */
#include <string.h>

#include "scsi/sat/satl.h"

enum { EXTEND = 0x01, CK_COND = 0x20, T_DIR_IN = 0x08, BYTE_BLOCK = 0x04, T_LENGTH = 0x03 };
enum { LENGTH_NONE, LENGTH_IN_FEATURES, LENGTH_IN_COUNT, LENGTH_IN_TRANSPORT };
enum { STATUS_RETURN_DESCRIPTOR = 0x09, STATUS_AT = 13, ERROR_AT = 3 };

enum protocol {
	NON_DATA = 3,
	PIO_DATA_IN = 4,
	PIO_DATA_OUT = 5,
	DMA = 6,
	UDMA_DATA_IN = 10,
	UDMA_DATA_OUT = 11,
	FPDMA = 12,
};

struct pass_through {
	uint32_t bytes; /* The buffer has room for this much data, and then the descriptor. */
};

DEFINE_SCRATCH(pass_through_of, struct pass_through);

static bool is_extended(const struct task *task)
{
	return task->cdb[1] & EXTEND;
}

struct ata_registers pass_through_registers(const struct task *task)
{
	const uint8_t *cdb = task->cdb;

	if (cdb_length(cdb[0]) == 12)
		return (struct ata_registers){ .features = cdb[3],
					       .count = cdb[4],
					       .lba = ata_get(cdb + 5, 3),
					       .device = cdb[8],
					       .command = cdb[9] };

	uint16_t mask = is_extended(task) ? UINT16_MAX : UINT8_MAX;
	struct ata_registers in = { .features = get_be16(cdb + 3) & mask,
				    .count = get_be16(cdb + 5) & mask,
				    .device = cdb[13],
				    .command = cdb[14] };

	/* Each pair has a byte of the upper half of the LBA, then one of the lower. */
	for (size_t i = 0; i < 3; i++) {
		uint64_t pair = get_be16(cdb + 7 + 2 * i) & mask;

		in.lba |= (pair >> 8 << 24 | (pair & UINT8_MAX)) << 8 * i;
	}
	return in;
}

static struct ata_demand demand_of(const struct task *task)
{
	struct ata_registers in = pass_through_registers(task);

	return drive_decode(satl_drive(task->lu), &in);
}

uint64_t cost_of_pass_through(const struct task *task)
{
	return cost_of_transfer(task->lu, demand_of(task).sectors);
}

static uint8_t *descriptor_of(const struct task *task)
{
	return task_data(task) + pass_through_of(task)->bytes;
}

static void put_descriptor(const struct task *task, const struct ata_registers *out)
{
	uint8_t *descriptor = descriptor_of(task);
	uint16_t mask = is_extended(task) ? UINT16_MAX : UINT8_MAX;

	descriptor[0] = STATUS_RETURN_DESCRIPTOR;
	descriptor[1] = ATA_STATUS_DESCRIPTOR_LENGTH - 2;
	descriptor[2] = is_extended(task);
	descriptor[ERROR_AT] = out->error;
	put_be16(descriptor + 4, out->count & mask);
	for (size_t i = 0; i < 3; i++)
		put_be16(descriptor + 6 + 2 * i,
			 (out->lba >> (24 + 8 * i) << 8 | (uint8_t)(out->lba >> 8 * i)) & mask);
	descriptor[12] = out->device;
	descriptor[STATUS_AT] = out->status;
}

void pass_through_completed(struct task *task, const struct ata_command *command)
{
	struct mode_values values = task->itl->mode;

	/* An orphan must not undo a setting that its host's new session has made. */
	if (command->aborted || task_is_orphan(task))
		return;
	put_descriptor(task, &command->out);
	task_request(task)->error = command->cause;
	/* The drive's write cache and the Caching mode page are one setting. */
	if (command->in.command == ATA_SET_FEATURES) {
		values.field[MODE_WCE] = command->drive->write_cache;
		mode_select(task->itl, &values);
	}
}

static uint32_t sense_for(uint8_t error)
{
	if (error & ATA_ERROR_UNCORRECTABLE)
		return SENSE_UNRECOVERED_READ_ERROR;
	return error & ATA_ERROR_ID_NOT_FOUND ? SENSE_LBA_OUT_OF_RANGE : SENSE_ABORTED_COMMAND;
}

static void answer(struct task *task)
{
	const uint8_t *descriptor = descriptor_of(task);
	uint32_t report = task->cdb[2] & CK_COND ? SENSE_ATA_INFORMATION_AVAILABLE : 0;
	uint32_t bytes = pass_through_of(task)->bytes;

	if (descriptor[0] == STATUS_RETURN_DESCRIPTOR)
		task->sense.ata_status = descriptor;
	if (task_request(task)->error) {
		task_fail_io(task);
	} else if (descriptor[STATUS_AT] & ATA_STATUS_ERROR) {
		task_fail(task, sense_for(descriptor[ERROR_AT]));
	} else if (demand_of(task).transfer == ATA_DATA_IN &&
		   (task->sizes_unknown || task->data_in_size)) {
		task->transfer_error = report;
		task_send(task, bytes);
	} else if (report) {
		task_fail(task, report);
	} else {
		task_good(task);
	}
}

bool pass_through_fits(const struct task *task, const struct drive *drive)
{
	struct ata_registers in = pass_through_registers(task);

	return drive_decode(drive, &in).bytes == pass_through_of(task)->bytes;
}

/* The request tells the core what an aborted command may still do to the medium. */
static void issue(struct task *task)
{
	struct ata_demand demand = demand_of(task);

	/* A reload may have changed what the drive makes of the registers. */
	if (!pass_through_fits(task, satl_drive(task->lu))) {
		task_fail(task, SENSE_ABORTED_COMMAND);
		return;
	}
	memset(descriptor_of(task), 0, ATA_STATUS_DESCRIPTOR_LENGTH);
	*task_request(task) = (struct store_request){
		.op = demand.changes_medium ? STORE_WRITE
		      : demand.sectors	    ? STORE_READ
					    : STORE_FLUSH,
		.offset = lu_bytes(task->lu, demand.lba),
		.length = lu_bytes(task->lu, demand.sectors),
	};
	task_submit(task, task->lu, answer);
}

static void lock(struct task *task)
{
	struct ata_demand demand = demand_of(task);

	if (demand.sectors)
		task_lock(task, demand.lba, demand.sectors, false, issue);
	else
		issue(task);
}

static bool protocol_fits(enum protocol protocol, const struct ata_demand *demand)
{
	if (!demand->known)
		return (protocol >= NON_DATA && protocol <= DMA) ||
		       (protocol >= UDMA_DATA_IN && protocol <= FPDMA);
	if (demand->queued)
		return protocol == FPDMA;
	if (demand->transfer == ATA_DATA_IN)
		return protocol == PIO_DATA_IN || protocol == UDMA_DATA_IN || protocol == DMA;
	if (demand->transfer == ATA_DATA_OUT)
		return protocol == PIO_DATA_OUT || protocol == UDMA_DATA_OUT || protocol == DMA;
	return protocol == NON_DATA;
}

/* Tools disagree about T_TYPE, so a block may be 512 bytes or a sector. */
static bool transfer_fits(const struct task *task, const struct ata_demand *demand)
{
	struct ata_registers in = pass_through_registers(task);
	uint8_t bits = task->cdb[2];
	uint64_t length = (bits & T_LENGTH) == LENGTH_IN_FEATURES ? in.features : in.count;

	if (demand->transfer != ATA_DATA_IN && demand->transfer != ATA_DATA_OUT)
		return !demand->known || (bits & T_LENGTH) == LENGTH_NONE;
	if ((bits & T_LENGTH) == LENGTH_NONE ||
	    (demand->transfer == ATA_DATA_IN) != !!(bits & T_DIR_IN))
		return false;
	if ((bits & T_LENGTH) == LENGTH_IN_TRANSPORT)
		return true;
	if (!(bits & BYTE_BLOCK))
		return length == demand->bytes;
	if (!length)
		length = is_extended(task) ? UINT16_MAX + 1 : UINT8_MAX + 1;
	return length * ATA_PAGE == demand->bytes || lu_bytes(task->lu, length) == demand->bytes;
}

/* What the opcode table does for other commands, whose opcode tells what they are. */
static uint32_t refusal(const struct task *task, const struct ata_demand *demand)
{
	uint32_t problem =
		demand->reads_medium || demand->changes_medium ? lu_medium_problem(task->lu) : 0;

	if (problem)
		return problem;
	if ((demand->changes_medium && itl_is_write_protected(task->itl)) ||
	    (demand->changes_settings && task->itl->access != LU_ACCESS_READ_WRITE))
		return SENSE_WRITE_PROTECTED;
	return 0;
}

void ata_pass_through(struct task *task)
{
	struct ata_demand demand = demand_of(task);
	uint32_t code = refusal(task, &demand), bytes = (uint32_t)demand.bytes;

	pass_through_of(task)->bytes = bytes;
	task_narrow_order(task, demand.lba, demand.lba + demand.sectors);
	if (!protocol_fits(task->cdb[1] >> 1 & 0x0f, &demand))
		task_invalid_cdb(task, 1, 4);
	else if (bytes > MAX_TRANSFER || !transfer_fits(task, &demand))
		task_invalid_cdb(task, 2, -1);
	else if (code)
		task_fail(task, code);
	else if (demand.transfer != ATA_DATA_OUT)
		task_reserve(task, bytes + ATA_STATUS_DESCRIPTOR_LENGTH, lock);
	else if (check_exact_data_out(task, bytes))
		task_receive(task, bytes, ATA_STATUS_DESCRIPTOR_LENGTH, lock);
}
