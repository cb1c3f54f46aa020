/* Copy offload from LU 0 to LU 1, by EXTENDED COPY and by tokens. */
#include "support/copy.h"
#include "support/control.h"
#include "support/login.h"

enum { SA_POPULATE_TOKEN = 0x10 };
enum { SA_COPY_STATUS = 0x00, SA_TOKEN_INFORMATION = 0x07 };
enum { TOKEN_SIZE = 512, RANGE_SIZE = 16, LIST_ID = 7, ASC_INVALID_TOKEN = 0x23 };
enum { FROM = 3, TO = 100, BLOCKS = 20000, SIZE = BLOCKS * BLOCK };

struct scene {
	struct daemon *daemon;
	struct peer *peer;
	const uint8_t *data;
};

static struct scene set_up(const struct layout *layout)
{
	struct scene scene = { .daemon = daemon_serve(layout), .data = pattern(SIZE, 1) };

	scene.peer = LOGIN(scene.daemon, 0);
	disk_write(scene.daemon, 0, FROM * BLOCK, scene.data, SIZE);
	return scene;
}

static struct request copy_out(uint8_t action, uint16_t lun, const uint8_t *list, size_t length)
{
	struct request request = cmd_blocks(OP_THIRD_PARTY_COPY_OUT, 0, (uint32_t)length);

	put_be32(request.cdb + 6, LIST_ID);
	return on_lun(lun, with_flags(action, with_data(list, length, request)));
}

static struct request extended_copy(struct peer *namer, uint16_t manager, uint16_t destination)
{
	return on_lun(manager, cmd_extended_copy(namer, (struct segment){ destination, FROM, TO,
									  BLOCKS, LIST_ID }));
}

static void put_range(uint8_t *list, size_t length, uint64_t lba)
{
	uint8_t *range = list + length - RANGE_SIZE;

	put_be64(range, lba);
	put_be32(range + 8, BLOCKS);
}

static struct request copy_in(uint8_t action)
{
	struct request request = cmd_report(OP_THIRD_PARTY_COPY_IN, action, LIST_ID, KIB);

	if (action == SA_TOKEN_INFORMATION)
		put_be32(request.cdb + 2, LIST_ID);
	return request;
}

static const struct segment whole = { 1, FROM, TO, BLOCKS, LIST_ID };

static uint8_t *populate_token(struct peer *peer, uint32_t timeout_seconds)
{
	EXPECT_GOOD(peer, cmd_populate_token(whole, timeout_seconds));
	return peer_fetch_token(peer, whole);
}

static struct request write_using(const uint8_t *token)
{
	return cmd_write_using_token(whole, token);
}

static enum outcome outcome_of(struct peer *peer, struct request request)
{
	return task_wait(peer_submit(peer, request))->result.outcome;
}

static void assert_refused(const struct scene *scene, struct request copy)
{
	assert_int_not_equal(outcome_of(scene->peer, copy), GOOD);
	assert_int_equal(disk_allocated_bytes(scene->daemon, 1), 0);
}

static struct request at_source(struct peer *namer)
{
	return extended_copy(namer, 0, 1);
}

static struct request at_destination(struct peer *namer)
{
	return extended_copy(namer, 1, 1);
}

static struct request by_token(struct peer *namer)
{
	return write_using(populate_token(namer, 0));
}

static const struct {
	const char *name;
	struct request (*prepare)(struct peer *namer);
} methods[] = {
	{ "EXTENDED COPY at the source", at_source },
	{ "EXTENDED COPY at the destination", at_destination },
	{ "a token", by_token },
};

TEST_EACH(copies_exactly, methods)
{
	struct scene scene = set_up(LAYOUT(0));

	EXPECT_GOOD(scene.peer, row->prepare(scene.peer));
	assert_memory_equal(disk_read(scene.daemon, 1, TO * BLOCK, SIZE), scene.data, SIZE);
	assert_memory_equal(disk_read(scene.daemon, 1, TO * BLOCK - BLOCK, BLOCK), scratch(BLOCK),
			    BLOCK);
	assert_memory_equal(disk_read(scene.daemon, 1, TO * BLOCK + SIZE, BLOCK), scratch(BLOCK),
			    BLOCK);
}

TEST_EACH(obeys_a_reservation_at_either_end, methods)
{
	struct scene scene = set_up(LAYOUT(0));
	struct peer *holder = LOGIN(scene.daemon, .name = "holder");
	struct request copy = row->prepare(scene.peer);

	for (uint16_t lun = 0; lun < 2; lun++) {
		EXPECT_GOOD(holder, on_lun(lun, cmd_plain(OP_RESERVE_6)));
		assert_refused(&scene, copy);
		EXPECT_GOOD(holder, on_lun(lun, cmd_plain(OP_RELEASE_6)));
	}
}

#define INSIDER "[initiator insider]\niqn = " TEST_IQN("insider") "\n"
#define PEER "[initiator peer]\niqn = " TEST_IQN("peer") "\n"

static void check_refusal(struct request (*prepare)(struct peer *), const char *source_keys,
			  const char *destination_keys)
{
	struct scene scene = set_up(
		LAYOUT(.lun0 = source_keys, .lun1 = destination_keys, .sections = INSIDER PEER));

	assert_refused(&scene, prepare(LOGIN(scene.daemon, .name = "insider")));
}

TEST_EACH(needs_the_rights_of_the_session, methods)
{
	check_refusal(row->prepare, "allow = insider", "");
	check_refusal(row->prepare, "", "allow = insider");
	check_refusal(row->prepare, "", "allow = insider\nallow_read_only = peer");
	check_refusal(row->prepare, "", "swp = yes");
}

static struct task *held_copy(const struct scene *scene, struct request copy)
{
	control(scene->daemon, "fault store/1 hold --write");

	struct task *task = peer_submit(scene->peer, copy);

	control_await_state(scene->daemon, task->tag, "at the store");
	return task;
}

/* Lets the held piece go, and checks that nothing is written once `action` has its answer. */
static void check_stops(const struct scene *scene, const struct task *copy, struct task *action)
{
	control_await_aborted(scene->daemon, copy->tag);
	peer_sync(action->peer);
	assert_false(action->done);
	control(scene->daemon, "fault store/1 clear");
	assert_int_equal(task_response(action), FUNCTION_COMPLETE);
	assert_int_equal(action->result.outcome, GOOD);

	const uint8_t *then = disk_read(scene->daemon, 1, TO * BLOCK, SIZE);

	control_await_count(scene->daemon, "tasks", 0);
	assert_memory_equal(disk_read(scene->daemon, 1, TO * BLOCK, SIZE), then, SIZE);
	assert_memory_not_equal(then, scene->data, SIZE);
}

TEST_EACH(stops_when_aborted, methods)
{
	struct scene scene = set_up(LAYOUT(0));
	struct task *copy = held_copy(&scene, row->prepare(scene.peer));

	check_stops(&scene, copy, peer_start_tmf(scene.peer, ABORT_TASK, copy->request.lun, copy));
	task_retire(copy);
}

TEST_EACH(holds_up_a_new_session_only_at_the_destination, methods)
{
	struct scene scene = set_up(LAYOUT(0));

	held_copy(&scene, row->prepare(scene.peer));

	struct peer *again = LOGIN(scene.daemon, 0);
	struct task *read = peer_submit(again, on_lun(1, cmd_read(0, 1)));

	EXPECT_GOOD(again, cmd_read(FROM, 1));
	control_await_state(scene.daemon, read->tag, "waiting for an earlier session");
	control(scene.daemon, "fault store/1 clear");
	AWAIT(read, GOOD);
}

TEST_EACH(stops_when_fenced_off_the_destination, methods)
{
	struct scene scene = set_up(LAYOUT(0));
	struct peer *fencer = LOGIN(scene.daemon, .name = "fencer");
	struct request fence = cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE, 2, 1);

	EXPECT_GOOD(scene.peer, on_lun(1, cmd_register(1)));
	EXPECT_GOOD(scene.peer, on_lun(1, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0)));
	EXPECT_GOOD(fencer, on_lun(1, cmd_register(2)));

	struct task *copy = held_copy(&scene, row->prepare(scene.peer));

	check_stops(&scene, copy, peer_submit(fencer, on_lun(1, fence)));
	assert_int_not_equal(task_wait(copy)->result.outcome, GOOD);
}

TEST(a_copy_onto_its_own_source_is_right_or_refused)
{
	struct scene scene = set_up(LAYOUT(0));
	uint64_t lba = outcome_of(scene.peer, extended_copy(scene.peer, 0, 0)) == GOOD ? TO : FROM;

	assert_memory_equal(disk_read(scene.daemon, 0, lba * BLOCK, SIZE), scene.data, SIZE);
}

TEST(the_copy_status_counts_the_segments)
{
	enum { COMPLETED = 0x01 };
	struct scene scene = set_up(LAYOUT(0));

	EXPECT_GOOD(scene.peer, at_source(scene.peer));

	const uint8_t *status = EXPECT_GOOD(scene.peer, copy_in(SA_COPY_STATUS))->data;

	assert_int_equal(status[4], COMPLETED);
	assert_int_equal(get_be16(status + 5), 1);
}

static void assert_invalid(const struct scene *scene, const uint8_t *token)
{
	assert_int_equal(outcome_of(scene->peer, write_using(token)) & ~0xffU,
			 SENSE(KEY_ILLEGAL_REQUEST, ASC_INVALID_TOKEN, 0));
}

TEST(a_token_cannot_be_guessed_from_another)
{
	struct scene scene = set_up(LAYOUT(0));
	uint8_t *first = populate_token(scene.peer, 0), *second = populate_token(scene.peer, 0);
	unsigned differences = 0;

	for (size_t i = 0; i < TOKEN_SIZE; i++) {
		if (first[i] == second[i])
			continue;
		differences++;
		second[i] ^= 1;
		assert_invalid(&scene, second);
		second[i] ^= 1;
	}
	assert_true(differences >= 12);
	EXPECT_GOOD(scene.peer, write_using(second));
}

TEST(a_token_dies_when_its_source_is_written)
{
	struct scene scene = set_up(LAYOUT(0));
	struct peer *other = LOGIN(scene.daemon, .name = "other");
	const uint8_t *token = populate_token(scene.peer, 0);

	EXPECT_GOOD(other, cmd_write(FROM + BLOCKS, 1, scene.data));
	EXPECT_GOOD(scene.peer, write_using(token));
	EXPECT_GOOD(other, cmd_write(FROM + BLOCKS - 1, 1, scene.data));
	assert_invalid(&scene, token);
	token = populate_token(scene.peer, 0);
	EXPECT_GOOD(other, cmd_unmap(FROM, 1));
	assert_invalid(&scene, token);
}

TEST(a_token_can_be_deleted_by_its_use)
{
	enum { DEL_TKN = 0x02 };
	struct scene scene = set_up(LAYOUT(0));
	const uint8_t *token = populate_token(scene.peer, 0);
	struct request last_use = write_using(token);

	last_use.out[2] = DEL_TKN;
	EXPECT_GOOD(scene.peer, last_use);
	assert_invalid(&scene, token);
}

static const struct {
	const char *name;
	uint64_t skipped;
	uint32_t blocks;
} overruns[] = { { "a longer range", 0, BLOCKS + 1 }, { "an offset into it", 1, BLOCKS } };

/* Windows would count every block as written. */
TEST_EACH(a_token_is_too_short_for, overruns)
{
	enum { UNDERRUN = SENSE(0xa, 0x0d, 0x04) };
	struct scene scene = set_up(LAYOUT(0));
	struct request write = by_token(scene.peer);

	put_be64(write.out + 8, row->skipped);
	put_be32(write.out + write.out_length - RANGE_SIZE + 8, row->blocks);
	EXPECT(scene.peer, write, (enum outcome)UNDERRUN);
	assert_int_equal(disk_allocated_bytes(scene.daemon, 1), 0);
}

TEST(the_zero_token_writes_zeros)
{
	struct scene scene = set_up(LAYOUT(0));
	uint8_t *token = memcpy(scratch(TOKEN_SIZE), "\xff\xff\x00\x01\0\0\x01\xf8", 8);

	disk_write(scene.daemon, 1, TO * BLOCK, scene.data, SIZE);
	EXPECT_GOOD(scene.peer, write_using(token));
	assert_memory_equal(disk_read(scene.daemon, 1, TO * BLOCK, SIZE), scratch(SIZE), SIZE);
}

TEST(an_error_at_the_other_end_is_not_blamed_on_this_lus_medium)
{
	struct scene scene = set_up(LAYOUT(0));
	const uint8_t *token = populate_token(scene.peer, 0);

	control(scene.daemon, "fault store/0 error --read");
	assert_int_equal(outcome_of(scene.peer, write_using(token)), SENSE(0xa, 0x0d, 0x01));
}

TEST(a_copy_fails_when_its_source_is_reset_and_each_reset_waits)
{
	struct scene scene = set_up(LAYOUT(0));
	struct task *copy = held_copy(&scene, write_using(populate_token(scene.peer, 0)));
	struct task *first = peer_start_tmf(scene.peer, LU_RESET, 0, NULL);

	check_stops(&scene, copy, peer_start_tmf(scene.peer, LU_RESET, 0, NULL));
	assert_int_equal(task_response(first), FUNCTION_COMPLETE);
	assert_int_equal(task_wait(copy)->result.outcome, SENSE(0xa, 0x0d, 0x02));
}

TEST(an_unused_token_expires)
{
	struct scene scene = set_up(LAYOUT(0));
	const uint8_t *token = populate_token(scene.peer, 1);

	/* Any use would renew the token, so let the daemon's own clock pass its time-out. */
	control(scene.daemon, "fault store/0 delay 1500ms --read --count 1");
	EXPECT_GOOD(scene.peer, cmd_read(0, 1));
	assert_invalid(&scene, token);
}

/* These use two ranges of LU 0, at FROM and at FAR, and leave the blocks between them alone. */
enum { BETWEEN = FROM + BLOCKS, FAR = BETWEEN + 1 };

static struct request copy_far(struct peer *peer)
{
	struct request copy = extended_copy(peer, 0, 0);

	put_be64(copy.out + copy.out_length - 8, FAR);
	return copy;
}

static struct request write_far(struct peer *peer)
{
	struct request write = on_lun(0, write_using(populate_token(peer, 0)));

	put_be64(write.out + write.out_length - RANGE_SIZE, FAR);
	return write;
}

static struct request populate_far(struct peer *peer)
{
	enum { LENGTH = 16 + 2 * RANGE_SIZE };
	uint8_t *list = scratch(LENGTH);

	(void)peer;
	put_range(list, LENGTH, FAR);
	put_range(list, LENGTH - RANGE_SIZE, FROM);
	put_be16(list, LENGTH - 2);
	put_be16(list + 14, 2 * RANGE_SIZE);
	return copy_out(SA_POPULATE_TOKEN, 0, list, LENGTH);
}

static const struct {
	const char *name;
	struct request (*prepare)(struct peer *peer);
	bool writes, behind_a_write;
	const char *keys;
} clones[] = {
	{ "EXTENDED COPY at the store", copy_far, true, false, NULL },
	{ "EXTENDED COPY behind a write", copy_far, true, true, NULL },
	{ "EXTENDED COPY whose list is asked for", copy_far, true, true, "ImmediateData=No\n" },
	{ "WRITE USING TOKEN at the store", write_far, true, false, NULL },
	{ "WRITE USING TOKEN behind a write", write_far, true, true, NULL },
	{ "POPULATE TOKEN behind a write", populate_far, false, true, NULL },
};

static struct task *submit_until(const struct scene *scene, struct request request,
				 const char *state)
{
	struct task *task = peer_submit(scene->peer, request);

	/* The first ping brings any R2T, and the second follows the answer to that. */
	peer_sync(scene->peer);
	peer_sync(scene->peer);
	control_await_state(scene->daemon, task->tag, state);
	return task;
}

TEST_EACH(holds_up_only_its_own_blocks, clones)
{
	const char *waiting = "waiting for an overlapping task";
	struct scene scene = set_up(LAYOUT(0));
	const uint8_t *other = pattern(BLOCK, 2);

	scene.peer = LOGIN(scene.daemon, .name = "hypervisor", .keys = row->keys);

	struct request request = row->prepare(scene.peer);

	control(scene.daemon, text("fault store/0 hold --write --lba %d-%d", FAR, FAR));
	if (row->behind_a_write)
		submit_until(&scene, cmd_write(FAR, 1, other), "at the store");

	struct task *copy =
		submit_until(&scene, request, row->behind_a_write ? waiting : "at the store");

	EXPECT_GOOD(scene.peer, cmd_write(BETWEEN, 1, other));
	EXPECT_GOOD(scene.peer, cmd_read(FROM, 1));

	struct task *read = submit_until(&scene, cmd_read(FAR, 1), waiting);
	struct task *write = submit_until(&scene, cmd_write(BETWEEN - 1, 1, other), waiting);

	control(scene.daemon, "fault store/0 clear");
	AWAIT(copy, GOOD);
	AWAIT(write, GOOD);
	assert_memory_equal(AWAIT(read, GOOD)->data, row->writes ? scene.data : other, BLOCK);
	if (row->writes)
		assert_memory_equal(disk_read(scene.daemon, 0, FAR * BLOCK, SIZE), scene.data,
				    SIZE);
}

static const struct {
	const char *name;
	struct request (*prepare)(struct peer *peer);
} far_methods[] = {
	{ "EXTENDED COPY", copy_far },
	{ "WRITE USING TOKEN", write_far },
	{ "POPULATE TOKEN", populate_far },
};

TEST_EACH(passes_an_older_write_between_its_blocks, far_methods)
{
	struct scene scene = set_up(LAYOUT(0));
	struct request request = row->prepare(scene.peer);

	control(scene.daemon, text("fault store/0 hold --write --lba %d-%d", BETWEEN, BETWEEN));

	struct task *write =
		submit_until(&scene, cmd_write(BETWEEN, 1, scene.data), "at the store");

	EXPECT_GOOD(scene.peer, request);
	control(scene.daemon, "fault store/0 clear");
	AWAIT(write, GOOD);
}
