/* Logs in to any iSCSI target with libiscsi, to show what a host would see. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/*
 * `url` is [iscsi://][USER[%SECRET]@]HOST[:PORT][/TARGET[/LUN]][?target_user=U&target_password=S].
 * Without a target the result lists "targets", and with one "luns". `initiator_name` may be NULL.
 * On failure it returns NULL and says why in `error`, which never holds a secret.
 */
json_t *probe_url(const char *url, const char *initiator_name, char *error, size_t size);

struct probe_request {
	const char *url, *initiator_name;
	const char *target; /* in place of the URL's, unless NULL; "" lists the targets */
	bool anonymous;	    /* leaves the credentials out */
};

/*
 * Works as probe_url() does, and tells all that a copy of the target needs. An LU has "type",
 * "removable", "sata", "thin", "write_cache" and "rotation_rate" too, and in "exact" its texts as
 * they came, which may be any bytes. `*code` is lunboxctl's exit status for a failure.
 */
json_t *probe_in_detail(const struct probe_request *request, char *error, size_t size, int *code);

/*
 * url.c: gives a URL's "portal", any "target", and in "account" the CHAP keys of an [initiator] for
 * its credentials or those of the environment. On failure it returns NULL and says why in `error`.
 */
json_t *probe_parse_url(const char *url, char *error, size_t size);

/* probe_view.c: writes a result to standard output, for people. */
void probe_print(const json_t *result);
