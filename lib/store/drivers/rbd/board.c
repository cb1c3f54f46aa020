/*
 * The object beside an image, on which its gateways meet. Its omap has the lease and their entries.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/client.h"
#include "store/shared/roster.h"

#define LEASE_KEY "lease"

enum { MOST_ENTRIES = 64 };

void board_name(const struct client *client, char name[OBJECT_NAME_SIZE])
{
	text_format(name, OBJECT_NAME_SIZE, "lunbox.%s", client->ids.image);
}

/* Each write makes the object if it is missing, so that removing it mends a damaged one. */
static rados_write_op_t begin_write(void)
{
	rados_write_op_t op = rados_create_write_op();

	rados_write_op_create(op, LIBRADOS_CREATE_IDEMPOTENT, NULL);
	return op;
}

static int end_write_with(const struct client *client, rados_write_op_t op, int flags)
{
	char name[OBJECT_NAME_SIZE];

	board_name(client, name);

	int result = rados_write_op_operate(op, client->pool, name, NULL, flags);

	rados_release_write_op(op);
	return result < 0 ? -result : 0;
}

/* A full pool still gives its data, and so must not stop the lease. */
static int end_write(const struct client *client, rados_write_op_t op)
{
	return end_write_with(client, op, LIBRADOS_OPERATION_FULL_FORCE);
}

int board_await_room(const struct client *client)
{
	return end_write_with(client, begin_write(), 0);
}

static void set_value(rados_write_op_t op, const char *key, const char *text)
{
	rados_write_op_omap_set2(op, &key, &text, &(size_t){ strlen(key) },
				 &(size_t){ strlen(text) }, 1);
}

int board_create(const struct client *client)
{
	return end_write(client, begin_write());
}

/* A key that is missing compares as empty. */
int board_swap_lease(const struct client *client, const char *expected, const char *text)
{
	rados_write_op_t op = begin_write();

	rados_write_op_omap_cmp2(op, LEASE_KEY, LIBRADOS_CMPXATTR_OP_EQ, expected,
				 strlen(LEASE_KEY), strlen(expected), NULL);
	set_value(op, LEASE_KEY, text);
	return end_write(client, op);
}

int board_write_entry(const struct client *client, uint32_t gateway, const char *text)
{
	rados_write_op_t op = begin_write();
	char key[ENTRY_KEY_SIZE];

	entry_key(key, gateway);
	if (text)
		set_value(op, key, text);
	else
		rados_write_op_omap_rm_keys2(op, &(const char *){ key }, &(size_t){ strlen(key) },
					     1);
	return end_write(client, op);
}

typedef void value_taker(void *context, const char *key, const char *value, size_t length);

static int read_values(const struct client *client, const char *prefix, value_taker *take,
		       void *context)
{
	char name[OBJECT_NAME_SIZE], *key, *value;
	rados_read_op_t op = rados_create_read_op();
	rados_omap_iter_t values;
	size_t key_length, length;
	unsigned char has_more;

	board_name(client, name);
	rados_read_op_omap_get_vals2(op, "", prefix, MOST_ENTRIES, &values, &has_more, NULL);

	int result = rados_read_op_operate(op, client->pool, name, 0);

	while (result >= 0 && !rados_omap_get_next2(values, &key, &value, &key_length, &length) &&
	       key)
		take(context, key, value ? value : "", length);
	rados_omap_get_end(values);
	rados_release_read_op(op);
	return result < 0 && result != -ENOENT ? -result : 0;
}

static void take_lease(void *context, const char *key, const char *value, size_t length)
{
	char **text = context;

	if (strcmp(key, LEASE_KEY) != 0)
		return;
	free(*text);
	*text = strndup(value, length);
}

int board_read_lease(const struct client *client, char **text)
{
	*text = strdup("");

	int error = read_values(client, LEASE_KEY, take_lease, text);

	return error || *text ? error : ENOMEM;
}

static void take_entry(void *entries, const char *key, const char *value, size_t length)
{
	json_object_set_new(entries, key, json_loadb(value, length, 0, NULL));
}

int board_read_entries(const struct client *client, json_t **entries)
{
	*entries = json_object();
	return *entries ? read_values(client, ENTRY_PREFIX, take_entry, *entries) : ENOMEM;
}
