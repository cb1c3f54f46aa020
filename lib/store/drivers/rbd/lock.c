/*
 * The image's exclusive lock. Once rbd_lock_acquire() has taken it, librbd hands it to nobody who
 * merely asks. Ceph knows its holder by an address that is new for each client. A gateway notes
 * its own in the state folder, to know its lock after a crash, and in the image's metadata beside
 * its label, for the other gateway to show.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#include "store/drivers/rbd/client.h"
#include "store/records/folder.h"
#include "util/log.h"

#define HOLDER_KEY "lunbox.holder"

enum { ADDRESS_SIZE = 128, BLOCKLIST_SECONDS = 365 * 24 * 3600 };

/* Empty if the lock is free. */
static int holder_address(const struct client *client, char address[ADDRESS_SIZE])
{
	rbd_lock_mode_t mode;
	char *owner;
	size_t count = 1;
	int error = -rbd_lock_get_owners(client->image, &mode, &owner, &count);

	address[0] = '\0';
	if (!error && count) {
		text_copy(address, ADDRESS_SIZE, owner);
		rbd_lock_get_owners_cleanup(&owner, count);
	}
	return error == ENOENT ? 0 : error;
}

static void find_note(const struct source *source, struct record_place *place)
{
	char key[2 * PATH_MAX];

	text_format(key, sizeof(key), "%s\n%s", source->config, source->path);
	record_place_init(place, source->state_folder, key, NULL, false);
	text_append(place->name, sizeof(place->name), ".lock");
}

bool lock_guard_note(const struct source *source, int *fd)
{
	struct record_place place;
	char path[PATH_MAX];

	find_note(source, &place);
	text_format(path, sizeof(path), "%s/%s.guard", place.folder, place.name);
	*fd = open(path, O_RDONLY | O_CREAT | O_CLOEXEC, 0600);
	return *fd < 0 || !flock(*fd, LOCK_EX | LOCK_NB) || errno != EWOULDBLOCK;
}

/* Returns whether there is one. */
static bool load_note(const struct source *source, char address[ADDRESS_SIZE])
{
	struct record_place place;
	char *text = NULL;
	size_t length = 0;

	find_note(source, &place);

	int error = folder_read(place.folder, place.name, &text, &length);

	text_format(address, ADDRESS_SIZE, "%.*s", error ? 0 : (int)length, error ? "" : text);
	free(text);
	return error != ENOENT;
}

/* A full system disk must not stand in the way of a takeover. */
static void save_note(const struct source *source, const char *address)
{
	struct record_place place;

	find_note(source, &place);

	int error = folder_write(place.folder, place.name, address, strlen(address));

	if (error)
		log_warning(NULL, "cannot write %s/%s: %s; after a crash, %s will need a takeover",
			    place.folder, place.name, strerror(error), source->path);
}

bool lock_was_seen(const struct source *source)
{
	char address[ADDRESS_SIZE];

	return load_note(source, address);
}

static bool is_own(const struct source *source, const char *address)
{
	char own[ADDRESS_SIZE];

	return load_note(source, own) && !strcmp(own, address);
}

/*
 * librbd would blocklist the holder for an hour, which a frozen machine can outlast. Of two entries
 * for one address Ceph keeps the first.
 */
static int break_lock(const struct client *client, char *holder)
{
	int error = -rados_blocklist_add(client->cluster, holder, BLOCKLIST_SECONDS);

	return error ? error : -rbd_lock_break(client->image, RBD_LOCK_MODE_EXCLUSIVE, holder);
}

/* EBUSY: somebody else has it. */
static int take(const struct client *client, bool force)
{
	char holder[ADDRESS_SIZE];
	int error = holder_address(client, holder);

	if (!error && holder[0]) {
		if (!force && !is_own(client->source, holder))
			return EBUSY;
		error = break_lock(client, holder);
	}
	if (!error || error == ENOENT)
		error = -rbd_lock_acquire(client->image, RBD_LOCK_MODE_EXCLUSIVE);
	/* EROFS is the answer of a gateway that was quicker. */
	return error == EROFS ? EBUSY : error;
}

static int announce(const struct client *client, const char *label)
{
	char address[ADDRESS_SIZE], value[ADDRESS_SIZE + STORE_NAME_SIZE];
	int error = holder_address(client, address);

	/* If the lock is still ours after that look, then so is the address. */
	if (!error)
		error = lock_confirm(client);
	if (error)
		return error;
	save_note(client->source, address);
	text_format(value, sizeof(value), "%s %s", address, label);
	return -rbd_metadata_set(client->image, HOLDER_KEY, value);
}

bool lock_acquire(const struct client *client, bool force, const char *label, bool *held,
		  struct failure *failure)
{
	int error = take(client, force);

	*held = !error;
	if (error == EBUSY && force)
		return fail(
			failure,
			"another client has just locked %s, or it has a lock from 'rbd lock add'",
			client->source->path);
	if (error == EBUSY) {
		save_note(client->source, "");
		return true;
	}
	if (!error)
		error = announce(client, label);
	return !error || fail_errno(failure, client->source, "lock", error);
}

int lock_confirm(const struct client *client)
{
	int held = 0;
	int error = -rbd_is_exclusive_lock_owner(client->image, &held);

	return error || held ? error : EBLOCKLISTED;
}

int lock_describe_holder(const struct client *client, char holder[STORE_NAME_SIZE])
{
	char address[ADDRESS_SIZE], *value = NULL;
	int error = holder_address(client, address);
	/* A lock that a blocklisted client of ours has left behind serves nobody. */
	size_t length = is_own(client->source, address) ? 0 : strlen(address);

	if (length)
		error = metadata_get(client, HOLDER_KEY, &value);
	if (value && !strncmp(value, address, length) && value[length] == ' ')
		text_copy(holder, STORE_NAME_SIZE, value + length + 1);
	else if (length || error == EBUSY)
		text_format(holder, STORE_NAME_SIZE, "Ceph client %s",
			    length ? address : "with an advisory lock");
	else
		holder[0] = '\0';
	free(value);
	return error == ENOENT || error == EBUSY ? 0 : error;
}
