#include "tgtadm/client.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/unix_socket.h"

int bridge_await_exit(struct bridge *bridge)
{
	int status = -1;

	for (struct patience wait = { .what = "the bridge's exit" };
	     !waitpid(bridge->pid, &status, WNOHANG); keep_waiting(&wait)) {
	}
	bridge->pid = 0;
	return status;
}

static bool stop(void *object)
{
	struct bridge *bridge = object;
	int status = 0;

	if (bridge->pid && !kill(bridge->pid, SIGTERM))
		waitpid(bridge->pid, &status, 0);
	if (status || getenv("LUNBOX_TEST_LOG"))
		fputs(file_text(bridge->log), stderr);
	return !status;
}

static bool listens(const struct bridge *bridge)
{
	int fd = unix_connect(bridge->socket);

	return fd >= 0 && !close(fd);
}

void bridge_start(struct bridge *bridge)
{
	const char *program = daemon_program(bridge->daemon, "lunboxctl");
	const char *control = daemon_path(bridge->daemon, "control.sock");

	bridge->pid = fork();
	assert_true(bridge->pid >= 0);
	if (!bridge->pid) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(open(bridge->log, O_WRONLY | O_APPEND | O_CREAT, 0600), STDERR_FILENO);
		execl(program, program, "--socket", control, "serve-tgtadm", bridge->socket, NULL);
		_exit(EXIT_FAILURE);
	}
	for (struct patience wait = { .what = "the bridge" }; !listens(bridge);
	     keep_waiting(&wait)) {
	}
}

struct bridge *bridge_serve(struct daemon *daemon)
{
	struct bridge *bridge = scratch(sizeof(*bridge));

	*bridge = (struct bridge){ .daemon = daemon,
				   .socket = daemon_path(daemon, "tgtd/socket.0"),
				   .log = daemon_path(daemon, "bridge.log") };
	defer(stop, bridge);
	bridge_start(bridge);
	return bridge;
}

void bridge_kill(struct bridge *bridge)
{
	assert_int_equal(kill(bridge->pid, SIGKILL), 0);
	bridge_await_exit(bridge);
}

static bool hang_up(void *fd)
{
	return !close(*(int *)fd);
}

int tgt_connect(const struct bridge *bridge)
{
	struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
	int *fd = scratch(sizeof(*fd));

	*fd = unix_connect(bridge->socket);
	assert_true(*fd >= 0);
	defer(hang_up, fd);
	setsockopt(*fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	return *fd;
}

int tgt_send(const struct bridge *bridge, const struct order *order)
{
	size_t length = TGT_HEADER + (order->text ? strlen(order->text) + 1 : 0);
	uint32_t *words = scratch(length + sizeof(*words));
	uint64_t numbers[] = { order->sid, order->lun ? order->lun : UINT64_MAX };
	int fd = tgt_connect(bridge);

	memset(words, 0, length);
	words[0] = order->mode;
	words[1] = order->operation;
	if (order->driver)
		memcpy(words + 2, order->driver, strlen(order->driver));
	words[18] = (uint32_t)length;
	words[19] = order->tid ? (uint32_t)order->tid : UINT32_MAX;
	memcpy(words + 20, numbers, sizeof(numbers));
	words[26] = order->device_type;
	words[27] = order->outgoing;
	words[29] = order->force;
	if (order->text)
		memcpy(words + 30, order->text, length - TGT_HEADER);
	assert_int_equal(send(fd, words, length, MSG_NOSIGNAL), length);
	return fd;
}

uint32_t tgt_receive(int fd, char **answer)
{
	uint32_t header[2];

	assert_int_equal(recv(fd, header, sizeof(header), MSG_WAITALL), sizeof(header));
	assert_true(header[1] >= sizeof(header));

	size_t length = header[1] - sizeof(header);
	char *body = scratch(length + 1);

	*body = '\0';
	if (length) {
		assert_int_equal(recv(fd, body, length, MSG_WAITALL), length);
		assert_int_equal(strnlen(body, length), length - 1);
	}
	if (answer)
		*answer = body;
	return header[0];
}

uint32_t tgt_try(const struct bridge *bridge, const struct order *order, char **answer)
{
	return tgt_receive(tgt_send(bridge, order), answer);
}

char *tgt_show(const struct bridge *bridge, uint32_t mode)
{
	char *answer;

	assert_int_equal(tgt_try(bridge, ORDER(mode, SHOW, 0), &answer), DONE);
	return answer;
}

char *new_image(const struct bridge *bridge, const char *name, size_t size)
{
	char *path = daemon_path(bridge->daemon, name);

	file_put(path, "");
	assert_int_equal(truncate(path, (off_t)size), 0);
	return path;
}

void tgt_export(const struct bridge *bridge, int tid, const char *address)
{
	TGT(bridge, DONE, TARGET, NEW, tid, .text = text("targetname=" TEST_IQN("t%d"), tid));
	TGT(bridge, DONE, LU, NEW, tid, .lun = 1,
	    .text = text("path=%s", new_image(bridge, text("t%d.img", tid), MIB)));
	if (address)
		TGT(bridge, DONE, TARGET, BIND, tid, .text = text("initiator-address=%s", address));
}
