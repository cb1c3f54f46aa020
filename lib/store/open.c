#include "store/open.h"

#include <string.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "store/drivers/rbd/module.h"
#include "store/drivers/rbd/name.h"
#include "util/volumes.h"

/* The first that takes a path opens it. */
static const struct driver {
	bool (*takes)(const char *path); /* NULL: any path */
	/* It runs on a worker, and sets either `store` or `problem`. */
	void (*open)(struct store_opening *opening);
	/* It runs a library's code, which needs a large stack and may wait for a network. */
	bool uses_library;
} drivers[] = {
	{ path_is_image, module_open, true },
	{ NULL, file_open, false },
};

static const struct driver *find_driver(const char *path)
{
	const struct driver *driver = drivers;

	while (driver->takes && !driver->takes(path))
		driver++;
	return driver;
}

int store_look(const char *path, struct sighting *seen)
{
	char volume[PATH_MAX];

	if (path_is_image(path))
		return ENOENT;

	int error = file_look(path, seen);

	return error == ENOENT && find_unmounted_volume(path, volume) ? ENOMEDIUM : error;
}

static bool make_state_folder(struct store_opening *opening)
{
	const char *folder = opening->place.folder;
	char volume[PATH_MAX];

	if (access(folder, F_OK) && find_unmounted_volume(folder, volume)) {
		opening->error = ENOMEDIUM;
		return opening_wait(opening, "the state folder %s is on %s, which is not mounted",
				    folder, volume);
	}
	opening->error = make_folders(folder, 0750);
	return !opening->error ||
	       opening_wait(opening, "cannot create the state folder %s: %s; check state_dir",
			    folder, strerror(opening->error));
}

static void run_open(struct job *job)
{
	struct store_opening *opening = container_of(job, struct store_opening, job);

	opening->look = store_look;
	if (make_state_folder(opening))
		find_driver(opening->path)->open(opening);
}

void store_open(struct store_opening *opening)
{
	assert_on_loop(&opening->engine->loop->runtime);
	opening->job.run = run_open;
	if (!find_driver(opening->path)->uses_library) {
		engine_open_or_close(opening->engine, &opening->job);
		return;
	}
	/* A silent cluster holds a thread for each of its images, so those share no lane. */
	lane_init(&opening->lane, opening->engine->library_workers, 1);
	lane_submit(&opening->lane, &opening->job);
}

void store_import(struct store_opening *opening, const json_t *object, struct handover *handover)
{
	static const struct field fields[] = { FIELD(struct bequest, idle_client, "idle_client"),
					       { 0 } };

	assert_on_loop(&opening->engine->loop->runtime);
	if (!find_driver(opening->path)->uses_library)
		file_import(opening, object, handover);
	else if (fields_import(handover, fields, &opening->bequest, object) &&
		 json_object_get(object, "guard"))
		opening->bequest.guard = handover_take_fd(handover, object, "guard");
}

bool store_rehearse(struct store_opening *opening, const struct rehearsal *rehearsal)
{
	opening->rehearsal = rehearsal;
	if (find_driver(opening->path)->uses_library)
		find_driver(opening->path)->open(opening);
	return !opening->problem[0];
}
