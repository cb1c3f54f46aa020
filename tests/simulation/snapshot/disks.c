/* Drivers on the stage's memories, with true extents and snapshots of their own. */
#include <errno.h>
#include <string.h>

#include "simulation/snapshot/snapshot.h"

enum { MAX_PENDING = 512 };

static struct pending {
	struct disk *disk;
	struct store_request *request;
	struct store_snapshot *order;
	bool is_fixed, is_executed;
} pending[MAX_PENDING];

static size_t pending_count;

static bool is_mapped(const uint8_t *bytes, uint64_t offset)
{
	static const uint8_t zeros[BLOCK];

	return memcmp(bytes + offset, zeros, BLOCK) != 0;
}

static void find_extent(const uint8_t *bytes, struct store_request *request)
{
	uint64_t length = BLOCK;

	request->mapped = is_mapped(bytes, request->offset);
	while (length < request->length &&
	       is_mapped(bytes, request->offset + length) == request->mapped)
		length += BLOCK;
	request->length = length;
}

static void execute(const struct pending *at)
{
	struct store_request *request = at->request;
	struct disk *disk = at->disk;
	const uint8_t *bytes = at->is_fixed ? disk->fixed_bytes : disk->memory->bytes;

	REQUIRE(request->offset + request->length <= disk->store.info->size);
	if ((request->op == STORE_READ || request->op == STORE_EXTENT) &&
	    chance(world.read_error)) {
		request->error = EIO;
		disk->has_failed = true;
	} else if (request->op == STORE_EXTENT) {
		find_extent(bytes, request);
	} else if (request->op == STORE_READ) {
		memcpy(request->data, bytes + request->offset, request->length);
	} else {
		memory_execute(disk->memory, request);
	}
}

static void postpone(struct pending item)
{
	REQUIRE(pending_count < MAX_PENDING);
	pending[pending_count++] = item;
}

/* A request takes effect when it is submitted or when it completes, which are the two extremes. */
static bool start(struct pending item)
{
	item.is_executed = chance(128);
	if (item.is_executed)
		execute(&item);
	if (item.is_executed && !chance(world.slow_store))
		return true;
	postpone(item);
	return false;
}

static void complete_snapshot(struct disk *disk, struct store_snapshot *order)
{
	order->error = chance(32) ? EPERM : 0;
	order->store = order->error ? NULL : &disk->fixed;
	memcpy(disk->fixed_bytes, disk->memory->bytes, disk->store.info->size);
	order->done.run(&order->done);
}

bool step_complete(void)
{
	if (!pending_count)
		return false;

	struct pending *at = &pending[pick((uint32_t)pending_count)], chosen = *at;

	*at = pending[--pending_count];
	if (chosen.order) {
		complete_snapshot(chosen.disk, chosen.order);
		return true;
	}
	TELL("disk %d completes op %d at byte %ju", (int)(chosen.disk - world.disks),
	     chosen.request->op, (uintmax_t)chosen.request->offset);
	if (!chosen.is_executed)
		execute(&chosen);
	chosen.request->done(chosen.request);
	return true;
}

static bool submit(struct store *store, struct store_request *request)
{
	if (request->op == STORE_COPY) {
		const struct store *source = store_copy_source(store, request->source);

		REQUIRE(source);
		request->source = &container_of(source, struct disk, store)->memory->store;
	}
	return start((struct pending){ .disk = container_of(store, struct disk, store),
				       .request = request });
}

static bool submit_fixed(struct store *store, struct store_request *request)
{
	REQUIRE(!store_op_modifies(request->op));
	return start((struct pending){ .disk = container_of(store, struct disk, fixed),
				       .request = request,
				       .is_fixed = true });
}

static void take_snapshot(struct store *store, struct store_snapshot *order)
{
	postpone((struct pending){ .disk = container_of(store, struct disk, store),
				   .order = order });
}

static void close_store(struct store *store, struct work *closed)
{
	if (closed)
		runtime_defer(store->runtime, closed);
}

void disk_add(uint16_t number, unsigned blocks)
{
	static const struct store_ops ops = { .submit = submit,
					      .close = close_store,
					      .snapshot = take_snapshot };
	static const struct store_ops fixed_ops = { .submit = submit_fixed, .close = close_store };
	struct lu_settings settings = { .block_size = BLOCK, .queue_depth = 64, .thin = true };
	struct disk *disk = &world.disks[number];

	stage_add_lu(number, &settings, (size_t)blocks * BLOCK);
	disk->memory = &stage.memories[number];
	disk->memory->info.copies = chance(192);
	disk->memory->info.takes_snapshots = true;
	disk->store = (struct store){ &ops, &disk->memory->info, stage.runtime, NULL };
	disk->fixed = (struct store){ &fixed_ops, &disk->memory->info, stage.runtime, NULL };
	disk->top = snapshot_filter_create(&disk->store);
	REQUIRE(disk->top);
	lu_serve(disk->memory->lu, disk->top);
}

void disk_close(struct disk *disk)
{
	store_close(disk->top, NULL);
}
