#include "simulation/scenes.h"

#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "simulation/stage.h"
#include "util/text.h"

enum { SCENE_STEPS = 2000, DEFAULT_STEPS = 1000000, SCENE_SECONDS = 300, MAX_KINDS_OF_STEP = 32 };

struct scene_at_hand scene_at_hand;

static char seed_text[24];

void tell(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
}

void violation(const char *format, ...)
{
	char message[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	stage_fail("seed %s: VIOLATION: %s", seed_text, message);
}

/* Each scene leans its own way: some steps are rare in it, and some are missing. */
void take_steps(const struct step *steps, size_t count, bool (*take)(bool (*step)(void)))
{
	unsigned bounds[MAX_KINDS_OF_STEP], total = 0;

	REQUIRE(count <= MAX_KINDS_OF_STEP);
	for (size_t i = 0; i < count; i++)
		bounds[i] = total += steps[i].weight * (pick(4) + (steps[i].weight >= 30));
	for (unsigned taken = 0; taken < SCENE_STEPS;) {
		size_t i = 0;

		for (unsigned point = pick(total); point >= bounds[i];)
			i++;
		taken += take(steps[i].run);
	}
}

static void play_seed(void (*play)(void), uint64_t seed, bool telling)
{
	text_format(seed_text, sizeof(seed_text), "%" PRIu64, seed);
	alarm(SCENE_SECONDS);
	scene_at_hand = (struct scene_at_hand){ telling, seed << 32 | seed >> 32 };
	play();
}

/* Whatever went wrong, the same scene is played again with its history. */
static void retell(int signal_number)
{
	(void)signal_number;
	execl("/proc/self/exe", "simulate", "--tell", seed_text, NULL);
	_exit(EXIT_FAILURE);
}

const char *__asan_default_options(void);

const char *__asan_default_options(void)
{
	return "abort_on_error=1";
}

void play_scenes(int argc, char **argv, void (*play)(void))
{
	static const int fatal[] = { SIGABRT, SIGSEGV, SIGALRM };
	bool telling = argc == 3 && !strcmp(argv[1], "--tell");
	uint64_t count = DEFAULT_STEPS, seed = 1, done = 0;

	if (argc > 3 || (argc > 1 && !telling && !text_parse_number(argv[1], &count)) ||
	    (argc > 2 && !text_parse_number(argv[2], &seed))) {
		tell("usage: simulate [STEPS [FIRST_SEED]] | --tell SEED");
		exit(EXIT_FAILURE);
	}
	if (telling) {
		tell("The history of seed %" PRIu64 ":", seed);
		play_seed(play, seed, true);
		/* A failure that does not come again is still one. */
		exit(EXIT_FAILURE);
	}
	for (size_t i = 0; i < ARRAY_SIZE(fatal); i++)
		sigaction(fatal[i],
			  &(struct sigaction){ .sa_handler = retell, .sa_flags = SA_NODEFER },
			  NULL);
	for (; done < count; done += SCENE_STEPS)
		play_seed(play, seed++, false);
	printf("ok 1 - %" PRIu64 " steps without a violation\n", done);
}
