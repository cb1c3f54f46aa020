/* What is wrong with an LU, as its store finds it and in words for the admin. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "service/advice.h"
#include "service/life_cycle.h"

struct log_scope served_lu_scope(const struct served_lu *served)
{
	return (struct log_scope){ served->lu->target->name, served->lu->name, NULL };
}

#define UNFINISHED_RESTORE                                                                         \
	"a restore did not finish, so no host can use the disk; run 'lunboxctl restore' again"

static bool has_unfinished_restore(const struct served_lu *served)
{
	const struct lu *lu = served->lu;

	return served_lu_is_in_service(served) && !lu->standby && lu->state.is_restore &&
	       !lu->readiness.operation.sense_code;
}

const char *served_lu_problem(const struct served_lu *served)
{
	if (served->health.problem)
		return served->health.problem;
	return has_unfinished_restore(served) ? UNFINISHED_RESTORE : served->health.trouble;
}

void health_note_unfinished_restore(const struct served_lu *served)
{
	struct log_scope scope = served_lu_scope(served);

	if (has_unfinished_restore(served))
		log_error(&scope, UNFINISHED_RESTORE);
}

void health_clear_problem(struct served_lu *served)
{
	free(served->health.problem);
	served->health.problem = NULL;
}

void health_set_problem(struct served_lu *served, const char *format, ...)
{
	struct log_scope scope = served_lu_scope(served);
	char text[LU_PROBLEM_SIZE];
	va_list arguments;

	va_start(arguments, format);
	(void)vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (served->health.problem && !strcmp(served->health.problem, text))
		return;
	log_error(&scope, "%s", text);
	free(served->health.problem);
	served->health.problem = strdup(text);
}

void health_set_trouble(struct served_lu *served, const char *trouble)
{
	struct log_scope scope = served_lu_scope(served);
	char *before = served->health.trouble;

	if (trouble && before ? !strcmp(trouble, before) : trouble == before)
		return;
	if (trouble)
		log_warning(&scope, "%s", trouble);
	else if (served_lu_is_in_service(served))
		log_info(&scope, "no longer true: %s", before);
	free(before);
	served->health.trouble = trouble ? strdup(trouble) : NULL;
}

void health_set_warnings(struct served_lu *served, const char *lines)
{
	struct log_scope scope = served_lu_scope(served);
	const char *before = served->health.warnings ? served->health.warnings : "";

	for (const char *end, *line = lines; (end = strchr(line, '\n')); line = end + 1)
		if (!memmem(before, strlen(before), line, (size_t)(end - line) + 1))
			log_warning(&scope, "%.*s", (int)(end - line), line);
	free(served->health.warnings);
	served->health.warnings = lines[0] ? strdup(lines) : NULL;
}

void health_review(struct served_lu *served, const char *news)
{
	char lines[8 * STORE_MESSAGE_SIZE];

	text_copy(lines, sizeof(lines), news);
	advice_append(lines, sizeof(lines), served->lun, served->store->info);
	health_set_warnings(served, lines);
}

void health_follow_store(struct served_lu *served)
{
	const struct store_info *info = served->store->info;
	struct log_scope scope = served_lu_scope(served);
	char text[STORE_MESSAGE_SIZE];

	if (info->damage && life_accepts(served, EVENT_DAMAGED)) {
		health_set_problem(served, "out of service: %s; then run 'lunboxctl reopen %s'",
				   info->damage, served->lu->name);
		life_handle(served, EVENT_DAMAGED);
		health_set_trouble(served, NULL);
		health_set_warnings(served, "");
	}
	if (!served_lu_is_in_service(served))
		return;
	/* Only a takeover ends standby, since the record must be read again. */
	if (info->standby && life_accepts(served, EVENT_LOCK_LOST)) {
		if (info->sharing && info->sharing->has_yielded)
			log_info(&scope, "handed %s over, and is in standby now",
				 served->lun->path);
		else
			log_warning(&scope, "lost the lock of %s, and is in standby now",
				    served->lun->path);
		life_handle(served, EVENT_LOCK_LOST);
	}
	if (info->sharing)
		standby_follow_store(served);
	backups_check_size(served);
	if (info->size >> served->lu->block_shift != served->lu->blocks) {
		bool has_shrunk = info->size < lu_bytes(served->lu, served->lu->blocks);

		log_write(has_shrunk ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, &scope,
			  has_shrunk ? "%s has shrunk, and has %s now" : "%s has %s now",
			  served->lun->path, text_size(text, sizeof(text), info->size));
		lu_update_capacity(served->lu);
		health_review(served, "");
	}
	health_set_trouble(served, standby_find_trouble(served, text));
}

bool served_lu_take_news(struct served_lu *served, char *text, size_t size)
{
	struct lu_health *health = &served->health;
	char capacity[32];

	assert_on_loop(runtime_of(served));
	if (!served_lu_is_in_service(served))
		return false;

	uint64_t now = served->store->info->size;
	bool has_news = health->has_come_back || now > health->reported_size;

	text_format(text, size,
		    health->has_come_back ? "has come into service, with %s" : "has grown to %s",
		    text_size(capacity, sizeof(capacity), now));
	health->has_come_back = false;
	health->reported_size = now;
	return has_news;
}
