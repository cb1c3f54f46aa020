/*
 * The messages between the two daemons of an upgrade. docs/handover.md has their order and form.
 * These block until the deadline, which is in the time of monotonic_now(), and fail with errno:
 * ETIMEDOUT, EPIPE if the other has gone, or EBADMSG.
 */
#pragma once

#include "util/handover.h"

/* Takes over the message, and names it. `handover` may be NULL. */
bool message_send(int socket, const char *step, json_t *message, const struct handover *handover,
		  uint64_t deadline);
/* The descriptors in `handover` are the caller's to close, also after a failure. */
json_t *message_receive(int socket, struct handover *handover, uint64_t deadline);
bool message_is(const json_t *message, const char *step);
