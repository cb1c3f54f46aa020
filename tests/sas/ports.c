/* SAS ports in the daemon: their names, pages, access rules and reloads. */
#include <unistd.h>

#include "support/control.h"
#include "support/ssp.h"

#define WEB UINT64_C(0x5000c50012345678)
#define WEB_SECTION "[initiator web]\nsas_address = 0x5000C50012345678\n"
#define SECOND_PORT "[sas-port sas1]\ntarget = store\nsocket = sas1.sock\n"

static bool has_bytes(const struct result *result, const char *bytes, size_t length)
{
	return memmem(result->data, result->length, bytes, length);
}

#define assert_has(result, bytes) assert_true(has_bytes(result, bytes, sizeof(bytes) - 1))

TEST(an_lu_has_one_name_and_each_port_its_own)
{
	struct daemon *daemon = SERVE(.sections = SAS_PORT SECOND_PORT "tag = 9");
	struct peer *second = SAS_LOGIN(daemon, .sas_socket = "sas1.sock");
	const struct result *sas = EXPECT_GOOD(SAS_LOGIN(daemon), cmd_vpd(0x83));

	assert_memory_equal(sas->data + 4, EXPECT_GOOD(LOGIN(daemon), cmd_vpd(0x83))->data + 4, 20);
	assert_has(sas, "\x61\x93\0\x08\x50\x01\x07\x53\x4f\x0c\xfc\x88");
	assert_has(sas, "\x61\x94\0\x04\0\0\x01\0");
	assert_has(sas, "\x61\xa3\0\x08\x3f\xc6\xae\x55\x03\xac\x08\x4c");
	assert_has(EXPECT_GOOD(second, cmd_vpd(0x83)), "\x61\x94\0\x04\0\0\0\x09");
	/* Hosts remember it, so it must be the same in every release. */
	assert_int_equal(second->phy->port_address, 0x35a75f1ceb041601);
}

TEST(a_registration_has_a_sas_transport_id_and_survives_a_restart)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon, .sas_address = WEB);

	EXPECT_GOOD(peer, cmd_register(1));
	EXPECT_GOOD(peer, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0));
	wire_close(&peer->wire);
	daemon_stop(daemon);
	daemon_start(daemon);

	struct peer *iscsi = LOGIN(daemon);

	assert_has(EXPECT_GOOD(iscsi, cmd_reserve_in(PR_READ_FULL_STATUS)),
		   "\x01\0\0\0\0\x18\x06\0\0\0\x50\0\xc5\0\x12\x34\x56\x78");
	EXPECT(iscsi, cmd_write(0, 1, scratch(BLOCK)), RESERVATION_CONFLICT);
	EXPECT_GOOD(SAS_LOGIN(daemon, .sas_address = WEB), cmd_write(0, 1, scratch(BLOCK)));
}

static const uint8_t *page(struct peer *peer, uint8_t code, uint8_t subpage)
{
	return EXPECT_GOOD(peer, cmd_mode_sense_10(code, subpage))->data + MODE_HEADER_10;
}

TEST(the_pages_have_these_bytes_and_only_over_sas)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon, .sas_address = WEB);

	assert_memory_equal(page(peer, 0x18, 0), "\x18\x06\x06\0\0\0\0\0", 8);
	assert_memory_equal(page(peer, 0x19, 0), "\x19\x0e\x06\0\x07\xd0\0\0\0\0\0\0\0\0\0\0", 16);
	assert_memory_equal(page(peer, 0x19, 1),
			    "\x59\x01\0\x34\0\x06\x01\x01\0\0\0\0\x10\x1b\x08\0"
			    "\x50\x01\x07\x53\x4f\x0c\xfc\x88\x50\0\xc5\0\x12\x34\x56\x78",
			    32);
	assert_memory_equal(page(peer, 0x19, 2), "\x59\x02\0\x0c\0\x06\x07\xd0\0\0\0\0\0\0\0\0",
			    16);
	assert_memory_equal(page(peer, 0x19 | PAGE_CHANGEABLE, 2), "\x59\x02\0\x0c\0\0\xff\xff\0",
			    9);
	EXPECT(LOGIN(daemon), cmd_mode_sense_10(0x19, 0), INVALID_FIELD_IN_CDB);
	EXPECT(peer, cmd_mode_select((const uint8_t *)"\x18\x06\x16\0\0\0\0\0", false),
	       INVALID_FIELD_IN_LIST);
}

TEST(one_page_is_the_ports_and_one_is_shared_until_a_hard_reset)
{
	struct daemon *daemon = SERVE(.sections = SAS_PORT SECOND_PORT);
	struct peer *peer = SAS_LOGIN(daemon), *beside = SAS_LOGIN(daemon, .name = "beside");
	struct peer *afar = SAS_LOGIN(daemon, .sas_socket = "sas1.sock"), *iscsi = LOGIN(daemon);

	ssp_select(peer, 0, NEXUS_LOSS_TIME_AT, 5000);
	EXPECT(beside, cmd_test_unit_ready(), UA_MODE_CHANGED);
	assert_int_equal(get_be16(page(beside, 0x19, 0) + NEXUS_LOSS_TIME_AT), 5000);
	assert_int_equal(get_be16(page(afar, 0x19, 0) + NEXUS_LOSS_TIME_AT), 2000);
	ssp_select(peer, 2, POWER_TIMEOUT_AT, 700);
	control(daemon, "reload");
	EXPECT(afar, cmd_test_unit_ready(), UA_MODE_CHANGED);
	assert_int_equal(get_be16(page(afar, 0x19, 2) + POWER_TIMEOUT_AT), 700);
	assert_int_equal(get_be16(page(afar, 0x19 | PAGE_DEFAULT, 2) + POWER_TIMEOUT_AT), 2000);
	EXPECT_GOOD(iscsi, cmd_test_unit_ready());
	task_wait(ssp_start_hard_reset(peer));
	peer_take_attentions(peer, 0);
	assert_int_equal(get_be16(page(peer, 0x19, 0) + NEXUS_LOSS_TIME_AT), 2000);
	assert_int_equal(get_be16(page(peer, 0x19, 2) + POWER_TIMEOUT_AT), 2000);
}

TEST(access_goes_by_the_sas_address)
{
	struct daemon *daemon =
		SERVE(.target = "allow = web, lan", .lun0 = "allow_read_only = web",
		      .lun1 = "allow = lan",
		      .sections = SAS_PORT WEB_SECTION "[initiator lan]\naddress = 192.0.2.0/24");
	struct peer *web = SAS_LOGIN(daemon, .sas_address = WEB), *stranger = ATTACH(daemon);

	EXPECT_GOOD(web, cmd_read(0, 1));
	EXPECT(web, cmd_write(0, 1, scratch(BLOCK)), WRITE_PROTECTED);
	EXPECT(web, on_lun(1, cmd_read(0, 1)), LU_NOT_SUPPORTED);
	assert_int_equal(ssp_try_open(stranger, ssp_open_frame(stranger)), REJECT_ZONE_VIOLATION);
	daemon_await_log(daemon, text("%s: refused", stranger->iqn));
	/* A section with only a SAS address describes no iSCSI host. */
	assert_int_equal(peer_login(CONNECT(daemon)), LOGIN_FORBIDDEN);
}

static char *reload(struct daemon *daemon, const struct layout *layout)
{
	daemon_configure(daemon, layout);
	return control(daemon, "reload");
}

TEST(a_reload_adds_changes_and_removes_ports)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	struct task *write = peer_stall_write(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	assert_contains(reload(daemon, LAYOUT(.sections = SECOND_PORT SAS_PORT)),
			"add sas-port sas1");
	task_send_data(write);
	AWAIT(write, GOOD);
	assert_has(EXPECT_GOOD(peer, cmd_vpd(0x83)), "\x61\x94\0\x04\0\0\x01\0");

	struct peer *second = SAS_LOGIN(daemon, .sas_socket = "sas1.sock");

	peer_stall_write(peer, cmd_write(0, 1, pattern(BLOCK, 2)));
	assert_contains(
		reload(daemon, LAYOUT(.sections = SECOND_PORT "address = 5000000000000009")),
		"remove sas-port sas0\nchange sas-port sas1: address");
	peer_await_close(peer);
	peer_await_close(second);
	control_await_count(daemon, "sessions", 0);
	assert_int_not_equal(access(daemon_path(daemon, "sas0.sock"), F_OK), 0);
	assert_int_equal(SAS_LOGIN(daemon, .sas_socket = "sas1.sock")->phy->port_address,
			 0x5000000000000009);
}

TEST(a_port_may_go_while_its_write_is_at_the_store)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);

	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	peer_sync(peer);
	control_await_state(daemon, write->tag, "at the store");
	ssp_start_hard_reset(peer);
	control_await_aborted(daemon, write->tag);
	reload(daemon, LAYOUT());
	peer_await_close(peer);
	assert_contains(control(daemon, "sessions"), "waiting for the store");
	control(daemon, "fault store/0 clear");
	control_await_count(daemon, "sessions", 0);
}

TEST(a_lost_nexus_returns_to_its_other_lu_while_its_write_is_at_the_store)
{
	struct daemon *daemon = SERVE_SAS(.daemon = "max_sessions = 1");
	struct peer *peer = SAS_LOGIN(daemon);
	struct request retry = cmd_write(0, 1, pattern(BLOCK, 2));

	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	peer_sync(peer);
	control_await_state(daemon, write->tag, "at the store");
	retry.tag = write->tag;
	for (unsigned session = 1; session <= 3; session++) {
		control(daemon, text("drop %u", session));
		peer = SAS_LOGIN(daemon);
		write = peer_submit(peer, retry);
		EXPECT_GOOD(peer, on_lun(1, cmd_write(0, 1, pattern(BLOCK, 3))));
		assert_false(write->done);
	}
	control(daemon, "fault store/0 clear");
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), pattern(BLOCK, 2), BLOCK);
	control_await_count(daemon, "sessions", 1);
}

TEST(a_reload_or_the_admin_ends_a_session)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *web = SAS_LOGIN(daemon, .sas_address = WEB), *other = SAS_LOGIN(daemon);

	reload(daemon, LAYOUT(.target = "allow = web", .sections = SAS_PORT WEB_SECTION));
	peer_await_close(other);
	EXPECT_GOOD(web, cmd_read(0, 1));
	control(daemon, "drop 1");
	peer_await_close(web);
	EXPECT(SAS_LOGIN(daemon, .sas_address = WEB, .keep_attentions = true), cmd_read(0, 1),
	       UA_NEXUS_LOSS);
}

#define PORT(name, rest) "[sas-port " name "]\ntarget = store\n" rest

static const struct {
	const char *name, *sections, *message;
} mistakes[] = {
	{ "no target", "[sas-port x]\nsocket = x", "has no target" },
	{ "a wrong target", "[sas-port x]\ntarget = stroe\nsocket = x", "did you mean \"store\"" },
	{ "no socket", PORT("x", ""), "has no socket" },
	{ "a portal's name", PORT("a", "socket = x"), "a portal has the name a too" },
	{ "a portal's tag", PORT("x", "socket = x\ntag = 2"), "same tag as [portal b]" },
	{ "a shared socket", PORT("x", "socket = sas0.sock"), "same socket as [sas-port sas0]" },
	{ "the control socket", PORT("x", "socket = control.sock"),
	  "control_socket has this path" },
	{ "a shared address", PORT("x", "socket = x\naddress = 500107534F0CFC88"), "same address" },
	{ "a short address", PORT("x", "socket = x\naddress = 5001"), "not a SAS address" },
	{ "the address zero", "[initiator x]\nsas_address = 0000000000000000",
	  "not a SAS address" },
	{ "a missing folder", PORT("x", "socket = no/x"), "its folder does not exist" },
	{ "a file in the way", PORT("x", "socket = disk0.img"), "it is not a socket" },
	{ "a removable SATA disk", "[lun store/2]\npath = x\ntype = sata\nremovable = yes",
	  "a SATA disk cannot have removable" },
	{ "a long SATA serial",
	  "[lun store/2]\npath = x\ntype = sata\nserial = 123456789012345678901",
	  "at most 20 characters" },
};

TEST_EACH(a_reload_changes_nothing_with, mistakes)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	char *output;

	daemon_configure(daemon,
			 LAYOUT(.sections = text(SAS_PORT SECOND_PORT "%s", row->sections)));
	assert_int_equal(control_try(daemon, "reload", &output), 1);
	assert_contains(output, row->message);
	assert_int_not_equal(access(daemon_path(daemon, "sas1.sock"), F_OK), 0);
	assert_int_equal(access(daemon_path(daemon, "disk0.img"), F_OK), 0);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

static const struct {
	const char *name;
	int status;
	const char *output;
} calls[] = {
	{ "inquiry --lun 1", 0, "vendor       ATA\n" },
	{ "inquiry --lun 5", 1, "there is no LUN 5" },
	{ "capacity --json", 0, "{\"blocks\":131072,\"block_size\":512,\"size_bytes\":67108864}" },
	{ "capacity --trace", 0, "< DATA tag" },
	{ "capacity --no-retry", 1, "sense key 6h, 29h/00h" },
	{ "capacity --address 500107534f0cfc88", 1, "the same as this port's" },
	{ "capacity --lun", 2, "--lun is unknown, or its value" },
	{ "read 131072 1", 1, "sense key 5h, 21h/00h" },
	{ "read 1", 2, "usage: lunboxctl sas SOCKET read LBA COUNT" },
	{ "cdb 12 000000 0400", 0, "00 00 06 32\n" },
	{ "cdb 12 0", 2, "usage" },
	{ "cdb 0a0000000100", 1, "asks for more data than was given" },
	{ "tmf query-task 0x12", 0, "FUNCTION COMPLETE" },
	{ "tmf query-event --json", 0, "\"code\":8,\"information\":\"162900\"" },
	{ "tmf lu-reset --lun 5", 1, "INCORRECT LOGICAL UNIT NUMBER" },
	{ "tmf abort-task", 2, "usage" },
	{ "notify power-loss --trace", 0, "< OPEN_REJECT (RETRY)" },
	{ "notify enable-spinup", 0, "NOTIFY (ENABLE SPINUP)" },
	{ "hard-reset", 0, "HARD_RESET" },
	{ "format", 2, "usage" },
};

TEST_EACH(lunboxctl_sas, calls)
{
	struct daemon *daemon = SERVE_SAS(.lun1 = "type = sata");
	char *output;

	assert_int_equal(control_try(daemon,
				     text("sas %s %s", daemon_path(daemon, "sas0.sock"), row->name),
				     &output),
			 row->status);
	assert_contains(output, row->output);
}
