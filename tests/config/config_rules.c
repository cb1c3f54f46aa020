/* Defaults, values, errors, files and differences. */
#include <sys/stat.h>
#include <unistd.h>

#include "load.h"

#define LUN BASE "path = a.img\n"
#define HOST_A "[initiator a]\niqn = iqn.2026-12.org.example:a\n"
#define CHAP "chap_user = a\nchap_secret = twelve or more\n"

TEST(defaults)
{
	const struct config *config = load_good(LUN HOST_A);
	const struct lu_settings *settings = &config_lun_at(config, 0)->settings;
	const struct mode_values mode = { .field = { [MODE_TAS] = 1, [MODE_WCE] = 1 } };

	assert_string_equal(config->daemon.state_dir, "/var/lib/lunbox");
	assert_int_equal(config->daemon.ping_interval, 15 * SECOND);
	assert_int_equal(config->daemon.buffer_limit, 384 * MIB);
	assert_int_equal(config->daemon.metrics_listen.port, 0);
	assert_int_equal(config->portals[0]->listen.port, 3260);
	assert_ptr_equal(config_target_at(config, 0)->portals[0], config->portals[0]);
	assert_int_equal(config_initiator_at(config, 0)->chap.algorithms, 0xf << CHAP_MD5);
	assert_string_equal(settings->vendor, "LUNBOX");
	assert_int_equal(settings->block_size, 512);
	assert_true(settings->thin && !settings->read_only && !settings->sanitize);
	assert_memory_equal(&settings->mode, &mode, sizeof(mode));
	assert_int_equal(load_good("")->target_count, 0);
}

TEST(values_reach_their_fields)
{
	const struct config *config =
		load_good("[lun store/300]\npath = /b\n" LUN
			  "size = 5000\nblock_size = 4k\ntst = Per-Nexus\nqerr = 3\n"
			  "naa = 0x60014050000000000000000000000abc\nserial = \"  "
			  "beaf11\"\ncontrol_page = per_nexus\n"
			  "[portal v6]\nadvertise = SAN.example.org\nlisten = [::]:3261\nalua = "
			  "standby\ntag = 9\n"
			  "[daemon]\npoll = 50us\nthreads = 3\nsession_buffer_limit = 32M\n" HOST_A
			  "chap_algorithms = SHA256 sha1\n");
	const struct config_lun *lun = config_find_lun(config, "Store/0");
	const struct config_portal *portal = config_find_portal(config, "v6");

	assert_ptr_equal(config_find_target_by_iqn(config, "iqn.2026-12.org.example:STORE"),
			 lun->target);
	assert_ptr_equal(lun->target->luns[0], lun);
	assert_int_equal(lun->target->luns[1]->number, 300);
	assert_int_equal(lun->size, 8192);
	assert_int_equal(lun->settings.mode.field[MODE_TST], 1);
	assert_int_equal(lun->settings.mode.field[MODE_QERR], 3);
	assert_true(lun->settings.control_page_per_nexus);
	assert_int_equal(lun->settings.identity.naa_length, 16);
	assert_int_equal(lun->settings.identity.naa[15], 0xbc);
	assert_string_equal(lun->settings.identity.serial, "  beaf11");
	assert_string_equal(portal->advertise, "san.example.org:3261");
	assert_int_equal(portal->alua, ALUA_STANDBY);
	assert_int_equal(portal->tag, 9);
	assert_int_equal(config->daemon.poll, 50 * MICROSECOND);
	assert_int_equal(config->daemon.threads, 3);
	assert_int_equal(config->daemon.session_buffer_limit, 32 * MIB);
	assert_int_equal(config_initiator_at(config, 0)->chap.algorithms,
			 1 << CHAP_SHA1 | 1 << CHAP_SHA256);
}

static const struct {
	const char *name, *content, *message;
} faults[] = {
	{ "misspelt key", BASE "pth = a",
	  ":7: unknown key \"pth\" in [lun store/0]; did you mean \"path\"?" },
	{ "unknown key", LUN "colour = red", ":8: unknown key \"colour\"" },
	{ "misplaced key", LUN "alias = a",
	  ":8: alias does not belong in [lun store/0]; move it to a [target]" },
	{ "key before any section", "threads = 1", ":1: this key is in no section" },
	{ "misspelt section", "[traget a]\niqn = x",
	  ":1: unknown section \"traget\"; did you mean \"target\"?" },
	{ "open header", "[daemon", ":1: the section header has no ]" },
	{ "key after a header", "[daemon] threads = 1", ":1: text follows" },
	{ "no name", "[portal]", ":1: this section needs a name" },
	{ "needless name", "[daemon a]", ":1: this section takes no name" },
	{ "name with a slash", "[target ../a]", ":1: \"../a\" cannot be" },
	{ "initiator called any", "[initiator any]", ":1: \"any\" means" },
	{ "LUN too high", LUN "[lun store/16384]", ":8: \"store/16384\" does not name an LU" },
	{ "repeated section", LUN "[lun store/00]",
	  ":8: [lun store/0] is repeated from /etc/lunbox/lunbox.conf:6" },
	{ "repeated daemon", "[daemon]\n[daemon]", ":2: [daemon] is repeated" },
	{ "missing key", BASE, ":6: [lun store/0] has no path" },
	{ "empty value", BASE "path =", ":7: path has no value" },
	{ "home folder", BASE "path = ~/a", ":7: path = ~/a: ~ is not expanded" },
	{ "misspelt target", LUN "[lun stor/1]\npath = b",
	  ":8: there is no [target stor]; did you mean \"store\"?" },
	{ "misspelt initiator", LUN "allow = aa\n" HOST_A,
	  ":8: there is no [initiator aa]; did you mean \"a\"?" },
	{ "unknown portal", TARGET "portals = wan", ":3: there is no [portal wan]" },
	{ "small physical block", LUN "block_size = 4K\nphysical_block_size = 512",
	  ":9: physical_block_size is less than block_size" },
	{ "rotation rate without a code", LUN "rotation_rate = 1",
	  ":8: rotation_rate = 1: out of range; give from 1025 to 65534" },
	{ "rotation rate in words", LUN "rotation_rate = fast",
	  ":8: rotation_rate = fast: not a known value; write auto, unknown, ssd or a number" },
	{ "truth value", LUN "thin = maybe", ":8: thin = maybe: not a truth value" },
	{ "choice", LUN "qerr = 2", ":8: qerr = 2: not a known value; write 0, 1 or 3" },
	{ "range", "[daemon]\npoll = 2ms", ":2: poll = 2ms: out of range; give from 0s to 1ms" },
	{ "small buffer", "[daemon]\nsession_buffer_limit = 1M",
	  ":2: session_buffer_limit = 1M: out of range" },
	{ "small total", "[daemon]\nbuffer_limit = 64M", ":2: buffer_limit = 64M: out of range" },
	{ "buffer above the total", "[daemon]\nsession_buffer_limit = 1G",
	  ":2: session_buffer_limit is above" },
	{ "metrics without a port", "[daemon]\nmetrics_listen = 127.0.0.1",
	  ":2: metrics_listen = " },
	{ "long vendor", LUN "vendor = 123456789", "shorten it to 8 bytes" },
	{ "accent in a serial", LUN "serial = é", "only printable ASCII" },
	{ "WWID as NAA", LUN "naa = 360014050000000000000000000000abc", "without the 3" },
	{ "host name to listen on", "[portal a]\nlisten = localhost",
	  ":2: listen = localhost: not an IP" },
	{ "advertised wildcard", PORTAL "advertise = 0.0.0.0", ":3: advertise = 0.0.0.0: no host" },
	{ "advertised nonsense", PORTAL "advertise = 192.0.2.300",
	  ":3: advertise = 192.0.2.300: not a host" },
	{ "overlapping portals", PORTAL "[portal b]\nlisten = 0.0.0.0",
	  ":4: [portal lan] already listens" },
	{ "same tag", PORTAL "tag = 1\n[portal b]\nlisten = ::1\ntag = 1",
	  ":6: [portal b] has the same tag" },
	{ "bad iSCSI name", "[target a]\niqn = my store", ":2: iqn = my store: not an iSCSI name" },
	{ "same iSCSI name", TARGET "[target b]\niqn = IQN.2026-12.org.example:store",
	  ":4: [target b] has the same iqn" },
	{ "same path", LUN "read_only = yes\n[lun store/1]\npath = ./a.img",
	  ":10: [lun store/1] has the same path" },
	{ "same serial", LUN "serial = s\n[lun store/1]\npath = b\nserial = s",
	  ":11: [lun store/1] has the same serial" },
	{ "same NAA",
	  LUN "naa = 500000000000000A\n[lun store/1]\npath = b\nnaa = naa.500000000000000a",
	  "the same naa" },
	{ "both rights", TARGET "allow = a\nallow_read_only = a\n" HOST_A, ":4: \"a\" is in both" },
	{ "link-local without its interface", "[portal a]\nlisten = [fe80::1]",
	  "needs its interface" },
	{ "interface of a global address", "[portal a]\nlisten = [2001:db8::1%eth0]",
	  "not an IP address" },
	{ "LUN in a target's list", TARGET "allow = a:0\n" HOST_A,
	  ":3: \"a:0\" gives a host a LUN" },
	{ "LUN after a blank", LUN "allow = a:\n" HOST_A, ":8: \"a:\" does not end in a LUN" },
	{ "LUN for any", LUN "allow = any:1", ":8: \"any\" cannot have a LUN" },
	{ "two LUNs for one LU", LUN "allow = a:1, a:2\n" HOST_A, ":8: \"a\" is given two LUNs" },
	{ "two LUs given one LUN",
	  LUN "allow = a:5\n[lun store/1]\npath = b\nallow_read_only = a:5\n" HOST_A,
	  ":11: a has [lun store/0] as LUN 5 already" },
	{ "a LUN that an open LU has", LUN "[lun store/1]\npath = b\nallow = a:0\n" HOST_A,
	  ":10: a has [lun store/0] as LUN 0 already" },
	{ "discovery account in a list", TARGET "allow = a\n" HOST_A CHAP "discovery_chap = only",
	  ":3: [initiator a] has discovery_chap = only" },
	{ "discovery account without a secret", HOST_A "discovery_chap = only",
	  ":3: discovery_chap = only is for an account" },
	{ "third truth value", HOST_A "discovery_chap = maybe", "write yes, no, only or never" },
	{ "size of a CD-ROM", LUN "type = cdrom\nsize = 1G", ":9: a CD-ROM cannot have size" },
	{ "writable CD-ROM", LUN "type = cdrom\nread_only = no",
	  ":9: a CD-ROM is always read-only" },
	{ "nameless initiator", "[initiator a]", ":1: [initiator a] does not say which host" },
	{ "bad range", HOST_A "address = ::1, 192.0.2.0/33", ":3: \"192.0.2.0/33\" is not an IP" },
	{ "empty range list", HOST_A "address = ,", "the list is empty" },
	{ "user alone", HOST_A "chap_user = a",
	  ":3: [initiator a] has chap_user but no chap_secret" },
	{ "secret alone", HOST_A "chap_secret = twelve or more",
	  "has chap_secret but no chap_user" },
	{ "mutual alone", HOST_A "mutual_user = t\nmutual_secret = twelve or more",
	  ":3: mutual CHAP needs" },
	{ "one secret both ways", HOST_A CHAP "mutual_user = t\nmutual_secret = twelve or more",
	  ":6: the mutual_secret of" },
};

TEST_EACH(one_fault_gives_one_error, faults)
{
	const char *errors = load_text(row->content).errors;

	assert_contains(errors, row->message);
	assert_string_equal(strchr(errors, '\n'), "\n");
	assert_null(strstr(errors, "twelve"));
}

TEST(all_errors_come_in_one_run_and_in_order)
{
	const char *rest =
		load_text(LUN "size = big\nnonsense\n[daemon]\nthreads = -1\n[x]").errors;
	static const int lines[] = { 8, 9, 11, 12 };

	for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
		rest = strstr(rest, text("/etc/lunbox/lunbox.conf:%d: ", lines[i]));
		assert_non_null(rest);
	}
}

TEST(doubtful_settings_only_warn)
{
	struct outcome outcome = load_text(TARGET HOST_A "chap_user = a\nchap_secret = short");

	assert_non_null(outcome.config);
	assert_contains(outcome.warnings, ":1: nobody may reach [target store]");
	assert_contains(outcome.warnings, ":1: there is no portal");
	assert_contains(outcome.warnings, ":6: the secret of chap_secret is easy to guess");
}

/* Hosts know a drive by these. The serial number is the start of the SHA-256 of "IQN/0". */
TEST(a_drives_identity_never_changes)
{
	const struct lu_identity *identity =
		&config_lun_at(load_good(LUN "type = cdrom"), 0)->settings.identity;

	assert_string_equal(identity->serial, "8d1606adf97a689e3185");
	assert_int_equal(get_be64(identity->naa), 0x3addb02417146fc9);
}

TEST(read_only_lus_may_share_a_file)
{
	assert_int_equal(
		load_good(LUN "read_only = yes\n[lun store/1]\npath = a.img\nread_only = yes")
			->lun_count,
		2);
}

static const char *put(const char *folder, const char *name, const char *content)
{
	const char *path = text("%s/%s", folder, name);

	file_put(path, content);
	return path;
}

TEST(conf_d_is_read_in_order)
{
	const char *folder = temporary_folder(), *file = put(folder, "lunbox.conf", LUN);

	assert_int_equal(mkdir(text("%s/conf.d", folder), 0700), 0);
	put(folder, "conf.d/b.conf", "[lun store/1]\npath = b.img");
	put(folder, "conf.d/a.conf", "[lun store/2]\npath = c.img");
	put(folder, "conf.d/.a.conf", "hidden");
	put(folder, "conf.d/a.conf.dpkg-old", "left over");

	const struct config *config = load_file(file).config;

	assert_int_equal(config->lun_count, 3);
	assert_string_equal(config_lun_at(config, 1)->path, text("%s/conf.d/c.img", folder));
	put(folder, "conf.d/c.conf", "size = 1G");
	assert_contains(load_file(file).errors, "conf.d/c.conf:1: this key is in no section");
	assert_contains(load_file(text("%s/none", folder)).errors, "none: cannot read");
	assert_contains(load_file(folder).errors, "not a regular file");
}

TEST(secrets_come_from_files_and_credentials)
{
	const char *folder = temporary_folder(),
		   *secret = put(folder, "one", "\xef\xbb\xbf from ; a file \r\n");
	const char *file = put(folder, "lunbox.conf",
			       HOST_A "chap_user = a\nchap_secret_file = one\n"
				      "mutual_user = t\nmutual_secret_credential = two");

	put(folder, "two", "from a credential");
	unsetenv("CREDENTIALS_DIRECTORY");
	assert_contains(load_file(file).errors, ":6: mutual_secret_credential needs systemd");
	setenv("CREDENTIALS_DIRECTORY", folder, 1);
	assert_int_equal(chmod(secret, 0644), 0);
	assert_contains(load_file(file).warnings, ":4: every user can read");
	assert_int_equal(chmod(secret, 0640), 0);

	struct outcome outcome = load_file(file);

	assert_string_equal(outcome.warnings, "");
	assert_string_equal(config_initiator_at(outcome.config, 0)->chap.initiator.secret,
			    " from ; a file ");
	assert_string_equal(config_initiator_at(outcome.config, 0)->chap.target.secret,
			    "from a credential");
	file_put(secret, "a changed secret");
	assert_string_equal(changes_between(outcome.config, load_file(file).config),
			    "change initiator a: chap_secret\n");
	file_put(secret, "two\nlines\n");
	assert_contains(load_file(file).errors, "several lines");
	assert_int_equal(unlink(secret), 0);
	assert_contains(load_file(file).errors, ":4: cannot read what chap_secret_file names");
}

TEST(files_are_served_without_a_configuration)
{
	char *files[] = { "/a ;b.img", "/c.img", "/c.img" };
	const struct config *config = load_arguments(NULL, "1G", files, 2).config;

	assert_null(config->file);
	assert_int_equal(config_find_portal(config, "default")->listen.port, 3260);
	assert_true(config_find_target_by_iqn(config, "iqn.2026-12.org.lunbox:disks")->allow.any);
	assert_string_equal(config_find_lun(config, "disks/0")->path, "/a ;b.img");
	assert_int_equal(config_find_lun(config, "disks/1")->size, 1 << 30);
	assert_contains(load_arguments("nowhere", NULL, files, 1).errors,
			"listen = nowhere: not an IP");
	assert_contains(load_arguments(NULL, NULL, files, 3).errors, "the same path");
}

TEST(changes_name_sections_and_keys)
{
	const struct config *old = load_good(LUN "[lun store/1]\npath = b\n" HOST_A CHAP);
	const struct config *next =
		load_good(LUN "size = 1G\nallow = a\n[lun store/2]\npath = b\n" HOST_A
			      "chap_user = a\nchap_secret = something else\naddress = "
			      "::1\n[daemon]\nlog_level = debug");

	assert_string_equal(changes_between(old, next), "change daemon: log_level\n"
							"change initiator a: address, chap_secret\n"
							"remove lun store/1\n"
							"change lun store/0: size, allow\n"
							"add lun store/2\n");
}

TEST(thousands_of_sections_load)
{
	enum { COUNT = 10000, EACH = 200 };
	char *content = scratch(COUNT * EACH), *end = content + sprintf(content, PORTAL);

	for (int i = 0; i < COUNT; i++)
		end += sprintf(end,
			       "[initiator h%d]\niqn = h%d\n[target t%d]\niqn = iqn.2026-12.a:%d\n"
			       "allow = h%d\n[lun t%d/0]\npath = %d\n",
			       i, i, i, i, i, i, i);

	const struct config *config = load_good(content);

	assert_int_equal(config->lun_count, COUNT);
	assert_string_equal(
		config_find_lun(config, "t9999/0")->target->allow.grants[0].initiator->iqn,
		"h9999");
}

TEST(portals_are_limited)
{
	const char *content = "";

	for (int i = 1; i <= 255; i++)
		content = text("%s[portal p%d]\nlisten = 127.0.0.1:%d\n", content, i, i);
	assert_int_equal(load_good(content)->portal_count, 255);
	assert_contains(load_text(text("%s" PORTAL, content)).errors, "more than 255 portals");
}
