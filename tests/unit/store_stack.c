/* Filters on a driver: every call starts at the top, and nothing passes a filter unasked. */
#include "store/filters/fault.h"
#include "support/harness.h"

struct driver {
	struct store store;
	struct store_info info;
	unsigned requests;
	struct work *watcher, *closed;
};

static struct runtime runtime;

static bool submit(struct store *store, struct store_request *request)
{
	(void)request;
	container_of(store, struct driver, store)->requests++;
	return true;
}

static void close_driver(struct store *store, struct work *closed)
{
	container_of(store, struct driver, store)->closed = closed;
}

static void watch(struct store *store, struct work *changed)
{
	container_of(store, struct driver, store)->watcher = changed;
}

static const struct store_ops one_kind = { .submit = submit,
					   .close = close_driver,
					   .watch = watch };
static const struct store_ops another_kind = { .submit = submit, .close = close_driver };
static const struct fault_rule failure = {
	.kind = FAULT_ERROR, .directions = FAULT_ALL, .end = UINT64_MAX, .error = 5
};

static struct driver *make_driver(const struct store_ops *ops)
{
	struct driver *driver = scratch(sizeof(*driver));

	runtime_init(&runtime, NULL, NULL);
	driver->info.copies = true;
	driver->store = (struct store){ ops, &driver->info, &runtime, NULL };
	return driver;
}

TEST(calls_go_down_through_two_filters)
{
	struct driver *driver = make_driver(&one_kind);
	struct store *middle = fault_filter_create(&driver->store);
	struct store *top = fault_filter_create(middle);
	struct store_request flush = { .op = STORE_FLUSH };
	struct work work;

	driver->info.size = 4096;
	assert_int_equal(top->info->size, 4096);
	assert_true(store_submit(top, &flush) && !flush.error);
	assert_true(fault_filter_add(middle, &failure));
	assert_true(store_submit(top, &flush) && flush.error == failure.error);
	assert_int_equal(driver->requests, 1);
	store_watch(top, &work);
	assert_ptr_equal(driver->watcher, &work);
	store_close(top, &work);
	assert_ptr_equal(driver->closed, &work);
}

TEST(a_copy_reads_below_a_filter_only_while_that_allows_it)
{
	static const struct store_ops silent_on_copies = { .submit = submit };
	struct driver *from = make_driver(&one_kind), *to = make_driver(&one_kind);
	struct store *top = fault_filter_create(&from->store), strict;

	assert_ptr_equal(store_copy_source(&to->store, top), &from->store);
	assert_false(store_can_copy(top, &make_driver(&another_kind)->store));
	assert_true(fault_filter_add(top, &failure));
	assert_null(store_copy_source(&to->store, top));
	assert_true(store_can_copy(&to->store, top));
	fault_filter_clear(top);
	assert_true(store_can_copy(top, &to->store));
	store_stack(&strict, &silent_on_copies, top);
	assert_false(store_can_copy(&strict, &to->store));
	store_close(top, NULL);
}
