#include "service/identities.h"

#include <string.h>

#include "util/text.h"

void identities_init(struct identities *identities)
{
	*identities = (struct identities){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void identities_destroy(struct identities *identities)
{
	hash_destroy(&identities->names);
}

static bool is_taken(const struct identities *identities, const char *text,
		     const struct identity_name *own)
{
	struct hash_node *node = hash_find(&identities->names, hash_text(text));

	for (; node; node = hash_find_next(node))
		if (node != &own->node &&
		    !strcmp(container_of(node, struct identity_name, node)->text, text))
			return true;
	return false;
}

static void release(struct identities *identities, struct identity_hold *hold)
{
	for (size_t i = 0; hold->held && i < ARRAY_SIZE(hold->names); i++)
		hash_remove(&identities->names, &hold->names[i].node);
	hold->held = false;
}

bool identities_hold(struct identities *identities, struct identity_hold *hold,
		     const struct lu_identity *identity)
{
	struct identity_hold next = { .held = true };

	text_format(next.names[0].text, sizeof(next.names[0].text), "serial %s", identity->serial);
	text_hex(next.names[1].text, identity->naa, identity->naa_length);
	pthread_mutex_lock(&identities->lock);

	bool available = !is_taken(identities, next.names[0].text, &hold->names[0]) &&
			 !is_taken(identities, next.names[1].text, &hold->names[1]);

	if (available) {
		release(identities, hold);
		*hold = next;
		for (size_t i = 0; i < ARRAY_SIZE(hold->names); i++)
			hash_insert(&identities->names, &hold->names[i].node,
				    hash_text(hold->names[i].text));
	}
	pthread_mutex_unlock(&identities->lock);
	return available;
}

void identities_release(struct identities *identities, struct identity_hold *hold)
{
	pthread_mutex_lock(&identities->lock);
	release(identities, hold);
	pthread_mutex_unlock(&identities->lock);
}
