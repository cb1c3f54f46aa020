/* Logs in to any iSCSI target with libiscsi, to show what a host would see. */
#pragma once

#include <jansson.h>

/*
 * `url` is [iscsi://][USER[%SECRET]@]HOST[:PORT][/TARGET[/LUN]][?target_user=U&target_password=S].
 * Without a target the result lists "targets", and with one "luns". `initiator_name` may be NULL.
 * On failure it returns NULL and says why in `error`, which never holds a secret.
 */
json_t *probe_url(const char *url, const char *initiator_name, char *error, size_t size);

/* Writes a result to standard output, for people. */
void probe_print(const json_t *result);
