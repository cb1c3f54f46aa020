/* The client's side of the control socket; daemon/control/control.h has the protocol. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "config/config.h"
#include "control/codes.h"
#include "util/unix_socket.h"

static int last_failure = EXIT_FAILURE;

/* A user's own daemon comes before the system's. */
static int connect_to_daemon(const char *chosen)
{
	char own[PATH_MAX];
	int fd = !chosen && config_default_socket(own, sizeof(own)) ? unix_connect(own) : -1;
	const char *path = chosen ? chosen : CONFIG_SYSTEM_SOCKET;

	if (fd < 0)
		fd = unix_connect(path);
	if (fd < 0)
		complain("cannot reach lunboxd at %s: %s; %s", path, strerror(errno),
			 errno == EACCES ? "only root, its user and its group may"
					 : "is it running? --socket names another control_socket");
	return fd;
}

static char *encode_request(const struct invocation *invocation)
{
	json_t *arguments = json_array();
	bool valid = true;

	for (size_t i = 0; i < invocation->count; i++)
		valid &= !json_array_append_new(arguments, json_string(invocation->arguments[i]));

	json_t *request =
		json_pack("{ss so}", "command", invocation->command, "arguments", arguments);
	char *text = valid ? json_dumps(request, JSON_COMPACT) : NULL;

	json_decref(request);
	return text;
}

FILE *client_send(const struct invocation *invocation)
{
	char *request = encode_request(invocation);

	if (!request) {
		last_failure = ERROR_INVALID;
		complain("the arguments are not valid UTF-8");
		return NULL;
	}

	int fd = connect_to_daemon(invocation->socket);
	size_t length = strlen(request);
	FILE *stream = NULL;

	request[length++] = '\n';
	if (fd >= 0 &&
	    (send(fd, request, length, MSG_NOSIGNAL) < 0 || !(stream = fdopen(fd, "r")))) {
		complain("cannot send to lunboxd: %s", strerror(errno));
		close(fd);
	}
	free(request);
	return stream;
}

json_t *client_read(FILE *stream)
{
	char *line = NULL;
	size_t size = 0;
	json_t *answer = getline(&line, &size, stream) > 0 ? json_loads(line, 0, NULL) : NULL;

	free(line);
	return answer;
}

int client_failure(void)
{
	return last_failure;
}

static void note_failure(const json_t *answer)
{
	const char *name = json_string_value(json_object_get(answer, "code"));

	last_failure = EXIT_FAILURE;
	for (enum error_code code = ERROR_NOT_FOUND; name && code < ERROR_CODE_END; code++)
		if (!strcmp(name, error_code_name(code)))
			last_failure = (int)code;
}

json_t *client_result(FILE *stream)
{
	json_t *answer = client_read(stream);
	json_t *result = json_incref(json_object_get(answer, "result"));
	const char *error = json_string_value(json_object_get(answer, "error"));

	note_failure(answer);
	if (!result)
		complain("%s", error ? error : "lunboxd closed the connection without an answer");
	json_decref(answer);
	return result;
}

json_t *client_call(const struct invocation *invocation)
{
	FILE *stream = client_send(invocation);
	json_t *result = stream ? client_result(stream) : NULL;

	if (stream)
		(void)fclose(stream);
	return result;
}
