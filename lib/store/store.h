/* A store holds the bytes of one disk. It works asynchronously and fails with an errno. */
#pragma once

#include "util/runtime.h"

enum store_op {
	STORE_READ,
	STORE_WRITE,
	STORE_FLUSH,	   /* makes every write that has completed durable */
	STORE_DISCARD,	   /* reads as zeros afterwards, and frees the space if it can */
	STORE_ZERO,	   /* reads as zeros afterwards, and keeps the space */
	STORE_WRITE_SAME,  /* repeats `pattern_length` bytes of `data` */
	STORE_COPY,	   /* from `source`, which has the same ops; the ranges do not overlap */
	STORE_EXTENT,	   /* sets `mapped`, and cuts `length` to the run that shares that state */
	STORE_PREFETCH,	   /* a hint */
	STORE_RESIZE,	   /* grows from `offset` to at least `length`, and updates `size` */
	STORE_SAVE_RECORD, /* replaces the record with `data`, atomically and durably */
	STORE_OP_COUNT
};

enum { STORE_NAME_SIZE = 256 };

struct store;
struct store_opening;

/* Belongs to the store from store_submit() until it completes. It cannot be cancelled. */
struct store_request {
	enum store_op op;
	bool fua; /* complete only when durable */
	bool mapped;
	int error;
	uint64_t offset, length;
	uint8_t *data;
	uint32_t pattern_length;
	struct store *source;
	uint64_t source_offset;
	void (*done)(struct store_request *request);
	uint64_t storage[10]; /* the store's own */
};

struct store_ops {
	bool (*submit)(struct store *store, struct store_request *request);
	/* With no request outstanding. Frees the store, then runs `closed` from the loop. */
	void (*close)(struct store *store, struct work *closed);

	/* The rest is for a store that others can change, and NULL otherwise. */
	/* Until it is closed, it defers `changed` for a new size, standby, holder or trouble. */
	void (*watch)(struct store *store, struct work *changed);
	/* Shuts the holder out and ends standby. It completes as store_open() does. */
	void (*take_over)(struct store *store, struct store_opening *opening);
};

struct store {
	const struct store_ops *ops;
	uint64_t size;
	uint32_t physical_block;	       /* 0 if unknown */
	uint32_t preferred_block;	       /* smaller writes may cost a read */
	uint32_t discard_granularity;	       /* 0 if a discard frees nothing */
	uint32_t alignment, discard_alignment; /* where the first whole unit of each begins */
	bool copies;			       /* takes STORE_COPY */
	bool rotational;
	/* The record travels with the disk, so it is not tied to one boot of one machine. */
	bool shared;
	/* The same on every machine and for no other disk; NULL if it has none. */
	const char *unique_name;

	bool standby;		      /* it is not ours to use, and requests fail with ESHUTDOWN */
	char holder[STORE_NAME_SIZE]; /* then: whose it is; empty if nobody's */
	const char *trouble;	      /* NULL, or why requests wait */
};

/*
 * Returns true if the request completed at once; `done` is then not called. Otherwise `done`
 * runs later, from the loop.
 */
static inline bool store_submit(struct store *store, struct store_request *request)
{
	request->error = 0;
	return store->ops->submit(store, request);
}

static inline bool store_op_modifies(enum store_op op)
{
	return op == STORE_WRITE || op == STORE_DISCARD || op == STORE_ZERO ||
	       op == STORE_WRITE_SAME || op == STORE_COPY;
}
