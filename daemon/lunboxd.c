#include "lunboxd.h"

#include <errno.h>
#include <malloc.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "change.h"
#include "reload.h"
#include "upgrade/successor.h"
#include "util/log.h"

enum { MMAP_THRESHOLD = 128 << 10 };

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

static size_t core_count(void)
{
	cpu_set_t cores;

	return sched_getaffinity(0, sizeof(cores), &cores) ? 1 : (size_t)CPU_COUNT(&cores);
}

static void give_next_turn(struct work *work)
{
	reloads_go_on(container_of(work, struct lunboxd, next_turn));
}

static bool set_up(struct lunboxd *daemon, const struct config *config)
{
	struct service *service = &daemon->service;

	daemon->started = monotonic_now();
	list_init(&daemon->queued_reloads);
	list_init(&daemon->queued_changes);
	list_init(&daemon->departures);
	work_init(&daemon->next_turn, give_next_turn);
	list_init(&daemon->waiting_calls);
	daemon->control_socket = strdup(config->daemon.control_socket);
	daemon->loop = loop_create(&daemon->budget);
	if (!daemon->loop)
		return false;
	service->platform = &threaded_platform;
	service->loop_limit = config->daemon.threads ? config->daemon.threads : core_count();
	service->context.main_loop = &daemon->loop->runtime;
	service->context.first_passed_socket = SD_LISTEN_FDS_START;
	service->context.passed_sockets = daemon->successor
						  ? successor_passed_sockets(daemon->successor)
						  : sd_listen_fds(true);
	if (!read_boot_id(service->boot_id))
		log_warning(NULL,
			    "cannot read the boot ID, so all reservations will survive a reboot");
	service->state_dir_was_missing = access(config->daemon.state_dir, F_OK);
	if (!service_init(service, transport_registry, &config->daemon))
		return false;
	vacancy_file_open(&daemon->vacancy_file, service);
	return daemon->control_socket && signals_open(daemon);
}

static void tear_down(struct lunboxd *daemon)
{
	control_close(daemon);
	http_close(daemon);
	timer_stop(&daemon->systemd_timer);
	if (daemon->loop) {
		service_destroy(&daemon->service);
		departures_free(daemon);
		vacancy_file_close(&daemon->vacancy_file);
		late_state_abandon(daemon);
		signals_close(daemon);
		loop_destroy(daemon->loop);
	}
	free(daemon->control_socket);
}

static bool begin(struct lunboxd *daemon, struct config *config)
{
	if (!daemon->successor)
		return control_open(daemon, config->file != NULL) &&
		       reload_begin_first(daemon, config_ref(config), NULL, NULL);
	successor_take_over(daemon, config_ref(config));
	return true;
}

int lunboxd_run(struct config *config, const struct program *program, struct successor *successor)
{
	struct lunboxd daemon = { .exit_status = EXIT_FAILURE,
				  .program = program,
				  .successor = successor };

	tune_process();
	systemd_set_up_log();
	log_start_writer();
	if (!set_up(&daemon, config)) {
		log_error(NULL, "cannot start: %s", strerror(errno));
	} else if (begin(&daemon, config)) {
		daemon.exit_status = EXIT_SUCCESS;
		systemd_start(&daemon);
		loop_run(daemon.loop);
	}
	config_unref(config);
	tear_down(&daemon);
	log_stop_writer();
	return daemon.exit_status;
}
