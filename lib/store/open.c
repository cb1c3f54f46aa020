#include "store/open.h"

#include "store/file.h"

static void run_file_open(struct job *job)
{
	file_open(container_of(job, struct store_opening, job));
}

void store_open(struct store_opening *opening)
{
	opening->job.run = run_file_open;
	lane_submit(&opening->engine->chores, &opening->job);
}
