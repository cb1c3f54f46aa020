/* A SATA disk behind the SAT layer. */
#include "support/control.h"
#include "support/ssp.h"

#define SATA "type = sata\n"
#define ATA_INFORMATION ((enum outcome)SENSE(0x1, 0x00, 0x1d))

enum { NON_DATA = 3, PIO_IN = 4, DMA = 6, FPDMA = 12 };
enum { CK_COND = 0x20, IN = 0x0e, OUT = 0x06, QUEUED_IN = 0x0d, QUEUED_OUT = 0x05 };
enum { SMART_KEY = 0xc24f00, PAGE = 512, DESCRIPTOR = 8, TAGS = 32 };

static struct request ata(uint8_t protocol, uint8_t bits, uint8_t command, uint16_t features,
			  uint16_t count, uint64_t lba)
{
	struct request request = { .cdb = { 0x85, (uint8_t)(protocol << 1 | 1), bits, [13] = 0x40,
					    command } };

	put_be16(request.cdb + 3, features);
	put_be16(request.cdb + 5, count);
	for (int i = 0; i < 3; i++) {
		request.cdb[7 + 2 * i] = (uint8_t)(lba >> (24 + 8 * i));
		request.cdb[8 + 2 * i] = (uint8_t)(lba >> 8 * i);
	}
	request.in_length = bits & 0x08 ? (protocol == FPDMA ? features : count) * PAGE : 0;
	return request;
}

static uint64_t little(const uint8_t *bytes, size_t size)
{
	return size ? bytes[0] | little(bytes + 1, size - 1) << 8 : 0;
}

static const uint8_t *sealed_page(struct peer *peer, struct request request)
{
	const struct result *result = EXPECT_GOOD(peer, request);
	uint8_t sum = 0;

	assert_int_equal(result->length, PAGE);
	for (size_t i = 0; i < PAGE; i++)
		sum += result->data[i];
	assert_int_equal(sum, 0);
	return result->data;
}

static uint64_t identify(struct peer *peer, size_t word, size_t words)
{
	return little(sealed_page(peer, ata(PIO_IN, IN, 0xec, 0, 1, 0)) + 2 * word, 2 * words);
}

static uint64_t attribute(struct peer *peer, uint8_t id)
{
	const uint8_t *page = sealed_page(peer, ata(PIO_IN, IN, 0xb0, 0xd0, 1, SMART_KEY));

	for (const uint8_t *entry = page + 2; entry[0]; entry += 12)
		if (entry[0] == id)
			return little(entry + 5, 6);
	give_up("there is no attribute %u", id);
}

static struct request trim(uint64_t lba, uint64_t count, uint64_t second_lba)
{
	uint8_t *ranges = scratch(PAGE);

	for (int i = 0; i < 8; i++) {
		ranges[i] = (uint8_t)((count << 48 | lba) >> 8 * i);
		ranges[16 + i] = (uint8_t)((count << 48 | second_lba) >> 8 * i);
	}
	return with_data(ranges, PAGE, ata(DMA, OUT, 0x06, 1, 1, 0));
}

static const struct {
	const char *name;
	struct peer *(*log_in)(const struct daemon *, const struct peer_options *);
} transports[] = { { "iSCSI", peer_open }, { "SAS", ssp_login } };

TEST_EACH(it_identifies_itself_over, transports)
{
	struct daemon *daemon = SERVE_SAS(.lun0 = SATA "serial = ABCD\nnaa = 5001020304050607");
	struct peer *peer = row->log_in(daemon, PEER_OPTIONS());
	const uint8_t *page = sealed_page(peer, ata(PIO_IN, IN, 0xec, 0, 1, 0));
	const struct result *vpd = EXPECT_GOOD(peer, cmd_vpd(0x89));
	struct request twelve = { .cdb = { 0xa1, PIO_IN << 1, CK_COND | IN, 0, 1, [9] = 0xec },
				  .in_length = PAGE };

	assert_memory_equal(EXPECT_GOOD(peer, cmd_inquiry())->data + 8, "ATA     LUNBOX SATA DISK",
			    24);
	assert_memory_equal(page + 20, "BADC  ", 6);
	assert_memory_equal(page + 54, "ULBNXOS TA AIDKS  ", 18);
	assert_memory_equal(page + 216, "\x01\x50\x03\x02\x05\x04\x07\x06", 8);
	assert_int_equal(identify(peer, 100, 4), DISK_BLOCKS);
	assert_int_equal(identify(peer, 75, 1), TAGS - 1);
	assert_int_equal(vpd->length, 572);
	assert_memory_equal(vpd->data + 60, page, PAGE);

	/* The data, and then the registers. */
	const struct result *result = EXPECT(peer, twelve, ATA_INFORMATION);

	assert_memory_equal(result->data, page, PAGE);
	assert_memory_equal(result->sense,
			    "\x72\x01\0\x1d\0\0\0\x0e\x09\x0c\0\0\0\x01\0\0\0\0\0\0\0\x50", 22);
	EXPECT(peer, on_lun(1, cmd_vpd(0x89)), INVALID_FIELD_IN_CDB);
	EXPECT(peer, on_lun(1, twelve), INVALID_OPCODE);
}

TEST_EACH(scsi_and_ata_commands_see_the_same_data_over, transports)
{
	static const struct {
		uint8_t write, read;
	} pairs[] = {
		{ 0x30, 0x20 }, { 0x34, 0x24 }, { 0xca, 0xc8 }, { 0x35, 0x25 }, { 0x3d, 0x25 }
	};
	struct daemon *daemon = SERVE_SAS(.lun0 = SATA);
	struct peer *peer = row->log_in(daemon, PEER_OPTIONS());
	const uint8_t *data = pattern(3 * BLOCK, 9);

	EXPECT_GOOD(peer, with_flags(FLAG_FUA, cmd_write(70000, 3, data)));
	assert_memory_equal(EXPECT_GOOD(peer, ata(FPDMA, QUEUED_IN, 0x60, 3, 0, 70000))->data, data,
			    3 * BLOCK);
	EXPECT_GOOD(peer, with_data(data, 3 * BLOCK, ata(FPDMA, QUEUED_OUT, 0x61, 3, 0, 5)));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(5, 3))->data, data, 3 * BLOCK);
	for (uint32_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		data = pattern(BLOCK, i);
		EXPECT_GOOD(peer,
			    with_data(data, BLOCK, ata(DMA, OUT, pairs[i].write, 0, 1, 66000)));
		assert_memory_equal(disk_read(daemon, 0, 66000 * BLOCK, BLOCK), data, BLOCK);
		assert_memory_equal(
			EXPECT_GOOD(peer, ata(DMA, IN, pairs[i].read, 0, 1, 66000))->data, data,
			BLOCK);
	}
	EXPECT_GOOD(peer, ata(NON_DATA, 0, 0x42, 0, 100, 0));
	assert_int_equal(attribute(peer, 241), 11);
	assert_int_equal(attribute(peer, 242), 111);
}

TEST(the_largest_transfer_and_long_sectors_work)
{
	struct daemon *daemon = SERVE(.lun0 = SATA, .lun1 = SATA "block_size = 4096");
	struct peer *peer = LOGIN(daemon);
	const uint8_t *data = pattern(4096, 1);
	struct request read = on_lun(1, ata(DMA, IN, 0x25, 0, 1, 2));

	disk_write(daemon, 0, 32 * MIB - 4096, data, 4096);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 65536))->data + 32 * MIB - 4096, data,
			    4096);
	EXPECT_GOOD(peer, on_lun(1, with_data(data, 4096, cmd_blocks(OP_WRITE_16, 2, 1))));
	assert_memory_equal(disk_read(daemon, 1, 8192, 4096), data, 4096);
	read.in_length = 4096;
	assert_memory_equal(EXPECT_GOOD(peer, read)->data, data, 4096);
	assert_int_equal(
		little(sealed_page(peer, on_lun(1, ata(PIO_IN, IN, 0xec, 0, 1, 0))) + 234, 4),
		2048);
	EXPECT(peer, on_lun(1, ata(NON_DATA, 0, 0x42, 0, 10000, 0)), INVALID_FIELD_IN_CDB);
}

TEST(it_claims_nothing_that_the_drive_cannot_do)
{
	static const enum opcode lacking[] = { OP_COMPARE_AND_WRITE,	OP_WRITE_SAME_10,
					       OP_WRITE_SAME_16,	OP_ORWRITE_16,
					       OP_THIRD_PARTY_COPY_OUT, OP_FORMAT_UNIT,
					       OP_PRE_FETCH_10 };
	struct peer *peer = LOGIN(SERVE(.lun0 = SATA "thin = no", .lun1 = SATA));
	const uint8_t *limits = EXPECT_GOOD(peer, on_lun(1, cmd_vpd(0xb0)))->data;

	for (size_t i = 0; i < ARRAY_SIZE(lacking); i++)
		EXPECT(peer, cmd_plain(lacking[i]), INVALID_OPCODE);
	EXPECT(peer, cmd_report(OP_SERVICE_ACTION_IN, SA_GET_LBA_STATUS, 0, 32),
	       INVALID_FIELD_IN_CDB);
	assert_int_equal(limits[5], 0);
	assert_int_equal(get_be64(limits + 36), 0);
	assert_int_equal(EXPECT_GOOD(peer, on_lun(1, cmd_vpd(0xb2)))->data[5], 0x84);
	assert_int_equal(EXPECT_GOOD(peer, cmd_inquiry())->data[5] & 0x08, 0);
	assert_int_equal(identify(peer, 169, 1), 0);
	EXPECT(peer, trim(0, 1, 0), ABORTED_COMMAND);
}

TEST(unmap_and_trim_free_space)
{
	struct daemon *daemon = SERVE(.lun0 = SATA);
	struct peer *peer = LOGIN(daemon);
	const uint8_t *data = pattern(MIB, 1);

	assert_int_equal(identify(peer, 169, 1), 1);
	for (uint64_t at = 0; at < 3; at++)
		disk_write(daemon, 0, at * 24 * MIB, data, MIB);
	EXPECT(peer, trim(0, 8, DISK_BLOCKS - 7), ABORTED_COMMAND);
	assert_memory_equal(disk_read(daemon, 0, 0, MIB), data, MIB);
	EXPECT_GOOD(peer, trim(1, 2, 4));
	assert_memory_equal(disk_read(daemon, 0, 3 * BLOCK, BLOCK), data + 3 * BLOCK, BLOCK);
	assert_memory_equal(disk_read(daemon, 0, 4 * BLOCK, 2 * BLOCK), scratch(2 * BLOCK),
			    2 * BLOCK);
	EXPECT_GOOD(peer, cmd_unmap(1, DISK_BLOCKS - 1));
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), data, BLOCK);
	assert_true(disk_allocated_bytes(daemon, 0) < MIB / 2);
}

TEST(pass_through_checks_its_cdb_and_reports_the_drives_errors)
{
	struct peer *peer = LOGIN(SERVE(.lun0 = SATA));
	const uint8_t *sense =
		EXPECT(peer, ata(NON_DATA, 0, 0x92, 0, 0, 0), ABORTED_COMMAND)->sense;

	assert_int_equal(sense[DESCRIPTOR + 3], 0x04);
	assert_int_equal(sense[DESCRIPTOR + 13], 0x51);
	sense = EXPECT(peer, ata(DMA, IN, 0x25, 0, 1, 0x060504030201), LBA_OUT_OF_RANGE)->sense;
	assert_memory_equal(sense + DESCRIPTOR,
			    "\x09\x0c\x01\x10\0\x01\x04\x01\x05\x02\x06\x03\x40\x51", 14);
	sense = EXPECT(peer, ata(NON_DATA, CK_COND, 0xe5, 0, 0, 0), ATA_INFORMATION)->sense;
	assert_int_equal(sense[DESCRIPTOR + 5], 0xff);
	EXPECT(peer, ata(NON_DATA, IN, 0xec, 0, 1, 0), INVALID_FIELD_IN_CDB);
	EXPECT(peer, ata(PIO_IN, OUT, 0xec, 0, 1, 0), INVALID_FIELD_IN_CDB);
	EXPECT(peer, ata(PIO_IN, IN, 0xec, 0, 2, 0), INVALID_FIELD_IN_CDB);
	EXPECT(peer, ata(DMA, QUEUED_IN, 0x60, 1, 0, 0), INVALID_FIELD_IN_CDB);
	EXPECT(peer, with_data(scratch(BLOCK), BLOCK, ata(DMA, OUT, 0x35, 0, 2, 0)),
	       INVALID_FIELD_IN_CDB);
	EXPECT(peer, ata(PIO_IN, IN, 0xb0, 0xd0, 1, 0), ABORTED_COMMAND);
}

TEST(pass_through_is_no_way_round_protection)
{
	struct daemon *daemon =
		SERVE(.lun0 = SATA "allow_read_only = any", .lun1 = SATA "stoppable = yes");
	struct peer *peer = LOGIN(daemon), *holder = LOGIN(daemon, .name = "holder");
	struct request write = with_data(pattern(BLOCK, 1), BLOCK, ata(DMA, OUT, 0x35, 0, 1, 0));

	EXPECT(peer, write, WRITE_PROTECTED);
	EXPECT(peer, trim(0, 1, 0), WRITE_PROTECTED);
	EXPECT(peer, ata(NON_DATA, 0, 0xef, 0x82, 0, 0), WRITE_PROTECTED);
	EXPECT(peer, ata(NON_DATA, 0, 0xb0, 0xd9, 0, SMART_KEY), WRITE_PROTECTED);
	assert_int_equal(identify(peer, 100, 4), DISK_BLOCKS);
	EXPECT_GOOD(holder, on_lun(1, cmd_register(1)));
	EXPECT_GOOD(holder, on_lun(1, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0)));
	EXPECT(peer, on_lun(1, write), RESERVATION_CONFLICT);
	EXPECT_GOOD(holder, on_lun(1, cmd_plain(OP_START_STOP_UNIT)));
	EXPECT(holder, on_lun(1, write), START_REQUIRED);
}

TEST(flushes_reach_the_store_and_the_write_cache_is_one_setting)
{
	struct daemon *daemon = SERVE(.lun0 = SATA);
	struct peer *peer = LOGIN(daemon), *other = LOGIN(daemon, .name = "other");
	struct request cache_off = ata(NON_DATA, 0, 0xef, 0x82, 0, 0);

	control(daemon, "fault store/0 error --flush");
	EXPECT(peer, cmd_flush(), WRITE_ERROR);
	EXPECT(peer, ata(NON_DATA, 0, 0xea, 0, 0, 0), WRITE_ERROR);
	EXPECT(peer, cache_off, WRITE_ERROR);
	control(daemon, "fault store/0 clear");
	assert_true(identify(peer, 85, 1) & 0x20);
	EXPECT_GOOD(peer, cache_off);
	assert_false(identify(peer, 85, 1) & 0x20);
	EXPECT(other, cmd_test_unit_ready(), UA_MODE_CHANGED);

	uint8_t *page = EXPECT_GOOD(other, cmd_mode_sense(PAGE_CACHING))->data + MODE_HEADER;

	assert_int_equal(page[2], 0);
	page[2] = 0x04;
	EXPECT_GOOD(other, cmd_mode_select(page, false));
	assert_true(identify(other, 85, 1) & 0x20);
}

static uint8_t smart_status(struct peer *peer)
{
	return EXPECT(peer, ata(NON_DATA, CK_COND, 0xb0, 0xda, 0, SMART_KEY), ATA_INFORMATION)
		->sense[DESCRIPTOR + 9];
}

TEST(smart_counts_and_logs_the_stores_errors)
{
	struct daemon *daemon = SERVE(.lun0 = SATA);
	struct peer *peer = LOGIN(daemon);

	control(daemon, "fault store/0 error enospc --write");
	EXPECT(peer, cmd_write(9, 1, scratch(BLOCK)), SPACE_EXHAUSTED);
	control(daemon, "fault store/0 error --read");
	EXPECT(peer, cmd_read(0x1234, 1), READ_ERROR);
	assert_int_equal(attribute(peer, 187), 2);

	const uint8_t *log = sealed_page(peer, ata(PIO_IN, IN, 0xb0, 0xd5, 1, SMART_KEY | 1));

	assert_int_equal(log[1], 2);
	assert_int_equal(log[2 + 48 + 7], 0x61);
	assert_int_equal(log[92 + 48 + 7], 0x60);
	assert_memory_equal(log + 92 + 61, "\x40\0\x34\x12\0\x40\x51", 7);
	assert_memory_equal(sealed_page(peer, ata(PIO_IN, IN, 0x2f, 0, 1, 0x10)),
			    "\0\0\x51\x40\x34\x12", 6);
	for (int errors = 2; errors < 99; errors++) {
		assert_int_equal(smart_status(peer), 0x4f);
		EXPECT(peer, ata(DMA, IN, 0x25, 0, 1, 0), READ_ERROR);
	}
	assert_int_equal(smart_status(peer), 0xf4);
	EXPECT_GOOD(peer, ata(NON_DATA, 0, 0xb0, 0xd9, 0, SMART_KEY));
	EXPECT(peer, ata(PIO_IN, IN, 0xb0, 0xd0, 1, SMART_KEY), ABORTED_COMMAND);
	assert_false(identify(peer, 85, 1) & 1);
}

/* Blocks from 1000 on are not held. */
static void hold_writes(const struct daemon *daemon)
{
	control(daemon, "fault store/0 hold --write --lba 0-999");
}

static struct task *held_write(const struct daemon *daemon, struct peer *peer, uint32_t lba)
{
	struct task *task = peer_submit(peer, cmd_write(lba, 1, pattern(BLOCK, lba)));

	peer_sync(peer);
	control_await_state(daemon, task->tag, "at the store");
	return task;
}

TEST(the_drive_has_32_tags_and_a_flush_waits_for_them)
{
	struct daemon *daemon = SERVE(.lun0 = SATA);
	struct peer *peer = LOGIN(daemon), *other = LOGIN(daemon, .name = "other");
	struct task *writes[TAGS];

	hold_writes(daemon);
	for (uint32_t i = 0; i < TAGS - 1; i++)
		writes[i] = peer_submit(peer, cmd_write(i, 1, pattern(BLOCK, i)));
	EXPECT_GOOD(peer, cmd_read(1000, 1));
	writes[TAGS - 1] = held_write(daemon, peer, TAGS - 1);

	struct task *waiting = held_write(daemon, peer, 1000),
		    *flush = peer_submit(other, cmd_flush());

	control_await_state(daemon, flush->tag, "at the store");
	/* The drive does not have it, so its abort is done at once and hits no other. */
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, waiting), FUNCTION_COMPLETE);
	task_retire(waiting);
	peer_sync(other);
	assert_false(flush->done);
	control(daemon, "fault store/0 clear");
	AWAIT(flush, GOOD);
	for (uint32_t i = 0; i < TAGS; i++)
		AWAIT(writes[i], GOOD);
	assert_int_equal(attribute(peer, 188), 0);
	assert_memory_equal(disk_read(daemon, 0, 1000 * BLOCK, BLOCK), scratch(BLOCK), BLOCK);
}

static const struct {
	const char *name, *keys;
	enum tmf_function function;
	bool retry;
} collaterals[] = {
	{ "ABORT TASK with retry", "", ABORT_TASK, true },
	{ "I_T NEXUS RESET with retry", "", I_T_NEXUS_RESET, true },
	{ "ABORT TASK without retry", "ata_abort_retry = no", ABORT_TASK, false },
	{ "ABORT TASK SET without retry or TAS", "ata_abort_retry = no\ntas = no", ABORT_TASK_SET,
	  false },
	{ "I_T NEXUS RESET without retry", "ata_abort_retry = no", I_T_NEXUS_RESET, false },
};

TEST_EACH(collateral_abort_by, collaterals)
{
	struct daemon *daemon = SERVE_SAS(.lun0 = text(SATA "%s", row->keys));
	struct peer *actor = SAS_LOGIN(daemon), *victim = LOGIN(daemon, .name = "victim");
	struct peer *spared = LOGIN(daemon, .name = "spared");

	hold_writes(daemon);

	struct task *subject = held_write(daemon, actor, 1), *own = held_write(daemon, actor, 2);
	struct task *hit = held_write(daemon, victim, 3);
	struct task *beside = peer_stall_write(victim, cmd_write(1004, 1, pattern(BLOCK, 4)));
	struct task *elsewhere =
		peer_stall_write(victim, on_lun(1, cmd_write(0, 1, scratch(BLOCK))));
	struct task *not_hit = peer_stall_write(spared, cmd_write(1005, 1, pattern(BLOCK, 5)));
	struct task *function = peer_start_tmf(actor, row->function, 0, subject);

	peer_sync(actor);
	assert_false(function->done);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(function), FUNCTION_COMPLETE);
	task_retire(subject);
	if (row->function == ABORT_TASK)
		AWAIT(own, row->retry ? GOOD : ABORTED_COMMAND);
	task_send_data(beside);
	if (row->retry) {
		AWAIT(hit, GOOD);
		AWAIT(beside, GOOD);
		assert_memory_equal(disk_read(daemon, 0, 3 * BLOCK, BLOCK), pattern(BLOCK, 3),
				    BLOCK);
	} else {
		EXPECT(victim, cmd_test_unit_ready(), UA_COMMANDS_CLEARED);
		task_retire(hit);
		task_retire(beside);
	}
	task_send_data(elsewhere);
	task_send_data(not_hit);
	AWAIT(elsewhere, GOOD);
	AWAIT(not_hit, GOOD);
	EXPECT_GOOD(victim, with_attribute(ORDERED, cmd_test_unit_ready()));
	assert_int_equal(attribute(spared, 188), 3);
	assert_int_equal(attribute(spared, 187), 0);
	assert_int_equal(peer_tmf(actor, QUERY_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	assert_int_equal(peer_tmf(actor, QUERY_ASYNC_EVENT, 0, NULL),
			 row->function == I_T_NEXUS_RESET ? FUNCTION_SUCCEEDED : FUNCTION_COMPLETE);
}

TEST(a_reload_turns_a_disk_into_a_sata_disk)
{
	struct daemon *daemon = SERVE();
	struct peer *peer = LOGIN(daemon);

	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
	daemon_configure(daemon, LAYOUT(.lun0 = SATA));
	control(daemon, "reload");
	peer_take_attentions(peer, 0);
	assert_memory_equal(EXPECT_GOOD(peer, ata(DMA, IN, 0x25, 0, 1, 0))->data, pattern(BLOCK, 1),
			    BLOCK);
}
