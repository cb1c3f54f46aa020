#include "upgrade/successor.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "reload.h"
#include "service/handover.h"
#include "upgrade/message.h"
#include "util/json.h"
#include "util/log.h"

#define NEVER UINT64_MAX /* The old daemon bounds every wait, and its end ends them. */

enum { OWN_DESCRIPTORS = 256, CLOSING_PATIENCE_MS = 1000 };
/* Unless it is padded, glibc grows a thread's heap by a system call for each page. */
enum { USUAL_HEAP_PAD = 128 << 10, IMPORT_HEAP_PAD = 64 << 20 };

struct successor {
	int socket;
	json_t *offer, *state;
	struct handover handover;
	struct call *call; /* lunboxctl waits there. */
	json_t *result;
};

static _Noreturn void refuse(struct successor *successor)
{
	message_send(successor->socket, "refused",
		     json_pack("{so}", "problem", json_text(successor->handover.problem)), NULL,
		     NEVER);
	_exit(EXIT_FAILURE);
}

static void check(struct successor *successor)
{
	if (!handover_is_sound(&successor->handover))
		refuse(successor);
}

static void say(const struct successor *successor, const char *step, json_t *message)
{
	if (!message_send(successor->socket, step, message, NULL, NEVER))
		_exit(EXIT_FAILURE);
}

static json_t *await(struct successor *successor, const char *step, struct handover *handover)
{
	json_t *message = message_receive(successor->socket, handover, NEVER);

	if (message_is(message, step))
		return message;
	handover_fail(&successor->handover, "it cannot take what was sent: %s",
		      strerror(message ? EBADMSG : errno));
	refuse(successor);
}

static json_int_t number_in(const json_t *object, const char *member)
{
	return json_integer_value(json_object_get(object, member));
}

/* Once there are threads, the kernel makes each growth of the table of descriptors wait. */
static void make_room_for_descriptors(const struct successor *successor)
{
	int last = fcntl(successor->socket, F_DUPFD_CLOEXEC,
			 (int)number_in(successor->offer, "descriptors") + OWN_DESCRIPTORS);

	if (last >= 0)
		close(last);
}

struct successor *successor_begin(int socket)
{
	/* systemd waits for the end of a main process only if that is its own child. */
	pid_t child = fork();
	struct successor *successor = child ? NULL : calloc(1, sizeof(*successor));

	if (!successor)
		_exit(child > 0 ? EXIT_SUCCESS : EXIT_FAILURE);
	unsetenv("WATCHDOG_PID");
	signals_block();
	successor->socket = socket;
	say(successor, "hello", json_pack("{ss si}", "version", LUNBOX_VERSION, "pid", getpid()));
	successor->offer = await(successor, "offer", &successor->handover);
	if (number_in(successor->offer, "format") != HANDOVER_FORMAT)
		handover_fail(&successor->handover,
			      "version " LUNBOX_VERSION " is too old to read handover format %lld; "
			      "restart instead",
			      number_in(successor->offer, "format"));
	check(successor);
	make_room_for_descriptors(successor);
	mallopt(M_TOP_PAD, IMPORT_HEAP_PAD);
	return successor;
}

void successor_report(void *context, bool is_error, const char *message)
{
	struct successor *successor = context;

	if (is_error)
		handover_fail(&successor->handover, "%s", message);
}

void successor_check(struct successor *successor, const struct config *config)
{
	if (!config)
		handover_fail(&successor->handover, "it cannot load the configuration");
	handover_for_each(image, &successor->handover, successor->offer, "images")
		if (service_rehearse(config, image, &successor->handover))
			say(successor, "working", json_object());
	check(successor);
	handover_free(&successor->handover);
}

int successor_passed_sockets(const struct successor *successor)
{
	return (int)number_in(successor->offer, "passed_sockets");
}

/* The first reload is over: it has failed before "go", or the images are open again. */
static void on_applied(void *context, json_t *outcome)
{
	struct lunboxd *daemon = context;
	struct successor *successor = daemon->successor;

	if (!successor->result) {
		const char *error =
			json_string_value(json_array_get(json_object_get(outcome, "errors"), 0));

		handover_fail(&successor->handover, "%s", error ? error : "out of memory");
		refuse(successor);
	}
	json_object_set(successor->result, "warnings", json_object_get(outcome, "warnings"));
	call_succeed(successor->call, successor->result);
	daemon->successor = NULL;
	free(successor);
}

void successor_take_over(struct lunboxd *daemon, struct config *config)
{
	struct successor *successor = daemon->successor;
	struct handover *handover = &successor->handover;

	/* Sessions that go on are no news. */
	log_configure(LOG_LEVEL_ERROR, config->daemon.log_rate);
	say(successor, "ready", json_object());
	successor->state = await(successor, "state", handover);
	daemon->started = (uint64_t)number_in(successor->state, "started");
	successor->call = control_import(daemon, successor->state, handover);
	http_import(daemon, config, successor->state, handover);
	service_import_listeners(&daemon->service, config, successor->state, handover);
	check(successor);
	if (!reload_begin_first(daemon, config, on_applied, daemon))
		_exit(EXIT_FAILURE);
}

static json_t *describe(const struct lunboxd *daemon)
{
	const struct successor *successor = daemon->successor;
	uint64_t pause = monotonic_now() - (uint64_t)number_in(successor->state, "held_since");

	return json_pack("{ss sO si sI sI sI}", "version", LUNBOX_VERSION, "old_version",
			 json_object_get(successor->offer, "version"), "pid", getpid(), "sessions",
			 (json_int_t)daemon->service.context.session_count, "luns",
			 (json_int_t)daemon->service.config->lun_count, "pause_ms",
			 (json_int_t)(pause / MILLISECOND));
}

static void let_go(struct successor *successor)
{
	struct handover *handover = &successor->handover;

	for (size_t i = 0; i < handover->fd_count; i++)
		if (handover->fds[i] >= 0)
			close(handover->fds[i]);
	handover_free(handover);
	json_decref(successor->state);
	json_decref(successor->offer);
	/* The old daemon closes this after its copies of all the others. */
	poll(&(struct pollfd){ .fd = successor->socket }, 1, CLOSING_PATIENCE_MS);
	close(successor->socket);
	mallopt(M_TOP_PAD, USUAL_HEAP_PAD);
}

void successor_apply(struct lunboxd *daemon, struct config *config, struct work *done)
{
	struct successor *successor = daemon->successor;
	struct handover none = { 0 };

	service_import(&daemon->service, config, successor->state, &successor->handover);
	check(successor);
	say(successor, "taken", json_object());
	json_decref(await(successor, "go", &none));
	handover_free(&none);
	reload_configure_log(config);
	service_unpark(&daemon->service);
	successor->result = describe(daemon);
	service_listen(&daemon->service);
	control_resume(daemon);
	service_open_rest(&daemon->service, done);
	let_go(successor);
}
