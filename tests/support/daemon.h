/*
 * A real lunboxd in a temporary folder, on free loopback ports. It is stopped when the case ends,
 * and the case fails unless it then exits cleanly, with no report from a sanitizer.
 *
 *	LUNBOX_BUILD           the build folder; Meson sets it
 *	LUNBOX_TEST_IO_ENGINE  a value for io_engine
 *	LUNBOX_TEST_LOG        if set, the daemon's log is printed when the case ends
 */
#pragma once

#include <sys/types.h>

#include "support/harness.h"

#define TEST_IQN(name) "iqn.2026-12.org.example:" name
#define STORE_IQN TEST_IQN("store")

enum { DAEMON_PORTS = 3, DISK_SIZE = 64 << 20, BLOCK = 512, DISK_BLOCKS = DISK_SIZE / BLOCK };

/*
 * Lines to add to a configuration that has the portals a and b (ports 0 and 1, tags 1 and 2), the
 * target "store", and its LUs 0 and 1 on disk0.img and disk1.img. Port 2 is left for `sections`.
 */
struct layout {
	const char *daemon;
	const char *portal_b;
	const char *target; /* the default is "allow = any" */
	const char *lun0;   /* one that has a path or a size gets no default size */
	const char *lun1;
	const char *sections;
	unsigned tag_offset; /* added to both tags */
};

struct daemon {
	const char *folder;
	const char *build; /* where its lunboxd and lunboxctl are built; LUNBOX_BUILD unless set */
	const char *program; /* that build's lunboxd unless set */
	const char *config, *log;
	uint16_t port[DAEMON_PORTS]; /* held for the whole case, so a restart finds them free */
	pid_t pid;		     /* 0 while it does not run */
	void (*before_exec)(const struct daemon *daemon); /* runs in the child, unless NULL */
	bool fails_at_stop; /* its exit status must be 1, as after a flush that failed */
	bool keep_notices;  /* the case goes on reading sd_notify's messages */
	int notices;
};

#define LAYOUT(...) (&(const struct layout){ __VA_ARGS__ })
#define SERVE(...) daemon_serve(LAYOUT(__VA_ARGS__))

/* daemon_new(), daemon_configure() and daemon_start() in one. */
struct daemon *daemon_serve(const struct layout *layout);

struct daemon *daemon_new(void);
void daemon_configure(struct daemon *daemon, const struct layout *layout);
/* Returns at once. */
void daemon_spawn(struct daemon *daemon);
/* Returns once the daemon has sent READY=1. */
void daemon_start(struct daemon *daemon);
/* Returns false if it exits instead. */
bool daemon_try_start(struct daemon *daemon);
/* Sends SIGTERM, and fails the case unless the exit is clean. */
void daemon_stop(struct daemon *daemon);
/* The same without the signal. */
void daemon_await_exit(struct daemon *daemon);
void daemon_kill(struct daemon *daemon);
void daemon_kill_and_start(struct daemon *daemon);

/* The path of a program of the build, such as "daemon/lunboxd". */
char *built_program(const char *name);
/* The path of "lunboxd" or "lunboxctl" in this daemon's build. */
char *daemon_program(const struct daemon *daemon, const char *name);
char *daemon_path(const struct daemon *daemon, const char *name);
/* Returns the next message of sd_notify that holds `part`. Needs keep_notices. */
char *daemon_await_notice(const struct daemon *daemon, const char *part);
void daemon_await_log(const struct daemon *daemon, const char *part);
/* A size from its /proc/PID/status, such as "VmData:", in bytes. */
size_t daemon_memory(const struct daemon *daemon, const char *name);
size_t daemon_resident_bytes(const struct daemon *daemon);

/* The backing file of store/LUN, behind the daemon's back. */
uint8_t *disk_read(const struct daemon *daemon, unsigned lun, uint64_t offset, size_t size);
void disk_write(const struct daemon *daemon, unsigned lun, uint64_t offset, const void *data,
		size_t size);
uint64_t disk_allocated_bytes(const struct daemon *daemon, unsigned lun);
