/* lunboxctl trace. The session's loop writes to the client itself, and drops what does not fit. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/control.h"
#include "scsi/core/nexus.h"
#include "util/text.h"

struct tracer {
	struct nexus *nexus;
	int fd;
	unsigned long dropped;
};

static void stop(struct tracer *tracer)
{
	tracer->nexus->trace = NULL;
	close(tracer->fd);
	free(tracer);
}

/* A Unix socket takes a message this short whole or not at all. Returns 0 or an errno. */
static int send_line(const struct tracer *tracer, const char *key, const char *text)
{
	json_t *object = text ? json_pack("{ss}", key, text) : json_pack("{s{}}", key);
	char line[512];
	size_t length = object ? json_dumpb(object, line, sizeof(line), JSON_COMPACT) : 0;

	json_decref(object);
	if (!length || length >= sizeof(line))
		return EAGAIN;
	line[length++] = '\n';
	return send(tracer->fd, line, length, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? errno : 0;
}

static void trace(void *context, const char *line)
{
	struct tracer *tracer = context;
	int error = line ? 0 : EPIPE;
	char notice[64];

	if (!error && tracer->dropped) {
		text_format(notice, sizeof(notice), "(%lu lines were dropped)", tracer->dropped);
		error = send_line(tracer, "trace", notice);
	}
	if (!error) {
		tracer->dropped = 0;
		error = send_line(tracer, "trace", line);
	}
	if (error == EAGAIN)
		tracer->dropped++;
	else if (error)
		stop(tracer);
}

/* A session has one tracer, so the newest takes over. */
static void attach(struct nexus *nexus, struct call *call)
{
	struct tracer *tracer = malloc(sizeof(*tracer));
	int fd = tracer ? fcntl(call->fd, F_DUPFD_CLOEXEC, 0) : -1;

	if (fd < 0) {
		free(tracer);
		return;
	}
	if (nexus->trace)
		nexus->trace(nexus->trace_context, NULL);
	*tracer = (struct tracer){ .nexus = nexus, .fd = fd };
	nexus->trace = trace;
	nexus->trace_context = tracer;
	if (send_line(tracer, "result", NULL))
		stop(tracer);
}

void command_trace(struct call *call)
{
	if (call_with_session(call, attach))
		call->answer(call, NULL);
}
