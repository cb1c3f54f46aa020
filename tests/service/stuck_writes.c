/* What a host is told while a reload has left one of its writes behind at the store. */
#include <signal.h>

#include "support/control.h"
#include "support/ssp.h"
#include "support/stall.h"

#define DAEMON "[daemon]\nstate_dir = state\ncontrol_socket = control.sock\nthreads = 2\n"
#define TARGET(name) "[target " name "]\niqn = " TEST_IQN(name) "\nallow = any\n"
#define LUN(number) "[lun store/" #number "]\npath = disk" #number ".img\nsize = 64M\n"
#define STORE TARGET("store") LUN(1) LUN(0)
#define SAS(name) "[sas-port " name "]\ntarget = store\nsocket = sas0.sock\n"

struct scene {
	struct daemon *daemon;
	struct stall *stall;
	struct peer *host;
	struct task *write;
};

static void configure(const struct daemon *daemon, const char *portal, const char *sections)
{
	file_put(daemon->config,
		 text(DAEMON "%s\nlisten = 127.0.0.1:%u\n%s", portal, daemon->port[0], sections));
}

static struct scene stall_a_write(const char *sections, bool over_sas)
{
	struct scene scene = { .daemon = daemon_new() };

	configure(scene.daemon, "[portal a]", sections);
	scene.stall = daemon_start_stalling(scene.daemon);
	scene.host = over_sas ? SAS_LOGIN(scene.daemon) : LOGIN(scene.daemon, 0);
	scene.write = peer_submit(scene.host, cmd_write(STALLED_LBA, 1, pattern(BLOCK, 1)));
	if (over_sas)
		EXPECT_GOOD(scene.host, cmd_test_unit_ready());
	peer_sync(scene.host);
	stall_await(scene.stall);
	return scene;
}

/* Unlike lunboxctl, it does not wait for the LUs to close. */
static void begin_reload(const struct daemon *daemon, const char *sections, const char *change)
{
	configure(daemon, "[portal a]", sections);
	kill(daemon->pid, SIGHUP);
	daemon_await_log(daemon, change);
	/* The main loop has applied it by the time that it answers. */
	control(daemon, "status");
}

static bool has_landed(const struct daemon *daemon)
{
	return !memcmp(disk_read(daemon, 0, (uint64_t)STALLED_LBA * BLOCK, BLOCK),
		       pattern(BLOCK, 1), BLOCK);
}

static const struct {
	const char *name, *sections, *change;
} departures[] = {
	{ "reopened", STORE "physical_block_size = 512\n", "change lun store/0" },
	{ "removed", TARGET("store") LUN(1), "remove lun store/0" },
};

TEST_EACH(a_reset_waits_for_an_lu_that_was, departures)
{
	struct scene scene = stall_a_write(STORE, false);

	begin_reload(scene.daemon, row->sections, row->change);

	struct task *reset = peer_start_tmf(scene.host, LU_RESET, 0, NULL);

	peer_sync(scene.host);
	assert_false(reset->done);
	assert_false(has_landed(scene.daemon));
	task_retire(scene.write);
	stall_release(scene.stall);
	assert_int_equal(task_response(reset), FUNCTION_COMPLETE);
	assert_true(has_landed(scene.daemon));
	peer_sync(scene.host);
}

/* The host is let in at once, and only what it asks of the stalled LU's medium waits. */
static void assert_only_the_medium_waits(const struct scene *scene, struct peer *again)
{
	struct task *read = peer_submit(again, cmd_read(0, 1));

	control_await_state(scene->daemon, read->tag, "waiting for an earlier session");
	EXPECT_GOOD(again, cmd_inquiry());
	assert_int_equal(peer_tmf(again, ABORT_TASK, 0, read), FUNCTION_COMPLETE);
	task_retire(read);

	struct task *abort = peer_start_tmf(again, ABORT_TASK_SET, 0, NULL);

	peer_sync(again);
	assert_false(abort->done);
	assert_false(has_landed(scene->daemon));
	stall_release(scene->stall);
	assert_int_equal(task_response(abort), FUNCTION_COMPLETE);
	assert_true(has_landed(scene->daemon));
}

static const struct {
	const char *name, *portal;
	bool removed_first;
} replacements[] = {
	{ "given another tag", "[portal a]\ntag = 7", false },
	{ "renamed with another tag", "[portal san]\ntag = 7", false },
	{ "removed and added", "[portal a]", true },
};

TEST_EACH(a_new_session_waits_at_a_portal_that_was, replacements)
{
	struct scene scene = stall_a_write(STORE, false);

	if (row->removed_first) {
		file_put(scene.daemon->config,
			 text(DAEMON "[portal b]\nlisten = 127.0.0.1:%u\ntag = 9\n" STORE,
			      scene.daemon->port[1]));
		control(scene.daemon, "reload");
	}
	configure(scene.daemon, row->portal, STORE);
	control(scene.daemon, "reload");
	assert_only_the_medium_waits(&scene, LOGIN(scene.daemon, .keep_attentions = true));
}

/* The other target takes the first loop meanwhile, so that the second is the emptier. */
TEST(a_new_session_waits_at_a_target_that_was_removed_and_added)
{
	struct scene scene = stall_a_write(STORE, false);

	begin_reload(scene.daemon, TARGET("other"), "remove target store");
	begin_reload(scene.daemon, TARGET("other") STORE, "add target store");

	struct peer *again = LOGIN(scene.daemon, .keep_attentions = true);
	struct task *abort = peer_start_tmf(again, ABORT_TASK_SET, 0, NULL);

	peer_sync(again);
	assert_false(abort->done);
	assert_false(has_landed(scene.daemon));
	stall_release(scene.stall);
	assert_int_equal(task_response(abort), FUNCTION_COMPLETE);
	assert_true(has_landed(scene.daemon));
}

TEST(a_new_sas_nexus_waits_at_a_port_that_was_replaced)
{
	struct scene scene = stall_a_write(SAS("sas0") STORE, true);

	configure(scene.daemon, "[portal a]", SAS("renamed") STORE);
	control(scene.daemon, "reload");
	assert_only_the_medium_waits(&scene, SAS_LOGIN(scene.daemon, .keep_attentions = true));
}
