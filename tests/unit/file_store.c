/* The file store on a real loop: the ways of its data, how it shares syncs, and their failure. */
#include <errno.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "store/open.h"
#include "support/harness.h"

enum { BLOCK = 4096, BATCH = 32, FILE_SIZE = BATCH * BLOCK };

static atomic_uint syncs;
static atomic_int next_sync_error;

/* Takes the place of the C library's, in this program alone. */
int fdatasync(int fildes)
{
	int error = atomic_exchange(&next_sync_error, 0);

	syncs++;
	errno = error;
	return error ? -1 : (int)syscall(SYS_fdatasync, fildes);
}

static struct bench {
	struct budget budget;
	struct engine *engine;
	struct catalog *catalog;
	struct store *store;
	const char *path;
	unsigned outstanding;
} bench;

static void one_less(void)
{
	bench.engine->loop->stopping = !--bench.outstanding;
}

static void on_work(struct work *work)
{
	(void)work;
	one_less();
}

static void on_request(struct store_request *request)
{
	(void)request;
	one_less();
}

static void run_loop(void)
{
	bench.engine->loop->stopping = !bench.outstanding;
	loop_run(bench.engine->loop);
}

static bool close_bench(void *unused)
{
	struct loop *loop = bench.engine->loop;
	struct work closed;

	(void)unused;
	work_init(&closed, on_work);
	bench.outstanding = 1;
	store_close(bench.store, &closed);
	run_loop();
	catalog_destroy(bench.catalog);
	engine_destroy(bench.engine);
	loop_destroy(loop);
	return true;
}

static void open_store_of(uint64_t size, bool direct)
{
	const char *folder = temporary_folder();
	struct store_opening opening = { .name = "test/0",
					 .path = text("%s/disk.img", folder),
					 .size = size,
					 .direct = direct,
					 .block_size = BLOCK };

	bench = (struct bench){ .path = opening.path, .outstanding = 1 };
	opening.engine = bench.engine = engine_create(loop_create(&bench.budget));
	opening.catalog = bench.catalog = catalog_create(folder);
	record_place_init(&opening.place, folder, opening.path, NULL, false);
	work_init(&opening.job.done, on_work);
	store_open(&opening);
	run_loop();
	assert_non_null(opening.store);
	bench.store = opening.store;
	defer(close_bench, NULL);
	syncs = 0;
}

static void open_store(void)
{
	open_store_of(FILE_SIZE, false);
}

static struct store_request *start_with(uint8_t *data, enum store_op op, uint64_t block, bool fua)
{
	struct store_request *request = scratch(sizeof(*request));

	*request = (struct store_request){ .op = op,
					   .fua = fua,
					   .offset = block * BLOCK,
					   .length = BLOCK,
					   .data = data,
					   .done = on_request };
	bench.outstanding += !store_submit(bench.store, request);
	return request;
}

static struct store_request *start(enum store_op op, uint64_t block, bool fua)
{
	return start_with(pattern(BLOCK, 1), op, block, fua);
}

static int run(enum store_op op, uint64_t block, bool fua)
{
	const struct store_request *request = start(op, block, fua);

	run_loop();
	return request->error;
}

TEST(flushes_that_come_together_share_one_sync)
{
	open_store();
	assert_int_equal(run(STORE_WRITE, 0, false), 0);
	assert_int_equal(syncs, 0);
	for (size_t i = 0; i < BATCH; i++)
		start(STORE_FLUSH, 0, false);
	run_loop();
	assert_int_equal(syncs, 1);
}

/* The writer takes them in two halves. */
TEST(fua_writes_that_come_together_share_their_syncs)
{
	open_store();
	for (size_t i = 0; i < BATCH; i++)
		start(STORE_WRITE, i, true);
	run_loop();
	assert_in_range(syncs, 1, 2);
}

TEST(a_flush_syncs_whenever_anything_may_be_in_the_cache)
{
	open_store();
	assert_int_equal(run(STORE_FLUSH, 0, false), 0);
	assert_int_equal(run(STORE_FLUSH, 0, false), 0);
	assert_int_equal(syncs, 1);
	assert_int_equal(run(STORE_DISCARD, 0, false), 0);
	assert_int_equal(run(STORE_FLUSH, 0, false), 0);
	assert_int_equal(syncs, 2);
}

TEST(after_a_failed_sync_nothing_claims_to_be_safe)
{
	open_store();
	next_sync_error = EIO;
	assert_int_equal(run(STORE_WRITE, 0, false), 0);
	assert_int_equal(run(STORE_FLUSH, 0, false), EIO);
	assert_int_equal(run(STORE_FLUSH, 0, false), EIO);
	assert_int_equal(run(STORE_WRITE, 1, true), EIO);
	assert_int_equal(run(STORE_READ, 0, false), EIO);
	assert_contains(bench.store->info->damage, "could not be flushed");
}

TEST(a_file_that_was_cut_short_does_not_read_as_zeros)
{
	open_store();
	assert_int_equal(truncate(bench.path, BLOCK), 0);
	assert_int_equal(run(STORE_READ, 1, false), EIO);
	assert_int_equal(run(STORE_WRITE, BATCH - 1, false), EIO);
	assert_int_equal(run(STORE_READ, 1, false), EIO);
}

/* This is more than a ring or the kernel's context takes at once. */
enum { BURST = 2048, BURST_SIZE = BURST * BLOCK };

static uint8_t *aligned_burst(void)
{
	uint8_t *memory = scratch(BURST_SIZE + BLOCK);

	return memory + BLOCK - (uintptr_t)memory % BLOCK;
}

static void run_burst(enum store_op op, uint8_t *data)
{
	const struct store_request *requests[BURST];

	for (size_t i = 0; i < BURST; i++)
		requests[i] = start_with(data + i * BLOCK, op, i, false);
	run_loop();
	for (size_t i = 0; i < BURST; i++)
		assert_int_equal(requests[i]->error, 0);
}

static const struct way {
	const char *name;
	bool direct, uses_rings, lacks_aio;
} ways[] = {
	{ "buffered", false, true, false },
	{ "buffered, threads", false, false, false },
	{ "direct", true, true, false },
	{ "direct, with no context to be had", true, true, true },
	{ "direct, threads", true, false, false },
};

/* The first writes fill holes, which the kernel cannot do without waiting. */
TEST_EACH(a_burst_is_written_and_read_whole, ways)
{
	uint8_t *written = aligned_burst(), *read = aligned_burst();

	open_store_of(BURST_SIZE, row->direct);
	bench.engine->uses_rings = row->uses_rings;
	bench.engine->aio.refuses_until = row->lacks_aio ? UINT64_MAX : 0;
	for (uint32_t round = 1; round <= 3; round++) {
		memcpy(written, pattern(BURST_SIZE, round), BURST_SIZE);
		run_burst(STORE_WRITE, written);
		run_burst(STORE_READ, read);
		assert_memory_equal(read, written, BURST_SIZE);
	}
	assert_int_equal(!!bench.engine->aio.context,
			 row->direct && row->uses_rings && !row->lacks_aio);
}

TEST(a_worker_helps_only_while_the_backlog_is_long)
{
	open_store_of(BURST_SIZE, false);

	const struct file_store *file = container_of(bench.store, struct file_store, store);

	run_burst(STORE_WRITE, aligned_burst());
	assert_true(file->write_backlog.to_hand_off);
	for (size_t i = 0; i < BURST; i++) {
		assert_int_equal(run(STORE_WRITE, i, false), 0);
		assert_int_equal(run(STORE_READ, i, false), 0);
	}
	assert_false(file->write_backlog.to_hand_off || file->copier.started);
	assert_false(file->write_backlog.cost || file->read_backlog.cost);
}
