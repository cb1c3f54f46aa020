#include "scsi/core/port_match.h"

#include <string.h>

#include "scsi/core/target.h"
#include "util/json.h"

enum { SAME_NAME = 1 << 0, SAME_ADDRESS = 1 << 1, SAME_TAG = 1 << 2 };

/*
 * The best evidence comes first. A tag alone is none, since a new port takes the lowest free one.
 */
static const struct likeness {
	unsigned traits;
	bool across_gateways;
} likenesses[] = {
	{ SAME_NAME | SAME_ADDRESS, true },
	{ SAME_ADDRESS | SAME_TAG, true },
	{ SAME_NAME, true },
	/* Two gateways may well both listen on a wildcard, but their tags differ. */
	{ SAME_ADDRESS, false },
};

struct matching {
	json_t *before;
	json_t *matches, *unmatched; /* The second has the present ports that are still free. */
};

json_t *target_port_table(struct target *target)
{
	if (target->port_table)
		return target->port_table;

	json_t *table = json_object();

	list_for_each(port, &target->ports, struct port, link) {
		if (json_object_set_new(table, port->name,
					json_pack("{so si}", "address", json_text(port->address),
						  "tag", port->relative_id))) {
			json_decref(table);
			return NULL;
		}
	}
	target->port_table = table;
	return table;
}

static bool agree_on(const json_t *a, const json_t *b, const char *member)
{
	return json_equal(json_object_get(a, member), json_object_get(b, member));
}

static const char *find_like(json_t *ports, const char *name, const json_t *port, unsigned traits)
{
	const char *other_name;
	json_t *other;

	json_object_foreach(ports, other_name, other)
		if ((!(traits & SAME_NAME) || !strcmp(name, other_name)) &&
		    (!(traits & SAME_ADDRESS) || agree_on(port, other, "address")) &&
		    (!(traits & SAME_TAG) || agree_on(port, other, "tag")))
			return other_name;
	return NULL;
}

/* Returns false without memory. */
static bool match_by(struct matching *matching, unsigned traits, bool gone)
{
	const char *name;
	json_t *port;

	json_object_foreach(matching->before, name, port) {
		if (json_is_true(json_object_get(port, "gone")) != gone ||
		    json_object_get(matching->matches, name))
			continue;

		const char *like = find_like(matching->unmatched, name, port, traits);

		if (!like)
			continue;
		if (json_object_set_new(matching->matches, name, json_string(like)))
			return false;
		json_object_del(matching->unmatched, like);
	}
	return true;
}

json_t *port_tables_match(json_t *before, json_t *now, bool shared)
{
	struct matching matching = { before, json_object(), json_copy(now) };
	bool whole = matching.matches && matching.unmatched;

	/* A port that went long ago must not take the place of one that hosts are using. */
	for (int gone = false; gone <= true; gone++)
		for (size_t i = 0; whole && i < ARRAY_SIZE(likenesses); i++)
			if (!shared || likenesses[i].across_gateways)
				whole = match_by(&matching, likenesses[i].traits, gone);
	json_decref(matching.unmatched);
	if (whole)
		return matching.matches;
	json_decref(matching.matches);
	return NULL;
}
