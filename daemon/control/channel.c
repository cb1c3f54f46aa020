#include "control/channel.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/loop.h"

/* The kernel doubles these, and allows the second by default. */
enum { USUAL_BUFFER = 96 << 10, LAST_BUFFER = 208 << 10 };

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct channel *channel = context;

	(void)fd, (void)what;
	runtime_defer(channel->runtime, channel->ready);
}

static void set_buffer(const struct channel *channel, int size)
{
	(void)setsockopt(channel->fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof(size));
}

bool channel_open(struct channel *channel, int fd, struct runtime *runtime, struct work *ready)
{
	struct event_base *base = loop_of(runtime)->base;

	channel->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	if (channel->fd < 0)
		return false;
	channel->runtime = runtime;
	channel->ready = ready;
	channel->readable = event_new(base, channel->fd, EV_READ, on_event, channel);
	channel->writable = event_new(base, channel->fd, EV_WRITE, on_event, channel);
	set_buffer(channel, USUAL_BUFFER);
	if (channel->readable && channel->writable)
		return true;
	channel_close(channel);
	return false;
}

/* The larger buffer takes the reason for a failure even if the client has stopped reading. */
void channel_close(struct channel *channel)
{
	set_buffer(channel, LAST_BUFFER);
	channel_flush(channel);
	if (channel->readable)
		event_free(channel->readable);
	if (channel->writable)
		event_free(channel->writable);
	close(channel->fd);
}

/* Takes the result of a call on the socket, and returns whether any bytes have moved. */
static bool note(struct channel *channel, ssize_t count, size_t *total, struct event *event)
{
	if (count > 0) {
		*total += (size_t)count;
		channel->traffic += (size_t)count;
	} else if (!count || (errno != EAGAIN && errno != EINTR) || event_add(event, NULL)) {
		channel->is_broken = true;
	}
	return count > 0;
}

/* Receives the part of a message that goes to `place`, and begins at its byte `start`. */
static bool receive_part(struct channel *channel, void *place, size_t start, size_t size)
{
	while (channel->received < start + size) {
		size_t done = channel->received - start;

		if (!note(channel,
			  recv(channel->fd, (char *)place + done, size - done, MSG_DONTWAIT),
			  &channel->received, channel->readable))
			return false;
	}
	return true;
}

bool channel_receive(struct channel *channel)
{
	struct stream_frame *frame = &channel->frame;

	if (channel->is_broken || !receive_part(channel, frame, 0, sizeof(*frame)))
		return false;
	if (frame->kind != STREAM_DATA)
		return true;
	channel->is_broken = frame->length > sizeof(channel->payload);
	return !channel->is_broken &&
	       receive_part(channel, channel->payload, sizeof(*frame), (size_t)frame->length);
}

void channel_consume(struct channel *channel)
{
	channel->received = 0;
}

bool channel_has_room(const struct channel *channel)
{
	return channel->queued < CHANNEL_SLACK;
}

static int append(const char *bytes, size_t length, void *context)
{
	struct channel *channel = context;

	assert(length <= sizeof(channel->output) - channel->queued);
	memcpy(channel->output + channel->queued, bytes, length);
	channel->queued += length;
	return 0;
}

void channel_queue(struct channel *channel, struct stream_frame frame, const void *payload)
{
	append((const char *)&frame, sizeof(frame), channel);
	if (payload)
		append(payload, (size_t)frame.length, channel);
}

void channel_queue_answer(struct channel *channel, json_t *answer)
{
	channel->is_broken |= !answer || json_dump_callback(answer, append, channel, JSON_COMPACT);
	append("\n", 1, channel);
	json_decref(answer);
}

bool channel_flush(struct channel *channel)
{
	while (channel->sent < channel->queued)
		if (!note(channel,
			  send(channel->fd, channel->output + channel->sent,
			       channel->queued - channel->sent, MSG_DONTWAIT | MSG_NOSIGNAL),
			  &channel->sent, channel->writable))
			return false;
	channel->sent = channel->queued = 0;
	return true;
}
