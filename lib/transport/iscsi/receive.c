/*
 * From the byte stream to PDUs. One read takes many small PDUs into the loop's scratch buffer,
 * while a large data segment goes straight to its task. So an idle connection needs no buffer.
 */
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "transport/iscsi/digest.h"
#include "transport/iscsi/login.h"
#include "transport/iscsi/session.h"

enum {
	LARGE_SEGMENT = 32 << 10,
	PEEK_AFTER_LARGE = 512,
	TURN_BYTES = 1 << 20, /* then other connections get their turn */
};

static void expect(struct receiver *in, enum receive_part part, uint32_t need)
{
	in->part = part;
	in->have = 0;
	in->need = need;
}

void receiver_init(struct receiver *in)
{
	expect(in, PART_HEADER, BHS_SIZE);
	in->is_put_aside = in->ends_first = false;
}

/* Where the next bytes belong, and how many may go there. NULL: they are dropped. */
static uint8_t *destination(struct receiver *in, size_t *room)
{
	*room = in->need - in->have;
	if (in->part == PART_HEADER)
		return in->header + in->have;
	if (in->part == PART_HEADER_REST)
		return in->header + BHS_SIZE + in->have;
	if (in->part == PART_TRAILER)
		return in->trailer + in->have;
	if (in->buffer)
		return in->buffer->data + in->have;

	/* Looked up each time: the task may have been aborted, or given another buffer. */
	struct buffer *buffer =
		in->task && !in->task->task.transfer_error ? in->task->task.buffer : NULL;
	size_t offset = (size_t)in->task_offset + in->have;

	if (!buffer || offset >= buffer->size)
		return NULL;
	*room = min_size(*room, buffer->size - offset);
	return buffer->data + offset;
}

static void put_aside(struct connection *connection, const void *bytes, size_t length)
{
	text_add_bytes(&connection->unread, bytes, length);
	if (connection->unread.failed)
		connection_fail(connection, "out of memory");
}

/* With its digest. */
static uint32_t header_length(const struct connection *connection)
{
	return BHS_SIZE + 4U * connection->in.header[AT_AHS_LENGTH] +
	       (connection->parameters.header_digest ? DIGEST_SIZE : 0);
}

static uint32_t trailer_length(const struct connection *connection)
{
	uint32_t length = pdu_data_length(connection->in.header);

	return pdu_padding(length) +
	       (connection->parameters.data_digest && length ? DIGEST_SIZE : 0);
}

static void begin_putting_aside(struct connection *connection)
{
	connection->in.is_put_aside = true;
	put_aside(connection, connection->in.header, header_length(connection));
}

static void begin_pdu(struct connection *connection)
{
	struct receiver *in = &connection->in;
	uint32_t length = pdu_data_length(in->header);
	enum opcode opcode = pdu_opcode(in->header);

	in->ignored = false;
	in->digest = DIGEST_START;
	in->after_large_segment = length >= LARGE_SEGMENT;
	if (length > our_max_segment(connection))
		connection_fail(connection, "a data segment is longer than was agreed");
	else if (is_held(connection) && !hold_lets_pass(connection, in->header))
		begin_putting_aside(connection);
	else if (connection->session && opcode == OP_SCSI_COMMAND)
		command_begin(connection->session, in);
	else if (connection->session && opcode == OP_DATA_OUT)
		data_out_begin(connection->session, in);
	else if (length)
		in->buffer = connection_get_buffer(connection, length);
}

static void end_pdu(struct connection *connection, bool intact)
{
	struct receiver *in = &connection->in;
	struct buffer *data = in->buffer;
	enum opcode opcode = pdu_opcode(in->header);

	in->buffer = NULL;
	if (!intact)
		send_reject(connection, in->header, REJECT_DATA_DIGEST);
	if (connection->phase == PHASE_LOGIN)
		login_receive(connection, in->header, data);
	else if (connection->session && opcode == OP_SCSI_COMMAND)
		command_end(connection->session, in, intact);
	else if (connection->session && opcode == OP_DATA_OUT)
		data_out_end(in, intact);
	else if (intact)
		sequence_receive(connection, in->header, data);
	buffer_put(data);
}

/* A header with a wrong digest leaves no way to find the next one. */
static void end_header(struct connection *connection)
{
	struct receiver *in = &connection->in;
	size_t length = BHS_SIZE + 4 * (size_t)in->header[AT_AHS_LENGTH];

	if (connection->parameters.header_digest &&
	    !digest_matches(in->header + length, digest_add(DIGEST_START, in->header, length)))
		connection_fail(connection, "a header digest is wrong");
	else
		begin_pdu(connection);
}

static void end_part(struct connection *connection)
{
	struct receiver *in = &connection->in;
	uint32_t length = pdu_data_length(in->header), padding = pdu_padding(length);
	bool has_digest = connection->parameters.data_digest && length;

	switch (in->part) {
	case PART_HEADER:
		if (connection->phase == PHASE_FULL_FEATURE ||
		    login_accepts_header(connection, in->header))
			expect(in, PART_HEADER_REST, header_length(connection) - BHS_SIZE);
		break;
	case PART_HEADER_REST:
		end_header(connection);
		expect(in, PART_DATA, length);
		break;
	case PART_DATA:
		expect(in, PART_TRAILER, trailer_length(connection));
		break;
	case PART_TRAILER:
		if (!in->is_put_aside)
			end_pdu(connection,
				!has_digest || digest_matches(in->trailer + padding,
							      digest_add(in->digest, in->trailer,
									 padding)));
		receiver_init(in);
		break;
	case PART_SKIPPED:
		receiver_init(in);
		break;
	}
}

/* Counts bytes that are in their place, or dropped. */
static void took(struct connection *connection, const uint8_t *bytes, size_t count)
{
	struct receiver *in = &connection->in;

	if (in->is_put_aside)
		put_aside(connection, bytes, count);
	else if (in->part == PART_DATA && connection->parameters.data_digest)
		in->digest = digest_add(in->digest, bytes, count);
	in->have += (uint32_t)count;
	while (in->have == in->need && connection->phase < PHASE_CLOSING)
		end_part(connection);
}

static void consume(struct connection *connection, const uint8_t *bytes, size_t length)
{
	while (length && connection->phase < PHASE_CLOSING) {
		size_t room;
		uint8_t *place = destination(&connection->in, &room);
		size_t count = min_size(room, length);

		if (place)
			memcpy(place, bytes, count);
		took(connection, bytes, count);
		bytes += count;
		length -= count;
	}
}

static size_t scratch_share(const struct connection *connection)
{
	const struct receiver *in = &connection->in;

	/* What follows a login belongs to another thread. */
	if (connection->phase < PHASE_FULL_FEATURE || in->ends_first)
		return in->need - in->have;
	return in->after_large_segment && connection->phase == PHASE_FULL_FEATURE
		       ? PEEK_AFTER_LARGE
		       : LOOP_SCRATCH_SIZE;
}

static void on_end_of_stream(struct connection *connection, int error)
{
	const char *reason = error ? strerror(error) : "the initiator closed it without a logout";

	if (connection->phase == PHASE_LOGIN && connection->login)
		login_log_refusal(connection, REFUSED_PROTOCOL,
				  "the initiator gave up; with mutual CHAP, check mutual_secret");
	connection_fail(connection, connection->session ? reason : NULL);
}

/* Returns how much it read if there may be more, and otherwise 0. */
static size_t read_once(struct connection *connection)
{
	struct receiver *in = &connection->in;
	size_t room = 0;
	bool is_bulk =
		in->part == PART_DATA && connection->phase == PHASE_FULL_FEATURE && !in->ends_first;
	uint8_t *place = is_bulk ? destination(in, &room) : NULL;
	size_t direct = place ? room : 0;
	bool dropping = is_bulk && !place;
	struct iovec vectors[] = {
		{ place, direct },
		{ connection->iscsi->loop->scratch,
		  dropping ? LOOP_SCRATCH_SIZE
			   : min_size(scratch_share(connection), LOOP_SCRATCH_SIZE) },
	};
	struct msghdr message = { .msg_iov = vectors + !direct, .msg_iovlen = direct ? 2 : 1 };
	ssize_t result = recvmsg(connection->fd, &message, MSG_DONTWAIT);

	if (result <= 0) {
		if (!result || (errno != EAGAIN && errno != EINTR))
			on_end_of_stream(connection, result ? errno : 0);
		return 0;
	}

	size_t count = (size_t)result, placed = min_size(count, direct);

	connection->heard = true;
	if (placed)
		took(connection, place, placed);
	consume(connection, vectors[1].iov_base, count - placed);
	return count == direct + vectors[1].iov_len ? count : 0;
}

/* Returns the same. */
static size_t read_unread(struct connection *connection, size_t most)
{
	struct text *unread = &connection->unread;
	size_t count = min_size(unread->length - unread->position, most);

	consume(connection, (const uint8_t *)unread->data + unread->position, count);
	unread->position += count;
	if (unread->position == unread->length)
		text_clear(unread);
	return count;
}

void connection_receive(struct connection *connection)
{
	enum connection_phase phase = connection->phase;

	for (size_t total = 0, count; phase != PHASE_DEAD && total < TURN_BYTES; total += count) {
		count = has_unread(connection) ? read_unread(connection, LOOP_SCRATCH_SIZE)
					       : read_once(connection);
		if (!count || connection->phase != phase || connection->out.blocked ||
		    is_held(connection))
			break;
	}
	runtime_defer(&connection->iscsi->loop->runtime, &connection->turn_end);
}

/* Around a hold. Meanwhile `unread` has whole PDUs, and then perhaps the one that is coming in. */

/* Gives how much has come of a header that is not whole yet. */
static uint32_t partial_header(const struct receiver *in)
{
	if (in->part == PART_HEADER)
		return in->have;
	return in->part == PART_HEADER_REST ? BHS_SIZE + in->have : 0;
}

/* Gives how much is still to come of a PDU that is not put aside, and whose header is whole. */
static uint32_t rest_of_pdu(const struct connection *connection)
{
	const struct receiver *in = &connection->in;

	if (in->is_put_aside || in->part < PART_DATA)
		return 0;
	return in->need - in->have + (in->part == PART_DATA ? trailer_length(connection) : 0);
}

void receiver_begin_hold(struct connection *connection)
{
	struct receiver *in = &connection->in;

	/* The data of a command that is under way may be in there. */
	if (has_unread(connection))
		read_unread(connection, SIZE_MAX);
	in->ends_first = false;
	if (!in->buffer)
		return;
	begin_putting_aside(connection);
	put_aside(connection, in->buffer->data,
		  in->part == PART_DATA ? in->have : pdu_data_length(in->header));
	put_aside(connection, in->trailer, in->part == PART_DATA ? 0 : in->have);
	buffer_put(in->buffer);
	in->buffer = NULL;
}

void receiver_end_hold(struct connection *connection)
{
	struct receiver *in = &connection->in;

	if (rest_of_pdu(connection)) {
		in->ends_first = connection->unread.length;
		return;
	}
	if (partial_header(in))
		put_aside(connection, in->header, partial_header(in));
	receiver_init(in);
}

uint32_t receiver_export(const struct connection *connection, struct handover *handover)
{
	handover_append(handover, connection->unread.data, connection->unread.length);
	handover_append(handover, connection->in.header, partial_header(&connection->in));
	return rest_of_pdu(connection);
}

void receiver_skip(struct connection *connection, uint32_t count)
{
	if (!count)
		return;
	expect(&connection->in, PART_SKIPPED, count);
	connection->in.ends_first = true;
}
