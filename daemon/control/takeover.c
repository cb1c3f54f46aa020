/* lunboxctl takeover LU...|--all. It answers when the LUs are served here, or have failed. */
#include <stdlib.h>
#include <string.h>

#include "control/control.h"
#include "service/served_lu.h"
#include "store/drivers/rbd/name.h"
#include "util/json.h"

/* It outlives its answer until every LU has reported. */
struct takeover {
	struct waiting_call waiting;
	struct list pending;
	json_t *taken, *errors;
};

/* The part for one LU. */
struct lu_takeover {
	struct list link;
	struct takeover *takeover;
	struct runtime *main_loop;
	struct lu_operation operation;
	char name[LU_NAME_SIZE], problem[LU_PROBLEM_SIZE];
};

static void note_error(struct takeover *takeover, const char *name, const char *problem)
{
	char text[LU_NAME_SIZE + LU_PROBLEM_SIZE + 8];

	text_format(text, sizeof(text), "%s: %s", name, problem);
	json_array_append_new(takeover->errors, json_text(text));
}

static void note_absence(struct takeover *takeover, const char *name)
{
	char silence[SILENCE_TEXT_SIZE];
	bool is_silent =
		service_describe_silence(&takeover->waiting.call->daemon->service, silence);

	note_error(takeover, name, is_silent ? silence : "it is not running");
}

static void answer(struct waiting_call *waiting, const char *for_the_rest)
{
	struct takeover *takeover = container_of(waiting, struct takeover, waiting);

	list_for_each(part, &takeover->pending, struct lu_takeover, link)
		note_error(takeover, part->name, for_the_rest);
	call_succeed(waiting_call_end(waiting),
		     json_pack("{so so}", "taken", takeover->taken, "errors", takeover->errors));
}

static void end_if_none_is_pending(struct takeover *takeover)
{
	if (!list_empty(&takeover->pending))
		return;
	if (takeover->waiting.call)
		answer(&takeover->waiting, "");
	free(takeover);
}

static void on_reported(struct work *work)
{
	struct lu_takeover *part = container_of(work, struct lu_takeover, operation.done);
	struct takeover *takeover = part->takeover;

	if (takeover->waiting.call && part->operation.outcome == LU_DONE)
		json_array_append_new(takeover->taken, json_string(part->name));
	else if (takeover->waiting.call && part->operation.outcome == LU_NOT_DONE)
		note_error(takeover, part->name, part->problem);
	list_remove(&part->link);
	free(part);
	end_if_none_is_pending(takeover);
}

/* This runs on the LU's loop. */
static void report(struct work *work)
{
	work_init(work, on_reported);
	runtime_post(container_of(work, struct lu_takeover, operation.done)->main_loop, work);
}

static void begin(struct served_lu *served, void *context)
{
	struct takeover *takeover = context;

	list_for_each(other, &takeover->pending, struct lu_takeover, link)
		if (!strcmp(other->name, served->lu->name))
			return;

	struct lu_takeover *part = malloc(sizeof(*part));

	if (!part) {
		note_error(takeover, served->lu->name, "out of memory");
		return;
	}
	*part = (struct lu_takeover){ .takeover = takeover,
				      .main_loop = served->target->loop->service->context.main_loop,
				      .operation.problem = part->problem };
	text_copy(part->name, sizeof(part->name), served->lu->name);
	work_init(&part->operation.done, report);
	list_append(&takeover->pending, &part->link);
	served_lu_take_over(served, &part->operation);
}

static void begin_all(struct served_target *target, void *takeover)
{
	list_for_each(served, &target->lus, struct served_lu, link)
		if (path_is_image(served->lun->path))
			begin(served, takeover);
}

/* So that a typing mistake moves no LU at all. */
static bool check_names(struct call *call)
{
	for (size_t i = 0; i < call->count; i++) {
		const char *name = call->arguments[i];
		const struct config_lun *lun = call_find_lun(call, name);

		if (!lun)
			return false;
		if (!path_is_image(lun->path)) {
			call_fail(call, "%s is not an RBD image, so no other gateway has it", name);
			return false;
		}
	}
	return true;
}

void command_takeover(struct call *call)
{
	struct lunboxd *daemon = call->daemon;
	bool all = call->count == 1 && !strcmp(call->arguments[0], "--all");

	if (!all && !check_names(call))
		return;

	struct takeover *takeover = call_wait(call, sizeof(*takeover));

	if (!takeover)
		return;
	takeover->waiting.give_up = answer;
	takeover->waiting.if_too_long =
		"the cluster does not answer; the takeover goes on when it does";
	takeover->taken = json_array();
	takeover->errors = json_array();
	list_init(&takeover->pending);
	if (all && !service_each_target(&daemon->service, begin_all, takeover))
		note_absence(takeover, "--all");
	for (size_t i = 0; !all && i < call->count; i++)
		if (!service_with_lu(&daemon->service, call->arguments[i], begin, takeover))
			note_absence(takeover, call->arguments[i]);
	end_if_none_is_pending(takeover);
}
