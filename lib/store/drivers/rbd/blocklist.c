/* Ceph's list of the clients that its OSDs refuse. */
#include <errno.h>
#include <string.h>

#include "store/drivers/rbd/client.h"

/* librbd would blocklist for an hour, which a frozen machine can outlast. */
enum { A_YEAR = 365 * 24 * 3600 };

/* `output` may be NULL. */
static int ask_monitor(const struct client *client, const char *command, json_t **output)
{
	char *text = NULL, *status = NULL;
	size_t length = 0, status_length = 0;
	int result = rados_mon_command(client->cluster, &command, 1, "", 0, &text, &length, &status,
				       &status_length);

	/* A second array, of ranges, may follow. */
	if (output)
		*output =
			result < 0 ? NULL : json_loadb(text, length, JSON_DISABLE_EOF_CHECK, NULL);
	rados_buffer_free(text);
	rados_buffer_free(status);
	return result < 0 ? -result : 0;
}

static time_t end_of(const json_t *entry)
{
	const char *text = json_string_value(json_object_get(entry, "until"));
	struct tm day = { 0 };

	return text && strptime(text, "%Y-%m-%d", &day) ? timegm(&day) : 1;
}

int blocklist_find(const struct client *client, const char *address, time_t *until)
{
	json_t *entries, *entry;
	size_t index;
	int error = ask_monitor(client, "{\"prefix\":\"osd blocklist ls\",\"format\":\"json\"}",
				&entries);

	*until = 0;
	json_array_foreach(entries, index, entry) {
		const char *listed = json_string_value(json_object_get(entry, "addr"));

		if (listed && !strcmp(listed, address))
			*until = end_of(entry);
	}
	json_decref(entries);
	return error;
}

/*
 * Of two entries for one address Ceph keeps the first. An OSD takes a request only with a map as
 * new as the sender's, so once this client has the latest, its I/O comes after the entry.
 */
int blocklist_ensure(const struct client *client, const char *address, bool *is_lasting)
{
	char copy[CLIENT_ADDRESS_SIZE];
	time_t until;
	int error = blocklist_find(client, address, &until);

	text_copy(copy, sizeof(copy), address);
	if (!error && !until) {
		error = -rados_blocklist_add(client->cluster, copy, A_YEAR);
		if (!error)
			error = blocklist_find(client, address, &until);
	}
	*is_lasting = until > time(NULL) + A_YEAR / 2;
	return error ? error : -rados_wait_for_latest_osdmap(client->cluster);
}

/* If this fails, the watches end by themselves within a minute. */
void blocklist_briefly(const struct client *client, char *address)
{
	enum { A_MINUTE = 60 };

	rados_blocklist_add(client->cluster, address, A_MINUTE);
}

/* The monitors check the user's capabilities before they find that this is no address. */
bool blocklist_is_forbidden(const struct client *client)
{
	int error = ask_monitor(
		client,
		"{\"prefix\":\"osd blocklist\",\"blocklistop\":\"add\",\"addr\":\"none/0\"}", NULL);

	return error == EACCES || error == EPERM;
}
