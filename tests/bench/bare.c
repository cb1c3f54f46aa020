/*
 * The bare loop, to compare a target with. It is no target: it checks nothing and only moves the
 * bytes, with one pread or pwrite for each command and one send for each batch.
 *
 *	bare PORT FILE
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "link.h"

enum { TO_FULL_FEATURE_PHASE = 0x87 };

static int disk;

static uint8_t *reply(struct link *link, enum opcode opcode, uint8_t flags, const uint8_t *request,
		      uint32_t length)
{
	uint8_t *pdu = link_add_pdu(link, opcode, flags, get_be32(request + AT_ITT), length);

	put_be32(pdu + AT_MAX_CMD_SN, get_be32(request + AT_CMD_SN) + MAX_DEPTH);
	return pdu + BHS_SIZE;
}

static void serve(struct link *link, const uint8_t *pdu)
{
	static const char keys[] = "MaxRecvDataSegmentLength=262144\0FirstBurstLength=262144";
	off_t offset = (off_t)get_be32(pdu + AT_CDB + 2) * SECTOR;
	uint32_t length = get_be32(pdu + AT_EXPECTED_LENGTH);

	if (length > SEGMENT)
		die("a command may move 256 KiB at most");
	if (pdu_opcode(pdu) == OP_LOGIN_REQUEST) {
		memcpy(reply(link, OP_LOGIN_RESPONSE, TO_FULL_FEATURE_PHASE, pdu, sizeof(keys)),
		       keys, sizeof(keys));
	} else if (pdu[AT_CDB] == SCSI_READ_10) {
		if (pread(disk, reply(link, OP_DATA_IN, FINAL | DATA_IN_HAS_STATUS, pdu, length),
			  length, offset) < 0)
			die(strerror(errno));
	} else {
		if (pdu[AT_CDB] == SCSI_WRITE_10 &&
		    pwrite(disk, pdu + BHS_SIZE, length, offset) < 0)
			die(strerror(errno));
		reply(link, OP_SCSI_RESPONSE, FINAL, pdu, 0);
	}
}

int main(int argc, char **argv)
{
	if (argc != 3)
		die("usage: bare PORT FILE");

	struct sockaddr_in address = loopback(argv[1]);
	int listener = socket(AF_INET, SOCK_STREAM, 0);

	setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
	disk = open(argv[2], O_RDWR);
	if (disk < 0 || bind(listener, (struct sockaddr *)&address, sizeof(address)) ||
	    listen(listener, SOMAXCONN))
		die(strerror(errno));
	for (;;) {
		for (size_t i = 0; i < link_count; i++)
			link_flush(&links[i]);
		if (links_turn(listener, serve))
			link_add(accept(listener, NULL, NULL));
	}
}
