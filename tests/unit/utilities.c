#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#include "support/harness.h"
#include "util/address.h"
#include "util/buffer.h"
#include "util/hash.h"
#include "util/interval_set.h"
#include "util/text.h"

enum { NODES = 300, ROUNDS = 20000, SPAN = 2000 };

static uint32_t next_random(uint32_t *state, uint32_t bound)
{
	*state = *state * 1664525 + 1013904223;
	return (*state >> 8) % bound;
}

static void add_ticket(struct interval *node, void *sum)
{
	*(uint64_t *)sum += node->ticket;
}

TEST(the_interval_tree_finds_what_a_scan_finds)
{
	struct interval *nodes = scratch(NODES * sizeof(*nodes)), *root = NULL;
	uint32_t seed = 1;

	for (uint64_t round = 1; round <= ROUNDS; round++) {
		struct interval *node = &nodes[next_random(&seed, NODES)];
		uint64_t start = next_random(&seed, SPAN), end = start + 1 + next_random(&seed, 40);
		uint64_t found = 0, expected = 0;

		interval_visit_overlaps(root, start, end, add_ticket, &found);
		for (size_t i = 0; i < NODES; i++)
			if (nodes[i].start < end && nodes[i].end > start)
				expected += nodes[i].ticket;
		assert_int_equal(found, expected);
		if (node->ticket) {
			interval_remove(&root, node);
			node->ticket = 0;
		} else {
			*node = (struct interval){ .start = start, .end = end, .ticket = round };
			interval_insert(&root, node);
		}
	}
}

static const struct {
	const char *name;
	uint64_t first;
	uint32_t span, longest, nodes, searches_in_100;
} crowds[] = {
	{ "a few nodes", 0, 100, 20, 12, 50 },
	{ "short and scattered", 0, 1 << 14, 8, 1000, 100 },
	{ "heaped on one place", 0, 40, 8, NODES, 100 },
	{ "of every length", 0, 1 << 16, 1 << 14, NODES, 50 },
	{ "seldom searched", 0, SPAN, 64, NODES, 2 },
	{ "at the highest numbers", UINT64_MAX - SPAN - 64, SPAN, 64, NODES, 50 },
};

static void check_overlaps(struct interval_set *set, const struct interval *query,
			   const struct interval *nodes, size_t count)
{
	uint64_t found = 0, expected = 0;

	interval_set_visit_overlaps(set, query, add_ticket, &found);
	for (const struct interval *node = nodes; node < nodes + count; node++)
		if (node != query && node->start < query->end && node->end > query->start)
			expected += node->ticket;
	assert_int_equal(found, expected);
}

static void empty_set(struct interval_set *set, struct interval *nodes, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (nodes[i].ticket)
			interval_set_remove(set, &nodes[i]);
		nodes[i].ticket = 0;
	}
	assert_true(!set->count && !set->unsorted && !set->buckets && !set->tree);
}

TEST_EACH(an_interval_set_finds_what_a_scan_finds, crowds)
{
	struct interval *nodes = scratch(row->nodes * sizeof(*nodes));
	struct interval_set set = { 0 };
	uint32_t seed = 1;

	for (uint64_t round = 1; round <= ROUNDS; round++) {
		struct interval *node = &nodes[next_random(&seed, row->nodes)];
		uint32_t longest = row->longest >> next_random(&seed, 3) * 4;

		if (node->ticket)
			interval_set_remove(&set, node);
		*node = (struct interval){ .start = row->first + next_random(&seed, row->span) };
		node->end = node->start + next_random(&seed, longest + 2);
		if (next_random(&seed, 4)) {
			node->ticket = round;
			interval_set_add(&set, node);
		}
		if (next_random(&seed, 100) < row->searches_in_100)
			check_overlaps(&set, node, nodes, row->nodes);
		if (round % (ROUNDS / 4) == 0)
			empty_set(&set, nodes, row->nodes);
	}
}

static size_t longest_chain(const struct interval_set *set)
{
	size_t longest = 0;

	for (size_t i = 0; i < INTERVAL_BUCKETS; i++) {
		size_t length = 0;

		for (const struct interval *node = set->buckets[i]; node; node = node->next)
			longest = max_u64(longest, ++length);
	}
	return longest;
}

TEST(an_interval_set_uses_its_tree_only_for_what_would_make_a_search_long)
{
	struct interval *nodes = scratch(NODES * sizeof(*nodes));
	struct interval_set set = { 0 };

	for (uint64_t stride = 8; stride <= 1 << 20; stride *= 2) {
		for (size_t i = 0; i < NODES; i++) {
			nodes[i] = (struct interval){ .start = i * stride,
						      .end = i * stride + 8,
						      .ticket = i + 1 };
			interval_set_add(&set, &nodes[i]);
			check_overlaps(&set, &nodes[i], nodes, NODES);
		}
		assert_null(set.tree);
		empty_set(&set, nodes, NODES);
	}
	for (size_t i = 0; i < NODES; i++) {
		nodes[i] = (struct interval){ .start = 0, .end = 1, .ticket = i + 1 };
		interval_set_add(&set, &nodes[i]);
	}
	check_overlaps(&set, &(struct interval){ .start = 1, .end = 2 }, nodes, NODES);
	assert_int_equal(longest_chain(&set), INTERVAL_LONGEST_CHAIN);
	check_overlaps(&set, &(struct interval){ .start = 1, .end = UINT64_MAX }, nodes, NODES);
	assert_int_equal(longest_chain(&set), 0);
	empty_set(&set, nodes, NODES);
}

TEST(the_hash_table_keeps_repeated_keys_as_it_grows)
{
	struct hash_node *nodes = scratch(NODES * sizeof(*nodes));
	struct hash table = { 0 };

	for (size_t i = 0; i < NODES; i++)
		hash_insert(&table, &nodes[i], i / 3);
	for (size_t i = 0; i < NODES; i += 3)
		hash_remove(&table, &nodes[i]);
	for (size_t key = 0; key <= NODES / 3; key++) {
		size_t count = 0;

		for (const struct hash_node *node = hash_find(&table, key); node;
		     node = hash_find_next(node))
			count++;
		assert_int_equal(count, key < NODES / 3 ? 2 : 0);
	}
	hash_destroy(&table);
}

static const struct {
	const char *name, *raw, *escaped;
} escapes[] = {
	{ "accents stay", "d\xc3\xa9j\xc3\xa0", "d\xc3\xa9j\xc3\xa0" },
	{ "a newline", "a\nb", "a\\x0ab" },
	{ "a terminal's escape", "\x1b[2J\xc2\x9b", "\\x1b[2J\\xc2\\x9b" },
	{ "an overlong form", "\xc0\xaf", "\\xc0\\xaf" },
	{ "a surrogate", "\xed\xa0\x80", "\\xed\\xa0\\x80" },
	{ "a cut character", "\xe2\x82", "\\xe2\\x82" },
};

TEST_EACH(escaping, escapes)
{
	char out[64];

	text_escape(out, sizeof(out), row->raw);
	assert_string_equal(out, row->escaped);
}

static const struct {
	const char *name, *address;
	bool inside;
} ranges[] = {
	{ "192.0.2.0/25", "192.0.2.127", true },
	{ "192.0.2.128/25", "192.0.2.127", false },
	{ "0.0.0.0/0", "[2001:db8::1]", false },
	{ "::/0", "192.0.2.1", false },
	{ "2001:db8::/33", "[2001:db8:7fff::1]", true },
	{ "2001:db8::/34", "[2001:db8:7fff::1]", false },
};

TEST_EACH(an_address_range, ranges)
{
	struct address_range range;
	struct address address;

	assert_true(address_range_parse(row->name, &range));
	assert_true(address_parse(row->address, 1, &address));
	assert_int_equal(address_in_range(&address, &range), row->inside);
}

/* Only AddressSanitizer can tell an overrun, so elsewhere this checks the sizes alone. */
static void assert_ends_at(const struct buffer *buffer, size_t size)
{
	assert_int_equal(buffer->size, size);
#ifdef __SANITIZE_ADDRESS__
	assert_null(__asan_region_is_poisoned(buffer->data, size));
	assert_true(__asan_address_is_poisoned(buffer->data + size));
#endif
}

TEST(a_pooled_buffer_ends_where_it_was_asked_to)
{
	struct pool pool = { 0 };
	struct budget budget = { .limit = MIB };
	struct account account = { &pool, &budget, 0, NULL };
	struct buffer *buffer = buffer_get(&account, 600);

	assert_ends_at(buffer, 600);
	assert_true(buffer_extend(buffer, 1001));
	assert_true(buffer_extend(buffer, 8));
	assert_false(buffer_extend(buffer, 1025));
	assert_ends_at(buffer, 1001);
	buffer_put(buffer);
	pool_drain(&pool);
}
