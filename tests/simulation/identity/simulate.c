/*
 * Plays scenes in which an admin moves, copies, replaces, deletes, truncates, renumbers, renames,
 * mistypes, swaps, removes and adds disks. It takes the arguments in scenes.h.
 */
#include <stdio.h>

#include "simulation/identity/identity.h"

struct world world;

static bool take(bool (*step)(void))
{
	return step();
}

static void note_line(const struct log_line *line)
{
	TELL("    %s", line->text);
}

static void play(void)
{
	stage_start_clock(NULL);
	log_set_sink(note_line);
	log_configure(LOG_LEVEL_INFO, 0);
	folder_empty();
	audit_begin_scene();
	admin_start();
	take_steps(admin_steps, admin_step_count, take);
	admin_stop();
	folder_empty();
	stage_stop_clock();
}

int main(int argc, char **argv)
{
	play_scenes(argc, argv, play);
	puts("1..1");
	return 0;
}
