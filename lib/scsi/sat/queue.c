/* Requests become ATA commands, wait for the drive, and meet collateral aborts. */
#include <errno.h>
#include <string.h>

#include "scsi/sat/satl.h"

enum { TRIM_RANGE = 1 << 15 };

_Static_assert(MAX_TRANSFER / ATA_PAGE <= UINT16_MAX + 1, "a transfer is one ATA command");
_Static_assert(DISCARD_PIECE / ATA_PAGE / TRIM_RANGE < ATA_PAGE / ATA_RANGE_SIZE,
	       "a discard is one page of ranges");

/* The ATA command for the request of one task. */
struct translation {
	struct ata_command command;
	struct satl *satl;
	struct task *task;
	struct list link; /* while the drive does not have it */
	bool queued;
	bool victim; /* of another nexus's abort */
	uint8_t ranges[ATA_PAGE];
};

static struct translation **translation_of(struct task *task)
{
	return (struct translation **)(void *)task_request(task)->storage;
}

static bool is_pass_through(const struct task *task)
{
	return task->command->run == ata_pass_through;
}

/* The LU's record is the layer's own, and a flush for power loss must not wait for a queue. */
static bool is_for_drive(const struct task *task)
{
	enum store_op op = task_request(task)->op;

	return task->nexus->port && op != STORE_SAVE_RECORD && op != STORE_CONFIRM &&
	       op != STORE_RELAY;
}

static void put_ranges(uint8_t *page, uint64_t lba, uint64_t sectors)
{
	memset(page, 0, ATA_PAGE);
	for (uint64_t count; sectors; lba += count, sectors -= count, page += ATA_RANGE_SIZE) {
		count = min_u64(sectors, TRIM_RANGE - lba % TRIM_RANGE);
		ata_put(page, ATA_RANGE_SIZE, count << ATA_LBA_BITS | lba);
	}
}

/* The commands of a SATA disk make no other requests than these four. */
static void translate(struct translation *translation, const struct store_request *request,
		      unsigned shift)
{
	struct ata_command *command = &translation->command;
	struct ata_registers *in = &command->in;
	uint64_t lba = request->offset >> shift, sectors = request->length >> shift;
	bool writes = request->op == STORE_WRITE;

	*in = (struct ata_registers){ .device = ATA_DEVICE_LBA };
	command->data = request->data;
	if (request->op == STORE_FLUSH) {
		in->command = ATA_FLUSH_CACHE_EXT;
	} else if (request->op == STORE_DISCARD) {
		in->command = ATA_DATA_SET_MANAGEMENT;
		in->features = DSM_TRIM;
		in->count = 1;
		put_ranges(translation->ranges, lba, sectors);
		command->data = translation->ranges;
	} else if (writes || request->op == STORE_READ) {
		in->command = writes ? ATA_WRITE_FPDMA_QUEUED : ATA_READ_FPDMA_QUEUED;
		in->device |= writes && request->fua ? ATA_DEVICE_FUA : 0;
		in->features = (uint16_t)sectors;
		in->lba = lba;
	}
}

static void free_translation(struct translation *translation)
{
	pool_put(&translation->satl->drive.runtime->pool, translation, sizeof(*translation));
}

/* Hands the drive's answer to the task, and frees the translation. */
static void conclude(struct translation *translation)
{
	const struct ata_command *command = &translation->command;
	struct task *task = translation->task;

	task_request(task)->error = command->aborted ? ECANCELED : 0;
	if (is_pass_through(task))
		pass_through_completed(task, command);
	else if (!command->aborted && command->out.status & ATA_STATUS_ERROR)
		task_request(task)->error = command->cause ? command->cause : EIO;
	free_translation(translation);
}

static void hand_back(struct translation *translation)
{
	struct store_request *request = task_request(translation->task);

	conclude(translation);
	request->done(request);
}

static bool drive_can_take(const struct drive *drive, const struct translation *translation)
{
	return !drive->unqueued && drive->queued_count < (translation->queued ? ATA_TAGS : 1);
}

static bool issue(struct translation *translation)
{
	struct lu *lu = translation->satl->lu;
	struct drive *drive =
		is_pass_through(translation->task) ? satl_labelled_drive(lu) : satl_drive(lu);
	uint16_t tag = 0;

	if (translation->queued) {
		while (drive->queued[tag])
			tag++;
		translation->command.in.count = (uint16_t)(tag << ATA_TAG_SHIFT);
	}
	translation->victim = false;
	/* While it waited, a reload may have changed what the drive makes of the registers. */
	if (is_pass_through(translation->task) && !pass_through_fits(translation->task, drive))
		translation->command.in.command = ATA_NOP;
	return drive_issue(drive, &translation->command);
}

static void mark_victim(const struct translation *translation, bool marked)
{
	if (translation && translation->victim && !translation->task->aborted)
		translation->task->itl->marked = marked;
}

/* `returning` has just left the drive, or is NULL. */
static void tell_victims(struct satl *satl, const struct translation *returning)
{
	struct lu *lu = satl->lu;

	if (!satl->has_victims)
		return;
	satl->has_victims = false;
	mark_victim(returning, true);
	for (size_t tag = 0; tag < ATA_TAGS; tag++)
		if (satl->drive.queued[tag])
			mark_victim(
				container_of(satl->drive.queued[tag], struct translation, command),
				true);
	abort_tasks(
		lu->target,
		&(struct abort){ .cause = ABORT_BY_ATA_COLLATERAL, .lu = lu, .marked_only = true });
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		itl->marked = false;
}

/* The victims are told first, since this may confirm the abort that hit them. */
static void on_done(struct ata_command *command)
{
	struct translation *translation = container_of(command, struct translation, command);
	struct satl *satl = translation->satl;

	tell_victims(satl, translation);
	runtime_defer(satl->drive.runtime, &satl->work);
	if (command->aborted && !translation->task->aborted && satl->lu->settings.ata_abort_retry)
		list_prepend(&satl->waiting, &translation->link);
	else
		hand_back(translation);
	target_run(satl->lu->target);
}

void satl_catch_up(struct work *work)
{
	struct satl *satl = container_of(work, struct satl, work);
	struct translation *translation;

	tell_victims(satl, NULL);
	while ((translation = list_take(&satl->withdrawn, struct translation, link)))
		hand_back(translation);
	while ((translation = list_first(&satl->waiting, struct translation, link)) &&
	       drive_can_take(&satl->drive, translation)) {
		list_remove(&translation->link);
		if (issue(translation))
			hand_back(translation);
	}
	target_run(satl->lu->target);
}

bool satl_submit(struct task *task, struct lu *lu)
{
	struct satl *satl = lu->type_state;

	if (!is_for_drive(task))
		return store_submit(lu->store, task_request(task));

	struct translation *translation =
		pool_get(&satl->drive.runtime->pool, sizeof(*translation));

	if (!translation) {
		task_request(task)->error = ENOMEM;
		return true;
	}
	*translation_of(task) = translation;
	translation->satl = satl;
	translation->task = task;
	translation->command.done = on_done;
	list_init(&translation->link);
	if (is_pass_through(task)) {
		translation->command.in = pass_through_registers(task);
		translation->command.data = task_data(task);
	} else {
		translate(translation, task_request(task), lu->block_shift);
	}
	translation->queued = drive_decode(satl_drive(lu), &translation->command.in).queued;
	if (!list_empty(&satl->waiting) || !drive_can_take(&satl->drive, translation)) {
		list_append(&satl->waiting, &translation->link);
		return false;
	}
	if (!issue(translation))
		return false;
	conclude(translation);
	return true;
}

static void abort_queue(struct satl *satl, const struct nexus *actor)
{
	for (size_t tag = 0; !satl->lu->settings.ata_abort_retry && tag < ATA_TAGS; tag++) {
		struct ata_command *command = satl->drive.queued[tag];
		struct translation *translation =
			command ? container_of(command, struct translation, command) : NULL;

		if (translation && !command->aborted && translation->task->nexus != actor)
			translation->victim = satl->has_victims = true;
	}
	drive_abort_queue(&satl->drive);
}

/* Only the abort of a command that is in the drive's queue harms others. */
void satl_task_aborted(struct task *task, struct nexus *actor)
{
	if (!is_for_drive(task))
		return;

	struct translation *translation = *translation_of(task);
	struct satl *satl = translation->satl;

	if (list_linked(&translation->link)) {
		translation->command.aborted = true;
		list_remove(&translation->link);
		list_append(&satl->withdrawn, &translation->link);
	} else if (translation->queued && !translation->command.aborted) {
		abort_queue(satl, actor);
	} else if (translation->command.demand.changes_medium) {
		translation->command.aborted = true;
		store_withdraw(satl->lu->store, &translation->command.request);
	}
	runtime_defer(satl->drive.runtime, &satl->work);
}
