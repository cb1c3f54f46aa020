/* Requests to the control socket of a whole daemon, which runs on other threads of the fuzzer. */
#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <netinet/in.h>
#include <openssl/crypto.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/stream.h"
#include "fuzz/fuzz.h"
#include "lunboxd.h"
#include "util/text.h"

static char folder[] = "/tmp/lunbox-fuzz.XXXXXX";
static struct sockaddr_un control = { .sun_family = AF_UNIX };
static pthread_t daemon_thread;

/* The socket stays open, so that the port stays ours. */
static uint16_t reserve_port(void)
{
	struct sockaddr_in bound = { AF_INET, 0, { htonl(INADDR_LOOPBACK) }, { 0 } };
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	REQUIRE(!bind(fd, (void *)&bound, sizeof(bound)) &&
		!setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) &&
		!getsockname(fd, (void *)&bound, &(socklen_t){ sizeof(bound) }));
	return ntohs(bound.sin_port);
}

static void print_error(void *context, bool is_error, const char *message)
{
	if (is_error)
		fprintf(context, "%s\n", message);
}

static void *serve(void *config)
{
	REQUIRE(config && !lunboxd_run(config, NULL, NULL));
	return NULL;
}

static int unlink_entry(const char *path, const struct stat *status, int kind, struct FTW *where)
{
	(void)status, (void)kind, (void)where;
	return remove(path);
}

static void stop(void)
{
	pthread_kill(daemon_thread, SIGTERM);
	pthread_join(daemon_thread, NULL);
	nftw(folder, unlink_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static int call(void)
{
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	if (!connect(fd, (void *)&control, sizeof(control)))
		return fd;
	close(fd);
	return -1;
}

static void start(void)
{
	char path[PATH_MAX];
	int fd;

	/* OpenSSL would clean up at exit while the daemon's threads still run. */
	REQUIRE(OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL) && mkdtemp(folder));
	text_format(path, sizeof(path), "%s/lunbox.conf", folder);
	text_format(control.sun_path, sizeof(control.sun_path), "%s/control", folder);

	FILE *file = fopen(path, "we");

	REQUIRE(file);
	fprintf(file,
		"[daemon]\nstate_dir = state\ncontrol_socket = control\nlog_level = error\n"
		"[portal lan]\nlisten = 127.0.0.1:%u\n"
		"[target store]\niqn = iqn.2026-12.org.example:store\nallow = any\n"
		"[lun store/0]\npath = disk\nsize = 1M\n",
		reserve_port());
	fclose(file);
	REQUIRE(!pthread_create(&daemon_thread, NULL, serve,
				config_load(path, print_error, stderr)));
	while ((fd = call()) < 0)
		usleep(1000);
	close(fd);
	REQUIRE(!atexit(stop));
}

/* libFuzzer's alarm interrupts it. */
static size_t read_some(void *bytes, size_t size, void *fd)
{
	return (size_t)TEMP_FAILURE_RETRY(read(*(int *)fd, bytes, size));
}

/* A put could serve any file or address of this machine. The fuzzer "sections" has those keys. */
static bool names_a_place(const struct input *input)
{
	static const char *const keys[] = { "path=", "socket=", "listen=", "_file=" };
	const uint8_t *end = memchr(input->bytes, '\n', input->left);
	json_t *request = json_loadb((const char *)input->bytes,
				     end ? (size_t)(end - input->bytes) : input->left, 0, NULL);
	const json_t *argument;
	bool found = false;
	size_t index;

	json_array_foreach(json_object_get(request, "arguments"), index, argument)
		for (size_t i = 0; json_is_string(argument) && i < ARRAY_SIZE(keys); i++)
			found |= strcasestr(json_string_value(argument), keys[i]) != NULL;
	json_decref(request);
	return found;
}

/* Each frame gets a moment for its answer, since the next may be due only after that. */
static void send_frames(int fd, const uint8_t *bytes, size_t length)
{
	enum { FRAMES_ONE_BY_ONE = 8 };
	static char sink[STREAM_MAX_PAYLOAD];

	for (unsigned count = 0; length; count++) {
		size_t part = count < FRAMES_ONE_BY_ONE
				      ? min_size(length, sizeof(struct stream_frame))
				      : length;

		if (send(fd, bytes, part, MSG_NOSIGNAL | MSG_DONTWAIT) < 0)
			return;
		bytes += part;
		length -= part;
		while (poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 2) > 0)
			if (read(fd, sink, sizeof(sink)) <= 0)
				return;
	}
}

/* Any line gets one answer, which is a result or an error. */
void fuzz_one(struct input *input)
{
	if (!control.sun_path[0])
		start();
	if (names_a_place(input))
		return;

	int fd = call();
	const uint8_t *end = input->left ? memchr(input->bytes, '\n', input->left) : NULL;
	size_t line = end ? (size_t)(end - input->bytes) : input->left;

	REQUIRE(fd >= 0);
	send(fd, input->bytes, line, MSG_NOSIGNAL);
	send(fd, "\n", 1, MSG_NOSIGNAL);

	json_t *answer = json_load_callback(read_some, &fd, JSON_DISABLE_EOF_CHECK, NULL);

	REQUIRE(json_is_object(json_object_get(answer, "result")) !=
		json_is_string(json_object_get(answer, "error")));
	if (end && json_object_get(json_object_get(answer, "result"), "stream"))
		send_frames(fd, end + 1, input->left - line - 1);
	json_decref(answer);
	close(fd);
}

static void seed_streams(void)
{
	static const struct {
		const char *line;
		struct stream_frame frames[3];
	} streams[] = {
		{ "{\"command\":\"snapshot\",\"arguments\":[\"store/0\"]}\n",
		  { { .kind = STREAM_PAUSE },
		    { STREAM_RESUME, 1, 0, 0 },
		    { .kind = STREAM_SHARE } } },
		{ "{\"command\":\"freeze\",\"arguments\":[\"store/0\",\"1s\"]}\n",
		  { { .kind = STREAM_PAUSE }, { .kind = STREAM_RESUME } } },
		{ "{\"command\":\"restore\",\"arguments\":[\"store/0\",\"1024\",\"--force\"]}\n",
		  { { STREAM_HOLE, 0, 0, 512 }, { STREAM_DATA, 0, 512, 512 } } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(streams); i++) {
		seed_add(streams[i].line, strlen(streams[i].line));
		for (size_t at = 0;
		     at < ARRAY_SIZE(streams[i].frames) && streams[i].frames[at].kind; at++)
			seed_add(&streams[i].frames[at], sizeof(struct stream_frame));
		if (streams[i].frames[1].kind == STREAM_DATA) {
			seed_add((uint8_t[512]){ 1 }, 512);
			seed_add(&(struct stream_frame){ .kind = STREAM_END },
				 sizeof(struct stream_frame));
		}
		seed_end();
	}
}

void fuzz_seeds(void)
{
	static const char *const requests[][2] = {
		{ "status", "" },
		{ "sessions", "" },
		{ "tasks", "" },
		{ "reservations", "" },
		{ "metrics", "" },
		{ "power-loss", "" },
		{ "reload", "\"--dry-run\"" },
		{ "reopen", "\"store/0\"" },
		{ "put", "\"initiator\",\"a\",\"iqn=iqn.*\",\"ping=no\",\"--until-reboot\"" },
		{ "put", "\"target\",\"t\",\"iqn=iqn.2026-12.org.example:t\",\"allow=any\"" },
		{ "put", "\"lun\",\"t\",\"size=\",\"--replace\"" },
		{ "get", "\"lun\",\"store\",\"--secrets\"" },
		{ "delete", "\"target\",\"t\"" },
		{ "config", "" },
		{ "upgrade", "" },
		{ "records", "" },
		{ "forget", "\"/no/such/disk\"" },
		{ "alua", "\"lan\",\"standby\"" },
		{ "drop", "\"1\"" },
		{ "trace", "\"0x1\"" },
		{ "fault", "\"store/0\",\"clear\"" },
		{ "fault", "\"store/0\",\"delay\",\"1.5ms\",\"--read\",\"--lba\",\"1-9\"" },
		{ "fault", "\"store/0\",\"error\",\"enospc\",\"--count\",\"2\"" },
	};
	char line[256];

	seed_streams();
	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		text_format(line, sizeof(line), "{\"command\":\"%s\",\"arguments\":[%s]}",
			    requests[i][0], requests[i][1]);
		seed_add(line, strlen(line));
		seed_end();
	}
}
