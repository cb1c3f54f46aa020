/*
 * Plays scenes in which snapshots are taken, slowly or not at all, and given up. It takes the
 * arguments in scenes.h.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "simulation/snapshot/snapshot.h"

enum taker_state { IDLE, PAUSING, TAKING, ENDING };

/* It does for one disk what the service and lunboxctl do. */
static struct taker {
	enum taker_state state;
	struct disk *disk;
	struct snapshot *snapshot;
	struct work quiet, news, gone;
	uint64_t began;
	unsigned shares; /* that it has copied, and not confirmed */
	uint8_t moment[MOST_BYTES], image[MOST_BYTES];
} takers[DISKS];

struct world world;

static unsigned long finished[SNAPSHOT_BY_DRIVER + 1], stalled;

static void end(struct taker *taker)
{
	taker->shares = 0;
	taker->state = ENDING;
	work_cancel(&taker->news);
	snapshot_end(taker->snapshot, &taker->gone);
}

static void on_gone(struct work *work)
{
	container_of(work, struct taker, gone)->state = IDLE;
}

static void on_news(struct work *work)
{
	struct taker *taker = container_of(work, struct taker, news);
	int error = snapshot_error(taker->snapshot);

	if (!error && !snapshot_is_whole(taker->snapshot))
		return;
	TELL("  the snapshot of disk %d ends with error %d", (int)(taker - takers), error);
	if (error && (error == EIO ? !taker->disk->has_failed : stage.now == taker->began))
		violation("a snapshot fails without a cause");
	for (uint64_t at = 0; !error && at < taker->disk->top->info->size; at += BLOCK)
		if (memcmp(taker->image + at, taker->moment + at, BLOCK) != 0)
			violation("block %ju of an image is not of its moment",
				  (uintmax_t)at / BLOCK);
	finished[snapshot_method(taker->snapshot)] += !error;
	stalled += error == ENOBUFS;
	end(taker);
}

static void on_quiet(struct work *work)
{
	struct taker *taker = container_of(work, struct taker, quiet);
	struct disk *disk = taker->disk;
	struct snapshot_terms terms = { disk->top->info->size, (uint32_t)BLOCK << pick(4),
					(size_t)2 * KIB << pick(7) };

	TELL("  the moment of disk %d is now", (int)(taker - takers));
	memcpy(taker->moment, disk->memory->bytes, terms.size);
	/* No block of a disk is like this, so one that is left out shows. */
	memset(taker->image, 0xff, terms.size);
	disk->has_failed = false;
	taker->began = stage.now;
	taker->snapshot = snapshot_begin(disk->top, &terms, &taker->news);
	REQUIRE(taker->snapshot);
	taker->state = TAKING;
	snapshot_sweep(taker->snapshot, (enum snapshot_method)pick(SNAPSHOT_BY_DRIVER + 1));
	lu_resume(disk->memory->lu);
}

static bool step_begin(void)
{
	struct taker *taker = &takers[pick(DISKS)];

	if (taker->state != IDLE)
		return false;
	TELL("disk %d is paused for a snapshot", (int)(taker - takers));
	taker->state = PAUSING;
	lu_pause(taker->disk->memory->lu, &taker->quiet);
	return true;
}

/* A shared piece is copied as the disk is at that time, and confirmed later. */
static bool take_piece(struct taker *taker)
{
	if (taker->state != TAKING)
		return false;

	struct snapshot_piece *piece =
		taker->shares && chance(64) ? NULL : snapshot_take(taker->snapshot);

	if (!piece && !taker->shares)
		return false;
	if (!piece) {
		REQUIRE(snapshot_confirm(taker->snapshot));
		taker->shares--;
		return true;
	}
	TELL("a piece of kind %d at byte %ju of disk %d is taken", piece->kind,
	     (uintmax_t)piece->offset, (int)(taker - takers));
	if (piece->kind == PIECE_HOLE)
		memset(taker->image + piece->offset, 0, piece->length);
	else
		memcpy(taker->image + piece->offset,
		       piece->data ? piece->data : taker->disk->memory->bytes + piece->offset,
		       piece->length);
	taker->shares += piece->kind == PIECE_SHARED;
	snapshot_put_back(taker->snapshot, piece);
	return true;
}

static bool step_take(void)
{
	unsigned first = pick(DISKS);

	return take_piece(&takers[first]) || take_piece(&takers[!first]);
}

static bool step_give_up(void)
{
	struct taker *taker = &takers[pick(DISKS)];

	if (taker->state != TAKING)
		return false;
	TELL("the snapshot of disk %d is given up", (int)(taker - takers));
	end(taker);
	return true;
}

static bool take(bool (*step)(void))
{
	bool taken = step();

	stage_pass_time(0);
	return taken;
}

/* No piece is taken and no time passes, and yet every abort must be confirmed. */
static bool step_disks_catch_up(void)
{
	while (take(step_complete)) {
	}
	check_no_function_is_left();
	return true;
}

/* The destination has stalled, and hosts must get through in spite of that. */
static bool step_stall(void)
{
	for (int second = 0; second < 4 * DISKS; second++) {
		step_disks_catch_up();
		TELL("a second passes");
		stage_pass_time(SECOND);
	}
	step_disks_catch_up();
	check_no_command_is_left();
	return true;
}

static void play(void)
{
	static const struct step steps[] = {
		{ step_command, 150 }, { step_complete, 300 },	   { step_take, 200 },
		{ step_function, 20 }, { step_begin, 40 },	   { step_give_up, 1 },
		{ step_stall, 1 },     { step_disks_catch_up, 8 },
	};

	world.slow_store = 64 + pick(193);
	world.read_error = !pick(4);
	stage_open(NULL, &host_port);
	for (uint16_t i = 0; i < (uint16_t)DISKS; i++) {
		disk_add(i, MOST_BLOCKS - pick(64));
		takers[i].disk = &world.disks[i];
		work_init(&takers[i].quiet, on_quiet);
		work_init(&takers[i].news, on_news);
		work_init(&takers[i].gone, on_gone);
	}
	hosts_log_in();
	take_steps(steps, ARRAY_SIZE(steps), take);
	while (take(step_complete) || take(step_take)) {
	}
	check_no_function_is_left();
	check_no_command_is_left();
	for (size_t i = 0; i < DISKS; i++)
		if (takers[i].state != IDLE)
			violation("a snapshot never ends");
	hosts_log_out();
	stage_close();
	for (size_t i = 0; i < DISKS; i++)
		disk_close(&world.disks[i]);
}

int main(int argc, char **argv)
{
	play_scenes(argc, argv, play);

	bool all = finished[SNAPSHOT_BY_COPY] && finished[SNAPSHOT_BY_SHARING] &&
		   finished[SNAPSHOT_BY_DRIVER] && stalled;

	printf("%s 2 - %lu images were copied, %lu shared and %lu a driver's, and %lu "
	       "stalled\n1..2\n",
	       all ? "ok" : "not ok", finished[SNAPSHOT_BY_COPY], finished[SNAPSHOT_BY_SHARING],
	       finished[SNAPSHOT_BY_DRIVER], stalled);
	return !all;
}
