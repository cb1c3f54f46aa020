/* COMPARE AND WRITE and ORWRITE against other commands. */
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <pthread.h>

#include "support/control.h"
#include "support/host.h"
#include "support/login.h"

enum { HOSTS = 8, INCREMENTS = 10000, INFORMATION_VALID = 0x80 };

/* `data` holds the expected blocks and then the new ones. */
static struct request compare_and_write(uint64_t lba, uint8_t blocks, const uint8_t *data)
{
	return with_data(data, 2U * blocks * BLOCK, cmd_blocks(OP_COMPARE_AND_WRITE, lba, blocks));
}

TEST(a_miscompare_gives_its_offset_and_writes_nothing)
{
	enum { DIFFERENCE = 700 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	uint8_t *data = pattern(4 * BLOCK, 1);

	HOST_GOOD(host, cmd_write(5, 2, data));
	data[DIFFERENCE] ^= 1;

	const uint8_t *sense = HOST_EXPECT(host, compare_and_write(5, 2, data), MISCOMPARE)->sense;

	assert_true(sense[0] & INFORMATION_VALID);
	assert_int_equal(get_be32(sense + 3), DIFFERENCE);
	data[DIFFERENCE] ^= 1;
	HOST_GOOD(host, compare_and_write(5, 2, data));
	assert_memory_equal(HOST_GOOD(host, cmd_read(5, 2))->data, data + 2 * BLOCK, 2 * BLOCK);
}

static const struct {
	const char *name;
	enum opcode opcode;
	uint32_t length;
} atomics[] = {
	{ "COMPARE AND WRITE", OP_COMPARE_AND_WRITE, 2 * BLOCK },
	{ "ORWRITE", OP_ORWRITE_16, BLOCK },
};

TEST_EACH(no_write_gets_between_the_halves_of, atomics)
{
	struct daemon *daemon = SERVE(.lun0 = "tst = per_nexus\nqueue_algorithm_modifier = 1");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	uint8_t *data = scratch(2 * BLOCK);

	data[row->length - 1] = 1;
	control(daemon, "fault store/0 hold --write --count 1");

	struct task *atomic =
		peer_submit(peer, with_data(data, row->length, cmd_blocks(row->opcode, 1, 1)));

	control_await_state(daemon, atomic->tag, "at the store");

	struct task *write = peer_submit(
		other, with_attribute(HEAD_OF_QUEUE, cmd_write(0, 2, pattern(2 * BLOCK, 1))));

	peer_sync(other);
	EXPECT_GOOD(peer, cmd_read(2, 1));
	control(daemon, "fault store/0 clear");
	AWAIT(atomic, GOOD);
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, 2 * BLOCK), write->request.out, 2 * BLOCK);
}

/* Threads cannot fail a case, so this returns its host on success and NULL otherwise. */
static void *count_up(void *host)
{
	uint8_t data[2 * BLOCK] = { 0 };

	for (unsigned done = 0; done < INCREMENTS;) {
		struct scsi_task *task = iscsi_read16_sync(host, 0, 0, BLOCK, BLOCK, 0, 0, 0, 0, 0);

		if (!task || task->status != SCSI_STATUS_GOOD)
			return NULL;
		memcpy(data, task->datain.data, BLOCK);
		scsi_free_scsi_task(task);
		put_be64(data + BLOCK, get_be64(data) + 1);
		task = iscsi_compareandwrite_sync(host, 0, 0, data, sizeof(data), BLOCK, 0, 0, 0, 0,
						  0);
		if (!task ||
		    (task->status != SCSI_STATUS_GOOD && task->sense.key != SCSI_SENSE_MISCOMPARE))
			return NULL;
		done += task->status == SCSI_STATUS_GOOD;
		scsi_free_scsi_task(task);
	}
	return host;
}

TEST(eight_hosts_count_to_80000)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *hosts[HOSTS];
	pthread_t threads[HOSTS];
	void *results[HOSTS];

	for (unsigned i = 0; i < HOSTS; i++)
		hosts[i] = HOST(daemon, .name = text("host%u", i), .portal = i % 2);
	for (unsigned i = 0; i < HOSTS; i++)
		assert_int_equal(pthread_create(&threads[i], NULL, count_up, hosts[i]), 0);
	for (unsigned i = 0; i < HOSTS; i++)
		pthread_join(threads[i], &results[i]);
	assert_memory_equal(results, hosts, sizeof(hosts));
	assert_int_equal(get_be64(disk_read(daemon, 0, 0, BLOCK)), HOSTS * INCREMENTS);
}
