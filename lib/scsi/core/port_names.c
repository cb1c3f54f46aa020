#include "scsi/core/port_names.h"

#include <inttypes.h>
#include <string.h>

#include "scsi/core/port_match.h"
#include "scsi/core/task.h"
#include "util/text.h"

/* All of it is worked out first, so that a lack of memory changes nothing. */
struct renaming {
	json_t *used;	/* This has a member for each port that the state names. */
	json_t *before; /* This is the state's table, with an entry for each of those. */
	json_t *names;	/* This gives the new name for each old one. */
	json_t *after;
};

bool state_names_ports(const struct lu_state *state)
{
	return (state->reservations && state->reservations->count) ||
	       json_object_size(state->saved_modes);
}

static bool note_used_names(json_t *used, const struct lu_state *state)
{
	char name[PORT_NAME_SIZE];
	const char *key;
	json_t *page;
	int failed = 0;

	for (size_t i = 0; state->reservations && i < state->reservations->count; i++)
		failed |= json_object_set_new(used, state->reservations->registrations[i].port,
					      json_object());
	json_object_foreach(state->saved_modes, key, page)
		if (mode_key_port(key, name))
			failed |= json_object_set_new(used, name, json_object());
	return !failed;
}

/* It keeps its description, in case it comes back, and gives up a name that another port has. */
static bool keep_as_gone(struct renaming *renaming, const char *name)
{
	json_t *port = json_copy(json_object_get(renaming->before, name));
	char kept[PORT_NAME_SIZE];

	text_copy(kept, sizeof(kept), name);
	for (unsigned i = 1; json_object_get(renaming->after, kept) ||
			     (i > 1 && json_object_get(renaming->before, kept));
	     i++)
		text_format(kept, sizeof(kept), "%.32s~%u", name, i);
	return !json_object_set_new(renaming->after, kept, port) &&
	       !json_object_set_new(port, "gone", json_true()) &&
	       !json_object_set_new(renaming->names, name, json_string(kept));
}

/* An older lunboxd's record has no table, so its ports are known by their names alone. */
static bool plan(struct renaming *renaming, struct lu *lu, json_t *now)
{
	const char *name;
	json_t *unused;

	renaming->used = json_object();
	renaming->before = lu->state.ports ? json_copy(lu->state.ports) : json_object();
	renaming->after = json_copy(now);
	if (!note_used_names(renaming->used, &lu->state) ||
	    !note_used_names(renaming->used, &lu->proposal) ||
	    json_object_update_missing(renaming->before, renaming->used))
		return false;
	renaming->names = port_tables_match(renaming->before, now, lu->store->info->shared);
	json_object_foreach(renaming->used, name, unused)
		if (!json_object_get(renaming->names, name) && !keep_as_gone(renaming, name))
			return false;
	return renaming->names && renaming->after;
}

static void rename_in(struct lu_state *state, const json_t *names)
{
	for (size_t i = 0; state->reservations && i < state->reservations->count; i++) {
		char *port = state->reservations->registrations[i].port;

		text_copy(port, PORT_NAME_SIZE, json_string_value(json_object_get(names, port)));
	}
	mode_rename_ports(state->saved_modes, names);
}

static struct log_scope scope_of(const struct lu *lu)
{
	return (struct log_scope){ lu->target->name, lu->name, NULL };
}

/* Returns whether there is any. */
static bool log_new_names(const struct lu *lu, const struct renaming *renaming)
{
	struct log_scope scope = scope_of(lu);
	bool any = false;
	const char *name;
	json_t *unused;

	json_object_foreach(renaming->used, name, unused) {
		const char *next = json_string_value(json_object_get(renaming->names, name));

		if (!strcmp(name, next))
			continue;
		log_info(&scope, "the registrations and saved pages of port %s are those of %s now",
			 name, next);
		any = true;
	}
	return any;
}

bool lu_find_stray_registration(const struct lu *lu, char *warning, size_t size)
{
	const struct reservations *all = lu_reservations(lu);
	const struct registration *named = NULL;
	size_t count = 0;

	for (size_t i = 0; lu->store && i < all->count; i++) {
		if (target_find_port(lu->target, all->registrations[i].port))
			continue;
		if (!count++ || all->registrations[i].holder)
			named = &all->registrations[i];
	}
	if (named)
		text_format(warning, size,
			    "%zu registration%s made through a port that the target no longer has, "
			    "such as key %" PRIx64 " of %s at %s%s; bring that port back under its "
			    "name or address, or have the host register again and preempt the key",
			    count, count == 1 ? " was" : "s were", named->key, named->initiator,
			    named->port, named->holder ? ", which holds the reservation" : "");
	return named;
}

static void take_table(struct lu *lu, json_t *table)
{
	json_incref(table);
	json_decref(lu->state.ports);
	lu->state.ports = table;
}

static bool carry_out(struct lu *lu, const struct renaming *renaming)
{
	struct log_scope scope = scope_of(lu);
	char warning[STRAY_WARNING_SIZE];
	bool renamed = log_new_names(lu, renaming);

	if (renamed) {
		rename_in(&lu->state, renaming->names);
		rename_in(&lu->proposal, renaming->names);
	}
	lu->reservation_epoch++;
	lu->port_names.unsaved |= !json_equal(lu->state.ports, renaming->after);
	take_table(lu, renaming->after);
	if (lu_find_stray_registration(lu, warning, sizeof(warning)))
		log_warning(&scope, "%s", warning);
	return renamed;
}

bool port_names_update(struct lu *lu)
{
	json_t *now = target_port_table(lu->target);
	struct log_scope scope = scope_of(lu);
	struct renaming renaming = { 0 };
	bool renamed = false;

	/* Only the store tells whether the record may be another gateway's. */
	if (!lu->store || (now && json_equal(lu->state.ports, now)))
		return false;
	if (now && !state_names_ports(&lu->state) && !state_names_ports(&lu->proposal))
		take_table(lu, now);
	else if (now && plan(&renaming, lu, now))
		renamed = carry_out(lu, &renaming);
	else
		log_error(&scope, "out of memory: its registrations may name the wrong ports "
				  "until the next reload");
	json_decref(renaming.used);
	json_decref(renaming.before);
	json_decref(renaming.names);
	json_decref(renaming.after);
	return renamed;
}

/* A save from before a takeover may still be under way, and that has today's names already. */
void port_names_adopt(struct lu *lu)
{
	struct lu_state proposal = lu->proposal;

	lu->proposal = (struct lu_state){ 0 };
	lu->port_names.unsaved = false;
	port_names_update(lu);
	lu->proposal = proposal;
}

/* Saving. The old record would still do, but not after one more change while lunboxd is stopped. */

static bool may_save(const struct lu *lu)
{
	return !lu->readiness.not_ready && !lu->store->info->standby && !lu->standby &&
	       !lu->removed;
}

static void nothing_to_commit(struct task *task)
{
	(void)task;
}

static void note_failure(struct task *task)
{
	task->lu->port_names.unsaved |= task->status != STATUS_GOOD;
}

static void save_locked(struct task *task)
{
	struct lu *lu = task->lu;

	lu->port_names.save_waits = false;
	if (!may_save(lu)) {
		task_good(task);
		return;
	}
	lu->port_names.unsaved = false;
	task_set_cleanup(task, note_failure);
	task_save_state(task, &lu->state, nothing_to_commit, task_good);
}

static void save(struct task *task)
{
	task_lock_state(task, save_locked);
}

void port_names_save(struct lu *lu)
{
	if (lu->port_names.unsaved && !lu->port_names.save_waits && may_save(lu))
		lu->port_names.save_waits = task_spawn(lu, save);
}

void target_follow_ports(struct target *target)
{
	assert_on_loop(target->runtime);
	list_for_each(lu, &target->present_lus, struct lu, among_present) {
		port_names_update(lu);
		port_names_save(lu);
	}
	target_run(target);
}
