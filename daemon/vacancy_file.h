/* Keeps the service's vacancies in the state folder. docs/architecture.md has the format. */
#pragma once

#include "service/jobs.h"

#define VACANCY_FILE_NAME "vacancies.state"

struct vacancy_file {
	struct service *service;
	struct service_job job, last_job;
	bool has_job, has_news;
	struct timer retry;
	atomic_bool has_trouble; /* The last try to read or write it has failed. */
	atomic_uint_least64_t saved_changes;

	pthread_mutex_t lock; /* It is held while the file is read or written. */
	bool is_read; /* Until then one may still turn up, as with a volume that is mounted late. */
};

/* Reads it, which blocks. From then on each change is saved by a job. */
void vacancy_file_open(struct vacancy_file *file, struct service *service);
/* No job runs any more. It need not have been opened. */
void vacancy_file_close(struct vacancy_file *file);
bool vacancy_file_is_behind(struct vacancy_file *file);
/* Reads it if that has not worked yet, and saves what has changed. It blocks, and logs a failure.
 */
void vacancy_file_catch_up(struct vacancy_file *file);
/* For the main loop: has a job do that. */
void vacancy_file_catch_up_soon(struct vacancy_file *file);
/* This comes just before the service begins to stop, which waits for it and starts no more jobs. */
void vacancy_file_try_once_more(struct vacancy_file *file);
