/*
 * Targets and LUs by tgt's requests: what hosts see, what is refused, and what a delete waits for.
 */
#include <inttypes.h>
#include <unistd.h>

#include "support/login.h"
#include "support/stall.h"
#include "tgtadm/client.h"

#define CACHE_OFF "mode_page=8:0:18:0x10:0:0xff:0xff:0:0:0xff:0xff:0xff:0xff:0x80:0x14:0:0:0:0:0:0"

static struct bridge *serve_one(void)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	return bridge;
}

static char *probe(const struct bridge *bridge, int tid)
{
	return control(bridge->daemon, text("--json probe 127.0.0.1:%u/" TEST_IQN("t%d"),
					    bridge->daemon->port[0], tid));
}

static uint64_t only_session(const struct bridge *bridge)
{
	control_await_count(bridge->daemon, "sessions", 1);

	json_t *list = json_object_get(control_json(bridge->daemon, "sessions"), "sessions");

	return (uint64_t)json_integer_value(json_object_get(json_array_get(list, 0), "id"));
}

TEST(show_has_what_callers_parse)
{
	struct bridge *bridge = bridge_serve(SERVE(0));
	const char *path = text("/dev/..%s", new_image(bridge, "a b.img", MIB));

	assert_string_equal(tgt_show(bridge, TARGET), "");
	TGT(bridge, DONE, TARGET, NEW, 12, .text = "targetname=" TEST_IQN("Big"),
	    .driver = "iscsi");
	TGT(bridge, DONE, TARGET, NEW, 2, .text = "targetname=" TARGET_IQN(2));
	TGT(bridge, DONE, LU, NEW, 12, .lun = 1, .text = text("path=%s", path));
	TGT(bridge, DONE, TARGET, BIND, 12, .text = "initiator-name=" TEST_IQN("Web"));
	TGT(bridge, DONE, TARGET, BIND, 12, .text = "initiator-address=ALL");
	LOGIN(bridge->daemon, .name = "web", .target = TEST_IQN("Big"));

	// clang-format off
	const char *expected = text(
		"Target 2: " TARGET_IQN(2) "\n"
		"    System information:\n        Driver: iscsi\n        State: ready\n"
		"    I_T nexus information:\n    LUN information:\n"
		"    Account information:\n    ACL information:\n"
		"Target 12: " TEST_IQN("Big") "\n"
		"    System information:\n        Driver: iscsi\n        State: ready\n"
		"    I_T nexus information:\n"
		"        I_T nexus: %" PRIu64 "\n"
		"            Initiator: " TEST_IQN("web") " alias: none\n"
		"            Connection: 0\n"
		"                IP Address: 127.0.0.1\n"
		"    LUN information:\n"
		"        LUN: 1\n"
		"            Type: disk\n"
		"            SCSI SN: beaf121\n"
		"            Readonly: No\n"
		"            Thin-provisioning: No\n"
		"            Backing store type: rdwr\n"
		"            Backing store path: %s\n"
		"    Account information:\n"
		"    ACL information:\n"
		"        ALL\n"
		"        " TEST_IQN("Web") "\n", only_session(bridge), path);
	// clang-format on

	assert_string_equal(tgt_show(bridge, TARGET), expected);
	assert_contains(tgt_show(bridge, PORTAL),
			text("Portal: 127.0.0.1:%u,1\n", bridge->daemon->port[0]));
}

static const struct {
	const char *name, *params, *seen;
} updates[] = {
	{ "nothing", "", "\"serial\":\"beaf11\",\"naa\":\"60000000000000000e00000000010001\"" },
	{ "Cinder's id", "scsi_id=volume-f32c8a32-11ef-44fb-ba3d-2fc8fe21e61d",
	  "6e0f32c8a32011ef044fb0ba3d02fc8f" },
	{ "Pacemaker's id", ",scsi_id=p_lun1,scsi_sn=0123abcd,",
	  "\"serial\":\"0123abcd\",\"naa\":\"60000000000000000000000000000001\"" },
	{ "long texts", "vendor_id=123456789,product_id=a disk",
	  "\"vendor\":\"12345678\",\"product\":\"a disk\"" },
	{ "read-only", "readonly=1", "\"read_only\":true" },
	{ "physical blocks", "lbppbe=0", "\"physical_block_size\":512" },
};

TEST_EACH(hosts_see_an_update, updates)
{
	struct bridge *bridge = serve_one();

	TGT(bridge, DONE, LU, UPDATE, 1, .lun = 1, .text = text("targetOps %s,", row->params));
	assert_contains(probe(bridge, 1), row->seen);
}

TEST(parameters_become_keys)
{
	struct bridge *bridge = serve_one();
	const char *path = new_image(bridge, "b.img", MIB);

	TGT(bridge, DONE, LU, UPDATE, 1, .lun = 1,
	    .text = "targetOps thin_provisioning=1," CACHE_OFF ",");
	TGT(bridge, DONE, LU, NEW, 1, .lun = 2,
	    .text = text("path=%s,bstype=rdwr,bsoflags=sync,blocksize=4096", path));
	TGT(bridge, DONE, LU, NEW, 1, .lun = 3, .device_type = 5,
	    .text = text("path=%s", new_image(bridge, "c.iso", MIB)));

	const char *first = control(bridge->daemon, "--json get lun tgt-1/1");
	const char *second = control(bridge->daemon, "--json get lun tgt-1/2");

	assert_contains(first, "\"thin\":\"yes\"");
	assert_contains(first, "\"write_cache\":\"no\"");
	assert_contains(first, "\"until_reboot\":true");
	assert_contains(second, "\"thin\":\"no\"");
	assert_contains(second, "\"write_cache\":\"no\"");
	assert_contains(probe(bridge, 1), "\"block_size\":4096");
	assert_contains(probe(bridge, 1), "VIRTUAL-CDROM");

	TGT(bridge, DONE, LU, UPDATE, 1, .lun = 3,
	    .text = text("targetOps path=%s,", new_image(bridge, "d.iso", 2 * MIB)));
	assert_contains(probe(bridge, 1), "\"size\":2097152");
	TGT(bridge, DONE, TARGET, DELETE, 1, .force = true);
}

TEST(a_served_disk_takes_new_flags)
{
	struct bridge *bridge = serve_one();

	TGT(bridge, DONE, LU, UPDATE, 1, .lun = 1,
	    .text = "targetOps removable=1,product_rev=12345,swp=1,");

	struct peer *peer = LOGIN(bridge->daemon, .target = TARGET_IQN(1));
	struct request inquiry = cmd_inquiry(), write = cmd_write(0, 1, pattern(BLOCK, 1));

	inquiry.lun = write.lun = 1;

	const uint8_t *data = EXPECT_GOOD(peer, inquiry)->data;

	assert_int_equal(data[1], 0x80);
	assert_memory_equal(data + 32, "1234", 4);
	EXPECT(peer, write, WRITE_PROTECTED);
}

#define ROW(name, error, how, what, ...)                                                           \
	{                                                                                          \
		name, error,                                                                       \
		{                                                                                  \
			.mode = (how), .operation = (what), .tid = __VA_ARGS__                     \
		}                                                                                  \
	}
#define NEW_LU(name, error, words) ROW(name, error, LU, NEW, 1, .lun = 2, .text = (words))
#define UPDATE_LU(name, error, words)                                                              \
	ROW(name, error, LU, UPDATE, 1, .lun = 1, .text = "targetOps " words ",")

static const struct {
	const char *name;
	uint32_t error;
	struct order order;
} refusals[] = {
	ROW("a tid in use", TARGET_EXISTS, TARGET, NEW, 1, .text = "targetname=iqn.other"),
	ROW("the admin's name", TARGET_EXISTS, TARGET, NEW, 3, .text = "targetname=" STORE_IQN),
	ROW("no tid", INVALID, TARGET, NEW, 0, .text = "targetname=iqn.other"),
	ROW("a line end", INVALID, TARGET, NEW, 3, .text = "targetname=iqn.a\nb"),
	ROW("iSER", NO_DRIVER, TARGET, NEW, 3, .text = "targetname=iqn.other", .driver = "iser"),
	ROW("no target", NO_TARGET, TARGET, DELETE, 3),
	ROW("the admin's tgt-9", NO_TARGET, TARGET, DELETE, 9, .force = true),
	ROW("a host name", INVALID, TARGET, BIND, 1, .text = "initiator-address=web1"),
	ROW("two addresses", INVALID, TARGET, BIND, 1, .text = "initiator-address=::1 ::2"),
	ROW("a pattern", INVALID, TARGET, BIND, 1, .text = "initiator-name=iqn.*"),
	ROW("an iSCSI key", UNSUPPORTED, TARGET, UPDATE, 1, .text = "ErrorRecoveryLevel=2"),
	ROW("no such key", UNKNOWN_PARAMETER, TARGET, UPDATE, 1, .text = "Colour=red"),
	ROW("iSNS", UNSUPPORTED, SYSTEM, UPDATE, 0, .text = "iSNS=On"),
	ROW("a stop with targets", INVALID, SYSTEM, DELETE, 0),
	ROW("a portal", UNSUPPORTED, PORTAL, NEW, 0, .text = "portalOps portal=127.0.0.1:1,"),
	ROW("statistics", UNSUPPORTED, TARGET, STAT, 1),
	ROW("no account", NO_ACCOUNT, ACCOUNT, BIND, 1, .text = "user=a"),
	ROW("no password", INVALID, ACCOUNT, NEW, 0, .text = "user=a"),
	ROW("a LUN in use", LUN_EXISTS, LU, NEW, 1, .lun = 1, .text = "path=/none"),
	ROW("no LU", NO_LU, LU, DELETE, 1, .lun = 2),
	ROW("no LUN", INVALID, LU, NEW, 1, .text = "path=/none"),
	ROW("a tape", UNSUPPORTED, LU, NEW, 1, .lun = 2, .text = "path=/none", .device_type = 1),
	NEW_LU("a missing file", INVALID, "path=/none"),
	NEW_LU("a relative path", INVALID, "path=disk0.img"),
	NEW_LU("another store", UNSUPPORTED, "path=/none,bstype=sheepdog"),
	NEW_LU("another flag", UNSUPPORTED, "path=/none,bsoflags=sync:fast"),
	UPDATE_LU("another mode page", UNSUPPORTED, "vendor_id=x,mode_page=10:0:2:0:0"),
	UPDATE_LU("an offline disk", UNSUPPORTED, "online=0"),
	UPDATE_LU("another parameter", UNKNOWN_PARAMETER, "readonly=1,colour=red"),
	UPDATE_LU("the WWID of another", INVALID, "scsi_id=IET     00020001"),
};

TEST(what_cannot_be_done_is_refused_and_changes_nothing)
{
	struct bridge *bridge =
		bridge_serve(SERVE(.sections = "[target tgt-9]\niqn = iqn.admin\nallow = any"));

	tgt_export(bridge, 1, "ALL");
	tgt_export(bridge, 2, "ALL");

	const char *before = control(bridge->daemon, "config");

	for (size_t i = 0; i < ARRAY_SIZE(refusals); i++) {
		uint32_t error = tgt_try(bridge, &refusals[i].order, NULL);

		if (error != refusals[i].error)
			give_up("%s gives error %u", refusals[i].name, error);
	}
	assert_string_equal(control(bridge->daemon, "config"), before);
	assert_null(strstr(tgt_show(bridge, TARGET), "iqn.admin"));
}

TEST(the_keys_that_show_lists_are_those_that_a_host_gets)
{
	struct bridge *bridge = serve_one();
	struct peer *peer = CONNECT(bridge->daemon, .target = TARGET_IQN(1));
	const char *offer = "HeaderDigest=CRC32C\nInitialR2T=No\nMaxOutstandingR2T=999\n"
			    "ImmediateData=Yes\nFirstBurstLength=9999999\nMaxBurstLength=9999999\n"
			    "DataPDUInOrder=No\nDataSequenceInOrder=No\nErrorRecoveryLevel=2\n"
			    "IFMarker=Yes\nOFMarker=Yes\nDefaultTime2Wait=0\nDefaultTime2Retain=9\n"
			    "OFMarkInt=1\nIFMarkInt=1\nMaxConnections=9\nDataDigest=CRC32C\n";
	const char *agreed = login_step(peer, OPERATIONAL_TO_FULL_FEATURE,
					text("%s%s", login_identity(peer), offer))
				     .keys;
	char *shown;

	assert_int_equal(tgt_try(bridge, ORDER(TARGET, SHOW, 1), &shown), DONE);
	assert_contains(shown, "MaxBurstLength=");
	for (char *line; (line = strtok_r(shown, "\n", &shown));) {
		TGT(bridge, DONE, TARGET, UPDATE, 1, .text = line);
		assert_contains(agreed, text("%.*s\n", (int)strcspn(line, ","), line));
	}
}

TEST(serial_numbers_that_tgt_would_repeat_are_told_apart)
{
	struct bridge *bridge = serve_one();

	TGT(bridge, DONE, LU, NEW, 1, .lun = 11,
	    .text = text("path=%s", new_image(bridge, "b.img", MIB)));
	tgt_export(bridge, 11, "ALL");
	assert_contains(probe(bridge, 11),
			"\"serial\":\"beaf11-1\",\"naa\":\"60000000000000000e000000000b0001\"");
}

TEST(a_target_in_use_goes_only_by_force)
{
	struct bridge *bridge = serve_one();

	LOGIN(bridge->daemon, .target = TARGET_IQN(1));
	TGT(bridge, TARGET_ACTIVE, TARGET, DELETE, 1);
	assert_contains(tgt_show(bridge, TARGET), "LUN: 1");
	TGT(bridge, DONE, TARGET, DELETE, 1, .force = true);
	control_await_count(bridge->daemon, "sessions", 0);
	assert_null(strstr(control(bridge->daemon, "config"), "tgt-"));
	assert_int_equal(access(daemon_path(bridge->daemon, "t1.img"), F_OK), 0);
}

TEST(tgt_admins_forced_delete_meets_no_error)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, NULL);
	TGT(bridge, DONE, TARGET, BIND, 1, .text = "initiator-name=" TEST_IQN("web"));
	LOGIN(bridge->daemon, .name = "web", .target = TARGET_IQN(1));

	uint64_t sid = only_session(bridge);

	TGT(bridge, DONE, TARGET, UNBIND, 1, .text = "initiator-address=" TEST_IQN("web"));
	TGT(bridge, DONE, CONNECTION, DELETE, 1, .sid = sid);
	TGT(bridge, DONE, TARGET, DELETE, 1);
}

TEST(a_connection_is_deleted_only_through_its_own_target)
{
	struct bridge *bridge = serve_one();

	tgt_export(bridge, 2, "ALL");
	LOGIN(bridge->daemon, .target = TARGET_IQN(1));

	uint64_t sid = only_session(bridge);

	TGT(bridge, NO_SESSION, CONNECTION, DELETE, 2, .sid = sid);
	TGT(bridge, TARGET_ACTIVE, TARGET, DELETE, 1);
	TGT(bridge, DONE, CONNECTION, DELETE, 1, .sid = sid);
	TGT(bridge, DONE, TARGET, DELETE, 1);

	LOGIN(bridge->daemon, 0);
	sid = only_session(bridge);
	TGT(bridge, NO_SESSION, CONNECTION, DELETE, 2, .sid = sid);
	assert_int_equal(only_session(bridge), sid);
}

TEST(a_smaller_volume_at_an_old_path_is_a_new_disk)
{
	struct bridge *bridge = serve_one();

	TGT(bridge, DONE, LU, DELETE, 1, .lun = 1);
	TGT(bridge, DONE, LU, NEW, 1, .lun = 1,
	    .text = text("path=%s", new_image(bridge, "t1.img", MIB / 2)));
	assert_contains(probe(bridge, 1), "\"size\":524288");
}

TEST(a_volume_may_begin_like_a_qcow2_image)
{
	struct bridge *bridge = serve_one();
	const char *path = daemon_path(bridge->daemon, "tenant.img");

	file_put(path, "QFI\xfb");
	assert_int_equal(truncate(path, MIB), 0);
	TGT(bridge, DONE, LU, NEW, 1, .lun = 2, .text = text("path=%s", path));
}

TEST(a_stuck_disk_stays_active_and_holds_up_no_other_target)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(0));

	struct stall *stall = daemon_start_stalling(daemon);
	struct bridge *bridge = bridge_serve(daemon);
	const char *path = new_image(bridge, "stuck.img", DISK_SIZE);

	tgt_export(bridge, 1, "ALL");
	TGT(bridge, DONE, LU, DELETE, 1, .lun = 1);
	TGT(bridge, DONE, LU, NEW, 1, .lun = 1, .text = text("path=%s", path));

	struct peer *peer = LOGIN(daemon, .target = TARGET_IQN(1));
	struct request write = cmd_write(STALLED_LBA, 1, pattern(BLOCK, 1));

	write.lun = 1;
	peer_submit(peer, write);
	stall_await(stall);

	int waiting = tgt_send(bridge, ORDER(LU, DELETE, 1, .lun = 1));

	tgt_export(bridge, 2, "ALL");
	assert_int_equal(tgt_receive(waiting, NULL), LU_ACTIVE);
	assert_contains(tgt_show(bridge, TARGET), text("Backing store path: %s\n", path));
	TGT(bridge, LUN_EXISTS, LU, NEW, 1, .lun = 1, .text = text("path=%s", path));
	TGT(bridge, TARGET_ACTIVE, TARGET, DELETE, 1, .force = true);
	stall_release(stall);
	TGT(bridge, DONE, TARGET, DELETE, 1, .force = true);
	assert_null(strstr(tgt_show(bridge, TARGET), path));
}
