/* A client's connection once an LU's loop has taken it over. It carries the frames of stream.h. */
#pragma once

#include <jansson.h>

#include "control/stream.h"
#include "util/runtime.h"

struct event;

enum { CHANNEL_SLACK = 32 << 10 };

struct channel {
	int fd;
	struct runtime *runtime;
	struct work *ready;
	struct event *readable, *writable;
	bool is_broken;
	uint64_t traffic; /* This counts the bytes in both directions. */

	size_t received, queued, sent;
	struct stream_frame frame;
	uint8_t payload[STREAM_MAX_PAYLOAD];
	uint8_t output[STREAM_MAX_PAYLOAD + 2 * CHANNEL_SLACK];
};

/* Takes a copy of the descriptor, and defers `ready` when a call below may get further. */
bool channel_open(struct channel *channel, int fd, struct runtime *runtime, struct work *ready);
/* Sends what is queued if it can, without waiting. */
void channel_close(struct channel *channel);

/* Returns whether `frame` and its `payload` are there. They stay until channel_consume(). */
bool channel_receive(struct channel *channel);
void channel_consume(struct channel *channel);

/* Tells whether any frame fits. A last short one always does. */
bool channel_has_room(const struct channel *channel);
/* `payload` is NULL, or has the frame's `length`. */
void channel_queue(struct channel *channel, struct stream_frame frame, const void *payload);
/* Queues a line of JSON, and takes over the answer. */
void channel_queue_answer(struct channel *channel, json_t *answer);
/* Returns whether nothing is left to send. */
bool channel_flush(struct channel *channel);
