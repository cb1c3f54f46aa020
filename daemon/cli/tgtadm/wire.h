/* What tgtadm and tgtd say to each other: one request and one answer for each connection. */
#pragma once

#include "util/base.h"

enum tgt_mode {
	MODE_SYSTEM,
	MODE_TARGET,
	MODE_LU,
	MODE_PORTAL,
	MODE_DRIVER,
	MODE_SESSION,
	MODE_CONNECTION,
	MODE_ACCOUNT,
};

enum tgt_operation { OP_NEW, OP_DELETE, OP_SHOW, OP_BIND, OP_UNBIND, OP_UPDATE };

/* tgtadm has a message of its own for each, and shows no other. */
enum tgt_error {
	TGT_OK = 0,
	TGT_FAILED = 1,
	TGT_NO_MEMORY = 2,
	TGT_NO_DRIVER = 3,
	TGT_NO_TARGET = 4,
	TGT_NO_LU = 5,
	TGT_NO_SESSION = 6,
	TGT_NO_CONNECTION = 7,
	TGT_TARGET_EXISTS = 9,
	TGT_LUN_EXISTS = 10,
	TGT_RULE_EXISTS = 12,
	TGT_NO_RULE = 13,
	TGT_ACCOUNT_EXISTS = 14,
	TGT_NO_ACCOUNT = 15,
	TGT_INVALID = 17,
	TGT_OUTGOING_EXISTS = 18,
	TGT_TARGET_ACTIVE = 19,
	TGT_LU_ACTIVE = 20,
	TGT_UNSUPPORTED = 22,
	TGT_UNKNOWN_PARAMETER = 23,
};

enum { DEVICE_DISK = 0, DEVICE_CDROM = 5, MAX_REQUEST_TEXT = 8192 };

/* Both headers are in the host's byte order, and their lengths include themselves. */
struct request_header {
	uint32_t mode, operation;
	char driver[64];
	uint32_t length;
	int32_t tid; /* -1 if not given */
	uint64_t sid, lun;
	uint32_t cid, host_number, device_type, is_outgoing, unused, force;
};

struct answer_header {
	uint32_t error, length;
};

struct request {
	struct request_header header;
	char text[MAX_REQUEST_TEXT + 1];
};

/* Tells how much text follows the header. False means that its length cannot be right. */
bool wire_text_length(const struct request_header *header, size_t *length);
/* Checks a request that has arrived whole, and ends its text. */
enum tgt_error wire_check(struct request *request);

struct item {
	char *key, *value; /* The value is NULL if there was no equals sign. */
};

/* Cuts the next KEY=VALUE off a list, and skips empty items. */
bool wire_next_item(char **rest, char separator, struct item *item);
