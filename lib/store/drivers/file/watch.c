/* Has an open file or device inspected now and then, and tells its owner what workers find. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

#define SHORTEST_INTERVAL SECOND
/* With many disks the interval grows, so that an idle loop stays nearly idle. */
#define INTERVAL_PER_STORE (5 * MILLISECOND)

static void describe_harm(const struct file_store *file, char text[STORE_MESSAGE_SIZE])
{
	static const struct {
		const char *cause, *cure;
	} harms[] = {
		[HARM_DELETED] = { "has been deleted", "Copy it back" },
		[HARM_REPLACED] = { "has been replaced by another file",
				    "Check that the new file is the one you want" },
		[HARM_CUT_SHORT] = { "has been cut short", "Restore it, or accept the loss" },
		[HARM_GONE] = { "has gone away", "Bring the device back" },
		[HARM_FAILED_FLUSH] = { "could not be flushed, so writes that were acknowledged "
					"may be lost",
					"Mend the storage, and have the hosts check their data" },
	};
	enum harm harm = file->harm;

	text_format(text, STORE_MESSAGE_SIZE, "%s %s", file->path, harms[harm].cause);
	if (harm == HARM_FAILED_FLUSH)
		text_append(text, STORE_MESSAGE_SIZE, " (%s)", strerror(file->sync_error));
	if (harm == HARM_DELETED || harm == HARM_REPLACED)
		text_append(text, STORE_MESSAGE_SIZE,
			    "; what was served can be copied from /proc/%d/fd/%d until the LU is "
			    "closed",
			    getpid(), file->fd);
	text_append(text, STORE_MESSAGE_SIZE, ". %s", harms[harm].cure);
}

void file_set_damage(struct file_store *file, const char *text)
{
	file->watch.damage = strdup(text);
	file->info.damage = file->watch.damage ? file->watch.damage : "it is damaged";
}

static const char *trouble_of(const struct file_store *file)
{
	if (!file->has_left_path)
		return NULL;
	return file->is_device ? "its path no longer leads to the device that is being served; "
				 "correct the path and reload"
			       : "its file has been moved, and is still being served; correct the "
				 "path and reload, or it will be missing at the next start";
}

void file_report(struct file_store *file)
{
	const char *trouble = trouble_of(file);
	uint64_t size = file->size;
	char text[STORE_MESSAGE_SIZE];

	if (file->info.damage ||
	    (!file->harm && size == file->info.size && trouble == file->info.trouble))
		return;
	file->info.size = size;
	file->info.trouble = trouble;
	if (file->harm || trouble)
		record_doubt_path(file->record);
	if (file->harm) {
		describe_harm(file, text);
		file_set_damage(file, text);
	}
	if (file->watch.changed)
		runtime_defer(file->store.runtime, file->watch.changed);
}

static void run_inspection(struct job *job)
{
	struct file_store *file = container_of(job, struct file_store, watch.job);

	if (!file_inspect(file))
		file_follow_growth(file);
}

static void on_inspected(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, watch.job.done);

	file->watch.inspecting = false;
	if (!file->watch.changed) {
		lane_submit(&file->engine->opening_and_closing, &file->closing);
		return;
	}
	file_report(file);
	if (!file->info.damage)
		timer_start(&file->watch.timer,
			    max_u64(SHORTEST_INTERVAL,
				    file->engine->watched_stores * INTERVAL_PER_STORE));
}

static void inspect(struct timer *timer)
{
	struct file_watch *watch = container_of(timer, struct file_watch, timer);

	watch->inspecting = true;
	watch->job.run = run_inspection;
	work_init(&watch->job.done, on_inspected);
	lane_submit(&watch->lane, &watch->job);
}

/* Stores that open together take their turns one after the other. */
void file_watch_start(struct store *store, struct work *changed)
{
	struct file_store *file = container_of(store, struct file_store, store);

	assert(!file->watch.changed && !file->info.damage);
	file->watch.changed = changed;
	lane_init(&file->watch.lane, file->engine->workers, 1);
	timer_init(&file->watch.timer, store->runtime, inspect);
	timer_start(&file->watch.timer,
		    SHORTEST_INTERVAL + file->engine->watched_stores++ * INTERVAL_PER_STORE);
}

void file_watch_stop_and_close(struct file_store *file)
{
	if (file->watch.changed) {
		file->engine->watched_stores--;
		timer_stop(&file->watch.timer);
	}
	file->watch.changed = NULL;
	if (!file->watch.inspecting)
		lane_submit(&file->engine->opening_and_closing, &file->closing);
}
