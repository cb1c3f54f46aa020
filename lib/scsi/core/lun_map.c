#include "scsi/core/lun_map.h"

#include <stdlib.h>

#include "scsi/core/target.h"

uint16_t nexus_wanted_lun(const struct nexus *nexus, const struct lu *lu)
{
	const struct target *target = nexus->target;

	return nexus->port && target->lun_for && !lu->absent ? target->lun_for(lu, nexus)
							     : lu->number;
}

static int by_lun(const void *a, const void *b)
{
	return ((const struct lun_mapping *)a)->lun - ((const struct lun_mapping *)b)->lun;
}

static int by_lun_and_number(const void *a, const void *b)
{
	int order = by_lun(a, b);

	return order ? order
		     : ((const struct lun_mapping *)a)->number -
			       ((const struct lun_mapping *)b)->number;
}

int lun_map_number(const struct lun_map *map, int lun)
{
	if (!map->count || lun < 0)
		return lun;

	const struct lun_mapping *found = bsearch(&(struct lun_mapping){ .lun = (uint16_t)lun },
						  map->entries, map->count, sizeof(*found), by_lun);

	return found ? found->number : lun;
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
			entries[count] = (struct lun_mapping){ lun, lu->number };
		count++;
	}
	return count;
}

/* Of the LUs that want one LUN, the one with the lowest number gets it. */
static void settle_rivals(struct lun_map *map)
{
	size_t kept = 0;

	qsort(map->entries, map->count, sizeof(*map->entries), by_lun_and_number);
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

void lun_map_review(struct nexus *nexus)
{
	struct lun_map next = { .count = list_moved(nexus, NULL) };

	if (next.count) {
		next.entries = calloc(next.count, sizeof(*next.entries));
		if (!next.entries)
			return;
		list_moved(nexus, next.entries);
		settle_rivals(&next);
	}
	free(nexus->map.entries);
	nexus->map = next;
	if (next.count)
		log_hidden(nexus);
}
