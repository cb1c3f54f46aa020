#include "util/socket_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/list.h"
#include "util/threads.h"
#include "util/unix_socket.h"

#define PATIENCE SECOND
/* While one is stuck the next probably will be, and a reload may have many. */
#define SHORT_PATIENCE (50 * MILLISECOND)

struct errand {
	struct list link; /* in `overdue`, where it belongs to its thread */
	bool listens, is_done;
	int fd, error;
	char path[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t finished = PTHREAD_COND_INITIALIZER;
static struct list overdue = { &overdue, &overdue };

static void clean_up(struct errand *errand)
{
	if (errand->fd >= 0) {
		unlink(errand->path);
		close(errand->fd);
	}
	pthread_mutex_lock(&lock);
	list_remove(&errand->link);
	pthread_mutex_unlock(&lock);
	free(errand);
}

static void *run(void *context)
{
	struct errand *errand = context;

	pthread_setname_np(pthread_self(), "lunbox-worker");
	if (errand->listens)
		errand->fd = unix_listen(errand->path);
	else
		unlink(errand->path);
	errand->error = errno;
	pthread_mutex_lock(&lock);

	bool is_overdue = list_linked(&errand->link);

	errand->is_done = true;
	pthread_cond_broadcast(&finished);
	pthread_mutex_unlock(&lock);
	if (is_overdue)
		clean_up(errand);
	return NULL;
}

/* This and the next two return 0 or an errno, and are called with the lock held. */
static int spawn(struct errand *errand)
{
	enum { STACK = 256 << 10 };
	pthread_t thread;

	return thread_start(&thread, STACK, run, errand) ? pthread_detach(thread) : EAGAIN;
}

/* An overdue errand for the same path would later remove what this one makes. */
static int start(struct errand *errand)
{
	list_for_each(other, &overdue, struct errand, link)
		if (!strcmp(other->path, errand->path))
			return ETIMEDOUT;
	return spawn(errand);
}

static int await(struct errand *errand)
{
	uint64_t end = monotonic_now() + (list_empty(&overdue) ? PATIENCE : SHORT_PATIENCE);

	while (!errand->is_done && thread_wait_until(&finished, &lock, end)) {
	}
	if (errand->is_done)
		return errand->error;
	list_append(&overdue, &errand->link);
	return ETIMEDOUT;
}

static int perform(const char *path, bool listens)
{
	size_t size = strlen(path) + 1;
	struct errand *errand = malloc(sizeof(*errand) + size);
	int fd = -1;

	if (!errand)
		return -1;
	*errand = (struct errand){ .listens = listens, .fd = -1 };
	list_init(&errand->link);
	memcpy(errand->path, path, size);
	pthread_mutex_lock(&lock);

	int error = start(errand);

	if (!error)
		error = await(errand);
	if (!list_linked(&errand->link)) {
		fd = errand->fd;
		free(errand);
	}
	pthread_mutex_unlock(&lock);
	errno = error;
	return fd;
}

int socket_file_listen(const char *path)
{
	return perform(path, true);
}

void socket_file_remove(const char *path)
{
	perform(path, false);
}
