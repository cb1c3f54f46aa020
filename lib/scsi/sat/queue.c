/* Requests become ATA commands, wait for the drive, and meet collateral aborts. */
#include <errno.h>
#include <string.h>

#include "scsi/sat/satl.h"

/* A power of two, so that no range ends within a unit of allocation. */
enum { TRIM_RANGE = 1 << 15 };

_Static_assert(MAX_TRANSFER / ATA_PAGE <= UINT16_MAX + 1, "a transfer is one ATA command");
_Static_assert(DISCARD_PIECE / ATA_PAGE / TRIM_RANGE < ATA_PAGE / ATA_RANGE_SIZE,
	       "a discard is one page of ranges");

/* The ATA command for the request of one task. */
struct job {
	struct ata_command command;
	struct satl *satl;
	struct task *task;
	struct list link; /* while the drive does not have it */
	bool queued;
	bool victim; /* of another nexus's abort */
	uint8_t ranges[ATA_PAGE];
};

static struct job **job_of(struct task *task)
{
	return (struct job **)(void *)task_request(task)->storage;
}

static bool is_pass_through(const struct task *task)
{
	return task->command->run == ata_pass_through;
}

/* The LU's record is the layer's own, and a flush for power loss must not wait for a queue. */
static bool is_for_drive(const struct task *task)
{
	return task->nexus->port && task_request(task)->op != STORE_SAVE_RECORD;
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
static void translate(struct job *job, const struct store_request *request, unsigned shift)
{
	struct ata_command *command = &job->command;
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
		put_ranges(job->ranges, lba, sectors);
		command->data = job->ranges;
	} else if (writes || request->op == STORE_READ) {
		in->command = writes ? ATA_WRITE_FPDMA_QUEUED : ATA_READ_FPDMA_QUEUED;
		in->device |= writes && request->fua ? ATA_DEVICE_FUA : 0;
		in->features = (uint16_t)sectors;
		in->lba = lba;
	}
}

static void free_job(struct job *job)
{
	pool_put(&job->satl->drive.runtime->pool, job, sizeof(*job));
}

/* Hands the drive's answer to the task, and frees the job. */
static void conclude(struct job *job)
{
	const struct ata_command *command = &job->command;
	struct task *task = job->task;

	task_request(task)->error = command->aborted ? ECANCELED : 0;
	if (is_pass_through(task))
		pass_through_completed(task, command);
	else if (!command->aborted && command->out.status & ATA_STATUS_ERROR)
		task_request(task)->error = command->cause ? command->cause : EIO;
	free_job(job);
}

static void hand_back(struct job *job)
{
	struct store_request *request = task_request(job->task);

	conclude(job);
	request->done(request);
}

static bool drive_can_take(const struct drive *drive, const struct job *job)
{
	return !drive->unqueued && drive->queued_count < (job->queued ? ATA_TAGS : 1);
}

static bool issue(struct job *job)
{
	struct lu *lu = job->satl->lu;
	struct drive *drive = is_pass_through(job->task) ? satl_labelled_drive(lu) : satl_drive(lu);
	uint16_t tag = 0;

	if (job->queued) {
		while (drive->queued[tag])
			tag++;
		job->command.in.count = (uint16_t)(tag << ATA_TAG_SHIFT);
	}
	job->victim = false;
	/* While it waited, a reload may have changed what the drive makes of the registers. */
	if (is_pass_through(job->task) && !pass_through_fits(job->task, drive))
		job->command.in.command = ATA_NOP;
	return drive_issue(drive, &job->command);
}

static void mark_victim(const struct job *job, bool marked)
{
	if (job && job->victim && !job->task->aborted)
		job->task->itl->marked = marked;
}

/* `returning` has just left the drive, or is NULL. */
static void tell_victims(struct satl *satl, const struct job *returning)
{
	struct lu *lu = satl->lu;

	if (!satl->has_victims)
		return;
	satl->has_victims = false;
	mark_victim(returning, true);
	for (size_t tag = 0; tag < ATA_TAGS; tag++)
		if (satl->drive.queued[tag])
			mark_victim(container_of(satl->drive.queued[tag], struct job, command),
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
	struct job *job = container_of(command, struct job, command);
	struct satl *satl = job->satl;

	tell_victims(satl, job);
	runtime_defer(satl->drive.runtime, &satl->work);
	if (command->aborted && !job->task->aborted && satl->lu->settings.ata_abort_retry)
		list_prepend(&satl->waiting, &job->link);
	else
		hand_back(job);
	target_run(satl->lu->target);
}

void satl_catch_up(struct work *work)
{
	struct satl *satl = container_of(work, struct satl, work);
	struct job *job;

	tell_victims(satl, NULL);
	while ((job = list_take(&satl->withdrawn, struct job, link)))
		hand_back(job);
	while ((job = list_first(&satl->waiting, struct job, link)) &&
	       drive_can_take(&satl->drive, job)) {
		list_remove(&job->link);
		if (issue(job))
			hand_back(job);
	}
	target_run(satl->lu->target);
}

bool satl_submit(struct task *task, struct lu *lu)
{
	struct satl *satl = lu->type_state;

	if (!is_for_drive(task))
		return store_submit(lu->store, task_request(task));

	struct job *job = pool_get(&satl->drive.runtime->pool, sizeof(*job));

	if (!job) {
		task_request(task)->error = ENOMEM;
		return true;
	}
	*job_of(task) = job;
	job->satl = satl;
	job->task = task;
	job->command.done = on_done;
	list_init(&job->link);
	if (is_pass_through(task)) {
		job->command.in = pass_through_registers(task);
		job->command.data = task_data(task);
	} else {
		translate(job, task_request(task), lu->block_shift);
	}
	job->queued = drive_decode(satl_drive(lu), &job->command.in).queued;
	if (!list_empty(&satl->waiting) || !drive_can_take(&satl->drive, job)) {
		list_append(&satl->waiting, &job->link);
		return false;
	}
	if (!issue(job))
		return false;
	conclude(job);
	return true;
}

static void abort_queue(struct satl *satl, const struct nexus *actor)
{
	for (size_t tag = 0; !satl->lu->settings.ata_abort_retry && tag < ATA_TAGS; tag++) {
		struct ata_command *command = satl->drive.queued[tag];
		struct job *job = command ? container_of(command, struct job, command) : NULL;

		if (job && !command->aborted && job->task->nexus != actor)
			job->victim = satl->has_victims = true;
	}
	drive_abort_queue(&satl->drive);
}

/* Only the abort of a command that is in the drive's queue harms others. */
void satl_task_aborted(struct task *task, struct nexus *actor)
{
	if (!is_for_drive(task))
		return;

	struct job *job = *job_of(task);
	struct satl *satl = job->satl;

	if (list_linked(&job->link)) {
		job->command.aborted = true;
		list_remove(&job->link);
		list_append(&satl->withdrawn, &job->link);
	} else if (job->queued && !job->command.aborted) {
		abort_queue(satl, actor);
	} else if (job->command.demand.changes_medium) {
		job->command.aborted = true;
	}
	runtime_defer(satl->drive.runtime, &satl->work);
}
