/* The service's platform: loops that share the stage's clock, and disks that complete when told. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/reservation.h"
#include "scsi/core/state.h"
#include "service/jobs.h"
#include "simulation/life/life.h"
#include "util/text.h"

enum { MAX_PENDING = 1024 };

/* A store that is open, or is being opened. */
struct handle {
	struct store store;
	struct store_info info;
	struct list link;
	int disk, slot;
	unsigned self;
	unsigned outstanding;
	unsigned losses;		    /* of its lock */
	uint64_t landed, flushed;	    /* counts of writes */
	uint64_t restored, restored_safely; /* counts of bytes */
	bool closing;
	struct work *changed;
};

static struct pending {
	struct handle *handle;
	void (*complete)(struct handle *handle, void *subject);
	void *subject;
} pending[MAX_PENDING];

static size_t pending_count;
static struct list handles = { &handles, &handles };

static void postpone(struct handle *handle, void (*complete)(struct handle *, void *),
		     void *subject)
{
	REQUIRE(pending_count < MAX_PENDING);
	pending[pending_count++] = (struct pending){ handle, complete, subject };
}

bool step_complete(void)
{
	size_t first = pick((uint32_t)pending_count);

	for (size_t i = 0; i < pending_count; i++) {
		struct pending *at = &pending[(first + i) % pending_count], chosen = *at;

		if (world.disks[chosen.handle->disk].stuck)
			continue;
		*at = pending[--pending_count];
		chosen.complete(chosen.handle, chosen.subject);
		return true;
	}
	return false;
}

static bool set_stuck(bool stuck)
{
	unsigned first = pick(DISKS);

	for (unsigned i = first; i < first + DISKS; i++) {
		if (world.disks[i % DISKS].stuck != stuck) {
			TELL("disk %u %s", i % DISKS, stuck ? "hangs" : "answers again");
			world.disks[i % DISKS].stuck = stuck;
			return true;
		}
	}
	return false;
}

bool step_stick(void)
{
	return set_stuck(true);
}

bool step_unstick(void)
{
	return set_stuck(false);
}

bool disk_read_record(int disk, struct lu_state *state)
{
	const char *record = world.disks[disk].record;

	REQUIRE(!record || !state_decode(state, record, strlen(record), ""));
	return record;
}

bool slot_has_store(int slot, unsigned self)
{
	list_for_each(handle, &handles, struct handle, link)
		if (handle->slot == slot && handle->self == self)
			return true;
	return false;
}

/* Requests */

static void save_record(struct handle *handle, const struct store_request *request)
{
	struct disk *disk = &world.disks[handle->disk];
	struct lu_state state;

	free(disk->record);
	disk->record = strndup((const char *)request->data, request->length);
	disk_read_record(handle->disk, &state);
	if (disk->is_unfinished && !state.unfinished &&
	    (handle->restored < (uint64_t)LEAST_BLOCKS * BLOCK ||
	     handle->restored_safely < handle->restored))
		violation("a record calls a disk whole before its restore is durable");
	disk->is_unfinished = state.unfinished;
	state_free(&state);
}

static void execute(struct handle *handle, struct store_request *request)
{
	struct disk *disk = &world.disks[handle->disk];

	/* Ceph shuts out the client that took the request, and a takeover makes a new one. */
	if ((handle->info.standby || request->storage[0] != handle->losses) &&
	    request->op != STORE_RESIZE)
		request->error = ESHUTDOWN;
	else if (misfortune(world.weather.store_error) ||
		 (handle->info.damage && request->op != STORE_SAVE_RECORD))
		request->error = EIO;
	if (request->op == STORE_WRITE)
		handle->landed += write_returned(request->data, !request->error);
	if (request->error)
		return;
	if (request->op == STORE_READ) {
		memset(request->data, handle->disk, request->length);
	} else if (request->op == STORE_RESIZE) {
		disk->size = max_u64(disk->size, handle->info.standby ? 0 : request->length);
		handle->info.size = disk->size;
	} else if (request->op == STORE_SAVE_RECORD) {
		save_record(handle, request);
	} else if (request->op == STORE_EXTENT) {
		request->mapped = true;
	} else if (request->op == STORE_FLUSH) {
		handle->restored_safely = max_u64(handle->restored_safely, request->storage[1]);
	} else if (request->op == STORE_ZERO) {
		/* Only a restore sends this. */
		if (!world.disks[handle->disk].is_unfinished)
			violation("a restore changes a disk whose record calls it whole");
		handle->restored += request->length;
	}
}

static void complete_request(struct handle *handle, void *subject)
{
	struct store_request *request = subject;

	TELL("disk %d completes a request with op %d", handle->disk, request->op);
	handle->outstanding--;
	execute(handle, request);
	request->done(request);
}

static bool submit(struct store *store, struct store_request *request)
{
	struct handle *handle = container_of(store, struct handle, store);

	if (handle->closing)
		violation("a request goes to a store that is being closed");
	request->storage[0] = handle->losses;
	request->storage[1] = handle->restored;
	if (request->op == STORE_WRITE && !handle->info.standby &&
	    world.disks[handle->disk].is_unfinished)
		violation("a host writes to a disk that is half restored");
	if (request->op == STORE_WRITE)
		write_submitted(request->data, handle->disk);
	if (request->op == STORE_FLUSH)
		handle->flushed = handle->landed;
	if (!world.disks[handle->disk].stuck && !chance(world.weather.slow_store)) {
		execute(handle, request);
		return true;
	}
	handle->outstanding++;
	postpone(handle, complete_request, request);
	return false;
}

/* Closing */

static void free_handle(struct handle *handle)
{
	list_remove(&handle->link);
	world.open_handles--;
	free(handle);
}

static void complete_closing(struct handle *handle, void *subject)
{
	struct work *closed = subject;

	TELL("disk %d is closed", handle->disk);
	world.disks[handle->disk].locked_by = NULL;
	free_handle(handle);
	closed->run(closed);
}

static void close_store(struct store *store, struct work *closed)
{
	struct handle *handle = container_of(store, struct handle, store);

	if (handle->outstanding || handle->closing)
		violation("a store is closed while it is at work");
	if (handle->flushed < handle->landed)
		violation("a store is closed with writes that no flush has followed");
	handle->closing = true;
	handle->changed = NULL;
	postpone(handle, complete_closing, closed);
}

/* What a store finds out by itself */

static void watch(struct store *store, struct work *changed)
{
	container_of(store, struct handle, store)->changed = changed;
}

/* It takes the disk, and then changes its size and its record. */
bool step_other_gateway(void)
{
	int number = FIRST_SHARED_DISK + (int)pick(DISKS - FIRST_SHARED_DISK);
	struct disk *disk = &world.disks[number];
	struct handle *handle = disk->locked_by;
	struct lu_state state;

	TELL("the other gateway takes and changes disk %d", number);
	disk->foreign = true;
	disk->size += disk->size ? BLOCK * pick(2) : LEAST_BLOCKS * BLOCK;
	if (disk_read_record(number, &state)) {
		state.reservations->generation++;
		free(disk->record);
		disk->record = state_encode(&state, "elsewhere");
		state_free(&state);
	}
	if (!handle)
		return true;
	handle->info.standby = true;
	handle->losses++;
	handle->info.size = disk->size;
	handle->flushed = handle->landed;
	/* An idle gateway can take a while to notice. */
	if (handle->changed && chance(192))
		runtime_defer(stage.runtime, handle->changed);
	return true;
}

/* Only what is in service is watched, and damage to an image is its cluster's affair. */
bool step_damage(void)
{
	struct handle *handle = world.disks[pick(FIRST_SHARED_DISK)].locked_by;

	if (!handle || !handle->changed)
		return false;
	TELL("disk %d is damaged", handle->disk);
	handle->info.damage = "it is damaged";
	runtime_defer(stage.runtime, handle->changed);
	return true;
}

static void give_record(const struct disk *disk, struct store_opening *opening)
{
	const char *record = misfortune(world.weather.open_error / 2) ? "damaged" : disk->record;

	opening->record = record ? strdup(record) : NULL;
	opening->record_length = record ? strlen(record) : 0;
}

static void complete_takeover(struct handle *handle, void *subject)
{
	struct store_opening *opening = subject;
	bool failed = misfortune(world.weather.open_error);

	TELL("the takeover of disk %d %s", handle->disk, failed ? "fails" : "works");
	handle->outstanding--;
	opening->only_if_lost &= !handle->info.standby;
	opening->store = failed ? NULL : &handle->store;
	text_copy(opening->problem, sizeof(opening->problem), "the cluster refuses");
	if (!failed && !opening->only_if_lost) {
		world.disks[handle->disk].foreign = handle->info.standby = false;
		give_record(&world.disks[handle->disk], opening);
	}
	opening->job.done.run(&opening->job.done);
}

static void take_over(struct store *store, struct store_opening *opening)
{
	struct handle *handle = container_of(store, struct handle, store);

	handle->outstanding++;
	postpone(handle, complete_takeover, opening);
}

/* Opening */

static void take_lock(struct handle *handle, struct store_opening *opening)
{
	static const struct store_ops ops = {
		.submit = submit, .close = close_store, .watch = watch, .take_over = take_over
	};
	static const char *const names[DISKS] = { [FIRST_SHARED_DISK] = "one", "another" };
	struct disk *disk = &world.disks[handle->disk];

	disk->locked_by = handle;
	disk->size = max_u64(disk->size, disk->foreign ? 0 : opening->size);
	handle->info = (struct store_info){ .size = disk->size,
					    .shared = handle->disk >= FIRST_SHARED_DISK,
					    .unique_name = names[handle->disk],
					    .standby = disk->foreign };
	handle->store = (struct store){ &ops, &handle->info, stage.runtime, NULL };
	opening->store = &handle->store;
	if (!handle->info.shared && !opening->accepts && disk->record &&
	    misfortune(world.weather.open_error / 2))
		handle->info.damage = "it has been cut short";
	opening->record_is_stale = !handle->info.shared && chance(64);
}

static void complete_opening(struct handle *handle, void *subject)
{
	struct store_opening *opening = subject;
	struct disk *disk = &world.disks[handle->disk];
	bool failed = disk->locked_by || misfortune(world.weather.open_error);

	TELL("opening disk %d for slot %d %s", handle->disk, handle->slot,
	     disk->locked_by ? "finds it locked"
	     : failed	     ? "fails"
			     : "works");
	give_record(disk, opening);
	if (failed) {
		text_copy(opening->problem, sizeof(opening->problem), "it cannot be had");
		opening->may_pass = misfortune(128);
		free_handle(handle);
	} else {
		take_lock(handle, opening);
	}
	opening->job.done.run(&opening->job.done);
}

/* An LU is called "tT/L", and a disk "/diskD". */
static void open_store(struct store_opening *opening)
{
	struct handle *handle = calloc(1, sizeof(*handle));

	REQUIRE(handle);
	handle->disk = opening->path[strlen("/disk")] - '0';
	handle->slot = (opening->name[1] - '0') * LUNS + opening->name[3] - '0';
	handle->self = world.slots[handle->slot].self;
	TELL("  slot %d opens disk %d", handle->slot, handle->disk);
	if (world.slots[handle->slot].disk != handle->disk || world.slots[handle->slot].deleted)
		violation("an LU that was removed opens its store");
	list_append(&handles, &handle->link);
	world.open_handles++;
	postpone(handle, complete_opening, opening);
}

static const char *start_loop(struct service_loop *loop)
{
	loop->runtime = stage.runtime;
	return NULL;
}

static bool start_job(struct service_job *job)
{
	job->job.run(&job->job);
	runtime_defer(stage.runtime, &job->job.done);
	return true;
}

const struct service_platform staged_platform = { .start_loop = start_loop,
						  .open_store = open_store,
						  .start_job = start_job };
