/* A request on its way through the file store. All of this runs on the loop, but for the jobs. */
#pragma once

#include "store/drivers/file/file.h"

/* This lives in the request's storage. */
struct progress {
	struct job job; /* Its link also serves while the request waits for a sync. */
	struct file_store *file;
	uint64_t done;
	bool has_missed; /* A read did not find its next byte in the cache. */
};

static_assert(sizeof(struct progress) <= sizeof(((struct store_request *)NULL)->storage),
	      "a request holds its progress");

static inline struct progress *progress_of(struct store_request *request)
{
	return (void *)request->storage;
}

static inline struct store_request *request_of(struct job *job)
{
	return container_of(container_of(job, struct progress, job), struct store_request, storage);
}

static inline struct store_request *request_done_by(struct work *work)
{
	return request_of(container_of(work, struct job, done));
}

/* Each request counts as so many bytes at least, for what its system call costs. */
enum { LEAST_COST = 8 << 10 };

/* file.c */
/* Returns the request's job, which carries out what is left of it and may block. */
struct job *file_job(struct store_request *request, void (*done)(struct work *));
/* Sends a request on its way. Returns true if it has completed at once, as only a flush may. */
bool file_route(struct file_store *file, struct store_request *request);
/* Takes a request that has been carried out. It may still have to wait for a sync. */
void file_finish(struct work *done);
/* Gives a request back to its owner. */
void file_complete(struct store_request *request);
/* Tells whether the loop has had nothing to do but one request at a time, and may wait for it. */
bool file_is_alone(struct file_store *file);

/* transfer.c */
void file_transfers_init(struct file_store *file);
void file_read(struct file_store *file, struct store_request *request);
void file_write(struct file_store *file, struct store_request *request);
/* Workers stand in if there is no ring. */
void file_transfer_by_ring(struct file_store *file, struct store_request *request);
/* Takes what the kernel has answered: a count of bytes, or a negative errno. */
void file_take_result(struct store_request *request, int result);

/* direct.c */
void file_starter_init(struct file_store *file);
/* False means that the request has to go another way. */
bool file_start_direct(struct file_store *file, struct store_request *request);

/* write_back.c */
void file_write_back_init(struct file_store *file);
/* Returns true if it keeps the request until the disk has shown that it writes. */
bool file_hold_write(struct file_store *file, struct store_request *request);
void file_count_write(struct file_store *file, const struct store_request *request);

/* sync.c */
void file_syncs_init(struct file_store *file);
/* Returns true if there is nothing to wait for, and else completes the request after a sync. */
bool file_await_sync(struct file_store *file, struct store_request *request);
