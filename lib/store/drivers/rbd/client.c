#include "store/drivers/rbd/client.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Without an object map each object costs a round trip. */
enum { OBJECTS_PER_EXTENT_SEARCH = 64 };

/* What lunbox's promises rest on, whatever the configuration file says. */
static const struct setting {
	const char *name, *value;
	bool vital; /* so a pool or an image must not override it */
} settings[] = {
	/* A write is durable when it completes, and so there for the gateway that takes over. */
	{ "rbd_cache", "false", true },
	{ "rbd_persistent_cache_mode", "disabled", true },
	/* Ceph 16 cannot break a lock at all if this sets a time, so blocklist.c sees to that. */
	{ "rbd_blocklist_on_break_lock", "true", true },
	{ "rbd_blocklist_expire_seconds", "0", true },
	/* The loop submits. */
	{ "rbd_non_blocking_aio", "true", true },
	/* A write that has timed out may still land, even after its abort was confirmed. */
	{ "rados_osd_op_timeout", "0", false },
	{ "client_mount_timeout", "3", false },
};

static bool is_passing(int error)
{
	return error == ETIMEDOUT || error == EAGAIN || error == EBLOCKLISTED ||
	       error == ECONNREFUSED || error == ENOTCONN || error == EINTR;
}

bool fail_errno(struct failure *failure, const struct source *source, const char *verb, int error)
{
	failure->error = error;
	failure->passing = is_passing(error);
	if (error == EPERM || error == EACCES)
		return fail(failure,
			    "cannot %s %s: %s; check the key and capabilities of client.%s", verb,
			    source->path, strerror(error), source->user);
	return fail(failure, "cannot %s %s: %s", verb, source->path,
		    error == EBLOCKLISTED ? "Ceph has blocklisted this client" : strerror(error));
}

static bool configure(struct client *client, struct failure *failure)
{
	const struct source *source = client->source;
	int error = -rados_create(&client->cluster, source->user);

	if (error)
		return fail_errno(failure, source, "make a client for", error);
	error = -rados_conf_read_file(client->cluster, source->config);
	if (error)
		return fail(failure, "cannot read %s: %s; check ceph_config", source->config,
			    strerror(error));
	/* A librbd that does not know a setting does not have the feature either. */
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		rados_conf_set(client->cluster, settings[i].name, settings[i].value);
	return true;
}

static bool connect_to_pool(struct client *client, struct failure *failure)
{
	const struct source *source = client->source;
	int error = -rados_connect(client->cluster);

	if (is_passing(error)) {
		failure->passing = true;
		return fail(failure, "the Ceph cluster of %s is unreachable: %s", source->config,
			    strerror(error));
	}
	if (error)
		return fail(
			failure,
			"cannot log in to Ceph as client.%s: %s; check ceph_user, the monitors in "
			"%s, and that lunboxd may read the user's keyring",
			source->user, strerror(error), source->config);
	error = source->ids.image[0]
			? -rados_ioctx_create2(client->cluster, source->ids.pool, &client->pool)
			: -rados_ioctx_create(client->cluster, source->name.pool, &client->pool);
	failure->error = error;
	if (error == ENOENT)
		return fail(failure, "Ceph has no pool %s", source->name.pool);
	if (error)
		return fail_errno(failure, source, "open the pool of", error);
	rados_ioctx_set_namespace(client->pool, source->name.space);
	return true;
}

static int try_open(struct client *client)
{
	const struct image_name *name = &client->source->name;
	rbd_image_t image;
	int error = source_is_snapshot(client->source)
			    ? -rbd_open_read_only(client->pool, name->image, &image, name->snapshot)
			    : -rbd_open(client->pool, name->image, &image, NULL);

	if (!error)
		client->image = image;
	return error;
}

static bool refuse_existing(const struct source *source, struct failure *failure)
{
	failure->error = EEXIST;
	return fail(failure, ALREADY_THERE, source->path);
}

static bool create_image(struct client *client, uint64_t size, struct failure *failure)
{
	const struct source *source = client->source;
	int order = 0;

	if (lock_was_seen(source))
		return fail(failure,
			    "%s has been served before and is missing now; restore it, or make an "
			    "empty one with 'rbd create'",
			    source->path);

	int error = -rbd_create(client->pool, source->name.image, size, &order);

	if (error == EEXIST && source->must_create)
		return refuse_existing(source, failure);
	if (error && error != EEXIST)
		return fail_errno(failure, source, "create", error);
	error = try_open(client);
	/* Another gateway may be in the midst of creating it. */
	return !error || fail_errno(failure, source, "open", error == ENOENT ? EAGAIN : error);
}

static bool open_by_name(struct client *client, uint64_t size, struct failure *failure)
{
	int error = try_open(client);

	if (!error && client->source->must_create)
		return refuse_existing(client->source, failure);
	if (error == ENOENT && size)
		return create_image(client, size, failure);
	failure->error = error;
	if (error == ENOENT)
		return fail(failure, "%s does not exist; create it and reload",
			    client->source->path);
	return !error || fail_errno(failure, client->source, "open", error);
}

static bool find_ids(struct client *client, struct failure *failure)
{
	const struct source *source = client->source;
	struct image_ids *ids = &client->ids;
	int result = rbd_get_id(client->image, ids->image, sizeof(ids->image));

	ids->pool = rados_ioctx_get_id(client->pool);
	if (result >= 0 && source_is_snapshot(source))
		result = rbd_snap_get_id(client->image, source->name.snapshot, &ids->snapshot);
	return result >= 0 || fail_errno(failure, source, "examine", -result);
}

static bool open_image(struct client *client, uint64_t size, struct failure *failure)
{
	const struct source *source = client->source;
	int error = 0;

	client->ids = source->ids;
	if (!client->ids.image[0] &&
	    !(open_by_name(client, size, failure) && find_ids(client, failure)))
		return false;
	if (source_is_snapshot(source))
		error = lineage_open(client);
	else if (!client->image)
		error = -rbd_open_by_id(client->pool, client->ids.image, &client->image, NULL);
	failure->error = error;
	if (error == ENOENT)
		return fail(failure, "%s has been removed", source->path);
	return !error || fail_errno(failure, source, "open", error);
}

static bool is_overridden(const rbd_config_option_t *option)
{
	for (size_t i = 0; option->source != RBD_CONFIG_SOURCE_CONFIG && i < ARRAY_SIZE(settings);
	     i++)
		if (settings[i].vital && !strcmp(option->name, settings[i].name))
			return strcmp(option->value, settings[i].value) != 0;
	return false;
}

static bool check_overrides(const struct client *client, struct failure *failure)
{
	rbd_config_option_t options[512];
	int count = ARRAY_SIZE(options), at = 0;
	int result = rbd_config_image_list(client->image, options, &count);

	if (result < 0)
		return fail_errno(failure, client->source, "read the settings of", -result);
	while (at < count && !is_overridden(&options[at]))
		at++;

	bool sound =
		at == count ||
		fail(failure, "%s = %s is not safe for %s; undo it with 'rbd config %s remove'",
		     options[at].name, options[at].value, client->source->path,
		     options[at].source == RBD_CONFIG_SOURCE_POOL ? "pool" : "image");

	rbd_config_image_list_cleanup(options, count);
	return sound;
}

static bool check_lockable(const struct client *client, struct failure *failure)
{
	uint64_t features = 0;
	int error = -rbd_get_features(client->image, &features);

	if (error)
		return fail_errno(failure, client->source, "examine", error);
	return features & RBD_FEATURE_EXCLUSIVE_LOCK ||
	       fail(failure, "%s cannot be locked; run 'rbd feature enable %s exclusive-lock'",
		    client->source->path, client->source->path + strlen(IMAGE_PREFIX));
}

bool client_check(const struct client *client, struct failure *failure)
{
	return source_is_snapshot(client->source) ||
	       (check_lockable(client, failure) && check_overrides(client, failure));
}

/* This object has the ID behind its length, and the kernel's client reads it too. */
bool client_check_name(const struct client *client, struct failure *failure)
{
	enum { LENGTH = 4 };
	const struct source *source = client->source;
	char object[sizeof("rbd_id.") + IMAGE_PART_SIZE], id[LENGTH + IMAGE_ID_SIZE] = "";

	text_format(object, sizeof(object), "rbd_id.%s", source->name.image);

	int result = rados_read(client->pool, object, id, sizeof(id) - 1, 0);

	if (result < 0 ? result != -ENOENT : !strcmp(id + LENGTH, client->ids.image))
		return true;
	return fail(failure,
		    "the image has been renamed or moved, and is not at %s any more; correct the "
		    "path, or the next start will not find it",
		    source->path);
}

/* Ceph writes "v1:" or the like in front of some addresses, and the lock and blocklist do not. */
static int find_address(struct client *client)
{
	char *text;
	int result = rados_getaddrs(client->cluster, &text);

	if (result < 0)
		return result;
	text_copy(client->address, sizeof(client->address),
		  text[0] == 'v' && strchr(text, ':') ? strchr(text, ':') + 1 : text);
	free(text);
	return 0;
}

/* Hosts know the disk by a digest of the unique name, so its form must never change. */
static bool identify(struct client *client, struct failure *failure)
{
	const struct source *source = client->source;
	char cluster[IMAGE_ID_SIZE];
	rbd_image_info_t info;
	int result = rados_cluster_fsid(client->cluster, cluster, sizeof(cluster));

	if (result >= 0)
		result = find_address(client);
	if (result >= 0)
		result = rbd_stat(client->image, &info, sizeof(info));
	if (result < 0)
		return fail_errno(failure, source, "examine", -result);
	client->object_size = info.obj_size;
	text_format(client->unique_name, sizeof(client->unique_name), "rbd/%s/%" PRId64 "/%s",
		    cluster, client->ids.pool, client->ids.image);
	if (source_is_snapshot(source))
		text_append(client->unique_name, sizeof(client->unique_name), "@%" PRIu64 " %s",
			    client->ids.snapshot, source->use);
	return true;
}

bool client_open(struct client *client, const struct source *source, uint64_t size,
		 struct failure *failure)
{
	*client = (struct client){ .source = source };
	if (configure(client, failure) && connect_to_pool(client, failure) &&
	    open_image(client, size, failure) && client_check(client, failure) &&
	    identify(client, failure))
		return true;
	client_close(client);
	return false;
}

/* Closing the image releases its lock. */
void client_close(struct client *client)
{
	if (client->image)
		rbd_close(client->image);
	lineage_free(client);
	if (client->pool)
		rados_ioctx_destroy(client->pool);
	if (client->cluster)
		rados_shutdown(client->cluster);
	*client = (struct client){ 0 };
}

static int ignore_progress(uint64_t done, uint64_t total, void *context)
{
	(void)done, (void)total, (void)context;
	return 0;
}

int client_resize(const struct client *client, uint64_t *size)
{
	uint64_t actual;
	int error = -rbd_get_size(client->image, &actual);

	if (error)
		return error;
	if (actual < *size)
		return -rbd_resize2(client->image, *size, false, ignore_progress, NULL);
	*size = actual;
	return 0;
}

/* The first run of data in a range. Extents that come out of order only make it shorter. */
struct run {
	uint64_t start, end;
};

static int note_extent(uint64_t offset, size_t length, int exists, void *context)
{
	struct run *run = context;

	if (exists && offset < run->start)
		*run = (struct run){ offset, offset + length };
	else if (exists && offset == run->end)
		run->end += length;
	return 0;
}

int client_extent(const struct client *client, struct store_request *request)
{
	uint64_t length = min_u64(request->length, OBJECTS_PER_EXTENT_SEARCH * client->object_size);
	struct run data = { request->offset + length, request->offset + length };
	int result = rbd_diff_iterate2(client->image, NULL, request->offset, length, true, false,
				       note_extent, &data);

	if (result < 0)
		return -result;
	request->mapped = data.start <= request->offset;
	request->length =
		min_u64((request->mapped ? data.end : data.start) - request->offset, length);
	return 0;
}
