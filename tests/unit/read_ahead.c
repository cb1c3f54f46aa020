/* What the file store fetches ahead of its readers. */
#include "store/drivers/file/read_ahead.h"

#include "support/harness.h"

enum { PAGE = 4096, READS = 20000 };

#define FAR (UINT64_C(1) << 32)
#define MOST_AHEAD (8 * MIB)

/* The cache has all of a stream's data below `cached`. */
struct reader {
	uint64_t next, cached;
	unsigned misses;
};

/* Each reader has FAR bytes of its own. */
static void read_on(struct read_ahead *ahead, struct reader *readers, size_t index, uint64_t length)
{
	struct reader *reader = &readers[index];
	bool missed = reader->next + length > reader->cached;

	reader->misses += missed;
	read_ahead_note(ahead, index * FAR + reader->next, length, missed);
	reader->next += length;
	reader->cached = max_u64(reader->cached, reader->next);
	for (uint64_t offset, size; read_ahead_next(ahead, &offset, &size);) {
		reader = &readers[offset / FAR];
		assert_int_equal(offset % FAR, reader->cached);
		reader->cached += size;
		assert_true(reader->cached - reader->next <= MOST_AHEAD);
	}
}

static const struct {
	const char *name;
	size_t readers;
	uint64_t length;
} streams[] = {
	{ "one in pages", 1, PAGE },
	{ "one in large pieces", 1, 128 << 10 },
	{ "as many as it follows", READ_STREAMS, PAGE },
};

TEST_EACH(a_stream_misses_only_twice_and_nothing_is_fetched_again, streams)
{
	struct read_ahead ahead = { 0 };
	struct reader readers[READ_STREAMS] = { 0 };

	for (size_t i = 0; i < READS; i++)
		read_on(&ahead, readers, i % row->readers, row->length);
	for (size_t i = 0; i < row->readers; i++)
		assert_int_equal(readers[i].misses, 2);
}

TEST(a_short_run_fetches_little)
{
	struct read_ahead ahead = { 0 };
	struct reader reader = { 0 };

	for (int i = 0; i < 4; i++)
		read_on(&ahead, &reader, 0, PAGE);
	assert_in_range(reader.cached, reader.next + PAGE, reader.next + 128 * KIB);
}

TEST(scattered_reads_and_cached_ones_fetch_nothing)
{
	struct read_ahead ahead = { 0 };
	uint64_t offset, length;

	for (uint64_t i = 0; i < READS; i++) {
		assert_false(read_ahead_note(&ahead, i * 7919 % READS * 3 * PAGE, PAGE, true));
		assert_false(read_ahead_note(&ahead, FAR + i * PAGE, PAGE, false));
	}
	assert_false(read_ahead_next(&ahead, &offset, &length));
}

TEST(a_new_stream_takes_the_place_of_one_that_has_ended)
{
	struct read_ahead ahead = { 0 };
	struct reader readers[3 * READ_STREAMS] = { 0 };

	for (size_t i = 0; i < READS; i++) {
		read_on(&ahead, readers, 0, PAGE);
		read_on(&ahead, readers, 1 + i * (ARRAY_SIZE(readers) - 1) / READS, PAGE);
	}
	for (size_t i = 0; i < ARRAY_SIZE(readers); i++)
		assert_int_equal(readers[i].misses, 2);
}
