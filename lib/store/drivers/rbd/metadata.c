/*
 * An image's record is in its metadata. Clones and copies inherit that, so the key has the image's
 * ID in it. A snapshot cannot be written, and has its record in the state folder as a file does.
 */
#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/client.h"
#include "store/records/folder.h"

#define RECORD_KEY "lunbox.record."
/* Ceph's class "rbd" keeps the metadata in the omap of the header, under this prefix. */
#define HOLDER_IN_OMAP "metadata_" HOLDER_KEY

enum { KEY_SIZE = sizeof(RECORD_KEY) + IMAGE_ID_SIZE, USUAL_SIZE = 4096 };

int metadata_get(const struct client *client, const char *key, char **text)
{
	int error = ERANGE;

	for (size_t size = USUAL_SIZE; error == ERANGE && size <= RECORD_MAX_SIZE;) {
		*text = malloc(size);
		error = *text ? -rbd_metadata_get(client->image, key, *text, &size) : ENOMEM;
		if (!error)
			return 0;
		free(*text);
	}
	*text = NULL;
	return error;
}

static char *put_counted(char *at, const char *text)
{
	uint32_t length = htole32((uint32_t)strlen(text));

	return mempcpy(mempcpy(at, &length, sizeof(length)), text, strlen(text));
}

/*
 * This is the call that rbd_metadata_set() makes. But that goes on to tell every watcher, and waits
 * 5 s for each gateway that has died. No reader caches these keys.
 */
int metadata_set(const struct client *client, const char *holder, const char *const *pairs)
{
	char header[OBJECT_NAME_SIZE];
	size_t size = sizeof(uint32_t), count = 0;

	for (; pairs[count]; count++)
		size += sizeof(uint32_t) + strlen(pairs[count]);

	char *input = malloc(size);
	uint32_t keys = htole32((uint32_t)count / 2);

	if (!input)
		return ENOMEM;

	char *at = mempcpy(input, &keys, sizeof(keys));
	rados_write_op_t op = rados_create_write_op();

	for (size_t i = 0; i < count; i++)
		at = put_counted(at, pairs[i]);
	text_format(header, sizeof(header), HEADER_PREFIX "%s", client->ids.image);
	rados_write_op_assert_exists(op);
	if (holder)
		rados_write_op_omap_cmp2(op, HOLDER_IN_OMAP, LIBRADOS_CMPXATTR_OP_EQ, holder,
					 strlen(HOLDER_IN_OMAP), strlen(holder), NULL);
	rados_write_op_exec(op, "rbd", "metadata_set", input, size, NULL);

	int result =
		rados_write_op_operate(op, client->pool, header, NULL, LIBRADOS_OPERATION_FULL_TRY);

	rados_release_write_op(op);
	free(input);
	return result < 0 ? -result : 0;
}

static const char *record_key(const struct client *client, char key[KEY_SIZE])
{
	text_format(key, KEY_SIZE, RECORD_KEY "%s", client->ids.image);
	return key;
}

int metadata_get_record(const struct client *client, char **text)
{
	char key[KEY_SIZE];

	return metadata_get(client, record_key(client, key), text);
}

static void find_local_place(const struct client *client, struct record_place *place)
{
	record_place_init(place, client->source->state_folder, client->unique_name, NULL, false);
}

static int load_record(const struct client *client, struct store_opening *opening)
{
	struct record_place place;
	char key[KEY_SIZE];

	if (source_is_snapshot(client->source)) {
		find_local_place(client, &place);
		text_format(opening->record_location, sizeof(opening->record_location), "%s/%s",
			    place.folder, place.name);
		return folder_read(place.folder, place.name, &opening->record,
				   &opening->record_length);
	}

	int error = metadata_get_record(client, &opening->record);

	text_format(opening->record_location, sizeof(opening->record_location),
		    "%s in the metadata of %s", record_key(client, key), client->source->path);
	opening->record_length = error ? 0 : strlen(opening->record);
	return error;
}

bool metadata_load_record(const struct client *client, struct store_opening *opening,
			  struct failure *failure)
{
	int error = load_record(client, opening);

	if (!error || error == ENOENT)
		return true;
	free(opening->record);
	opening->record = NULL;
	return fail_errno(failure, client->source, "read the state of", error);
}

/* An entry in the blocklist can end, and a late record would undo the next gateway's fences. */
static int set_record(const struct client *client, const char *text)
{
	char key[KEY_SIZE];
	const char *pairs[] = { record_key(client, key), text, NULL };
	int error = metadata_set(client, client->holder, pairs);

	/* An admin may have removed the key. */
	if (error == ECANCELED)
		error = metadata_set(client, "", pairs);
	return error == ECANCELED ? EROFS : error;
}

int metadata_save_record(const struct client *client, const void *text, size_t length)
{
	struct record_place place;

	if (source_is_snapshot(client->source)) {
		find_local_place(client, &place);
		return folder_write(place.folder, place.name, text, length);
	}

	char *value = strndup(text, length);
	int error = value ? set_record(client, value) : ENOMEM;

	free(value);
	return error;
}
