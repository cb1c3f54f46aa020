/*
 * The release makes a disk with data, a fence and saved pages, and its hosts note what they see.
 * Today's build then opens it, and must give the same hosts the same answers.
 */
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include "ceph/rig.h"
#include "release.h"
#include "support/ssp.h"

#define BOOT_ID "/proc/sys/kernel/random/boot_id"
/* The port has no address or tag, so those that the daemon derives are compared too. */
#define DERIVED_SAS_PORT "[sas-port sas0]\ntarget = store\nsocket = sas0.sock\n"
#define FENCE PR_WRITE_EXCLUSIVE_REGISTRANTS

enum role { OWNER, MEMBER, SAS_MEMBER, VICTIM, ROLES };
enum { APTPL = 0x01, LIST_FLAGS_AT = 20, GENERATION_SIZE = 4, VPD_HEADER = 4 };
enum { EXTENT_BLOCKS = 128, EXTENT = EXTENT_BLOCKS * BLOCK, SPARE_BLOCK = 1000 };

static const char *const role_names[ROLES] = { "owner", "member", "sas-member", "victim" };
/* The second lies across two of an RBD image's objects. */
static const uint32_t extents[] = { 0, OBJECT_BLOCKS - 1, DISK_BLOCKS - EXTENT_BLOCKS };

struct history {
	const char *name;
	const char *keys;  /* further ones for the LU */
	const char *image; /* NULL for a file */
	bool aptpl;
	bool write_protected; /* by a saved SWP bit */
	bool crashes;
	/* What happens between the release's end and the first start of today's build. */
	void (*change)(struct daemon *daemon, const struct history *history);
	uint16_t new_lun;
};

struct hosts {
	struct peer *peer[ROLES];
	uint16_t lun;
};

static struct hosts log_in(const struct daemon *daemon, uint16_t lun)
{
	struct hosts hosts = { .lun = lun };

	for (enum role role = 0; role < ROLES; role++)
		hosts.peer[role] = role == SAS_MEMBER ? SAS_LOGIN(daemon, .name = role_names[role])
						      : LOGIN(daemon, .name = role_names[role],
							      .portal = role == MEMBER);
	return hosts;
}

static void log_out(const struct hosts *hosts)
{
	for (enum role role = 0; role < ROLES; role++) {
		if (role == SAS_MEMBER)
			wire_close(&hosts->peer[role]->wire);
		else
			peer_logout(hosts->peer[role]);
	}
}

static const struct result *ask(const struct hosts *hosts, enum role role, struct request request)
{
	peer_take_attentions(hosts->peer[role], hosts->lun);
	return &task_wait(peer_submit(hosts->peer[role], on_lun(hosts->lun, request)))->result;
}

#define ASK_GOOD(hosts, role, request)                                                             \
	check_outcome(ask(hosts, role, request), GOOD, __FILE__, __LINE__)

static uint64_t key_of(enum role role)
{
	return UINT64_C(0xfedcba9876543210) + role;
}

static struct request spare_write(void)
{
	return cmd_write(SPARE_BLOCK, 1, pattern(BLOCK, SPARE_BLOCK));
}

static void register_host(const struct hosts *hosts, enum role role, bool aptpl)
{
	struct request request = cmd_register(key_of(role));

	request.out[LIST_FLAGS_AT] = aptpl ? APTPL : 0;
	ASK_GOOD(hosts, role, request);
}

static void fence_the_victim(const struct hosts *hosts, bool aptpl)
{
	/* The holder is not the first to register, so that losing its mark shows. */
	for (enum role role = ROLES; role-- > 0;)
		register_host(hosts, role, aptpl);
	ASK_GOOD(hosts, OWNER, cmd_reserve_out(PR_RESERVE, FENCE, key_of(OWNER), 0));
	ASK_GOOD(hosts, OWNER,
		 cmd_reserve_out(PR_PREEMPT_AND_ABORT, FENCE, key_of(OWNER), key_of(VICTIM)));
	assert_int_equal(ask(hosts, VICTIM, spare_write())->outcome, RESERVATION_CONFLICT);
	ASK_GOOD(hosts, MEMBER, spare_write());
}

static uint8_t *mode_page(const struct hosts *hosts, enum role role, uint8_t page)
{
	return ASK_GOOD(hosts, role, cmd_mode_sense(page))->data + MODE_HEADER;
}

/* Every field that can be saved gets a value that is not its default. */
static void save_pages(const struct hosts *hosts, bool write_protected)
{
	enum { WCE = 0x04, TST = 0x20, TMF_ONLY = 0x10, D_SENSE = 0x04, UNRESTRICTED = 0x10 };
	enum { QERR = 0x06, UA_INTERLOCK = 0x20, SWP = 0x08, TAS = 0x40 };
	uint8_t *caching = mode_page(hosts, OWNER, PAGE_CACHING);
	uint8_t *control = mode_page(hosts, OWNER, PAGE_CONTROL);

	caching[2] ^= WCE;
	control[2] ^= TST | TMF_ONLY | D_SENSE;
	control[3] ^= UNRESTRICTED | QERR;
	control[4] ^= UA_INTERLOCK | (write_protected ? SWP : 0);
	control[5] ^= TAS;
	ASK_GOOD(hosts, OWNER, cmd_mode_select(caching, true));
	ASK_GOOD(hosts, OWNER, cmd_mode_select(control, true));
	assert_memory_equal(mode_page(hosts, OWNER, PAGE_CACHING | PAGE_SAVED), caching, 3);
	assert_memory_equal(mode_page(hosts, OWNER, PAGE_CONTROL | PAGE_SAVED), control, 6);
}

static void write_data(const struct hosts *hosts)
{
	for (size_t i = 0; i < ARRAY_SIZE(extents); i++)
		ASK_GOOD(hosts, OWNER,
			 cmd_write(extents[i], EXTENT_BLOCKS, pattern(EXTENT, extents[i])));
	ASK_GOOD(hosts, OWNER, cmd_flush());
}

static void check_data(const struct hosts *hosts)
{
	for (size_t i = 0; i < ARRAY_SIZE(extents); i++)
		assert_memory_equal(
			ASK_GOOD(hosts, OWNER, cmd_read(extents[i], EXTENT_BLOCKS))->data,
			pattern(EXTENT, extents[i]), EXTENT);
}

static const char *hex(const uint8_t *bytes, size_t length)
{
	char *digits = scratch(2 * length);

	for (size_t i = 0; i < length; i++)
		snprintf(digits + 2 * i, 3, "%02x", bytes[i]);
	return digits;
}

/* What the hosts see, as sentences. A later build may add to them, as with a new designator. */
struct view {
	json_t *disk, *fence, *generation;
};

static void note(json_t *set, enum role role, const char *what, const uint8_t *bytes, size_t length)
{
	set_add(set, text("the %s sees %s %s", role_names[role], what, hex(bytes, length)));
}

static void note_identity(json_t *set, const struct hosts *hosts, enum role role)
{
	enum { VENDOR_AT = 8, VENDOR_AND_PRODUCT = 24, LAST_BLOCK_AND_SIZE = 12 };
	const struct result *serial = ASK_GOOD(hosts, role, cmd_vpd(0x80));
	const struct result *page = ASK_GOOD(hosts, role, cmd_vpd(0x83));

	assert_true(serial->length > VPD_HEADER && page->length > VPD_HEADER);
	note(set, role, "the serial number", serial->data, serial->length);
	for (size_t at = VPD_HEADER; at < page->length; at += 4U + page->data[at + 3])
		note(set, role, "the designator", page->data + at, 4U + page->data[at + 3]);
	note(set, role, "the product", ASK_GOOD(hosts, role, cmd_inquiry())->data + VENDOR_AT,
	     VENDOR_AND_PRODUCT);
	note(set, role, "the capacity", ASK_GOOD(hosts, role, cmd_read_capacity())->data,
	     LAST_BLOCK_AND_SIZE);
}

static void note_pages(json_t *set, const struct hosts *hosts, enum role role)
{
	static const uint8_t codes[] = { PAGE_CACHING, PAGE_CACHING | PAGE_SAVED, PAGE_CONTROL,
					 PAGE_CONTROL | PAGE_SAVED };

	for (size_t i = 0; i < ARRAY_SIZE(codes); i++) {
		const uint8_t *page = mode_page(hosts, role, codes[i]);

		note(set, role, codes[i] & PAGE_SAVED ? "the saved page" : "the current page", page,
		     2U + page[1]);
	}
}

static void note_fence(const struct view *view, const struct hosts *hosts, enum role role)
{
	enum { PTPL_A_AT = 3, PTPL_A = 0x01 };
	static const struct {
		const char *name;
		enum reserve_in action;
	} reports[] = { { "the keys", PR_READ_KEYS },
			{ "the reservation", PR_READ_RESERVATION },
			{ "the full status", PR_READ_FULL_STATUS } };
	uint8_t persists =
		ASK_GOOD(hosts, role, cmd_reserve_in(PR_CAPABILITIES))->data[PTPL_A_AT] & PTPL_A;

	note(view->fence, role, "PTPL_A", &persists, 1);
	for (size_t i = 0; i < ARRAY_SIZE(reports); i++) {
		const struct result *report =
			ASK_GOOD(hosts, role, cmd_reserve_in(reports[i].action));

		note(view->generation, role, "the generation", report->data, GENERATION_SIZE);
		note(view->fence, role, reports[i].name, report->data + GENERATION_SIZE,
		     report->length - GENERATION_SIZE);
	}
	set_add(view->fence, text("a write by the %s ends with %08x", role_names[role],
				  ask(hosts, role, spare_write())->outcome));
}

static struct view look(const struct hosts *hosts)
{
	struct view view = { set_new(), set_new(), set_new() };

	check_data(hosts);
	for (enum role role = 0; role < ROLES; role++) {
		note_identity(view.disk, hosts, role);
		note_pages(view.disk, hosts, role);
		note_fence(&view, hosts, role);
	}
	return view;
}

static const char *lu_keys(const struct history *history, const char *file)
{
	const char *keys = text(SIZED "\n%s", history->keys ? history->keys : "");

	return history->image ? image_keys(history->image, keys)
			      : text("path = %s\n%s", file, keys);
}

static void configure(struct daemon *daemon, const char *lun0, const char *lun1)
{
	daemon_configure(daemon, LAYOUT(.lun0 = lun0, .lun1 = lun1, .sections = DERIVED_SAS_PORT));
}

static void start(struct daemon *daemon, const char *build)
{
	daemon->build = build;
	daemon_start(daemon);
	await_status(daemon, "state", "ready");
}

/* The two LUs trade places, so each slot's link points at the other's record. */
static void renumber(struct daemon *daemon, const struct history *history)
{
	configure(daemon, "path = disk1.img", lu_keys(history, "disk0.img"));
}

static void move(struct daemon *daemon, const struct history *history)
{
	assert_int_equal(rename(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "new.img")),
			 0);
	configure(daemon, lu_keys(history, "new.img"), NULL);
}

/* A move to another file system gives the data a new inode. */
static void move_by_copying(struct daemon *daemon, const struct history *history)
{
	const char *old = daemon_path(daemon, "disk0.img");

	assert_int_equal(run_words(text("cp %s %s", old, daemon_path(daemon, "new.img")), NULL), 0);
	assert_int_equal(unlink(old), 0);
	configure(daemon, lu_keys(history, "new.img"), NULL);
}

/* Format 1 cannot tell this from a move, so the correction has to undo it. */
static void mistype_once(struct daemon *daemon, const struct history *history)
{
	file_put(daemon_path(daemon, "other.img"), "");
	configure(daemon, lu_keys(history, "other.img"), NULL);
	start(daemon, TODAYS_BUILD);
	daemon_stop(daemon);
	configure(daemon, lu_keys(history, "disk0.img"), NULL);
}

static void convert_move_and_renumber(struct daemon *daemon, const struct history *history)
{
	start(daemon, TODAYS_BUILD);
	daemon_stop(daemon);
	move(daemon, history);
	configure(daemon, "path = disk1.img", lu_keys(history, "new.img"));
}

/* Another gateway has nothing to go by but the image's metadata. */
static void lose_state_folder(struct daemon *daemon, const struct history *history)
{
	(void)history;
	assert_int_equal(rename(daemon_path(daemon, "state"), daemon_path(daemon, "lost")), 0);
}

static bool restore_boot_id(void *unused)
{
	(void)unused;
	return umount2(BOOT_ID, MNT_DETACH) == 0;
}

static void boot_again(struct daemon *daemon, const struct history *history)
{
	char *boot_id = file_text(BOOT_ID);

	(void)history;
	boot_id[0] = boot_id[0] == '0' ? '1' : '0';
	file_put(daemon_path(daemon, "boot_id"), boot_id);
	if (unshare(CLONE_NEWNS) != 0)
		skip();
	assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	assert_int_equal(mount(daemon_path(daemon, "boot_id"), BOOT_ID, NULL, MS_BIND, NULL), 0);
	defer(restore_boot_id, NULL);
}

static const struct history histories[] = {
	{ "a file with APTPL", .aptpl = true },
	{ "a file without APTPL", .aptpl = false },
	{ "a file after a crash", .crashes = true },
	{ "a file with APTPL after a reboot", .aptpl = true, .change = boot_again },
	{ "a file without APTPL after a reboot", .change = boot_again },
	{ "a file that is renumbered", .aptpl = true, .change = renumber, .new_lun = 1 },
	{ "a file that is moved", .aptpl = true, .change = move },
	{ "a file that is moved by copying", .change = move_by_copying },
	{ "a file whose path is mistyped once", .change = mistype_once },
	{ "a file that is moved and renumbered later", .change = convert_move_and_renumber,
	  .new_lun = 1 },
	{ "a file that a host has write-protected", .write_protected = true },
	{ "a file with a Control page for each nexus", .keys = "control_page = per_nexus" },
	{ "a file with a configured identity", .keys = "serial = S1\nnaa = 5000c50012345678" },
	{ "a SATA disk", .keys = "type = sata", .aptpl = true },
	{ "an image with APTPL", .image = "aptpl", .aptpl = true },
	{ "an image without APTPL after a reboot", .image = "rebooted", .change = boot_again },
	{ "an image whose lock a crash has left", .image = "crashed", .crashes = true },
	{ "an image at another gateway", .image = "handed-over", .change = lose_state_folder },
};

static struct view make_with_release(struct daemon *daemon, const struct history *history)
{
	configure(daemon, lu_keys(history, "disk0.img"), NULL);
	start(daemon, released_build());

	struct hosts hosts = log_in(daemon, 0);

	write_data(&hosts);
	fence_the_victim(&hosts, history->aptpl);
	save_pages(&hosts, history->write_protected);

	struct view view = look(&hosts);

	log_out(&hosts);
	if (history->crashes)
		daemon_kill(daemon);
	else
		daemon_stop(daemon);
	return view;
}

static void check_fence_is_gone(const struct hosts *hosts)
{
	assert_int_equal(get_be64(ASK_GOOD(hosts, OWNER, cmd_reserve_in(PR_READ_KEYS))->data), 0);
	ASK_GOOD(hosts, VICTIM, spare_write());
}

static void compare(const struct view *then, const struct hosts *hosts,
		    const struct history *history)
{
	/* A reboot is a file's power cycle. An image's power stays on. */
	bool power_cycled = history->change == boot_again && !history->image;
	struct view now = look(hosts);

	check_subset(then->disk, now.disk, "no longer true");
	if (!power_cycled)
		check_subset(then->generation, now.generation, "no longer true");
	if (power_cycled && !history->aptpl)
		check_fence_is_gone(hosts);
	else
		check_subset(then->fence, now.fence, "no longer true");
}

/* The second start reads the record as today's build has written it again. */
TEST_EACH(it_opens_whole, histories)
{
	struct daemon *daemon = daemon_new();
	struct view then = make_with_release(daemon, row);

	if (row->change)
		row->change(daemon, row);
	for (unsigned starts = 0; starts < 2; starts++) {
		start(daemon, TODAYS_BUILD);

		struct hosts hosts = log_in(daemon, row->new_lun);

		compare(&then, &hosts, row);
		ASK_GOOD(&hosts, OWNER,
			 cmd_mode_select(mode_page(&hosts, OWNER, PAGE_CACHING), true));
		log_out(&hosts);
		daemon_stop(daemon);
	}
}

/* It would otherwise make a new identity, and lift the fence. */
TEST(the_release_refuses_a_record_that_has_been_converted)
{
	static const struct history history = { .aptpl = true };
	struct daemon *daemon = daemon_new();

	make_with_release(daemon, &history);
	start(daemon, TODAYS_BUILD);
	daemon_stop(daemon);
	daemon->build = released_build();
	daemon_start(daemon);
	daemon_await_log(daemon, "may be too old");
	await_status(daemon, "state", "out of service");
}

/* Gateways of both versions share an image's record, and each writes it in turn. */
TEST(the_release_reads_what_today_writes_in_an_image)
{
	static const struct history history = { .image = "shared", .keys = "", .aptpl = true };
	struct daemon *daemon = daemon_new();
	struct view then = make_with_release(daemon, &history);

	for (unsigned starts = 0; starts < 3; starts++) {
		start(daemon, starts % 2 ? released_build() : TODAYS_BUILD);

		struct hosts hosts = log_in(daemon, 0);

		compare(&then, &hosts, &history);
		ASK_GOOD(&hosts, OWNER,
			 cmd_mode_select(mode_page(&hosts, OWNER, PAGE_CACHING), true));
		log_out(&hosts);
		daemon_stop(daemon);
	}
}

static json_t *identities_in(const char *build, struct daemon *daemon)
{
	json_t *identities = set_new();

	start(daemon, build);

	struct hosts hosts = log_in(daemon, 0);

	for (hosts.lun = 0; hosts.lun < 2; hosts.lun++)
		note_identity(identities, &hosts, hosts.lun ? MEMBER : OWNER);
	log_out(&hosts);
	daemon_stop(daemon);
	return identities;
}

/* Nobody may reserve a read-only LU or save its pages, so its identity is all that it has. */
static void check_read_only_lus(struct daemon *daemon, const char *lun0, const char *lun1)
{
	configure(daemon, lun0, lun1);

	json_t *then = identities_in(released_build(), daemon);

	check_subset(then, identities_in(TODAYS_BUILD, daemon), "no longer true");
}

TEST(two_lus_on_one_file_keep_an_identity_each)
{
	struct daemon *daemon = daemon_new();
	const char *keys = "path = disk0.img\nread_only = yes";

	disk_write(daemon, 0, DISK_SIZE - BLOCK, pattern(BLOCK, 1), BLOCK);
	check_read_only_lus(daemon, keys, keys);
}

TEST(a_snapshot_keeps_its_identity)
{
	rbd("create --size 64M disks/frozen");
	rbd("snap create disks/frozen@then");
	check_read_only_lus(daemon_new(), image_keys("frozen@then", ""), NULL);
}

TEST(a_sanitize_that_failed_does_not_pass_for_success)
{
	enum { BLOCK_ERASE = 0x02 };
	struct daemon *daemon = daemon_new();

	configure(daemon, "sanitize = yes", NULL);
	start(daemon, released_build());
	control(daemon, "fault store/0 error --flush");
	EXPECT(LOGIN(daemon, 0), with_flags(BLOCK_ERASE, cmd_plain(OP_SANITIZE)), SANITIZE_FAILED);
	daemon_kill(daemon);
	daemon->build = TODAYS_BUILD;
	daemon_start(daemon);
	EXPECT(LOGIN(daemon, 0), cmd_read(0, 1), SANITIZE_FAILED);
}
