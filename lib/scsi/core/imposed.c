#include "scsi/core/imposed.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/device_type.h"
#include "util/text.h"

const struct itl *lu_find_preventer(const struct lu *lu)
{
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl->prevents_removal)
			return itl;
	return NULL;
}

static bool is_stopped(const struct lu *lu)
{
	return lu->readiness.stopped;
}

static bool is_ejected(const struct lu *lu)
{
	return lu->readiness.ejected;
}

static bool is_formatting(const struct lu *lu)
{
	return lu->state.unfinished == UNFINISHED_FORMAT && !lu->state.is_restore;
}

static bool is_sanitizing(const struct lu *lu)
{
	return lu->state.unfinished && lu->state.unfinished != UNFINISHED_FORMAT;
}

static bool is_locked(const struct lu *lu)
{
	return !lu->type->is_drive && lu_find_preventer(lu);
}

static const struct {
	const char *name, *text, *cure, *end;
	bool (*holds)(const struct lu *lu);
} kinds[IMPOSED_KIND_COUNT] = {
	[IMPOSED_STOP] = { "stop", "has stopped the disk for all hosts",
			   "'sg_start --start' on one of them starts it", "has started the disk",
			   is_stopped },
	[IMPOSED_EJECT] = { "eject", "has ejected the medium for all hosts",
			    "'sg_start --load' on one of them loads it", "has loaded the medium",
			    is_ejected },
	[IMPOSED_FORMAT] = { "format",
			     "has begun to format the disk, which no host can use meanwhile",
			     "that did not finish, so run 'sg_format --format' on a host",
			     "the format has finished", is_formatting },
	[IMPOSED_SANITIZE] = { "sanitize",
			       "has begun to sanitize the disk, which no host can use meanwhile",
			       "that did not finish, so run 'sg_sanitize' on a host",
			       "the disk is no longer being sanitized", is_sanitizing },
	/* It needs no cure, and keeps nobody from writing. */
	[IMPOSED_PREVENT] = { "prevent",
			      "keeps all hosts from ejecting the medium, until its session ends",
			      NULL, "lets the medium be ejected again", is_locked },
};

static bool describe_mode(const struct lu *lu, enum mode_field field, struct imposition *out)
{
	unsigned value = lu->mode.field[field], configured = lu->settings.mode.field[field];

	out->kind = mode_fields[field].name;
	out->is_harmful = field == MODE_SWP && value;
	if (out->is_harmful)
		text_copy(out->text, sizeof(out->text),
			  "has write-protected the disk for all hosts; to lift that, run 'sdparm "
			  "--readonly "
			  "--clear SWP --save' on one of them, and then 'iscsiadm -m session "
			  "--rescan' on each");
	else
		text_format(out->text, sizeof(out->text),
			    "has set %s to %u for all hosts, in place of the configured %u",
			    field == MODE_WCE ? "write_cache" : out->kind, value, configured);
	return mode_is_shared(lu, field) && value != configured;
}

bool imposed_describe(const struct lu *lu, unsigned kind, struct imposition *out)
{
	const struct itl *preventer = kind == IMPOSED_PREVENT ? lu_find_preventer(lu) : NULL;

	out->initiator = preventer ? preventer->nexus->initiator : lu->imposers.name[kind];
	if (kind < MODE_FIELD_COUNT)
		return describe_mode(lu, (enum mode_field)kind, out);
	out->kind = kinds[kind].name;
	out->is_harmful = kinds[kind].cure;
	text_copy(out->text, sizeof(out->text), kinds[kind].text);
	if (kinds[kind].cure && !lu->readiness.operation.sense_code)
		text_append(out->text, sizeof(out->text), "; %s", kinds[kind].cure);
	return kinds[kind].holds(lu);
}

void imposed_note(const struct itl *actor, unsigned kind)
{
	struct lu *lu = actor->lu;
	const char *initiator = actor->nexus->port ? actor->nexus->initiator : NULL;
	struct log_scope scope = { lu->target->name, lu->name, initiator };
	struct imposition now;
	bool holds = imposed_describe(lu, kind, &now);

	if (holds)
		log_write(now.is_harmful ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, &scope, "%s",
			  now.text);
	else if (kind < MODE_FIELD_COUNT)
		log_info(&scope, "has set %s back to the configured value", now.kind);
	else
		log_info(&scope, "%s", kinds[kind].end);
	imposers_forget(&lu->imposers, kind);
	if (holds && initiator)
		lu->imposers.name[kind] = strdup(initiator);
}

void imposers_forget(struct imposers *imposers, unsigned kind)
{
	free(imposers->name[kind]);
	imposers->name[kind] = NULL;
}

void imposers_free(struct imposers *imposers)
{
	for (size_t i = 0; i < IMPOSED_KIND_COUNT; i++)
		free(imposers->name[i]);
}
