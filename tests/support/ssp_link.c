/* The link layer of the scripted SAS initiator. */
#include <errno.h>
#include <sys/socket.h>

#include "support/ssp.h"
#include "util/hash.h"
#include "util/unix_socket.h"

enum { CREDIT = 32, ADDRESS_FRAME = 28, SSP = 0x08, OPEN = 0x01 };

/* Long division, a bit at a time. */
uint32_t hashed_address(uint64_t address)
{
	uint32_t rest = 0;

	for (int i = 0; i < 64 + 24; i++, address <<= 1) {
		rest = rest << 1 | (uint32_t)(address >> 63);
		rest ^= rest >> 24 ? 0x1db2777 : 0;
	}
	return rest;
}

static uint32_t crc(const uint8_t *bytes, size_t length)
{
	uint32_t rest = UINT32_MAX;

	for (size_t i = 0; i < length; i++) {
		rest ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			rest = rest >> 1 ^ (rest & 1 ? 0xedb88320 : 0);
	}
	return __builtin_bswap32(~rest);
}

void ssp_put_primitive(struct peer *peer, enum primitive primitive)
{
	uint8_t bytes[4] = { PRIMITIVE_RECORD };

	put_be24(bytes + 1, primitive);
	wire_send_bytes(&peer->wire, bytes, sizeof(bytes));
}

void ssp_put(struct peer *peer, const struct record *record)
{
	uint8_t bytes[sizeof(record->bytes) + 8] = { record->kind };

	put_be16(bytes + 2, record->length + 4);
	memcpy(bytes + 4, record->bytes, record->length);
	put_be32(bytes + 4 + record->length,
		 crc(record->bytes, record->length) ^ record->spoil_crc);
	wire_send_bytes(&peer->wire, bytes, record->length + 8);
}

static bool receive(struct peer *peer, uint8_t *bytes, size_t size)
{
	ssize_t length = peer->closed ? 0 : recv(peer->wire.fd, bytes, size, MSG_WAITALL);

	if (length < 0 && errno == EAGAIN)
		give_up("the SAS port says nothing");
	peer->closed = length != (ssize_t)size;
	return !peer->closed;
}

bool ssp_get(struct peer *peer, struct record *record)
{
	uint8_t header[4];

	if (!receive(peer, header, sizeof(header)))
		return false;
	record->kind = header[0];
	record->primitive = record->kind == PRIMITIVE_RECORD ? get_be24(header + 1) : 0;
	if (record->primitive)
		return true;
	record->length = get_be24(header + 1) - 4;
	assert_in_range(record->kind, ADDRESS_RECORD, FRAME_RECORD);
	assert_in_range(record->length, FRAME_HEADER, FRAME_HEADER + MAX_IU);
	assert_int_equal(record->length % 4, 0);
	if (!receive(peer, record->bytes, record->length + 4))
		return false;
	assert_int_equal(get_be32(record->bytes + record->length),
			 crc(record->bytes, record->length));
	return true;
}

static void grant(struct peer *peer)
{
	for (struct phy *phy = peer->phy; !phy->withholds_credit && phy->granted < CREDIT;
	     phy->granted++)
		ssp_put_primitive(peer, RRDY);
}

static void enter_connection(struct peer *peer)
{
	peer->phy->state = CONNECTED;
	grant(peer);
}

static void leave_connection(struct phy *phy)
{
	phy->state = IDLE;
	phy->credit = phy->granted = phy->unanswered = 0;
	phy->done_sent = false;
	phy->connection++;
}

static void take_open(struct peer *peer, const uint8_t *frame)
{
	struct phy *phy = peer->phy;

	assert_int_equal(frame[0], 0x10 | OPEN);
	assert_int_equal(get_be64(frame + 4), phy->address);
	assert_int_equal(get_be64(frame + 12), phy->port_address);
	phy->opens++;
	if (phy->state == OPENING && phy->address > phy->port_address)
		return;
	assert_true(phy->state == IDLE || phy->state == OPENING);
	phy->state = IDLE;
	ssp_put_primitive(peer, phy->rejects_with ? phy->rejects_with : OPEN_ACCEPT);
	if (!phy->rejects_with)
		enter_connection(peer);
}

static void take_identify(struct phy *phy, const struct record *record)
{
	phy->identify = *record;
	phy->port_address = get_be64(record->bytes + 12);
	leave_connection(phy);
	if (phy->hard_reset)
		phy->hard_reset->done = true;
}

static void take_frame(struct peer *peer, const struct record *record)
{
	struct phy *phy = peer->phy;
	bool naks = phy->naks == record->bytes[0];

	assert_int_equal(phy->state, CONNECTED);
	assert_true(phy->granted);
	assert_int_equal(get_be24(record->bytes + 1), hashed_address(phy->address));
	assert_int_equal(get_be24(record->bytes + 5), hashed_address(phy->port_address));
	phy->granted--;
	phy->frames++;
	ssp_put_primitive(peer, naks ? NAK : ACK);
	grant(peer);
	if (naks)
		phy->naks = 0;
	else
		ssp_take_frame(peer, record);
}

static void take_primitive(struct peer *peer, enum primitive primitive)
{
	struct phy *phy = peer->phy;

	if (primitive == BREAK) {
		phy->breaks++;
		ssp_put_primitive(peer, BREAK);
		leave_connection(phy);
	} else if (phy->state == OPENING) {
		phy->answer = primitive;
		phy->state = IDLE;
		if (primitive == OPEN_ACCEPT)
			enter_connection(peer);
	} else if (phy->state == CLOSING) {
		assert_int_equal(primitive, CLOSE);
		leave_connection(phy);
	} else if (primitive == RRDY) {
		assert_int_equal(phy->state, CONNECTED);
		assert_true(++phy->credit < 256);
	} else if (primitive == ACK || primitive == NAK) {
		assert_true(phy->unanswered--);
		phy->answer = primitive;
	} else {
		assert_true(primitive == DONE || primitive == DONE_CREDIT_TIMEOUT);
		if (!phy->done_sent)
			ssp_put_primitive(peer, DONE);
		ssp_put_primitive(peer, CLOSE);
		phy->answer = primitive;
		phy->state = CLOSING;
	}
}

bool ssp_step(struct peer *peer)
{
	struct phy *phy = peer->phy;
	struct record record;

	if (!ssp_get(peer, &record))
		return false;
	phy->last = record;
	if (phy->state == BREAKING) {
		if (record.primitive == BREAK)
			leave_connection(phy);
	} else if (phy->state == IDENTIFYING) {
		if (record.kind == ADDRESS_RECORD && record.bytes[0] == 0x10)
			take_identify(phy, &record);
	} else if (record.kind == ADDRESS_RECORD) {
		take_open(peer, record.bytes);
	} else if (record.kind == FRAME_RECORD) {
		take_frame(peer, &record);
	} else {
		take_primitive(peer, record.primitive);
	}
	return true;
}

static void step(struct peer *peer)
{
	if (!ssp_step(peer))
		give_up("the SAS port has closed the link of %s", peer->iqn);
}

static bool close_socket(void *wire)
{
	wire_close(wire);
	return true;
}

struct peer *ssp_attach(const struct daemon *daemon, const struct peer_options *options)
{
	struct peer *peer = scratch(sizeof(*peer));
	struct phy *phy = peer->phy = scratch(sizeof(*phy));
	struct record identify = { ADDRESS_RECORD, .length = ADDRESS_FRAME,
				   .bytes = { 0x10, 0, SSP } };
	struct timeval patience = { .tv_sec = PATIENCE_SECONDS };

	peer->options = *options;
	peer->carrier = &ssp_carrier;
	phy->address = options->sas_address;
	if (!phy->address)
		phy->address =
			UINT64_C(5) << 60 | hash_text(options->name ? options->name : "") >> 15;
	peer->iqn = text("sas:%016jx", (uintmax_t)phy->address);
	peer->wire.fd = unix_connect(
		daemon_path(daemon, options->sas_socket ? options->sas_socket : "sas0.sock"));
	assert_true(peer->wire.fd >= 0);
	defer(close_socket, &peer->wire);
	setsockopt(peer->wire.fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	put_be64(identify.bytes + 12, phy->address);
	ssp_put(peer, &identify);
	while (phy->state == IDENTIFYING)
		step(peer);
	return peer;
}

struct record ssp_open_frame(const struct peer *peer)
{
	struct record open = { ADDRESS_RECORD, .length = ADDRESS_FRAME,
			       .bytes = { 0x90 | OPEN, 0x0b, 0xff, 0xff } };

	put_be64(open.bytes + 4, peer->phy->port_address);
	put_be64(open.bytes + 12, peer->phy->address);
	return open;
}

enum primitive ssp_try_open(struct peer *peer, struct record open)
{
	struct phy *phy = peer->phy;

	assert_int_equal(phy->state, IDLE);
	ssp_put(peer, &open);
	phy->answer = 0;
	for (phy->state = OPENING; phy->state == OPENING;)
		step(peer);
	return phy->answer;
}

void ssp_open(struct peer *peer)
{
	for (struct patience wait = { .what = "OPEN_ACCEPT" }; peer->phy->state != CONNECTED;) {
		if (peer->phy->state != IDLE)
			step(peer);
		else if (ssp_try_open(peer, ssp_open_frame(peer)) != OPEN_ACCEPT)
			keep_waiting(&wait);
	}
}

static void await_end_of_connection(struct peer *peer)
{
	for (unsigned connection = peer->phy->connection; peer->phy->connection == connection;)
		step(peer);
}

void ssp_close(struct peer *peer)
{
	ssp_put_primitive(peer, DONE);
	peer->phy->done_sent = true;
	await_end_of_connection(peer);
}

void ssp_break(struct peer *peer)
{
	ssp_put_primitive(peer, BREAK);
	peer->phy->state = BREAKING;
	await_end_of_connection(peer);
}

void ssp_await_break(struct peer *peer)
{
	for (unsigned breaks = peer->phy->breaks; peer->phy->breaks == breaks;)
		step(peer);
}

struct task *ssp_start_hard_reset(struct peer *peer)
{
	struct task *task = peer->phy->hard_reset = scratch(sizeof(*task));

	task->peer = peer;
	ssp_put_primitive(peer, HARD_RESET);
	peer->phy->state = IDENTIFYING;
	return task;
}

bool ssp_send_in(struct peer *peer, unsigned connection, const struct record *frame)
{
	struct phy *phy = peer->phy;

	while (phy->connection == connection && (!phy->credit || phy->state != CONNECTED))
		step(peer);
	if (phy->connection != connection)
		return false;
	phy->credit--;
	phy->unanswered++;
	ssp_put(peer, frame);
	return true;
}

enum primitive ssp_deliver(struct peer *peer, struct record frame)
{
	struct phy *phy = peer->phy;

	for (;;) {
		ssp_open(peer);

		unsigned connection = phy->connection;

		ssp_send_in(peer, connection, &frame);
		while (phy->connection == connection && phy->unanswered)
			step(peer);
		if (phy->connection == connection)
			return phy->answer;
	}
}
