#include "util/address.h"

#include <arpa/inet.h>
#include <assert.h>
#include <net/if.h>
#include <string.h>

#include "util/text.h"

enum { IPV4_AT = 12, IPV4_BYTES = 4, IP_BITS = 128, IPV4_BITS = 32 };

static_assert(INTERFACE_NAME_SIZE == IF_NAMESIZE, "if_indextoname() fills that many bytes");

static const uint8_t ipv4_prefix[IPV4_AT] = { [10] = 0xff, [11] = 0xff };

static bool parse_ip(const char *text, size_t length, uint8_t ip[16])
{
	char copy[INET6_ADDRSTRLEN];

	if (length >= sizeof(copy))
		return false;
	memcpy(copy, text, length);
	copy[length] = '\0';
	memcpy(ip, ipv4_prefix, IPV4_AT);
	return inet_pton(AF_INET, copy, ip + IPV4_AT) == 1 || inet_pton(AF_INET6, copy, ip) == 1;
}

static bool parse_scoped_ip(const char *text, size_t length, struct address *address)
{
	const char *sign = memchr(text, '%', length);

	memset(address->interface, 0, sizeof(address->interface));
	if (!sign)
		return parse_ip(text, length, address->ip);
	return parse_ip(text, (size_t)(sign - text), address->ip) &&
	       address_is_link_local(address) &&
	       text_format(address->interface, sizeof(address->interface), "%.*s",
			   (int)(text + length - sign - 1), sign + 1) &&
	       address->interface[0] && !strpbrk(address->interface, " /:");
}

bool address_parse(const char *text, uint16_t default_port, struct address *address)
{
	const char *end = text + strlen(text), *rest = end, *colon = strchr(text, ':');
	uint64_t port = default_port;

	if (*text == '[') {
		end = strchr(++text, ']');
		if (!end)
			return false;
		rest = end + 1;
	} else if (colon && !strchr(colon + 1, ':')) {
		end = rest = colon;
	}
	if (*rest && (*rest != ':' || !text_parse_number(rest + 1, &port) || port > UINT16_MAX))
		return false;
	address->port = (uint16_t)port;
	return parse_scoped_ip(text, (size_t)(end - text), address);
}

bool address_range_parse(const char *text, struct address_range *range)
{
	size_t length = strcspn(text, "/");
	unsigned width = memchr(text, ':', length) ? IP_BITS : IPV4_BITS;
	uint64_t prefix = width;

	if (text[length] && (!text_parse_number(text + length + 1, &prefix) || prefix > width))
		return false;
	range->prefix = IP_BITS - width + (unsigned)prefix;
	return parse_ip(text, length, range->ip);
}

bool address_in_range(const struct address *address, const struct address_range *range)
{
	unsigned bytes = range->prefix / 8, bits = range->prefix % 8;

	/* ::/0 means all of IPv6, although it contains the mapped addresses. */
	if (address_is_ipv4(address) && range->prefix < IP_BITS - IPV4_BITS)
		return false;
	return !memcmp(address->ip, range->ip, bytes) &&
	       (!bits || !((address->ip[bytes] ^ range->ip[bytes]) >> (8 - bits)));
}

bool address_equal(const struct address *a, const struct address *b)
{
	return a->port == b->port && !memcmp(a->ip, b->ip, sizeof(a->ip)) &&
	       !strcmp(a->interface, b->interface);
}

bool address_is_ipv4(const struct address *address)
{
	return !memcmp(address->ip, ipv4_prefix, IPV4_AT);
}

bool address_is_loopback(const struct address *address)
{
	return address_is_ipv4(address)
		       ? address->ip[IPV4_AT] == IN_LOOPBACKNET
		       : !memcmp(address->ip, &in6addr_loopback, sizeof(address->ip));
}

bool address_is_link_local(const struct address *address)
{
	return address->ip[0] == 0xfe && (address->ip[1] & 0xc0) == 0x80;
}

unsigned address_interface_index(const struct address *address)
{
	return address->interface[0] ? if_nametoindex(address->interface) : 0;
}

bool address_is_wildcard(const struct address *address)
{
	static const uint8_t zeros[16];
	size_t from = address_is_ipv4(address) ? IPV4_AT : 0;

	return !memcmp(address->ip + from, zeros, sizeof(zeros) - from);
}

const char *address_format(const struct address *address, char out[ADDRESS_TEXT_SIZE])
{
	char ip[INET6_ADDRSTRLEN] = "";

	if (address_is_ipv4(address)) {
		inet_ntop(AF_INET, address->ip + IPV4_AT, ip, sizeof(ip));
		text_format(out, ADDRESS_TEXT_SIZE, "%s:%u", ip, address->port);
	} else {
		inet_ntop(AF_INET6, address->ip, ip, sizeof(ip));
		text_format(out, ADDRESS_TEXT_SIZE, "[%s%s%s]:%u", ip,
			    address->interface[0] ? "%" : "", address->interface, address->port);
	}
	return out;
}

bool address_from_socket(struct address *address, const struct sockaddr_storage *socket)
{
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;

	*address = (struct address){ 0 };
	if (socket->ss_family == AF_INET) {
		memcpy(&v4, socket, sizeof(v4));
		memcpy(address->ip, ipv4_prefix, IPV4_AT);
		memcpy(address->ip + IPV4_AT, &v4.sin_addr, IPV4_BYTES);
		address->port = ntohs(v4.sin_port);
		return true;
	}
	if (socket->ss_family != AF_INET6)
		return false;
	memcpy(&v6, socket, sizeof(v6));
	memcpy(address->ip, &v6.sin6_addr, sizeof(address->ip));
	address->port = ntohs(v6.sin6_port);
	if (v6.sin6_scope_id && address_is_link_local(address))
		if_indextoname(v6.sin6_scope_id, address->interface);
	return true;
}

unsigned address_to_socket(const struct address *address, struct sockaddr_storage *socket)
{
	struct sockaddr_in v4 = { .sin_family = AF_INET, .sin_port = htons(address->port) };
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6, .sin6_port = htons(address->port) };

	if (address_is_ipv4(address)) {
		memcpy(&v4.sin_addr, address->ip + IPV4_AT, IPV4_BYTES);
		memcpy(socket, &v4, sizeof(v4));
		return sizeof(v4);
	}
	memcpy(&v6.sin6_addr, address->ip, sizeof(address->ip));
	v6.sin6_scope_id = address_interface_index(address);
	memcpy(socket, &v6, sizeof(v6));
	return sizeof(v6);
}
