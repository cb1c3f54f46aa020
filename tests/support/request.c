#include "support/request.h"

enum { DESCRIPTOR_SENSE = 0x72, EVPD = 0x01, DBD = 0x08, PF = 0x10, SP = 0x01 };

size_t cdb_length(uint8_t opcode)
{
	static const uint8_t by_group[] = { 6, 10, 10, 16, 16, 12, 16, 16 };

	return by_group[opcode >> 5];
}

enum outcome sense_outcome(const uint8_t *sense)
{
	if ((sense[0] & 0x7e) == DESCRIPTOR_SENSE)
		return SENSE(sense[1] & 0x0f, sense[2], sense[3]);
	return SENSE(sense[2] & 0x0f, sense[12], sense[13]);
}

enum sense_key outcome_key(enum outcome outcome)
{
	return outcome >> 16 & 0x0f;
}

const struct result *check_outcome(const struct result *result, enum outcome expected,
				   const char *file, int line)
{
	if (result->outcome != expected)
		give_up("%s:%d: status, key, ASC and ASCQ are %08x, not %08x", file, line,
			result->outcome, expected);
	return result;
}

struct request on_lun(uint16_t lun, struct request request)
{
	request.lun = lun;
	return request;
}

struct request with_attribute(enum attribute attribute, struct request request)
{
	request.attribute = attribute;
	return request;
}

struct request with_flags(uint8_t byte1, struct request request)
{
	request.cdb[1] |= byte1;
	return request;
}

struct request with_data(const void *data, size_t length, struct request request)
{
	request.out = (uint8_t *)data;
	request.out_length = (uint32_t)length;
	return request;
}

struct request with_naca(struct request request)
{
	request.cdb[cdb_length(request.cdb[0]) - 1] |= CONTROL_NACA;
	return request;
}

struct request withheld(struct request request)
{
	request.withhold = true;
	return request;
}

struct request cmd_plain(enum opcode opcode)
{
	return (struct request){ .cdb = { (uint8_t)opcode } };
}

struct request cmd_blocks(enum opcode opcode, uint64_t lba, uint32_t count)
{
	struct request request = cmd_plain(opcode);
	uint8_t *cdb = request.cdb;

	switch (cdb_length(cdb[0])) {
	case 6:
		put_be24(cdb + 1, lba);
		cdb[4] = (uint8_t)count;
		break;
	case 10:
		put_be32(cdb + 2, lba);
		put_be16(cdb + 7, count);
		break;
	case 12:
		put_be32(cdb + 2, lba);
		put_be32(cdb + 6, count);
		break;
	default:
		put_be64(cdb + 2, lba);
		put_be32(cdb + 10, count);
	}
	return request;
}

struct request cmd_report(enum opcode opcode, uint8_t byte1, uint8_t byte2, uint32_t allocation)
{
	struct request request = cmd_blocks(opcode, 0, allocation);

	request.cdb[1] = byte1;
	request.cdb[2] = byte2;
	request.in_length = allocation;
	return request;
}

struct request cmd_test_unit_ready(void)
{
	return cmd_plain(OP_TEST_UNIT_READY);
}

struct request cmd_read(uint64_t lba, uint32_t blocks)
{
	struct request request = cmd_blocks(OP_READ_16, lba, blocks);

	request.in_length = blocks * BLOCK;
	return request;
}

struct request cmd_write(uint64_t lba, uint32_t blocks, const void *data)
{
	return with_data(data, (size_t)blocks * BLOCK, cmd_blocks(OP_WRITE_16, lba, blocks));
}

struct request cmd_flush(void)
{
	return cmd_plain(OP_SYNCHRONIZE_CACHE_10);
}

struct request cmd_inquiry(void)
{
	return cmd_report(OP_INQUIRY, 0, 0, UINT8_MAX);
}

struct request cmd_vpd(uint8_t page)
{
	struct request request = cmd_report(OP_INQUIRY, EVPD, page, 4 * KIB);

	put_be16(request.cdb + 3, request.in_length);
	return request;
}

struct request cmd_request_sense(void)
{
	return cmd_report(OP_REQUEST_SENSE, 0, 0, MAX_SENSE);
}

struct request cmd_read_capacity(void)
{
	return cmd_report(OP_SERVICE_ACTION_IN, SA_READ_CAPACITY_16, 0, 32);
}

struct request cmd_report_luns(void)
{
	return cmd_report(OP_REPORT_LUNS, 0, 0, 4 * KIB);
}

struct request cmd_mode_sense(uint8_t page)
{
	return cmd_report(OP_MODE_SENSE_6, DBD, page, UINT8_MAX);
}

struct request cmd_mode_select(const uint8_t *page, bool save)
{
	uint32_t length = MODE_HEADER + 2U + page[1];
	uint8_t *list = scratch(length);

	memcpy(list + MODE_HEADER, page, length - MODE_HEADER);
	list[MODE_HEADER] &= PAGE_ALL; /* PS is reserved here */
	return with_data(list, length,
			 with_flags(save ? PF | SP : PF, cmd_blocks(OP_MODE_SELECT_6, 0, length)));
}

struct request cmd_unmap(uint64_t lba, uint32_t blocks)
{
	enum { HEADER = 8, DESCRIPTOR = 16, LENGTH = HEADER + DESCRIPTOR };
	uint8_t *list = scratch(LENGTH);

	put_be16(list, LENGTH - 2);
	put_be16(list + 2, DESCRIPTOR);
	put_be64(list + HEADER, lba);
	put_be32(list + HEADER + 8, blocks);
	return with_data(list, LENGTH, cmd_blocks(OP_UNMAP, 0, LENGTH));
}

struct request cmd_reserve_in(enum reserve_in action)
{
	return cmd_report(OP_PERSISTENT_RESERVE_IN, (uint8_t)action, 0, 4 * KIB);
}

struct request cmd_reserve_out(enum reserve_out action, enum reservation_type type, uint64_t key,
			       uint64_t action_key)
{
	enum { LENGTH = 24 };
	struct request request = cmd_blocks(OP_PERSISTENT_RESERVE_OUT, 0, LENGTH);
	uint8_t *list = scratch(LENGTH);

	request.cdb[1] = (uint8_t)action;
	request.cdb[2] = (uint8_t)type;
	put_be64(list, key);
	put_be64(list + 8, action_key);
	return with_data(list, LENGTH, request);
}

struct request cmd_register(uint64_t key)
{
	return cmd_reserve_out(PR_REGISTER, PR_NO_TYPE, 0, key);
}
