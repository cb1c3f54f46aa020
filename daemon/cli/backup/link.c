#include "cli/backup/link.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/codes.h"

int link_open(struct lu_link *link, const struct invocation *invocation, const char *second,
	      const char *third)
{
	const char *arguments[] = { link->name, second, third };
	struct invocation request = *invocation;

	request.arguments = (char **)arguments;
	request.count = third ? 3 : second ? 2 : 1;
	link->stream = client_send(&request);
	/* Frames follow the result, and must stay in the socket for poll(). */
	return link->stream && !setvbuf(link->stream, NULL, _IONBF, 0) ? 0 : EXIT_FAILURE;
}

uint64_t link_number(const struct lu_link *link, const char *member)
{
	return (uint64_t)json_integer_value(json_object_get(link->result, member));
}

int link_await_result(struct lu_link *link)
{
	link->result = client_result(link->stream);
	if (!link->result)
		return client_failure();
	if (link_number(link, "stream") != STREAM_VERSION)
		return complain("lunboxd is of another version; restart it");
	link->size = link_number(link, "size_bytes");
	return 0;
}

void link_close(struct lu_link *link)
{
	if (link->stream)
		(void)fclose(link->stream);
	json_decref(link->result);
}

static bool receive_all(const struct lu_link *link, void *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		ssize_t count = TEMP_FAILURE_RETRY(
			recv(fileno(link->stream), (char *)bytes + done, length - done, 0));

		if (count <= 0)
			return false;
		done += (size_t)count;
	}
	return true;
}

static bool send_all(const struct lu_link *link, const void *bytes, size_t length)
{
	for (size_t done = 0; done < length;) {
		ssize_t count =
			TEMP_FAILURE_RETRY(send(fileno(link->stream), (const char *)bytes + done,
						length - done, MSG_NOSIGNAL));

		if (count < 0)
			return false;
		done += (size_t)count;
	}
	return true;
}

static int complain_of_loss(const struct lu_link *link)
{
	return complain("%s: the connection to lunboxd has broken; see its log", link->name);
}

static int complain_of_error(const struct lu_link *link, const struct stream_frame *frame)
{
	char text[2048] = "";

	if (frame->length >= sizeof(text) || !receive_all(link, text, (size_t)frame->length))
		return complain_of_loss(link);
	complain("%s", text);
	return frame->value >= ERROR_NOT_FOUND && frame->value < ERROR_CODE_END ? (int)frame->value
										: EXIT_FAILURE;
}

int link_receive(struct lu_link *link, struct stream_frame *frame, uint8_t *payload)
{
	if (!receive_all(link, frame, sizeof(*frame)))
		return complain_of_loss(link);
	if (frame->kind == STREAM_ERROR)
		return complain_of_error(link, frame);
	if (frame->kind == STREAM_DATA && (!payload || frame->length > STREAM_MAX_PAYLOAD ||
					   !receive_all(link, payload, (size_t)frame->length)))
		return complain_of_loss(link);
	return 0;
}

int link_expect(struct lu_link *link, enum stream_kind kind, struct stream_frame *frame)
{
	int status = link_receive(link, frame, NULL);

	return status || frame->kind == kind ? status : complain_of_loss(link);
}

int link_send(struct lu_link *link, struct stream_frame frame, const void *payload)
{
	static uint8_t skipped[STREAM_MAX_PAYLOAD];
	int status = 0;

	if (send_all(link, &frame, sizeof(frame)) &&
	    (!payload || send_all(link, payload, (size_t)frame.length)))
		return 0;
	/* lunboxd has closed the connection, and its last frame says why. */
	(void)shutdown(fileno(link->stream), SHUT_RDWR);
	while (!status)
		status = link_receive(link, &frame, skipped);
	return status;
}

int links_pause(struct lu_link *links, size_t count)
{
	struct stream_frame frame = { 0 };
	int status = 0;

	for (size_t i = 0; !status && i < count; i++)
		status = link_send(&links[i], (struct stream_frame){ .kind = STREAM_PAUSE }, NULL);
	for (size_t i = 0; !status && i < count; i++) {
		status = link_expect(&links[i], STREAM_PAUSED, &frame);
		links[i].size = frame.length;
	}
	return status;
}

int links_check_names(const struct lu_link *links, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		for (size_t earlier = 0; earlier < i; earlier++) {
			if (!strcmp(links[i].name, links[earlier].name)) {
				complain("%s is named twice", links[i].name);
				return ERROR_INVALID;
			}
		}
	}
	return 0;
}

int complain_of_file(const char *verb, const char *path, int error)
{
	static const struct {
		int error, status;
	} statuses[] = {
		{ ENOENT, ERROR_NOT_FOUND }, { EEXIST, ERROR_CONFLICT },
		{ EBUSY, ERROR_BUSY },	     { ENOSPC, ERROR_NO_SPACE },
		{ EDQUOT, ERROR_NO_SPACE },  { EFBIG, ERROR_NO_SPACE },
		{ ENOTDIR, ERROR_INVALID },  { ENAMETOOLONG, ERROR_INVALID },
	};

	complain("cannot %s %s: %s", verb, path, strerror(error));
	for (size_t i = 0; i < ARRAY_SIZE(statuses); i++)
		if (statuses[i].error == error)
			return statuses[i].status;
	return EXIT_FAILURE;
}
