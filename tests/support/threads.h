/* The threads of a test's daemon. */
#pragma once

#include "support/daemon.h"

struct halt;

/*
 * Stops the thread of a loop while it is idle, as if it hung. The loops count from 0, in the order
 * in which they were started. The case is skipped if it may not trace the daemon.
 */
struct halt *halt_loop(const struct daemon *daemon, unsigned number);
/* The end of the case does so too. */
void halt_end(struct halt *halt);

/* Prints the kernel's stack of the main thread, of each loop, and of whatever waits for a disk. */
void print_stacks(const struct daemon *daemon);
