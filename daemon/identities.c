#include "identities.h"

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

static void release(struct identities *identities, struct identity_claim *claim)
{
	for (size_t i = 0; claim->held && i < ARRAY_SIZE(claim->names); i++)
		hash_remove(&identities->names, &claim->names[i].node);
	claim->held = false;
}

bool identities_claim(struct identities *identities, struct identity_claim *claim,
		      const struct lu_identity *identity)
{
	struct identity_claim next = { .held = true };

	text_format(next.names[0].text, sizeof(next.names[0].text), "serial %s", identity->serial);
	text_hex(next.names[1].text, identity->naa, identity->naa_length);
	pthread_mutex_lock(&identities->lock);

	bool available = !is_taken(identities, next.names[0].text, &claim->names[0]) &&
			 !is_taken(identities, next.names[1].text, &claim->names[1]);

	if (available) {
		release(identities, claim);
		*claim = next;
		for (size_t i = 0; i < ARRAY_SIZE(claim->names); i++)
			hash_insert(&identities->names, &claim->names[i].node,
				    hash_text(claim->names[i].text));
	}
	pthread_mutex_unlock(&identities->lock);
	return available;
}

void identities_release(struct identities *identities, struct identity_claim *claim)
{
	pthread_mutex_lock(&identities->lock);
	release(identities, claim);
	pthread_mutex_unlock(&identities->lock);
}
