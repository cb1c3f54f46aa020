#include "upgrade/message.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "util/bytes.h"
#include "util/threads.h"

enum { AT_TEXT_LENGTH = 0, AT_FD_COUNT = 4, AT_BYTE_COUNT = 8, HEADER_SIZE = 16 };
/* The kernel takes no more with one call. */
enum { FDS_AT_ONCE = 253, MAX_FDS = 1 << 24 };

union rights {
	struct cmsghdr header;
	char space[CMSG_SPACE(FDS_AT_ONCE * sizeof(int))];
};

static bool fail(int error)
{
	errno = error;
	return false;
}

static bool await(int socket, short event, uint64_t deadline)
{
	uint64_t now = monotonic_now();

	if (errno != EAGAIN && errno != EINTR)
		return fail(errno == ECONNRESET ? EPIPE : errno);
	if (now >= deadline)
		return fail(ETIMEDOUT);
	poll(&(struct pollfd){ socket, event, 0 }, 1,
	     (int)(min_u64(deadline - now, 60 * SECOND) / MILLISECOND) + 1);
	return true;
}

/* The descriptors go with the first byte. */
static bool send_all(int socket, const void *bytes, size_t length, const int *fds, size_t count,
		     uint64_t deadline)
{
	union rights rights = { .header = { .cmsg_len = CMSG_LEN(count * sizeof(int)),
					    .cmsg_level = SOL_SOCKET,
					    .cmsg_type = SCM_RIGHTS } };
	struct iovec rest = { (void *)bytes, length };
	struct msghdr message = { .msg_iov = &rest, .msg_iovlen = 1 };

	if (count) {
		memcpy(CMSG_DATA(&rights.header), fds, count * sizeof(int));
		message.msg_control = &rights;
		message.msg_controllen = CMSG_SPACE(count * sizeof(int));
	}
	while (rest.iov_len) {
		ssize_t sent = sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);

		if (sent < 0 && !await(socket, POLLOUT, deadline))
			return false;
		if (sent > 0) {
			rest = (struct iovec){ (char *)rest.iov_base + sent,
					       rest.iov_len - (size_t)sent };
			message.msg_control = NULL;
			message.msg_controllen = 0;
		}
	}
	return true;
}

static bool send_parts(int socket, const char *text, const struct handover *handover,
		       uint64_t deadline)
{
	uint8_t header[HEADER_SIZE];

	put_be32(header + AT_TEXT_LENGTH, strlen(text));
	put_be32(header + AT_FD_COUNT, handover->fd_count);
	put_be64(header + AT_BYTE_COUNT, handover->length);

	bool sent = send_all(socket, header, sizeof(header), NULL, 0, deadline);

	for (size_t i = 0; sent && i < handover->fd_count; i += FDS_AT_ONCE)
		sent = send_all(socket, "", 1, handover->fds + i,
				min_size(handover->fd_count - i, FDS_AT_ONCE), deadline);
	return sent && send_all(socket, handover->bytes, handover->length, NULL, 0, deadline) &&
	       send_all(socket, text, strlen(text), NULL, 0, deadline);
}

static void wipe(char *text, size_t length)
{
	int error = errno;

	if (text)
		explicit_bzero(text, length);
	free(text);
	errno = error;
}

bool message_send(int socket, const char *step, json_t *message, const struct handover *handover,
		  uint64_t deadline)
{
	static const struct handover nothing;
	char *text = json_object_set_new(message, "step", json_string(step))
			     ? NULL
			     : json_dumps(message, JSON_COMPACT);
	bool sent = text ? send_parts(socket, text, handover ? handover : &nothing, deadline)
			 : fail(ENOMEM);
	int error = errno;

	wipe(text, text ? strlen(text) : 0);
	json_decref(message);
	return sent || fail(error);
}

static bool receive_some(int socket, struct msghdr *message, size_t *count, uint64_t deadline)
{
	ssize_t result;

	while ((result = recvmsg(socket, message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC)) < 0)
		if (!await(socket, POLLIN, deadline))
			return false;
	*count = (size_t)result;
	return result || fail(EPIPE);
}

static bool receive_all(int socket, void *bytes, size_t length, uint64_t deadline)
{
	for (size_t done = 0, count; done < length; done += count) {
		struct iovec rest = { (char *)bytes + done, length - done };

		if (!receive_some(socket, &(struct msghdr){ .msg_iov = &rest, .msg_iovlen = 1 },
				  &count, deadline))
			return false;
	}
	return true;
}

static bool receive_fds(int socket, struct handover *handover, uint64_t deadline)
{
	size_t wanted = min_size(handover->fd_room - handover->fd_count, FDS_AT_ONCE), count;
	union rights rights = { 0 };
	struct msghdr message = { .msg_iov = &(struct iovec){ &(char){ 0 }, 1 },
				  .msg_iovlen = 1,
				  .msg_control = &rights,
				  .msg_controllen = CMSG_LEN(wanted * sizeof(int)) };

	if (!receive_some(socket, &message, &count, deadline))
		return false;
	count = CMSG_FIRSTHDR(&message) && rights.header.cmsg_type == SCM_RIGHTS
			? (rights.header.cmsg_len - CMSG_LEN(0)) / sizeof(int)
			: 0;
	memcpy(handover->fds + handover->fd_count, CMSG_DATA(&rights.header), count * sizeof(int));
	handover->fd_count += count;
	return count == wanted || fail(message.msg_flags & MSG_CTRUNC ? EMFILE : EBADMSG);
}

json_t *message_receive(int socket, struct handover *handover, uint64_t deadline)
{
	uint8_t header[HEADER_SIZE];

	if (!receive_all(socket, header, sizeof(header), deadline))
		return NULL;

	size_t length = get_be32(header + AT_TEXT_LENGTH);
	bool is_sane = length && get_be32(header + AT_FD_COUNT) <= MAX_FDS &&
		       get_be64(header + AT_BYTE_COUNT) <= UINT32_MAX;
	char *text = is_sane ? malloc(length) : NULL;

	if (text) {
		handover->fd_room = get_be32(header + AT_FD_COUNT);
		handover->fds = calloc(handover->fd_room + 1, sizeof(int));
		handover->room = (size_t)get_be64(header + AT_BYTE_COUNT);
		handover->bytes = malloc(handover->room + 1);
	}

	bool is_whole =
		(text && handover->fds && handover->bytes) || fail(is_sane ? ENOMEM : EBADMSG);

	while (is_whole && handover->fd_count < handover->fd_room)
		is_whole = receive_fds(socket, handover, deadline);
	is_whole = is_whole && receive_all(socket, handover->bytes, handover->room, deadline) &&
		   receive_all(socket, text, length, deadline);
	handover->length = is_whole ? handover->room : 0;

	json_t *message = is_whole ? json_loadb(text, length, 0, NULL) : NULL;

	if (is_whole && !message)
		errno = EBADMSG;
	wipe(text, is_whole ? length : 0);
	return message;
}

bool message_is(const json_t *message, const char *step)
{
	const char *own = json_string_value(json_object_get(message, "step"));

	return own && !strcmp(own, step);
}
