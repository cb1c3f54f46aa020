#include "scsi/sat/drive.h"

enum {
	EXT = 1 << 0, /* 48-bit */
	QUEUED = 1 << 1,
	HAS_RANGE = 1 << 2,
	READS = 1 << 3,
	WRITES = 1 << 4,
};

enum { LBA_24 = 0xffffff, POWER_MODE_ACTIVE = 0xff };

/*
 * The steps of commands. Each is called first with `step` 0, and again after every request that
 * succeeds. It returns true if it has prepared another request.
 */

static bool fail(struct ata_command *command, uint8_t error)
{
	command->out.status |= ATA_STATUS_ERROR;
	command->out.error = error;
	return false;
}

static bool ask(struct ata_command *command, enum store_op op, uint64_t lba, uint64_t sectors)
{
	unsigned shift = command->drive->sector_shift;

	command->request = (struct store_request){
		.op = op, .offset = lba << shift, .length = sectors << shift, .data = command->data
	};
	return true;
}

static bool fits(const struct drive *drive, uint64_t lba, uint64_t sectors)
{
	return lba <= drive->sectors && sectors <= drive->sectors - lba;
}

static bool flush(struct ata_command *command)
{
	return !command->step && ask(command, STORE_FLUSH, 0, 0);
}

static bool has_fua(const struct ata_command *command)
{
	return command->demand.queued ? command->in.device & ATA_DEVICE_FUA
				      : command->in.command == ATA_WRITE_DMA_FUA_EXT;
}

/* With FUA, cached data goes to the medium before it is read from there. */
static bool read_sectors(struct ata_command *command)
{
	const struct ata_demand *demand = &command->demand;
	size_t flushes = has_fua(command);

	if (command->step < flushes)
		return flush(command);
	if (command->step == flushes)
		return ask(command, STORE_READ, demand->lba, demand->sectors);
	command->drive->sectors_read += demand->sectors;
	return false;
}

static bool write_sectors(struct ata_command *command)
{
	if (command->step) {
		command->drive->sectors_written += command->demand.sectors;
		return false;
	}
	ask(command, STORE_WRITE, command->demand.lba, command->demand.sectors);
	command->request.fua = has_fua(command) || !command->drive->write_cache;
	return true;
}

/* Returns the number of sectors. */
static uint64_t range_at(const struct ata_command *command, size_t index, uint64_t *lba)
{
	uint64_t entry = ata_get(command->data + index * ATA_RANGE_SIZE, ATA_RANGE_SIZE);

	*lba = entry & ATA_MAX_LBA;
	return entry >> ATA_LBA_BITS;
}

/* Ranges that continue each other are one request, or no unit that two share would be freed. */
static uint64_t join_ranges(struct ata_command *command, size_t count, uint64_t lba,
			    uint64_t sectors)
{
	enum { MOST_BYTES = 256 << 20 }; /* An abort waits for the request. */

	for (uint64_t next; command->step + 1 < count; command->step++) {
		uint64_t more = range_at(command, command->step + 1, &next);

		if (next != lba + sectors ||
		    (sectors + more) << command->drive->sector_shift > MOST_BYTES)
			break;
		sectors += more;
	}
	return sectors;
}

/* Here `step` is the index of the next range. A list with a bad range trims nothing. */
static bool trim(struct ata_command *command)
{
	size_t count = command->demand.bytes / ATA_RANGE_SIZE;
	uint64_t lba, sectors;

	for (size_t i = 0; !command->step && i < count; i++) {
		sectors = range_at(command, i, &lba);
		if (sectors && !fits(command->drive, lba, sectors))
			return fail(command, ATA_ERROR_ABORT);
	}
	for (; command->step < count; command->step++) {
		sectors = range_at(command, command->step, &lba);
		if (sectors)
			return ask(command, STORE_DISCARD, lba,
				   join_ranges(command, count, lba, sectors));
	}
	return command->step == count && !command->drive->write_cache &&
	       ask(command, STORE_FLUSH, 0, 0);
}

static bool identify(struct ata_command *command)
{
	drive_identify(command->drive, command->data);
	return false;
}

static bool check_power_mode(struct ata_command *command)
{
	command->out.count = POWER_MODE_ACTIVE;
	return false;
}

static bool set_features(struct ata_command *command)
{
	uint8_t feature = (uint8_t)command->in.features;

	if (feature == SET_WRITE_CACHE_OFF && flush(command))
		return true;
	if (feature == SET_WRITE_CACHE_OFF || feature == SET_WRITE_CACHE_ON)
		command->drive->write_cache = feature == SET_WRITE_CACHE_ON;
	else if (feature != SET_TRANSFER_MODE)
		fail(command, ATA_ERROR_ABORT);
	return false;
}

static bool smart(struct ata_command *command)
{
	return !drive_smart(command) && fail(command, ATA_ERROR_ABORT);
}

static bool read_log(struct ata_command *command)
{
	return !drive_read_log(command) && fail(command, ATA_ERROR_ABORT);
}

/* What some commands add to their row. */

static void demand_page(const struct drive *drive, const struct ata_registers *in,
			struct ata_demand *demand)
{
	(void)drive, (void)in;
	demand->bytes = ATA_PAGE;
}

static void demand_trim(const struct drive *drive, const struct ata_registers *in,
			struct ata_demand *demand)
{
	demand->known = drive->trims && in->features == DSM_TRIM && in->count &&
			in->count <= ATA_MAX_TRIM_PAGES;
	demand->sectors = drive->sectors;
	demand->bytes = (size_t)in->count * ATA_PAGE;
}

static void demand_smart(const struct drive *drive, const struct ata_registers *in,
			 struct ata_demand *demand)
{
	uint8_t feature = (uint8_t)in->features;

	demand->changes_settings = feature == SMART_ENABLE || feature == SMART_DISABLE;
	if (feature == SMART_READ_DATA || feature == SMART_READ_THRESHOLDS ||
	    feature == SMART_READ_LOG) {
		demand->transfer = ATA_DATA_IN;
		demand_page(drive, in, demand);
	}
}

static void demand_settings(const struct drive *drive, const struct ata_registers *in,
			    struct ata_demand *demand)
{
	(void)drive, (void)in;
	demand->changes_settings = true;
}

static const struct row {
	enum ata_opcode opcode;
	unsigned flags;
	enum ata_transfer transfer;
	bool (*next)(struct ata_command *command);
	void (*refine)(const struct drive *drive, const struct ata_registers *in,
		       struct ata_demand *demand);
} rows[] = {
#define READ(opcode, flags, transfer)                                                              \
	{                                                                                          \
		opcode, HAS_RANGE | READS | (flags), transfer, read_sectors, NULL                  \
	}
#define WRITE(opcode, flags)                                                                       \
	{                                                                                          \
		opcode, HAS_RANGE | WRITES | (flags), ATA_DATA_OUT, write_sectors, NULL            \
	}
	READ(ATA_READ_FPDMA_QUEUED, EXT | QUEUED, ATA_DATA_IN),
	WRITE(ATA_WRITE_FPDMA_QUEUED, EXT | QUEUED),
	READ(ATA_READ_SECTORS, 0, ATA_DATA_IN),
	READ(ATA_READ_SECTORS_EXT, EXT, ATA_DATA_IN),
	READ(ATA_READ_DMA, 0, ATA_DATA_IN),
	READ(ATA_READ_DMA_EXT, EXT, ATA_DATA_IN),
	READ(ATA_READ_VERIFY_SECTORS, 0, ATA_SCRATCH),
	READ(ATA_READ_VERIFY_SECTORS_EXT, EXT, ATA_SCRATCH),
	WRITE(ATA_WRITE_SECTORS, 0),
	WRITE(ATA_WRITE_SECTORS_EXT, EXT),
	WRITE(ATA_WRITE_DMA, 0),
	WRITE(ATA_WRITE_DMA_EXT, EXT),
	WRITE(ATA_WRITE_DMA_FUA_EXT, EXT),
	{ ATA_FLUSH_CACHE, READS, ATA_NO_DATA, flush, NULL },
	{ ATA_FLUSH_CACHE_EXT, READS, ATA_NO_DATA, flush, NULL },
	{ ATA_DATA_SET_MANAGEMENT, WRITES, ATA_DATA_OUT, trim, demand_trim },
	{ ATA_IDENTIFY_DEVICE, 0, ATA_DATA_IN, identify, demand_page },
	{ ATA_READ_LOG_EXT, 0, ATA_DATA_IN, read_log, demand_page },
	{ ATA_SMART, 0, ATA_NO_DATA, smart, demand_smart },
	{ ATA_SET_FEATURES, 0, ATA_NO_DATA, set_features, demand_settings },
	{ ATA_CHECK_POWER_MODE, 0, ATA_NO_DATA, check_power_mode, NULL },
};

static const struct row *find_row(uint8_t opcode)
{
	for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
		if (rows[i].opcode == opcode)
			return &rows[i];
	return NULL;
}

/* A count of 0 means one more than the register holds. */
static void decode_range(const struct ata_registers *in, unsigned flags, struct ata_demand *demand)
{
	uint64_t limit = flags & EXT ? UINT16_MAX : UINT8_MAX;
	uint64_t count = (flags & QUEUED ? in->features : in->count) & limit;

	demand->sectors = count ? count : limit + 1;
	demand->lba = flags & EXT ? in->lba
				  : (uint64_t)(in->device & ATA_DEVICE_LBA_BITS) << 24 |
					    (in->lba & LBA_24);
}

struct ata_demand drive_decode(const struct drive *drive, const struct ata_registers *in)
{
	const struct row *row = find_row(in->command);
	struct ata_demand demand = { .known = row };

	if (!row)
		return demand;
	demand.queued = row->flags & QUEUED;
	demand.reads_medium = row->flags & READS;
	demand.changes_medium = row->flags & WRITES;
	demand.transfer = row->transfer;
	if (row->flags & HAS_RANGE) {
		decode_range(in, row->flags, &demand);
		demand.bytes = (size_t)demand.sectors << drive->sector_shift;
	}
	if (row->refine)
		row->refine(drive, in, &demand);
	return demand.known ? demand : (struct ata_demand){ 0 };
}

static struct ata_command **slot_of(struct ata_command *command)
{
	struct drive *drive = command->drive;

	return command->demand.queued
		       ? &drive->queued[command->in.count >> ATA_TAG_SHIFT & (ATA_TAGS - 1)]
		       : &drive->unqueued;
}

static void report_error(struct ata_command *command)
{
	const struct store_request *request = &command->request;

	command->cause = request->error;
	fail(command, request->op == STORE_READ ? ATA_ERROR_UNCORRECTABLE : ATA_ERROR_ABORT);
	command->out.lba = request->offset >> command->drive->sector_shift;
	drive_log_error(command);
}

/* Takes the result of a request. Returns whether there is another. */
static bool proceed(struct ata_command *command)
{
	if (command->aborted)
		return fail(command, ATA_ERROR_ABORT);
	if (command->request.error) {
		report_error(command);
		return false;
	}
	command->step++;
	return command->next(command);
}

static void on_request_done(struct store_request *request);

/* Returns true once the command is over. */
static bool run(struct ata_command *command, bool has_request)
{
	for (; has_request; has_request = proceed(command)) {
		command->request.done = on_request_done;
		if (!store_submit(command->drive->store, &command->request))
			return false;
	}
	*slot_of(command) = NULL;
	command->drive->queued_count -= command->demand.queued;
	return true;
}

static void on_request_done(struct store_request *request)
{
	struct ata_command *command = container_of(request, struct ata_command, request);

	if (run(command, proceed(command)))
		command->done(command);
}

bool drive_issue(struct drive *drive, struct ata_command *command)
{
	const struct ata_demand *demand = &command->demand;

	command->drive = drive;
	command->demand = drive_decode(drive, &command->in);
	command->out = command->in;
	command->out.status = ATA_STATUS_READY;
	command->cause = 0;
	command->aborted = false;
	command->step = 0;
	if (!demand->known || drive->unqueued || *slot_of(command) ||
	    (!demand->queued && drive->queued_count))
		return !fail(command, ATA_ERROR_ABORT);
	if (!fits(drive, demand->lba, demand->sectors))
		return !fail(command, ATA_ERROR_ID_NOT_FOUND);
	*slot_of(command) = command;
	drive->queued_count += demand->queued;
	command->next = find_row(command->in.command)->next;
	return run(command, command->next(command));
}

void drive_abort_queue(struct drive *drive)
{
	for (size_t tag = 0; tag < ATA_TAGS; tag++) {
		struct ata_command *command = drive->queued[tag];

		if (command && !command->aborted) {
			command->aborted = true;
			drive->aborted_commands++;
			store_withdraw(drive->store, &command->request);
		}
	}
}
