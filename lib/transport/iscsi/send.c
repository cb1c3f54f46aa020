/* The send queue. SCSI data is sent from its task's buffer, to which a queued PDU refers. */
#include <errno.h>
#include <event2/event.h>
#include <string.h>
#include <sys/socket.h>

#include "transport/iscsi/digest.h"
#include "transport/iscsi/session.h"

enum {
	MAX_INLINE_DATA = 56, /* sense data, or the header in a Reject */
	MAX_VECTORS = 512,
	/* So much goes out at once, while it is still in the CPU's cache. */
	EAGER_BYTES = 512 << 10,
	/* After so much, other connections get their turn. */
	TURN_BYTES = 2 << 20,
};

struct outgoing {
	struct list link;
	struct buffer *buffer;
	const uint8_t *data;
	uint32_t head_length, data_length, tail_length;
	uint8_t tail[3 + DIGEST_SIZE];
	uint8_t head[BHS_SIZE + DIGEST_SIZE + MAX_INLINE_DATA];
};

void pdu_init(uint8_t header[BHS_SIZE], enum opcode opcode, uint32_t itt)
{
	memset(header, 0, BHS_SIZE);
	header[0] = (uint8_t)opcode;
	header[AT_FLAGS] = FINAL;
	put_be32(header + AT_ITT, itt);
}

static size_t total_length(const struct outgoing *pdu)
{
	return (size_t)pdu->head_length + pdu->data_length + pdu->tail_length;
}

static void stamp(struct connection *connection, uint8_t *header, enum stat_sn_use use)
{
	struct session *session = connection->session;

	if (use != NO_STAT_SN)
		put_be32(header + AT_STAT_SN, connection->stat_sn);
	connection->stat_sn += use == TAKES_STAT_SN;
	if (session)
		session->announced_max_cmd_sn = sequence_max_cmd_sn(session);
	put_be32(header + AT_EXP_CMD_SN, session ? session->exp_cmd_sn : connection->exp_cmd_sn);
	put_be32(header + AT_MAX_CMD_SN,
		 session ? session->announced_max_cmd_sn : connection->exp_cmd_sn);
}

static struct outgoing *begin(struct connection *connection, const uint8_t *header,
			      enum stat_sn_use use, const uint8_t *data, uint32_t length)
{
	if (connection->phase >= PHASE_CLOSING)
		return NULL;

	struct outgoing *pdu = pool_get(connection->account.pool, sizeof(*pdu));

	if (!pdu) {
		connection_fail(connection, "out of memory");
		return NULL;
	}
	pdu->buffer = NULL;
	pdu->data = data;
	pdu->data_length = length;
	pdu->head_length = BHS_SIZE;
	pdu->tail_length = pdu_padding(length);
	memset(pdu->tail, 0, sizeof(pdu->tail));
	memcpy(pdu->head, header, BHS_SIZE);
	put_be24(pdu->head + AT_DATA_LENGTH, length);
	stamp(connection, pdu->head, use);
	if (connection->parameters.header_digest) {
		digest_put(pdu->head + BHS_SIZE, digest_add(DIGEST_START, pdu->head, BHS_SIZE));
		pdu->head_length += DIGEST_SIZE;
	}
	if (connection->parameters.data_digest && length) {
		uint32_t digest = digest_add(DIGEST_START, data, length);

		digest_put(pdu->tail + pdu->tail_length,
			   digest_add(digest, pdu->tail, pdu->tail_length));
		pdu->tail_length += DIGEST_SIZE;
	}
	return pdu;
}

static void enqueue(struct connection *connection, struct outgoing *pdu)
{
	struct sender *out = &connection->out;

	list_append(&out->queue, &pdu->link);
	out->bytes += total_length(pdu);
	out->count++;
	runtime_defer(&connection->iscsi->loop->runtime, &connection->turn_end);
	if (out->bytes >= EAGER_BYTES)
		send_queued(connection);
}

void send_pdu_from(struct connection *connection, const uint8_t header[BHS_SIZE],
		   enum stat_sn_use use, struct buffer *buffer, uint32_t offset, uint32_t length)
{
	struct outgoing *pdu = begin(connection, header, use, buffer->data + offset, length);

	if (!pdu)
		return;
	pdu->buffer = buffer_hold(buffer);
	enqueue(connection, pdu);
}

void send_pdu(struct connection *connection, const uint8_t header[BHS_SIZE], enum stat_sn_use use,
	      const void *data, size_t length)
{
	if (length > MAX_INLINE_DATA) {
		struct buffer *copy = connection_get_buffer(connection, length);

		if (copy) {
			memcpy(copy->data, data, length);
			send_pdu_from(connection, header, use, copy, 0, (uint32_t)length);
		}
		buffer_put(copy);
		return;
	}

	struct outgoing *pdu = begin(connection, header, use, data, (uint32_t)length);

	if (!pdu)
		return;
	if (length)
		memcpy(pdu->head + pdu->head_length, data, length);
	pdu->head_length += pdu->data_length;
	pdu->data_length = 0;
	enqueue(connection, pdu);
}

void send_reject(struct connection *connection, const uint8_t *header, enum reject_reason reason)
{
	uint8_t reject[BHS_SIZE];

	connection_log(connection, LOG_LEVEL_WARNING,
		       "rejected a PDU with opcode %02xh for reason %02xh", pdu_opcode(header),
		       reason);
	pdu_init(reject, OP_REJECT, NO_TAG);
	reject[AT_RESPONSE] = (uint8_t)reason;
	send_pdu(connection, reject, TAKES_STAT_SN, header, BHS_SIZE);
}

static void drop_first(struct connection *connection)
{
	struct sender *out = &connection->out;
	struct outgoing *pdu = container_of(list_pop(&out->queue), struct outgoing, link);

	out->bytes -= total_length(pdu);
	out->count--;
	buffer_put(pdu->buffer);
	pool_put(connection->account.pool, pdu, sizeof(*pdu));
}

void send_drop_queue(struct connection *connection)
{
	while (connection->out.count)
		drop_first(connection);
}

json_t *send_export(const struct connection *connection, struct handover *handover)
{
	size_t start = handover->length;

	list_for_each(pdu, &connection->out.queue, struct outgoing, link) {
		handover_append(handover, pdu->head, pdu->head_length);
		handover_append(handover, pdu->data, pdu->data_length);
		handover_append(handover, pdu->tail, pdu->tail_length);
	}
	return handover_since(handover, start + connection->out.sent);
}

/* It does not go through enqueue(), which might send. */
bool send_import(struct connection *connection, const uint8_t *bytes, size_t length)
{
	struct buffer *copy =
		length <= UINT32_MAX ? buffer_get(&connection->account, length) : NULL;
	struct outgoing *rest = copy ? pool_get(connection->account.pool, sizeof(*rest)) : NULL;

	if (!rest) {
		buffer_put(copy);
		return false;
	}
	*rest = (struct outgoing){ .buffer = copy,
				   .data = memcpy(copy->data, bytes, length),
				   .data_length = (uint32_t)length };
	list_append(&connection->out.queue, &rest->link);
	connection->out.bytes += length;
	connection->out.count++;
	return true;
}

struct gather {
	struct iovec vectors[MAX_VECTORS];
	size_t count, bytes, skip;
};

static void gather_part(struct gather *gather, const uint8_t *data, size_t length)
{
	size_t skipped = min_size(gather->skip, length);

	gather->skip -= skipped;
	if (length == skipped)
		return;
	gather->vectors[gather->count++] =
		(struct iovec){ (void *)(data + skipped), length - skipped };
	gather->bytes += length - skipped;
}

static void gather_queue(const struct sender *out, struct gather *gather)
{
	gather->count = gather->bytes = 0;
	gather->skip = out->sent;
	list_for_each(pdu, &out->queue, struct outgoing, link) {
		if (gather->count + 3 > MAX_VECTORS || gather->bytes >= TURN_BYTES)
			break;
		gather_part(gather, pdu->head, pdu->head_length);
		gather_part(gather, pdu->data, pdu->data_length);
		gather_part(gather, pdu->tail, pdu->tail_length);
	}
}

static void advance(struct connection *connection, size_t count)
{
	struct sender *out = &connection->out;

	out->sent += count;
	out->turn_bytes += count;
	connection->sent_some = true;
	while (out->count) {
		size_t length = total_length(container_of(out->queue.next, struct outgoing, link));

		if (out->sent < length)
			break;
		out->sent -= length;
		drop_first(connection);
	}
}

static void block(struct connection *connection)
{
	connection->out.blocked = true;
	if (connection->session)
		nexus_congest(connection->session->nexus);
	if (event_add(&connection->writable, NULL))
		connection_fail(connection, "out of memory");
}

void send_queued(struct connection *connection)
{
	struct sender *out = &connection->out;
	struct gather gather;

	while (out->count && !out->blocked && connection->phase != PHASE_DEAD) {
		gather_queue(out, &gather);

		struct msghdr message = { .msg_iov = gather.vectors, .msg_iovlen = gather.count };
		ssize_t count = sendmsg(connection->fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT);

		if (count < 0 && errno != EAGAIN && errno != EINTR && errno != ENOBUFS) {
			connection_fail(connection, strerror(errno));
			return;
		}
		if (count > 0)
			advance(connection, (size_t)count);
		if (count < (ssize_t)gather.bytes || out->turn_bytes >= TURN_BYTES)
			block(connection);
	}
}
