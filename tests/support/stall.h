/*
 * Stalls the daemon's writes to one block in the kernel, as a disk that hangs would. Unlike an
 * injected fault, this outlasts the LU.
 */
#pragma once

#include "support/daemon.h"

enum { STALLED_LBA = 12345 };

struct stall;

/* Starts a daemon that is configured, and not running. */
struct stall *daemon_start_stalling(struct daemon *daemon);
/* Returns once a write to STALLED_LBA is in its system call. */
void stall_await(struct stall *stall);
/* Lets that write go on. The end of the case does so too. */
void stall_release(struct stall *stall);
