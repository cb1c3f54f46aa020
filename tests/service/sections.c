/* lunboxctl put, get, delete and config. */
#include <fcntl.h>
#include <glob.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/ssp.h"
#include "support/stall.h"
#include "util/text.h"

enum { NOT_FOUND = 3, CONFLICT, IS_BUSY, NO_SPACE, INVALID };

#define PUT_TARGET "put target new iqn=" TEST_IQN("new") " allow=any"
#define SECRET "correct-horse-battery"

static const char *text_in(const json_t *object, const char *member)
{
	return json_string_value(json_object_get(object, member));
}

static bool has_changed(const json_t *result)
{
	return json_is_true(json_object_get(result, "changed"));
}

static json_t *put_disk(const struct daemon *daemon, const char *name, const char *file,
			const char *more)
{
	return control_json(daemon, text("put lun %s path=%s%s%s", name, daemon_path(daemon, file),
					 *more ? " " : "", more));
}

static const char *refusal(const struct daemon *daemon, const char *words, int status)
{
	char *output;
	int got = control_try(daemon, words, &output);

	if (got != status)
		give_up("lunboxctl %s exits with %d and not %d: %s", words, got, status, output);
	return output;
}

static const char *listing(const struct daemon *daemon)
{
	char *output;

	assert_int_equal(run_words(text("ls -R %s", daemon->folder), &output), 0);
	return output;
}

static bool has_open(const struct daemon *daemon, const char *file)
{
	char *output;

	run_words(text("ls -l /proc/%d/fd", (int)daemon->pid), &output);
	return strstr(output, daemon_path(daemon, file));
}

TEST(a_put_serves_a_disk_and_says_how_to_reach_it)
{
	struct daemon *daemon = SERVE(.portal_b = "advertise = store.example:3260");

	control(daemon, PUT_TARGET);

	const json_t *result = put_disk(daemon, "new", "new.img", "size=1M");
	const json_t *portals = json_object_get(result, "portals");
	struct peer *host = LOGIN(daemon, .target = text_in(result, "target"));
	uint8_t naa[16];

	assert_true(has_changed(result));
	assert_string_equal(text_in(result, "name"), "new/0");
	assert_string_equal(json_string_value(json_array_get(portals, 0)),
			    text("127.0.0.1:%u", daemon->port[0]));
	assert_string_equal(json_string_value(json_array_get(portals, 1)), "store.example:3260");
	assert_true(text_parse_hex(text_in(result, "naa"), naa, sizeof(naa)));

	const struct result *page = EXPECT_GOOD(host, cmd_vpd(0x83));

	assert_non_null(memmem(page->data, page->length, naa, sizeof(naa)));
	EXPECT_GOOD(host, cmd_write(3, 1, pattern(BLOCK, 1)));

	assert_false(has_changed(put_disk(daemon, "new", "./new.img", "size=1024K")));
	assert_false(has_changed(control_json(daemon, PUT_TARGET)));
	EXPECT_GOOD(host, cmd_test_unit_ready());
	assert_true(has_changed(control_json(daemon, "put lun NEW/00 size=2M")));
	EXPECT(host, cmd_test_unit_ready(), UA_CAPACITY_CHANGED);

	assert_int_equal(truncate(daemon_path(daemon, "new.img"), 4 * MIB), 0);
	result = control_json(daemon, "put lun new/0");
	assert_int_equal(json_integer_value(json_object_get(result, "size_bytes")), 4 * MIB);
	assert_true(has_changed(result));
}

TEST(the_lowest_free_lun_is_one_that_no_host_has_for_another_disk)
{
	struct daemon *daemon =
		SERVE(.lun1 = "allow = pc:2", .sections = "[initiator pc]\niqn = " TEST_IQN("pc"));

	assert_string_equal(text_in(put_disk(daemon, "store", "a", "size=1M"), "name"), "store/3");
	assert_string_equal(text_in(put_disk(daemon, "store", "b", "size=1M"), "name"), "store/4");
	control(daemon, "delete lun store/3");
	assert_string_equal(text_in(put_disk(daemon, "store", "b", ""), "name"), "store/4");
	assert_string_equal(text_in(put_disk(daemon, "store", "c", "size=1M"), "name"), "store/3");
}

TEST(a_portal_keeps_its_tag_over_a_restart)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, text("put portal c listen=127.0.0.2:%u", daemon->port[2]));
	control(daemon, text("put portal d listen=127.0.0.1:%u", daemon->port[2]));
	control(daemon, "delete portal c");
	control(daemon, text("put portal d --replace listen=127.0.0.1:%u", daemon->port[2]));
	daemon_stop(daemon);
	daemon_start(daemon);
	assert_string_equal(
		key_value(LOGIN(daemon, .portal = 2)->negotiated, "TargetPortalGroupTag"), "4");
}

TEST(keys_that_are_not_named_stay_unless_the_put_replaces)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, PUT_TARGET " alias=one keep_case=yes");
	control(daemon, "put target new alias= allow=");
	assert_string_equal(control(daemon, "get target new"),
			    "; lunboxctl put\n[target new]\niqn = " TEST_IQN(
				    "new") "\nkeep_case = yes\nallow =\n");
	control(daemon, "put target new --replace iqn=" TEST_IQN("new"));
	assert_string_equal(control(daemon, "get target new"),
			    "; lunboxctl put\n[target new]\niqn = " TEST_IQN("new") "\n");
}

/* Each %s is the daemon's folder. */
static const struct {
	const char *name, *words;
	int status;
	const char *complaint;
} refusals[] = {
	// clang-format off
	{ "a missing file", "put lun store path=%s/missing", NOT_FOUND, "No such file" },
	{ "a missing target", "put lun stor path=%s/a size=1M", NOT_FOUND, "did you mean \"store\"" },
	{ "a missing initiator", "put target new allow=nobody", NOT_FOUND, "no [initiator nobody]" },
	{ "a missing section", "delete lun store/9", NOT_FOUND, "no [lun store/9]" },
	{ "a missing section to get", "get target old", NOT_FOUND, "no [target old]" },
	{ "a section of the file", "put lun store/0 size=1G", CONFLICT, "is defined in %s/lunbox.conf:" },
	{ "deleting one", "delete target store", CONFLICT, "is defined in" },
	{ "a path of the file", "put lun new path=%s/disk0.img", CONFLICT, "[lun new/1] has the same path as [lun store/0] (%s/lunbox.conf:" },
	{ "a name that is taken", "put target other iqn=" STORE_IQN, CONFLICT, "same iqn as [target store]" },
	{ "a section that is needed", "delete target new", CONFLICT, "needed by [lun new/0]" },
	{ "a section that would outlast another", "put target new --until-reboot", CONFLICT, "[lun new/0] would outlast [target new]" },
	{ "a new target that is there", "put target NEW --new alias=x", CONFLICT, "[target new] exists already" },
	{ "a new LU that is there", "put lun new/00 --new path=%s/a size=2M", CONFLICT, "[lun new/0] exists already" },
	{ "a new LU with the path of one", "put lun new --new path=%s/./new.img", CONFLICT, "[lun new/0] has the path %s/new.img already" },
	{ "a new LU with the path of another target's", "put lun store --new path=%s/new.img", CONFLICT, "[lun new/0] has the path" },
	{ "a new disk on a locked file", "put lun store --new path=%s/locked size=2M", CONFLICT, "%s/locked exists already" },
	{ "a new disk on a link", "put lun store --new path=%s/link size=2M", CONFLICT, "%s/link exists already" },
	{ "a new disk that accepts", "put lun store --new --accept path=%s/qcow2 size=2M", CONFLICT, "exists already" },
	{ "a new LU without a disk", "put lun store --new path=%s/missing", NOT_FOUND, "No such file" },
	{ "a locked file", "put lun store path=%s/locked", IS_BUSY, "is locked by" },
	{ "a served file by another name", "put lun store path=%s/link", IS_BUSY, "locked by LU store/0" },
	{ "a size beyond the file system", "put lun store path=%s/a size=4000P", NO_SPACE, "too large" },
	{ "growth beyond the file system", "put lun new/0 size=4000P", NO_SPACE, "too large" },
	{ "no raw image", "put lun store path=%s/qcow2", INVALID, "with --accept" },
	{ "a folder", "put lun store path=%s", INVALID, "neither a file nor" },
	{ "the configuration", "put lun store path=%s/lunbox.conf size=1M", INVALID, "lunbox's own" },
	{ "the held LUNs", "put lun store path=%s/state/vacancies.state size=1M", INVALID, "lunbox's own" },
	{ "the journal", "put lun store path=%s/state/sections.state size=1M", INVALID, "lunbox's own" },
	{ "a typo for a served disk", "put lun new/0 path=%s/nwe.img", NOT_FOUND, "keeps what it has open" },
	{ "a missing LU", "put lun new/7 max_iops=5", NOT_FOUND, "no [lun new/7]" },
	{ "a target in place of an LU", "delete lun new", INVALID, "name one LU" },
	{ "a relative path", "put lun store path=a size=1M", INVALID, "must be a whole path" },
	{ "an unknown key", "put lun new/0 sise=1M", INVALID, "did you mean \"size\"" },
	{ "a bad value", "put lun new/0 size=big", INVALID, "size = big" },
	{ "a line break", "put target new alias=a\nb", INVALID, "control character" },
	{ "a key without a value", "put lun new/0 size", INVALID, "has no =" },
	{ "a repeated key", "put lun new/0 size=2M SIZE=3M", INVALID, "repeats" },
	{ "no name", "put lun size=1M", INVALID, "name is missing" },
	{ "a bad name", "put target ../x iqn=" TEST_IQN("x"), INVALID, "cannot be a section's name" },
	{ "an unknown kind", "put disk a", INVALID, "the kind is" },
	{ "an unknown option", "delete lun new/0 --force", INVALID, "no option --force" },
	{ "the daemon's section", "put daemon x threads=1", INVALID, "only in the configuration file" },
	// clang-format on
};

static const char *with_folder(const struct daemon *daemon, const char *pattern)
{
	const char *mark = strstr(pattern, "%s");

	return mark ? text("%.*s%s%s", (int)(mark - pattern), pattern, daemon->folder, mark + 2)
		    : pattern;
}

static bool close_file(void *file)
{
	return !fclose(file);
}

TEST_EACH(nothing_is_left_of_a_refusal_for, refusals)
{
	struct daemon *daemon = SERVE(0);
	FILE *locked = fopen(daemon_path(daemon, "locked"), "we");

	defer(close_file, locked);
	assert_int_equal(flock(fileno(locked), LOCK_EX), 0);
	assert_int_equal(symlink("disk0.img", daemon_path(daemon, "link")), 0);
	assert_int_equal(pwrite(fileno(locked), "QFI\xfb\0\0\0\3", 8, 0), 8);
	assert_int_equal(ftruncate(fileno(locked), MIB), 0);
	assert_int_equal(
		run_words(with_folder(daemon, text("cp %%s/locked %s/qcow2", daemon->folder)),
			  NULL),
		0);
	control(daemon, PUT_TARGET);
	put_disk(daemon, "new", "new.img", "size=1M");

	struct peer *host = LOGIN(daemon, 0), *other = LOGIN(daemon, .target = TEST_IQN("new"));
	const char *before = control(daemon, "config"), *files = listing(daemon);

	assert_contains(refusal(daemon, with_folder(daemon, row->words), row->status),
			with_folder(daemon, row->complaint));
	assert_string_equal(control(daemon, "config"), before);
	assert_string_equal(listing(daemon), files);
	EXPECT_GOOD(host, cmd_test_unit_ready());
	EXPECT_GOOD(other, cmd_read(0, 1));
	control(daemon, "status --check");
	assert_string_equal(control(daemon, "reload"), "No changes.\n");
}

TEST(an_error_has_its_code_in_json_too)
{
	assert_contains(refusal(SERVE(0), "--json get target old", NOT_FOUND),
			"{\"error\":\"there is no [target old]\",\"code\":\"not_found\"}\n");
}

TEST(an_image_that_a_failed_put_has_made_is_removed_and_one_that_was_there_is_not)
{
	struct daemon *daemon = SERVE(0);
	const char *serial = text_in(put_disk(daemon, "store", "a", "size=1M"), "serial");

	put_disk(daemon, "store/9", "old", "size=1M");
	control(daemon, "delete lun store/9");

	const char *files = listing(daemon);

	for (const char *const *file = (const char *[]){ "new", "old", NULL }; *file; file++) {
		refusal(daemon,
			text("put lun store path=%s size=1M serial=%s", daemon_path(daemon, *file),
			     serial),
			CONFLICT);
		assert_string_equal(listing(daemon), files);
	}
}

TEST(a_new_disk_is_never_a_leftover_image)
{
	struct daemon *daemon = SERVE(0);
	const char *path = daemon_path(daemon, "a");
	const char *naa = text_in(put_disk(daemon, "store", "a", "size=1M --new"), "naa");
	struct stat status;

	control(daemon, "delete lun store/2");
	assert_int_equal(symlink("nowhere", daemon_path(daemon, "link")), 0);

	const char *files = listing(daemon);

	assert_contains(
		refusal(daemon, text("put lun store --new path=%s size=2M", path), CONFLICT),
		text("%s exists already, so no new disk was made", path));
	refusal(daemon, text("put lun store --new path=%s size=2M", daemon_path(daemon, "link")),
		CONFLICT);
	assert_string_equal(listing(daemon), files);
	assert_int_equal(stat(path, &status), 0);
	assert_int_equal(status.st_size, MIB);
	assert_string_equal(text_in(put_disk(daemon, "store", "a", "--new"), "naa"), naa);
}

TEST(a_new_disk_is_like_any_other_afterwards)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, PUT_TARGET " --new");
	put_disk(daemon, "new", "a", "--new size=1M");
	control(daemon, "put lun new/0 size=2M");
	control(daemon, "reopen new/0");
	control(daemon, "put lun new/0 physical_block_size=512");
	daemon_stop(daemon);
	daemon_start(daemon);
	control(daemon, "status --check");
}

TEST(a_put_that_accepts_serves_what_looks_like_no_raw_image)
{
	struct daemon *daemon = SERVE(0);

	put_disk(daemon, "store/2", "a", "size=1M");

	uint8_t *header = memcpy(scratch(BLOCK), "QFI\xfb\0\0\0\3", 8);

	EXPECT_GOOD(LOGIN(daemon, 0), cmd_test_unit_ready());

	struct peer *host = LOGIN(daemon, .name = "tenant");

	peer_take_attentions(host, 2);
	EXPECT_GOOD(host, on_lun(2, cmd_write(0, 1, header)));
	control(daemon, "delete lun store/2 --forget");
	refusal(daemon, text("put lun store/2 path=%s", daemon_path(daemon, "a")), INVALID);
	put_disk(daemon, "store/2", "a", "--accept");
	daemon_stop(daemon);
	daemon_start(daemon);
	control(daemon, "status --check");
}

TEST(a_wrong_path_for_a_served_lu_leaves_it_the_old_disk)
{
	struct daemon *daemon = SERVE(0);
	const char *naa = text_in(put_disk(daemon, "store/2", "a", "size=1M"), "naa");

	assert_int_equal(symlink("disk0.img", daemon_path(daemon, "link")), 0);
	refusal(daemon, text("put lun store/2 path=%s", daemon_path(daemon, "link")), IS_BUSY);

	struct peer *host = LOGIN(daemon, 0);

	peer_take_attentions(host, 2);
	EXPECT_GOOD(host, on_lun(2, cmd_read(0, 1)));
	assert_string_equal(text_in(control_json(daemon, "put lun store/2"), "naa"), naa);

	/* What is open is the last copy now. */
	assert_int_equal(unlink(daemon_path(daemon, "a")), 0);
	refusal(daemon, "put lun store/2 direct=yes size=1M", NOT_FOUND);
	refusal(daemon, text("put lun store/2 path=%s", daemon_path(daemon, "b")), NOT_FOUND);
	assert_true(has_open(daemon, "a"));
	control(daemon, "delete lun store/2");
}

TEST(a_delete_closes_the_disk_keeps_it_and_forgets_it_only_if_asked)
{
	struct daemon *daemon = SERVE(0);
	const char *naa = text_in(put_disk(daemon, "store/2", "a", "size=1M"), "naa");

	assert_true(has_open(daemon, "a"));
	control(daemon, "delete lun store/2");
	assert_false(has_open(daemon, "a"));
	assert_string_equal(text_in(put_disk(daemon, "store/5", "a", ""), "naa"), naa);
	control(daemon, "delete lun store/5 --forget");
	assert_string_equal(control(daemon, "records"), "No record is unused.\n");
	assert_string_not_equal(text_in(put_disk(daemon, "store/5", "a", ""), "naa"), naa);
}

TEST(a_new_file_in_a_section_that_was_deleted_is_no_moved_disk)
{
	struct daemon *daemon = SERVE(0);
	const char *naa = text_in(put_disk(daemon, "store/2", "a", "size=1M"), "naa");

	control(daemon, "delete lun store/2");
	assert_int_equal(run_words(text("cp %s/a %s/b", daemon->folder, daemon->folder), NULL), 0);
	assert_int_equal(unlink(daemon_path(daemon, "a")), 0);
	assert_string_not_equal(text_in(put_disk(daemon, "store/2", "b", ""), "naa"), naa);
}

TEST(a_put_sees_a_record_that_the_admin_has_removed_or_restored)
{
	struct daemon *daemon = SERVE(0);
	const char *naa = text_in(put_disk(daemon, "store/2", "a", "size=1M"), "naa");
	const char *aside = daemon_path(daemon, "aside");
	glob_t found;

	assert_int_equal(glob(daemon_path(daemon, "state/a-*.json"), 0, NULL, &found), 0);

	const char *record = text("%s", found.gl_pathv[0]);

	globfree(&found);
	control(daemon, "delete lun store/2");
	assert_int_equal(rename(record, aside), 0);
	assert_string_not_equal(text_in(put_disk(daemon, "store/2", "a", ""), "naa"), naa);
	control(daemon, "delete lun store/2 --forget");
	assert_int_equal(rename(aside, record), 0);
	assert_int_equal(rename(daemon_path(daemon, "a"), daemon_path(daemon, "moved")), 0);
	assert_string_equal(text_in(put_disk(daemon, "store/3", "moved", ""), "naa"), naa);
}

TEST(a_delete_is_busy_while_a_write_can_land_and_holds_up_no_other_change)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(0));

	struct stall *stall = daemon_start_stalling(daemon);

	control(daemon, PUT_TARGET);

	const char *naa = text_in(put_disk(daemon, "new", "a", "size=64M"), "naa");
	struct peer *host = LOGIN(daemon, .target = TEST_IQN("new"));

	peer_submit(host, cmd_write(STALLED_LBA, 1, pattern(BLOCK, 1)));
	stall_await(stall);
	assert_contains(refusal(daemon, "delete lun new/0 --forget", IS_BUSY), "may still land");
	assert_contains(control(daemon, "get lun new/0"), "is still closing");
	refusal(daemon, text("put lun store path=%s", daemon_path(daemon, "a")), IS_BUSY);
	assert_string_equal(text_in(put_disk(daemon, "new", "b", "size=1M"), "name"), "new/1");
	control(daemon, "delete lun new/1");
	refusal(daemon, "delete target new", IS_BUSY);
	assert_true(has_open(daemon, "a"));

	stall_release(stall);
	for (struct patience wait = { .what = "the delete" };
	     control_try(daemon, "delete lun new/0", NULL) == IS_BUSY; keep_waiting(&wait))
		;
	assert_false(has_open(daemon, "a"));
	assert_string_not_equal(text_in(put_disk(daemon, "store", "a", ""), "naa"), naa);
}

TEST(a_put_that_shuts_a_host_out_ends_its_session_and_no_other)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "put initiator a iqn=" TEST_IQN("a"));
	control(daemon, "put initiator b iqn=" TEST_IQN("b"));
	control(daemon, "put target new iqn=" TEST_IQN("new") " allow=a,b");
	put_disk(daemon, "new", "a", "size=1M");

	struct peer *a = LOGIN(daemon, .name = "a", .target = TEST_IQN("new"));
	struct peer *b = LOGIN(daemon, .name = "b", .target = TEST_IQN("new"));
	struct peer *elsewhere = LOGIN(daemon, .name = "b");

	control(daemon, "put target new allow=b");
	peer_await_close(a);
	EXPECT_GOOD(b, cmd_write(0, 1, pattern(BLOCK, 1)));
	control(daemon, "put lun new/0 allow_read_only=b");
	peer_take_attentions(b, 0);
	EXPECT(b, cmd_write(0, 1, pattern(BLOCK, 1)), WRITE_PROTECTED);
	EXPECT_GOOD(elsewhere, cmd_test_unit_ready());

	/* A host's own secret counts for every target, also for one that does not name it. */
	control(daemon, "put initiator b chap_user=b chap_secret=" SECRET);
	peer_await_close(b);
	peer_await_close(elsewhere);
	LOGIN(daemon, .name = "b", .target = TEST_IQN("new"),
	      .chap = { .user = "b", .secret = SECRET });
}

TEST(portals_and_sas_ports_can_be_put_and_deleted)
{
	struct daemon *daemon = SERVE(0);
	struct peer *host = LOGIN(daemon, 0);

	assert_contains(refusal(daemon, text("put portal c listen=127.0.0.1:%u", daemon->port[0]),
				CONFLICT),
			"[portal a] already listens");
	control(daemon, text("put portal c listen=127.0.0.1:%u", daemon->port[2]));
	control(daemon,
		text("put sas-port s target=store socket=%s", daemon_path(daemon, "sas0.sock")));

	struct peer *third = LOGIN(daemon, .portal = 2), *sas = SAS_LOGIN(daemon);

	put_disk(daemon, "store", "a", "size=1M");
	peer_take_attentions(sas, 0);
	EXPECT_GOOD(sas, cmd_read(0, 1));
	control(daemon, "delete portal c");
	peer_await_close(third);
	peer_take_attentions(host, 0);
	EXPECT_GOOD(host, cmd_read(0, 1));
}

TEST(a_secret_comes_from_the_input_and_is_shown_only_when_asked_for)
{
	struct daemon *daemon = SERVE(0);
	char *put = text(
		"%s --socket %s put initiator a iqn=" TEST_IQN("a") " chap_user=a chap_secret=-",
		daemon_program(daemon, "lunboxctl"), daemon_path(daemon, "control.sock"));
	struct stat status;

	assert_int_equal(run_program((char *[]){ "sh", "-c", text("echo | %s", put), NULL }, NULL),
			 INVALID);
	assert_int_equal(
		run_program((char *[]){ "sh", "-c", text("printf '" SECRET " #1\\r\\n' | %s", put),
					NULL },
			    NULL),
		0);
	LOGIN(daemon, .name = "a", .chap = { .user = "a", .secret = SECRET " #1" });
	for (const char *const *words =
		     (const char *[]){ "config", "get initiator", "--json get initiator a", NULL };
	     *words; words++) {
		assert_null(strstr(control(daemon, *words), SECRET));
		assert_contains(control(daemon, text("%s --secrets", *words)), SECRET " #1");
	}
	assert_null(strstr(refusal(daemon, "put initiator a " SECRET, INVALID), SECRET));
	assert_null(strstr(refusal(daemon, "put initiator a " SECRET "=x", INVALID), SECRET));
	assert_null(strstr(file_text(daemon->log), SECRET));
	assert_int_equal(stat(daemon_path(daemon, "state/sections.state"), &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
}

TEST(another_user_may_look_but_neither_change_nor_see_secrets)
{
	struct daemon *daemon = SERVE(0);

	if (geteuid())
		skip();
	assert_int_equal(chmod(daemon->folder, 0775), 0);
	assert_int_equal(
		run_words(text("cp %s %s", daemon_program(daemon, "lunboxctl"), daemon->folder),
			  NULL),
		0);

	const char *as_member =
		text("setpriv --reuid 65534 --regid %d --clear-groups %s/lunboxctl --socket %s",
		     (int)getegid(), daemon->folder, daemon_path(daemon, "control.sock"));
	char *output;

	assert_int_equal(run_words(text("%s config", as_member), NULL), 0);
	for (const char *const *words =
		     (const char *[]){ "put target new", "delete target new", "config --secrets",
				       text("snapshot store/0 %s/image", daemon->folder),
				       text("restore store/0 %s/lunboxctl", daemon->folder),
				       "get lun --secrets", NULL };
	     *words; words++) {
		assert_int_equal(run_words(text("%s %s", as_member, *words), &output), 1);
		assert_contains(output, "only root and the daemon's user");
	}
}

TEST(config_prints_a_file_that_serves_the_same)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "put initiator a iqn=" TEST_IQN("a") " chap_user=a chap_secret=" SECRET);
	control(daemon, PUT_TARGET " alias=#1");
	put_disk(daemon, "new", "a", "size=1M allow=a:4");

	const char *hidden = control(daemon, "config"),
		   *whole = control(daemon, "config --secrets");
	const char *status = control(daemon, "--json get lun new/0");

	daemon_stop(daemon);
	assert_int_equal(unlink(daemon_path(daemon, "state/sections.state")), 0);
	file_put(daemon->config, hidden);
	assert_false(daemon_try_start(daemon));
	file_put(daemon->config, whole);
	daemon_start(daemon);
	assert_contains(status, "\"origin\":\"put\"");
	assert_contains(control(daemon, "--json get lun new/0"), "\"origin\":\"file\"");
	EXPECT_GOOD(LOGIN(daemon, .name = "a", .target = TEST_IQN("new"),
			  .chap = { .user = "a", .secret = SECRET }, .keep_attentions = true),
		    on_lun(4, cmd_inquiry()));
	assert_contains(control(daemon, "get target new"), "alias = \"#1\"");
}
