#include "disk.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/state.h"
#include "scsi/sat/sat.h"
#include "util/text.h"

#define OPENING_PATIENCE (5 * SECOND)
#define FIRST_RETRY_DELAY (250 * MILLISECOND)
#define LONGEST_RETRY_DELAY (5 * SECOND)

struct attempt {
	struct store_opening opening;
	struct disk *disk;
	struct config *config; /* a reload may come while the worker reads it */
	struct lu_state state;
	char *fresh_record;
	bool succeeds_another; /* which may still have the store locked */
};

static struct server *server_of(const struct disk *disk)
{
	return disk->node->shard->server;
}

struct log_scope disk_log_scope(const struct disk *disk)
{
	return (struct log_scope){ disk->node->target->name, disk->lu->name, NULL };
}

static void set_counted(bool *flag, atomic_uint *count, bool value)
{
	if (value && !*flag)
		++*count;
	else if (!value && *flag)
		--*count;
	*flag = value;
}

static void set_awaited(struct disk *disk, bool awaited)
{
	set_counted(&disk->awaited, &server_of(disk)->awaited_disks, awaited);
}

void disk_stop_awaiting(struct disk *disk)
{
	set_awaited(disk, false);
}

static void set_problem(struct disk *disk, const char *problem)
{
	struct log_scope scope = disk_log_scope(disk);

	free(disk->problem);
	disk->problem = problem ? strdup(problem) : NULL;
	if (problem)
		log_error(&scope, "%s", problem);
}

void disk_set_trouble(struct disk *disk, const char *trouble)
{
	struct log_scope scope = disk_log_scope(disk);

	if (trouble && disk->trouble ? !strcmp(trouble, disk->trouble) : trouble == disk->trouble)
		return;
	if (trouble)
		log_warning(&scope, "%s", trouble);
	else if (disk->state == DISK_SERVING)
		log_info(&scope, "no longer true: %s", disk->trouble);
	free(disk->trouble);
	disk->trouble = trouble ? strdup(trouble) : NULL;
}

const char *disk_problem(const struct disk *disk)
{
	return disk->problem ? disk->problem : disk->trouble;
}

/* Retiring: a flush at once, in case a task is stuck; another when the LU is gone; then close. */

static void wind_down(struct disk *disk);

static void on_flushed(struct store_request *request)
{
	struct disk *disk = container_of(request, struct disk, request);
	struct log_scope scope = disk_log_scope(disk);

	if (request->error)
		log_error(&scope, "the flush before closing failed: %s", strerror(request->error));
	disk->flushing = false;
	wind_down(disk);
}

static void on_closed(struct work *work)
{
	struct disk *disk = container_of(work, struct disk, closed);

	disk->state = DISK_CLOSED;
	if (disk->retired)
		wind_down(disk);
	else
		set_awaited(disk, false);
}

static void close_store(struct disk *disk)
{
	struct store *store = disk->store;

	disk->state = DISK_CLOSING;
	disk->store = NULL;
	work_cancel(&disk->store_changed);
	store_close(store, &disk->closed);
}

/* Returns true if it is done at once. */
static bool flush(struct disk *disk)
{
	disk->flushed_last = disk->lu_is_gone;
	disk->request = (struct store_request){ .op = STORE_FLUSH, .done = on_flushed };
	disk->flushing = !disk->lu->standby && !store_submit(disk->store, &disk->request);
	return !disk->flushing;
}

static void destroy(struct disk *disk)
{
	struct node *node = disk->node;

	lu_destroy(disk->lu);
	list_remove(&disk->link);
	config_unref(disk->config);
	timer_stop(&disk->timer);
	free(disk->problem);
	free(disk->trouble);
	set_awaited(disk, false);
	free(disk);
	node->retiring--;
	node_release_part(node);
}

static void wind_down(struct disk *disk)
{
	if (!disk->lu_is_gone || disk->flushing || disk->resizing || disk->taking_over)
		return;
	if (disk->state == DISK_CLOSED)
		destroy(disk);
	else if (disk->state == DISK_SERVING && (disk->flushed_last || flush(disk)))
		close_store(disk);
}

static void on_lu_gone(struct work *work)
{
	struct disk *disk = container_of(work, struct disk, lu_gone);

	disk->lu_is_gone = true;
	wind_down(disk);
}

void disk_retire(struct disk *disk)
{
	disk->retired = true;
	disk->node->retiring++;
	set_awaited(disk, true);
	set_counted(&disk->unserved, &server_of(disk)->unserved_disks, false);
	hash_remove(&disk->node->disks_by_number, &disk->by_number);
	identities_release(&server_of(disk)->identities, &disk->identity);
	lu_remove(disk->lu, &disk->lu_gone);
	if (disk->state == DISK_SERVING) {
		fault_filter_clear(disk->store);
		flush(disk);
	}
}

/* Opening */

static void free_attempt(struct attempt *attempt)
{
	state_free(&attempt->state);
	config_unref(attempt->config);
	free(attempt->opening.record);
	free(attempt->fresh_record);
	free(attempt);
}

static void fail(struct disk *disk, const char *problem)
{
	char text[STORE_MESSAGE_SIZE + 64];

	text_format(text, sizeof(text), "out of service: %s", problem);
	disk_set_trouble(disk, NULL);
	if (!disk->retired)
		set_problem(disk, text);
	disk->lu->not_ready = SENSE_MANUAL_INTERVENTION_REQUIRED;
	if (disk->store)
		close_store(disk);
	else
		on_closed(&disk->closed);
}

static void retry_later(struct disk *disk, const char *problem)
{
	char text[STORE_MESSAGE_SIZE + 64];

	text_format(text, sizeof(text), "%s; trying again until it works", problem);
	set_problem(disk, NULL);
	disk_set_trouble(disk, text);
	disk->lu->not_ready = SENSE_BECOMING_READY;
	disk->retry_delay =
		min_u64(max_u64(2 * disk->retry_delay, FIRST_RETRY_DELAY), LONGEST_RETRY_DELAY);
	timer_start(&disk->timer, disk->retry_delay);
	on_closed(&disk->closed);
}

static bool claim_identity(struct disk *disk, const struct lu_settings *settings,
			   const struct lu_state *state)
{
	struct lu_identity identity = identity_choose(&settings->identity, &state->identity);

	return identities_claim(&server_of(disk)->identities, &disk->identity, &identity);
}

static void serve(struct disk *disk, struct attempt *attempt)
{
	struct log_scope scope = disk_log_scope(disk);
	char size[32];

	if (disk->retired || !claim_identity(disk, &disk->lu->settings, &attempt->state)) {
		fail(disk, "another LU has the same serial or naa");
		return;
	}
	struct store *top = fault_filter_create(disk->store);

	if (!top) {
		fail(disk, "out of memory");
		return;
	}
	disk->store = top;
	lu_adopt_state(disk->lu, &attempt->state);
	lu_serve(disk->lu, disk->store);
	lu_set_standby(disk->lu, disk->store->info->standby);
	disk_set_trouble(disk, NULL);
	disk->state = DISK_SERVING;
	set_problem(disk, NULL);
	log_info(&scope, "%s %s (%s) as LUN %u of %s",
		 disk->store->info->standby ? "standing by for" : "serving", disk->lun->path,
		 text_size(size, sizeof(size), disk->store->info->size), disk->lu->number,
		 disk->node->target->device_name);
	store_watch(disk->store, &disk->store_changed);
	disk_follow_store(disk);
	set_counted(&disk->unserved, &server_of(disk)->unserved_disks, false);
	set_awaited(disk, false);
}

static void on_record_created(struct store_request *request)
{
	struct disk *disk = container_of(request, struct disk, request);
	struct attempt *attempt = disk->attempt;
	struct store_opening *opening = &attempt->opening;

	if (request->error) {
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot save its identity in %s: %s", opening->record_location,
			    strerror(request->error));
		fail(disk, opening->problem);
	} else {
		serve(disk, attempt);
	}
	free_attempt(attempt);
}

/* No host sees an identity before it is safe. */
static bool create_record(struct disk *disk, struct attempt *attempt)
{
	if (state_generate(&attempt->state, disk->node->target->runtime))
		attempt->fresh_record = state_encode(&attempt->state, server_of(disk)->boot_id);
	if (!attempt->fresh_record)
		return false;
	disk->attempt = attempt;
	disk->request = (struct store_request){ .op = STORE_SAVE_RECORD,
						.data = (uint8_t *)attempt->fresh_record,
						.length = strlen(attempt->fresh_record),
						.done = on_record_created };
	if (store_submit(disk->store, &disk->request))
		on_record_created(&disk->request);
	return true;
}

/* A store with a unique name needs no record until there is more to keep than an identity. */
static bool load_record(struct disk *disk, struct attempt *attempt)
{
	struct store_opening *opening = &attempt->opening;

	if (!opening->record) {
		if (opening->store)
			state_derive(&attempt->state, opening->store->info->unique_name);
		return true;
	}

	bool shared = disk->store && disk->store->info->shared;
	const char *damage = state_decode(&attempt->state, opening->record, opening->record_length,
					  shared ? "" : server_of(disk)->boot_id);

	if (shared)
		state_mark_inherited(&attempt->state);
	if (damage)
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot use the state in %s: %s. Restore it and reload; or delete it, "
			    "which drops the disk's reservations and generated identity",
			    opening->record_location, damage);
	return !damage;
}

static void on_opened(struct work *work)
{
	struct attempt *attempt = container_of(work, struct attempt, opening.job.done);
	struct store_opening *opening = &attempt->opening;
	struct disk *disk = attempt->disk;

	disk->store = opening->store;
	timer_stop(&disk->timer);
	if (!disk->store && (opening->may_pass || attempt->succeeds_another) && !disk->retired) {
		retry_later(disk, opening->problem);
	} else if (disk->store && !opening->record && !disk->store->info->unique_name) {
		if (create_record(disk, attempt))
			return;
		fail(disk, "cannot make an identity for it");
	} else if (load_record(disk, attempt) && disk->store) {
		serve(disk, attempt);
	} else {
		/* With its record, a disk that is missing still shows who it is. */
		lu_adopt_state(disk->lu, &attempt->state);
		fail(disk, opening->problem);
	}
	free_attempt(attempt);
}

/* Only read-only LUs may share a path. */
static bool path_is_shared(const struct config *config, const struct config_lun *lun)
{
	for (size_t i = 0; lun->settings.read_only && i < config->lun_count; i++)
		if (config->luns[i] != lun && !strcmp(config->luns[i]->path, lun->path))
			return true;
	return false;
}

/* Files on the command line have no slot: each run may put others there. */
static void find_place(struct record_place *place, const char *folder, const struct config *config,
		       const struct config_lun *lun)
{
	char slot[ISCSI_MAX_NAME + 16];

	text_format(slot, sizeof(slot), "%s/%u", lun->target->iqn, lun->number);
	record_place_init(place, folder, lun->path, config->file ? slot : NULL,
			  path_is_shared(config, lun));
}

static bool record_is_taken(const void *context, const char *name)
{
	const struct config *config = context;

	for (size_t i = 0; i < config->lun_count; i++) {
		struct record_place place;

		find_place(&place, "", config, config->luns[i]);
		if (!strcmp(place.name, name))
			return true;
	}
	return false;
}

static struct attempt *make_attempt(struct disk *disk, void (*done)(struct work *))
{
	const struct config_lun *lun = disk->lun;
	struct attempt *attempt = calloc(1, sizeof(*attempt));

	if (!attempt)
		return NULL;

	struct store_opening *opening = &attempt->opening;

	attempt->disk = disk;
	attempt->config = config_ref(disk->config);
	opening->engine = disk->node->shard->engine;
	opening->name = lun->section.name;
	opening->path = lun->path;
	opening->size = lun->size;
	opening->block_size = lun->settings.block_size;
	opening->read_only = lun->settings.read_only;
	opening->direct = lun->direct;
	opening->recreate = !disk->config->file;
	find_place(&opening->place, server_of(disk)->state_dir, disk->config, lun);
	opening->place.is_taken = record_is_taken;
	opening->place.context = disk->config;
	opening->ceph_config = lun->ceph_config;
	opening->ceph_user = lun->ceph_user;
	disk_make_label(disk, opening->label);
	work_init(&opening->job.done, done);
	return attempt;
}

static bool has_predecessor(const struct disk *disk)
{
	for (const struct list *at = disk->node->disks.next;
	     disk->node->retiring && at != &disk->link; at = at->next) {
		const struct disk *other = container_of(at, struct disk, link);

		if (other->retired && !strcmp(other->lun->path, disk->lun->path))
			return true;
	}
	return false;
}

static void start_opening(struct disk *disk)
{
	struct attempt *attempt = make_attempt(disk, on_opened);

	if (!attempt) {
		fail(disk, "out of memory");
		return;
	}
	attempt->succeeds_another = has_predecessor(disk);
	disk->state = DISK_OPENING;
	timer_start(&disk->timer, OPENING_PATIENCE);
	store_open(&attempt->opening);
}

static void on_timer(struct timer *timer)
{
	struct disk *disk = container_of(timer, struct disk, timer);

	if (disk->state == DISK_OPENING && !disk->trouble)
		disk_set_trouble(disk, "it is still being opened: its storage does not answer");
	else if (disk->state == DISK_CLOSED && !disk->retired)
		start_opening(disk);
}

/* Taking over */

static const char *resume(struct disk *disk, struct attempt *attempt)
{
	struct log_scope scope = disk_log_scope(disk);

	if (attempt->opening.only_if_lost)
		return attempt->opening.store ? NULL : attempt->opening.problem;
	lu_set_standby(disk->lu, true);
	if (!attempt->opening.store || !load_record(disk, attempt))
		return attempt->opening.problem;
	if (!claim_identity(disk, &disk->lu->settings, &attempt->state))
		return "another LU has the same serial or naa";
	lu_adopt_state(disk->lu, &attempt->state);
	lu_set_standby(disk->lu, false);
	disk->takeovers++;
	log_info(&scope, "took over %s", disk->lun->path);
	return NULL;
}

static void note_takeover(struct disk *disk, const char *failure)
{
	char text[STORE_MESSAGE_SIZE + 64];

	text_format(text, sizeof(text), "the takeover failed: %s", failure ? failure : "");
	disk->takeover_failed = failure;
	set_problem(disk, failure ? text : NULL);
	disk_follow_store(disk);
}

static void on_taken_over(struct work *work)
{
	struct attempt *attempt = container_of(work, struct attempt, opening.job.done);
	struct disk *disk = attempt->disk;

	disk->taking_over = false;
	if (disk->retired)
		wind_down(disk);
	else
		note_takeover(disk, resume(disk, attempt));
	free_attempt(attempt);
}

void disk_take_over(struct disk *disk)
{
	if (!disk->store->info->shared || disk->taking_over)
		return;

	struct attempt *attempt = make_attempt(disk, on_taken_over);

	disk->taking_over = attempt;
	if (!attempt) {
		note_takeover(disk, "out of memory");
		return;
	}
	attempt->opening.only_if_lost = !disk->lu->standby;
	store_take_over(disk->store, &attempt->opening);
}

/* In service */

static void on_store_changed(struct work *work)
{
	struct disk *disk = container_of(work, struct disk, store_changed);

	if (!disk->retired)
		disk_follow_store(disk);
}

static void on_resized(struct work *work)
{
	struct disk *disk = container_of(work, struct disk, resize.done);
	char problem[256];

	disk->resizing = false;
	if (disk->resize.error) {
		text_format(problem, sizeof(problem), "cannot grow it or take its size: %s",
			    strerror(disk->resize.error));
		set_problem(disk, problem);
	}
	if (disk->retired)
		wind_down(disk);
	else
		set_awaited(disk, false);
}

void disk_refresh(struct disk *disk)
{
	if (disk->retired)
		return;
	if (disk->state == DISK_CLOSED) {
		set_awaited(disk, true);
		start_opening(disk);
	} else if (disk->state == DISK_SERVING && !disk->resizing) {
		disk->resizing = true;
		set_awaited(disk, true);
		lu_resize(disk->lu, disk->lun->size, &disk->resize);
	}
}

void disk_publish(struct disk *disk)
{
	if (disk->published || disk->retired)
		return;
	disk->published = true;
	lu_publish(disk->lu);
}

static bool needs_reopening(const struct config_lun *old, const struct config_lun *next)
{
	return strcmp(old->path, next->path) != 0 || old->direct != next->direct ||
	       strcmp(old->ceph_config, next->ceph_config) != 0 ||
	       strcmp(old->ceph_user, next->ceph_user) != 0 || old->type != next->type ||
	       old->settings.block_size != next->settings.block_size ||
	       old->settings.physical_block_size != next->settings.physical_block_size ||
	       old->settings.read_only != next->settings.read_only;
}

bool disk_reconfigure(struct disk *disk, const struct config_lun *lun)
{
	struct config *old = disk->config;
	struct lu_settings settings = lun->settings;

	if (needs_reopening(disk->lun, lun))
		return false;
	disk->config = config_ref(disk->node->shard->config);
	disk->lun = lun;
	config_unref(old);
	text_copy(disk->lu->name, sizeof(disk->lu->name), lun->section.name);
	if (disk->state == DISK_SERVING) {
		bool unique = claim_identity(disk, &settings, &disk->lu->state);

		set_problem(
			disk,
			unique ? NULL
			       : "another LU has the same serial or naa, so it keeps its old ones");
		if (!unique)
			settings.identity = disk->lu->settings.identity;
	}
	lu_configure(disk->lu, &settings);
	return true;
}

struct disk *disk_create(struct node *node, const struct config_lun *lun)
{
	struct disk *disk = calloc(1, sizeof(*disk));

	if (!disk)
		return NULL;
	disk->lu = lu_create(node->target, lun->number, lun->section.name, &lun->settings,
			     lun->type == LUN_TYPE_SATA ? &sat_server : &disk_server);
	if (!disk->lu) {
		free(disk);
		return NULL;
	}
	disk->lu->owner = disk;
	disk->node = node;
	disk->config = config_ref(node->shard->config);
	disk->lun = lun;
	work_init(&disk->lu_gone, on_lu_gone);
	work_init(&disk->closed, on_closed);
	work_init(&disk->store_changed, on_store_changed);
	timer_init(&disk->timer, node->target->runtime, on_timer);
	work_init(&disk->resize.done, on_resized);
	list_append(&node->disks, &disk->link);
	hash_insert(&node->disks_by_number, &disk->by_number, lun->number);
	node->parts++;
	set_counted(&disk->unserved, &server_of(disk)->unserved_disks, true);
	return disk;
}
