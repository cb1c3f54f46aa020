#include "link.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/text.h"

/* Only the pages that are used take memory. */
enum { IN_SIZE = 4 * SEGMENT, OUT_SIZE = 40 << 20, PATIENCE_MS = 30000 };

struct link links[MAX_LINKS];
size_t link_count;

void die(const char *why)
{
	(void)fprintf(stderr, "%s: %s\n", program_invocation_short_name, why);
	exit(EXIT_FAILURE);
}

uint64_t number(const char *text)
{
	uint64_t value;

	if (!text_parse_number(text, &value))
		die("an argument is not a number");
	return value;
}

struct sockaddr_in loopback(const char *port)
{
	return (struct sockaddr_in){ .sin_family = AF_INET,
				     .sin_port = htons((uint16_t)number(port)),
				     .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
}

struct link *link_add(int fd)
{
	if (fd < 0 || link_count == MAX_LINKS)
		die("no connection");

	struct link *link = &links[link_count++];

	*link = (struct link){ .fd = fd, .in = malloc(IN_SIZE), .out = malloc(OUT_SIZE) };
	if (!link->in || !link->out)
		die("out of memory");
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	return link;
}

size_t link_header_size(const struct link *link)
{
	return BHS_SIZE + (link->digests ? DIGEST_SIZE : 0);
}

size_t link_pdu_size(const struct link *link, const uint8_t *pdu)
{
	uint32_t length = pdu_data_length(pdu);

	return link_header_size(link) + round_up(length, 4) +
	       (link->digests && length ? DIGEST_SIZE : 0);
}

uint8_t *link_add_pdu(struct link *link, enum opcode opcode, uint8_t flags, uint32_t tag,
		      uint32_t length)
{
	uint8_t *pdu = link->out + link->out_length;

	if (link->out_length + length + (size_t)2 * BHS_SIZE > OUT_SIZE)
		die("too much data in flight");
	memset(pdu, 0, BHS_SIZE);
	pdu[0] = (uint8_t)opcode;
	pdu[AT_FLAGS] = flags;
	put_be24(pdu + AT_DATA_LENGTH, length);
	put_be32(pdu + AT_ITT, tag);
	link->out_length += link_pdu_size(link, pdu);
	return pdu;
}

void link_flush(struct link *link)
{
	if (!link->out_length)
		return;

	ssize_t count = send(link->fd, link->out + link->out_sent,
			     link->out_length - link->out_sent, MSG_DONTWAIT | MSG_NOSIGNAL);

	if (count > 0)
		link->out_sent += (size_t)count;
	if (link->out_sent == link->out_length)
		link->out_length = link->out_sent = 0;
}

/* Returns false once the peer has closed. */
static bool receive(struct link *link, pdu_handler *handle)
{
	ssize_t count =
		recv(link->fd, link->in + link->in_length, (size_t)2 * SEGMENT, MSG_DONTWAIT);
	size_t at = 0;

	if (count <= 0)
		return count < 0 && errno == EAGAIN;
	link->in_length += (size_t)count;
	for (; link->in_length - at >= BHS_SIZE &&
	       link->in_length - at >= link_pdu_size(link, link->in + at);
	     at += link_pdu_size(link, link->in + at))
		handle(link, link->in + at);
	link->in_length -= at;
	memmove(link->in, link->in + at, link->in_length);
	return true;
}

bool links_turn(int listener, pdu_handler *handle)
{
	static struct pollfd waits[MAX_LINKS + 1];

	waits[0] = (struct pollfd){ listener, POLLIN, 0 };
	for (size_t i = 0; i < link_count; i++)
		waits[i + 1] =
			(struct pollfd){ links[i].fd,
					 links[i].out_length ? POLLIN | POLLOUT : POLLIN, 0 };
	if (!poll(waits, link_count + 1, listener < 0 ? PATIENCE_MS : -1))
		die("the target stopped answering");
	for (size_t i = link_count; i--;) {
		if (!(waits[i + 1].revents & ~POLLOUT) || receive(&links[i], handle))
			continue;
		if (listener < 0)
			die("the target closed the connection");
		close(links[i].fd);
		free(links[i].in);
		free(links[i].out);
		links[i] = links[--link_count];
	}
	return waits[0].revents;
}
