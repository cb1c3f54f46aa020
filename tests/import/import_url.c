/* lunboxctl import URL, with lunbox as the old target. The guest does it with LIO and with tgt. */
#include "control/codes.h"
#include "import/importing.h"
#include "support/control.h"

#define WEB1 " --initiator " TEST_IQN("web1")
#define DB1 " --initiator " TEST_IQN("db1")
#define HOSTS                                                                                      \
	"[initiator web1]\niqn = " TEST_IQN("web1") "\n[initiator db1]\niqn = " TEST_IQN("db1") "\n"
#define WEB1_WITH_SECRETS                                                                          \
	"[initiator web1]\niqn = " TEST_IQN(                                                       \
		"web1") "\n"                                                                       \
			"chap_user = web1\nchap_secret = ';web1-has-one'\n"                        \
			"mutual_user = store\nmutual_secret = so-has-the-store\n"

static struct imported import_url(const struct daemon *daemon, const char *user, const char *rest)
{
	return import_words(text("iscsi://%s127.0.0.1:%u%s", user, daemon->port[0], rest));
}

static char *fill_in(const char *output, const char *lun, const char *path)
{
	const char *section = strstr(output, text("[lun %s]", lun));

	assert_non_null(section);

	const char *end = strstr(section, "\npath =\n") + strlen("\npath =");

	return text("%.*s %s%s", (int)(end - output), output, path, end);
}

static char *with_paths(const char *output)
{
	return fill_in(fill_in(output, "store/0", "disk0.img"), "store/1", "disk1.img");
}

/* Without the old records, so that each identity must come from the text. */
static void take_over(struct daemon *daemon, const char *imported)
{
	daemon_stop(daemon);
	file_put(daemon->config,
		 text("[daemon]\nstate_dir = new-state\ncontrol_socket = control.sock\n%s",
		      imported));
	daemon_start(daemon);
}

static char *seen_by(const struct daemon *daemon, const char *user, const char *host)
{
	return control(daemon, text("--json probe %s127.0.0.1:%u/" STORE_IQN "%s", user,
				    daemon->port[0], host));
}

TEST(each_host_sees_the_same_after_the_move)
{
	struct daemon *daemon =
		SERVE(.target = "allow = web1, db1", .sections = HOSTS,
		      .lun0 = "allow = web1\nserial = \"  7 ; x\"\nvendor = ACME\nthin = no\n"
			      "physical_block_size = 512\nwrite_cache = no\nrotation_rate = 7200",
		      .lun1 = "allow = db1:0\nallow_read_only = web1:300\nblock_size = 4096");
	char *web1 = seen_by(daemon, "", WEB1), *db1 = seen_by(daemon, "", DB1);
	struct imported result = import_url(daemon, "", WEB1 DB1);

	assert_contains(result.output, "serial = \"  7 ; x\"\n");
	assert_contains(result.output, "thin = no\nrotation_rate = 7200\nwrite_cache = no\n");
	assert_contains(result.output, "physical_block_size = 4096\nthin = yes\n");
	assert_contains(result.output, text("127.0.0.1:%u\ntag = 2\n", daemon->port[1]));
	take_over(daemon, fill_in(fill_in(result.output, "store/0", "disk0.img"), "store/300",
				  "disk1.img"));
	assert_string_equal(seen_by(daemon, "", WEB1), web1);
	assert_string_equal(seen_by(daemon, "", DB1), db1);
	assert_string_equal(import_url(daemon, "", WEB1 DB1).output, result.output);
	assert_int_equal(import_url(daemon, "", "/" STORE_IQN).status, EXIT_FAILURE);
}

TEST(nothing_is_served_until_all_is_filled_in)
{
	struct imported result = import_url(SERVE(), "", "");
	char *named = replaced(result.output, "\niqn =\n", "\niqn = " TEST_IQN("web1") "\n");

	assert_int_equal(result.status, 0);
	assert_contains(result.errors, "fill in its empty values (3)");
	assert_contains(result.output, "67108864 bytes");
	assert_null(result.config);
	assert_null(load_text(with_paths(result.output)));
	assert_null(load_text(fill_in(named, "store/0", "disk0.img")));
	assert_false(config_find_target(load_text(with_paths(named)), "store")->allow.any);
}

static const struct {
	const char *name, *line;
	enum config_discovery_chap expected;
} discoveries[] = {
	{ "needed for discovery", "", DISCOVERY_CHAP_YES },
	{ "not needed for discovery", "discovery_chap = no", DISCOVERY_CHAP_NO },
};

TEST_EACH(keeps_secrets, discoveries)
{
	struct daemon *daemon = SERVE(.target = "allow = web1",
				      .sections = text(WEB1_WITH_SECRETS "%s", row->line));
	struct imported result = import_url(
		daemon, "web1%;web1-has-one@",
		"/" STORE_IQN "?target_user=store&target_password=so-has-the-store" WEB1);
	const struct config_initiator *web1 =
		config_find_initiator(load_text(with_paths(result.output)), "web1");

	assert_string_equal(web1->chap.initiator.secret, ";web1-has-one");
	assert_string_equal(web1->chap.target.secret, "so-has-the-store");
	assert_int_equal(web1->discovery_chap, row->expected);
	assert_null(strstr(result.errors, "-has-"));
}

TEST(keeps_the_kind_of_each_lu)
{
	char *disc = text("%s/disc.iso", temporary_folder());

	file_put(disc, text("%4096s", ""));

	struct daemon *daemon =
		SERVE(.lun0 = "type = sata", .lun1 = "removable = yes",
		      .sections = text("[lun store/2]\ntype = cdrom\npath = %s", disc));
	char *before = seen_by(daemon, "", WEB1);
	struct imported result = import_url(daemon, "", WEB1);
	char *filled = fill_in(with_paths(result.output), "store/2", disc);
	const struct config *config = load_text(filled);

	assert_int_equal(config_find_lun(config, "store/0")->type, LUN_TYPE_SATA);
	assert_true(config_find_lun(config, "store/1")->settings.removable);
	assert_int_equal(config_find_lun(config, "store/2")->type, LUN_TYPE_CDROM);
	take_over(daemon, filled);
	assert_string_equal(seen_by(daemon, "", WEB1), before);
}

TEST(does_not_guess_the_blocks_of_a_disk_that_is_not_ready)
{
	struct imported result =
		import_url(SERVE(.lun1 = "path = missing.img\nnaa = 3000000000000001"), "", WEB1);

	assert_contains(strstr(result.output, "[lun store/1]"), "\nblock_size =\n");
	assert_null(load_text(with_paths(result.output)));
}

TEST(takes_what_the_url_names)
{
	struct daemon *daemon = SERVE(.sections = "[target b]\niqn = " TEST_IQN(
					      "B") "\nkeep_case = yes\nallow = any");
	char *all = import_url(daemon, "", WEB1).output,
	     *one = import_url(daemon, "", "/" STORE_IQN "/1" WEB1).output;

	assert_contains(all, "iqn = " TEST_IQN("B") "\nkeep_case = yes\n");
	assert_contains(all, "[lun store/0]");
	assert_contains(one, "[lun store/1]");
	assert_null(strstr(one, "[lun store/0]"));
	assert_null(strstr(one, "[target b]"));
}

TEST(names_a_host_that_is_turned_away)
{
	struct imported result =
		import_url(SERVE(.target = "allow = web1", .sections = HOSTS), "", WEB1 DB1);

	assert_contains(result.errors, "as " TEST_IQN("db1") ": the target does not let");
	assert_contains(result.output, "allow = web1\n");
	assert_null(strstr(result.output, "[initiator db1]"));
}

TEST(fails_with_fixed_codes)
{
	struct daemon *daemon = SERVE(.target = "allow = web1", .sections = HOSTS);

	assert_int_equal(import_url(daemon, "", "/" TEST_IQN("none") WEB1).status, ERROR_NOT_FOUND);
	assert_int_equal(import_url(daemon, "", "/" STORE_IQN "/9" WEB1).status, ERROR_NOT_FOUND);
	assert_int_equal(import_url(daemon, "", DB1).status, ERROR_NOT_FOUND);
	assert_int_equal(import_url(daemon, "", "/" STORE_IQN "/x").status, ERROR_INVALID);
	daemon_stop(daemon);

	struct imported result = import_url(daemon, "", WEB1);

	assert_int_equal(result.status, EXIT_FAILURE);
	assert_contains(result.errors, "nothing listens there");
}
