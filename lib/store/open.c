#include "store/open.h"

#include <string.h>

#include "store/drivers/file/file.h"
#include "store/drivers/rbd/module.h"
#include "store/drivers/rbd/name.h"
#include "util/text.h"

static void run_open(struct job *job)
{
	struct store_opening *opening = container_of(job, struct store_opening, job);
	int error = make_folders(opening->place.folder, 0750);

	if (error)
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot create the state folder %s: %s; check state_dir",
			    opening->place.folder, strerror(error));
	else if (path_is_image(opening->path))
		module_open(opening);
	else
		file_open(opening);
}

void store_open(struct store_opening *opening)
{
	struct lane *lane = &opening->engine->chores;

	/* A silent cluster holds a thread for each of its images, so those share no lane. */
	if (path_is_image(opening->path)) {
		lane = &opening->lane;
		lane_init(lane, opening->engine->library_workers, 1);
	}
	opening->job.run = run_open;
	lane_submit(lane, &opening->job);
}
