/* At a slow boot, the state folder's volume may be mounted after the daemon has started. */
#include <stdlib.h>
#include <unistd.h>

#include "reload.h"
#include "service/jobs.h"
#include "util/log.h"
#include "util/text.h"
#include "util/volumes.h"

#define INTERVAL (500 * MILLISECOND)

struct late_state {
	struct lunboxd *daemon;
	struct timer timer;
	struct service_job job;
	bool is_looking, is_mounted, exists;
	char path[PATH_MAX];
};

static void look(struct job *job)
{
	struct late_state *late = container_of(job, struct late_state, job.job);
	char volume[PATH_MAX];

	late->is_mounted = !find_unmounted_volume(late->path, volume);
	late->exists = !access(late->path, F_OK);
	if (late->is_mounted)
		vacancy_file_catch_up(&late->daemon->vacancy_file);
}

static void on_looked(struct service_job *job)
{
	struct late_state *late = container_of(job, struct late_state, job);
	struct lunboxd *daemon = late->daemon;
	bool brings_news = late->exists && !daemon->journal.exists;

	late->is_looking = false;
	if (!late->is_mounted && !lunboxd_is_stopping(daemon)) {
		timer_start(&late->timer, INTERVAL);
		return;
	}
	late_state_abandon(daemon);
	if (brings_news && !lunboxd_is_stopping(daemon)) {
		log_info(NULL, "the state folder is there now; reloading for what was put");
		reload_request(daemon, false, NULL, NULL);
	}
}

static void start_looking(struct timer *timer)
{
	struct late_state *late = container_of(timer, struct late_state, timer);

	late->job = (struct service_job){ .job.run = look, .done = on_looked };
	late->is_looking = service_start_job(&late->daemon->service, &late->job);
	if (!late->is_looking)
		timer_start(timer, INTERVAL);
}

void late_state_await(struct lunboxd *daemon)
{
	struct late_state *late = daemon->late_state ? NULL : calloc(1, sizeof(*late));

	if (!late)
		return;
	log_warning(NULL, "the volume of %s is not mounted; what was put is served when it is",
		    daemon->service.state_dir);
	daemon->late_state = late;
	late->daemon = daemon;
	text_copy(late->path, sizeof(late->path), daemon->journal.path);
	timer_init(&late->timer, &daemon->loop->runtime, start_looking);
	timer_start(&late->timer, INTERVAL);
}

/* A job that runs comes back here. */
void late_state_abandon(struct lunboxd *daemon)
{
	struct late_state *late = daemon->late_state;

	if (!late || late->is_looking)
		return;
	timer_stop(&late->timer);
	free(late);
	daemon->late_state = NULL;
}
