/* Tells the admin when an address that is listened on is not up, and when it has come. */
#pragma once

#include "util/address.h"
#include "util/runtime.h"

struct address_watch {
	struct address address;
	struct timer timer;
	bool missing;
};

/* What the admin is told of an address that is missing. */
#define ADDRESS_MISSING "this machine does not have that address now; it is served once it is up"

/* Tells whether the machine lacks the address, or is still checking it for duplicates. */
bool address_is_missing(const struct address *address);

/* Tells whether it has the address, on an interface with a link. A wildcard always is. */
bool address_is_up(const struct address *address);

/* The caller warns of an address that is missing from the start. */
void address_watch_start(struct address_watch *watch, struct runtime *runtime,
			 const struct address *address);
/* Looks again, logs any change, and returns whether the address is missing. */
bool address_watch_check(struct address_watch *watch);
void address_watch_stop(struct address_watch *watch);
