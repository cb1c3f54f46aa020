/* The admin, who edits the configuration and reloads it, and operates on single LUs. */
#include <string.h>

#include "config/edit.h"
#include "simulation/life/life.h"
#include "store/filters/fault.h"
#include "util/text.h"

enum { OPERATIONS = 16, PAUSES = 3 };

/* An operation on one LU, and what its end must mean. */
struct errand {
	struct lu_operation operation;
	bool live;
	int slot;
	unsigned self;
	void (*check)(struct errand *errand);
};

static struct errand errands[OPERATIONS];
static struct work reloaded;

static struct pause {
	struct errand errand;
	struct lu_pause pause;
	bool held, confirmed;
} pauses[PAUSES];

static void take_lu(struct served_lu *served, void *found)
{
	*(struct served_lu **)found = served;
}

/* Every loop is this thread, so the LU may be used after the visit. */
static struct served_lu *find_lu(int slot)
{
	struct served_lu *served = NULL;
	char name[16];

	text_format(name, sizeof(name), "t%d/%d", slot / LUNS, slot % LUNS);
	service_with_lu(&world.service, name, take_lu, &served);
	return served;
}

static void forget_pause(struct pause *pause)
{
	world.slots[pause->errand.slot].quiet -= pause->confirmed;
	pause->held = pause->confirmed = false;
}

/* A pause ends with its LU, unless that is reopened. */
static void end_self(int slot, bool reopened)
{
	world.slots[slot].self++;
	for (struct pause *pause = pauses; !reopened && pause < pauses + PAUSES; pause++) {
		if (pause->held && pause->errand.slot == slot) {
			forget_pause(pause);
			served_lu_resume(&pause->pause);
		}
	}
}

/* Reloads */

static void edit(struct slot next[SLOTS])
{
	struct slot *slot = &next[pick(SLOTS)];
	int disk = (int)pick(DISKS), first = (int)(slot - next) / LUNS * LUNS;
	unsigned choice = pick(16);

	if (choice < 7) {
		/* If another slot has that disk, the two are swapped. */
		for (int i = 0; i < SLOTS; i++)
			if (next[i].disk == disk)
				next[i].disk = slot->disk;
		slot->disk = disk;
	} else if (choice < 9) {
		slot->disk = NO_DISK;
	} else if (choice < 10) {
		for (int i = first; i < first + LUNS; i++)
			next[i].disk = NO_DISK;
	} else if (choice < 12) {
		slot->direct = !slot->direct;
	} else if (choice < 14) {
		slot->cache = !slot->cache;
	} else {
		slot->blocks++;
	}
}

static void refuse_error(void *context, bool is_error, const char *message)
{
	(void)context;
	if (is_error)
		stage_fail("%s", message);
}

/* Takes over the keys. Without any it deletes the section. */
static struct config *edited(const struct config *base, enum config_kind_id kind, const char *name,
			     json_t *keys)
{
	enum config_failure failure;
	struct config *next =
		config_edit(base, &(struct config_edit){ kind, name, keys, PUT, false }, &failure,
			    refuse_error, NULL);

	json_decref(keys);
	return next;
}

static struct config *with_slot(const struct config *base, int number, const struct slot *slot)
{
	char name[16];

	text_format(name, sizeof(name), "t%d/%d", number / LUNS, number % LUNS);
	TELL("  slot %d: disk %d, %u blocks%s", number, slot->disk, slot->blocks,
	     slot->direct ? ", direct" : "");
	if (slot->disk == NO_DISK)
		return edited(base, KIND_LUN, name, NULL);
	return edited(base, KIND_LUN, name,
		      json_pack("{so so ss ss}", "path", json_sprintf("/disk%d", slot->disk),
				"size", json_sprintf("%u", slot->blocks * BLOCK), "direct",
				slot->direct ? "yes" : "no", "write_cache",
				slot->cache ? "yes" : "no"));
}

static void replace(struct config **config, struct config *next)
{
	config_unref(*config);
	*config = next;
}

/* A target without LUs is left out. All sections are put, so that they can be edited later. */
static struct config *write_config(const struct slot slots[SLOTS])
{
	static const char file[] = "[portal lan]\nlisten = 127.0.0.1\n";
	struct config *config =
		config_load_text("/lunbox.conf", file, strlen(file), refuse_error, NULL);

	for (int i = 0; i < SLOTS; i++) {
		char target[] = { 't', (char)('0' + i / LUNS), '\0' };

		if (slots[i].disk == NO_DISK)
			continue;
		if (!config_find_target(config, target))
			replace(&config, edited(config, KIND_TARGET, target,
						json_pack("{ss+ ss}", "iqn",
							  "iqn.2026-12.org.example:", target,
							  "allow", "any")));
		replace(&config, with_slot(config, i, &slots[i]));
	}
	return config;
}

static void on_reloaded(struct work *work)
{
	(void)work;
	TELL("  the reload has ended");
	REQUIRE(world.reloading);
	world.reloading = false;
}

static void take_slots(const struct slot next[SLOTS], int first, int count)
{
	for (int i = first; i < first + count; i++) {
		struct slot *slot = &world.slots[i];
		const struct served_lu *served = world.service.config ? find_lu(i) : NULL;
		/* A damaged LU stays as it is until it has another disk, or is accepted. */
		bool stays = served && served->life == LU_DAMAGED;

		if (slot->disk != next[i].disk || (slot->direct != next[i].direct && !stays))
			end_self(i, next[i].disk != NO_DISK);
		slot->disk = next[i].disk;
		slot->blocks = next[i].blocks;
		slot->direct = next[i].direct;
		slot->cache = next[i].cache;
		slot->deleted = false;
	}
}

/* The last put, while it can be taken back. */
static struct {
	struct config *base, *edited;
	int number;
	struct slot before;
} trial;

static void end_trial(void)
{
	replace(&trial.base, NULL);
	replace(&trial.edited, NULL);
}

static void confirm(void)
{
	if (trial.base)
		service_confirm_edit(&world.service);
	end_trial();
}

bool step_confirm(void)
{
	if (!trial.base || world.reloading)
		return false;
	TELL("the put is confirmed");
	confirm();
	return true;
}

static void apply_put(struct config *config, const struct slot *slot)
{
	struct slot next[SLOTS];

	memcpy(next, world.slots, sizeof(next));
	next[trial.number] = *slot;
	REQUIRE(service_prepare(&world.service, config, false, refuse_error, NULL));
	take_slots(next, trial.number / LUNS * LUNS, LUNS);
	world.reloading = true;
	work_init(&reloaded, on_reloaded);
	REQUIRE(service_apply_edit(&world.service, config_ref(config), trial.edited, &reloaded));
}

/* Returns the one slot that differs, if its target is there, or else -1. */
static int choose_put(struct slot next[SLOTS])
{
	int number = -1, count = 0;

	memcpy(next, world.slots, sizeof(world.slots));
	edit(next);
	for (int i = 0; i < SLOTS; i++) {
		const struct slot *a = &next[i], *b = &world.slots[i];

		if (a->disk != b->disk ||
		    (a->disk != NO_DISK &&
		     (a->blocks != b->blocks || a->direct != b->direct || a->cache != b->cache)))
			number = i, count++;
	}

	char target[] = { 't', (char)('0' + number / LUNS), '\0' };

	return count == 1 && config_find_target(world.service.config, target) ? number : -1;
}

bool step_put(void)
{
	struct slot next[SLOTS];

	if (world.reloading || world.service.context.stopping)
		return false;
	if (trial.base && world.slots[trial.number].disk != NO_DISK && chance(64)) {
		TELL("the put is taken back");
		apply_put(trial.base, &trial.before);
		return true;
	}
	confirm();
	trial.number = choose_put(next);
	if (trial.number < 0)
		return true;
	TELL("the admin puts");
	trial.before = world.slots[trial.number];
	trial.base = config_ref(world.service.config);
	trial.edited = with_slot(trial.base, trial.number, &next[trial.number]);
	apply_put(trial.edited, &next[trial.number]);
	return true;
}

static void reload(unsigned edits)
{
	struct slot next[SLOTS];

	confirm();
	TELL("the admin reloads");
	memcpy(next, world.slots, sizeof(next));
	while (edits--)
		edit(next);

	struct config *config = write_config(next);
	static const struct transport_ops *const transports[] = { &staged_transport, NULL };

	REQUIRE(world.service.config || service_init(&world.service, transports, &config->daemon));
	REQUIRE(service_prepare(&world.service, config, false, refuse_error, NULL));
	take_slots(next, 0, SLOTS);
	world.reloading = true;
	work_init(&reloaded, on_reloaded);
	REQUIRE(service_apply(&world.service, config, &reloaded));
}

bool step_reload(void)
{
	if (world.reloading || world.service.context.stopping)
		return false;
	reload(pick(4));
	return true;
}

void admin_start(void)
{
	for (int i = 0; i < SLOTS; i++)
		world.slots[i] = (struct slot){ .disk = NO_DISK, .blocks = LEAST_BLOCKS };
	reload(2 * SLOTS);
}

void admin_give_up(void)
{
	work_cancel(&reloaded);
	end_trial();
	world.reloading = false;
}

/* Operations on one LU */

static void on_errand_done(struct work *work)
{
	struct errand *errand = container_of(work, struct errand, operation.done);

	TELL("  an operation on slot %d ends with outcome %d", errand->slot,
	     errand->operation.outcome);
	if (!errand->live)
		violation("an operation ends twice");
	errand->live = false;
	errand->check(errand);
}

/* Chooses an LU for it. Returns NULL if there is none, or if the errand is under way. */
static struct served_lu *begin(struct errand *errand, const char *verb,
			       void (*check)(struct errand *))
{
	int slot = (int)pick(SLOTS);
	struct served_lu *served = errand->live ? NULL : find_lu(slot);

	if (!served)
		return NULL;
	TELL("the admin %s slot %d, which is %s", verb, slot, lu_life_name(served->life));
	*errand = (struct errand){
		.live = true, .slot = slot, .self = world.slots[slot].self, .check = check
	};
	work_init(&errand->operation.done, on_errand_done);
	return served;
}

static void check_reopened(struct errand *errand)
{
	if (errand->operation.outcome == LU_DONE && !slot_has_store(errand->slot, errand->self + 1))
		violation("a reopening is done, and the LU has no store");
}

bool step_reopen(void)
{
	struct errand *errand = &errands[pick(OPERATIONS)];
	struct served_lu *served = begin(errand, "reopens", check_reopened);

	if (served) {
		end_self(errand->slot, true);
		served_lu_reopen(served, served->lun, &errand->operation);
		target_review_access(served->target->core);
	}
	return served;
}

bool step_accept(void)
{
	struct errand *errand = errands;

	while (errand < errands + OPERATIONS - 1 && errand->live)
		errand++;
	for (int slot = 0; slot < SLOTS && !world.service.context.stopping; slot++) {
		struct served_lu *served = find_lu(slot);

		if (!served || served->life != LU_DAMAGED || errand->live)
			continue;
		TELL("the admin accepts what slot %d has", slot);
		*errand = (struct errand){ .live = true,
					   .slot = slot,
					   .self = world.slots[slot].self,
					   .check = check_reopened };
		work_init(&errand->operation.done, on_errand_done);
		end_self(slot, true);
		served_lu_accept(served, &errand->operation);
		target_review_access(served->target->core);
		return true;
	}
	return false;
}

static void check_deleted(struct errand *errand)
{
	if (slot_has_store(errand->slot, errand->self))
		violation("a removal is done while the LU's store is open");
}

bool step_delete(void)
{
	struct errand *errand = &errands[pick(OPERATIONS)];
	struct served_lu *served = begin(errand, "removes", check_deleted);

	if (served) {
		world.slots[errand->slot].deleted = true;
		served_lu_remove(served, &errand->operation);
		end_self(errand->slot, false);
	}
	return served;
}

static void check_taken_over(struct errand *errand)
{
	if (errand->operation.outcome != LU_NOT_DONE &&
	    world.disks[world.slots[errand->slot].disk].foreign)
		violation("a takeover is done, and the other gateway has the disk");
}

bool step_take_over(void)
{
	struct errand *errand = &errands[pick(OPERATIONS)];
	struct served_lu *served = begin(errand, "takes over", check_taken_over);

	if (served)
		served_lu_take_over(served, &errand->operation);
	return served;
}

static void check_paused(struct errand *errand)
{
	struct pause *pause = container_of(errand, struct pause, errand);

	if (!pause->held)
		return;
	if (errand->operation.outcome != LU_DONE)
		violation("a pause fails");
	check_no_write_at_store(errand->slot, "a pause");
	pause->confirmed = true;
	world.slots[errand->slot].quiet++;
}

bool step_pause(void)
{
	struct pause *pause = &pauses[pick(PAUSES)];
	struct served_lu *served =
		pause->held ? NULL : begin(&pause->errand, "pauses", check_paused);

	if (served) {
		pause->held = true;
		served_lu_pause(served, &pause->pause, &pause->errand.operation);
	}
	return served;
}

bool step_resume(void)
{
	for (struct pause *pause = pauses; pause < pauses + PAUSES; pause++) {
		if (pause->held) {
			TELL("the admin resumes slot %d", pause->errand.slot);
			forget_pause(pause);
			served_lu_resume(&pause->pause);
			return true;
		}
	}
	return false;
}

bool step_hold(void)
{
	struct fault_rule rule = { .kind = FAULT_HOLD, .directions = FAULT_ALL, .end = UINT64_MAX };
	int slot = (int)pick(SLOTS);
	struct served_lu *served = find_lu(slot);

	if (!served || !served_lu_is_in_service(served))
		return false;
	TELL("the admin injects a fault that holds slot %d", slot);
	return fault_filter_add(served->faults, &rule);
}

bool step_release(void)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		struct served_lu *served = find_lu(slot);

		if (served && served->faults && fault_filter_rule_count(served->faults)) {
			TELL("the admin clears the faults of slot %d", slot);
			fault_filter_clear(served->faults);
			return true;
		}
	}
	return false;
}

void check_no_operation_is_left(void)
{
	for (size_t i = 0; i < OPERATIONS + PAUSES; i++)
		if (i < OPERATIONS ? errands[i].live : pauses[i - OPERATIONS].errand.live)
			violation("an operation never ends");
	if (world.reloading)
		violation("a reload never ends");
	for (int slot = 0; slot < SLOTS; slot++) {
		const struct served_lu *served = find_lu(slot);

		if (served && served->life != LU_FAILED && !served_lu_is_in_service(served))
			violation("an LU stays %s for ever", lu_life_name(served->life));
	}
}
