/* Finds the store of a stack that answers each call. */
#include "store/store.h"

void store_close(struct store *store, struct work *closed)
{
	assert_on_loop(store->runtime);
	store->ops->close(store, closed);
}

void store_disown(struct store *store)
{
	while (store->lower)
		store = store->lower;
	if (store->ops->disown)
		store->ops->disown(store);
}

void store_watch(struct store *store, struct work *changed)
{
	assert_on_loop(store->runtime);
	while (!store->ops->watch && store->lower)
		store = store->lower;
	if (store->ops->watch)
		store->ops->watch(store, changed);
}

void store_take_over(struct store *store, struct store_opening *opening)
{
	assert_on_loop(store->runtime);
	assert(store->info->shared);
	while (!store->ops->take_over)
		store = store->lower;
	store->ops->take_over(store, opening);
}

void store_set_terms(struct store *store, const struct store_terms *terms)
{
	assert_on_loop(store->runtime);
	assert(store->info->sharing);
	while (!store->ops->set_terms)
		store = store->lower;
	store->ops->set_terms(store, terms);
}

bool store_is_current(const struct store *store)
{
	while (!store->ops->is_current)
		store = store->lower;
	return store->ops->is_current(store);
}

void store_snapshot(struct store *store, struct store_snapshot *snapshot)
{
	assert_on_loop(store->runtime);
	assert(store->info->takes_snapshots);
	while (!store->ops->snapshot)
		store = store->lower;
	store->ops->snapshot(store, snapshot);
}

void store_withdraw(struct store *store, const struct store_request *request)
{
	for (; store; store = store->lower)
		if (store->ops->withdraw)
			store->ops->withdraw(store, request);
}

bool store_is_idle(const struct store *store)
{
	while (store->lower)
		store = store->lower;
	return store->ops->is_idle(store);
}

json_t *store_export(const struct store *store, struct handover *handover)
{
	while (store->lower)
		store = store->lower;
	return store->ops->export(store, handover);
}

const struct store *store_copy_source(const struct store *driver, const struct store *source)
{
	for (; source->lower; source = source->lower)
		if (!source->ops->may_be_bypassed || !source->ops->may_be_bypassed(source))
			return NULL;
	return source->ops == driver->ops && source->info->copies ? source : NULL;
}

bool store_can_copy(const struct store *from, const struct store *to)
{
	while (to->lower)
		to = to->lower;
	return to->info->copies && store_copy_source(to, from);
}
