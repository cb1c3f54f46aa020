#include "support/wire.h"

#include <endian.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

enum { DIGEST_SIZE = 4, PADDING_UNIT = 4 };

#define CRC32C_REFLECTED 0x82f63b78U

/* The value to store in memory: a digest travels with its least significant byte first. */
static uint32_t digest(const uint8_t *bytes, size_t size)
{
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < size; i++) {
		crc ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? CRC32C_REFLECTED : 0);
	}
	return htole32(~crc);
}

void wire_close(struct wire *wire)
{
	if (wire->fd >= 0)
		close(wire->fd);
	wire->fd = -1;
}

static bool release_wire(void *object)
{
	struct wire *wire = object;

	wire_close(wire);
	free(wire->buffer);
	return true;
}

static socklen_t resolve(const char *host, uint16_t port, struct sockaddr_storage *address)
{
	struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM }, *found;

	assert_int_equal(getaddrinfo(host, text("%u", port), &hints, &found), 0);

	socklen_t length = found->ai_addrlen;

	memcpy(address, found->ai_addr, length);
	freeaddrinfo(found);
	return length;
}

void wire_connect(struct wire *wire, const struct wire_route *route, uint16_t port)
{
	const struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
	struct sockaddr_storage to, from;
	socklen_t length = resolve(route->address ? route->address : "127.0.0.1", port, &to);
	int fd = socket(to.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);

	assert_true(fd >= 0);
	*wire = (struct wire){ .fd = fd };
	defer(release_wire, wire);
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	if (route->receive_buffer)
		setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &route->receive_buffer, sizeof(int));
	if (route->source) {
		resolve(route->source, 0, &from);
		assert_int_equal(bind(fd, (struct sockaddr *)&from, length), 0);
	}
	if (connect(fd, (struct sockaddr *)&to, length) != 0)
		give_up("cannot connect to port %u: %s", port, strerror(errno));
}

void wire_send_bytes(struct wire *wire, const void *bytes, size_t size)
{
	for (size_t sent = 0; sent < size;) {
		ssize_t length =
			send(wire->fd, (const char *)bytes + sent, size - sent, MSG_NOSIGNAL);

		if (length < 0 && (errno == EPIPE || errno == ECONNRESET))
			return;
		if (length < 0)
			give_up("the target takes no data: %s", strerror(errno));
		sent += (size_t)length;
	}
}

/* Puts the digest of `size` bytes behind them, and returns its size. */
static size_t append_digest(uint8_t *bytes, size_t size, bool spoil)
{
	uint32_t value = digest(bytes, size) ^ spoil;

	memcpy(bytes + size, &value, DIGEST_SIZE);
	return DIGEST_SIZE;
}

void wire_send(struct wire *wire, const struct pdu *pdu)
{
	size_t padded = round_up(pdu->length, PADDING_UNIT), size = HEADER_SIZE;
	uint8_t *bytes = calloc(1, HEADER_SIZE + padded + 2 * DIGEST_SIZE);

	assert_non_null(bytes);
	memcpy(bytes, pdu->header, HEADER_SIZE);
	put_be24(bytes + AT_DATA_LENGTH, pdu->length);
	if (wire->header_digest)
		size += append_digest(bytes, HEADER_SIZE, pdu->spoil_header_digest);
	if (padded) {
		memcpy(bytes + size, pdu->data, pdu->length);
		if (wire->data_digest)
			size += append_digest(bytes + size, padded, pdu->spoil_data_digest);
	}
	wire_send_bytes(wire, bytes, size + padded);
	free(bytes);
}

static bool receive_bytes(struct wire *wire, void *bytes, size_t size)
{
	for (size_t got = 0; got < size;) {
		ssize_t length = recv(wire->fd, (char *)bytes + got, size - got, 0);

		if (length == 0 || (length < 0 && errno == ECONNRESET))
			return false;
		if (length < 0)
			give_up("the target sends nothing: %s", strerror(errno));
		got += (size_t)length;
	}
	return true;
}

static bool receive_segment(struct wire *wire, uint8_t *bytes, size_t size, bool has_digest)
{
	uint32_t value;

	if (!receive_bytes(wire, bytes, size))
		return false;
	if (!has_digest || !size)
		return true;
	if (!receive_bytes(wire, &value, DIGEST_SIZE))
		return false;
	assert_int_equal(value, digest(bytes, size));
	return true;
}

bool wire_receive(struct wire *wire, struct pdu *pdu)
{
	*pdu = (struct pdu){ 0 };
	if (!receive_segment(wire, pdu->header, HEADER_SIZE, wire->header_digest))
		return false;
	assert_int_equal(pdu->header[AT_AHS_LENGTH], 0);
	pdu->length = get_be24(pdu->header + AT_DATA_LENGTH);

	size_t padded = round_up(pdu->length, PADDING_UNIT);

	free(wire->buffer);
	pdu->data = wire->buffer = malloc(padded + 1);
	assert_non_null(wire->buffer);
	return receive_segment(wire, wire->buffer, padded, wire->data_digest);
}
