/*
 * Keeps a disk that hangs from filling the page cache. The kernel limits the unwritten data of all
 * disks together, and at that limit it stops writes to healthy ones too.
 *
 * So each time that a store has taken its allowance, it has one of those writes written back. Until
 * that probe returns, it takes only one more allowance.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/file/request.h"
#include "util/text.h"

enum { PARTS_OF_LIMIT = 16, LEAST_ALLOWANCE = 8 << 20, ALLOWANCE_IF_UNKNOWN = 32 << 20 };

void file_choose_allowance(struct file_store *file)
{
	static const char key[] = "nr_dirty_threshold ";
	FILE *counters = fopen("/proc/vmstat", "re");
	uint64_t limit = 0;

	for (char line[128]; counters && !limit && fgets(line, sizeof(line), counters);)
		if (!strncmp(line, key, strlen(key)))
			limit = strtoull(line + strlen(key), NULL, 10) *
				(uint64_t)sysconf(_SC_PAGESIZE);
	if (counters)
		(void)fclose(counters);
	file->write_back.allowance =
		limit ? max_u64(limit / PARTS_OF_LIMIT, LEAST_ALLOWANCE) : ALLOWANCE_IF_UNKNOWN;
}

/* An error is reported once to each open file, so the store's own must not be the one to wait. */
static void run_probe(struct job *job)
{
	const struct file_store *file = container_of(job, struct file_store, write_back.probe);
	char path[32];

	text_format(path, sizeof(path), "/proc/self/fd/%d", file->fd);

	int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	sync_file_range(fd, (off_t)file->write_back.last_byte, 1,
			SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
				SYNC_FILE_RANGE_WAIT_AFTER);
	close(fd);
}

static void on_probed(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, write_back.probe.done);

	file->write_back.is_probing = false;
	if (file_close_when_idle(file))
		return;
	for (struct job *job; (job = list_take(&file->write_back.held, struct job, done.link));)
		file_route(file, request_of(job));
}

static bool fills_cache(const struct file_store *file, const struct store_request *request)
{
	return !file->direct && store_op_modifies(request->op) && request->op != STORE_DISCARD;
}

bool file_hold_write(struct file_store *file, struct store_request *request)
{
	struct file_write_back *back = &file->write_back;

	if (!back->is_probing || back->taken < back->allowance || !fills_cache(file, request))
		return false;
	list_append(&back->held, &progress_of(request)->job.done.link);
	return true;
}

void file_count_write(struct file_store *file, const struct store_request *request)
{
	enum { PAGE = 4096 };
	struct file_write_back *back = &file->write_back;

	if (request->error || !fills_cache(file, request))
		return;
	back->taken += max_u64(request->length, PAGE);
	if (back->is_probing || back->taken < back->allowance)
		return;
	back->is_probing = true;
	back->taken = 0;
	back->last_byte = request->offset + request->length - 1;
	lane_submit(&back->lane, &back->probe);
}

void file_write_back_init(struct file_store *file)
{
	struct file_write_back *back = &file->write_back;

	lane_init(&back->lane, file->engine->workers, 1);
	list_init(&back->held);
	back->probe.run = run_probe;
	work_init(&back->probe.done, on_probed);
}
