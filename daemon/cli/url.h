/* The iSCSI URLs that probe.h describes. */
#pragma once

#include <stdbool.h>

#define NOT_A_URL "not an iSCSI URL; write iscsi://[USER%SECRET@]HOST[:PORT][/TARGET[/LUN]]"

enum { URL_SIZE = 4096, LUN_NUMBER_MASK = 0x3fff };

struct url {
	char text[URL_SIZE];
	const char *portal, *target, *user, *secret, *target_user, *target_secret;
	int lun; /* -1: all */
};

/*
 * Fills a zeroed `url`, and takes the credentials that `text` lacks from the environment. Wipe it
 * afterwards, since it may hold secrets even after a failure.
 */
bool url_parse(struct url *url, const char *text);
