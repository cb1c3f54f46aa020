/*
 * What a running lunboxd hands to its successor: a JSON document, and beside it the descriptors and
 * the raw bytes that it refers to. Each owner of state exports and imports its own part.
 * docs/handover.md has the format, which every later release must read.
 */
#pragma once

#include <jansson.h>
#include <stdatomic.h>

#include "util/address.h"

enum { HANDOVER_FORMAT = 1, HANDOVER_PROBLEM_SIZE = 1024 };

/* How much is held back for a handover. Each step takes in the ones before. */
enum hold {
	HOLD_NOTHING,
	HOLD_NEWCOMERS, /* Connections wait in the kernel, and nothing is retried or inspected. */
	HOLD_COMMANDS,	/* New commands are put aside, and those under way go on. */
	HOLD_DATA,	/* A task that still waits for its data or a buffer ends with BUSY. */
};

/* All zeros is an empty one. */
struct handover {
	int *fds;
	size_t fd_count, fd_room;
	uint8_t *bytes;
	size_t length, room;
	/* The first failure stays here, so most callers need not look before the end. */
	char problem[HANDOVER_PROBLEM_SIZE];
};

/* It wipes the bytes, which may have secrets, and closes no descriptor. */
void handover_free(struct handover *handover);
/* Returns false. */
bool handover_fail(struct handover *handover, const char *format, ...) PRINTF_LIKE(2, 3);
/* Does that for a member whose value is not valid. */
bool handover_reject(struct handover *handover, const char *member);

static inline bool handover_is_sound(const struct handover *handover)
{
	return !handover->problem[0];
}

/* Exporting. A value of NULL stands for a lack of memory, and is noted as that. */

/* These take over the value. The first leaves out null, false, and an empty list or object. */
void handover_set(struct handover *handover, json_t *object, const char *member, json_t *value);
void handover_add(struct handover *handover, json_t *list, json_t *value);
/* The descriptor stays the caller's. */
json_t *handover_put_fd(struct handover *handover, int fd);
/* Adds to the raw bytes. The second refers to all since `handover->length` was `start`. */
void handover_append(struct handover *handover, const void *bytes, size_t length);
json_t *handover_since(const struct handover *handover, size_t start);
json_t *handover_put_bytes(struct handover *handover, const void *bytes, size_t length);

/* Importing */

/* Makes the descriptor that a member refers to the caller's. -1 is a failure. */
int handover_take_fd(struct handover *handover, const json_t *object, const char *member);
/* Lends the bytes that a member refers to. After a failure, or without it, there are none. */
const uint8_t *handover_bytes(struct handover *handover, const json_t *object, const char *member,
			      size_t *length);
/* Lends a member that is a list. After a failure, or without it, that is NULL. */
const json_t *handover_list(struct handover *handover, const json_t *object, const char *member);

/* The walk ends at the first failure. */
#define handover_for_each(item, handover, object, member)                                          \
	for (size_t item##_at = 0, item##_more = 1; item##_more; item##_more = 0)                  \
		for (const json_t *item##_list = handover_list(handover, object, member), *item;   \
		     handover_is_sound(handover) &&                                                \
		     (item = json_array_get(item##_list, item##_at));                              \
		     item##_at++)

/* Plain members of a structure go by a table, which ends with a row of zeros. */

enum field_kind {
	FIELD_NUMBER,
	FIELD_FLAG,
	FIELD_TEXT,
	FIELD_ALLOCATED_TEXT,
	FIELD_BYTES,
	FIELD_NUMBERS,
	FIELD_ADDRESS
};

struct field {
	const char *name;
	enum field_kind kind;
	size_t offset, size;
	/* A row may go on with one of these. */
	uint64_t least, most;	  /* A `most` of 0 is as much as fits. */
	const char *const *names; /* An enum goes by these, which end with NULL. */
	const struct field *part; /* A structure goes by this table. */
};

// clang-format off
#define FIELD(type, member, ...)                                                                   \
	{ .kind = _Generic(&((type *)NULL)->member,                                                \
			   bool *: FIELD_FLAG, atomic_bool *: FIELD_FLAG,                          \
			   char (*)[]: FIELD_TEXT, char **: FIELD_ALLOCATED_TEXT,                  \
			   uint8_t (*)[]: FIELD_BYTES, uint64_t (*)[]: FIELD_NUMBERS,              \
			   struct address *: FIELD_ADDRESS, default: FIELD_NUMBER),                \
	  .offset = offsetof(type, member), .size = sizeof(((type *)NULL)->member),                \
	  .name = __VA_ARGS__ }
// clang-format on

/* Gives an object with a member for each field that is not all zeros. */
json_t *fields_export(struct handover *handover, const struct field *table, const void *from);
/* Sets every field, to zeros if its member is missing. Returns handover_is_sound(). */
bool fields_import(struct handover *handover, const struct field *table, void *to,
		   const json_t *object);
