#include "transport/sas/link.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

enum {
	MAX_CREDIT = 255,
	/* The most that one call adds to `out`: a frame, or OPEN_ACCEPT with all credit. */
	MAX_OUTPUT = SAS_RECORD_HEADER + SSP_MAX_FRAME,
	/* What the owner may still add once parsing has stopped for lack of room. */
	RESERVE = 3 * MAX_OUTPUT,
};

void sas_link_fail(struct sas_link *link, const char *failure)
{
	if (!link->failure)
		link->failure = failure;
}

static uint8_t *tail(struct sas_link *link)
{
	return link->out + link->out_length;
}

/* Takes the record that was written at the tail, and keeps room for the next. */
static void commit(struct sas_link *link, size_t size)
{
	struct sas_record record;

	if (link->ops->trace && sas_record_decode(tail(link), size, &record) > 0)
		link->ops->trace(link, true, &record);
	if (link->out_length + size > LINK_MOST_UNSENT)
		sas_link_fail(link, "the peer does not read");
	else
		link->out_length += size;
}

static void put(struct sas_link *link, enum sas_primitive primitive)
{
	commit(link, sas_primitive_encode(tail(link), primitive));
}

void sas_link_init(struct sas_link *link, const struct sas_link_ops *ops,
		   const struct sas_identify *local)
{
	link->ops = ops;
	link->local = *local;
	link->local.device_type = SAS_END_DEVICE;
	link->local.reason = SAS_REASON_POWER_ON;
	link->hashed_local = sas_hash_address(local->address);
	link->rate = SAS_RATE_12G;
	link->connection_tag = SSP_NO_TAG;
	commit(link, sas_identify_encode(tail(link), &link->local));
}

void sas_link_identify(struct sas_link *link)
{
	link->state = LINK_IDLE;
	link->local.reason = SAS_REASON_HARD_RESET;
	commit(link, sas_identify_encode(tail(link), &link->local));
}

static size_t transferred(struct sas_link *link, ssize_t result)
{
	if (result > 0)
		return (size_t)result;
	if (!link->failure && (!result || (errno != EAGAIN && errno != EINTR))) {
		link->hung_up = true;
		sas_link_fail(link, "the peer has closed the link");
	}
	return 0;
}

bool sas_link_read(struct sas_link *link, int fd)
{
	size_t room = sizeof(link->in) - link->in_length;
	size_t count =
		room ? transferred(link, recv(fd, link->in + link->in_length, room, MSG_DONTWAIT))
		     : 0;

	link->in_length += count;
	return count;
}

bool sas_link_write(struct sas_link *link, int fd)
{
	if (!link->out_length)
		return false;

	ssize_t result = send(fd, link->out, link->out_length, MSG_DONTWAIT | MSG_NOSIGNAL);
	/* What a peer said before it left still counts, such as a NOTIFY. Reading finds the end. */
	size_t count = result < 0 && errno == EPIPE ? link->out_length : transferred(link, result);

	link->out_length -= count;
	memmove(link->out, link->out + count, link->out_length);
	return count;
}

/* Connections */

void sas_link_grant(struct sas_link *link)
{
	if (link->state != LINK_CONNECTED || link->withholds_credit || link->done_received)
		return;
	for (; link->granted < LINK_CREDIT; link->granted++)
		put(link, SAS_RRDY);
}

static void enter_connection(struct sas_link *link)
{
	link->state = LINK_CONNECTED;
	link->credit = link->granted = 0;
	link->done_sent = link->done_received = link->credit_blocked = false;
	sas_link_grant(link);
}

static void leave_connection(struct sas_link *link, enum sas_link_state next)
{
	bool lost = link->unanswered;

	link->state = next;
	link->unanswered = 0;
	if (lost)
		link->ops->undelivered(link, SAS_BREAK);
}

void sas_link_break(struct sas_link *link)
{
	if (link->state != LINK_OPENING && link->state != LINK_CONNECTED)
		return;
	put(link, SAS_BREAK);
	leave_connection(link, LINK_BREAKING);
}

void sas_link_signal(struct sas_link *link, enum sas_primitive primitive)
{
	put(link, primitive);
	if (primitive == SAS_HARD_RESET)
		leave_connection(link, LINK_IDENTIFYING);
}

static void close_if_done(struct sas_link *link)
{
	if (!link->done_sent || !link->done_received)
		return;
	put(link, SAS_CLOSE);
	leave_connection(link, LINK_CLOSING);
}

static void send_done(struct sas_link *link, enum sas_primitive done)
{
	if (link->state != LINK_CONNECTED || link->done_sent || link->unanswered)
		return;
	link->done_sent = true;
	put(link, done);
	close_if_done(link);
}

void sas_link_finish(struct sas_link *link)
{
	send_done(link, SAS_DONE);
}

static void send_open(struct sas_link *link)
{
	struct sas_open open = {
		.initiator = link->local.initiator_ports,
		.protocol = SAS_PROTOCOL_SSP,
		.rate = link->rate,
		.connection_tag = link->connection_tag,
		.destination = link->attached.address,
		.source = link->local.address,
	};

	link->state = LINK_OPENING;
	link->broken = false;
	commit(link, sas_open_encode(tail(link), &open));
}

bool sas_link_prepare(struct sas_link *link)
{
	if (link->out_length + MAX_OUTPUT > LINK_FRAME_ROOM) {
		link->cramped = true;
		return false;
	}
	if (link->state == LINK_IDLE)
		send_open(link);
	if (!link->credit && link->credit_blocked)
		send_done(link, SAS_DONE_CREDIT_TIMEOUT);
	return link->state == LINK_CONNECTED && link->credit && !link->done_sent && !link->failure;
}

void sas_link_send(struct sas_link *link, struct ssp_frame frame)
{
	frame.hashed_destination = link->hashed_attached;
	frame.hashed_source = link->hashed_local;
	link->credit--;
	link->unanswered++;
	commit(link, ssp_frame_encode(tail(link), &frame));
}

/* What arrives */

static enum sas_primitive judge_open(struct sas_link *link, const struct sas_open *open)
{
	if (open->destination != link->local.address)
		return SAS_REJECT_WRONG_DESTINATION;
	if (open->protocol != SAS_PROTOCOL_SSP || open->features ||
	    open->initiator == (link->local.initiator_ports != 0))
		return SAS_REJECT_PROTOCOL_NOT_SUPPORTED;
	if (open->rate < SAS_RATE_1_5G || open->rate > SAS_RATE_12G)
		return SAS_REJECT_RATE_NOT_SUPPORTED;
	/* There is no expander, so a phy speaks only for the address that it has identified. */
	if (open->source != link->attached.address)
		return SAS_REJECT_ZONE_VIOLATION;
	return link->ops->admit(link);
}

static void take_open(struct sas_link *link, const struct sas_open *open)
{
	/* Of two that cross, the longer wait wins, and then the higher address. Ours is 0. */
	bool wins = open->wait_time || open->source > link->local.address;

	if (link->state != LINK_IDLE && !(link->state == LINK_OPENING && wins))
		return;
	link->state = LINK_IDLE;
	link->broken = false;

	enum sas_primitive answer = judge_open(link, open);

	put(link, answer);
	if (answer != SAS_OPEN_ACCEPT)
		return;
	link->rate = open->rate;
	link->connection_tag = open->connection_tag;
	enter_connection(link);
}

static void take_identify(struct sas_link *link, const struct sas_identify *identify)
{
	if (!identify->address || identify->address == link->local.address) {
		sas_link_fail(link, "the peer's SAS address is zero, or the same as this port's");
		return;
	}
	link->attached = *identify;
	link->hashed_attached = sas_hash_address(identify->address);
	link->state = LINK_IDLE;
	if (link->ops->identified)
		link->ops->identified(link);
}

/* SAS has no refusal for a damaged address frame. */
static void take_address_frame(struct sas_link *link, const struct sas_record *record)
{
	struct sas_identify identify;
	struct sas_open open;

	if (link->state == LINK_IDENTIFYING && sas_identify_decode(record, &identify))
		take_identify(link, &identify);
	else if (sas_open_decode(record, &open))
		take_open(link, &open);
}

static void take_ssp_frame(struct sas_link *link, const struct sas_record *record)
{
	struct ssp_frame frame;

	if (link->state != LINK_CONNECTED)
		return;
	if (!link->granted || link->done_received) {
		sas_link_break(link);
		return;
	}

	bool intact = ssp_frame_decode(record, &frame);

	link->granted--;
	put(link, intact ? SAS_ACK : SAS_NAK);
	sas_link_grant(link);
	if (intact && frame.hashed_destination == link->hashed_local &&
	    frame.hashed_source == link->hashed_attached)
		link->ops->frame(link, &frame);
}

static void take_in_connection(struct sas_link *link, enum sas_primitive primitive)
{
	if ((primitive == SAS_ACK || primitive == SAS_NAK) && link->unanswered) {
		link->unanswered--;
		if (primitive == SAS_NAK)
			link->ops->undelivered(link, SAS_NAK);
	} else if (primitive == SAS_RRDY) {
		link->credit += link->credit < MAX_CREDIT && !link->credit_blocked;
	} else if (primitive == SAS_CREDIT_BLOCKED) {
		link->credit_blocked = true;
	} else if (primitive == SAS_DONE || primitive == SAS_DONE_ACK_NAK_TIMEOUT ||
		   primitive == SAS_DONE_CREDIT_TIMEOUT) {
		link->done_received = true;
		close_if_done(link);
	} else if (primitive == SAS_CLOSE) {
		put(link, SAS_CLOSE);
		leave_connection(link, LINK_IDLE);
	}
}

static void take_answer(struct sas_link *link, enum sas_primitive answer)
{
	if (answer == SAS_OPEN_ACCEPT)
		enter_connection(link);
	else if (sas_is_reject(answer))
		link->state = LINK_IDLE;
	else
		return;
	link->ops->answered(link, answer);
}

static bool is_signal(enum sas_primitive primitive)
{
	return primitive == SAS_HARD_RESET || primitive == SAS_NOTIFY_ENABLE_SPINUP ||
	       primitive == SAS_NOTIFY_POWER_LOSS_EXPECTED;
}

/*
 * Two ends that answered every BREAK would do so for ever, and so would one that opened again at
 * once and took the other's late answer for a new BREAK.
 */
static void take_break(struct sas_link *link)
{
	bool was_opening = link->state == LINK_OPENING;

	if (link->state != LINK_BREAKING && !link->broken)
		put(link, SAS_BREAK);
	link->broken = true;
	leave_connection(link, LINK_IDLE);
	if (was_opening)
		link->ops->answered(link, SAS_BREAK);
}

static void take_primitive(struct sas_link *link, enum sas_primitive primitive)
{
	if (link->state == LINK_IDENTIFYING)
		return;
	if (is_signal(primitive) && link->ops->signal) {
		if (primitive == SAS_HARD_RESET)
			leave_connection(link, LINK_RESETTING);
		link->ops->signal(link, primitive);
	} else if (primitive == SAS_BREAK && link->state != LINK_RESETTING) {
		take_break(link);
	} else if (link->state == LINK_CONNECTED) {
		take_in_connection(link, primitive);
	} else if (link->state == LINK_OPENING) {
		take_answer(link, primitive);
	} else if (link->state == LINK_CLOSING && primitive == SAS_CLOSE) {
		link->state = LINK_IDLE;
	}
}

static void take(struct sas_link *link, const struct sas_record *record)
{
	if (link->ops->trace)
		link->ops->trace(link, false, record);
	if (record->kind == SAS_RECORD_PRIMITIVE)
		take_primitive(link, record->primitive);
	else if (record->kind == SAS_RECORD_ADDRESS_FRAME)
		take_address_frame(link, record);
	else
		take_ssp_frame(link, record);
}

void sas_link_parse(struct sas_link *link)
{
	size_t at = 0;

	while (!link->failure) {
		struct sas_record record;
		int size = sas_record_decode(link->in + at, link->in_length - at, &record);

		if (size < 0)
			sas_link_fail(link, "the peer sent bytes that are no record");
		if (size <= 0)
			break;
		if (link->out_length + RESERVE > sizeof(link->out)) {
			link->cramped = true;
			break;
		}
		take(link, &record);
		at += (size_t)size;
	}
	link->in_length -= at;
	if (at)
		memmove(link->in, link->in + at, link->in_length);
}
