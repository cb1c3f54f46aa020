/* The store on a file or a block device. */
#pragma once

#include <sys/stat.h>

#include <stdatomic.h>

#include "store/drivers/file/read_ahead.h"
#include "store/records/record.h"
#include "store/ring.h"
#include "util/files.h"
#include "util/shortcut.h"

/* This is claims.c's own. */
struct file_claim {
	struct list link;
	uint64_t device, inode;
};

/* What has made a disk unfit to be served. */
enum harm {
	HARM_NONE,
	HARM_DELETED,
	HARM_REPLACED,
	HARM_CUT_SHORT,
	HARM_GONE,
	HARM_FAILED_FLUSH,
	HARM_OVERWRITTEN
};

/* watch.c looks after this part. */
struct file_watch {
	struct work *changed; /* NULL unless the store is being watched */
	struct timer timer;
	struct lane lane;
	struct job inspection, upkeep;
	bool inspecting, keeping_up, has_grown;
	unsigned inspections;
	/* These tell how requests have ended since the last inspection. */
	bool any_failed, any_succeeded;
	bool all_fail;
	char *damage;
	struct store_space space;  /* The inspection under way brings this up to date. */
	struct space_gauge *gauge; /* NULL until the first inspection of a file */
};

/* cache.c looks after this part. */
struct file_cache {
	struct read_ahead ahead;
	struct job job;
	uint64_t offset, length; /* The job fetches this. */
	bool is_fetching;
	uint64_t hint_size;
};

/* write_back.c looks after this part. */
struct file_write_back {
	uint64_t allowance;
	uint64_t taken; /* So much has been written since the last probe began. */
	struct lane lane;
	struct job probe;
	uint64_t last_byte; /* The probe writes back the page with this. */
	bool is_probing;
	struct list held;
};

/* The disk starts on so many while the loop looks for what it has done. */
enum { STARTED_TOGETHER = 8 };

/* direct.c looks after this part. */
struct file_starter {
	struct shortcut shortcut;
	struct list staged;
	struct work hand_off;
	struct job submission;
	struct store_request *batch[STARTED_TOGETHER];
	unsigned count; /* It is not 0 while the submission is under way. */
	int result;
	bool is_unsupported;
};

/* The reads or the writes that wait to be copied from or to the cache. */
struct file_backlog {
	size_t cost;
	unsigned to_hand_off; /* So many more go to a worker, unless it stays long. */
};

struct file_store {
	struct store store;
	struct store_info info;
	struct engine *engine;
	char *name, *path;
	bool was_created, is_disowned;
	struct record *record; /* NULL if it keeps none, or was found damaged when it was opened */
	int fd;
	bool is_device, direct, read_only;
	bool is_disc; /* It keeps no record, and any change to its data is harm. */
	struct statx_timestamp modified; /* of a disc in a file, when it was opened */
	bool small_folios;		 /* See cache.c. */
	struct lane reads, writes, bulk, syncs, records;
	struct file_cache cache;
	struct file_write_back write_back;
	struct file_starter starter;

	/* transfer.c looks after these. */
	struct shortcut cached_reads, cached_writes, alone;
	struct file_backlog read_backlog, write_backlog;
	struct lane copier;
	struct ring ring;
	struct work ring_ended;
	unsigned misses, cold_reads, writes_at_worker;
	atomic_bool lacks_nowait;

	/* sync.c looks after these. */
	struct store_request sync;
	struct list waiting_for_sync, in_sync;
	bool dirty; /* something was written since the last sync began */

	/* Workers find these, and file_report() brings `info` in line. */
	atomic_uint_least64_t size; /* It only grows. */
	_Atomic enum harm harm;	    /* The first one stays. */
	atomic_int sync_error;	    /* It stays, since the kernel reports lost data only once. */
	atomic_bool has_left_path;
	atomic_int record_error;
	struct file_watch watch;

	struct file_claim claim;
	struct job closing;
	struct work *closed;
};

/* These are in file.c. They run on the loop, but file_store_init() may be called anywhere. */
void file_store_init(struct file_store *file);
void file_store_free(struct file_store *file);
/* Returns whether the store is to be closed, and begins that if no job of its own is left. */
bool file_close_when_idle(struct file_store *file);
/* cache.c: learns of each read, and fetches what will be read next. */
void file_read_ahead(struct file_store *file, const struct store_request *request, bool missed);
/* claims.c: names this store as the holder of its disk, and stops. They may be called anywhere. */
void file_claim(struct file_store *file, uint64_t device, uint64_t inode);
void file_disclaim(struct file_store *file);
/* space.c: it takes NULL too, and may be called anywhere. */
void space_gauge_leave(struct space_gauge *gauge);
/* handover.c: store.h and open.h say what these do. */
bool file_is_idle(const struct store *store);
json_t *file_export(const struct store *store, struct handover *handover);
void file_import(struct store_opening *opening, const json_t *object, struct handover *handover);

/* These are in watch.c, and run on the loop too, but for the first. */
void file_set_damage(struct file_store *file, const char *text);
void file_watch_start(struct store *store, struct work *changed);
void file_watch_stop(struct file_store *file);
void file_report(struct file_store *file);

/* The rest block. An int is 0 or an errno, and false leaves the problem in the opening. */

/* open.c */
void file_open(struct store_opening *opening);
/* lock.c */
bool file_lock(struct store_opening *opening, struct file_store *file);
/*
 * format.c: refuses an image that is not raw, or only warns if it is `accepted` and will not grow.
 */
bool file_check_format(struct store_opening *opening, const struct file_store *file, bool accepted);
/* measure.c: fills `info`, whose size is set already. */
bool file_measure(struct store_opening *opening, struct file_store *file);
/* failure.c: says "cannot VERB PATH", with the error and its cure, and returns false. */
bool file_fail(struct store_opening *opening, const char *verb, const char *path, int error);

/* identify.c. ENOTBLK means that it is neither a file nor a block device. */
look_at_path file_look;
int file_identify(const struct file_store *file, struct sighting *seen);

/* inspect.c. Each that finds harm notes it, and gives EIO. */
int file_size(const struct file_store *file, uint64_t *size);
int file_note_harm(struct file_store *file, enum harm harm);
int file_check_size(struct file_store *file);
/* Checks the path as well. */
int file_inspect(struct file_store *file);
/* Brings the record up to date, and then takes a larger size. */
int file_keep_up(struct file_store *file);
struct last_use file_last_use(struct file_store *file);

/* space.c. These are for files only. The first fills `info`, for an opening. */
void file_measure_space(struct file_store *file);
/* Changes what there is news of, and does not wait for the file system's figures. */
void file_follow_space(struct file_store *file, struct store_space *space);

/* cache.c */
void file_choose_folios(struct file_store *file);
int file_write_in_pieces(const struct file_store *file, const uint8_t *data, uint64_t length,
			 uint64_t offset);
/* Starts to read a range into the cache. */
void file_fetch(const struct file_store *file, uint64_t offset, uint64_t length);

/* write_back.c */
void file_choose_allowance(struct file_store *file);

/* io.c */
/* Grows a file that may be written to `size`, if it is smaller. */
int file_grow(const struct file_store *file, uint64_t size);
/*
 * Carries out a request from byte `done` on. A flush without `fua` only inspects. The first of a
 * batch checks the size for all.
 */
int file_execute(struct file_store *file, struct store_request *request, uint64_t done,
		 bool is_first);
