/* IP addresses and ranges. An IPv4 address is held in its IPv4-mapped IPv6 form. */
#pragma once

#include "util/base.h"

struct sockaddr;
struct sockaddr_storage;

enum { ADDRESS_TEXT_SIZE = 64 };

struct address {
	uint8_t ip[16];
	uint16_t port;
};

struct address_range {
	uint8_t ip[16];
	unsigned prefix; /* of the 128 bits */
};

/* Reads "192.0.2.1:3260" or "[2001:db8::1]:3260". Without a port, either gets the default. */
bool address_parse(const char *text, uint16_t default_port, struct address *address);
/* Reads "192.0.2.0/24", "2001:db8::/32" or a single address. */
bool address_range_parse(const char *text, struct address_range *range);
bool address_in_range(const struct address *address, const struct address_range *range);

bool address_equal(const struct address *a, const struct address *b);
bool address_is_ipv4(const struct address *address);
bool address_is_loopback(const struct address *address);
/* Tells whether it is 0.0.0.0 or ::. */
bool address_is_wildcard(const struct address *address);

/* Writes it with its port, as address_parse() reads it, and returns `out`. */
const char *address_format(const struct address *address, char out[ADDRESS_TEXT_SIZE]);
bool address_from_socket(struct address *address, const struct sockaddr_storage *socket);
/* Returns the length of the socket address. */
unsigned address_to_socket(const struct address *address, struct sockaddr_storage *socket);
