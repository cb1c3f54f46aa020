/* What the tests of snapshot, restore and freeze share. */
#pragma once

#include "support/control.h"
#include "support/login.h"

enum { NOT_FOUND = 3, CONFLICT, IS_BUSY, NO_SPACE, INVALID };

#define RESTORING SENSE(0x2, 0x04, 0x07)

/* A lunboxctl in the background. It is killed when the case ends. */
struct job {
	pid_t pid;
	const char *log;
	int status; /* as in a shell: 128 and the number of a signal */
	int input;  /* Closing this ends its standard input. */
};

struct job *job_start(const struct daemon *daemon, const char *words);
bool job_is_over(struct job *job);
int job_wait(struct job *job);
/* Fails the case unless it exits with `status`, and has printed `part`. */
void job_expect(struct job *job, int status, const char *part);
void job_end_input(struct job *job);
/* The same in the foreground. */
void expect_refusal(const struct daemon *daemon, const char *words, int status, const char *part);
/* Repeats the command while an earlier one is still ending, and returns its exit status. */
int run_when_free(const struct daemon *daemon, const char *words);

/* A member of an LU's status, or "" if it is null. */
const char *lu_status(const struct daemon *daemon, unsigned lun, const char *member);
void await_state(const struct daemon *daemon, unsigned lun, const char *state);

uint8_t *image_read(const char *path, size_t size);
/* Writes a new file with this data at its start, and a hole up to `size`. */
const char *image_make(const char *path, const uint8_t *data, size_t length, uint64_t size);
void assert_image(const char *path, const uint8_t *expected, size_t size);
uint64_t allocated_bytes(const char *path);
size_t count_entries(const char *folder);

/* Writes through a host. */
void fill_lu(struct peer *peer, uint16_t lun, const uint8_t *data, size_t length);

/*
 * Ordered writes across LUs 0 and 1: number N goes to LU N % 2, once N - 1 is acknowledged, and
 * to a place that depends on N. Images of one moment have exactly the writes up to some number.
 */
enum { CHAIN_BYTES = 8 << 20 };

struct chain {
	uint64_t acknowledged;
};

/* Returns false if the connection was closed instead. */
bool chain_extend(struct chain *chain, struct peer *peer);
/* Returns the number of the last write in the two images, and fails unless they are of one moment.
 * The second may be NULL. */
uint64_t chain_check(const char *first, const char *second);
