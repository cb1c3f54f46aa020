/* Waits for time to pass, or for a key that quits. */
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "util/threads.h"

static struct termios usual, raw;
static bool has_keyboard;

static void restore(void)
{
	tcsetattr(STDIN_FILENO, TCSANOW, &usual);
}

static void on_fatal_signal(int number)
{
	restore();
	(void)signal(number, SIG_DFL);
	(void)raise(number);
}

/* In the background it would be stopped for touching the terminal. */
static bool is_in_foreground(void)
{
	return tcgetpgrp(STDIN_FILENO) == getpgrp();
}

void keyboard_open(void)
{
	static const int fatal[] = { SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGPIPE };

	if (!isatty(STDOUT_FILENO) || !is_in_foreground() || tcgetattr(STDIN_FILENO, &usual) ||
	    atexit(restore))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(fatal); i++)
		if (signal(fatal[i], on_fatal_signal) == SIG_IGN)
			(void)signal(fatal[i], SIG_IGN);
	raw = usual;
	raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
	raw.c_cc[VMIN] = 1;
	has_keyboard = true;
}

bool keyboard_wait(uint64_t time)
{
	struct pollfd keys = { has_keyboard && is_in_foreground() ? STDIN_FILENO : -1, POLLIN, 0 };
	uint64_t deadline = monotonic_now() + time;
	char key;

	/* Each time, since the shell resets the terminal while the program is suspended. */
	if (keys.fd >= 0)
		tcsetattr(keys.fd, TCSANOW, &raw);
	for (uint64_t at; (at = monotonic_now()) < deadline;) {
		struct timespec left = { (time_t)((deadline - at) / SECOND),
					 (long)((deadline - at) % SECOND) };

		if (ppoll(&keys, 1, &left, NULL) <= 0)
			continue;
		if (read(keys.fd, &key, 1) != 1)
			keys.fd = -1;
		else if (key == 'q' || key == 'Q')
			return false;
	}
	return true;
}
