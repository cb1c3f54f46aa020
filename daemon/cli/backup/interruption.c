#include "cli/backup/interruption.h"

#include <signal.h>

#include "util/base.h"

static const int numbers[] = { SIGINT, SIGTERM, SIGHUP, SIGPIPE };

void catch_interruptions(void (*handler)(int number))
{
	struct sigaction action = { .sa_handler = handler, .sa_flags = (int)SA_RESETHAND }, before;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &before) && before.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
}

void ignore_interruptions(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		(void)signal(numbers[i], SIG_IGN);
}
