#include "vacancy_file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lunboxd.h"
#include "store/records/folder.h"
#include "util/files.h"
#include "util/log.h"
#include "util/text.h"
#include "util/volumes.h"

#define RETRY_INTERVAL SECOND

enum { FORMAT = 1, TROUBLE_SIZE = PATH_MAX + 256 };

/* Returns NULL, or what is wrong with it. */
static const char *take(struct vacancies *all, int fd)
{
	FILE *stream = fdopen(fd, "r");
	json_t *saved = stream ? json_loadf(stream, 0, NULL) : NULL;
	const json_t *format = json_object_get(saved, "format");
	const char *flaw = NULL;

	if (format && json_integer_value(format) != FORMAT)
		flaw = "its format version is unknown to this lunboxd, which may be too old";
	else if (!format || !vacancies_add_saved(all, json_object_get(saved, "targets")))
		flaw = "it is damaged";
	json_decref(saved);
	if (stream)
		fclose(stream);
	else
		close(fd);
	return flaw;
}

static bool read_file(struct vacancy_file *file, const char *path, char trouble[TROUBLE_SIZE])
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK), error = fd < 0 ? errno : 0;
	const char *flaw = error ? strerror(error) : take(&file->service->vacancies, fd);

	file->is_read = !flaw;
	if (flaw)
		text_format(trouble, TROUBLE_SIZE,
			    "cannot read %s: %s. Until you %s, a put may choose a LUN at which a "
			    "host still has an old device",
			    path, flaw,
			    error == EACCES ? "give it to the daemon's user with chown"
					    : "restore it or move it away");
	return file->is_read;
}

static int write_text(const char *folder, const json_t *targets)
{
	json_t *saved = json_pack("{si sO}", "format", FORMAT, "targets", targets);
	char *text = json_dumps(saved, JSON_COMPACT);
	int error = text ? make_folders(folder, 0750) : ENOMEM;

	if (!error)
		error = folder_write(folder, VACANCY_FILE_NAME, text, strlen(text));
	free(text);
	json_decref(saved);
	return error;
}

static int write_file(struct service *service)
{
	json_t *targets = vacancies_export(&service->vacancies);
	bool is_empty = targets && !json_object_size(targets);
	int error = is_empty ? folder_remove(service->state_dir, VACANCY_FILE_NAME)
			     : write_text(service->state_dir, targets);

	json_decref(targets);
	return is_empty && error == ENOENT ? 0 : error;
}

static void save(struct vacancy_file *file, const char *path, char trouble[TROUBLE_SIZE])
{
	uint64_t changes = vacancies_count_changes(&file->service->vacancies);
	char volume[PATH_MAX];
	int error = find_unmounted_volume(path, volume) ? ENOMEDIUM : write_file(file->service);

	if (error) {
		text_format(trouble, TROUBLE_SIZE,
			    "cannot write %s: %s. lunboxd keeps trying; a restart meanwhile would "
			    "free the LUNs at which hosts still have old devices",
			    path,
			    error == ENOMEDIUM ? "its volume is not mounted" : strerror(error));
		return;
	}
	file->saved_changes = changes;
	file->is_read = true;
}

bool vacancy_file_is_behind(struct vacancy_file *file)
{
	return file->saved_changes != vacancies_count_changes(&file->service->vacancies);
}

void vacancy_file_catch_up(struct vacancy_file *file)
{
	char path[PATH_MAX], trouble[TROUBLE_SIZE] = "";

	text_format(path, sizeof(path), "%s/" VACANCY_FILE_NAME, file->service->state_dir);
	pthread_mutex_lock(&file->lock);

	bool exists = !access(path, F_OK), may_be_lost = file->is_read && !exists;
	/* One that cannot be read is not written over. */
	bool may_write = !exists || file->is_read || read_file(file, path, trouble);

	if (may_write && (may_be_lost || vacancy_file_is_behind(file)))
		save(file, path, trouble);
	if (trouble[0] && !file->has_trouble)
		log_error(NULL, "%s", trouble);
	else if (!trouble[0] && file->has_trouble)
		log_info(NULL, "%s is in order again", path);
	file->has_trouble = trouble[0];
	pthread_mutex_unlock(&file->lock);
}

static void catch_up(struct job *job)
{
	vacancy_file_catch_up(container_of(job, struct vacancy_file, job.job));
}

static void on_caught_up(struct service_job *job)
{
	struct vacancy_file *file = container_of(job, struct vacancy_file, job);

	file->has_job = false;
	if (file->has_news)
		vacancy_file_catch_up_soon(file);
	else if (file->has_trouble)
		timer_start(&file->retry, RETRY_INTERVAL);
}

static void retry(struct timer *timer)
{
	vacancy_file_catch_up_soon(container_of(timer, struct vacancy_file, retry));
}

void vacancy_file_catch_up_soon(struct vacancy_file *file)
{
	file->has_news = file->has_job;
	if (file->has_job)
		return;
	file->job = (struct service_job){ .job.run = catch_up, .done = on_caught_up };
	file->has_job = service_start_job(file->service, &file->job);
}

static void catch_up_last(struct job *job)
{
	vacancy_file_catch_up(container_of(job, struct vacancy_file, last_job.job));
}

static void on_last_try_done(struct service_job *job)
{
	(void)job;
}

/* A job that is under way may have missed the last change, so this has its own. */
void vacancy_file_try_once_more(struct vacancy_file *file)
{
	file->last_job = (struct service_job){ .job.run = catch_up_last, .done = on_last_try_done };
	if (vacancy_file_is_behind(file))
		service_start_job(file->service, &file->last_job);
}

static void on_changed(struct work *work)
{
	struct lunboxd *daemon = container_of(work, struct lunboxd, service.vacancies.changed);

	vacancies_acknowledge(&daemon->service.vacancies);
	vacancy_file_catch_up_soon(&daemon->vacancy_file);
}

void vacancy_file_open(struct vacancy_file *file, struct service *service)
{
	file->service = service;
	pthread_mutex_init(&file->lock, NULL);
	work_init(&service->vacancies.changed, on_changed);
	timer_init(&file->retry, service->context.main_loop, retry);
	vacancy_file_catch_up(file);
	if (file->has_trouble)
		timer_start(&file->retry, RETRY_INTERVAL);
}

void vacancy_file_close(struct vacancy_file *file)
{
	if (!file->service)
		return;
	timer_stop(&file->retry);
	pthread_mutex_destroy(&file->lock);
}
