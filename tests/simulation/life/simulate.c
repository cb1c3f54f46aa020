/*
 * Plays scenes in which LUs are reloaded, reopened, paused, taken over and removed among commands
 * and aborts, on disks that open slowly, fail and hang. It takes the arguments in scenes.h.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/reservation.h"
#include "service/backup.h"
#include "service/life_cycle.h"
#include "simulation/life/life.h"
#include "util/bytes.h"

enum { MAX_SETTLING_STEPS = 10000, LONGEST_RETRY_SECONDS = 5 };
#define FAILED_WITH(code) ((uint32_t)STATUS_CHECK_CONDITION << 24 | (code))
/* A reload waits three seconds for the disks that close, and as long for those that open. */
#define LONGEST_RELOAD (6 * SECOND)

struct world world;

static bool transitions_seen[LU_LIFE_COUNT][LU_LIFE_COUNT];
static bool closed;

static void check_store_is_open(struct served_lu *served, void *unused)
{
	(void)unused;
	if (served->lu->store && !served->store)
		violation("an LU can still reach a store that is being closed");
}

static bool take(bool (*step)(void))
{
	bool taken = step();

	stage_pass_time(0);
	service_each_leaving_lu(&world.service, check_store_is_open, NULL);
	return taken;
}

static void pass_a_second(void)
{
	TELL("a second passes");
	stage_pass_time(SECOND);
}

/* Whatever else happens may count as progress, so this looks only at time in which nothing does. */
static bool step_long_silence(void)
{
	for (uint64_t time = 0; time < LONGEST_RELOAD; time += SECOND)
		pass_a_second();
	if (world.reloading)
		violation("a reload waits too long for a disk");
	return true;
}

static bool step_time(void)
{
	pass_a_second();
	return true;
}

/* Everybody does their part, and no time passes. */
static void finish_work(void)
{
	for (unsigned count = 0; take(step_unstick) || take(step_resume) || take(step_release) ||
				 take(step_transfer) || take(step_complete) || take(step_log_in) ||
				 take(step_confirm) || take(step_accept) ||
				 take(step_drive_backup);)
		if (++count == MAX_SETTLING_STEPS)
			violation("the service never comes to rest");
}

/* A retry may find its disk locked once more, and a reload may have both its waits to come. */
static void settle(void)
{
	world.calm = true;
	for (unsigned i = 0; i <= 2 * LONGEST_RETRY_SECONDS; i++) {
		finish_work();
		pass_a_second();
	}
	finish_work();
	check_no_command_is_left();
	check_no_operation_is_left();
	check_no_backup_is_left();
}

static void check_record_is_in_force(int slot, int disk)
{
	struct lu_state state = { 0 };
	uint8_t answer[BLOCK];

	/* PERSISTENT RESERVE IN begins with the number of changes so far. */
	if (ask(slot, (uint8_t[CDB_SIZE]){ 0x5e, [8] = 8 }, answer) ||
	    get_be32(answer) !=
		    (disk_read_record(disk, &state) ? state.reservations->generation : 0))
		violation("an LU's reservations are not those in its disk's record");
	state_free(&state);
}

static void audit_slot(int number)
{
	const struct slot *slot = &world.slots[number];
	const struct disk *disk = slot->disk == NO_DISK ? NULL : &world.disks[slot->disk];
	uint8_t answer[BLOCK];
	uint32_t readiness = ask(number, (uint8_t[CDB_SIZE]){ 0 }, answer);

	if (!disk) {
		if (readiness != FAILED_WITH(SENSE_LU_NOT_SUPPORTED))
			violation("an LU that was removed is still there");
		return;
	}
	/* A gateway may not have noticed yet that it has lost a disk, or not have it back yet. */
	if (disk->foreign ||
	    (slot->disk >= FIRST_SHARED_DISK && readiness == FAILED_WITH(SENSE_PORT_IN_STANDBY)))
		return;
	if (readiness != (world.disks[slot->disk].is_unfinished
				  ? FAILED_WITH(SENSE_MEDIUM_FORMAT_CORRUPTED)
				  : 0))
		violation("after a reload in which nothing failed, slot %d answers %08x", number,
			  readiness);
	if (ask(number, (uint8_t[CDB_SIZE]){ 0x25 }, answer) || /* READ CAPACITY */
	    get_be32(answer) + 1 != disk->size / BLOCK || disk->size < slot->blocks * BLOCK)
		violation("an LU has another size than the admin gave it");
	check_record_is_in_force(number, slot->disk);
}

/* Once all is calm, one reload must bring everything into service, and needs no time for that. */
static bool step_audit(void)
{
	TELL("nothing fails for a while");
	settle();
	take(step_reload);
	finish_work();
	if (world.reloading)
		violation("a reload waits although every disk has answered");
	if (world.service.unserved_lus)
		violation("after a reload in which nothing failed, an LU counts as out of service");
	for (int target = 0; target < TARGETS; target++) {
		char name[] = { 't', (char)('0' + target), '\0' };

		for (int lun = 0; config_find_target(world.service.config, name) && lun < LUNS;
		     lun++)
			audit_slot(target * LUNS + lun);
	}
	world.calm = false;
	return true;
}

static const struct step steps[] = {
	{ step_command, 400 },	      { step_complete, 300 },	 { step_transfer, 80 },
	{ step_function, 60 },	      { step_lose, 3 },		 { step_log_in, 60 },
	{ step_reload, 20 },	      { step_put, 20 },		 { step_confirm, 20 },
	{ step_reopen, 8 },	      { step_delete, 3 },	 { step_pause, 8 },
	{ step_resume, 8 },	      { step_take_over, 16 },	 { step_hold, 3 },
	{ step_release, 6 },	      { step_other_gateway, 4 }, { step_stick, 6 },
	{ step_unstick, 8 },	      { step_power_loss, 2 },	 { step_time, 30 },
	{ step_long_silence, 2 },     { step_audit, 4 },	 { step_damage, 4 },
	{ step_accept, 6 },	      { step_back_up, 12 },	 { step_drive_backup, 60 },
	{ step_interrupt_backup, 2 },
};

static void on_closed(struct work *work)
{
	(void)work;
	if (world.open_handles)
		violation("the service has stopped, and a store is still open");
	closed = true;
}

/* The stop comes in the midst of whatever the scene was at. */
static void stop(void)
{
	struct work done;

	TELL("the service is stopped");
	service_wind_down(&world.service, SECOND);
	service_end_backups(&world.service);
	admin_give_up();
	for (unsigned count = pick(20); count--;)
		take(chance(128) ? step_complete : step_command);
	closed = false;
	work_init(&done, on_closed);
	service_close(&world.service, &done);
	stage_pass_time(0);
	finish_work();
	if (!closed)
		violation("the service never stops");
	check_no_command_is_left();
	check_no_operation_is_left();
	check_no_backup_is_left();
	service_destroy(&world.service);
}

static enum lu_life state_at(const char *text, const char *before)
{
	const char *name = strstr(text, before);
	enum lu_life state = 0;

	while (state < LU_LIFE_COUNT &&
	       (!name || strncmp(name + strlen(before), lu_life_name(state),
				 strlen(lu_life_name(state))) != 0))
		state++;
	return state;
}

static void note_line(const struct log_line *line)
{
	TELL("    %s", line->text);
	if (line->level != LOG_LEVEL_DEBUG)
		return;

	enum lu_life from = state_at(line->text, "was "), to = state_at(line->text, ", and is ");

	if (from < LU_LIFE_COUNT && to < LU_LIFE_COUNT)
		transitions_seen[from][to] = true;
}

static void play(void)
{
	world = (struct world){ .service = { .platform = &staged_platform, .boot_id = "boot" } };
	world.weather.slow_store = 64 + pick(193);
	world.weather.store_error = pick(2) * 16;
	world.weather.open_error = pick(3) * 32;
	world.weather.slow_port = pick(128);
	world.service.loop_limit = 1 + pick(TARGETS);
	stage_start_clock(NULL);
	log_set_sink(note_line);
	log_configure(LOG_LEVEL_DEBUG, 0);
	world.service.context.main_loop = stage.runtime;
	admin_start();
	take_steps(steps, ARRAY_SIZE(steps), take);
	stop();
	for (size_t i = 0; i < DISKS; i++)
		free(world.disks[i].record);
	stage_stop_clock();
}

/* No two events of a state lead to the same one, so the counts agree only if all were seen. */
static bool every_transition_was_taken(void)
{
	bool all = true;

	for (enum lu_life state = 0; state < LU_LIFE_COUNT; state++) {
		unsigned accepted = 0, seen = 0;

		for (enum lu_event event = 0; event < EVENT_COUNT; event++)
			accepted += life_accepts(&(struct served_lu){ .life = state }, event);
		for (enum lu_life next = 0; next < LU_LIFE_COUNT; next++)
			seen += transitions_seen[state][next];
		if (seen != accepted)
			printf("# %u of the %u transitions from %s\n", seen, accepted,
			       lu_life_name(state));
		all &= seen == accepted;
	}
	return all;
}

int main(int argc, char **argv)
{
	play_scenes(argc, argv, play);

	bool all = every_transition_was_taken();

	printf("%s 2 - every transition of an LU's life was taken\n1..2\n", all ? "ok" : "not ok");
	return !all;
}
