/*
 * cmocka with less to write: cases register themselves, main() comes from the library, and what a
 * case acquires is released when it ends, however it ends. A program's first argument is a pattern
 * that selects cases.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "util/base.h"
#include "util/bytes.h"

/* The longest wait for anything. It only keeps a broken daemon from hanging a test. */
enum { PATIENCE_SECONDS = 30 };

#define TEST(function)                                                                             \
	static void function(void);                                                                \
	static void run_##function(void **state)                                                   \
	{                                                                                          \
		(void)state;                                                                       \
		function();                                                                        \
	}                                                                                          \
	__attribute__((constructor)) static void add_##function(void)                              \
	{                                                                                          \
		harness_add(run_##function, NULL, "%s", #function);                                \
	}                                                                                          \
	static void function(void)

/* One case for each element of `table`, which has a `name`. The body sees it as `row`. */
#define TEST_EACH(function, table)                                                                 \
	static void function(const __typeof__((table)[0]) *row);                                   \
	static void run_##function(void **state)                                                   \
	{                                                                                          \
		function(*state);                                                                  \
	}                                                                                          \
	__attribute__((constructor)) static void add_##function(void)                              \
	{                                                                                          \
		for (size_t i = 0; i < ARRAY_SIZE(table); i++)                                     \
			harness_add(run_##function, &(table)[i], "%s: %s", #function,              \
				    (table)[i].name);                                              \
	}                                                                                          \
	static void function(const __typeof__((table)[0]) *row)

#define assert_contains(string, part) check_contains(string, part, __FILE__, __LINE__)

/* Adds a case; `*state` will be `row`. Call it from a constructor. */
PRINTF_LIKE(3, 4)
void harness_add(void (*run)(void **state), const void *row, const char *name, ...);
int harness_run(const char *pattern);

/* Calls `release` when the case ends, latest first. If it returns false the case fails. */
void defer(bool (*release)(void *object), void *object);
/* Does that now, and returns whether all went well. */
bool release_deferred(void);
/* Runs one round of a long case, and releases what the round has acquired. */
void run_round(void (*round)(void *context), void *context);

/* These return memory that lives until the case ends. */
void *scratch(size_t size);
PRINTF_LIKE(1, 2) char *text(const char *format, ...);
/* Bytes that differ from those of any other seed, and from block to block. */
uint8_t *pattern(size_t size, uint32_t seed);
char *file_text(const char *path);

void file_put(const char *path, const char *content);
/* An empty folder that is removed when the case ends. */
const char *temporary_folder(void);

/* Fails the case with a message. */
PRINTF_LIKE(1, 2) _Noreturn void give_up(const char *format, ...);
void check_contains(const char *string, const char *part, const char *file, int line);

/*
 * For a condition that no descriptor announces:
 *	for (struct patience wait = { .what = "..." }; !condition(); keep_waiting(&wait))
 */
struct patience {
	const char *what;
	int64_t deadline;
};
void keep_waiting(struct patience *patience);

/* Runs a program to its end and returns its exit status. `*output` gets both of its streams. */
int run_program(char *const *arguments, char **output);
/* The same for a command line whose words are separated by spaces. */
int run_words(const char *words, char **output);
