/* A real "lunboxctl serve-tgtadm" beside a test's daemon, and requests as tgtadm sends them. */
#pragma once

#include "support/control.h"

/* These are written down apart from the bridge's own, so that a wrong number there shows. */
enum { SYSTEM, TARGET, LU, PORTAL, CONNECTION = 6, ACCOUNT };
enum { NEW, DELETE, SHOW, BIND, UNBIND, UPDATE, STAT };
enum {
	DONE = 0,
	FAILED = 1,
	NO_DRIVER = 3,
	NO_TARGET,
	NO_LU,
	NO_SESSION,
	TARGET_EXISTS = 9,
	LUN_EXISTS,
	RULE_EXISTS = 12,
	NO_RULE,
	ACCOUNT_EXISTS,
	NO_ACCOUNT,
	INVALID = 17,
	OUTGOING_EXISTS,
	TARGET_ACTIVE,
	LU_ACTIVE,
	UNSUPPORTED = 22,
	UNKNOWN_PARAMETER,
};
enum { TGT_HEADER = 120, LENGTH_AT = 72 };

struct bridge {
	struct daemon *daemon;
	const char *socket, *log;
	pid_t pid;
};

struct order {
	uint32_t mode, operation;
	int32_t tid;  /* 0: none */
	uint64_t lun; /* 0: none */
	const char *text, *driver;
	uint64_t sid;
	uint32_t device_type;
	bool outgoing, force;
};

#define ORDER(how, what, ...)                                                                      \
	(&(const struct order){ .mode = (how), .operation = (what), .tid = __VA_ARGS__ })
/* TGT(bridge, DONE, LU, NEW, 1, .lun = 1, .text = "...") */
#define TGT(bridge, error, ...) assert_int_equal(tgt_try(bridge, ORDER(__VA_ARGS__), NULL), error)
#define TARGET_IQN(tid) TEST_IQN("t" #tid)

/* It is stopped when the case ends, and must then exit cleanly. */
struct bridge *bridge_serve(struct daemon *daemon);
void bridge_start(struct bridge *bridge);
void bridge_kill(struct bridge *bridge);
/* Returns its wait status. */
int bridge_await_exit(struct bridge *bridge);

/* The descriptor is closed when the case ends. */
int tgt_connect(const struct bridge *bridge);
int tgt_send(const struct bridge *bridge, const struct order *order);
/* Fails the case if there is no answer. `answer` may be NULL. */
uint32_t tgt_receive(int fd, char **answer);
uint32_t tgt_try(const struct bridge *bridge, const struct order *order, char **answer);
char *tgt_show(const struct bridge *bridge, uint32_t mode);

/* Makes a file of that name in the daemon's folder, and gives its path. */
char *new_image(const struct bridge *bridge, const char *name, size_t size);
/* Makes TARGET_IQN(tid) with a disk as LUN 1. `address` is its first rule, unless NULL. */
void tgt_export(const struct bridge *bridge, int tid, const char *address);
