#include "scsi/core/lu.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/mode.h"
#include "scsi/core/state.h"
#include "scsi/core/target.h"
#include "scsi/core/token.h"
#include "util/text.h"

struct lu *lu_create(struct target *target, uint16_t number, const char *name,
		     const struct lu_settings *settings, const struct device_server *server)
{
	struct lu *lu = calloc(1, sizeof(*lu));

	if (!lu)
		return NULL;
	lu->target = target;
	lu->number = number;
	lu->serial = ++target->last_serial;
	text_copy(lu->name, sizeof(lu->name), name);
	lu->settings = *settings;
	lu->server = server;
	lu->mode = settings->mode;
	lu->block_shift = (unsigned)__builtin_ctz(settings->block_size);
	lu->not_ready = SENSE_BECOMING_READY;
	lu->awaits_spinup = settings->wait_for_spinup;
	list_init(&lu->in_target);
	list_init(&lu->itls);
	list_init(&lu->tokens);
	list_init(&lu->tasks);
	list_init(&lu->blocked);
	list_init(&lu->in_scan_queue);
	list_init(&lu->at_store);
	list_init(&lu->paused_tasks);
	timer_init(&lu->stall_timer, target->runtime, lu_check_for_stall);
	if (server->create && !server->create(lu)) {
		free(lu);
		return NULL;
	}
	target->users++;
	return lu;
}

void lu_publish(struct lu *lu)
{
	struct list *before = lu->target->lus.prev;

	/* REPORT LUNS lists them by number, and they mostly come in that order. */
	while (before != &lu->target->lus &&
	       container_of(before, struct lu, in_target)->number > lu->number)
		before = before->prev;
	list_prepend(before, &lu->in_target);
	hash_insert(&lu->target->lus_by_number, &lu->by_number, lu->number);
}

void lu_set_not_ready(struct lu *lu, uint32_t sense_code)
{
	assert(!lu->store);
	lu->not_ready = sense_code;
}

void lu_serve(struct lu *lu, struct store *store)
{
	lu->store = store;
	lu->blocks = store->info->size >> lu->block_shift;
	attention_broadcast(lu, NULL, UA_MEDIUM_CHANGED);
}

void lu_update_capacity(struct lu *lu)
{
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
	       a->removable == b->removable;
}

void lu_configure(struct lu *lu, const struct lu_settings *settings)
{
	struct lu_settings old = lu->settings;

	lu->settings = *settings;
	lu->ejected &= settings->removable;
	lu->awaits_spinup &= settings->wait_for_spinup;
	if (!same_inquiry_data(&old, settings))
		attention_broadcast(lu, NULL, UA_INQUIRY_DATA_CHANGED);
	mode_defaults_changed(lu, &old);
	target_run(lu->target);
}

void lu_set_standby(struct lu *lu, bool standby)
{
	if (lu->standby == standby)
		return;
	lu->standby = standby;
	lu->reservation_epoch++;
	if (standby) {
		abort_tasks(lu->target, &(struct abort){ .cause = ABORT_BY_STANDBY, .lu = lu });
		tokens_revoke(lu, 0, UINT64_MAX);
		lu_reset_state(lu);
	} else {
		/* What a reset would clear has stayed behind on the other gateway. */
		attention_broadcast(lu, NULL, UA_LU_RESET);
	}
	attention_broadcast(lu, NULL, UA_ACCESS_STATE_CHANGED);
	target_run(lu->target);
}

void lu_release(struct lu *lu)
{
	if (!--lu->users && lu->gone)
		runtime_defer(lu->target->runtime, lu->gone);
}

static void on_removal_confirmed(struct abort *abort)
{
	lu_release(container_of(abort, struct lu, removal));
}

void lu_remove(struct lu *lu, struct work *gone)
{
	list_remove(&lu->in_target);
	hash_remove(&lu->target->lus_by_number, &lu->by_number);
	lu->removed = true;
	lu->gone = gone;
	lu->users++;
	lu->removal = (struct abort){ .cause = ABORT_BY_LU_REMOVAL,
				      .lu = lu,
				      .confirmed = on_removal_confirmed };
	abort_tasks(lu->target, &lu->removal);
	target_run(lu->target);
}

void lu_destroy(struct lu *lu)
{
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		itl_destroy(itl);
	list_remove(&lu->in_scan_queue);
	timer_stop(&lu->stall_timer);
	tokens_free(lu);
	state_free(&lu->state);
	if (lu->server->destroy)
		lu->server->destroy(lu);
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

bool lu_is_thin(const struct lu *lu)
{
	return lu->settings.thin && lu->store && lu->store->info->discard_granularity;
}

bool itl_is_write_protected(const struct itl *itl)
{
	return itl->access != LU_ACCESS_READ_WRITE || itl->lu->settings.read_only ||
	       itl->mode.field[MODE_SWP];
}

enum alua_state lu_alua_state(const struct lu *lu, const struct port *port)
{
	return lu->standby && port->alua != ALUA_UNAVAILABLE ? ALUA_STANDBY : port->alua;
}

uint32_t lu_medium_problem(const struct lu *lu)
{
	if (!lu->store)
		return lu->not_ready;
	if (lu->standby)
		return SENSE_PORT_IN_STANDBY;
	if (lu->sweep.sense_code)
		return lu->sweep.sense_code;
	if (lu->ejected)
		return SENSE_MEDIUM_NOT_PRESENT;
	if (lu->stopped)
		return SENSE_INITIALIZING_COMMAND_REQUIRED;
	if (lu->awaits_spinup)
		return SENSE_ENABLE_SPINUP_REQUIRED;
	if (lu->state.unfinished == UNFINISHED_FORMAT)
		return SENSE_MEDIUM_FORMAT_CORRUPTED;
	return lu->state.unfinished ? SENSE_SANITIZE_FAILED : 0;
}
