#include "scsi/core/lu.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/port_names.h"
#include "scsi/core/task.h"
#include "util/text.h"

static void set_block_size(struct lu *lu, uint32_t size)
{
	lu->settings.block_size = size;
	lu->block_shift = (unsigned)__builtin_ctz(size);
}

struct lu *lu_create(struct target *target, uint16_t number, const char *name,
		     const struct lu_settings *settings, const struct device_type *type)
{
	struct lu *lu = calloc(1, sizeof(*lu) + type->state_size);

	assert_on_loop(target->runtime);
	assert(number <= SCSI_MAX_LUN);
	if (!lu)
		return NULL;
	lu->target = target;
	lu->number = number;
	lu->instance = lu->lineage = ++target->last_ticket;
	text_copy(lu->name, sizeof(lu->name), name);
	lu->settings = *settings;
	lu->type = type;
	lu->type_state = lu + 1;
	lu->mode = settings->mode;
	set_block_size(lu, settings->block_size ? settings->block_size : SCSI_MIN_BLOCK);
	lu->readiness.not_ready = SENSE_BECOMING_READY;
	lu->readiness.awaits_spinup = settings->wait_for_spinup;
	list_init(&lu->in_target);
	list_init(&lu->itls);
	list_init(&lu->pause.tasks);
	task_set_init(&lu->task_set);
	lu_io_init(lu);
	limit_init(&lu->limit);
	lu_apply_limits(lu);
	if (type->create)
		type->create(lu);
	hash_insert(&target->selves_by_number, &lu->among_selves, number);
	list_append(&target->present_lus, &lu->among_present);
	target->users++;
	return lu;
}

void lu_publish(struct lu *lu)
{
	struct list *before = lu->target->lus.prev;

	assert_on_loop(lu->target->runtime);
	assert(!list_linked(&lu->in_target) && !lu->removed);
	/* REPORT LUNS lists them by number, and they mostly come in that order. */
	while (before != &lu->target->lus &&
	       container_of(before, struct lu, in_target)->number > lu->number)
		before = before->prev;
	list_prepend(before, &lu->in_target);
	hash_insert(&lu->target->lus_by_number, &lu->by_number, lu->number);
}

void lu_succeed(struct lu *lu, const struct lu *former)
{
	assert_on_loop(lu->target->runtime);
	if (!lu->type->is_drive || lu->type != former->type)
		return;
	lu->lineage = former->lineage;
	list_for_each(old, &former->itls, struct itl, in_lu) {
		struct nexus *nexus = old->nexus;
		struct itl *itl = nexus->terms.session ? nexus_itl_of(nexus, lu) : NULL;

		if (!itl || itl->lu != lu || itl->lun != old->lun || !old->access)
			continue;
		itl->attentions = old->attentions;
		itl->prevents_removal = old->prevents_removal;
		itl->medium_news = old->medium_news ? TOLD_OF_FORMER_MEDIUM : TOLD_OF_NO_MEDIUM;
	}
}

void lu_set_not_ready(struct lu *lu, uint32_t sense_code)
{
	assert_on_loop(lu->target->runtime);
	assert(sense_code);
	lu->readiness.not_ready = sense_code;
}

void lu_adopt_state(struct lu *lu, struct lu_state *state)
{
	assert_on_loop(lu->target->runtime);
	state_free(&lu->state);
	lu->state = *state;
	*state = (struct lu_state){ 0 };
	lu->reservation_epoch++;
	port_names_adopt(lu);
	mode_restore(lu);
	port_names_save(lu);
	target_run(lu->target);
}

void lu_serve(struct lu *lu, struct store *store)
{
	assert_on_loop(lu->target->runtime);
	assert(store->runtime == lu->target->runtime);
	lu->store = store;
	lu->readiness.not_ready = 0;
	if (store->info->block_size)
		set_block_size(lu, store->info->block_size);
	lu->settings.read_only |= store->info->write_protected;
	if (lu->is_inherited) {
		lu_update_capacity(lu);
	} else {
		lu->blocks = store->info->size >> lu->block_shift;
		attention_broadcast(lu, NULL, UA_MEDIUM_CHANGED);
	}
	if (port_names_update(lu))
		mode_restore(lu);
	port_names_save(lu);
	target_run(lu->target);
}

void lu_update_capacity(struct lu *lu)
{
	assert_on_loop(lu->target->runtime);
	assert(lu->store);

	uint64_t blocks = lu->store->info->size >> lu->block_shift;

	if (blocks == lu->blocks)
		return;
	lu->blocks = blocks;
	attention_broadcast(lu, NULL, UA_CAPACITY_CHANGED);
}

static bool same_inquiry_data(const struct lu_settings *a, const struct lu_settings *b)
{
	return !memcmp(&a->identity, &b->identity, sizeof(a->identity)) &&
	       !strcmp(a->vendor, b->vendor) && !strcmp(a->product, b->product) &&
	       !strcmp(a->revision, b->revision) && a->thin == b->thin &&
	       a->removable == b->removable && a->rotation_rate == b->rotation_rate;
}

void lu_configure(struct lu *lu, const struct lu_settings *settings)
{
	struct lu_settings old = lu->settings;

	assert_on_loop(lu->target->runtime);
	assert(!settings->block_size || settings->block_size == old.block_size);
	lu->settings = *settings;
	lu->settings.block_size = old.block_size;
	lu->settings.read_only |= lu->store && lu->store->info->write_protected;
	lu->readiness.ejected &= settings->removable;
	lu->readiness.stopped &= settings->stoppable || !old.stoppable;
	lu->readiness.awaits_spinup &= settings->wait_for_spinup;
	if (!same_inquiry_data(&old, settings))
		attention_broadcast(lu, NULL, UA_INQUIRY_DATA_CHANGED);
	mode_defaults_changed(lu, &old);
	lu_apply_limits(lu);
	target_run(lu->target);
}

void lu_set_standby(struct lu *lu, bool standby)
{
	assert_on_loop(lu->target->runtime);
	if (lu->standby == standby)
		return;
	lu->standby = standby;
	lu->reservation_epoch++;
	if (standby) {
		abort_tasks(lu->target, &(struct abort){ .cause = ABORT_BY_STANDBY, .lu = lu });
		lu_note_change(lu, 0, UINT64_MAX);
		lu_reset_state(lu);
		/* The other gateway knows nothing of these, so they must not come back later. */
		lu->readiness.stopped = lu->readiness.ejected = false;
	} else {
		/* What a reset would clear has stayed behind on the other gateway. */
		attention_broadcast(lu, NULL, UA_LU_RESET);
		port_names_save(lu);
	}
	lu_announce_port_groups(lu);
	target_run(lu->target);
}

void lu_release(struct lu *lu)
{
	if (!--lu->removal.users && lu->removal.gone)
		runtime_defer(lu->target->runtime, lu->removal.gone);
}

static void on_removal_confirmed(struct abort *abort)
{
	lu_release(container_of(abort, struct lu, removal.action));
}

void lu_remove(struct lu *lu, struct work *gone)
{
	assert_on_loop(lu->target->runtime);
	assert(!lu->removed);
	list_remove(&lu->in_target);
	hash_remove(&lu->target->lus_by_number, &lu->by_number);
	list_remove(&lu->among_present);
	lu->removed = true;
	lu->target->removed_lus++;
	lu->removal.gone = gone;
	lu->removal.users++;
	lu->removal.action = (struct abort){ .cause = ABORT_BY_LU_REMOVAL,
					     .lu = lu,
					     .confirmed = on_removal_confirmed };
	abort_tasks(lu->target, &lu->removal.action);
	target_run(lu->target);
}

void lu_forget_store(struct lu *lu)
{
	assert_on_loop(lu->target->runtime);
	assert(!lu->store || (lu->removed && !lu->removal.users));
	lu->store = NULL;
}

void lu_destroy(struct lu *lu)
{
	assert_on_loop(lu->target->runtime);
	assert(!lu->removal.users && !list_linked(&lu->in_target));
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		itl_destroy(itl);
	hash_remove(&lu->target->selves_by_number, &lu->among_selves);
	list_remove(&lu->among_present);
	lu->target->removed_lus -= lu->removed;
	list_remove(&lu->task_set.in_scan_queue);
	timer_stop(&lu->io.stall_timer);
	limit_destroy(&lu->limit);
	state_free(&lu->state);
	free(lu->peers.ports);
	imposers_free(&lu->imposers);
	abort_history_free(&lu->abort_history);
	if (lu->type->destroy)
		lu->type->destroy(lu);
	target_release(lu->target);
	free(lu);
}

struct lu_identity identity_choose(const struct lu_identity *set,
				   const struct lu_identity *generated)
{
	struct lu_identity identity = *set;

	if (!identity.serial[0])
		memcpy(identity.serial, generated->serial, sizeof(identity.serial));
	if (!identity.naa_length) {
		memcpy(identity.naa, generated->naa, sizeof(identity.naa));
		identity.naa_length = generated->naa_length;
	}
	return identity;
}

struct lu_identity lu_identity(const struct lu *lu)
{
	return identity_choose(&lu->settings.identity, &lu->state.identity);
}

const char *lu_type_name(const struct lu *lu)
{
	return lu->type->name;
}

bool lu_is_thin(const struct lu *lu)
{
	return lu->settings.thin && lu->store && lu->store->info->discard_granularity;
}

bool itl_is_write_protected(const struct itl *itl)
{
	return itl->access != LU_ACCESS_READ_WRITE || itl->lu->settings.read_only ||
	       itl->mode.field[MODE_SWP];
}

uint32_t lu_medium_problem(const struct lu *lu)
{
	if (lu->readiness.not_ready)
		return lu->readiness.not_ready;
	if (lu->standby)
		return SENSE_PORT_IN_STANDBY;
	if (lu_is_stranded(lu))
		return SENSE_PORT_UNAVAILABLE;
	if (lu->readiness.operation.sense_code)
		return lu->readiness.operation.sense_code;
	if (lu->readiness.ejected)
		return SENSE_MEDIUM_NOT_PRESENT;
	if (lu->readiness.stopped)
		return SENSE_INITIALIZING_COMMAND_REQUIRED;
	if (lu->readiness.awaits_spinup)
		return SENSE_ENABLE_SPINUP_REQUIRED;
	if (lu->state.unfinished == UNFINISHED_FORMAT)
		return SENSE_MEDIUM_FORMAT_CORRUPTED;
	return lu->state.unfinished ? SENSE_SANITIZE_FAILED : 0;
}

uint32_t itl_medium_problem(const struct itl *itl)
{
	uint32_t problem = lu_medium_problem(itl->lu);

	/* A drive whose image cannot be served is merely empty. */
	if (itl->has_ejected ||
	    (problem == SENSE_MANUAL_INTERVENTION_REQUIRED && itl->lu->type->is_drive))
		return SENSE_MEDIUM_NOT_PRESENT;
	return problem;
}
