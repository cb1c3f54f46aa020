/*
 * lunboxctl serve-tgtadm: the socket. Each client has a thread, so none holds up another. Each gets
 * an answer, whatever it sent, since tgtadm takes silence for success.
 */
#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "cli/tgtadm/bridge.h"
#include "util/files.h"
#include "util/log.h"
#include "util/threads.h"
#include "util/unix_socket.h"

#define CLIENT_PATIENCE (10 * SECOND)
#define RECOVERY_INTERVAL SECOND

enum { MAX_CLIENTS = 256, THREAD_STACK = 512 << 10, REST_MILLISECONDS = 5 };

struct client {
	pthread_t thread;
	int fd;
	atomic_bool has_spoken, is_done;
	struct job job;
};

/* The oldest comes first. Only the main thread uses these. */
static struct client *clients[MAX_CLIENTS];
static size_t client_count;

/* Sends or receives all of it by the deadline. */
static bool transfer(int fd, void *data, size_t length, short direction, uint64_t deadline)
{
	for (char *at = data, *end = at + length; at < end;) {
		size_t left = (size_t)(end - at);
		ssize_t done = direction == POLLIN ? recv(fd, at, left, 0) : send(fd, at, left, 0);
		uint64_t now = monotonic_now();

		if (done > 0)
			at += done;
		else if (!done || errno != EAGAIN || now >= deadline)
			return false;
		else
			poll(&(struct pollfd){ .fd = fd, .events = direction }, 1,
			     (int)((deadline - now) / MILLISECOND) + 1);
	}
	return true;
}

static void answer(int fd, enum tgt_error error, char *text)
{
	size_t length = !error && text && *text ? strlen(text) + 1 : 0;
	struct answer_header header = { error, (uint32_t)(sizeof(header) + length) };
	uint64_t deadline = monotonic_now() + CLIENT_PATIENCE;

	if (transfer(fd, &header, sizeof(header), POLLOUT, deadline) && length)
		transfer(fd, text, length, POLLOUT, deadline);
}

static void *serve_client(void *context)
{
	struct client *client = context;
	struct request *request = &client->job.request;
	uint64_t deadline = monotonic_now() + CLIENT_PATIENCE;
	char *text = NULL;
	size_t length;
	bool is_whole =
		transfer(client->fd, &request->header, sizeof(request->header), POLLIN, deadline) &&
		wire_text_length(&request->header, &length) &&
		transfer(client->fd, request->text, length, POLLIN, deadline);

	client->has_spoken = true;

	enum tgt_error error = is_whole ? bridge_handle(&client->job, &text) : TGT_INVALID;

	answer(client->fd, error, text);
	shutdown(client->fd, SHUT_RDWR);
	free(text);
	if (client->job.ends_bridge)
		kill(getpid(), SIGTERM);
	client->is_done = true;
	return NULL;
}

static void reap(struct client *client)
{
	pthread_join(client->thread, NULL);
	close(client->fd);
	free(client);
}

/* A client that has said nothing is told that its request is invalid. */
static void hurry(struct client *client)
{
	shutdown(client->fd, SHUT_RD);
}

/* The oldest silent client gives way, so that such clients keep out nobody. */
static bool make_room(void)
{
	size_t kept = 0;

	for (size_t i = 0; i < client_count; i++) {
		if (clients[i]->is_done)
			reap(clients[i]);
		else
			clients[kept++] = clients[i];
	}
	client_count = kept;
	for (size_t i = 0; kept == MAX_CLIENTS && i < kept; i++) {
		if (!clients[i]->has_spoken) {
			hurry(clients[i]);
			break;
		}
	}
	return kept < MAX_CLIENTS;
}

static void rest(void)
{
	poll(NULL, 0, REST_MILLISECONDS);
}

/* Returns false if there was no connection to be had. */
static bool accept_client(int listener)
{
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd < 0)
		return false;

	struct client *client = calloc(1, sizeof(*client));

	if (client) {
		client->fd = fd;
		client->job.exchange = link_exchange;
	}
	if (client && thread_start(&client->thread, THREAD_STACK, serve_client, client)) {
		clients[client_count++] = client;
	} else {
		answer(fd, TGT_NO_MEMORY, NULL);
		close(fd);
		free(client);
	}
	return true;
}

static void *keep_recovering(void *signals)
{
	struct pollfd stop = { .fd = *(int *)signals, .events = POLLIN };

	do
		bridge_recover(link_exchange);
	while (poll(&stop, 1, RECOVERY_INTERVAL / MILLISECOND) <= 0);
	return NULL;
}

/* Nobody reads the signal, so it stays for every thread to see. */
static void serve(int listener, int signals)
{
	struct pollfd events[] = { { .fd = signals, .events = POLLIN },
				   { .fd = listener, .events = POLLIN } };

	while (poll(events, ARRAY_SIZE(events), -1) < 0 || !events[0].revents)
		if (!make_room() || !accept_client(listener))
			rest();
}

/* Those who have connected already are served to the end. */
static void drain(int listener, const char *path)
{
	unlink(path);
	do
		while (!make_room())
			rest();
	while (accept_client(listener));
	close(listener);
	for (size_t i = 0; i < client_count; i++)
		hurry(clients[i]);
	while (client_count)
		reap(clients[--client_count]);
}

/* Its group is kept out too, since tgt's tools expect only root there. */
static int listen_privately(const char *path)
{
	const char *slash = strrchr(path, '/');
	char folder[PATH_MAX];

	text_format(folder, sizeof(folder), "%.*s", slash ? (int)(slash - path) : 0, path);
	errno = *folder ? make_folders(folder, 0755) : 0;
	return errno ? -1 : unix_listen_as(path, 0600);
}

static int watch_signals(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGTERM);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &set, NULL);
	(void)signal(SIGPIPE, SIG_IGN);
	return signalfd(-1, &set, SFD_CLOEXEC);
}

int run_serve_tgtadm(const struct invocation *invocation)
{
	pthread_t recovery;

	if (invocation->count != 1 || invocation->arguments[0][0] == '-') {
		complain("usage: lunboxctl serve-tgtadm SOCKET");
		return EXIT_USAGE;
	}

	const char *path = invocation->arguments[0];
	int signals = watch_signals(), listener = signals < 0 ? -1 : listen_privately(path);

	if (listener < 0)
		return complain("cannot listen at %s: %s", path,
				errno == EADDRINUSE
					? "tgtd or another bridge has it, or it is not a socket"
					: strerror(errno));
	link_choose(invocation->socket);
	json_object_seed(0);
	if (!thread_start(&recovery, THREAD_STACK, keep_recovering, &signals))
		return complain("cannot start a thread");
	log_start_writer();
	log_info(NULL, "serving tgtadm at %s", path);
	sd_notify(false, "READY=1");
	serve(listener, signals);
	drain(listener, path);
	pthread_join(recovery, NULL);
	log_stop_writer();
	return EXIT_SUCCESS;
}
