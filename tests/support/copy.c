#include "support/copy.h"

/* An identification descriptor with the LU's NAA name. */
static void describe_lu(struct peer *peer, uint16_t lun, uint8_t *descriptor)
{
	enum { BY_IDENTIFICATION = 0xe4, NAA_OF_LU = 0x03 };
	const struct result *page = EXPECT_GOOD(peer, on_lun(lun, cmd_vpd(0x83)));
	const uint8_t *at = page->data + 4;

	for (; (at[1] & 0x3f) != NAA_OF_LU; at += 4 + at[3])
		assert_true(at < page->data + page->length);
	descriptor[0] = BY_IDENTIFICATION;
	memcpy(descriptor + 4, at, 4U + at[3]);
	put_be24(descriptor + 29, BLOCK);
}

struct request cmd_extended_copy(struct peer *namer, struct segment segment)
{
	enum { HEADER = 16, LU = 32, SEGMENT = 28, LENGTH = HEADER + 2 * LU + SEGMENT };
	enum { BLOCK_TO_BLOCK = 0x02 };
	uint8_t *list = scratch(LENGTH), *descriptor = list + HEADER + 2 * LU;

	list[0] = segment.list_id;
	put_be16(list + 2, 2 * LU);
	put_be32(list + 8, SEGMENT);
	describe_lu(namer, 0, list + HEADER);
	describe_lu(namer, segment.destination, list + HEADER + LU);
	descriptor[0] = BLOCK_TO_BLOCK;
	put_be16(descriptor + 2, SEGMENT - 4);
	put_be16(descriptor + 6, 1);
	put_be16(descriptor + 10, segment.blocks);
	put_be64(descriptor + 12, segment.from);
	put_be64(descriptor + 20, segment.to);
	return with_data(list, LENGTH, cmd_blocks(OP_THIRD_PARTY_COPY_OUT, 0, LENGTH));
}

enum { SA_POPULATE_TOKEN = 0x10, SA_WRITE_USING_TOKEN = 0x11, SA_TOKEN_INFORMATION = 0x07 };
enum { TOKEN_SIZE = 512, RANGE_SIZE = 16 };

/* Both lists end with one range. */
static struct request with_range(uint8_t action, uint8_t *list, size_t length, uint64_t lba,
				 struct segment segment)
{
	struct request request = cmd_blocks(OP_THIRD_PARTY_COPY_OUT, 0, (uint32_t)length);
	uint8_t *range = list + length - RANGE_SIZE;

	put_be16(list, length - 2);
	put_be16(range - 2, RANGE_SIZE);
	put_be64(range, lba);
	put_be32(range + 8, segment.blocks);
	put_be32(request.cdb + 6, segment.list_id);
	return with_flags(action, with_data(list, length, request));
}

struct request cmd_populate_token(struct segment segment, uint32_t timeout_seconds)
{
	enum { LENGTH = 16 + RANGE_SIZE };
	uint8_t *list = scratch(LENGTH);

	put_be32(list + 4, timeout_seconds);
	return with_range(SA_POPULATE_TOKEN, list, LENGTH, segment.from, segment);
}

uint8_t *peer_fetch_token(struct peer *peer, struct segment segment)
{
	enum { COMPLETED = 0x01 };
	struct request request = cmd_report(OP_THIRD_PARTY_COPY_IN, SA_TOKEN_INFORMATION, 0, KIB);

	put_be32(request.cdb + 2, segment.list_id);

	uint8_t *information = EXPECT_GOOD(peer, request)->data;
	uint8_t *descriptors = information + 32 + information[13];

	assert_int_equal(information[4], SA_POPULATE_TOKEN);
	assert_int_equal(information[5], COMPLETED);
	assert_int_equal(get_be64(information + 16), segment.blocks);
	assert_int_equal(get_be32(descriptors), 2 + TOKEN_SIZE);
	return descriptors + 6;
}

struct request cmd_write_using_token(struct segment segment, const uint8_t *token)
{
	enum { LENGTH = 16 + TOKEN_SIZE + 8 + RANGE_SIZE };
	uint8_t *list = scratch(LENGTH);

	memcpy(list + 16, token, TOKEN_SIZE);
	return on_lun(segment.destination,
		      with_range(SA_WRITE_USING_TOKEN, list, LENGTH, segment.to, segment));
}
