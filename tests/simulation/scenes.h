/*
 * A simulation plays scenes of random steps, each of which depends on its seed alone.
 *
 *	simulate [STEPS [FIRST_SEED]]
 *	simulate --tell SEED		prints one scene's history, as a failure does
 */
#pragma once

#include "util/base.h"

struct scene_at_hand {
	bool telling;
	uint64_t random;
};

extern struct scene_at_hand scene_at_hand;

struct step {
	bool (*run)(void); /* returns whether there was anything for it to do */
	unsigned weight;
};

/* Calls `play` for each scene, and prints the first line of TAP. After a failure it does not
 * return. */
void play_scenes(int argc, char **argv, void (*play)(void));
/* Chooses the steps of one scene, and has `take` run each. */
void take_steps(const struct step *steps, size_t count, bool (*take)(bool (*step)(void)));
PRINTF_LIKE(1, 2) _Noreturn void violation(const char *format, ...);

#define TELL(...) (scene_at_hand.telling ? tell(__VA_ARGS__) : (void)0)
PRINTF_LIKE(1, 2) void tell(const char *format, ...);

/* SplitMix64. */
static inline uint32_t pick(uint32_t count)
{
	uint64_t bits = scene_at_hand.random += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return (uint32_t)((bits >> 32) * count >> 32);
}

static inline bool chance(unsigned in_256)
{
	return pick(256) < in_256;
}
