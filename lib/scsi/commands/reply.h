/*
 * Building parameter data. A handler adds all that it has; what lies beyond the allocation length
 * is counted and dropped, so length fields come out right.
 */
#pragma once

#include "scsi/core/task.h"

enum { MAX_REPLY_PART = 1024 };

/* Gets a buffer, then runs the command's handler. */
void reply_begin(struct task *task);
/* Zeroed room for at most MAX_REPLY_PART bytes. Pointers into the first 3 KiB stay good. */
uint8_t *reply_add(struct task *task, size_t length);
void reply_add_bytes(struct task *task, const void *bytes, size_t length);
/* Left-aligned and padded with spaces. */
void put_ascii(uint8_t *field, size_t size, const char *text);
void reply_send(struct task *task);
