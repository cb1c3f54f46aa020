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

/* This has the address in HOLDER_KEY, unless that gateway knows no lease. */
#define LEASED_KEY "lunbox.leased"

int lock_find_holder(const struct client *client, char address[CLIENT_ADDRESS_SIZE])
{
	rbd_lock_mode_t mode;
	char *owner;
	size_t count = 1;
	int error = -rbd_lock_get_owners(client->image, &mode, &owner, &count);

	address[0] = '\0';
	if (!error && count) {
		text_copy(address, CLIENT_ADDRESS_SIZE, owner);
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
static bool load_note(const struct source *source, char address[CLIENT_ADDRESS_SIZE])
{
	struct record_place place;
	char *text = NULL;
	size_t length = 0;

	find_note(source, &place);

	int error = folder_read(place.folder, place.name, &text, &length);

	text_format(address, CLIENT_ADDRESS_SIZE, "%.*s", error ? 0 : (int)length,
		    error ? "" : text);
	free(text);
	return error != ENOENT;
}

/* A full system disk must not stand in the way of a takeover. */
void lock_save_note(const struct source *source, const char *address)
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
	char address[CLIENT_ADDRESS_SIZE];

	return load_note(source, address);
}

void lock_load_note(const struct source *source, char address[CLIENT_ADDRESS_SIZE])
{
	load_note(source, address);
}

/*
 * Reads HOLDER_KEY, and whether LEASED_KEY agrees. A gateway sets both at once, and may do so
 * between two readings, so a difference counts only if HOLDER_KEY is still the same afterwards.
 */
static int read_last_gateway(const struct client *client, char **holder, bool *is_leaseless)
{
	int error = metadata_get(client, HOLDER_KEY, holder);

	for (bool has_changed = true; !error && has_changed;) {
		size_t length = strcspn(*holder, " ");
		char *leased, *again = NULL;

		error = metadata_get(client, LEASED_KEY, &leased);
		*is_leaseless = !leased || strlen(leased) != length ||
				strncmp(leased, *holder, length) != 0;
		free(leased);
		if (!*is_leaseless || (error && error != ENOENT))
			break;
		error = metadata_get(client, HOLDER_KEY, &again);
		has_changed = again && strcmp(again, *holder) != 0;
		free(*holder);
		*holder = again;
	}
	return error;
}

/*
 * A clone has its parent's keys, so the address may be that of another image's gateway. It is an
 * outcast only if it is blocklisted already.
 */
static int find_outcast(const struct client *client, struct survey *survey, const char *address)
{
	time_t until = 0;
	int error = survey->was_leaseless && strcmp(address, survey->holder) != 0
			    ? blocklist_find(client, address, &until)
			    : 0;

	if (until)
		text_copy(survey->outcast, sizeof(survey->outcast), address);
	return error;
}

int lock_survey(const struct client *client, struct survey *survey, char name[STORE_NAME_SIZE])
{
	char *address = NULL;

	*survey = (struct survey){ 0 };

	int error = lock_find_holder(client, survey->holder);

	text_format(name, STORE_NAME_SIZE, survey->holder[0] ? "Ceph client %s" : "%s",
		    survey->holder);
	/* CALL_LOCK will fail as well, and breaks no such lock. */
	if (error == EBUSY)
		text_copy(name, STORE_NAME_SIZE, "Ceph client with an advisory lock");
	if (!error || error == EBUSY)
		error = read_last_gateway(client, &address, &survey->was_leaseless);
	if (error) {
		free(address);
		return error == ENOENT ? 0 : error;
	}

	char *label = strchrnul(address, ' ');

	if (*label)
		*label++ = '\0';
	if (!strcmp(address, survey->holder))
		text_copy(name, STORE_NAME_SIZE, label);
	error = find_outcast(client, survey, address);
	free(address);
	return error;
}

/* EROFS is the answer of a holder that keeps its lock, as a gateway does. */
static int acquire(const struct client *client, const struct lease *lease)
{
	char holder[CLIENT_ADDRESS_SIZE];
	int error = lock_find_holder(client, holder);

	if (!error && holder[0] && lease_names(lease, holder))
		error = -rbd_lock_break(client->image, RBD_LOCK_MODE_EXCLUSIVE, holder);
	if (!error || error == ENOENT)
		error = -rbd_lock_acquire(client->image, RBD_LOCK_MODE_EXCLUSIVE);
	return error == EROFS ? EBUSY : error;
}

int lock_take(struct client *client, const struct lease *lease, const char *label)
{
	int error = acquire(client, lease);

	if (error)
		return error;
	lock_save_note(client->source, client->address);
	text_format(client->holder, sizeof(client->holder), "%s %s", client->address, label);
	return metadata_set(
		client, NULL,
		(const char *[]){ HOLDER_KEY, client->holder, LEASED_KEY, client->address, NULL });
}

/*
 * In Ceph 16 rbd_lock_release() never returns if another client is just making a snapshot. Closing
 * the image has no such fault.
 */
int lock_release(struct client *client)
{
	rbd_image_t image;

	rbd_close(client->image);
	client->image = NULL;

	int error = -rbd_open_by_id(client->pool, client->ids.image, &image, NULL);

	if (!error)
		client->image = image;
	return error;
}
