/*
 * A store holds the bytes of one disk. It works asynchronously and fails with an errno.
 *
 * Stores stack: a driver is at the bottom, and filters lie on it. Users know only the top, and go
 * through the functions here, so every filter sees all that happens.
 */
#pragma once

#include "store/sharing.h"
#include "util/handover.h"
#include "util/runtime.h"

enum store_op {
	STORE_READ,
	STORE_WRITE,
	STORE_FLUSH,	   /* makes every write that has completed durable */
	STORE_DISCARD,	   /* frees the space if it can; then zeros, unless `discard_leaves_data` */
	STORE_ZERO,	   /* reads as zeros afterwards, and keeps the space */
	STORE_WRITE_SAME,  /* repeats `pattern_length` bytes of `data` */
	STORE_COPY,	   /* from `source`, or fails with EXDEV; the ranges do not overlap */
	STORE_EXTENT,	   /* sets `mapped`, and cuts `length` to the run that shares that state */
	STORE_PREFETCH,	   /* a hint */
	STORE_RESIZE,	   /* grows from `offset` to at least `length`, and updates `size` */
	STORE_SAVE_RECORD, /* replaces the record with `data`, atomically and durably */
	/* Only a store with `sharing` takes these two. */
	STORE_CONFIRM, /* waits until store_is_current() */
	STORE_RELAY,   /* has the gateway that serves carry out `message` */
	STORE_OP_COUNT
};

struct store;
struct store_opening;

/* A request belongs to the store from store_submit() until it completes. */
struct store_request {
	enum store_op op;
	bool fua; /* complete only when durable */
	bool mapped;
	int error;
	uint64_t offset, length;
	uint8_t *data;
	uint32_t pattern_length;
	union {
		const struct store *source; /* the top of its stack */
		struct store_message *message;
	};
	uint64_t source_offset;
	void (*done)(struct store_request *request);
	uint64_t storage[10]; /* the driver's own */
};

/* A driver's own snapshot of its disk. It belongs to the driver until `done` runs. */
struct store_snapshot {
	struct work done;
	/* It takes reads and STORE_EXTENT, and closing it deletes the snapshot. NULL after an
	 * error. */
	struct store *store;
	int error;
};

/* The function of the same name below says what each does. */
struct store_ops {
	bool (*submit)(struct store *store, struct store_request *request);
	void (*close)(struct store *store, struct work *closed);
	/* The rest may be NULL. A filter then leaves it to the store below. */
	void (*watch)(struct store *store, struct work *changed);
	void (*take_over)(struct store *store, struct store_opening *opening);
	void (*set_terms)(struct store *store, const struct store_terms *terms);
	bool (*is_current)(const struct store *store);
	void (*snapshot)(struct store *store, struct store_snapshot *snapshot);
	void (*withdraw)(struct store *store, const struct store_request *request);
	void (*disown)(struct store *store);
	bool (*is_idle)(const struct store *store);
	json_t *(*export)(const struct store *store, struct handover *handover);
	/* A filter returns true while a copy may read from below it, unseen. NULL means never. */
	bool (*may_be_bypassed)(const struct store *store);
};

/* The room that an image file takes, and what is left for it to grow into, as of the last look. */
struct store_space {
	bool is_known;
	uint64_t used;
	uint64_t file_system_size,
		file_system_free; /* The size is 0 if the system does not tell. */
};

/* What is known of a disk. Its driver owns this, and every store of the stack points to it. */
struct store_info {
	uint64_t size;
	uint32_t block_size;		       /* for hosts; 0: as configured */
	uint32_t device_block;		       /* a block device's own logical block, or 0 */
	uint32_t physical_block;	       /* 0 if unknown */
	uint32_t preferred_block;	       /* smaller writes may cost a read */
	uint32_t discard_granularity;	       /* 0 if a discard frees nothing */
	uint32_t alignment, discard_alignment; /* where the first whole unit of each begins */
	bool copies;			       /* takes STORE_COPY */
	bool discard_leaves_data;	       /* a discarded range may read as anything */
	bool write_protected;		       /* it refuses writes, however it is opened */
	bool solid_state;		       /* it is known not to rotate */
	bool takes_snapshots;		       /* See store_snapshot(). */
	uint64_t file_system, inode;	       /* as stat() gives them; 0 unless it is a file */
	struct store_space space;
	/* The record travels with the disk, so it is not tied to one boot of one machine. */
	bool shared;
	const struct store_sharing *sharing; /* NULL unless its gateways know of each other */
	/* This is the same on every machine and for no other disk. It may be NULL. */
	const char *unique_name;

	bool standby;		      /* it is not ours to use, and requests fail with ESHUTDOWN */
	char holder[STORE_NAME_SIZE]; /* then: whose it is; empty if nobody's */
	const char *trouble;	      /* NULL, or what is amiss for the time being */
	bool is_cut_off;	      /* That trouble keeps its requests from being carried out. */
	/* NULL, or why it can no longer be trusted and what to do. Requests then fail with EIO. */
	const char *damage;
};

struct store {
	const struct store_ops *ops;
	const struct store_info *info;
	struct runtime *runtime;
	struct store *lower; /* NULL for a driver */
};

/*
 * Returns true if the request completed at once; `done` is then not called. Otherwise `done`
 * runs later, from the loop.
 */
static inline bool store_submit(struct store *store, struct store_request *request)
{
	assert_on_loop(store->runtime);
	request->error = 0;
	return store->ops->submit(store, request);
}

/* No request may be outstanding. It frees the stack, and later runs `closed` from the loop. */
void store_close(struct store *store, struct work *closed);
/* Has its closing remove the image and the record that its opening has made, if any. */
void store_disown(struct store *store);
/*
 * Until the store is closed, it defers `changed` for a new size, standby, holder, trouble or
 * damage. With `sharing` it also does so for any change in that, and each second.
 */
void store_watch(struct store *store, struct work *changed);
/*
 * Shuts the holder of a shared store out, and ends standby. It completes as store_open() does. A
 * request from before the lock was lost must still fail.
 */
void store_take_over(struct store *store, struct store_opening *opening);
/* These two are for a store with `sharing`. */
void store_set_terms(struct store *store, const struct store_terms *terms);
/*
 * Tells whether what it knows of the other gateways holds at this instant. Unless it is in standby,
 * none of them has served the disk then.
 */
bool store_is_current(const struct store *store);
/* Has a store that `takes_snapshots` take one. Close that before the store, and before the next. */
void store_snapshot(struct store *store, struct store_snapshot *snapshot);
/*
 * Says that nobody wants the request any more. If a store is keeping it back, it soon completes
 * with ECANCELED. Otherwise it goes on.
 */
void store_withdraw(struct store *store, const struct store_request *request);
/* Tells whether the driver has nothing of its own under way that an upgrade must wait for. */
bool store_is_idle(const struct store *store);
/* Describes an idle driver without requests for store_import(), and changes nothing. */
json_t *store_export(const struct store *store, struct handover *handover);
/* Tells whether a STORE_COPY between the two is worth trying. */
bool store_can_copy(const struct store *from, const struct store *to);
/* Gives a driver the source of a STORE_COPY, if that is of its kind and may be read, or NULL. */
const struct store *store_copy_source(const struct store *driver, const struct store *source);

/* Lays a filter on `lower`. */
static inline void store_stack(struct store *filter, const struct store_ops *ops,
			       struct store *lower)
{
	*filter = (struct store){ ops, lower->info, lower->runtime, lower };
}

static inline bool store_op_modifies(enum store_op op)
{
	return op == STORE_WRITE || op == STORE_DISCARD || op == STORE_ZERO ||
	       op == STORE_WRITE_SAME || op == STORE_COPY;
}
