/* A cluster that does not answer. */
#include "rig.h"

static void check_file_lu(struct peer *peer, uint16_t lun)
{
	const uint8_t *data = pattern(BLOCK, lun);

	peer_take_attentions(peer, lun);
	EXPECT_GOOD(peer, on_lun(lun, cmd_write(0, 1, data)));
	EXPECT_GOOD(peer, on_lun(lun, cmd_flush()));
	assert_memory_equal(EXPECT_GOOD(peer, on_lun(lun, cmd_read(0, 1)))->data, data, BLOCK);
}

/* More images than there are threads to open files with, and then a file. */
static const char *many_luns(void)
{
	enum { IMAGES = 33 };
	const char *sections = "[lun store/99]\npath = late.img\nsize = 1M\n";

	for (unsigned i = 0; i < IMAGES; i++)
		sections = text("[lun store/%u]\n%s%s", 2 + i, image_keys(text("absent%u", i), ""),
				sections);
	return sections;
}

TEST(without_the_osd_files_work_and_images_wait)
{
	struct daemon *daemon = gateway(false, "outage", SIZED);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *data = pattern(BLOCK, 1);

	cluster("stop osd");

	struct task *write = peer_submit(peer, cmd_write(0, 1, data));

	check_file_lu(peer, 1);
	daemon_configure(daemon,
			 LAYOUT(.lun0 = image_keys("outage", SIZED), .sections = many_luns()));
	assert_contains(control(daemon, "reload"), "add lun store/99");
	check_file_lu(peer, 99);
	daemon_await_log(daemon, "store/0: the Ceph cluster does not answer");
	daemon_await_log(daemon, "its storage does not answer");
	peer_take_attentions(peer, 0);
	EXPECT(peer, cmd_test_unit_ready(), BECOMING_READY);
	assert_false(write->done);

	cluster("start osd");
	AWAIT(write, GOOD);
	await_status(daemon, "problem", "");
	daemon_await_log(daemon, "rbd:disks/absent32 does not exist");
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
}

TEST(without_the_monitor_an_image_is_tried_until_it_opens)
{
	struct daemon *daemon = gateway_new(false, "patient", SIZED);

	cluster("stop mon");
	daemon_start(daemon);
	await_status(daemon, "problem", "is unreachable");

	struct peer *peer = LOGIN(daemon, 0);

	check_file_lu(peer, 1);
	EXPECT(peer, cmd_vpd(0x83), BECOMING_READY);
	cluster("start mon");
	await_status(daemon, "state", "ready");
	assert_string_equal(status_of(daemon, "problem"), "");
	peer_take_attentions(peer, 0);
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
}

static bool make_room(void *unused)
{
	(void)unused;
	ceph("osd set-full-ratio 0.95");
	return true;
}

static bool restart_monitor(void *unused)
{
	(void)unused;
	cluster("stop mon");
	cluster("start mon");
	return true;
}

static void stop_monitor(void)
{
	defer(restart_monitor, NULL);
	cluster("stop mon");
}

static void start_monitor(void)
{
	cluster("start mon");
}

static void fill_pool(void)
{
	defer(make_room, NULL);
	ceph("osd set-nearfull-ratio 0.00001");
	ceph("osd set-backfillfull-ratio 0.00002");
	ceph("osd set-full-ratio 0.00003");
	for (struct patience wait = { .what = "a full pool" };
	     !strstr(ceph("osd pool ls detail"), ",full");)
		keep_waiting(&wait);
}

static void empty_pool(void)
{
	make_room(NULL);
}

static const struct {
	const char *name;
	void (*begin)(void), (*end)(void);
} obstacles[] = { { "no-monitor", stop_monitor, start_monitor },
		  { "full", fill_pool, empty_pool } };

TEST_EACH(a_takeover_that_must_wait_leaves_the_holder_alone, obstacles)
{
	struct daemon *first = gateway(false, row->name, AUTOMATIC),
		      *second = gateway(true, row->name, AUTOMATIC);
	struct peer *peer = LOGIN(first, 0);

	await_heir(first);
	row->begin();
	freeze(first);
	await_status(second, "problem", "waits for Ceph");
	assert_true(thaw(first));
	EXPECT_GOOD(peer, cmd_read(0, 1));
	row->end();
	await_status(second, "problem", "");
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
}
