/*
 * Each granule of the disk is claimed once, by the sweep or for a write, and then becomes part of a
 * piece. A write goes on when all of its granules are claimed, and none is still being read. So
 * whatever is not claimed yet is as it was at the moment.
 */
#include "store/filters/snapshot.h"

#include <errno.h>
#include <stdlib.h>

#include "util/bitmap.h"

/* Linux aborts a command after 30 s. */
#define LONGEST_WAIT (10 * SECOND)
#define LONGEST_STALL (2 * SECOND)
#define CHECK_INTERVAL (250 * MILLISECOND)

enum { READS_FOR_WRITES = 32, READS_FOR_SWEEP = 8, SWEEP_SHARE_OF_ROOM = 16, FEW_GRANULES = 16 };
/* Larger disks have larger granules, up to the size of a piece. */
enum { MOST_GRANULES = 64 << 20 };
/* The first bounds a search of the bitmap, and the second how long the taker locks the file. */
enum { LONGEST_HOLE = 1 << 30, LONGEST_SHARE = 16 << 20 };
/* Writes cut the shared pieces short, so many go to the taker at once. */
enum { MOST_SHARES = 128 };

struct snapshot_filter {
	struct store store;
	struct snapshot *snapshot;
};

/* A way through a range of granules, which claims those that are free. */
struct walk {
	uint64_t at, end;
	uint64_t known; /* From `at` up to here the disk is all mapped, or all a hole. */
	bool is_mapped;
	struct piece *question; /* It asks the store for that. */
};

struct piece {
	struct snapshot_piece public;
	struct list link;
	struct snapshot *snapshot;
	struct walk *asker; /* NULL once that has ended, or if this is no question */
	struct store_request request;
};

struct held_write {
	struct list link;
	struct store_request *request;
	struct walk walk;
	uint64_t since;
	bool is_withdrawn;
};

/* The shared pieces that are not confirmed yet. Writes still save what is in them. */
struct shares {
	uint64_t start, ends[MOST_SHARES];
	unsigned first, count;
};

struct snapshot {
	struct snapshot_filter *filter;
	struct runtime *runtime;
	struct snapshot_terms terms;
	enum snapshot_method method;
	int error;
	struct work *news, *gone;

	uint64_t *claimed; /* All that has been swept counts as claimed too. */
	struct walk sweep;
	struct shares shares;
	bool is_sweeping;
	struct store_snapshot driver;
	struct store *fixed; /* This is the driver's snapshot, once that is there. */
	bool awaits_driver;

	struct list at_store, ready, writes;
	unsigned reads;
	size_t held;
	uint64_t last_progress;
	struct work advance;
	struct timer patience;
};

static uint64_t bytes_in(const struct snapshot *snapshot, uint64_t granules)
{
	return min_u64(granules * snapshot->terms.granule, snapshot->terms.size);
}

static uint64_t granules_for(const struct snapshot *snapshot, uint64_t bytes)
{
	return (bytes + snapshot->terms.granule - 1) / snapshot->terms.granule;
}

static void advance_soon(struct snapshot *snapshot)
{
	runtime_defer(snapshot->runtime, &snapshot->advance);
}

static void tell_taker(struct snapshot *snapshot)
{
	if (snapshot->news)
		runtime_defer(snapshot->runtime, snapshot->news);
}

static void fail(struct snapshot *snapshot, int error)
{
	if (!snapshot->error)
		snapshot->error = error;
	tell_taker(snapshot);
	advance_soon(snapshot);
}

/* Pieces */

static size_t cost_of(const struct snapshot_piece *piece)
{
	return sizeof(struct piece) + (piece->data ? pool_capacity((size_t)piece->length) : 0);
}

static struct piece *make_piece(struct snapshot *snapshot, enum piece_kind kind, uint64_t first,
				uint64_t end)
{
	struct pool *pool = &snapshot->runtime->pool;
	uint64_t offset = bytes_in(snapshot, first), length = bytes_in(snapshot, end) - offset;
	struct piece *piece = pool_get(pool, sizeof(*piece));
	uint8_t *data = piece && kind == PIECE_DATA ? pool_get_data(pool, (size_t)length) : NULL;

	if (!piece || (kind == PIECE_DATA && !data)) {
		if (piece)
			pool_put(pool, piece, sizeof(*piece));
		fail(snapshot, ENOMEM);
		return NULL;
	}
	*piece = (struct piece){ .public = { kind, offset, length, data }, .snapshot = snapshot };
	snapshot->held += cost_of(&piece->public);
	return piece;
}

static void free_piece(struct piece *piece)
{
	struct pool *pool = &piece->snapshot->runtime->pool;

	piece->snapshot->held -= cost_of(&piece->public);
	if (piece->public.data)
		pool_put_data(pool, piece->public.data, (size_t)piece->public.length);
	pool_put(pool, piece, sizeof(*piece));
}

static void offer(struct piece *piece)
{
	list_append(&piece->snapshot->ready, &piece->link);
	tell_taker(piece->snapshot);
}

/* A granule that is a hole only in part is read. */
static void take_answer(struct snapshot *snapshot, struct walk *walk,
			const struct store_request *request)
{
	uint64_t end = request->offset + request->length;
	uint64_t first = request->offset / snapshot->terms.granule;

	walk->question = NULL;
	walk->known = request->mapped || end == snapshot->terms.size
			      ? granules_for(snapshot, end)
			      : end / snapshot->terms.granule;
	walk->is_mapped = request->mapped || walk->known == first;
	walk->known = max_u64(walk->known, first + 1);
}

static void on_returned(struct store_request *request)
{
	struct piece *piece = container_of(request, struct piece, request);
	struct snapshot *snapshot = piece->snapshot;

	list_remove(&piece->link);
	snapshot->reads--;
	snapshot->last_progress = runtime_recent(snapshot->runtime);
	if (request->error)
		fail(snapshot, request->error);
	if (piece->asker)
		take_answer(snapshot, piece->asker, request);
	if (request->op == STORE_READ && !request->error)
		offer(piece);
	else
		free_piece(piece);
	advance_soon(snapshot);
}

static void send_to_store(struct piece *piece, enum store_op op)
{
	struct snapshot *snapshot = piece->snapshot;
	struct store *source = snapshot->fixed ? snapshot->fixed : snapshot->filter->store.lower;

	piece->request = (struct store_request){ .op = op,
						 .offset = piece->public.offset,
						 .length = piece->public.length,
						 .data = piece->public.data,
						 .done = on_returned };
	list_append(&snapshot->at_store, &piece->link);
	snapshot->reads++;
	if (store_submit(source, &piece->request))
		on_returned(&piece->request);
}

/* Walks */

static uint64_t swept(const struct snapshot *snapshot)
{
	return snapshot->shares.count ? snapshot->shares.start : snapshot->sweep.at;
}

static void note_share(struct shares *shares, uint64_t start, uint64_t end)
{
	if (!shares->count)
		shares->start = start;
	shares->ends[(shares->first + shares->count++) % MOST_SHARES] = end;
}

/* Passes over what is claimed, and returns whether that was all. */
static bool is_over(const struct snapshot *snapshot, struct walk *walk)
{
	walk->at = bitmap_find(snapshot->claimed, false, max_u64(walk->at, swept(snapshot)),
			       walk->end);
	return walk->at >= walk->end;
}

static void ask(struct snapshot *snapshot, struct walk *walk)
{
	walk->question = make_piece(snapshot, PIECE_HOLE, walk->at, walk->end);
	if (!walk->question)
		return;
	walk->question->asker = walk;
	send_to_store(walk->question, STORE_EXTENT);
}

static enum piece_kind kind_at(const struct snapshot *snapshot, const struct walk *walk)
{
	if (walk->at < walk->known && !walk->is_mapped)
		return PIECE_HOLE;
	return walk == &snapshot->sweep && snapshot->method == SNAPSHOT_BY_SHARING ? PIECE_SHARED
										   : PIECE_DATA;
}

static void claim_next(struct snapshot *snapshot, struct walk *walk)
{
	static const uint64_t longest[] = { [PIECE_DATA] = SNAPSHOT_PIECE,
					    [PIECE_HOLE] = LONGEST_HOLE,
					    [PIECE_SHARED] = LONGEST_SHARE };
	enum piece_kind kind = kind_at(snapshot, walk);
	uint64_t limit = min_u64(walk->at < walk->known ? walk->known : walk->end,
				 walk->at + granules_for(snapshot, longest[kind]));
	uint64_t end = bitmap_find(snapshot->claimed, true, walk->at, limit);
	struct piece *piece = make_piece(snapshot, kind, walk->at, end);

	if (!piece)
		return;
	if (walk != &snapshot->sweep)
		bitmap_set(snapshot->claimed, walk->at, end);
	if (kind == PIECE_SHARED)
		note_share(&snapshot->shares, walk->at, end);
	walk->at = end;
	if (kind == PIECE_DATA)
		send_to_store(piece, STORE_READ);
	else
		offer(piece);
}

/* Returns false if the walk is over, or has to wait. */
static bool step(struct snapshot *snapshot, struct walk *walk, unsigned reads, size_t room)
{
	if (snapshot->error || walk->question || snapshot->reads >= reads ||
	    snapshot->held >= room || is_over(snapshot, walk))
		return false;
	/* For a small write the question would cost as much as the read. */
	if (walk->at >= walk->known &&
	    (walk == &snapshot->sweep || walk->end - walk->at > FEW_GRANULES))
		ask(snapshot, walk);
	else
		claim_next(snapshot, walk);
	return true;
}

/* Writes */

static bool is_being_read(const struct snapshot *snapshot, const struct store_request *write)
{
	list_for_each(piece, &snapshot->at_store, struct piece, link)
		if (piece->request.op == STORE_READ &&
		    piece->public.offset < write->offset + write->length &&
		    write->offset < piece->public.offset + piece->public.length)
			return true;
	return false;
}

/* The driver's snapshot has all that was not claimed when it was taken. */
static bool may_go(const struct snapshot *snapshot, struct held_write *write)
{
	return snapshot->error || ((snapshot->fixed || is_over(snapshot, &write->walk)) &&
				   !is_being_read(snapshot, write->request));
}

/* Writes take turns, so that a small one does not wait for all of a large discard. */
static void save_for_writes(struct snapshot *snapshot)
{
	struct list served;
	bool again = !snapshot->fixed;

	list_init(&served);
	while (again) {
		again = false;
		list_for_each(write, &snapshot->writes, struct held_write, link) {
			if (write->is_withdrawn ||
			    !step(snapshot, &write->walk, READS_FOR_WRITES, snapshot->terms.room))
				continue;
			list_remove(&write->link);
			list_append(&served, &write->link);
			again = true;
		}
		list_splice(&snapshot->writes, &served);
	}
}

/* A write that completes may bring others or withdraw them, so those that go are set apart. */
static void release_writes(struct snapshot *snapshot)
{
	struct list going;

	list_init(&going);
	list_for_each(write, &snapshot->writes, struct held_write, link) {
		if (!write->is_withdrawn && !may_go(snapshot, write))
			continue;
		if (write->walk.question)
			write->walk.question->asker = NULL;
		list_remove(&write->link);
		list_append(&going, &write->link);
	}
	for (struct held_write *write; (write = list_take(&going, struct held_write, link));) {
		struct store_request *request = write->request;

		request->error = write->is_withdrawn ? ECANCELED : 0;
		pool_put(&snapshot->runtime->pool, write, sizeof(*write));
		if (request->error || store_submit(snapshot->filter->store.lower, request))
			request->done(request);
	}
}

static void check_patience(struct timer *timer)
{
	struct snapshot *snapshot = container_of(timer, struct snapshot, patience);
	uint64_t now = runtime_now(snapshot->runtime), oldest = now;
	bool is_full = snapshot->held >= snapshot->terms.room;

	list_for_each(write, &snapshot->writes, struct held_write, link)
		oldest = min_u64(oldest, write->since);
	if (now - oldest >= LONGEST_WAIT ||
	    (is_full && now - max_u64(oldest, snapshot->last_progress) >= LONGEST_STALL))
		fail(snapshot, list_empty(&snapshot->ready) ? ETIMEDOUT : ENOBUFS);
	else if (!list_empty(&snapshot->writes))
		timer_start(timer, CHECK_INTERVAL);
}

/* Returns false if the write may go on at once. */
static bool hold(struct snapshot *snapshot, struct store_request *request)
{
	uint64_t end = min_u64(request->offset + request->length, snapshot->terms.size);
	struct held_write fresh = { .request = request,
				    .walk = { .at = request->offset / snapshot->terms.granule,
					      .end = granules_for(snapshot, end) },
				    .since = runtime_recent(snapshot->runtime) };

	if (may_go(snapshot, &fresh))
		return false;

	struct held_write *write = pool_get(&snapshot->runtime->pool, sizeof(*write));

	if (!write) {
		fail(snapshot, ENOMEM);
		return false;
	}
	*write = fresh;
	list_append(&snapshot->writes, &write->link);
	if (!snapshot->patience.running)
		timer_start(&snapshot->patience, CHECK_INTERVAL);
	advance_soon(snapshot);
	return true;
}

/* The life of a snapshot */

static void free_if_idle(struct snapshot *snapshot)
{
	struct work *gone = snapshot->gone;

	if (snapshot->reads || snapshot->awaits_driver || !list_empty(&snapshot->writes))
		return;
	for (struct piece *piece; (piece = list_take(&snapshot->ready, struct piece, link));)
		free_piece(piece);
	assert(!snapshot->held);
	timer_stop(&snapshot->patience);
	work_cancel(&snapshot->advance);
	snapshot->filter->snapshot = NULL;
	if (snapshot->fixed)
		store_close(snapshot->fixed, gone);
	else
		runtime_defer(snapshot->runtime, gone);
	free(snapshot->claimed);
	free(snapshot);
}

/* Returns false if the sweep is over, or has to wait. */
static bool sweep_on(struct snapshot *snapshot)
{
	struct walk *sweep = &snapshot->sweep;
	size_t room = snapshot->terms.room;

	if (!snapshot->is_sweeping || snapshot->awaits_driver)
		return false;
	if (snapshot->method != SNAPSHOT_BY_SHARING)
		return step(snapshot, sweep, READS_FOR_SWEEP, room / SWEEP_SHARE_OF_ROOM);
	/* Sharing takes next to no room, and spares the writes, so it does not wait for them. */
	return snapshot->shares.count < MOST_SHARES &&
	       bytes_in(snapshot, sweep->at - swept(snapshot)) <= LONGEST_SHARE &&
	       step(snapshot, sweep, READS_FOR_WRITES + 1, 2 * room);
}

static void advance(struct work *work)
{
	struct snapshot *snapshot = container_of(work, struct snapshot, advance);

	save_for_writes(snapshot);
	while (sweep_on(snapshot)) {
	}
	release_writes(snapshot);
	if (snapshot_is_whole(snapshot))
		tell_taker(snapshot);
	if (snapshot->gone)
		free_if_idle(snapshot);
}

/* A driver may take long over its snapshot, so the filter has kept the moment until now. */
static void on_driver_done(struct work *work)
{
	struct snapshot *snapshot = container_of(work, struct snapshot, driver.done);

	snapshot->awaits_driver = false;
	snapshot->fixed = snapshot->driver.store;
	if (!snapshot->fixed)
		snapshot->method = SNAPSHOT_BY_COPY;
	advance_soon(snapshot);
}

void snapshot_sweep(struct snapshot *snapshot, enum snapshot_method method)
{
	snapshot->method = method;
	snapshot->is_sweeping = true;
	snapshot->awaits_driver = method == SNAPSHOT_BY_DRIVER;
	if (snapshot->awaits_driver)
		store_snapshot(snapshot->filter->store.lower, &snapshot->driver);
	advance_soon(snapshot);
}

enum snapshot_method snapshot_method(const struct snapshot *snapshot)
{
	return snapshot->method;
}

struct snapshot_piece *snapshot_take(struct snapshot *snapshot)
{
	struct piece *piece =
		snapshot->error ? NULL : list_take(&snapshot->ready, struct piece, link);

	return piece ? &piece->public : NULL;
}

void snapshot_put_back(struct snapshot *snapshot, struct snapshot_piece *piece)
{
	snapshot->last_progress = runtime_recent(snapshot->runtime);
	free_piece(container_of(piece, struct piece, public));
	advance_soon(snapshot);
}

bool snapshot_confirm(struct snapshot *snapshot)
{
	struct shares *shares = &snapshot->shares;

	if (!shares->count)
		return false;
	shares->start = shares->ends[shares->first];
	shares->first = (shares->first + 1) % MOST_SHARES;
	shares->count--;
	snapshot->last_progress = runtime_recent(snapshot->runtime);
	advance_soon(snapshot);
	return true;
}

bool snapshot_is_whole(const struct snapshot *snapshot)
{
	return !snapshot->error && swept(snapshot) >= snapshot->sweep.end && !snapshot->held;
}

int snapshot_error(const struct snapshot *snapshot)
{
	return snapshot->error;
}

void snapshot_end(struct snapshot *snapshot, struct work *gone)
{
	snapshot->news = NULL;
	snapshot->gone = gone;
	fail(snapshot, ECANCELED);
}

struct snapshot *snapshot_begin(struct store *store, const struct snapshot_terms *terms,
				struct work *news)
{
	struct snapshot_filter *filter = container_of(store, struct snapshot_filter, store);
	struct snapshot *snapshot = malloc(sizeof(*snapshot));

	assert_on_loop(store->runtime);
	assert(!filter->snapshot);
	if (!snapshot)
		return NULL;
	*snapshot = (struct snapshot){
		.filter = filter, .runtime = store->runtime, .terms = *terms, .news = news
	};
	while (snapshot->terms.granule < SNAPSHOT_PIECE &&
	       granules_for(snapshot, terms->size) > MOST_GRANULES)
		snapshot->terms.granule *= 2;
	snapshot->sweep.end = granules_for(snapshot, terms->size);
	snapshot->claimed = bitmap_create(snapshot->sweep.end);
	if (!snapshot->claimed) {
		free(snapshot);
		return NULL;
	}
	list_init(&snapshot->at_store);
	list_init(&snapshot->ready);
	list_init(&snapshot->writes);
	work_init(&snapshot->advance, advance);
	work_init(&snapshot->driver.done, on_driver_done);
	timer_init(&snapshot->patience, store->runtime, check_patience);
	filter->snapshot = snapshot;
	return snapshot;
}

/* The filter */

static bool submit(struct store *store, struct store_request *request)
{
	struct snapshot *snapshot = container_of(store, struct snapshot_filter, store)->snapshot;

	if (snapshot && store_op_modifies(request->op) && hold(snapshot, request))
		return false;
	return store_submit(store->lower, request);
}

static void withdraw(struct store *store, const struct store_request *request)
{
	struct snapshot *snapshot = container_of(store, struct snapshot_filter, store)->snapshot;

	if (!snapshot)
		return;
	list_for_each(write, &snapshot->writes, struct held_write, link)
		write->is_withdrawn |= write->request == request;
	advance_soon(snapshot);
}

static void close_filter(struct store *store, struct work *closed)
{
	struct snapshot_filter *filter = container_of(store, struct snapshot_filter, store);

	assert(!filter->snapshot);
	store_close(store->lower, closed);
	free(filter);
}

static bool ignores_reads(const struct store *store)
{
	(void)store;
	return true;
}

struct store *snapshot_filter_create(struct store *lower)
{
	static const struct store_ops ops = { .submit = submit,
					      .close = close_filter,
					      .withdraw = withdraw,
					      .may_be_bypassed = ignores_reads };
	struct snapshot_filter *filter = calloc(1, sizeof(*filter));

	if (!filter)
		return NULL;
	store_stack(&filter->store, &ops, lower);
	return &filter->store;
}
