/* Thousands of peers that take what they can, against a daemon with default limits. */
#include <sys/resource.h>
#include <sys/socket.h>

#include "reliability/stamps.h"

enum { IDLERS = 5000, ADDRESSES = 20, HOARDERS = 100, WINDOW = 1024, SEGMENT = 256 << 10 };

/* The default buffer_limit, and room for the connections and the program itself. */
#define MOST_RESIDENT (384 * MIB + 64 * MIB)
/* This also counts what is allocated but untouched, such as a buffer whose data never comes. */
#define MOST_ALLOCATED (512 * MIB)
/* It only protects the machine, and is far enough above both not to keep the daemon below them. */
#define SAFETY_CAP (2048 * MIB)

/* Returns false once the daemon takes no more. The rest of a PDU is then never sent. */
static bool offer(struct peer *peer, struct pdu pdu, uint32_t length)
{
	static uint8_t bytes[HEADER_SIZE + SEGMENT];

	put_be24(pdu.header + AT_DATA_LENGTH, length);
	memcpy(bytes, pdu.header, HEADER_SIZE);
	return send(peer->wire.fd, bytes, HEADER_SIZE + length, MSG_DONTWAIT | MSG_NOSIGNAL) ==
	       HEADER_SIZE + length;
}

static bool offer_transfer(struct peer *peer, bool write, uint32_t length)
{
	struct pdu pdu = peer_pdu(peer, PDU_COMMAND, FLAG_FINAL | (write ? FLAG_WRITE : FLAG_READ));

	pdu_put(&pdu, AT_EXPECTED_LENGTH, length);
	memcpy(pdu.header + AT_CDB,
	       cmd_blocks(write ? OP_WRITE_16 : OP_READ_16, 0, length / BLOCK).cdb, MAX_CDB);
	return offer(peer, pdu, write ? BLOCK : 0);
}

static void hoard_reads(struct peer *peer)
{
	for (unsigned i = 0; i < WINDOW && offer_transfer(peer, false, MIB);)
		i++;
}

/* The data of a write never comes, so those behind it keep their buffers too. */
static void hoard_writes(struct peer *peer)
{
	for (unsigned i = 0; i < WINDOW && offer_transfer(peer, true, i % 2 ? MIB : 8 * MIB);)
		i++;
}

static void hoard_pings(struct peer *peer, unsigned count)
{
	while (count-- && offer(peer, peer_pdu(peer, PDU_NOP_OUT, FLAG_FINAL), SEGMENT)) {
	}
}

/* Behind a gap in CmdSN they wait, with their data, for a turn that never comes. */
static void hoard_behind_a_gap(struct peer *peer)
{
	peer->cmd_sn++;
	hoard_pings(peer, 15);
}

static void hoard_all(struct peer *peer)
{
	for (unsigned i = 0; i < 64; i++)
		offer_transfer(peer, i % 2, i < 32 ? MIB : 4096);
	hoard_pings(peer, 4);
}

static const struct {
	const char *name;
	void (*hoard)(struct peer *peer);
} sieges[] = {
	{ "reads", hoard_reads },
	{ "writes", hoard_writes },
	{ "pings behind a gap", hoard_behind_a_gap },
	{ "some of each", hoard_all },
};

/* A third say nothing, a third stop inside a header, and a third inside the longest text. */
static void idle(const struct daemon *daemon, unsigned number)
{
	struct peer *peer =
		CONNECT(daemon, .route.source = text("127.0.1.%u", 1 + number % ADDRESSES));
	struct pdu pdu = login_pdu(peer, IN_SECURITY | FLAG_CONTINUE, "");

	if (number % 3 == 1)
		wire_send_bytes(&peer->wire, pdu.header, HEADER_SIZE / 2);
	for (unsigned i = 0; number % 3 == 2 && i < 4; i++)
		offer(peer, pdu, 8192);
}

static void work(struct peer *peer)
{
	struct range ranges[8];

	for (uint32_t i = 0; i < ARRAY_SIZE(ranges); i++) {
		ranges[i] = (struct range){ .lun = 1, .lba = i * 4096, .blocks = 8U << i };
		range_write(&ranges[i], peer, SIMPLE);
		AWAIT(ranges[i].task, GOOD);
		range_settle(&ranges[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++)
		range_read(&ranges[i], peer, SIMPLE);
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
		AWAIT(ranges[i].task, GOOD);
		range_settle(&ranges[i]);
	}
	EXPECT_GOOD(peer, on_lun(1, cmd_flush()));
}

/* No timeout comes to the daemon's aid. */
TEST_EACH(a_good_host_logs_in_and_works_among_hoarders_of, sieges)
{
	struct daemon *daemon = SERVE(.daemon = "login_timeout = 60min\nping_interval = 60min");
	struct rlimit files;

	assert_int_equal(getrlimit(RLIMIT_NOFILE, &files), 0);
	files.rlim_cur = files.rlim_max;
	if (setrlimit(RLIMIT_NOFILE, &files) || files.rlim_cur < IDLERS + 2 * HOARDERS)
		skip();
	assert_int_equal(
		prlimit(daemon->pid, RLIMIT_DATA, &(struct rlimit){ SAFETY_CAP, SAFETY_CAP }, NULL),
		0);
	for (unsigned i = 0; i < HOARDERS; i++) {
		struct peer *peer = LOGIN(daemon, .name = "hoarder", .isid = (uint16_t)i,
					  .route.receive_buffer = 4096,
					  .keys = "MaxRecvDataSegmentLength=262144\n"
						  "FirstBurstLength=262144\n");

		row->hoard(peer);
	}
	for (unsigned i = 0; i < IDLERS; i++)
		idle(daemon, i);
	work(LOGIN(daemon, .name = "good"));
	printf("# the daemon's peak was %zu MiB\n", daemon_memory(daemon, "VmHWM:") / MIB);
	assert_in_range(daemon_memory(daemon, "VmHWM:"), 1, MOST_RESIDENT);
	assert_in_range(daemon_memory(daemon, "VmData:"), 1, MOST_ALLOCATED);
}
