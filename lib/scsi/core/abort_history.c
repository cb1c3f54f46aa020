#include "scsi/core/abort_history.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/target.h"
#include "util/text.h"

#define MERGE_WINDOW (60 * SECOND)

/* The nexus of the target's own tasks has no port. */
static bool is_host(const struct nexus *nexus)
{
	return nexus && nexus->port;
}

/* Returns NULL without memory, and for an LU that nobody can ask about. */
static struct recent_abort *draft_at(struct abort_notes *notes, struct lu *lu)
{
	struct recent_abort *draft = lu->abort_history.drafts;

	if (draft && draft->notes == notes)
		return draft;
	draft = lu->absent || lu->removed ? NULL : malloc(sizeof(*draft));
	if (!draft)
		return NULL;
	*draft = (struct recent_abort){ .older = lu->abort_history.drafts,
					.cause = notes->abort->cause,
					.lu = lu,
					.notes = notes,
					.next_in_notes = notes->drafts };
	if (is_host(notes->abort->actor))
		text_copy(draft->actor, sizeof(draft->actor), notes->abort->actor->initiator);
	lu->abort_history.drafts = notes->drafts = draft;
	return draft;
}

/* The ports of an iSCSI host differ only after the comma. */
static bool is_same_host(const char *port, const char *other)
{
	return !strncmp(port, other, strcspn(port, ",") + 1);
}

static void add_victim(struct recent_abort *draft, const struct nexus *owner)
{
	/* An action goes through one nexus after the other. */
	if (!is_host(owner) || owner == draft->notes->abort->actor || owner == draft->last_victim)
		return;
	draft->last_victim = owner;
	/* Another path of the actor's host is named only if no other host has lost a task. */
	if (!draft->victims++ || is_same_host(draft->victim, draft->actor))
		text_copy(draft->victim, sizeof(draft->victim), owner->initiator);
}

void abort_notes_add(struct abort_notes *notes, const struct task *task)
{
	struct recent_abort *draft = draft_at(notes, task->lu);

	if (!draft)
		return;
	draft->tasks++;
	add_victim(draft, task->nexus);
}

static bool repeats(const struct recent_abort *entry, const struct recent_abort *earlier)
{
	return entry->cause == earlier->cause && entry->time - earlier->time <= MERGE_WINDOW &&
	       !strcmp(entry->actor, earlier->actor) && !strcmp(entry->victim, earlier->victim);
}

static void drop(struct recent_abort **link)
{
	struct recent_abort *entry = *link;

	*link = entry->older;
	free(entry);
}

/* It looks past other entries, or two paths that abort in turn would push all else out. */
static void absorb_repeat(struct recent_abort *entry)
{
	struct recent_abort **link = &entry->older;

	while (*link && !repeats(entry, *link))
		link = &(*link)->older;
	if (!*link)
		return;
	entry->tasks += (*link)->tasks;
	if ((*link)->victims > entry->victims)
		entry->victims = (*link)->victims;
	drop(link);
}

static void keep_newest(struct abort_history *history, size_t count)
{
	struct recent_abort **link = &history->newest;

	for (; *link && count; count--)
		link = &(*link)->older;
	while (*link)
		drop(link);
}

static void file(struct recent_abort *draft, uint64_t now)
{
	struct abort_history *history = &draft->lu->abort_history;

	assert(history->drafts == draft);
	history->drafts = draft->older;
	draft->time = now;
	draft->older = history->newest;
	history->newest = draft;
	absorb_repeat(draft);
	keep_newest(history, MAX_RECENT_ABORTS);
}

/* A fence hits the hosts that it preempts, although one that is dead or idle has no tasks. */
static void draft_fence(struct abort_notes *notes, struct lu *lu)
{
	struct recent_abort *draft = draft_at(notes, lu);

	if (!draft)
		return;
	draft->victims = 0;
	draft->last_victim = NULL;
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl->marked)
			add_victim(draft, itl->nexus);
}

static void draft_whole_scope(struct abort_notes *notes, struct target *target)
{
	const struct abort *abort = notes->abort;

	if (abort->marked_only)
		draft_fence(notes, abort->lu);
	else if (abort->lu)
		draft_at(notes, abort->lu);
	else if (!abort->named_only)
		list_for_each(lu, &target->lus, struct lu, in_target)
			if (nexus_may_reach(abort->actor, lu))
				draft_at(notes, lu);
}

void abort_notes_file(struct abort_notes *notes, struct target *target, bool even_if_idle)
{
	if (even_if_idle)
		draft_whole_scope(notes, target);
	for (struct recent_abort *draft; (draft = notes->drafts);) {
		notes->drafts = draft->next_in_notes;
		file(draft, runtime_now(target->runtime));
	}
}

void abort_history_free(struct abort_history *history)
{
	keep_newest(history, 0);
}

/* Across an upgrade */

static const struct field fields[] = {
	FIELD(struct recent_abort, time, "time"),
	FIELD(struct recent_abort, tasks, "tasks", .most = INT64_MAX),
	FIELD(struct recent_abort, victims, "victims"),
	FIELD(struct recent_abort, actor, "initiator"),
	FIELD(struct recent_abort, victim, "victim"),
	{ 0 },
};

void abort_history_export(const struct lu *lu, json_t *object, struct handover *handover)
{
	json_t *list = json_array();

	for (struct recent_abort *entry = lu->abort_history.newest; entry; entry = entry->older) {
		json_t *item = fields_export(handover, fields, entry);

		handover_set(handover, item, "cause", json_string(abort_cause_label(entry->cause)));
		handover_add(handover, list, item);
	}
	handover_set(handover, object, "recent_aborts", list);
}

static bool import_cause(struct recent_abort *entry, const json_t *item)
{
	const char *label = json_string_value(json_object_get(item, "cause"));

	for (entry->cause = 0; label && entry->cause < ABORT_CAUSE_COUNT; entry->cause++)
		if (!strcmp(abort_cause_label(entry->cause), label))
			return true;
	return false;
}

void abort_history_import(struct lu *lu, const json_t *object, struct handover *handover)
{
	struct recent_abort **end = &lu->abort_history.newest;
	size_t count = 0;

	abort_history_free(&lu->abort_history);
	handover_for_each(item, handover, object, "recent_aborts") {
		struct recent_abort entry = { 0 };

		if (++count > MAX_RECENT_ABORTS || !import_cause(&entry, item) ||
		    !fields_import(handover, fields, &entry, item) ||
		    entry.time > runtime_now(lu->target->runtime)) {
			handover_reject(handover, "recent_aborts");
		} else if ((*end = malloc(sizeof(entry)))) {
			**end = entry;
			end = &(*end)->older;
		}
	}
}
