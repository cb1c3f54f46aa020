/* What hosts and the admin are told of a backing file, and who may have it. */
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "support/control.h"
#include "support/host.h"

static char *reload_with(struct daemon *daemon, const char *keys)
{
	daemon_configure(daemon, LAYOUT(.lun0 = keys));
	return control(daemon, "reload");
}

TEST(an_ordinary_file_draws_no_warning)
{
	struct daemon *daemon = SERVE(.lun0 = "thin = yes\nblock_size = auto");

	/* The very first start warns that it has found no records. */
	daemon_stop(daemon);
	file_put(daemon->log, "");
	daemon_start(daemon);
	assert_null(strstr(control(daemon, "reload"), "warning"));
	assert_null(strstr(file_text(daemon->log), "warning: lun"));
	assert_int_equal(get_be32(HOST_GOOD(HOST(daemon, 0), cmd_read_capacity())->data + 8), 512);
}

TEST(a_warning_comes_and_goes_with_the_reload_that_earns_it)
{
	struct daemon *daemon = SERVE(0);

	assert_contains(reload_with(daemon, "size = 1M"), "lun store/0: size = 1 MiB is less");
	assert_contains(control(daemon, "reload"), "size = 1 MiB is less");
	assert_null(strstr(reload_with(daemon, "size = 64M"), "warning"));
}

TEST(a_partial_last_block_is_told_until_it_is_whole)
{
	struct daemon *daemon = daemon_new();

	disk_write(daemon, 0, 0, pattern(MIB + 7, 1), MIB + 7);
	daemon_configure(daemon, LAYOUT(.lun0 = "path = disk0.img"));
	daemon_start(daemon);
	daemon_await_log(daemon, "the last 7 bytes");
	assert_null(strstr(reload_with(daemon, "size = 2M"), "warning"));
}

static const struct {
	const char *name;
	uint16_t code;
} rates[] = { { "unknown", 0 }, { "ssd", 1 }, { "7200", 7200 } };

TEST_EACH(both_kinds_of_disk_report_the_rotation_rate, rates)
{
	enum { IN_IDENTIFY = 60 + 2 * 217 };
	const char *key = text("rotation_rate = %s", row->name);
	struct iscsi_context *host =
		HOST(SERVE(.lun0 = key, .lun1 = text("type = sata\n%s", key)), 0);
	struct request ata_information = on_lun(1, cmd_vpd(0x89));

	for (uint16_t lun = 0; lun < 2; lun++)
		assert_int_equal(get_be16(HOST_GOOD(host, on_lun(lun, cmd_vpd(0xb1)))->data + 4),
				 row->code);
	put_be16(ata_information.cdb + 3, ata_information.in_length = 1024);

	const uint8_t *word = HOST_GOOD(host, ata_information)->data + IN_IDENTIFY;

	assert_int_equal(word[0] | word[1] << 8, row->code);
}

TEST(hosts_hear_of_a_new_rotation_rate)
{
	struct daemon *daemon = SERVE(.lun0 = "rotation_rate = ssd");
	struct iscsi_context *host = HOST(daemon, 0);

	reload_with(daemon, "rotation_rate = 15000");
	HOST_EXPECT(host, cmd_test_unit_ready(), (enum outcome)SENSE(0x6, 0x3f, 0x03));
	assert_int_equal(get_be16(HOST_GOOD(host, cmd_vpd(0xb1))->data + 4), 15000);
}

static const struct {
	const char *name;
	uint64_t lba;
	const char *magic;
} headers[] = { { "qcow2", 0, "QFI\xfb" }, { "VHD", DISK_BLOCKS - 1, "conectix" } };

TEST_EACH(a_host_may_write_any_header_into_a_raw_disk, headers)
{
	struct daemon *daemon = SERVE(0);
	uint8_t *block = memcpy(scratch(BLOCK), row->magic, strlen(row->magic));

	HOST_GOOD(HOST(daemon, 0), cmd_write(row->lba, 1, block));
	daemon_stop(daemon);
	daemon_configure(daemon, LAYOUT(.lun0 = "size = 128M"));
	daemon_start(daemon);

	struct iscsi_context *host = HOST(daemon, 0);

	assert_memory_equal(HOST_GOOD(host, cmd_read(row->lba, 1))->data, block, BLOCK);
	assert_int_equal(get_be64(HOST_GOOD(host, cmd_read_capacity())->data), 2 * DISK_BLOCKS - 1);
	assert_null(strstr(file_text(daemon->log), row->name));
}

TEST(a_refused_image_is_served_by_the_steps_in_the_message)
{
	struct daemon *daemon = daemon_new();
	uint8_t *image = memcpy(scratch(MIB), "vhdxfile", 8);
	char *output;

	disk_write(daemon, 0, 0, image, MIB);
	daemon_configure(daemon, LAYOUT(.lun0 = "size = 2M"));
	daemon_start(daemon);
	assert_int_not_equal(control_try(daemon, "reopen store/0", &output), 0);
	assert_contains(output, "remove the size");
	daemon_configure(daemon, LAYOUT(.lun0 = "path = disk0.img"));
	control_try(daemon, "reload", NULL);
	control(daemon, "reopen store/0");
	daemon_await_log(daemon, "is a VHDX image; hosts see its bytes");

	struct iscsi_context *host = HOST(daemon, 0);

	assert_int_equal(get_be64(HOST_GOOD(host, cmd_read_capacity())->data), MIB / BLOCK - 1);
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, 1))->data, image, BLOCK);
}

TEST(a_locked_file_names_the_process_and_is_served_once_it_is_free)
{
	struct daemon *daemon = daemon_new();

	disk_write(daemon, 0, 0, pattern(MIB, 1), MIB);

	int fd = open(daemon_path(daemon, "disk0.img"), O_RDONLY | O_CLOEXEC);

	assert_int_equal(flock(fd, LOCK_SH), 0);
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	daemon_await_log(daemon, "disk0.img is locked by ");
	daemon_await_log(daemon, text("(process %d)", getpid()));
	close(fd);
	daemon_await_log(daemon, text("serving %s", daemon_path(daemon, "disk0.img")));
}

TEST(a_file_under_two_names_tells_which_lu_has_it)
{
	struct daemon *daemon = SERVE(0);
	char *output;

	assert_int_equal(link(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "alias")), 0);
	daemon_configure(daemon, LAYOUT(.sections = "[lun store/2]\npath = alias"));
	control_try(daemon, "reload", &output);
	daemon_await_log(daemon, "alias is locked by LU store/0");
}
