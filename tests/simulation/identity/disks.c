/* The service's platform: a driver for the world's data, which has the real records. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "service/jobs.h"
#include "simulation/identity/identity.h"
#include "store/records/record.h"

enum { MAX_PENDING = 64 };

struct handle {
	struct store store;
	struct store_info info;
	struct list link;
	int path, data;
	struct record *record;
	struct work *changed;
};

static struct pending {
	void (*complete)(struct handle *handle, void *subject);
	struct handle *handle;
	void *subject;
} pending[MAX_PENDING];

static size_t pending_count;
static struct list handles = { &handles, &handles };

static void postpone(void (*complete)(struct handle *, void *), struct handle *handle,
		     void *subject)
{
	REQUIRE(pending_count < MAX_PENDING);
	pending[pending_count++] = (struct pending){ complete, handle, subject };
}

bool stores_complete_one(void)
{
	if (!pending_count)
		return false;

	struct pending *at = &pending[pick((uint32_t)pending_count)], chosen = *at;

	*at = pending[--pending_count];
	chosen.complete(chosen.handle, chosen.subject);
	return true;
}

int data_create(bool is_device, uint64_t size)
{
	REQUIRE(world.data_count < MAX_DATA);
	world.data[world.data_count] = (struct data){ .is_device = is_device, .size = size };
	world.was_created[world.data_count] = false;
	return world.data_count++;
}

/* A path is "/pN". */
static int number_of(const char *path)
{
	return path[strlen("/p")] - '0';
}

int staged_look(const char *path, struct sighting *seen)
{
	int data = world.at_path[number_of(path)];

	*seen = (struct sighting){ 0 };
	if (data == NONE)
		return ENOENT;
	seen->is_device = world.data[data].is_device;
	seen->size = world.data[data].size;
	text_format(seen->id.key, sizeof(seen->id.key), "data %d", data);
	return 0;
}

static bool is_at_a_path(int data)
{
	for (int path = 0; path < PATHS; path++)
		if (world.at_path[path] == data)
			return true;
	return false;
}

static void inspect(struct handle *handle)
{
	const struct data *data = &world.data[handle->data];
	int there = world.at_path[handle->path];

	if (handle->info.damage)
		return;
	if (!is_at_a_path(handle->data) || data->size < handle->info.size ||
	    (!data->is_device && there != NONE && there != handle->data))
		handle->info.damage = "it is damaged";
	else if (data->size > handle->info.size && !record_keep_up(handle->record, data->size))
		handle->info.size = data->size;
	if (handle->info.damage || there != handle->data)
		record_doubt_path(handle->record);
	if (handle->changed)
		runtime_defer(stage.runtime, handle->changed);
}

void stores_inspect(void)
{
	list_for_each(handle, &handles, struct handle, link)
		inspect(handle);
}

static void complete_request(struct handle *handle, void *subject)
{
	struct store_request *request = subject;

	if (request->op == STORE_SAVE_RECORD)
		request->error = record_save(handle->record, request->data, request->length);
	request->done(request);
}

static bool submit(struct store *store, struct store_request *request)
{
	postpone(complete_request, container_of(store, struct handle, store), request);
	return false;
}

static void complete_closing(struct handle *handle, void *subject)
{
	struct work *closed = subject;

	record_close(handle->record);
	world.data[handle->data].is_locked = false;
	list_remove(&handle->link);
	free(handle);
	closed->run(closed);
}

static void close_store(struct store *store, struct work *closed)
{
	struct handle *handle = container_of(store, struct handle, store);

	handle->changed = NULL;
	postpone(complete_closing, handle, closed);
}

static void watch(struct store *store, struct work *changed)
{
	container_of(store, struct handle, store)->changed = changed;
}

static void give_store(struct store_opening *opening, int path, struct record *record)
{
	static const struct store_ops ops = { .submit = submit,
					      .close = close_store,
					      .watch = watch };
	struct handle *handle = calloc(1, sizeof(*handle));
	struct data *data = &world.data[world.at_path[path]];
	/* An LU is called "tTnNAMES/L". */
	int slot = (opening->name[1] - '0') * LUNS + strchr(opening->name, '/')[1] - '0';

	REQUIRE(handle);
	world.opened[slot] =
		(struct opened){ world.at_path[path], data->size, opening->accepts, false };
	if (record && !data->is_device)
		data->size = max_u64(data->size, opening->size);
	if (record)
		record_finish_opening(record, opening, data->size, BLOCK);
	data->is_locked = true;
	*handle = (struct handle){ .store = { &ops, &handle->info, stage.runtime, NULL },
				   .info = { .size = data->size,
					     .damage = record ? NULL : "it is too short" },
				   .path = path,
				   .data = world.at_path[path],
				   .record = record };
	list_append(&handles, &handle->link);
	opening->store = &handle->store;
}

static bool open_data(struct store_opening *opening)
{
	int path = number_of(opening->path);
	bool creates = world.at_path[path] == NONE;
	struct sighting seen;
	struct record *record;

	if (creates) {
		if (!record_permits_creation(opening))
			return false;
		if (!opening->size)
			return opening_wait(opening, "it is missing");
		world.at_path[path] = data_create(false, 0);
		world.was_created[world.at_path[path]] = true;
	}
	staged_look(opening->path, &seen);
	if (world.data[world.at_path[path]].is_locked) {
		record_peek(opening, &seen);
		return opening_wait(opening, "it is locked");
	}
	if (!record_open(opening, &seen, creates, &record))
		return false;
	give_store(opening, path, record);
	return true;
}

static void complete_opening(struct handle *none, void *subject)
{
	struct store_opening *opening = subject;

	(void)none;
	opening->look = staged_look;
	open_data(opening);
	opening->job.done.run(&opening->job.done);
	/* What it has created may be at the path of a file that has moved. */
	stores_inspect();
}

static void open_store(struct store_opening *opening)
{
	postpone(complete_opening, NULL, opening);
}

static void complete_job(struct handle *none, void *subject)
{
	struct job *job = subject;

	(void)none;
	job->run(job);
	job->done.run(&job->done);
}

static bool start_job(struct service_job *job)
{
	postpone(complete_job, NULL, &job->job);
	return true;
}

static const char *start_loop(struct service_loop *loop)
{
	loop->runtime = stage.runtime;
	return NULL;
}

const struct service_platform staged_platform = { .start_loop = start_loop,
						  .open_store = open_store,
						  .start_job = start_job };
