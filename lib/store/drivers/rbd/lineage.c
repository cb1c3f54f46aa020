/*
 * A snapshot that has been removed reads as the live image, and one whose clone has been flattened
 * as zeros. Nobody waits for a reader before doing either, so a read counts only if the snapshot
 * and each of its ancestors is afterwards what it was before it was opened.
 */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/client.h"

/* The kernel's client asks the same. A removal renames the snapshot before any data goes. */
static const char *const questions[] = { "get_snapshot_name", "parent_get", "parent_overlap_get" };

enum { QUESTIONS = ARRAY_SIZE(questions) };

struct answers {
	char *bytes[QUESTIONS];
	size_t lengths[QUESTIONS];
};

/* The first is the snapshot itself. */
struct ancestor {
	struct ancestor *parent;
	struct image_ids ids;
	rados_ioctx_t pool;
	struct answers answers;
};

static void free_answers(const struct answers *answers)
{
	for (size_t i = 0; i < QUESTIONS; i++)
		rados_buffer_free(answers->bytes[i]);
}

static int ask(const struct ancestor *ancestor, struct answers *answers)
{
	uint64_t snapshot = htole64(ancestor->ids.snapshot);
	rados_read_op_t op = rados_create_read_op();
	char header[OBJECT_NAME_SIZE];

	*answers = (struct answers){ 0 };
	text_format(header, sizeof(header), HEADER_PREFIX "%s", ancestor->ids.image);
	for (size_t i = 0; i < QUESTIONS; i++)
		rados_read_op_exec(op, "rbd", questions[i], (const char *)&snapshot,
				   sizeof(snapshot), &answers->bytes[i], &answers->lengths[i],
				   NULL);

	int result = rados_read_op_operate(op, ancestor->pool, header, 0);

	rados_release_read_op(op);
	return result < 0 ? -result : 0;
}

static bool are_equal(const struct answers *a, const struct answers *b)
{
	for (size_t i = 0; i < QUESTIONS; i++)
		if (a->lengths[i] != b->lengths[i] ||
		    (a->lengths[i] && memcmp(a->bytes[i], b->bytes[i], a->lengths[i]) != 0))
			return false;
	return true;
}

int lineage_check(const struct client *client)
{
	int error = 0;

	for (const struct ancestor *at = client->lineage; at && !error; at = at->parent) {
		struct answers now;

		error = ask(at, &now);
		if (error == ENOENT || (!error && !are_equal(&now, &at->answers)))
			error = ESTALE;
		free_answers(&now);
	}
	return error;
}

static int open_ancestor(const struct ancestor *ancestor, rbd_image_t *image)
{
	int error = -rbd_open_by_id_read_only(ancestor->pool, ancestor->ids.image, image, NULL);

	if (!error) {
		error = -rbd_snap_set_by_id(*image, ancestor->ids.snapshot);
		if (error)
			rbd_close(*image);
	}
	if (error)
		*image = NULL;
	return error;
}

static int add_ancestor(const struct client *client, struct ancestor **place,
			const struct image_ids *ids, const char *space)
{
	struct ancestor *ancestor = *place = calloc(1, sizeof(*ancestor));
	int error = ancestor ? -rados_ioctx_create2(client->cluster, ids->pool, &ancestor->pool)
			     : ENOMEM;

	if (error)
		return error;
	ancestor->ids = *ids;
	rados_ioctx_set_namespace(ancestor->pool, space);
	return ask(ancestor, &ancestor->answers);
}

static int add_parent(const struct client *client, struct ancestor *child, rbd_image_t image)
{
	rbd_linked_image_spec_t parent;
	rbd_snap_spec_t snapshot;
	int error = -rbd_get_parent(image, &parent, &snapshot);

	if (error)
		return error == ENOENT ? 0 : error;

	struct image_ids ids = { .pool = parent.pool_id, .snapshot = snapshot.id };

	text_copy(ids.image, sizeof(ids.image), parent.image_id);
	error = add_ancestor(client, &child->parent, &ids, parent.pool_namespace);
	rbd_linked_image_spec_cleanup(&parent);
	rbd_snap_spec_cleanup(&snapshot);
	return error;
}

/*
 * An ancestor that has gone meanwhile is no loss, since Ceph keeps one for as long as it is needed.
 */
static int add_ancestors(const struct client *client)
{
	int error = 0;

	for (struct ancestor *at = client->lineage; at && !error; at = at->parent) {
		rbd_image_t image;

		error = open_ancestor(at, &image);
		if (error)
			break;
		error = add_parent(client, at, image);
		rbd_close(image);
	}
	return error == ENOENT ? EAGAIN : error;
}

int lineage_open(struct client *client)
{
	rbd_snap_namespace_type_t kind = RBD_SNAP_NAMESPACE_TYPE_USER;

	if (client->image)
		rbd_close(client->image);
	client->image = NULL;

	int error =
		add_ancestor(client, &client->lineage, &client->ids, client->source->name.space);

	if (!error)
		error = add_ancestors(client);
	if (!error)
		error = open_ancestor(client->lineage, &client->image);
	if (!error)
		error = -rbd_snap_get_namespace_type(client->image, client->ids.snapshot, &kind);
	return kind == RBD_SNAP_NAMESPACE_TYPE_TRASH ? ENOENT : error;
}

void lineage_free(struct client *client)
{
	for (struct ancestor *at; (at = client->lineage); free(at)) {
		client->lineage = at->parent;
		free_answers(&at->answers);
		if (at->pool)
			rados_ioctx_destroy(at->pool);
	}
}
