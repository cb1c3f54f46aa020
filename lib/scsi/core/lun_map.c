#include "scsi/core/lun_map.h"

#include <stdlib.h>

#include "scsi/core/target.h"

uint16_t nexus_wanted_lun(const struct nexus *nexus, const struct lu *lu)
{
	const struct target *target = nexus->target;

	if (!nexus->port || nexus->visited || !target->lun_for || lu->absent)
		return lu->number;
	return target->lun_for(lu, nexus);
}

static int by_lun(const void *a, const void *b)
{
	return ((const struct lun_mapping *)a)->lun - ((const struct lun_mapping *)b)->lun;
}

static int by_lun_and_rank(const void *a, const void *b)
{
	const struct lun_mapping *x = a, *y = b;

	if (x->lun != y->lun)
		return x->lun - y->lun;
	return x->is_withheld != y->is_withheld ? y->is_withheld - x->is_withheld
						: x->number - y->number;
}

int lun_map_number(const struct lun_map *map, int lun)
{
	if (!map->count || lun < 0)
		return lun;

	const struct lun_mapping *found = bsearch(&(struct lun_mapping){ .lun = (uint16_t)lun },
						  map->entries, map->count, sizeof(*found), by_lun);

	return !found ? lun : found->is_withheld ? -1 : found->number;
}

/* Counts the LUs that are to be at another LUN, and lists them unless `entries` is NULL. */
static size_t list_moved(const struct nexus *nexus, struct lun_mapping *entries)
{
	size_t count = 0;

	list_for_each(lu, &nexus->target->lus, struct lu, in_target) {
		uint16_t lun = nexus_wanted_lun(nexus, lu);

		if (lun == lu->number || nexus->target->access(lu, nexus) == LU_ACCESS_NONE)
			continue;
		if (entries)
			entries[count] = (struct lun_mapping){ lun, lu->number, false };
		count++;
	}
	return count;
}

/* Of the LUs that want one LUN, the one with the lowest number gets it, unless it is withheld. */
static void settle_rivals(struct lun_map *map)
{
	size_t kept = 0;

	qsort(map->entries, map->count, sizeof(*map->entries), by_lun_and_rank);
	for (size_t i = 0; i < map->count; i++)
		if (!kept || map->entries[i].lun != map->entries[kept - 1].lun)
			map->entries[kept++] = map->entries[i];
	map->count = kept;
}

static void log_hidden(const struct nexus *nexus)
{
	const struct target *target = nexus->target;

	list_for_each(lu, &target->lus, struct lu, in_target) {
		uint16_t lun = nexus_wanted_lun(nexus, lu);
		const struct lu *winner = target_find_lu(target, lun_map_number(&nexus->map, lun));

		if (winner && winner != lu && target->access(lu, nexus) != LU_ACCESS_NONE)
			log_warning(&(struct log_scope){ target->name, lu->name, nexus->initiator },
				    "does not see this LU, since it has %s as LUN %u; give one of "
				    "them another LUN for this host",
				    winner->name, lun);
	}
}

/* Returns whether the map gives the LUN to another LU than the one that it had. */
static bool is_taken_over(const struct nexus *nexus, const struct lun_map *map,
			  struct lun_mapping had)
{
	const struct lu *lu = target_find_lu(nexus->target, lun_map_number(map, had.lun));

	return lu && lu->number != had.number && nexus_wanted_lun(nexus, lu) == had.lun &&
	       nexus->target->access(lu, nexus) != LU_ACCESS_NONE;
}

static void withhold(const struct nexus *nexus, struct lun_map *next)
{
	const struct lun_map *old = &nexus->map;
	size_t count = next->count;

	for (size_t i = 0; i < old->count; i++)
		if (old->entries[i].is_withheld && is_taken_over(nexus, next, old->entries[i]))
			next->entries[count++] = old->entries[i];
	list_for_each(itl, &nexus->itls, struct itl, in_nexus) {
		struct lun_mapping had = { itl->lun, itl->lu->number, true };

		if (itl->lu->absent || !itl->access || lun_map_number(old, had.lun) != had.number ||
		    !is_taken_over(nexus, next, had))
			continue;
		next->entries[count++] = had;
		log_warning(&(struct log_scope){ nexus->target->name, NULL, nexus->initiator },
			    WITHHELD_LUN, had.lun);
	}
	next->count = count;
	settle_rivals(next);
}

void lun_map_review(struct nexus *nexus)
{
	struct lun_map next = { .count = list_moved(nexus, NULL), .is_in_use = true };

	if (next.count || nexus->map.count) {
		next.entries = calloc(next.count + nexus->map.count + nexus->itls_by_lun.count,
				      sizeof(*next.entries));
		if (!next.entries)
			return;
		list_moved(nexus, next.entries);
		settle_rivals(&next);
		if (nexus->map.is_in_use)
			withhold(nexus, &next);
	}
	free(nexus->map.entries);
	nexus->map = next;
	if (next.count)
		log_hidden(nexus);
}
