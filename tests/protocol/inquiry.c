/* The commands that describe an LU, through libiscsi. */
#include "support/host.h"

enum { NO_LU = 0x7f, DESIGNATOR_NAA = 3, DESIGNATOR_RELATIVE_PORT = 4 };
enum { VPD_LIST = 0x00, VPD_SERIAL = 0x80, VPD_IDENTIFICATION = 0x83, VPD_HEADER = 4 };

/* The first designator of this type that has this association, in hex. */
static const char *designator(struct iscsi_context *host, uint16_t lun, unsigned association,
			      unsigned type)
{
	const struct result *page = HOST_GOOD(host, on_lun(lun, cmd_vpd(VPD_IDENTIFICATION)));
	const char *hex = "";

	for (const uint8_t *at = page->data + VPD_HEADER; at < page->data + page->length;
	     at += 4 + at[3]) {
		if ((at[1] & 0x3f) != (association << 4 | type))
			continue;
		for (unsigned i = 0; i < at[3]; i++)
			hex = text("%s%02x", hex, at[4 + i]);
		return hex;
	}
	give_up("no designator of type %u", type);
}

static const char *naa(struct iscsi_context *host, uint16_t lun)
{
	return designator(host, lun, 0, DESIGNATOR_NAA);
}

static const char *serial(struct iscsi_context *host, uint16_t lun)
{
	return (const char *)HOST_GOOD(host, on_lun(lun, cmd_vpd(VPD_SERIAL)))->data + VPD_HEADER;
}

TEST(standard_data)
{
	enum { NORMACA = 0x20, HISUP = 0x10, THIRD_PARTY_COPY = 0x08, CMDQUE = 0x02 };
	struct daemon *daemon = SERVE(.lun0 = "vendor = ACME\nproduct = Big disk\nrevision = 7");
	const uint8_t *data = HOST_GOOD(HOST(daemon, 0), cmd_inquiry())->data;

	assert_int_equal(data[0], 0);
	assert_int_equal(data[1], 0);
	assert_int_equal(data[3], NORMACA | HISUP | 2);
	assert_true(data[5] & THIRD_PARTY_COPY);
	assert_true(data[7] & CMDQUE);
	assert_memory_equal(data + 8, "ACME    Big disk        7   ", 28);
}

TEST(every_listed_vpd_page_is_there_and_no_other)
{
	static const uint8_t needed[] = { 0x00, 0x80, 0x83, 0x86, 0x8f, 0xb0, 0xb1, 0xb2 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *list = HOST_GOOD(host, cmd_vpd(VPD_LIST));

	for (size_t i = 0; i < sizeof(needed); i++)
		assert_non_null(memchr(list->data + VPD_HEADER, needed[i], list->data[3]));
	for (int code = 0; code <= UINT8_MAX; code++) {
		bool listed = memchr(list->data + VPD_HEADER, code, list->data[3]);
		const struct result *page = HOST_EXPECT(host, cmd_vpd((uint8_t)code),
							listed ? GOOD : INVALID_FIELD_IN_CDB);

		assert_true(!listed || page->data[1] == code);
		assert_true(!listed ||
			    page->length == VPD_HEADER + (uint32_t)get_be16(page->data + 2));
	}
}

TEST(the_allocation_length_cuts_without_an_error)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *whole = HOST_GOOD(host, cmd_inquiry());

	for (uint32_t length = 0; length < whole->length; length++) {
		const struct result *part = HOST_GOOD(host, cmd_report(OP_INQUIRY, 0, 0, length));

		assert_int_equal(part->length, length);
		assert_int_equal(part->residual, 0);
		assert_memory_equal(part->data, whole->data, length);
	}
}

TEST(identities_differ_between_lus_and_installations)
{
	struct iscsi_context *here = HOST(SERVE(0), 0), *there = HOST(SERVE(0), 0);

	assert_string_not_equal(serial(here, 0), serial(here, 1));
	assert_string_not_equal(serial(here, 0), serial(there, 0));
	assert_string_not_equal(naa(here, 0), naa(here, 1));
	assert_string_not_equal(naa(here, 0), naa(there, 0));
}

TEST(the_identity_survives_a_crash_and_is_the_same_on_each_path)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);
	const char *old_serial = serial(host, 0), *old_naa = naa(host, 0);
	const char *old_port = designator(host, 0, 1, DESIGNATOR_RELATIVE_PORT);

	daemon_kill(daemon);
	daemon_start(daemon);
	host = HOST(daemon, .portal = 1);
	assert_string_equal(serial(host, 0), old_serial);
	assert_string_equal(naa(host, 0), old_naa);
	assert_string_not_equal(designator(host, 0, 1, DESIGNATOR_RELATIVE_PORT), old_port);
}

#define SOME_NAA "60014051234567890abcdef012345678"

TEST(the_identity_can_be_set)
{
	struct iscsi_context *host = HOST(SERVE(.lun0 = "serial = beaf11\nnaa = " SOME_NAA), 0);

	assert_string_equal(serial(host, 0), "beaf11");
	assert_string_equal(naa(host, 0), SOME_NAA);
}

static const struct {
	const char *name;
} duplicates[] = { { "serial = twin" }, { "naa = " SOME_NAA } };

TEST_EACH(two_lus_may_not_share, duplicates)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(.lun0 = row->name, .lun1 = row->name));
	assert_false(daemon_try_start(daemon));
	daemon_await_log(daemon, "store/0");
}

TEST(a_target_without_lun_0_reports_its_luns)
{
	static const uint8_t list[] = {
		0,    0,    0, 24, 0, 0, 0, 0, 0,    5,	   0, 0, 0, 0, 0, 0,
		0x41, 0x2c, 0, 0,  0, 0, 0, 0, 0x7f, 0xff, 0, 0, 0, 0, 0, 0
	};
	struct daemon *daemon = SERVE(.sections = "[target odd]\niqn = " TEST_IQN(
					      "odd") "\n"
						     "allow = any\n"
						     "[lun odd/16383]\npath = c.img\nsize = 3M\n"
						     "[lun odd/5]\npath = a.img\nsize = 1M\n"
						     "[lun odd/300]\npath = b.img\nsize = 2M\n");
	struct iscsi_context *host = HOST(daemon, .target = TEST_IQN("odd"));
	const struct result *report = HOST_GOOD(host, cmd_report_luns());

	assert_int_equal(report->length, sizeof(list));
	assert_memory_equal(report->data, list, sizeof(list));
	assert_int_not_equal(HOST_GOOD(host, cmd_inquiry())->data[0], 0);
	HOST_EXPECT(host, cmd_test_unit_ready(), LU_NOT_SUPPORTED);
	host_clear_attentions(host, 300);
	assert_int_equal(get_be64(HOST_GOOD(host, on_lun(300, cmd_read_capacity()))->data),
			 2 * MIB / BLOCK - 1);
}

TEST(an_absent_lu_says_so)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);

	assert_int_equal(HOST_GOOD(host, on_lun(9, cmd_inquiry()))->data[0], NO_LU);
	assert_int_equal(sense_outcome(HOST_GOOD(host, on_lun(9, cmd_request_sense()))->data),
			 LU_NOT_SUPPORTED);
	HOST_EXPECT(host, on_lun(9, cmd_read(0, 1)), LU_NOT_SUPPORTED);
}

TEST(request_sense_has_both_formats)
{
	enum { DESC = 0x01, FIXED = 0x70, DESCRIPTOR = 0x72 };
	struct iscsi_context *host = HOST(SERVE(0), .keep_attentions = true);
	const uint8_t *sense = HOST_GOOD(host, with_flags(DESC, cmd_request_sense()))->data;

	assert_int_equal(sense[0], DESCRIPTOR);
	assert_int_equal(sense_outcome(sense), UA_RESET);
	sense = HOST_GOOD(host, cmd_request_sense())->data;
	assert_int_equal(sense[0], FIXED);
	assert_int_equal(sense_outcome(sense), SENSE(0, 0, 0));
}

TEST(sense_data_points_at_the_bad_field)
{
	enum { VALID_IN_CDB = 0xc0 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const uint8_t *sense =
		HOST_EXPECT(host, cmd_report(OP_INQUIRY, 0, VPD_SERIAL, 64), INVALID_FIELD_IN_CDB)
			->sense;

	assert_int_equal(sense[15] & VALID_IN_CDB, VALID_IN_CDB);
	assert_int_equal(get_be16(sense + 16), 2);
}

static struct request report_opcodes(uint8_t options, uint8_t opcode, uint16_t action)
{
	struct request request = cmd_report(OP_MAINTENANCE_IN, SA_REPORT_OPCODES, options, 8 * KIB);

	request.cdb[3] = opcode;
	put_be16(request.cdb + 4, action);
	return request;
}

TEST(the_list_of_opcodes_is_true)
{
	enum { HAS_ACTION = 0x01, SUPPORTED = 0x03, DESCRIPTOR = 8 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *list = HOST_GOOD(host, report_opcodes(0, 0, 0));
	bool listed[UINT8_MAX + 1] = { false };

	assert_int_equal(list->length, 4 + get_be32(list->data));
	for (const uint8_t *at = list->data + 4; at < list->data + list->length; at += DESCRIPTOR) {
		const uint8_t *one = HOST_GOOD(host, report_opcodes(at[5] & HAS_ACTION ? 2 : 1,
								    at[0], get_be16(at + 2)))
					     ->data;

		listed[at[0]] = true;
		assert_int_equal(one[1] & 0x07, SUPPORTED);
		assert_int_equal(get_be16(one + 2), cdb_length(at[0]));
		assert_int_equal(one[4], at[0]);
	}
	assert_true(listed[OP_READ_10]);
	for (unsigned opcode = 0; opcode <= UINT8_MAX; opcode++)
		if (!listed[opcode])
			HOST_EXPECT(host, cmd_plain(opcode), INVALID_OPCODE);
}

/* The parameters of a log page, each as a number, added up. */
static uint64_t log_page_sum(struct iscsi_context *host, uint8_t code)
{
	enum { CUMULATIVE = 0x40 };
	const struct result *page =
		HOST_GOOD(host, cmd_report(OP_LOG_SENSE, 0, CUMULATIVE | code, 4 * KIB));
	uint64_t sum = 0;

	assert_int_equal(page->data[0] & 0x3f, code);
	assert_int_equal(page->length, 4 + get_be16(page->data + 2));
	for (const uint8_t *at = page->data + 4; code && at < page->data + page->length;
	     at += 4 + at[3])
		for (unsigned i = 0; i < at[3]; i++)
			sum += (uint64_t)at[4 + i] << (at[3] - 1 - i) % 8 * 8;
	return sum;
}

TEST(log_pages_count)
{
	enum { LOG_LIST = 0x00, LOG_WRITE_ERRORS = 0x02, LOG_READ_ERRORS = 0x03 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *list = HOST_GOOD(host, cmd_report(OP_LOG_SENSE, 0, LOG_LIST, KIB));

	for (uint32_t i = 4; i < list->length; i++)
		log_page_sum(host, list->data[i]);
	HOST_GOOD(host, cmd_write(0, 3, scratch(3 * BLOCK)));
	HOST_GOOD(host, cmd_read(0, 5));
	/* Without errors, only "total bytes processed" is above 0. */
	assert_int_equal(log_page_sum(host, LOG_WRITE_ERRORS), 3 * BLOCK);
	assert_int_equal(log_page_sum(host, LOG_READ_ERRORS), 5 * BLOCK);
}
