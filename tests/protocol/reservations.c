/* RESERVE and RELEASE, and persistent reservations with their saved state. */
#include <sched.h>
#include <sys/mount.h>

#include "support/control.h"
#include "support/login.h"

#define BOOT_ID "/proc/sys/kernel/random/boot_id"

enum { KEY_A = 0xa11ce, KEY_B = 0xb0b };
enum { LIST_FLAGS = 20, APTPL = 0x01, ALL_TG_PT = 0x04, SPEC_I_PT = 0x08, LIST_LENGTH = 24 };

static struct request any_write(void)
{
	return cmd_write(0, 1, pattern(BLOCK, 1));
}

static struct request with_list_flags(uint8_t flags, struct request request)
{
	request.out[LIST_FLAGS] = flags;
	return request;
}

static struct peer *holder_of(const struct daemon *daemon, enum reservation_type type)
{
	struct peer *peer = LOGIN(daemon, .name = "a");

	EXPECT_GOOD(peer, cmd_register(KEY_A));
	EXPECT_GOOD(peer, cmd_reserve_out(PR_RESERVE, type, KEY_A, 0));
	return peer;
}

static struct peer *registrant(const struct daemon *daemon)
{
	struct peer *peer = LOGIN(daemon, .name = "b");

	EXPECT_GOOD(peer, cmd_register(KEY_B));
	return peer;
}

static uint32_t key_count(struct peer *peer)
{
	return get_be32(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 4) / 8;
}

static void assert_reservation(struct peer *peer, uint64_t key, enum reservation_type type)
{
	const uint8_t *data = EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_RESERVATION))->data;

	assert_int_equal(get_be32(data + 4), type == PR_NO_TYPE ? 0 : 16);
	assert_int_equal(get_be64(data + 8), key);
	assert_int_equal(data[21], type);
}

static const struct {
	const char *name;
	enum opcode reserve, release;
} old_forms[] = { { "6", OP_RESERVE_6, OP_RELEASE_6 }, { "10", OP_RESERVE_10, OP_RELEASE_10 } };

TEST_EACH(reserve_keeps_others_out, old_forms)
{
	struct daemon *daemon = SERVE(0);
	struct peer *holder = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	EXPECT_GOOD(holder, cmd_plain(row->reserve));
	EXPECT_GOOD(holder, any_write());
	EXPECT(other, cmd_plain(row->reserve), RESERVATION_CONFLICT);
	EXPECT_GOOD(other, cmd_plain(row->release));
	EXPECT(other, cmd_read(0, 1), RESERVATION_CONFLICT);
	EXPECT(other, cmd_register(KEY_B), RESERVATION_CONFLICT);
	EXPECT_GOOD(other, cmd_inquiry());
	assert_int_equal(peer_tmf(other, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	EXPECT(other, any_write(), RESERVATION_CONFLICT);
	EXPECT_GOOD(holder, cmd_plain(row->release));
	EXPECT_GOOD(other, any_write());
}

static const struct {
	const char *name;
	enum reservation_type type;
	bool registrants_have_access, others_may_read, held_by_all;
} types[] = {
	{ "write exclusive", PR_WRITE_EXCLUSIVE, false, true, false },
	{ "exclusive access", PR_EXCLUSIVE_ACCESS, false, false, false },
	{ "write exclusive, registrants only", PR_WRITE_EXCLUSIVE_REGISTRANTS, true, true, false },
	{ "exclusive access, registrants only", PR_EXCLUSIVE_ACCESS_REGISTRANTS, true, false,
	  false },
	{ "write exclusive, all registrants", PR_WRITE_EXCLUSIVE_ALL, true, true, true },
	{ "exclusive access, all registrants", PR_EXCLUSIVE_ACCESS_ALL, true, false, true },
};

static enum outcome allowed(bool is_allowed)
{
	return is_allowed ? GOOD : RESERVATION_CONFLICT;
}

TEST_EACH(holds_through_a_reset_and_a_crash, types)
{
	struct daemon *daemon = SERVE(0);

	registrant(daemon);
	assert_int_equal(peer_tmf(holder_of(daemon, row->type), LU_RESET, 0, NULL), 0);
	for (int life = 0; life < 2; life++) {
		struct peer *a = LOGIN(daemon, .name = "a"), *b = LOGIN(daemon, .name = "b");
		struct peer *other_path = LOGIN(daemon, .name = "a", .portal = 1);

		assert_reservation(a, row->held_by_all ? 0 : KEY_A, row->type);
		assert_int_equal(key_count(a), 2);
		EXPECT_GOOD(a, any_write());
		EXPECT(b, any_write(), allowed(row->registrants_have_access));
		EXPECT(b, cmd_read(0, 1),
		       allowed(row->registrants_have_access || row->others_may_read));
		EXPECT(other_path, any_write(), RESERVATION_CONFLICT);
		EXPECT(other_path, cmd_read(0, 1), allowed(row->others_may_read));
		daemon_kill(daemon);
		daemon_start(daemon);
	}
}

TEST_EACH(release_tells_those_who_had_access, types)
{
	struct daemon *daemon = SERVE(0);
	struct peer *b = registrant(daemon), *a = holder_of(daemon, row->type);
	enum reservation_type wrong =
		row->type == PR_WRITE_EXCLUSIVE ? PR_EXCLUSIVE_ACCESS : PR_WRITE_EXCLUSIVE;

	EXPECT(a, cmd_reserve_out(PR_RELEASE, wrong, KEY_A, 0), INVALID_RELEASE);
	EXPECT_GOOD(a, cmd_reserve_out(PR_RELEASE, row->type, KEY_A, 0));
	EXPECT(b, cmd_test_unit_ready(),
	       row->registrants_have_access ? UA_RESERVATIONS_RELEASED : GOOD);
	assert_reservation(a, 0, PR_NO_TYPE);
}

TEST(a_wrong_key_changes_nothing)
{
	struct daemon *daemon = SERVE(0);
	struct peer *a = holder_of(daemon, PR_WRITE_EXCLUSIVE), *b = LOGIN(daemon, .name = "b");

	for (enum reserve_out action = PR_REGISTER; action <= PR_PREEMPT_AND_ABORT; action++) {
		EXPECT(a, cmd_reserve_out(action, PR_WRITE_EXCLUSIVE, KEY_B, KEY_A),
		       RESERVATION_CONFLICT);
		EXPECT(b, cmd_reserve_out(action, PR_WRITE_EXCLUSIVE, KEY_A, KEY_A),
		       RESERVATION_CONFLICT);
	}
	assert_reservation(a, KEY_A, PR_WRITE_EXCLUSIVE);
	EXPECT_GOOD(a, cmd_reserve_out(PR_REGISTER_AND_IGNORE, PR_NO_TYPE, 1, KEY_B));
	assert_reservation(a, KEY_B, PR_WRITE_EXCLUSIVE);
}

TEST(preempt_takes_the_reservation_and_leaves_the_tasks)
{
	struct daemon *daemon = SERVE(0);
	struct peer *a = holder_of(daemon, PR_WRITE_EXCLUSIVE), *b = registrant(daemon);
	struct task *write = peer_stall_write(a, any_write());

	EXPECT_GOOD(b, cmd_reserve_out(PR_PREEMPT, PR_EXCLUSIVE_ACCESS, KEY_B, KEY_A));
	task_send_data(write);
	assert_int_not_equal(task_wait(write)->result.outcome, TASK_ABORTED);
	EXPECT(a, cmd_test_unit_ready(), UA_REGISTRATIONS_PREEMPTED);
	EXPECT(a, cmd_read(0, 1), RESERVATION_CONFLICT);
	assert_reservation(b, KEY_B, PR_EXCLUSIVE_ACCESS);
	assert_int_equal(key_count(b), 1);
	assert_contains(control(daemon, "reservations"), b->iqn);
}

TEST(clear_removes_everything)
{
	struct daemon *daemon = SERVE(0);
	struct peer *a = holder_of(daemon, PR_EXCLUSIVE_ACCESS), *b = registrant(daemon);

	EXPECT_GOOD(b, cmd_reserve_out(PR_CLEAR, PR_NO_TYPE, KEY_B, 0));
	EXPECT(a, cmd_test_unit_ready(), UA_RESERVATIONS_PREEMPTED);
	daemon_kill(daemon);
	daemon_start(daemon);
	assert_int_equal(key_count(LOGIN(daemon, 0)), 0);
}

TEST(one_registration_can_cover_all_target_ports)
{
	struct daemon *daemon = SERVE(0);
	struct peer *first = LOGIN(daemon, 0), *second = LOGIN(daemon, .portal = 1);

	EXPECT_GOOD(first, with_list_flags(ALL_TG_PT, cmd_register(KEY_A)));
	EXPECT_GOOD(first, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE_REGISTRANTS, KEY_A, 0));
	EXPECT_GOOD(second, any_write());
	EXPECT(LOGIN(daemon, .isid = 1), any_write(), RESERVATION_CONFLICT);
}

/* Appends a length field and the TransportID of the peer's initiator port to a parameter list. */
static struct request naming(const struct peer *peer, size_t length_at, struct request request)
{
	enum { ISCSI_PORT_FORMAT = 0x45 };
	const char *port = text("%s,i,0x80000000%04x", peer->iqn, peer->options.isid);
	size_t name_size = round_up(strlen(port) + 1, 4), size = length_at + 8 + name_size;
	uint8_t *list = memcpy(scratch(size), request.out, LIST_LENGTH);

	put_be32(list + length_at, 4 + name_size);
	list[length_at + 4] = ISCSI_PORT_FORMAT;
	put_be16(list + length_at + 6, name_size);
	memcpy(list + length_at + 8, port, strlen(port) + 1);
	put_be32(request.cdb + 5, size);
	return with_data(list, size, request);
}

TEST(one_nexus_can_register_another)
{
	struct daemon *daemon = SERVE(0);
	struct peer *a = LOGIN(daemon, .name = "a"), *b = LOGIN(daemon, .name = "b");

	EXPECT_GOOD(a, naming(b, LIST_LENGTH, with_list_flags(SPEC_I_PT, cmd_register(KEY_A))));
	assert_int_equal(key_count(a), 2);
	EXPECT_GOOD(b, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, KEY_A, 0));
	EXPECT(a, any_write(), RESERVATION_CONFLICT);
}

TEST(register_and_move_hands_the_reservation_over)
{
	enum { UNREGISTER_BYTE = 17, UNREGISTER = 0x02, PORT_AT = 18, HOLDER = 0x01 };
	struct daemon *daemon = SERVE(0);
	struct peer *a = holder_of(daemon, PR_WRITE_EXCLUSIVE), *b = LOGIN(daemon, .name = "b");
	const uint8_t *status = EXPECT_GOOD(a, cmd_reserve_in(PR_READ_FULL_STATUS))->data + 8;
	struct request move = naming(
		b, 20, cmd_reserve_out(PR_REGISTER_AND_MOVE, PR_WRITE_EXCLUSIVE, KEY_A, KEY_B));

	move.out[UNREGISTER_BYTE] = UNREGISTER;
	memcpy(move.out + PORT_AT, status + PORT_AT, 2);
	EXPECT_GOOD(a, move);
	EXPECT(a, any_write(), RESERVATION_CONFLICT);
	EXPECT_GOOD(b, any_write());
	assert_int_equal(key_count(b), 1);

	status = EXPECT_GOOD(b, cmd_reserve_in(PR_READ_FULL_STATUS))->data + 8;
	assert_int_equal(get_be64(status), KEY_B);
	assert_int_equal(status[12], HOLDER);
	assert_int_equal(status[13], PR_WRITE_EXCLUSIVE);
	assert_memory_equal(status + 20, move.out + 20, move.out_length - 20);
}

/* The file in the state folder that names a registered initiator. */
static const char *saved_state(const struct daemon *daemon)
{
	char *output;

	assert_int_equal(
		run_words(text("grep -rlF " TEST_IQN("a") " %s", daemon_path(daemon, "state")),
			  &output),
		0);
	return text("%.*s", (int)strcspn(output, "\n"), output);
}

static const struct {
	const char *name;
	uint8_t flags;
	uint32_t keys_left;
} reboots[] = { { "with APTPL", APTPL, 1 }, { "without APTPL", 0, 0 } };

/* To the daemon, state from another boot ID is state from before a reboot. */
TEST_EACH(after_a_reboot, reboots)
{
	struct daemon *daemon = SERVE(0);
	char *boot_id = file_text(BOOT_ID);

	EXPECT_GOOD(LOGIN(daemon, .name = "a"), with_list_flags(row->flags, cmd_register(KEY_A)));
	daemon_kill(daemon);
	boot_id[0] = boot_id[0] == '0' ? '1' : '0';
	file_put(daemon_path(daemon, "boot_id"), boot_id);
	if (unshare(CLONE_NEWNS) != 0)
		skip();
	assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	assert_int_equal(mount(daemon_path(daemon, "boot_id"), BOOT_ID, NULL, MS_BIND, NULL), 0);
	daemon_start(daemon);

	uint32_t keys = key_count(LOGIN(daemon, 0));

	assert_int_equal(umount2(BOOT_ID, MNT_DETACH), 0);
	assert_int_equal(keys, row->keys_left);
}

static const struct {
	const char *name, *content; /* NULL: the first half of the real one */
} damage[] = {
	{ "empty", "" },
	{ "cut short", NULL },
	{ "not JSON", "\xff\xfe garbage" },
	{ "JSON of another shape", "{}" },
};

TEST_EACH(a_damaged_state_file_drops_no_fence, damage)
{
	struct daemon *daemon = SERVE(0);

	holder_of(daemon, PR_WRITE_EXCLUSIVE);
	daemon_kill(daemon);

	const char *path = saved_state(daemon), *real = file_text(path);

	file_put(path, row->content ? row->content : text("%.*s", (int)strlen(real) / 2, real));
	daemon_start(daemon);
	daemon_await_log(daemon, strrchr(path, '/') + 1);

	struct peer *other = LOGIN(daemon, 0);

	assert_int_equal(outcome_key(task_wait(peer_submit(other, any_write()))->result.outcome),
			 KEY_NOT_READY);
	assert_int_not_equal(task_wait(peer_submit(other, cmd_register(KEY_B)))->result.outcome,
			     GOOD);
	EXPECT_GOOD(other, on_lun(1, any_write()));

	daemon_kill(daemon);
	file_put(path, real);
	daemon_start(daemon);
	EXPECT(LOGIN(daemon, 0), any_write(), RESERVATION_CONFLICT);
}
