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

enum { FORMAT = 1 };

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

/* Tells whether the file may be written now, with no loss of what it has. */
static bool read_file(struct vacancy_file *file)
{
	char path[PATH_MAX], volume[PATH_MAX];

	text_format(path, sizeof(path), "%s/" VACANCY_FILE_NAME, file->service->state_dir);
	if (file->is_read)
		return true;
	if (find_unmounted_volume(path, volume))
		return false;
	/* Where the folder cannot be had, each LU says so. */
	if (access(path, F_OK))
		return errno == ENOENT;

	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	const char *flaw = fd < 0 ? strerror(errno) : take(&file->service->vacancies, fd);

	if (flaw)
		log_error(NULL,
			  "cannot use %s: %s. So a put may choose a LUN at which a host still has "
			  "an old device; restore the file and reload, or move it away",
			  path, flaw);
	file->is_read = !flaw;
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

static void warn_of_restart(const struct vacancy_file *file, const char *reason)
{
	log_warning(
		NULL,
		"cannot note in %s which LUNs are held for hosts, so a restart would free them: %s",
		file->service->state_dir, reason);
}

static void save(struct vacancy_file *file)
{
	uint64_t changes = vacancies_count_changes(&file->service->vacancies);
	int error = write_file(file->service);

	if (error) {
		warn_of_restart(file, strerror(error));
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
	pthread_mutex_lock(&file->lock);

	bool may_write = read_file(file), is_behind = vacancy_file_is_behind(file);

	if (is_behind && may_write)
		save(file);
	else if (is_behind)
		warn_of_restart(file, VACANCY_FILE_NAME " could not be read");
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
}

void vacancy_file_catch_up_soon(struct vacancy_file *file)
{
	file->has_news = file->has_job;
	if (file->has_job)
		return;
	file->job = (struct service_job){ .job.run = catch_up, .done = on_caught_up };
	file->has_job = service_start_job(file->service, &file->job);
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
	vacancy_file_catch_up(file);
}

void vacancy_file_close(struct vacancy_file *file)
{
	if (file->service)
		pthread_mutex_destroy(&file->lock);
}
