/* Addresses that come after lunboxd has started. Each case has a network namespace of its own. */
#include <fcntl.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

#define MISSING "does not have that address"

static const struct late_address {
	const char *name, *ip, *in_config, *with_prefix;
} addresses[] = {
	{ "IPv4", "192.0.2.1", "192.0.2.1", "192.0.2.1/32" },
	{ "IPv6", "2001:db8::1", "[2001:db8::1]", "2001:db8::1/128" },
};

static void ip(const char *words)
{
	char *output;

	if (run_words(text("ip %s", words), &output))
		give_up("ip %s: %s", words, output);
}

static bool return_to_namespace(void *fd)
{
	return !setns(*(int *)fd, CLONE_NEWNET) && !close(*(int *)fd);
}

static struct daemon *daemon_in_empty_network(void)
{
	int *home = scratch(sizeof(*home));

	*home = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
	if (unshare(CLONE_NEWNET) != 0) {
		close(*home);
		skip();
	}
	defer(return_to_namespace, home);
	ip("link set lo up");
	return daemon_new();
}

static const char *endpoint(const struct daemon *daemon, const struct late_address *address)
{
	return text("%s:%u", address->in_config, daemon->port[2]);
}

static void add_portal(struct daemon *daemon, const struct late_address *address)
{
	daemon_configure(daemon, LAYOUT(.sections = text("[portal late]\nlisten = %s\n",
							 endpoint(daemon, address))));
}

static json_t *problem_of(const struct daemon *daemon, size_t portal)
{
	json_t *portals = json_object_get(control_json(daemon, "status"), "portals");

	return json_object_get(json_array_get(portals, portal), "problem");
}

static void assert_only_it_is_missing(const struct daemon *daemon)
{
	assert_true(json_is_null(problem_of(daemon, 0)));
	assert_true(json_is_string(problem_of(daemon, 2)));
	assert_contains(json_string_value(problem_of(daemon, 2)), MISSING);
	daemon_await_log(daemon, MISSING);
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
}

static void assert_comes_by_itself(const struct daemon *daemon, const struct late_address *address)
{
	for (struct patience wait = { .what = "the portal" }; !json_is_null(problem_of(daemon, 2));)
		keep_waiting(&wait);
	daemon_await_log(daemon, text("%s is up", endpoint(daemon, address)));
	EXPECT_GOOD(LOGIN(daemon, .portal = 2, .route.address = address->ip), cmd_read(0, 1));
}

static void change_address(const char *verb, const struct late_address *address)
{
	ip(text("address %s %s dev lo", verb, address->with_prefix));
}

TEST_EACH(missing_at_the_start, addresses)
{
	struct daemon *daemon = daemon_in_empty_network();

	add_portal(daemon, row);
	daemon_start(daemon);
	assert_only_it_is_missing(daemon);
	assert_contains(peer_text(LOGIN(daemon, .discovery = true), "SendTargets=All\n", NULL),
			text("TargetAddress=%s,3", endpoint(daemon, row)));
	change_address("add", row);
	assert_comes_by_itself(daemon, row);
}

TEST_EACH(missing_at_a_reload_and_once_more_later, addresses)
{
	struct daemon *daemon = daemon_in_empty_network();

	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	add_portal(daemon, row);
	assert_contains(control(daemon, "reload --dry-run"), MISSING);
	assert_contains(control(daemon, "reload"), MISSING);
	for (int round = 0; round < 2; round++) {
		assert_only_it_is_missing(daemon);
		change_address("add", row);
		assert_comes_by_itself(daemon, row);
		assert_null(strstr(control(daemon, "reload"), MISSING));
		change_address("delete", row);
	}
}

/* An IPv6 address stays tentative for as long as its link has no carrier. */
TEST(a_tentative_address_is_served_once_it_is_checked)
{
	struct daemon *daemon = daemon_in_empty_network();
	char *output;

	if (run_words("ip link add near type veth peer name far", &output))
		skip();
	file_put("/proc/sys/net/ipv6/conf/near/dad_transmits", "1");
	file_put("/proc/sys/net/ipv6/conf/near/router_solicitation_delay", "0");
	file_put("/proc/sys/net/ipv6/neigh/near/retrans_time_ms", "10");
	ip("link set near up");
	ip(text("address add %s dev near", addresses[1].with_prefix));
	assert_int_equal(run_words("ip address show dev near", &output), 0);
	assert_contains(output, "tentative");
	add_portal(daemon, &addresses[1]);
	daemon_start(daemon);
	assert_only_it_is_missing(daemon);
	ip("link set far up");
	assert_comes_by_itself(daemon, &addresses[1]);
}

/* Nobody asks for the status here, so the log shows that the daemon looks by itself. */
TEST(the_metrics_wait_for_their_address_too)
{
	static const char request[] = "GET /metrics HTTP/1.0\r\n\r\n";
	struct daemon *daemon = daemon_in_empty_network();
	struct wire *wire = scratch(sizeof(*wire));
	char answer[sizeof("HTTP/1.0 200")] = "";

	daemon_configure(
		daemon, LAYOUT(.daemon = text("metrics_listen = %s", endpoint(daemon, addresses))));
	daemon_start(daemon);
	daemon_await_log(daemon, MISSING);
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
	change_address("add", addresses);
	daemon_await_log(daemon, "is up");
	wire_connect(wire, &(struct wire_route){ .address = addresses->ip }, daemon->port[2]);
	wire_send_bytes(wire, request, strlen(request));
	assert_true(recv(wire->fd, answer, sizeof(answer) - 1, MSG_WAITALL) > 0);
	assert_string_equal(answer, "HTTP/1.0 200");
}

TEST(a_port_that_is_taken_stops_the_start_although_its_address_is_missing)
{
	struct daemon *first = daemon_in_empty_network(), *second = daemon_new();

	add_portal(first, addresses);
	daemon_start(first);
	daemon_configure(second, LAYOUT(.sections = text("[portal late]\nlisten = %s\n",
							 endpoint(first, addresses))));
	assert_false(daemon_try_start(second));
	assert_contains(file_text(second->log), "in use");
}

TEST(an_address_on_the_command_line_must_be_there)
{
	struct daemon *daemon = daemon_in_empty_network();
	char *output;

	assert_int_equal(
		run_words(
			text("env XDG_STATE_HOME=%s XDG_RUNTIME_DIR=%s %s --listen %s --size 1M %s",
			     daemon->folder, daemon->folder, daemon_program(daemon, "lunboxd"),
			     endpoint(daemon, addresses), daemon_path(daemon, "disk.img")),
			&output),
		EXIT_FAILURE);
	assert_contains(output, "this machine has no such address");
}

static void make_link(void)
{
	ip("link add near type veth peer name far");
	ip("link set near up");
	ip("link set far up");
	ip("address add fe80::1/64 dev near nodad");
}

static bool accepts(const struct daemon *daemon)
{
	struct sockaddr_in6 to = { .sin6_family = AF_INET6,
				   .sin6_port = htons(daemon->port[2]),
				   .sin6_addr.s6_addr = { 0xfe, 0x80, [15] = 1 },
				   .sin6_scope_id = if_nametoindex("near") };
	int fd = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
	bool connected = !connect(fd, (struct sockaddr *)&to, sizeof(to));

	close(fd);
	return connected;
}

#define BY_LINK .portal = 2, .route.address = "fe80::1%near"

TEST(a_link_local_portal_follows_its_interface)
{
	struct daemon *daemon = daemon_in_empty_network();

	add_portal(daemon, &(struct late_address){ .in_config = "[fe80::1%near]" });
	daemon_start(daemon);
	for (int round = 0; round < 2; round++) {
		assert_only_it_is_missing(daemon);
		make_link();
		for (struct patience wait = { .what = "the portal" }; !accepts(daemon);)
			keep_waiting(&wait);
		EXPECT_GOOD(LOGIN(daemon, BY_LINK), cmd_read(0, 1));
		assert_contains(control(daemon, "sessions"), "%near]:");
		assert_contains(control(daemon, text("probe [fe80::1%%near]:%u/" STORE_IQN,
						     daemon->port[2])),
				"64 MiB");
		ip("link delete near");
	}
}

/* The name of this machine's interface would mean nothing to a host. */
TEST(a_link_local_portal_is_discovered_only_on_its_link)
{
	struct daemon *daemon = daemon_in_empty_network();
	const char *portal = text("[portal link]\nlisten = [fe80::1%%near]:%u\n", daemon->port[2]);

	make_link();
	daemon_configure(daemon, LAYOUT(.sections = portal));
	daemon_start(daemon);
	assert_null(strstr(peer_text(LOGIN(daemon, .discovery = true), "SendTargets=All\n", NULL),
			   "fe80"));
	assert_string_equal(
		peer_text(LOGIN(daemon, .discovery = true, BY_LINK), "SendTargets=All\n", NULL),
		"TargetName=" STORE_IQN "\n");
	daemon_configure(daemon, LAYOUT(.portal_b = "advertise = 192.0.2.1", .sections = portal));
	control(daemon, "reload");
	assert_contains(
		peer_text(LOGIN(daemon, .discovery = true, BY_LINK), "SendTargets=All\n", NULL),
		text("TargetAddress=[fe80::1]:%u,3\n", daemon->port[2]));
}
