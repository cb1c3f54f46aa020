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

/* A target without LUs is left out. */
static struct config *write_config(const struct slot slots[SLOTS])
{
	char text[2048] = "[portal lan]\nlisten = 127.0.0.1\n";

	for (int i = 0, last_target = -1; i < SLOTS; i++) {
		const struct slot *slot = &slots[i];

		if (slot->disk == NO_DISK)
			continue;
		if (last_target != i / LUNS)
			text_append(
				text, sizeof(text),
				"[target t%d]\niqn = iqn.2026-12.org.example:t%d\nallow = any\n",
				i / LUNS, i / LUNS);
		last_target = i / LUNS;
		text_append(
			text, sizeof(text),
			"[lun t%d/%d]\npath = /disk%d\nsize = %u\ndirect = %s\nwrite_cache = %s\n",
			i / LUNS, i % LUNS, slot->disk, slot->blocks * BLOCK,
			slot->direct ? "yes" : "no", slot->cache ? "yes" : "no");
		TELL("  slot %d: disk %d, %u blocks%s", i, slot->disk, slot->blocks,
		     slot->direct ? ", direct" : "");
	}
	return config_load_text("/lunbox.conf", text, strlen(text), refuse_error, NULL);
}

static void on_reloaded(struct work *work)
{
	(void)work;
	TELL("  the reload has ended");
	REQUIRE(world.reloading);
	world.reloading = false;
}

static void take_slots(const struct slot next[SLOTS])
{
	for (int i = 0; i < SLOTS; i++) {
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

static void reload(unsigned edits)
{
	struct slot next[SLOTS];

	TELL("the admin reloads");
	memcpy(next, world.slots, sizeof(next));
	while (edits--)
		edit(next);

	struct config *config = write_config(next);
	static const struct transport_ops *const transports[] = { &staged_transport, NULL };

	REQUIRE(world.service.config || service_init(&world.service, transports, &config->daemon));
	REQUIRE(service_prepare(&world.service, config, false, refuse_error, NULL));
	take_slots(next);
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
