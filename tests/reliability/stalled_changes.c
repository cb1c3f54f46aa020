/* Puts and deletes beside a disk that really hangs. */
#include <unistd.h>

#include "support/control.h"
#include "support/hang.h"
#include "support/login.h"
#include "support/mounts.h"
#include "util/unix_socket.h"

enum { NOT_FOUND = 3, IS_BUSY = 5 };

static const char *put_words(const char *folder, const char *file)
{
	return text("put lun store path=%s/%s size=1M", folder, file);
}

static void repeat_while_busy(const struct daemon *daemon, const char *words)
{
	for (struct patience wait = { .what = words }; control_try(daemon, words, NULL) == IS_BUSY;
	     keep_waiting(&wait))
		;
}

TEST(a_put_whose_disk_hangs_is_busy_and_leaves_nothing_even_if_it_opens_later)
{
	struct daemon *daemon = SERVE(0);
	struct hanging_disk *disk = hanging_disk_new();
	const char *folder = hanging_disk_format(disk, "ext4");

	daemon_stop(daemon);
	daemon_start(daemon);

	struct peer *host = LOGIN(daemon, 0);

	hang_begin(disk);
	assert_int_equal(control_try(daemon, put_words(folder, "a"), NULL), IS_BUSY);
	EXPECT_GOOD(host, cmd_read(0, 1));
	assert_int_equal(control_try(daemon, put_words(folder, "a"), NULL), IS_BUSY);
	assert_contains(control(daemon, put_words(daemon->folder, "b")), "store/3");
	hang_end(disk);
	repeat_while_busy(daemon, "delete lun store/2");
	assert_int_not_equal(access(text("%s/a", folder), F_OK), 0);
	assert_string_equal(control(daemon, "records"), "No record is unused.\n");
	assert_contains(control(daemon, put_words(folder, "a")), "store/2");
	daemon_stop(daemon);
}

TEST(a_host_can_be_shut_out_of_a_disk_that_hangs_and_its_delete_is_busy)
{
	struct hanging_disk *disk = hanging_disk_new();
	struct daemon *daemon = SERVE(0);

	control(daemon, text("put lun store/2 path=%s direct=yes", disk->device));

	struct peer *host = LOGIN(daemon, 0);

	peer_take_attentions(host, 2);
	hang_begin(disk);

	const struct task *write = peer_submit(host, on_lun(2, cmd_write(0, 8, pattern(4096, 1))));

	control_await_state(daemon, write->tag, "at the store");
	control(daemon, "put lun store/2 allow=");
	assert_int_equal(control_try(daemon, "delete lun store/2", NULL), IS_BUSY);
	hang_end(disk);
	repeat_while_busy(daemon, "delete lun store/2");
	assert_int_equal(control_try(daemon, "get lun store/2", NULL), NOT_FOUND);
}

static void configure(const struct daemon *daemon, const char *folder, const char *allow)
{
	file_put(daemon->config, text("[daemon]\nstate_dir = %s\ncontrol_socket = control.sock\n"
				      "[portal a]\nlisten = 127.0.0.1:%u\n"
				      "[target store]\niqn = " STORE_IQN "\nallow = %s\n",
				      folder, daemon->port[0], allow));
}

TEST(a_reload_shuts_a_host_out_while_the_state_folder_hangs)
{
	struct hanging_disk *disk = hanging_disk_new();
	const char *folder = hanging_disk_format(disk, "ext4");
	struct daemon *daemon = daemon_new();

	configure(daemon, folder, "any");
	daemon_start(daemon);
	control(daemon, "put target new iqn=" TEST_IQN("new"));

	struct peer *host = LOGIN(daemon, .keep_attentions = true);

	hanging_disk_forget(disk, folder, "ext4");
	hang_begin(disk);
	configure(daemon, folder, "");
	assert_contains(control(daemon, "reload"), "was not read again");
	peer_await_close(host);
	hang_end(disk);
	control(daemon, "put target new alias=kept");
	assert_contains(control(daemon, "reload"), "No changes.");
	daemon_stop(daemon);
}

TEST(no_command_reaches_the_disk_of_a_put_before_that_is_saved)
{
	struct hanging_disk *disk = hanging_disk_new();
	const char *folder = hanging_disk_format(disk, "ext4");
	struct daemon *daemon = daemon_new();
	const char *medium = blank_image(MIB);

	/* A CD-ROM has no record, so only the journal waits for the state folder. */
	configure(daemon, folder, "any");
	daemon_start(daemon);
	control(daemon, text("put lun store/0 type=cdrom path=%s", blank_image(MIB)));

	struct peer *host = LOGIN(daemon, 0);
	int client = unix_connect(daemon_path(daemon, "control.sock"));

	hang_begin(disk);
	assert_true(
		dprintf(client,
			"{\"command\":\"put\",\"arguments\":[\"lun\",\"store/0\",\"path=%s\"]}\n",
			medium) > 0);
	daemon_await_log(daemon, text("serving %s", medium));

	struct request read = cmd_blocks(OP_READ_10, 0, 1);

	read.in_length = 2048;

	struct task *task = peer_submit(host, read);

	control_await_state(daemon, task->tag, "dormant");
	hang_end(disk);
	assert_contains(control_finish(fdopen(client, "r")), "\"changed\":true");
	task_wait(task);
	peer_take_attentions(host, 0);
	EXPECT_GOOD(host, read);
	daemon_stop(daemon);
}
