/* Connections for the load generator and the bare loop, with one system call for each batch. */
#pragma once

#include <netinet/in.h>

#include "transport/iscsi/pdu.h"

enum { SEGMENT = 256 << 10, MAX_LINKS = 1024, MAX_DEPTH = 1024, SECTOR = 512 };
enum { SCSI_READ_10 = 0x28, SCSI_WRITE_10 = 0x2a };

struct link {
	int fd;
	bool digests;
	uint8_t *in, *out;
	size_t in_length, out_length, out_sent;

	uint32_t cmd_sn, max_cmd_sn, stat_sn, segment, first_burst;
	uint32_t idle_tags[MAX_DEPTH], idle_count;
	uint64_t started[MAX_DEPTH];
};

typedef void pdu_handler(struct link *link, const uint8_t *pdu);

extern struct link links[MAX_LINKS];
extern size_t link_count;

_Noreturn void die(const char *why);
uint64_t number(const char *text);
struct sockaddr_in loopback(const char *port);

struct link *link_add(int fd);
/* Queues a PDU with a zeroed header and room for data, and returns the header. */
uint8_t *link_add_pdu(struct link *link, enum opcode opcode, uint8_t flags, uint32_t tag,
		      uint32_t length);
size_t link_header_size(const struct link *link);
size_t link_pdu_size(const struct link *link, const uint8_t *pdu);
void link_flush(struct link *link);
/*
 * Waits for the links, and for `listener` unless it is -1. Returns whether that is ready. Without
 * a listener, a link that closes or falls silent is fatal.
 */
bool links_turn(int listener, pdu_handler *handle);
