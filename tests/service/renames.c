/* Renaming a section loses no registration and no saved page, and disturbs no host. */
#include "support/control.h"
#include "support/ssp.h"

#define DAEMON "[daemon]\nstate_dir = state\ncontrol_socket = control.sock\n"
#define TARGET(name)                                                                               \
	"[target " name "]\niqn = " STORE_IQN "\nallow = any\n[lun " name "/0]\n"                  \
	"path = disk0.img\nsize = 1M\ncontrol_page = per_nexus\n"
#define SAS(name, keys) "[sas-port " name "]\ntarget = store\nsocket = sas0.sock\n" keys
#define ADDRESS "address = 500107534f0cfc88\n"

enum { KEY = 7, TAS_BYTE = 5, TAS = 0x40 };

struct portal {
	const char *name;
	unsigned port, tag; /* The first is an index, and the second may be 0 for none. */
};

struct site {
	struct portal portals[2];
	const char *sections; /* The default is the target "store". */
};

static void configure(const struct daemon *daemon, const struct site *site)
{
	const char *all = DAEMON;

	for (size_t i = 0; i < ARRAY_SIZE(site->portals) && site->portals[i].name; i++) {
		const struct portal *portal = &site->portals[i];

		all = text("%s[portal %s]\nlisten = 127.0.0.1:%u\n%s", all, portal->name,
			   daemon->port[portal->port],
			   portal->tag ? text("tag = %u\n", portal->tag) : "");
	}
	file_put(daemon->config,
		 text("%s%s", all, site->sections ? site->sections : TARGET("store")));
}

static struct daemon *serve(const struct site *site)
{
	struct daemon *daemon = daemon_new();

	configure(daemon, site);
	daemon_start(daemon);
	return daemon;
}

static char *reload(const struct daemon *daemon, const struct site *site)
{
	configure(daemon, site);
	return control(daemon, "reload");
}

static void restart(struct daemon *daemon, const struct site *site)
{
	control_await_count(daemon, "tasks", 0);
	daemon_kill(daemon);
	configure(daemon, site);
	daemon_start(daemon);
}

static uint8_t *control_page(struct peer *peer)
{
	return EXPECT_GOOD(peer, cmd_mode_sense(PAGE_CONTROL))->data + MODE_HEADER;
}

static struct peer *take_disk(struct peer *peer)
{
	uint8_t *page = control_page(peer);

	page[TAS_BYTE] &= (uint8_t)~TAS;
	EXPECT_GOOD(peer, cmd_mode_select(page, true));
	EXPECT_GOOD(peer, cmd_register(KEY));
	EXPECT_GOOD(peer, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, KEY, 0));
	return peer;
}

static void assert_holds(struct peer *peer)
{
	EXPECT_GOOD(peer, cmd_write(0, 1, scratch(BLOCK)));
	assert_false(control_page(peer)[TAS_BYTE] & TAS);
	/* A fence that has been lifted would let it write too. */
	assert_int_equal(get_be64(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_RESERVATION))->data + 8),
			 KEY);
}

static void assert_is_fenced(struct peer *peer)
{
	EXPECT(peer, cmd_write(0, 1, scratch(BLOCK)), RESERVATION_CONFLICT);
	assert_true(control_page(peer)[TAS_BYTE] & TAS);
}

static const struct site tagged = { { { "a", 0, 1 }, { "b", 1, 2 } }, NULL };
static const struct site untagged = { { { "a", 0, 0 }, { "b", 1, 0 } }, NULL };

/* The holder comes by port 0 before, and by `holder` afterwards. `other` is its other path. */
static const struct change {
	const char *name;
	const struct site *before;
	struct site after;
	unsigned holder, other;
	bool keeps_session;
} changes[] = {
	// clang-format off
	{ "renamed", &tagged, { { { "san", 0, 1 }, { "b", 1, 2 } }, NULL }, 0, 1, true },
	{ "renamed and reordered", &untagged, { { { "b", 1, 0 }, { "san", 0, 0 } }, NULL }, 0, 1, true },
	{ "names swapped", &tagged, { { { "b", 0, 1 }, { "a", 1, 2 } }, NULL }, 0, 1, true },
	{ "names swapped without tags", &untagged, { { { "b", 0, 0 }, { "a", 1, 0 } }, NULL }, 0, 1, true },
	{ "names passed on", &untagged, { { { "b", 0, 0 }, { "c", 1, 0 } }, NULL }, 0, 1, true },
	{ "renamed with another tag", &tagged, { { { "san", 0, 5 }, { "b", 1, 2 } }, NULL }, 0, 1, false },
	{ "tags swapped", &tagged, { { { "a", 0, 2 }, { "b", 1, 1 } }, NULL }, 0, 1, false },
	{ "addresses swapped", &tagged, { { { "a", 1, 1 }, { "b", 0, 2 } }, NULL }, 1, 0, true },
	{ "another address", &untagged, { { { "a", 2, 0 }, { "b", 1, 0 } }, NULL }, 2, 1, true },
	{ "another address and tag", &tagged, { { { "a", 2, 5 }, { "b", 1, 2 } }, NULL }, 2, 1, false },
	{ "target renamed", &tagged, { { { "a", 0, 1 }, { "b", 1, 2 } }, TARGET("pool") }, 0, 1, true },
	// clang-format on
};

static void assert_only_its_path_holds(const struct daemon *daemon, const struct change *change)
{
	assert_holds(LOGIN(daemon, .portal = change->holder));
	assert_is_fenced(LOGIN(daemon, .portal = change->other));
	assert_null(strstr(file_text(daemon->log), "no longer has"));
}

static const char *serial_number(struct peer *peer)
{
	const struct result *page = EXPECT_GOOD(peer, cmd_vpd(0x80));

	return text("%.*s", (int)page->length - 4, (const char *)page->data + 4);
}

TEST_EACH(by_reload, changes)
{
	struct daemon *daemon = serve(row->before);
	struct peer *peer = take_disk(LOGIN(daemon, 0));
	const char *serial = serial_number(peer);
	struct task *write = peer_stall_write(peer, cmd_write(1, 1, scratch(BLOCK)));

	reload(daemon, &row->after);
	if (row->keeps_session) {
		task_send_data(write);
		AWAIT(write, GOOD);
		assert_holds(peer);
	} else {
		peer_await_close(peer);
	}
	assert_only_its_path_holds(daemon, row);
	restart(daemon, &row->after);
	assert_only_its_path_holds(daemon, row);
	assert_string_equal(serial_number(LOGIN(daemon, .portal = row->holder)), serial);
}

TEST_EACH(while_stopped, changes)
{
	struct daemon *daemon = serve(row->before);
	const char *serial = serial_number(take_disk(LOGIN(daemon, 0)));

	restart(daemon, &row->after);
	assert_only_its_path_holds(daemon, row);
	assert_string_equal(serial_number(LOGIN(daemon, .portal = row->holder)), serial);
}

static const struct site renamed = { { { "san", 0, 1 } }, NULL },
			 moved = { { { "san", 2, 1 } }, NULL };

TEST(a_renaming_is_saved_so_that_the_address_may_change_next)
{
	struct daemon *daemon = serve(&tagged);

	take_disk(LOGIN(daemon, 0));
	reload(daemon, &renamed);
	restart(daemon, &moved);
	assert_holds(LOGIN(daemon, .portal = 2));
}

TEST(a_session_and_a_path_state_follow_their_portal)
{
	struct daemon *daemon = serve(&tagged);

	control(daemon, "alua a non-optimized");

	struct peer *peer = take_disk(LOGIN(daemon, 0));

	reload(daemon, &renamed);
	assert_contains(control(daemon, "--json status"), "non-optimized");
	assert_holds(peer);
	control(daemon, "alua san optimized");
	peer_take_attentions(peer, 0);
	reload(daemon, &moved);
	assert_holds(peer);
	assert_contains(control(daemon, "--json sessions"), "\"san\"");
	assert_contains(control(daemon, "--json reservations"), "\"san\"");
}

static const struct {
	const char *name;
	struct site site;
	unsigned port;
} losses[] = {
	{ "removed", { { { "b", 1, 2 } }, NULL }, 1 },
	{ "renamed and moved at once", { { { "san", 2, 1 } }, NULL }, 2 },
	{ "its name given to another", { { { "a", 1, 2 } }, NULL }, 1 },
};

TEST_EACH(a_port_that_cannot_be_found_is_warned_of, losses)
{
	struct daemon *daemon = serve(&tagged);

	take_disk(LOGIN(daemon, 0));
	assert_contains(reload(daemon, &row->site), "which holds the reservation");
	assert_is_fenced(LOGIN(daemon, .portal = row->port));
	file_put(daemon->log, "");
	restart(daemon, &row->site);
	daemon_await_log(daemon, "a port that the target no longer has");
	assert_is_fenced(LOGIN(daemon, .portal = row->port));
	assert_null(strstr(reload(daemon, &tagged), "no longer has"));
	assert_holds(LOGIN(daemon, 0));
}

/* A SAS port without an address derives one from its name. */
static const struct {
	const char *name, *before, *after;
	bool keeps_session;
} sas_ports[] = {
	{ "with an address", SAS("sas0", ADDRESS), SAS("shelf", ADDRESS), true },
	{ "without", SAS("sas0", ""), SAS("shelf", ""), false },
};

static const struct site *with_sas_port(const char *section)
{
	struct site *site = scratch(sizeof(*site));

	*site = (struct site){ { { "a", 0, 0 } }, text(TARGET("store") "%s", section) };
	return site;
}

TEST_EACH(a_sas_port, sas_ports)
{
	struct daemon *daemon = serve(with_sas_port(row->before));
	struct peer *peer = take_disk(SAS_LOGIN(daemon));

	reload(daemon, with_sas_port(row->after));
	assert_holds(row->keeps_session ? peer : SAS_LOGIN(daemon));
	restart(daemon, with_sas_port(row->before));
	assert_holds(SAS_LOGIN(daemon));
	assert_is_fenced(SAS_LOGIN(daemon, .name = "other"));
}
