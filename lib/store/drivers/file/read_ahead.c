#include "store/drivers/file/read_ahead.h"

enum { FIRST_WINDOW = 64 << 10, LAST_WINDOW = 8 << 20 };
/* The reads of a stream may come out of order by so many times their length. */
enum { DISORDER = 8 };

static struct read_stream *find_stream(struct read_ahead *ahead, uint64_t offset, uint64_t length)
{
	uint64_t slack = DISORDER * length;

	for (size_t i = 0; i < READ_STREAMS && ahead->streams[i].window; i++)
		if (offset + slack >= ahead->streams[i].next &&
		    offset <= ahead->streams[i].next + slack)
			return &ahead->streams[i];
	return NULL;
}

static bool follows_a_miss(struct read_ahead *ahead, uint64_t offset, uint64_t length)
{
	for (size_t i = 0; offset && i < REMEMBERED_MISSES; i++)
		if (ahead->miss_ends[i] == offset)
			return true;
	ahead->miss_ends[ahead->misses++ % REMEMBERED_MISSES] = offset + length;
	return false;
}

static struct read_stream *begin_stream(struct read_ahead *ahead, uint64_t length)
{
	struct read_stream *oldest = ahead->streams;

	for (size_t i = 1; i < READ_STREAMS; i++)
		if (ahead->streams[i].last_use < oldest->last_use)
			oldest = &ahead->streams[i];
	*oldest = (struct read_stream){ .window = min_u64(max_u64(length, FIRST_WINDOW / 2),
							  LAST_WINDOW) };
	return oldest;
}

bool read_ahead_note(struct read_ahead *ahead, uint64_t offset, uint64_t length, bool missed)
{
	struct read_stream *stream = find_stream(ahead, offset, length);

	if (!stream && missed && follows_a_miss(ahead, offset, length))
		stream = begin_stream(ahead, length);
	if (!stream)
		return false;
	stream->next = max_u64(stream->next, offset + length);
	stream->fetched = max_u64(stream->fetched, stream->next);
	stream->last_use = ++ahead->uses;
	return true;
}

static uint64_t lead(const struct read_stream *stream)
{
	return stream->fetched - stream->next;
}

/* The window doubles only as its reader uses it up, so a short run fetches little in vain. */
bool read_ahead_next(struct read_ahead *ahead, uint64_t *offset, uint64_t *length)
{
	struct read_stream *due = NULL;

	for (struct read_stream *stream = ahead->streams; stream < ahead->streams + READ_STREAMS;
	     stream++)
		if (lead(stream) < stream->window / 2 && (!due || lead(stream) < lead(due)))
			due = stream;
	if (!due)
		return false;
	due->window = min_u64(2 * due->window, LAST_WINDOW);
	*offset = due->fetched;
	*length = due->window - lead(due);
	due->fetched += *length;
	return true;
}
