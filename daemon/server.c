#include "server.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "control/control.h"
#include "listener.h"
#include "node.h"
#include "reload.h"
#include "sas_ports.h"

enum { MMAP_THRESHOLD = 128 << 10 };

static void expect_power_loss(struct node *node, void *unused)
{
	(void)unused;
	target_expect_power_loss(node->target);
}

void server_expect_power_loss(struct server *server)
{
	server_each_node(server, expect_power_loss, NULL);
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
	struct server *server = context;

	(void)what;
	if (number == SIGHUP)
		reload_request(server, false, NULL, NULL);
	else if (number == SIGPWR)
		server_expect_power_loss(server);
	else
		server_stop(server);
}

static bool catch_signals(struct server *server)
{
	static const int numbers[SIGNAL_COUNT] = { SIGTERM, SIGINT, SIGHUP, SIGPWR };

	/* Either is reported by the call that caused it. */
	(void)signal(SIGPIPE, SIG_IGN);
	(void)signal(SIGXFSZ, SIG_IGN);
	for (size_t i = 0; i < SIGNAL_COUNT; i++) {
		server->signals[i] =
			evsignal_new(server->loop->base, numbers[i], on_signal, server);
		if (!server->signals[i] || evsignal_add(server->signals[i], NULL))
			return false;
	}
	return true;
}

static void tune_process(void)
{
	struct rlimit files;

	if (!getrlimit(RLIMIT_NOFILE, &files)) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	/* Left to itself glibc raises this, and then keeps large buffers that were freed. */
	mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD);
	/* Each arena reserves 64 MiB of address space, and workers allocate next to nothing. */
	mallopt(M_ARENA_MAX, 2);
	json_object_seed(0);
}

static void read_boot_id(struct server *server)
{
	int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

	if (fd < 0 || read(fd, server->boot_id, sizeof(server->boot_id) - 1) <= 0)
		log_warning(NULL,
			    "cannot read the boot ID, so all reservations will survive a reboot");
	server->boot_id[strcspn(server->boot_id, "\n")] = '\0';
	if (fd >= 0)
		close(fd);
}

static size_t core_count(void)
{
	cpu_set_t cores;

	return sched_getaffinity(0, sizeof(cores), &cores) ? 1 : (size_t)CPU_COUNT(&cores);
}

static bool set_up(struct server *server, const struct config *config)
{
	server->started = monotonic_now();
	server->io_engine = config->daemon.io_engine;
	server->shard_limit = config->daemon.threads ? config->daemon.threads : core_count();
	server->passed_sockets = sd_listen_fds(true);
	list_init(&server->all_placements);
	list_init(&server->listeners);
	list_init(&server->sas_sockets);
	list_init(&server->queued_reloads);
	list_init(&server->takeovers);
	identities_init(&server->identities);
	read_boot_id(server);
	server->state_dir = strdup(config->daemon.state_dir);
	server->control_socket = strdup(config->daemon.control_socket);
	server->shards = calloc(server->shard_limit, sizeof(struct shard *));
	server->loop = loop_create(&server->budget);
	if (server->state_dir && server->control_socket && server->shards && server->loop &&
	    catch_signals(server)) {
		gate_init(&server->gate, server, server->loop, NULL);
		return true;
	}
	log_error(NULL, "cannot start: %s", strerror(errno));
	return false;
}

static void tear_down(struct server *server)
{
	control_close(server);
	http_close(server);
	listeners_close(server);
	sas_sockets_close(server);
	timer_stop(&server->systemd_timer);
	timer_stop(&server->stop_timer);
	for (size_t i = 0; i < server->shard_count; i++)
		shard_destroy(server->shards[i]);
	placements_free(server);
	for (size_t i = 0; i < SIGNAL_COUNT; i++)
		if (server->signals[i])
			event_free(server->signals[i]);
	if (server->loop)
		loop_destroy(server->loop);
	identities_destroy(&server->identities);
	if (server->config)
		config_unref(server->config);
	free(server->shards);
	free(server->state_dir);
	free(server->control_socket);
}

int server_run(struct config *config)
{
	struct server server = { .exit_status = EXIT_FAILURE };

	tune_process();
	systemd_set_up_log();
	log_start_writer();
	if (set_up(&server, config) && control_open(&server, config->file != NULL) &&
	    reload_begin_first(&server, config_ref(config))) {
		server.exit_status = EXIT_SUCCESS;
		systemd_start(&server);
		loop_run(server.loop);
	}
	config_unref(config);
	tear_down(&server);
	log_stop_writer();
	return server.exit_status;
}
