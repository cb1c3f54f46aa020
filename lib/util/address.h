/* IP addresses and ranges. An IPv4 address is held in its IPv4-mapped IPv6 form. */
#pragma once

#include "util/base.h"

struct sockaddr;
struct sockaddr_storage;

enum { ADDRESS_TEXT_SIZE = 72, INTERFACE_NAME_SIZE = 16 };

struct address {
	uint8_t ip[16];
	uint16_t port;
	char interface[INTERFACE_NAME_SIZE]; /* Only a link-local address may have one. */
};

struct address_range {
	uint8_t ip[16];
	unsigned prefix; /* of the 128 bits */
};

/*
 * Reads "192.0.2.1:3260", "[2001:db8::1]:3260" or "[fe80::1%eth0]:3260". The port may be left out.
 */
bool address_parse(const char *text, uint16_t default_port, struct address *address);
/* Reads "192.0.2.0/24", "2001:db8::/32" or a single address. */
bool address_range_parse(const char *text, struct address_range *range);
bool address_in_range(const struct address *address, const struct address_range *range);

bool address_equal(const struct address *a, const struct address *b);
bool address_is_ipv4(const struct address *address);
bool address_is_loopback(const struct address *address);
/* Tells whether it is in fe80::/10. */
bool address_is_link_local(const struct address *address);
/* Returns the index that its interface has now, or 0 if it names none that exists. */
unsigned address_interface_index(const struct address *address);
/* Tells whether it is 0.0.0.0 or ::. */
bool address_is_wildcard(const struct address *address);

/* Writes it with its port, as address_parse() reads it, and returns `out`. */
const char *address_format(const struct address *address, char out[ADDRESS_TEXT_SIZE]);
bool address_from_socket(struct address *address, const struct sockaddr_storage *socket);
/* Returns the length of the socket address. */
unsigned address_to_socket(const struct address *address, struct sockaddr_storage *socket);
