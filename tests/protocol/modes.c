/* Mode pages, through libiscsi. */
#include "support/control.h"
#include "support/host.h"
#include "support/login.h"

enum { TAS_BYTE = 5, TAS = 0x40, WCE = 0x04, DESCRIPTOR_SENSE = 0x72 };

static uint8_t *page(struct iscsi_context *host, uint8_t code)
{
	return HOST_GOOD(host, cmd_mode_sense(code))->data + MODE_HEADER;
}

static void toggle(struct iscsi_context *host, uint8_t code, size_t byte, uint8_t bits, bool save)
{
	uint8_t *values = page(host, code);

	values[byte] ^= bits;
	HOST_GOOD(host, cmd_mode_select(values, save));
}

static const struct {
	const char *name; /* a setting that differs from the default */
	uint8_t page, byte, bits;
} fields[] = {
	{ "tas = no", PAGE_CONTROL, TAS_BYTE, TAS },
	{ "tst = per_nexus", PAGE_CONTROL, 2, 0x20 },
	{ "tmf_only = yes", PAGE_CONTROL, 2, 0x10 },
	{ "d_sense = yes", PAGE_CONTROL, 2, 0x04 },
	{ "queue_algorithm_modifier = 1", PAGE_CONTROL, 3, 0x10 },
	{ "qerr = 1", PAGE_CONTROL, 3, 0x02 },
	{ "qerr = 3", PAGE_CONTROL, 3, 0x06 },
	{ "ua_intlck_ctrl = 2", PAGE_CONTROL, 4, 0x20 },
	{ "ua_intlck_ctrl = 3", PAGE_CONTROL, 4, 0x30 },
	{ "swp = yes", PAGE_CONTROL, 4, 0x08 },
	{ "write_cache = no", PAGE_CACHING, 2, WCE },
};

TEST_EACH(the_file_sets, fields)
{
	struct iscsi_context *host = HOST(SERVE(.lun1 = row->name), .keep_attentions = true);

	HOST_GOOD(host, cmd_request_sense());
	HOST_GOOD(host, on_lun(1, cmd_request_sense()));

	uint8_t *expected = page(host, row->page);

	expected[row->byte] ^= row->bits;
	assert_memory_equal(HOST_GOOD(host, on_lun(1, cmd_mode_sense(row->page)))->data +
				    MODE_HEADER,
			    expected, 2U + expected[1]);
}

TEST_EACH(mode_select_changes_and_saves, fields)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0), *other = HOST(daemon, .name = "other");
	uint8_t old = page(host, row->page)[row->byte], changed = old ^ row->bits;

	assert_int_equal(page(host, PAGE_CHANGEABLE | row->page)[row->byte] & row->bits, row->bits);
	toggle(host, row->page, row->byte, row->bits, true);
	assert_int_equal(sense_outcome(HOST_GOOD(other, cmd_request_sense())->data),
			 UA_MODE_CHANGED);
	assert_int_equal(page(other, row->page)[row->byte], changed);

	daemon_kill(daemon);
	daemon_start(daemon);
	host = HOST(daemon, .keep_attentions = true);
	HOST_GOOD(host, cmd_request_sense());
	assert_int_equal(page(host, row->page)[row->byte], changed);
	assert_int_equal(page(host, PAGE_SAVED | row->page)[row->byte], changed);
	assert_int_equal(page(host, PAGE_DEFAULT | row->page)[row->byte], old);
}

TEST(a_reset_restores_the_saved_values)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);

	assert_true(page(host, PAGE_CONTROL)[TAS_BYTE] & TAS);
	toggle(host, PAGE_CONTROL, TAS_BYTE, TAS, true);
	toggle(host, PAGE_CONTROL, TAS_BYTE, TAS, false);
	assert_int_equal(peer_tmf(LOGIN(daemon, 0), LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	host_clear_attentions(host, 0);
	assert_false(page(host, PAGE_CONTROL)[TAS_BYTE] & TAS);
}

TEST(a_select_that_changes_nothing_tells_nobody)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0), *other = HOST(daemon, .name = "other");

	toggle(host, PAGE_CONTROL, TAS_BYTE, 0, false);
	HOST_GOOD(other, cmd_test_unit_ready());
}

static const struct {
	const char *name;
	uint8_t byte, bits;
} bad_changes[] = {
	{ "a reserved TST", 2, 0x40 },
	{ "a reserved QERR", 3, 0x04 },
	{ "a reserved UA_INTLCK_CTRL", 4, 0x10 },
	{ "a field that is not changeable", 5, 0x01 },
};

TEST_EACH(nothing_changes_with, bad_changes)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);
	uint8_t *values = page(host, PAGE_CONTROL);

	values[row->byte] ^= row->bits;
	values[TAS_BYTE] ^= TAS;
	HOST_EXPECT(host, cmd_mode_select(values, false), INVALID_FIELD_IN_LIST);
	assert_true(page(host, PAGE_CONTROL)[TAS_BYTE] & TAS);
}

TEST(the_ten_byte_forms_agree_with_the_short_ones)
{
	enum { HEADER = 8, DBD = 0x08, PF = 0x10, LENGTH = HEADER + 12 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *six = HOST_GOOD(host, cmd_mode_sense(PAGE_ALL));
	const struct result *ten =
		HOST_GOOD(host, cmd_report(OP_MODE_SENSE_10, DBD, PAGE_ALL, KIB));
	uint8_t *list = scratch(LENGTH);

	assert_int_equal(six->length, six->data[0] + 1);
	assert_int_equal(ten->length, get_be16(ten->data) + 2);
	assert_memory_equal(six->data + MODE_HEADER, ten->data + HEADER, six->length - MODE_HEADER);
	memcpy(list + HEADER, page(host, PAGE_CONTROL), LENGTH - HEADER);
	list[HEADER] = PAGE_CONTROL;
	list[HEADER + TAS_BYTE] ^= TAS;
	HOST_GOOD(host, with_data(list, LENGTH,
				  with_flags(PF, cmd_blocks(OP_MODE_SELECT_10, 0, LENGTH))));
	assert_false(page(host, PAGE_CONTROL)[TAS_BYTE] & TAS);
}

TEST(the_block_descriptor_has_the_size)
{
	const uint8_t *data =
		HOST_GOOD(HOST(SERVE(0), 0), cmd_report(OP_MODE_SENSE_6, 0, PAGE_CACHING, 64))
			->data;

	assert_int_equal(data[3], 8);
	assert_int_equal(get_be32(data + MODE_HEADER), DISK_BLOCKS);
	assert_int_equal(get_be24(data + MODE_HEADER + 5), BLOCK);
}

TEST(d_sense_gives_descriptors)
{
	struct iscsi_context *host = HOST(SERVE(.lun0 = "d_sense = yes"), 0);

	assert_int_equal(HOST_EXPECT(host, cmd_read(DISK_BLOCKS, 1), LBA_OUT_OF_RANGE)->sense[0],
			 DESCRIPTOR_SENSE);
}

TEST(swp_protects)
{
	struct iscsi_context *host = HOST(SERVE(.lun0 = "swp = yes"), 0);

	assert_int_equal(outcome_key(host_run(host, cmd_write(0, 1, scratch(BLOCK)))->outcome),
			 KEY_DATA_PROTECT);
	toggle(host, PAGE_CONTROL, 4, 0x08, false);
	HOST_GOOD(host, cmd_write(0, 1, scratch(BLOCK)));
}

TEST(hosts_can_differ_in_tas)
{
	struct daemon *daemon = SERVE(.lun0 = "control_page = per_nexus");
	struct peer *told = LOGIN(daemon, .name = "told"),
		    *silent = LOGIN(daemon, .name = "silent");
	uint8_t *values = EXPECT_GOOD(silent, cmd_mode_sense(PAGE_CONTROL))->data + MODE_HEADER;

	values[TAS_BYTE] ^= TAS;
	EXPECT_GOOD(silent, cmd_mode_select(values, false));

	struct task *first = peer_submit(told, withheld(cmd_write(0, 1, scratch(BLOCK))));
	struct task *second = peer_submit(silent, withheld(cmd_write(1, 1, scratch(BLOCK))));

	task_await_r2ts(first, 1);
	task_await_r2ts(second, 1);
	assert_int_equal(peer_tmf(LOGIN(daemon, 0), CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	task_send_data(first);
	AWAIT(first, TASK_ABORTED);
	EXPECT_GOOD(told, cmd_test_unit_ready());
	task_retire(second);
	EXPECT(silent, cmd_test_unit_ready(), UA_COMMANDS_CLEARED);
}

TEST(a_reload_that_turns_the_write_cache_off_flushes_it)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "fault store/0 error --flush --count 1");
	daemon_configure(daemon, LAYOUT(.lun0 = "write_cache = no"));
	control(daemon, "reload");
	daemon_await_log(daemon, "(housekeeping) at block 0 failed");
}
