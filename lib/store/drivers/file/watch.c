/* Has an open file or device inspected now and then, and tells its owner what workers find. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

#define SHORTEST_INTERVAL SECOND
/* With many disks the interval grows, so that an idle loop stays nearly idle. */
#define INTERVAL_PER_STORE (5 * MILLISECOND)

#define WAIT_FOR_THE_DISC "The drive is empty now. Wait until the image is whole"

enum { INSPECTIONS_PER_UPKEEP = 4 };

static void describe_harm(const struct file_store *file, char text[STORE_MESSAGE_SIZE])
{
	static const struct {
		const char *cause, *cure;
	} harms[] = {
		[HARM_DELETED] = { "has been deleted", "Copy it back" },
		[HARM_REPLACED] = { "has been replaced by another file",
				    "Check that the new file is the one you want" },
		[HARM_CUT_SHORT] = { "has been cut short",
				     "Move a whole copy to its path, or accept the loss" },
		[HARM_GONE] = { "has gone away", "Bring the device back" },
		[HARM_FAILED_FLUSH] = { LOST_WRITES, MEND_THE_STORAGE },
		[HARM_OVERWRITTEN] = { "has been written to", WAIT_FOR_THE_DISC },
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
	text_append(text, STORE_MESSAGE_SIZE, ". %s",
		    file->is_disc && harm == HARM_CUT_SHORT ? WAIT_FOR_THE_DISC : harms[harm].cure);
}

void file_set_damage(struct file_store *file, const char *text)
{
	file->watch.damage = strdup(text);
	file->info.damage = file->watch.damage ? file->watch.damage : "it is damaged";
}

static const char *trouble_of(const struct file_store *file)
{
	if (file->watch.all_fail)
		return "the last requests to its storage have all failed; see the kernel's log";
	if (file->record_error == ESTALE)
		return "the state folder is not the one that had its record; once the right volume "
		       "is mounted, run 'lunboxctl reopen' for it";
	if (file->record_error)
		return "its record cannot be saved, so hosts cannot change reservations; see to it "
		       "that state_dir is there, writable and not full";
	if (!file->has_left_path)
		return NULL;
	if (file->is_disc)
		return "its image has been replaced or removed, and hosts still read the old one; "
		       "run 'lunboxctl reopen' for it to change the disc";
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
	if (file->record && (file->harm || file->has_left_path))
		record_doubt_path(file->record);
	if (file->harm) {
		describe_harm(file, text);
		file_set_damage(file, text);
	}
	if (file->watch.changed)
		runtime_defer(file->store.runtime, file->watch.changed);
}

/* Returns false if the store is being closed. */
static bool end_job(struct file_store *file)
{
	if (file_close_when_idle(file))
		return false;
	file_report(file);
	return true;
}

static void run_upkeep(struct job *job)
{
	file_keep_up(container_of(job, struct file_store, watch.upkeep));
}

static void on_kept_up(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, watch.upkeep.done);

	file->watch.keeping_up = false;
	end_job(file);
}

/* It is a job apart, so that a state folder that hangs stops no inspection. */
static void start_upkeep(struct file_store *file)
{
	struct file_watch *watch = &file->watch;

	if (watch->keeping_up ||
	    (!watch->has_grown && ++watch->inspections % INSPECTIONS_PER_UPKEEP))
		return;
	watch->keeping_up = true;
	watch->upkeep.run = run_upkeep;
	work_init(&watch->upkeep.done, on_kept_up);
	lane_submit(&file->records, &watch->upkeep);
}

static void run_inspection(struct job *job)
{
	struct file_store *file = container_of(job, struct file_store, watch.inspection);
	uint64_t size;

	file->watch.has_grown = !file_inspect(file) && !file_size(file, &size) && size > file->size;
	if (!file->is_device && !file->harm)
		file_follow_space(file, &file->watch.space);
}

static void on_inspected(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, watch.inspection.done);
	struct file_watch *watch = &file->watch;

	watch->inspecting = false;
	file->info.space = watch->space;
	watch->all_fail = (watch->all_fail || watch->any_failed) && !watch->any_succeeded;
	watch->any_failed = watch->any_succeeded = false;
	if (!end_job(file) || file->info.damage)
		return;
	start_upkeep(file);
	timer_start(&watch->timer,
		    max_u64(SHORTEST_INTERVAL, file->engine->watched_stores * INTERVAL_PER_STORE));
}

static void inspect(struct timer *timer)
{
	struct file_watch *watch = container_of(timer, struct file_watch, timer);

	if (container_of(watch, struct file_store, watch)->engine->holds_inspections) {
		timer_start(timer, SHORTEST_INTERVAL);
		return;
	}
	watch->inspecting = true;
	watch->inspection.run = run_inspection;
	work_init(&watch->inspection.done, on_inspected);
	lane_submit(&watch->lane, &watch->inspection);
}

/* Stores that open together take their turns one after the other. */
void file_watch_start(struct store *store, struct work *changed)
{
	struct file_store *file = container_of(store, struct file_store, store);

	assert(!file->watch.changed && !file->info.damage);
	file->watch.changed = changed;
	file->watch.space = file->info.space;
	lane_init(&file->watch.lane, file->engine->workers, 1);
	timer_init(&file->watch.timer, store->runtime, inspect);
	timer_start(&file->watch.timer,
		    SHORTEST_INTERVAL + file->engine->watched_stores++ * INTERVAL_PER_STORE);
}

void file_watch_stop(struct file_store *file)
{
	if (file->watch.changed) {
		file->engine->watched_stores--;
		timer_stop(&file->watch.timer);
	}
	file->watch.changed = NULL;
}
