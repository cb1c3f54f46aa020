/*
 * The room that an image takes, and what is left on its file system.
 *
 * statfs() may be slow or hang where the file itself is well, so an inspection only starts it, on a
 * thread for which nothing waits, and takes the answer of the time before.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "util/hash.h"
#include "util/threads.h"

#define SHORTEST_INTERVAL (1500 * MILLISECOND)
/* With many folders the interval grows, so that an idle daemon stays nearly idle. */
#define INTERVAL_PER_GAUGE (20 * MILLISECOND)

enum { STAT_BLOCK = 512, READER_STACK = 256 << 10 };

/* The images of a folder share one. A project quota gives each folder figures of its own. */
struct space_gauge {
	struct hash_node node;
	uint64_t device;
	unsigned users; /* The thread that reads it is one. */
	bool is_being_read, has_been_read;
	int fd; /* that thread's */
	uint64_t last_start, size, free;
	char folder[];
};

/* It guards all gauges. No system call is made under it, since loops take it. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct hash gauges;

/* On NFS this must neither ask the server once more nor write the file back. */
static void measure_file(int fd, struct store_space *space)
{
	struct statx status;

	space->is_known =
		!statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BLOCKS, &status) &&
		status.stx_mask & STATX_BLOCKS;
	space->used = space->is_known ? min_u64(status.stx_blocks * STAT_BLOCK, INT64_MAX) : 0;
}

/* The blocks that are kept for root do not count, since the service may not use them. */
static void measure_file_system(int fd, struct store_space *space)
{
	struct statfs system;

	if (fstatfs(fd, &system))
		system = (struct statfs){ 0 };
	space->file_system_size = min_u64(system.f_blocks * (uint64_t)system.f_frsize, INT64_MAX);
	space->file_system_free =
		min_u64(system.f_bavail * (uint64_t)system.f_frsize, space->file_system_size);
}

void file_measure_space(struct file_store *file)
{
	measure_file(file->fd, &file->info.space);
	measure_file_system(file->fd, &file->info.space);
}

static struct space_gauge *find_or_add(uint64_t device, const char *folder)
{
	uint64_t key = hash_text(folder);
	struct space_gauge *gauge;

	for (struct hash_node *node = hash_find(&gauges, key); node; node = hash_find_next(node)) {
		gauge = container_of(node, struct space_gauge, node);
		if (gauge->device == device && !strcmp(gauge->folder, folder))
			return gauge;
	}
	gauge = calloc(1, sizeof(*gauge) + strlen(folder) + 1);
	if (!gauge)
		return NULL;
	gauge->device = device;
	text_copy(gauge->folder, strlen(folder) + 1, folder);
	hash_insert(&gauges, &gauge->node, key);
	return gauge;
}

/* Returns NULL without memory. */
static struct space_gauge *join(const struct file_store *file)
{
	const char *slash = strrchr(file->path, '/');
	char folder[PATH_MAX];

	text_format(folder, sizeof(folder), "%.*s", slash ? (int)(slash - file->path) : 0,
		    file->path);
	pthread_mutex_lock(&mutex);

	struct space_gauge *gauge = find_or_add(file->info.file_system, folder);

	if (gauge)
		gauge->users++;
	pthread_mutex_unlock(&mutex);
	return gauge;
}

void space_gauge_leave(struct space_gauge *gauge)
{
	if (!gauge)
		return;
	pthread_mutex_lock(&mutex);

	bool is_last = !--gauge->users;

	if (is_last)
		hash_remove(&gauges, &gauge->node);
	pthread_mutex_unlock(&mutex);
	if (is_last)
		free(gauge);
}

/* Returns false if no reading is due. */
static bool begin_reading(struct space_gauge *gauge)
{
	uint64_t now = monotonic_now();

	pthread_mutex_lock(&mutex);

	uint64_t interval = max_u64(SHORTEST_INTERVAL, gauges.count * INTERVAL_PER_GAUGE);
	bool is_due = !gauge->is_being_read &&
		      (!gauge->last_start || now >= gauge->last_start + interval);

	if (is_due) {
		gauge->is_being_read = true;
		gauge->last_start = now;
		gauge->users++;
	}
	pthread_mutex_unlock(&mutex);
	return is_due;
}

/* `found` is NULL if the reading could not be started. */
static void end_reading(struct space_gauge *gauge, const struct store_space *found)
{
	if (gauge->fd >= 0)
		close(gauge->fd);
	pthread_mutex_lock(&mutex);
	gauge->is_being_read = false;
	if (found) {
		gauge->has_been_read = true;
		gauge->size = found->file_system_size;
		gauge->free = found->file_system_free;
	}
	pthread_mutex_unlock(&mutex);
	space_gauge_leave(gauge);
}

static void *read_gauge(void *context)
{
	struct space_gauge *gauge = context;
	struct store_space found;

	pthread_detach(pthread_self());
	pthread_setname_np(pthread_self(), "lunbox-space");
	measure_file_system(gauge->fd, &found);
	end_reading(gauge, &found);
	return NULL;
}

/* A duplicate of the descriptor would keep the image locked after its LU has been closed. */
static void start_reader(struct space_gauge *gauge, int fd)
{
	char link[64];
	pthread_t thread;

	text_format(link, sizeof(link), "/proc/self/fd/%d", fd);
	gauge->fd = open(link, O_PATH | O_CLOEXEC);
	if (gauge->fd < 0 || !thread_start(&thread, READER_STACK, read_gauge, gauge))
		end_reading(gauge, NULL);
}

void file_follow_space(struct file_store *file, struct store_space *space)
{
	measure_file(file->fd, space);
	if (!file->watch.gauge)
		file->watch.gauge = join(file);

	struct space_gauge *gauge = file->watch.gauge;

	if (!gauge)
		return;
	pthread_mutex_lock(&mutex);
	if (gauge->has_been_read) {
		space->file_system_size = gauge->size;
		space->file_system_free = gauge->free;
	}
	pthread_mutex_unlock(&mutex);
	if (begin_reading(gauge))
		start_reader(gauge, file->fd);
}
