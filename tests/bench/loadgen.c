/*
 * A lean iSCSI load generator for loopback. It batches its socket calls, so that on two cores the
 * target is the bottleneck. I/O is random over the first GiB, in 512-byte blocks.
 */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "link.h"
#include "transport/iscsi/digest.h"
#include "util/text.h"

static const char usage[] =
	"usage: loadgen [OPTION...] PORT IQN LUN read|write BYTES DEPTH SESSIONS SECONDS "
	"[TARGET_PID]\n"
	"  --digests     use both digests; those of the target are not checked\n"
	"  --fua         set FUA\n"
	"  --once        go through the span once, in order, and end then\n"
	"  --span BYTES  use less or more than the first GiB\n"
	"  --luns N      spread the commands over N LUs, from LUN on\n"
	"  --targets N   spread the sessions over the targets IQN0 to IQN(N-1)\n"
	"  --busy N      leave all but the first N sessions idle\n"
	"  --announce    print \"begun\" when all sessions are ready\n"
	"With TARGET_PID it also prints the CPU time that the target spent on each command.";

enum { FILL = 0x5a, SIMPLE = 0x01, FUA = 0x08, TO_FULL_FEATURE_PHASE = 0x87, SLOWEST_US = 99999 };
enum { DEFAULT_SEGMENT = 8192, DEFAULT_FIRST_BURST = 65536, MAX_ROUNDS = 8, FLAT_SPACE = 0x4000 };
enum { BATCH = 32 };

static struct {
	bool writing, digests, fua, once, announces;
	uint32_t bytes, lun, luns, targets, busy;
	uint64_t span;
} work = { .luns = 1, .busy = MAX_LINKS, .span = 1 << 30 };

static uint64_t begun, done, bytes_read, longest, latencies[SLOWEST_US + 1];

static uint64_t time_on(clockid_t clock)
{
	struct timespec time;

	if (clock_gettime(clock, &time))
		die("cannot read the clock");
	return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static uint32_t pick(uint64_t bound)
{
	static uint64_t state;

	if (!state)
		state = time_on(CLOCK_MONOTONIC) | 1;
	state ^= state << 13;
	state ^= state >> 7;
	state ^= state << 17;
	return (uint32_t)(state % bound);
}

/* Fills in the data and the digests. All data is alike, so its digest is computed once. */
static void seal(const struct link *link, uint8_t *pdu)
{
	static uint32_t known_length, known_digest;
	uint32_t length = pdu_data_length(pdu);
	uint8_t *data = memset(pdu + link_header_size(link), FILL, length);

	if (!link->digests)
		return;
	digest_put(pdu + BHS_SIZE, digest_add(DIGEST_START, pdu, BHS_SIZE));
	if (length && length != known_length) {
		known_length = length;
		known_digest = digest_add(DIGEST_START, data, length);
	}
	if (length)
		digest_put(data + length, known_digest);
}

static const uint8_t *exchange(struct link *link)
{
	size_t header = link_header_size(link);

	link_flush(link);
	if (recv(link->fd, link->in, header, MSG_WAITALL) != (ssize_t)header)
		die("the target closed the connection");
	if (pdu_data_length(link->in))
		recv(link->fd, link->in + header, link_pdu_size(link, link->in) - header,
		     MSG_WAITALL);
	link->stat_sn = get_be32(link->in + AT_STAT_SN) + 1;
	link->max_cmd_sn = get_be32(link->in + AT_MAX_CMD_SN);
	return link->in;
}

static uint8_t *add_command(struct link *link, uint8_t flags, uint32_t tag, uint32_t lun,
			    uint32_t immediate)
{
	uint8_t *pdu = link_add_pdu(link, OP_SCSI_COMMAND, FINAL | SIMPLE | flags, tag, immediate);

	put_be16(pdu + AT_LUN, lun > UINT8_MAX ? FLAT_SPACE | lun : lun);
	put_be32(pdu + AT_CMD_SN, link->cmd_sn++);
	put_be32(pdu + AT_EXP_STAT_SN, link->stat_sn);
	return pdu;
}

static uint32_t key_value(const uint8_t *pdu, const char *key, uint32_t fallback)
{
	const char *at = memmem(pdu + BHS_SIZE, pdu_data_length(pdu), key, strlen(key));

	return at ? (uint32_t)number(at + strlen(key)) : fallback;
}

static void log_in(struct link *link, const char *target)
{
	const char *digest = work.digests ? "CRC32C" : "None";
	char keys[1024];

	text_format(
		keys, sizeof(keys),
		"InitiatorName=iqn.2026-12.org.example:load%zu-%u|TargetName=%s|SessionType=Normal|"
		"HeaderDigest=%s|DataDigest=%s|InitialR2T=Yes|ImmediateData=Yes|"
		"MaxBurstLength=1048576|FirstBurstLength=262144|MaxRecvDataSegmentLength=262144|",
		link_count, pick(1 << 20), target, digest, digest);
	link->segment = DEFAULT_SEGMENT;
	link->first_burst = DEFAULT_FIRST_BURST;
	for (uint32_t round = 0, length = (uint32_t)strlen(keys);; round++, length = 0) {
		uint8_t *request =
			link_add_pdu(link, OP_LOGIN_REQUEST, TO_FULL_FEATURE_PHASE, 0, length);

		request[0] |= IMMEDIATE;
		request[AT_ISID] = 0x80;
		put_be32(request + AT_EXP_STAT_SN, link->stat_sn);
		for (size_t i = 0; i < length; i++)
			request[BHS_SIZE + i] = keys[i] == '|' ? 0 : (uint8_t)keys[i];

		const uint8_t *response = exchange(link);

		if (response[AT_LOGIN_STATUS] || round == MAX_ROUNDS)
			die("the login was refused");
		link->segment = min_u32(
			SEGMENT, key_value(response, "MaxRecvDataSegmentLength=", link->segment));
		link->first_burst = key_value(response, "FirstBurstLength=", link->first_burst);
		if (response[AT_FLAGS] == TO_FULL_FEATURE_PHASE)
			break;
	}
	link->first_burst = min_u32(link->first_burst, link->segment);
	link->digests = work.digests;
}

/* TEST UNIT READY to a few LUs at once, until the unit attentions are gone. */
static void await_ready(struct link *link, uint32_t first, uint32_t count)
{
	for (int round = 0; round < MAX_ROUNDS; round++) {
		uint8_t statuses = 0;

		for (uint32_t i = 0; i < count; i++)
			seal(link, add_command(link, 0, i, first + i, 0));
		for (uint32_t i = 0; i < count; i++)
			statuses |= exchange(link)[AT_STATUS];
		if (!statuses)
			return;
	}
	die("the LU is not ready");
}

static bool is_through(uint64_t commands)
{
	return work.once && commands == work.span / work.bytes;
}

static void submit(struct link *link)
{
	uint32_t blocks = work.bytes / SECTOR;

	for (; link->idle_count && !is_through(begun) &&
	       !serial_before(link->max_cmd_sn, link->cmd_sn);
	     begun++) {
		uint32_t tag = link->idle_tags[--link->idle_count];
		uint8_t *pdu =
			add_command(link, work.writing ? COMMAND_WRITES : COMMAND_READS, tag,
				    work.lun + pick(work.luns),
				    work.writing ? min_u32(work.bytes, link->first_burst) : 0);

		put_be32(pdu + AT_EXPECTED_LENGTH, work.bytes);
		pdu[AT_CDB] = work.writing ? SCSI_WRITE_10 : SCSI_READ_10;
		pdu[AT_CDB + 1] = work.fua ? FUA : 0;
		put_be32(pdu + AT_CDB + 2,
			 (work.once ? begun : pick(work.span / work.bytes)) * blocks);
		put_be16(pdu + AT_CDB + 7, blocks);
		seal(link, pdu);
		link->started[tag] = time_on(CLOCK_MONOTONIC);
	}
	link_flush(link);
}

static void answer_r2t(struct link *link, const uint8_t *r2t)
{
	uint32_t offset = get_be32(r2t + AT_BUFFER_OFFSET),
		 left = get_be32(r2t + AT_DESIRED_LENGTH);

	for (uint32_t data_sn = 0, length; left; data_sn++, offset += length, left -= length) {
		length = min_u32(left, link->segment);

		uint8_t *pdu = link_add_pdu(link, OP_DATA_OUT, length == left ? FINAL : 0,
					    get_be32(r2t + AT_ITT), length);

		memcpy(pdu + AT_LUN, r2t + AT_LUN, 8);
		put_be32(pdu + AT_TTT, get_be32(r2t + AT_TTT));
		put_be32(pdu + AT_EXP_STAT_SN, link->stat_sn);
		put_be32(pdu + AT_DATA_SN, data_sn);
		put_be32(pdu + AT_BUFFER_OFFSET, offset);
		seal(link, pdu);
	}
}

static void on_reply(struct link *link, const uint8_t *pdu)
{
	enum opcode opcode = pdu_opcode(pdu);
	uint32_t tag = get_be32(pdu + AT_ITT);

	link->max_cmd_sn = get_be32(pdu + AT_MAX_CMD_SN);
	if (opcode == OP_R2T)
		answer_r2t(link, pdu);
	if (opcode == OP_DATA_IN)
		bytes_read += pdu_data_length(pdu);
	if (opcode != OP_SCSI_RESPONSE &&
	    !(opcode == OP_DATA_IN && pdu[AT_FLAGS] & DATA_IN_HAS_STATUS))
		return;
	if (pdu[AT_STATUS] || tag >= MAX_DEPTH)
		die("a command failed");
	link->stat_sn = get_be32(pdu + AT_STAT_SN) + 1;
	link->idle_tags[link->idle_count++] = tag;

	uint64_t latency = time_on(CLOCK_MONOTONIC) - link->started[tag];

	latencies[min_u64(SLOWEST_US, latency / MICROSECOND)]++;
	longest = max_u64(longest, latency);
	done++;
}

static unsigned percentile(double share)
{
	unsigned us = 0;

	for (uint64_t seen = latencies[0]; (double)seen < share * (double)done;)
		seen += latencies[++us];
	return us;
}

static void open_session(const char *port, const char *iqn, uint32_t depth)
{
	struct sockaddr_in address = loopback(port);
	char target[256];
	size_t index = link_count;
	struct link *link = link_add(socket(AF_INET, SOCK_STREAM, 0));

	if (connect(link->fd, (struct sockaddr *)&address, sizeof(address)))
		die(strerror(errno));
	text_copy(target, sizeof(target), iqn);
	if (work.targets)
		text_append(target, sizeof(target), "%zu", index % work.targets);
	log_in(link, target);
	for (uint32_t i = 0; i < work.luns; i += BATCH)
		await_ready(link, work.lun + i, min_u32(BATCH, work.luns - i));
	for (; index < work.busy && link->idle_count < min_u32(MAX_DEPTH, depth);
	     link->idle_count++)
		link->idle_tags[link->idle_count] = link->idle_count;
}

static void run(uint64_t duration, const char *pid)
{
	clockid_t target = CLOCK_PROCESS_CPUTIME_ID;

	if (pid && clock_getcpuclockid((pid_t)number(pid), &target))
		die("there is no such target process");

	uint64_t cpu = time_on(target), start = time_on(CLOCK_MONOTONIC), elapsed;

	if (work.announces && (fputs("begun ", stdout) < 0 || fflush(stdout)))
		die("cannot write");
	/* Idle sessions need no attention for the few seconds of a run. */
	link_count = min_size(link_count, work.busy);
	while ((elapsed = time_on(CLOCK_MONOTONIC) - start) < duration && !is_through(done)) {
		for (size_t i = 0; i < link_count; i++)
			submit(&links[i]);
		links_turn(-1, on_reply);
	}
	if (!work.writing && bytes_read < done * work.bytes)
		die("reads came back short");

	double iops = (double)done * SECOND / (double)elapsed;

	printf("iops=%.0f mib_s=%.0f p50_us=%u p99_us=%u max_ms=%.1f", iops,
	       iops * work.bytes / MIB, percentile(0.5), percentile(0.99),
	       (double)longest / MILLISECOND);
	if (pid)
		printf(" target_cpu_us=%.2f",
		       (double)(time_on(target) - cpu) / MICROSECOND / (double)done);
	putchar('\n');
}

static void read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "digests", no_argument, NULL, 'd' },
		{ "fua", no_argument, NULL, 'f' },
		{ "once", no_argument, NULL, 'o' },
		{ "announce", no_argument, NULL, 'a' },
		{ "span", required_argument, NULL, 's' },
		{ "luns", required_argument, NULL, 'l' },
		{ "targets", required_argument, NULL, 't' },
		{ "busy", required_argument, NULL, 'b' },
		{ NULL, 0, NULL, 0 },
	};

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		if (option == '?')
			die(usage);
		work.digests |= option == 'd';
		work.fua |= option == 'f';
		work.once |= option == 'o';
		work.announces |= option == 'a';
		work.span = option == 's' ? number(optarg) : work.span;
		work.luns = option == 'l' ? (uint32_t)number(optarg) : work.luns;
		work.targets = option == 't' ? (uint32_t)number(optarg) : work.targets;
		work.busy = option == 'b' ? (uint32_t)number(optarg) : work.busy;
	}
}

int main(int argc, char **argv)
{
	uint64_t duration;

	read_options(argc, argv);
	argv += optind;
	if (argc - optind < 8 || !text_parse_time(argv[7], &duration))
		die(usage);
	work.lun = (uint32_t)number(argv[2]);
	work.writing = !strcmp(argv[3], "write");
	work.bytes = (uint32_t)number(argv[4]);
	if (!work.bytes || work.bytes % SECTOR || work.bytes > work.span || !work.luns)
		die(usage);
	for (uint64_t i = 0; i < number(argv[6]); i++)
		open_session(argv[0], argv[1], (uint32_t)number(argv[5]));
	run(duration, argv[8]);
	return EXIT_SUCCESS;
}
