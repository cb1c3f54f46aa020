/* The records in the state folder, as the admin meets them. */
#include <glob.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

static json_t *lu_status(const struct daemon *daemon, size_t index)
{
	return json_array_get(json_object_get(control_json(daemon, "status"), "luns"), index);
}

static const char *text_in(const json_t *object, const char *member)
{
	return json_string_value(json_object_get(object, member));
}

static const char *serial_of(const struct daemon *daemon, size_t index)
{
	return text_in(lu_status(daemon, index), "serial");
}

static json_t *unused_records(const struct daemon *daemon)
{
	return json_object_get(control_json(daemon, "records"), "records");
}

static const char *record_of(const struct daemon *daemon, const char *label)
{
	glob_t found;

	assert_int_equal(glob(daemon_path(daemon, text("state/%s-*.json", label)), 0, NULL, &found),
			 0);

	const char *path = text("%s", found.gl_pathv[0]);

	globfree(&found);
	return path;
}

static void reload_with(struct daemon *daemon, const struct layout *layout)
{
	daemon_configure(daemon, layout);
	control(daemon, "reload");
}

TEST(a_record_that_no_lu_uses_is_listed_and_can_be_forgotten)
{
	struct daemon *daemon = SERVE(0);
	const char *path = daemon_path(daemon, "disk0.img"), *serial = serial_of(daemon, 0);
	char *output;

	EXPECT_GOOD(LOGIN(daemon, 0), cmd_register(7));
	assert_string_equal(control(daemon, "records"), "No record is unused.\n");
	assert_int_equal(control_try(daemon, text("forget %s", path), &output), 1);
	assert_contains(output, "remove that LU");
	reload_with(daemon, LAYOUT(.lun0 = "path = other.img\nsize = 1M"));

	const json_t *record = json_array_get(unused_records(daemon), 0);

	assert_int_equal(json_array_size(unused_records(daemon)), 1);
	assert_string_equal(text_in(record, "path"), path);
	assert_string_equal(text_in(record, "serial"), serial);
	assert_string_equal(text_in(record, "last_lu"), STORE_IQN "/0");
	assert_int_equal(json_integer_value(json_object_get(record, "registrations")), 1);
	assert_contains(control(daemon, "records"), serial);

	assert_contains(control(daemon, text("forget %s", path)), text_in(record, "record"));
	assert_int_equal(control_try(daemon, text("forget %s", path), &output), 1);
	assert_contains(output, "there is no record");
	assert_int_equal(access(path, F_OK), 0);
	reload_with(daemon, LAYOUT(0));
	assert_string_not_equal(serial_of(daemon, 0), serial);
	control(daemon, text("forget %s", record_of(daemon, "other.img")));
	assert_int_equal(json_array_size(unused_records(daemon)), 0);
}

TEST(forgetting_a_missing_disk_starts_a_new_one)
{
	struct daemon *daemon = SERVE(0);
	const char *serial = serial_of(daemon, 0);
	char *output;

	daemon_stop(daemon);
	assert_int_equal(unlink(daemon_path(daemon, "disk0.img")), 0);
	daemon_start(daemon);
	assert_string_equal(serial_of(daemon, 0), serial);
	assert_int_equal(json_array_size(unused_records(daemon)), 0);
	assert_int_equal(
		run_words(text("env -C %s %s --socket control.sock forget ./disk0.img",
			       daemon->folder,
			       realpath(daemon_program(daemon, "lunboxctl"), scratch(4096))),
			  &output),
		0);
	assert_contains(control(daemon, "reload"), "lun store/0 has come into service");
	assert_string_not_equal(serial_of(daemon, 0), serial);
}

static const struct {
	const char *name, *old, *new, *complaint;
} flaws[] = {
	{ "its JSON", "{", "[", "not JSON" },
	{ "its version", "\"format\": 2", "\"format\": 9", "may be too old" },
	{ "its description", "\"block_size\": 5", "\"block_size\": 6", "checksum" },
	{ "its state", "\"unfinished\": 0", "\"unfinished\": 1", "checksum" },
};

TEST_EACH(a_moved_disk_gets_no_new_identity_for_a_flaw_in, flaws)
{
	struct daemon *daemon = SERVE(0);
	const char *serial = serial_of(daemon, 0);

	assert_int_equal(rename(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "moved")), 0);
	reload_with(daemon, LAYOUT(.lun0 = "path = moved"));
	daemon_stop(daemon);

	const char *record = record_of(daemon, "moved"), *whole = file_text(record);
	char *flawed = file_text(record);

	memcpy(strstr(flawed, row->old), row->new, strlen(row->new));
	file_put(record, flawed);
	daemon_start(daemon);
	assert_contains(text_in(lu_status(daemon, 0), "problem"), row->complaint);
	assert_string_equal(file_text(record), flawed);
	file_put(record, whole);
	control(daemon, "reload");
	assert_string_equal(serial_of(daemon, 0), serial);
}

TEST(read_only_lus_that_share_a_file_each_keep_their_own)
{
	static const char *const shared = "path = disk0.img\nread_only = yes";
	struct daemon *daemon = SERVE(0);
	const char *first = serial_of(daemon, 0);

	reload_with(daemon, LAYOUT(.lun0 = shared, .lun1 = shared));

	const char *second = serial_of(daemon, 1);

	assert_string_not_equal(second, first);
	for (int start = 0; start < 3; start++) {
		assert_string_equal(serial_of(daemon, 0), first);
		assert_string_equal(serial_of(daemon, 1), second);
		daemon_stop(daemon);
		daemon_start(daemon);
	}
}

TEST(read_only_lus_that_share_a_file_keep_theirs_under_another_iqn)
{
	struct daemon *daemon = daemon_new();
	const char *keys = text("path = %s\nread_only = yes", blank_image(MIB)), *serials[4];

	daemon_configure(daemon, LAYOUT(.lun0 = keys, .lun1 = keys,
					.sections = text("[lun store/2]\n%s\n[lun store/3]\n%s",
							 keys, keys)));
	daemon_start(daemon);
	for (size_t i = 0; i < ARRAY_SIZE(serials); i++)
		serials[i] = serial_of(daemon, i);

	char *config = file_text(daemon->config);

	strstr(config, STORE_IQN)[strlen(STORE_IQN) - 1] = 'y';
	file_put(daemon->config, config);
	control(daemon, "reload");
	for (size_t i = 0; i < ARRAY_SIZE(serials); i++)
		assert_string_equal(serial_of(daemon, i), serials[i]);
}

TEST(a_file_that_was_seen_to_be_renamed_is_not_gone)
{
	const char *other = text("path = %s", blank_image(DISK_SIZE));
	struct daemon *daemon = SERVE(0);
	const char *serial = serial_of(daemon, 0);

	assert_int_equal(rename(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "archive")),
			 0);
	daemon_configure(daemon, LAYOUT(.lun0 = other));
	assert_contains(control(daemon, "reload"), "hosts find another disk at this LUN");
	assert_string_not_equal(serial_of(daemon, 0), serial);
	reload_with(daemon, LAYOUT(.lun0 = other, .lun1 = "path = archive"));
	assert_string_equal(serial_of(daemon, 1), serial);
}

TEST(a_move_that_has_missed_writes_is_warned_of)
{
	const char *copy = blank_image(DISK_SIZE);
	struct daemon *daemon = SERVE(0);

	assert_int_equal(utimes(copy, (struct timeval[2]){ { 1, 0 }, { 1, 0 } }), 0);
	assert_int_equal(unlink(daemon_path(daemon, "disk0.img")), 0);
	daemon_configure(daemon, LAYOUT(.lun0 = text("path = %s", copy)));
	assert_contains(control(daemon, "reload"), "is older than the last write");
}

TEST(a_record_that_is_deleted_while_it_is_in_use_comes_back)
{
	struct daemon *daemon = SERVE(0);
	const char *serial = serial_of(daemon, 0);

	assert_int_equal(unlink(record_of(daemon, "disk0.img")), 0);
	control(daemon, "reload");
	daemon_kill(daemon);
	daemon_start(daemon);
	assert_string_equal(serial_of(daemon, 0), serial);
}

TEST(a_size_that_could_not_be_saved_is_shown_and_saved_later)
{
	const char *folder = private_mount("none", "tmpfs", "");
	struct daemon *daemon = daemon_new();

	assert_int_equal(symlink(folder, daemon_path(daemon, "state")), 0);
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT | MS_RDONLY, ""), 0);
	assert_int_equal(truncate(daemon_path(daemon, "disk0.img"), 2L * DISK_SIZE), 0);
	assert_contains(control(daemon, "reload"), "its record cannot be saved");
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT, ""), 0);
	daemon_await_log(daemon, "no longer true: its record");
	daemon_kill(daemon);
	assert_int_equal(truncate(daemon_path(daemon, "disk0.img"), DISK_SIZE), 0);
	daemon_start(daemon);
	assert_contains(text_in(lu_status(daemon, 0), "problem"), "has been cut short");
}

TEST(a_path_with_odd_bytes_is_recognized)
{
	struct daemon *daemon = SERVE(.lun0 = "path = 100%25 \xc3\xa4\"\\.img\nsize = 1M");
	const char *serial = serial_of(daemon, 0), *record = record_of(daemon, "100*");
	struct stat before, after;

	daemon_stop(daemon);
	assert_int_equal(stat(record, &before), 0);
	daemon_start(daemon);
	assert_string_equal(serial_of(daemon, 0), serial);
	/* A start that finds all as it was writes nothing. */
	assert_int_equal(stat(record, &after), 0);
	assert_memory_equal(&before.st_mtim, &after.st_mtim, sizeof(before.st_mtim));
}

TEST(a_change_of_the_block_size_is_warned_of)
{
	struct daemon *daemon = SERVE(0);

	daemon_configure(daemon, LAYOUT(.lun0 = "block_size = 4096"));
	assert_contains(control(daemon, "reload"), "it had 512-byte blocks");
}

/* A snapshot of a file system has the same inodes and birth times, and here the same UUID too. */
TEST(a_clone_of_a_whole_file_system_is_another_disk)
{
	const char *original = blank_image(16 * MIB), *clone = blank_image(0),
		   *files = temporary_folder();
	char *output;

	file_put(text("%s/disk", files), text("%1024s", ""));
	assert_int_equal(run_words(text("mkfs.ext4 -q -I 256 -d %s %s", files, original), &output),
			 0);
	assert_int_equal(run_words(text("cp %s %s", original, clone), &output), 0);

	const char *first =
		text("path = %s/disk", private_mount(attach_loop(original), "ext4", ""));
	const char *second = text("path = %s/disk", private_mount(attach_loop(clone), "ext4", ""));
	struct daemon *daemon = SERVE(.lun0 = first);
	const char *serial = serial_of(daemon, 0);

	reload_with(daemon, LAYOUT(.lun0 = second));
	assert_string_not_equal(serial_of(daemon, 0), serial);
	reload_with(daemon, LAYOUT(.lun0 = second, .lun1 = first));
	assert_string_equal(serial_of(daemon, 1), serial);
}

TEST(partitions_whose_names_swap_keep_their_identities)
{
	const char *disk = LOOP(blank_image(4 * MIB), .partitions = true);
	const char *one = text("path = %s", add_partition(disk, 1, MIB, MIB));
	const char *two = text("path = %s", add_partition(disk, 2, 2 * MIB, MIB));
	struct daemon *daemon = SERVE(.lun0 = one, .lun1 = two);
	const char *first = serial_of(daemon, 0), *second = serial_of(daemon, 1);
	char *output;

	daemon_stop(daemon);
	assert_int_equal(run_words(text("delpart %s 1", disk), &output), 0);
	assert_int_equal(run_words(text("delpart %s 2", disk), &output), 0);
	add_partition(disk, 2, MIB, MIB);
	add_partition(disk, 1, 2 * MIB, MIB);
	daemon_start(daemon);
	assert_string_equal(serial_of(daemon, 0), second);
	assert_string_equal(serial_of(daemon, 1), first);
}
