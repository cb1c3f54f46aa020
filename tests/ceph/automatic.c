/* failover = auto. rounds.c has the failures themselves, under load. */
#include <signal.h>

#include "rig.h"

#define NO_HEIR "no other gateway would take over"

static unsigned times_in_log(const struct daemon *daemon, const char *part)
{
	unsigned count = 0;

	for (const char *at = file_text(daemon->log); (at = strstr(at, part)); at++)
		count++;
	return count;
}

/* Time passes by the lease's own count. */
static void await_renewals(const char *image, json_int_t count)
{
	char *name = strstr(rbd(text("info disks/%s", image)), "id: ") + strlen("id: ");
	const char *words = text("rados --conf %s --pool disks getomapval lunbox.%s lease -",
				 ceph_config(), strsep(&name, "\n"));
	json_int_t first = 0, beat = 0;

	for (struct patience wait = { .what = "renewals" }; !first || beat < first + count;
	     keep_waiting(&wait)) {
		char *output;

		assert_int_equal(run_words(words, &output), 0);

		json_t *lease = json_loads(strchr(output, '{'), JSON_DISABLE_EOF_CHECK, NULL);

		beat = json_integer_value(json_object_get(lease, "beat"));
		first = first ? first : beat;
		json_decref(lease);
	}
}

TEST(a_stop_hands_over_while_hosts_are_logged_in_and_nothing_fails_back)
{
	struct daemon *first = gateway(false, "stop", AUTOMATIC);

	await_status(first, "problem", NO_HEIR);

	struct daemon *second = gateway(true, "stop", AUTOMATIC);
	const char *address = lock_holder("stop");

	await_heir(first);
	await_status(first, "problem", "");
	assert_contains(control(first, "status"), "is in standby, and would take over by itself");
	assert_contains(control(first, "metrics"),
			"lunbox_lu_automatic_peers{target=\"store\",lu=\"store/0\"} 1");

	struct peer *peer = LOGIN(first, 0);

	reserve(peer, PR_WRITE_EXCLUSIVE);
	assert_int_equal(kill(first->pid, SIGTERM), 0);
	daemon_await_exit(first);
	assert_non_null(strstr(strstr(file_text(first->log), "handed rbd:disks/stop over"),
			       TEST_IQN("peer")));
	await_status(second, "state", "ready");
	assert_null(strstr(ceph("osd blocklist ls"), address));
	check_reservation(LOGIN(second, .isid = 1), KEY, PR_WRITE_EXCLUSIVE);
	await_status(second, "problem", NO_HEIR);

	daemon_start(first);
	await_heir(second);
	await_renewals("stop", 6);
	assert_string_equal(status_of(first, "state"), "standby");
}

TEST(an_outage_of_the_cluster_moves_nothing)
{
	struct daemon *first = gateway(false, "still", AUTOMATIC),
		      *second = gateway(true, "still", AUTOMATIC);
	const char *address = lock_holder("still");

	await_heir(first);
	cluster("stop osd");
	await_status(first, "problem", "does not answer");
	await_status(second, "problem", "does not answer");
	cluster("start osd");
	await_status(first, "problem", "");
	await_status(second, "problem", "");
	await_renewals("still", 6);
	assert_string_equal(lock_holder("still"), address);
	assert_int_equal(times_in_log(second, "took over"), 0);
	EXPECT_GOOD(LOGIN(first, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
}

TEST(a_gateway_that_stays_cut_off_sends_its_hosts_to_the_other)
{
	struct daemon *first = gateway(false, "stranded", AUTOMATIC),
		      *second = gateway(true, "stranded", AUTOMATIC);
	struct peer *peer = LOGIN(first, 0), *idle = LOGIN(first, .name = "idle");
	const uint8_t *data = pattern(BLOCK, 1);

	await_heir(first);
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 2)));
	cut_off(first);

	struct task *late = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 3)));

	peer_await_close(peer);
	assert_false(late->done);
	peer = LOGIN(first, 0);
	EXPECT(peer, cmd_write(0, 1, data), PORT_UNAVAILABLE);
	assert_int_equal(port_group_state(peer, 1), UNAVAILABLE);
	assert_int_equal(port_group_state(peer, 11), NOT_REPORTED);
	assert_string_equal(status_of(first, "state"), "out of service");
	EXPECT_GOOD(idle, on_lun(1, cmd_read(0, 1)));
	await_status(second, "state", "ready");
	EXPECT_GOOD(LOGIN(second, .isid = 1), cmd_write(0, 1, data));
	mend();
	await_status(first, "holder", "(portal tags 11 12)");
	assert_memory_equal(exported("stranded"), data, BLOCK);
}

static void set_portals(const struct daemon *daemon, const char *state)
{
	control(daemon, text("alua a %s", state));
	control(daemon, text("alua b %s", state));
}

TEST(a_gateway_whose_portals_are_all_out_of_use_hands_over)
{
	struct daemon *first = gateway(false, "drained", AUTOMATIC),
		      *second = gateway(true, "drained", AUTOMATIC);

	set_portals(first, "unavailable");
	await_status(second, "state", "ready");
	await_status(first, "problem", "hosts could not use it here");
	await_status(second, "problem", NO_HEIR);
	assert_int_equal(control_try(first, "takeover store/0", NULL), 1);
	assert_int_equal(times_in_log(second, "handed"), 0);
	set_portals(first, "optimized");
	await_heir(second);
	assert_string_equal(status_of(first, "state"), "standby");
}

static void ip(const char *words)
{
	assert_int_equal(run_words(text("ip %s", words), NULL), 0);
}

static const struct {
	const char *name, *address, *listen;
} links[] = { { "ipv4", "192.0.2.1/24", "192.0.2.1" },
	      { "ipv6", "2001:db8::1/64 nodad", "[2001:db8::1]" } };

TEST_EACH(a_gateway_whose_link_is_down_hands_over, links)
{
	if (!getenv("LUNBOX_CEPH_NETWORK"))
		skip();
	ip(text("link add %s up type veth peer name %s-switch", row->name, row->name));
	ip(text("link set %s-switch up", row->name));
	ip(text("address add %s dev %s", row->address, row->name));

	struct daemon *first = daemon_new();

	daemon_configure(first,
			 LAYOUT(.lun0 = image_keys(row->name, AUTOMATIC),
				.target = "allow = any\nportals = lan",
				.sections = text("[portal lan]\nlisten = %s\n", row->listen)));
	daemon_start(first);
	await_status(first, "state", "ready");

	struct daemon *second = gateway(true, row->name, AUTOMATIC);

	await_heir(first);
	await_renewals(row->name, 4);
	assert_string_equal(status_of(first, "state"), "ready");
	ip(text("link set %s-switch down", row->name));
	await_status(second, "state", "ready");
}

TEST(a_standby_that_would_show_another_disk_waits_for_the_admin)
{
	struct daemon *first = gateway(false, "unlike", AUTOMATIC),
		      *second = gateway(true, "unlike", AUTOMATIC "\nblock_size = 4096");

	await_status(second, "problem", "will not take over by itself");
	await_status(first, "problem", NO_HEIR);
	daemon_stop(first);
	await_status(second, "problem", "no gateway serves it");
	assert_contains(status_of(second, "problem"), "block_size is 4096 here and 512");
	assert_string_equal(status_of(second, "state"), "standby");
}

TEST(a_reload_turns_it_on_and_then_a_dead_gateways_image_is_taken)
{
	struct daemon *first = gateway(false, "later", SIZED), *second = gateway(true, "later", "");

	daemon_kill(first);
	await_status(second, "problem", "its holder is silent");
	await_peer(second, "silent");
	assert_string_equal(status_of(second, "state"), "standby");
	daemon_configure(second, LAYOUT(.lun0 = image_keys("later", AUTOMATIC), .tag_offset = 10));
	control(second, "reload");
	await_status(second, "state", "ready");
}
