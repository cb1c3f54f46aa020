/*
 * An open file or device across an upgrade. Its locks belong to the open file, so they go with the
 * descriptor. All that was measured goes too, so the successor makes no call that could hang.
 */
#include <stdlib.h>
#include <string.h>

#include "store/drivers/file/file.h"
#include "util/handover.h"

enum { SMALL_BLOCK = 512, LARGE_BLOCK = 4096, MAX_ERRNO = 4095 };

static const char *const harms[] = {
	[HARM_NONE] = "none",
	[HARM_DELETED] = "deleted",
	[HARM_REPLACED] = "replaced",
	[HARM_CUT_SHORT] = "cut_short",
	[HARM_GONE] = "gone",
	[HARM_FAILED_FLUSH] = "failed_flush",
	[HARM_OVERWRITTEN] = "overwritten",
	NULL,
};

static const struct field info_fields[] = {
	FIELD(struct store_info, size, "size", .most = INT64_MAX),
	FIELD(struct store_info, block_size, "block_size"),
	FIELD(struct store_info, device_block, "device_block"),
	FIELD(struct store_info, physical_block, "physical_block"),
	FIELD(struct store_info, preferred_block, "preferred_block"),
	FIELD(struct store_info, discard_granularity, "discard_granularity"),
	FIELD(struct store_info, alignment, "alignment"),
	FIELD(struct store_info, discard_alignment, "discard_alignment"),
	FIELD(struct store_info, discard_leaves_data, "discard_leaves_data"),
	FIELD(struct store_info, write_protected, "write_protected"),
	FIELD(struct store_info, solid_state, "solid_state"),
	FIELD(struct store_info, file_system, "file_system"),
	FIELD(struct store_info, inode, "inode"),
	FIELD(struct store_info, space.is_known, "space_known"),
	FIELD(struct store_info, space.used, "used", .most = INT64_MAX),
	FIELD(struct store_info, space.file_system_size, "file_system_size", .most = INT64_MAX),
	FIELD(struct store_info, space.file_system_free, "file_system_free", .most = INT64_MAX),
	{ 0 },
};

static const struct field file_fields[] = {
	FIELD(struct file_store, info, "info", .part = info_fields),
	FIELD(struct file_store, is_device, "device"),
	FIELD(struct file_store, direct, "direct"),
	FIELD(struct file_store, read_only, "read_only"),
	FIELD(struct file_store, is_disc, "disc"),
	FIELD(struct file_store, modified.tv_sec, "modified"),
	FIELD(struct file_store, modified.tv_nsec, "modified_ns"),
	FIELD(struct file_store, claim.device, "device_number"),
	FIELD(struct file_store, small_folios, "small_folios"),
	FIELD(struct file_store, cache.hint_size, "hint_size", .least = LARGE_BLOCK,
	      .most = INT64_MAX),
	FIELD(struct file_store, write_back.allowance, "allowance", .least = 1),
	FIELD(struct file_store, harm, "harm", .names = harms),
	FIELD(struct file_store, watch.damage, "damage"),
	FIELD(struct file_store, sync_error, "sync_error", .most = MAX_ERRNO),
	FIELD(struct file_store, record_error, "record_error", .most = MAX_ERRNO),
	FIELD(struct file_store, has_left_path, "left_path"),
	FIELD(struct file_store, watch.all_fail, "all_fail"),
	{ 0 },
};

bool file_is_idle(const struct store *store)
{
	const struct file_store *file = container_of(store, const struct file_store, store);

	return !file->watch.inspecting && !file->watch.keeping_up;
}

json_t *file_export(const struct store *store, struct handover *handover)
{
	const struct file_store *file = container_of(store, const struct file_store, store);
	json_t *object = fields_export(handover, file_fields, file);

	handover_set(handover, object, "fd", handover_put_fd(handover, file->fd));
	if (file->record)
		handover_set(handover, object, "record", record_export(file->record, handover));
	return object;
}

/* A disk that was found damaged when it was opened has not been measured, and has no record. */
static bool is_whole(const struct file_store *file, const struct store_opening *opening)
{
	uint32_t block = file->info.block_size;

	if (block && (block & (block - 1) || block < SMALL_BLOCK || block > LARGE_BLOCK ||
		      file->info.size < block))
		return false;
	return file->harm || file->watch.damage ||
	       (block && block == opening_block_size(opening, block) &&
		file->read_only == opening->read_only && file->is_disc == !file->record);
}

static bool fill(struct file_store *file, const struct store_opening *opening, const json_t *object,
		 struct handover *handover)
{
	const json_t *record = json_object_get(object, "record");

	file->engine = opening->engine;
	file->fd = handover_take_fd(handover, object, "fd");
	file->name = strdup(opening->name);
	file->path = strdup(opening->path);
	if (!file->name || !file->path)
		return handover_fail(handover, "out of memory");
	if (!fields_import(handover, file_fields, file, object) ||
	    (record && !(file->record = record_import(opening, record, handover))))
		return false;
	return is_whole(file, opening) || handover_reject(handover, "store");
}

void file_import(struct store_opening *opening, const json_t *object, struct handover *handover)
{
	struct file_store *file = calloc(1, sizeof(*file));

	if (!file) {
		handover_fail(handover, "out of memory");
		return;
	}
	if (!fill(file, opening, object, handover)) {
		file_store_free(file);
		return;
	}
	file->size = file->info.size;
	file->info.unique_name = file->is_disc ? file->path : NULL;
	/* What is said of harm names a descriptor of this process. */
	if (file->harm) {
		free(file->watch.damage);
		file->watch.damage = NULL;
	}
	file->info.damage = file->watch.damage;
	file_claim(file, file->claim.device, file->info.inode);
	file_store_init(file);
	file_report(file);
	opening->store = &file->store;
}
