/* The way to lunboxd. Every verb that the bridge uses may be repeated, so a restart is sat out. */
#include <limits.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/tgtadm/bridge.h"
#include "config/config.h"
#include "control/codes.h"
#include "util/threads.h"
#include "util/unix_socket.h"

#define RESTART_PATIENCE (5 * SECOND)

enum { ANSWER_PATIENCE_SECONDS = 60, RETRY_MILLISECONDS = 50 };

static const char *chosen_socket;

void link_choose(const char *socket)
{
	chosen_socket = socket;
}

static int connect_to_daemon(void)
{
	char own[PATH_MAX];

	if (chosen_socket)
		return unix_connect(chosen_socket);

	int fd = config_default_socket(own, sizeof(own)) ? unix_connect(own) : -1;

	return fd < 0 ? unix_connect(CONFIG_SYSTEM_SOCKET) : fd;
}

static json_t *try_once(const char *request)
{
	struct timeval patience = { .tv_sec = ANSWER_PATIENCE_SECONDS };
	int fd = connect_to_daemon();
	FILE *stream = fd < 0 ? NULL : fdopen(fd, "r");
	json_t *answer = NULL;
	char *line = NULL;
	size_t size = 0;

	if (!stream) {
		if (fd >= 0)
			close(fd);
		return NULL;
	}
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	if (dprintf(fd, "%s\n", request) > 0 && getline(&line, &size, stream) > 0)
		answer = json_loads(line, 0, NULL);
	free(line);
	(void)fclose(stream);
	if (strncmp(member_text(answer, "error"), DAEMON_IS_STOPPING, strlen(DAEMON_IS_STOPPING)) !=
	    0)
		return answer;
	json_decref(answer);
	return NULL;
}

json_t *link_exchange(const json_t *request)
{
	/* Requests that have queued behind one that waited in vain do not each wait again. */
	static _Atomic uint64_t hopeless_until;
	uint64_t start = monotonic_now();
	uint64_t deadline = start < hopeless_until ? start : start + RESTART_PATIENCE;
	char *text = json_dumps(request, JSON_COMPACT);
	json_t *answer = NULL;

	while (text && !(answer = try_once(text)) && monotonic_now() < deadline)
		poll(NULL, 0, RETRY_MILLISECONDS);
	if (!answer && deadline > start)
		hopeless_until = monotonic_now() + SECOND;
	free(text);
	return answer;
}
