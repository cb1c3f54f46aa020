/* A signal stays pending until the loop acts on it, so an upgrade can pass on all the others. */
#include <event2/event.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "lunboxd.h"
#include "reload.h"

static const int numbers[] = { SIGTERM, SIGINT, SIGHUP, SIGPWR };

static sigset_t own_signals(void)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaddset(&set, numbers[i]);
	return set;
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
	struct lunboxd *daemon = context;
	struct signalfd_siginfo info;

	(void)what;
	if (read(fd, &info, sizeof(info)) != sizeof(info))
		return;
	if (info.ssi_signo == SIGHUP)
		reload_request(daemon, false, NULL, NULL);
	else if (info.ssi_signo == SIGPWR)
		service_expect_power_loss(&daemon->service);
	else
		lunboxd_stop(daemon);
}

void signals_block(void)
{
	sigset_t set = own_signals();

	pthread_sigmask(SIG_BLOCK, &set, NULL);
}

bool signals_open(struct lunboxd *daemon)
{
	sigset_t set = own_signals();
	int fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);

	if (fd < 0)
		return false;
	/* Either is reported by the call that caused it. */
	(void)signal(SIGPIPE, SIG_IGN);
	(void)signal(SIGXFSZ, SIG_IGN);
	signals_block();
	daemon->signals =
		event_new(daemon->loop->base, fd, EV_READ | EV_PERSIST, on_signal, daemon);
	if (!daemon->signals)
		close(fd);
	return daemon->signals && !event_add(daemon->signals, NULL);
}

void signals_close(struct lunboxd *daemon)
{
	if (!daemon->signals)
		return;

	int fd = event_get_fd(daemon->signals);

	event_free(daemon->signals);
	close(fd);
}

void signals_pass_on(pid_t pid)
{
	sigset_t pending;

	sigpending(&pending);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (sigismember(&pending, numbers[i]))
			kill(pid, numbers[i]);
}
