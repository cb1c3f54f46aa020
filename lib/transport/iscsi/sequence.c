#include <stdlib.h>
#include <string.h>

#include "transport/iscsi/session.h"

/* Linux gives a command 30 s from when it is sent, but waits for the window without end. */
#define LONGEST_THROTTLING (20 * SECOND)

/*
 * Under a limit, a queue that is too deep is better left with the host. But libiscsi's pings need
 * a slot too, so only open-iscsi is held back for the sake of time.
 */
static uint32_t room_under_limits(const struct session *session)
{
	uint32_t room =
		nexus_room_in_buffers(session->nexus, session->parameters.first_burst_length);

	return session->is_open_iscsi
		       ? min_u32(room, nexus_room_in_time(session->nexus, LONGEST_THROTTLING))
		       : room;
}

/* A slot comes back only with its answer, and what has been announced is never taken back. */
uint32_t sequence_max_cmd_sn(const struct session *session)
{
	uint32_t room = COMMAND_WINDOW - session->outstanding;

	if (!nexus_is_limited(session->nexus))
		return session->exp_cmd_sn + room - 1;

	uint32_t max = session->exp_cmd_sn + min_u32(room, room_under_limits(session)) - 1;

	return serial_before(max, session->announced_max_cmd_sn) ? session->announced_max_cmd_sn
								 : max;
}

/* A narrowed window moves on with each command, so the host is told only when half is used up. */
bool sequence_has_news(const struct session *session)
{
	uint32_t room = sequence_max_cmd_sn(session) + 1 - session->exp_cmd_sn;
	uint32_t known = session->announced_max_cmd_sn + 1 - session->exp_cmd_sn;

	return known != room &&
	       (room == COMMAND_WINDOW - session->outstanding || known <= room / 2 || known > room);
}

/* A host that overruns a narrowed window loses no command by that. */
bool sequence_in_window(const struct session *session, uint32_t cmd_sn)
{
	return cmd_sn - session->exp_cmd_sn < COMMAND_WINDOW - session->outstanding;
}

static uint64_t *word_of(struct session *session, uint32_t cmd_sn)
{
	return &session->arrived[cmd_sn % COMMAND_WINDOW / 64];
}

static uint64_t bit_of(uint32_t cmd_sn)
{
	return UINT64_C(1) << cmd_sn % 64;
}

static bool is_awaited(struct session *session, uint32_t cmd_sn)
{
	return sequence_in_window(session, cmd_sn) && !(*word_of(session, cmd_sn) & bit_of(cmd_sn));
}

bool sequence_admits(struct session *session, const uint8_t *header, struct request *request)
{
	*request = (struct request){ .cmd_sn = get_be32(header + AT_CMD_SN),
				     .immediate = header[0] & IMMEDIATE };
	list_init(&request->link);
	if (session->state != SESSION_ACTIVE)
		return false;
	if (!request->immediate)
		return is_awaited(session, request->cmd_sn);
	/* There is always room for a TMF beside any number of other immediate requests. */
	if (session->immediates < (pdu_opcode(header) == OP_TMF_REQUEST ? 2U : 1U) * MAX_IMMEDIATE)
		return true;
	send_reject(session->connection, header, REJECT_TOO_MANY_IMMEDIATE);
	return false;
}

static void deliver(struct session *session, struct request *request)
{
	request->delivered = true;
	if (request->immediate)
		session->immediates++;
	else
		session->outstanding++;
	request->deliver(request, true);
}

void sequence_retire(struct session *session, struct request *request)
{
	list_remove(&request->link);
	if (!request->delivered)
		return;
	if (request->immediate)
		session->immediates--;
	else
		session->outstanding--;
}

static void advance(struct session *session)
{
	while (session->state == SESSION_ACTIVE &&
	       *word_of(session, session->exp_cmd_sn) & bit_of(session->exp_cmd_sn)) {
		struct request *first = list_first(&session->held, struct request, link);
		uint32_t cmd_sn = session->exp_cmd_sn++;

		*word_of(session, cmd_sn) &= ~bit_of(cmd_sn);
		if (first && first->cmd_sn == cmd_sn) {
			list_remove(&first->link);
			deliver(session, first);
		}
		if (!list_empty(&session->waiting_tmfs))
			tmf_start_ready(session);
	}
}

void sequence_skip(struct session *session, uint32_t cmd_sn)
{
	if (!sequence_in_window(session, cmd_sn))
		return;
	*word_of(session, cmd_sn) |= bit_of(cmd_sn);
	advance(session);
}

void sequence_submit(struct session *session, struct request *request)
{
	struct list *before = session->held.prev;

	if (request->immediate) {
		deliver(session, request);
		return;
	}
	/* A TMF may have counted it as received while its data was coming in. */
	if (!is_awaited(session, request->cmd_sn)) {
		request->deliver(request, false);
		return;
	}
	while (before != &session->held &&
	       serial_before(request->cmd_sn, container_of(before, struct request, link)->cmd_sn))
		before = before->prev;
	list_prepend(before, &request->link);
	sequence_skip(session, request->cmd_sn);
}

void sequence_drop_held(struct session *session)
{
	for (struct request *request; (request = list_take(&session->held, struct request, link));)
		request->deliver(request, false);
}

typedef void pdu_handler(struct connection *connection, const uint8_t *header, struct buffer *data);

/* A NOP-Out, a Text Request or a Logout Request. */
struct simple_request {
	struct request request;
	struct session *session;
	pdu_handler *handle;
	struct buffer *data;
	uint8_t header[BHS_SIZE];
};

static void deliver_simple(struct request *request, bool wanted)
{
	struct simple_request *simple = container_of(request, struct simple_request, request);

	sequence_retire(simple->session, request);
	if (wanted)
		simple->handle(simple->session->connection, simple->header, simple->data);
	buffer_put(simple->data);
	free(simple);
}

static void submit_simple(struct session *session, const uint8_t *header, struct buffer *data,
			  pdu_handler *handle)
{
	struct simple_request *simple = malloc(sizeof(*simple));

	if (!simple) {
		connection_fail(session->connection, "out of memory");
	} else if (sequence_admits(session, header, &simple->request)) {
		simple->request.deliver = deliver_simple;
		simple->session = session;
		simple->handle = handle;
		simple->data = data ? buffer_hold(data) : NULL;
		memcpy(simple->header, header, BHS_SIZE);
		sequence_submit(session, &simple->request);
	} else {
		free(simple);
	}
}

void sequence_receive(struct connection *connection, const uint8_t *header, struct buffer *data)
{
	static pdu_handler *const handlers[] = {
		[OP_NOP_OUT] = ping_receive,
		[OP_TEXT_REQUEST] = text_request_receive,
		[OP_LOGOUT_REQUEST] = logout_receive,
	};
	enum opcode opcode = pdu_opcode(header);
	pdu_handler *handle = opcode < ARRAY_SIZE(handlers) ? handlers[opcode] : NULL;
	/* A NOP-Out that answers ours takes no CmdSN, whatever its I bit says. */
	bool immediate = header[0] & IMMEDIATE ||
			 (opcode == OP_NOP_OUT && get_be32(header + AT_ITT) == NO_TAG);

	if (opcode == OP_TMF_REQUEST && connection->session) {
		tmf_receive(connection->session, header);
	} else if (!handle || (opcode == OP_NOP_OUT && is_discovery(connection))) {
		/*
		 * A SNACK has no place at error recovery level 0, nor a ping in discovery (§4.3).
		 */
		send_reject(connection, header,
			    opcode <= OP_LOGOUT_REQUEST || opcode == OP_SNACK
				    ? REJECT_PROTOCOL_ERROR
				    : REJECT_NOT_SUPPORTED);
	} else if (immediate) {
		handle(connection, header, data);
	} else if (connection->session) {
		submit_simple(connection->session, header, data, handle);
	} else if (get_be32(header + AT_CMD_SN) == connection->exp_cmd_sn) {
		/* A discovery session has a window of one. */
		connection->exp_cmd_sn++;
		handle(connection, header, data);
	}
}
