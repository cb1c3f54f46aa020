/* lunboxctl import FILE. Most cases change one thing in saveconfig.json, the sample beside this. */
#include <iconv.h>
#include <jansson.h>
#include <unistd.h>

#include "config/access.h"
#include "control/codes.h"
#include "import/importing.h"
#include "util/text.h"

#define WEB1_SECRET "grüne Äpfel ; #1"
#define DB1_SECRET "a secret of db1"

/* In a change, ' stands for ". */
struct change {
	const char *from, *to;
};

#define DEMO_MODE                                                                                  \
	{                                                                                          \
		"'generate_node_acls': 0", "'generate_node_acls': 1"                               \
	}
#define DB1_SEES_ALL                                                                               \
	{                                                                                          \
		"'mapped_luns': [{ ", "'mapped_luns': [{ 'index': 5, 'tpg_lun': 0 }, { "           \
	}
#define NO_ACLS                                                                                    \
	{                                                                                          \
		"'node_acls'", "'node_acls': [], 'unused'"                                         \
	}
#define NO_CHAP                                                                                    \
	{                                                                                          \
		"'authentication': 1", "'authentication': 0"                                       \
	}
#define IN_TPG(members)                                                                            \
	{                                                                                          \
		"'tag': 7", members ", 'tag': 7"                                                   \
	}
#define SHARED_SECRET IN_TPG("'chap_userid': 'all', 'chap_password': 'a secret of all'")
#define STORE(members)                                                                             \
	{                                                                                          \
		"'storage_objects': [", "'storage_objects': [{" members "},"                       \
	}
#define TPG(members)                                                                               \
	{                                                                                          \
		"'tag': 7", "'tag': 7 }, {" members                                                \
	}
#define TARGET(members)                                                                            \
	{                                                                                          \
		"example:old'", "example:old' }, {" members                                        \
	}
#define PORTAL "'portals': [{'ip_address': '198.51.100.1', 'port': 3260}]"
#define DB_LUN "'luns': [{'index': 0, 'storage_object': '/backstores/block/db'}]"
#define SPARE_STORE STORE("'plugin': 'block', 'name': 'spare', 'dev': '/dev/spare', 'wwn': '1'")
#define SPARE_LUN "'luns': [{'index': 0, 'storage_object': '/backstores/block/spare'}]"
#define NEW_TARGET(tpg)                                                                            \
	TARGET("'wwn': '" TEST_IQN("new") "', 'fabric': 'iscsi', 'tpgs': [{" tpg "}]")
#define CHANGES(...) ((const struct change[]){ __VA_ARGS__, { 0 } })

static char *with_quotes(const char *string)
{
	return strchr(string, '\'') ? replaced(string, "'", "\"") : text("%s", string);
}

static char *sample(const struct change *changes)
{
	char *content = file_text(text("%s/tests/import/saveconfig.json", getenv("LUNBOX_SOURCE")));

	for (; changes && changes->from; changes++)
		content = replaced(content, with_quotes(changes->from), with_quotes(changes->to));
	return content;
}

static struct imported import_bytes(const void *bytes, size_t length)
{
	char *path = text("%s/saveconfig.json", temporary_folder());
	FILE *file = fopen(path, "we");

	assert_int_equal(fwrite(bytes, 1, length, file), length);
	assert_int_equal(fclose(file), 0);

	struct imported result = import_words(path);

	assert_null(strstr(result.errors, "pfel"));
	assert_null(strstr(result.errors, "secret of db1"));
	assert_true(result.status || result.config);
	return result;
}

static struct imported import_changed(const struct change *changes)
{
	const char *content = sample(changes);

	return import_bytes(content, strlen(content));
}

/* What a host gets of old/0 and old/1 once it has proven a secret: "rw0 -" or "ro0 ro1". */
static char *view(const struct config *config, const char *host, const char *user,
		  const char *secret)
{
	const struct config_target *target = config_find_target(config, "old");
	struct iscsi_peer peer = { 0 };
	char *seen[2];

	text_format(peer.name, sizeof(peer.name), TEST_IQN("%s"), host);
	text_copy(peer.proven.user, sizeof(peer.proven.user), user);
	text_copy(peer.proven.secret, sizeof(peer.proven.secret), secret);
	assert_non_null(target);
	if (access_refusal(config, target, target->portals[0], &peer))
		return "refused";
	for (int i = 0; i < 2; i++) {
		const struct config_lun *lun = config_find_lun(config, text("old/%d", i));
		struct lu_view got = lun ? access_to_lun(lun, &peer) : (struct lu_view){ 0 };

		seen[i] = got.access == LU_ACCESS_NONE
				  ? "-"
				  : text("%s%u", got.access == LU_ACCESS_READ_ONLY ? "ro" : "rw",
					 got.lun);
	}
	return text("%s %s", seen[0], seen[1]);
}

TEST(prints_the_sample)
{
	struct imported result = import_changed(NULL);

	assert_string_equal(strstr(result.output, "\n["),
			    "\n[portal 192-0-2-1-3260]\nlisten = 192.0.2.1:3260\ntag = 7\n"
			    "\n[initiator web1]\niqn = iqn.2026-12.org.example:web1\n"
			    "chap_user = web1\nchap_secret = \"" WEB1_SECRET "\"\n"
			    "mutual_user = server\nmutual_secret = the server's own\n"
			    "discovery_chap = never\n"
			    "\n[initiator db1]\niqn = iqn.2026-12.org.example:db1\n"
			    "chap_user = db1\nchap_secret = " DB1_SECRET
			    "\ndiscovery_chap = never\n"
			    "\n[target old]\niqn = iqn.2026-12.org.example:old\n"
			    "alias = The old server\nportals = 192-0-2-1-3260\nallow = web1, db1\n"
			    "\n[lun old/0]\npath = /srv/images/mail.img\n"
			    "naa = 60014050a1b2c3d4e5f60718293a4b5c\n"
			    "serial = 0a1b2c3d-4e5f-6071-8293-a4b5c6d7e8f9\n"
			    "vendor = LIO-ORG\nproduct = mail-and-calend\nrevision = 4.0\n"
			    "block_size = 512\nphysical_block_size = 512\nthin = no\n"
			    "rotation_rate = unknown\nallow = web1\n"
			    "\n[lun old/1]\npath = /dev/tank/db\n"
			    "naa = 6001405ffeeddccbbaa9988776655443\n"
			    "serial = ffeeddcc-bbaa-9988-7766-554433221100\n"
			    "vendor = LIO-ORG\nproduct = IBLOCK\nrevision = 4.0\n"
			    "block_size = 4096\nphysical_block_size = 4096\nthin = yes\n"
			    "rotation_rate = ssd\ndirect = yes\n"
			    "allow = db1:0\nallow_read_only = web1\n");
	assert_contains(result.errors, "APTPL");
	assert_null(strstr(result.errors, "left out"));
}

static const struct {
	const char *name;
	struct change changes[4];
	const char *lines;
} settings[] = {
	{ "a short serial",
	  { { "ffeeddcc-bbaa-9988-7766-554433221100", "Disk-B7" } },
	  "naa = 6001405db70000000000000000000000\nserial = Disk-B7\n" },
	{ "write-through",
	  { { "'write_back': true", "'write_back': false" } },
	  "write_cache = no" },
	{ "aio", { { "'write_back'", "'aio': true, 'write_back'" } }, "unknown\ndirect = yes" },
	{ "read-only", { { "'readonly': false", "'readonly': true" } }, "read_only = yes" },
	{ "UNMAP", { { "'emulate_tpu': 0", "'emulate_tpu': '1'" } }, "512\nthin = yes" },
	{ "the Control page",
	  { { "'is_nonrot'", "'emulate_tas': 0, 'emulate_ua_intlck_ctrl': 1, 'is_nonrot'" } },
	  "tas = no\nua_intlck_ctrl = 2\n" },
	{ "capitals", { { "example:old", "example:Old" } }, ":Old\nkeep_case = yes" },
	{ "every address", { { "192.0.2.1", "[::0]" } }, "portals = 0-0-0-0-3260, ipv6-3260\n" },
	{ "IPv6 without brackets", { { "192.0.2.1", "2001:db8::1" } }, "= [2001:db8::1]:3260\n" },
	{ "no pings",
	  { { "'chap_userid': 'db1'",
	      "'chap_userid': 'db1', 'attributes': {'nopin_timeout': 0}" } },
	  DB1_SECRET "\nping = no" },
	{ "a host called any", { { "example:db1", "example:any" } }, "allow = initiator:0\n" },
	{ "hosts with one name", { { "example:db1", "other:web1" } }, "allow = web1, web1_2\n" },
	{ "an idle TPG with a lower tag",
	  { TPG("'tag': 1, " PORTAL ", " DB_LUN) },
	  "portals = 192-0-2-1-3260\nallow = web1, db1\n" },
};

TEST_EACH(carries_over, settings)
{
	assert_contains(import_changed(row->changes).output, row->lines);
}

/* Of web1, of db1, of db1 without its secret, of a stranger, and of one with the shared secret. */
static const struct {
	const char *name;
	struct change changes[6];
	const char *views, *note;
} rights[] = {
	{ "the sample", { { 0 } }, "rw0 ro1, - rw0, refused, refused, refused", "" },
	{ "secrets that LIO did not insist on",
	  { NO_CHAP },
	  "rw0 ro1, - rw0, refused, refused, refused",
	  "host iqn.2026-12.org.example:db1: LIO did not insist" },
	{ "an ACL that needs no secret",
	  { { "'chap_password': '" DB1_SECRET "'", "'attributes': {'authentication': 0}" } },
	  "rw0 ro1, - rw0, - rw0, refused, refused",
	  "its chap_userid is left out" },
	{ "an ACL that lacks its secret",
	  { { DB1_SECRET, "NULL" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "db1: it is left out, since LIO demands CHAP" },
	{ "no word on authentication",
	  { { "'authentication': 1,", "" }, { DB1_SECRET, "" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "LIO demands CHAP" },
	{ "no ACL", { NO_ACLS }, "refused, refused, refused, refused, refused", "" },
	{ "demo mode",
	  { NO_ACLS, DEMO_MODE, NO_CHAP },
	  "ro0 ro1, ro0 ro1, ro0 ro1, ro0 ro1, ro0 ro1",
	  "" },
	{ "demo mode for writers",
	  { NO_ACLS,
	    DEMO_MODE,
	    { "'authentication': 1", "'authentication': 0, "
				     "'demo_mode_write_protect': 0" } },
	  "rw0 rw1, rw0 rw1, rw0 rw1, rw0 rw1, rw0 rw1",
	  "" },
	{ "demo mode that lacks its secret",
	  { NO_ACLS, DEMO_MODE },
	  "refused, refused, refused, refused, refused",
	  "(generate_node_acls): it is left out, since LIO demands CHAP" },
	{ "demo mode beside ACLs",
	  { DEMO_MODE, SHARED_SECRET, DB1_SEES_ALL },
	  "rw0 ro1, rw5 rw0, refused, refused, ro0 ro1",
	  "" },
	{ "demo mode beside a host that must not see an LU",
	  { DEMO_MODE, SHARED_SECRET },
	  "rw0 ro1, - rw0, refused, refused, refused",
	  "example:db1 would get their rights too" },
	{ "demo mode beside a host that the loader refuses",
	  { DEMO_MODE, SHARED_SECRET, DB1_SEES_ALL, { "'db1'", "'db\\n1'" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "a host that is left out would get their rights" },
	{ "a name that is a pattern",
	  { { "example:db1", "example:*" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "would take its name for a pattern" },
	{ "an LU whose only host is left out",
	  { { "'web1'", "'web\\n1'" } },
	  "refused, - rw0, refused, refused, refused",
	  "its chap_user cannot be written" },
	{ "a secret that brings a section",
	  { { DB1_SECRET, "x\\n[initiator b]\\niqn = *" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "[initiator db1] for iqn.2026-12.org.example:db1 is left out: its chap_secret cannot" },
	{ "a name that brings a line",
	  { { "example:db1", "example:db1\\rchap_user=" } },
	  "rw0 ro1, refused, refused, refused, refused",
	  "db1\\x0dchap_user= is left out" },
};

TEST_EACH(gives_no_host_more, rights)
{
	struct imported result = import_changed(row->changes);
	const struct config *config = result.config;

	assert_string_equal(text("%s, %s, %s, %s, %s", view(config, "web1", "web1", WEB1_SECRET),
				 view(config, "db1", "db1", DB1_SECRET),
				 view(config, "db1", "", ""), view(config, "stranger", "", ""),
				 view(config, "stranger", "all", "a secret of all")),
			    row->views);
	assert_contains(result.errors, row->note);
}

static const struct {
	const char *name;
	struct change changes[4];
	const char *note, *absent;
} losses[] = {
	{ "a ramdisk",
	  { { "block'", "ramdisk'" }, { "block/", "ramdisk/" } },
	  "lun1: it is left out, since /backstores/ramdisk/db is neither",
	  "[lun old/1]" },
	{ "pscsi",
	  { { "block'", "pscsi'" }, { "block/", "pscsi/" } },
	  "pscsi/db is neither",
	  "[lun old/1]" },
	{ "a user backstore",
	  { { "block'", "user'" }, { "block/", "user/" } },
	  "user/db is neither",
	  "[lun old/1]" },
	{ "a missing backstore",
	  { { "block/db", "block/gone" } },
	  "gone is not in the file",
	  "[lun old/1]" },
	{ "an unused backstore",
	  { SPARE_STORE },
	  "spare: it is left out, since no iSCSI target",
	  "/dev/spare" },
	{ "a relative path",
	  { { "/dev/tank/db", "rbd:tank/db" } },
	  "not a plain path",
	  "[lun old/1]" },
	{ "another fabric",
	  { TARGET("'wwn': 'naa.1', 'fabric': 'qla2xxx'") },
	  "naa.1: it is left out, since its fabric is qla2xxx",
	  "[target naa" },
	{ "iSER", { { "'iser': false", "'iser': true" } }, "iSER on 192.0.2.1:3260", NULL },
	{ "a disabled TPG",
	  { TPG("'tag': 8, 'enable': false, " PORTAL ", " DB_LUN) },
	  "tpg8: it is left out, since it is disabled",
	  "198.51" },
	{ "a TPG with other LUNs",
	  { TPG("'tag': 8, " PORTAL ", " DB_LUN) },
	  "tpg8: it is left out with its portals",
	  "198.51" },
	{ "a target without a portal",
	  { SPARE_STORE, NEW_TARGET(SPARE_LUN) },
	  "new tpg1: it is left out, since it has no portal",
	  "[target new]" },
	{ "a target whose portal is refused",
	  { SPARE_STORE, NEW_TARGET(SPARE_LUN ", " PORTAL), { "198.51.100.1", "[fe80::1]" } },
	  "[target new] for iqn.2026-12.org.example:new is left out with its LUs",
	  "[lun new/0]" },
	{ "a disk in two targets",
	  { NEW_TARGET(DB_LUN ", " PORTAL) },
	  "[lun new/0] has the same path as [lun old/1]",
	  "\n[lun new/0]" },
	{ "two portals with one tag",
	  { { "'port': 3260 }", "'port': 3260 }, {'ip_address': '192.0.2.2', 'port': 3260}" } },
	  "[portal 192-0-2-2-3260] does not keep its tag",
	  "192.0.2.2:3260\ntag" },
	{ "an ALUA group",
	  { { "'readonly'", "'alua_tpgs': [{'name': 'b', 'alua_access_state': 2}], 'readonly'" },
	    { "block/db'", "block/db', 'alua_tg_pt_gp_name': 'b'" } },
	  "lun1: its ALUA group b, which is standby, is left out",
	  NULL },
	{ "a backstore's attribute",
	  { { "'is_nonrot'", "'force_pr_aptpl': 1, 'is_nonrot'" } },
	  "/backstores/block/db: force_pr_aptpl=1 is left out",
	  NULL },
	{ "a parameter",
	  { { "'MaxConnections': '1'", "'MaxConnections': '4'" } },
	  "tpg7: MaxConnections=4 is left out",
	  NULL },
	{ "an unknown member",
	  { IN_TPG("'new_password': '" DB1_SECRET "'") },
	  "tpg7: \"new_password\" is not known",
	  NULL },
	{ "blocks of 2048 bytes",
	  { { "4096", "2048" } },
	  "[lun old/1] for /dev/tank/db is left out",
	  "\n[lun old/1]" },
	{ "a product that is not ASCII",
	  { { "mail-and", "mäil-and" } },
	  "the product of [lun old/0] is left out",
	  "\nproduct = m" },
	{ "no wwn",
	  { { "ffeeddcc-bbaa-9988-7766-554433221100", "" } },
	  "hosts will see a new disk",
	  "naa = 60014050000" },
	{ "one LU at two LUNs",
	  { { "'mapped_luns': [{ ", "'mapped_luns': [{ 'index': 5, 'tpg_lun': 1 }, { " } },
	  "LUN 0 of host iqn.2026-12.org.example:db1 is left out",
	  "db1:0" },
	{ "a secret for both directions",
	  { { "the server", DB1_SECRET "', 'x': '" } },
	  "replay one as the other",
	  "\n[initiator db1]" },
	{ "a host with and without a secret",
	  { SPARE_STORE,
	    NEW_TARGET(SPARE_LUN ", " PORTAL ", 'attributes': {'authentication': 0}, "
				 "'node_acls': [{'node_wwn': '" TEST_IQN("db1") "'}]") },
	  "new: host iqn.2026-12.org.example:db1 needed no secret here",
	  NULL },
	{ "an open target beside secrets",
	  { SPARE_STORE, NEW_TARGET(SPARE_LUN ", " PORTAL ", 'attributes': {'authentication': 0, "
					      "'generate_node_acls': 1}") },
	  "new: a host with a secret of its own",
	  NULL },
};

TEST_EACH(names_what_it_leaves_out, losses)
{
	struct imported result = import_changed(row->changes);

	assert_contains(result.errors, row->note);
	assert_non_null(config_find_lun(result.config, "old/0"));
	if (row->absent)
		assert_null(strstr(strstr(result.output, "\n["), row->absent));
}

TEST(joins_tpgs_that_offer_the_same)
{
	json_t *root = json_loads(sample(NULL), 0, NULL);
	json_t *tpgs = json_object_get(json_array_get(json_object_get(root, "targets"), 0), "tpgs");
	json_t *twin = json_loads(with_quotes("{'tag': 2, " PORTAL "}"), 0, NULL);

	json_object_update_missing(twin, json_array_get(tpgs, 0));
	json_array_append_new(tpgs, twin);

	char *content = scratch(8 * KIB);
	struct imported result = import_bytes(content, json_dumpb(root, content, 8 * KIB, 0));

	json_decref(root);
	assert_int_equal(config_find_target(result.config, "old")->portal_count, 2);
	assert_int_equal(config_find_portal(result.config, "198-51-100-1-3260")->tag, 2);
	assert_int_equal(config_find_portal(result.config, "192-0-2-1-3260")->tag, 7);
	assert_null(strstr(result.errors, "left out"));
}

TEST(keeps_the_secret_of_discovery)
{
	const struct config *config =
		import_changed(CHANGES({ "'fabric_modules': [",
					 "'fabric_modules': [{'name': 'iscsi', "
					 "'discovery_enable_auth': true, 'discovery_userid': 'd', "
					 "'discovery_password': 'for discovery'}" }))
			.config;
	struct iscsi_peer peer = { .name = TEST_IQN("web1") };

	assert_true(access_chap_terms(config, NULL, &peer).required);
	assert_false(access_chap_terms(import_changed(NULL).config, NULL, &peer).required);
	assert_string_equal(config_find_initiator(config, "discovery")->chap.initiator.secret,
			    "for discovery");
	assert_string_equal(view(config, "web1", "d", "for discovery"), "refused");
	peer.proven = config_find_initiator(config, "web1")->chap.initiator;
	assert_non_null(
		access_refusal(config, NULL, config_find_portal(config, "192-0-2-1-3260"), &peer));
	peer.proven = config_find_initiator(config, "discovery")->chap.initiator;
	assert_null(
		access_refusal(config, NULL, config_find_portal(config, "192-0-2-1-3260"), &peer));
}

static const struct {
	const char *name;
	off_t length; /* negative: there is no file */
	uint64_t size;
	const char *note;
} files[] = {
	{ "as long as LIO said", 1 << 20, 0, NULL },
	{ "shorter", 4096, 1 << 20, NULL },
	{ "longer", 2 << 20, 0, "hosts saw only 1048600 bytes" },
	{ "elsewhere", -1, 0, "check that it has 1048600 bytes" },
};

TEST_EACH(keeps_the_size_of_a_file, files)
{
	char *path = text("%s/mail.img", temporary_folder());

	if (row->length >= 0) {
		file_put(path, "");
		assert_int_equal(truncate(path, row->length), 0);
	}

	struct imported result = import_changed(
		CHANGES({ "/srv/images/mail.img'", text("%s', 'size': 1048600", path) }));

	assert_int_equal(config_find_lun(result.config, "old/0")->size, row->size);
	assert_non_null(row->note ? strstr(result.errors, row->note) : "");
	assert_int_equal(!strstr(result.errors, "mail.img"), !row->note);
}

static const struct {
	const char *name, *encoding, *mark, *line_end;
} forms[] = {
	{ "CRLF", "UTF-8", "", "\r\n" },
	{ "CR", "UTF-8", "", "\r" },
	{ "a byte order mark", "UTF-8", "\ufeff", "\n" },
	{ "UTF-16 from Notepad", "UTF-16LE", "\ufeff", "\r\n" },
	{ "UTF-16, big-endian", "UTF-16BE", "\ufeff", "\n" },
	{ "UTF-16 without a mark", "UTF-16LE", "", " \t\n" },
};

TEST_EACH(reads_a_file_saved_with, forms)
{
	char *in = text("%s%s", row->mark, replaced(sample(NULL), "\n", row->line_end));
	size_t left = strlen(in), room = 2 * left;
	char *bytes = scratch(room), *out = bytes;
	iconv_t converter = iconv_open(row->encoding, "UTF-8");

	assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
	iconv_close(converter);
	assert_string_equal(import_bytes(bytes, (size_t)(out - bytes)).output,
			    import_changed(NULL).output);
}

static const struct {
	const char *name;
	struct change changes[2];
	int status;
	const char *message;
} refusals[] = {
	{ "broken JSON",
	  { { "'chap_password': 'a", "'chap_password' 'a" } },
	  ERROR_INVALID,
	  "line 45: ':' expected;" },
	{ "Latin-1", { { "grüne", "gr\xfcne" } }, ERROR_INVALID, "line 36: " },
	{ "a member twice", { IN_TPG("'enable': false") }, ERROR_INVALID, "duplicate" },
	{ "other JSON", { { "'targets'", "'goals'" } }, ERROR_INVALID, "it has no \"targets\"" },
	{ "a flag in quotes",
	  { { "'write_protect': true", "'write_protect': 'no'" } },
	  ERROR_INVALID,
	  "example:web1: \"write_protect\" must be true or false" },
	{ "a secret that is a number",
	  { { "'" DB1_SECRET "'", "123456789012" } },
	  ERROR_INVALID,
	  "\"chap_password\" must be text" },
	{ "a LUN twice",
	  { { "'index': 1, 's", "'index': 0, 's" } },
	  ERROR_INVALID,
	  "lun0 is there twice" },
	{ "a mapping without a LUN",
	  { { "'tpg_lun': 0,", "" } },
	  ERROR_INVALID,
	  "\"tpg_lun\" must be given" },
	{ "nothing to serve",
	  { { "'enable': true", "'enable': false" } },
	  ERROR_NOT_FOUND,
	  "it is disabled" },
};

TEST_EACH(refuses, refusals)
{
	struct imported result = import_changed(row->changes);

	assert_int_equal(result.status, row->status);
	assert_contains(result.errors, row->message);
}

TEST(tells_what_is_wrong_with_its_arguments)
{
	struct imported result = import_words("user%hidden@192.0.2.1");

	assert_int_equal(result.status, ERROR_NOT_FOUND);
	assert_contains(result.errors, "a URL starts with iscsi://");
	assert_null(strstr(result.errors, "hidden"));
	assert_int_equal(import_words(temporary_folder()).status, ERROR_INVALID);
	assert_int_equal(import_bytes("\x7f"
				      "ELF\0\0\0",
				      7)
				 .status,
			 ERROR_INVALID);
	assert_int_equal(import_bytes("", 0).status, ERROR_INVALID);
	assert_int_equal(import_words("").status, 2);
	assert_int_equal(import_words("a.json --initiator " TEST_IQN("web1")).status, 2);
}

TEST(answers_in_json)
{
	struct imported plain = import_changed(NULL);
	char *words = text("%s/tests/import/saveconfig.json --json", getenv("LUNBOX_SOURCE"));
	json_t *answer = json_loads(import_words(words).output, 0, NULL);
	const char *config, *note;
	int blanks;

	assert_int_equal(json_unpack(answer, "{ss s[s] si}", "config", &config, "not_carried_over",
				     &note, "to_fill_in", &blanks),
			 0);
	assert_string_equal(config, plain.output);
	assert_contains(note, "persistent reservations");
	assert_int_equal(blanks, 0);
	json_decref(answer);
}
