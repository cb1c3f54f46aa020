/* Text Requests in the full feature phase, above all SendTargets (RFC 7143 appendix C). */
#include <string.h>

#include "transport/iscsi/refusals.h"
#include "transport/iscsi/session.h"

/* A host that nobody has allowed yet never gets further than this, so it is noted as refused. */
static void discover(struct connection *connection, const char *name)
{
	struct iscsi_loop *iscsi = connection->iscsi;
	struct text *answer = &connection->text.answer;
	size_t before = answer->length;

	iscsi->policy->send_targets(iscsi, &connection->origin, name, answer);
	if (answer->length > before)
		refusals_forget(iscsi, &connection->origin);
	else if (!name && !answer->failed)
		refusals_note(iscsi, &connection->origin, REFUSED_IN_DISCOVERY,
			      "discovery showed it no target");
}

static void send_targets(struct connection *connection, const char *value)
{
	struct iscsi_loop *iscsi = connection->iscsi;
	struct text *answer = &connection->text.answer;
	const char *own = connection->origin.target;

	if (is_discovery(connection) && value[0])
		discover(connection, strcmp(value, "All") != 0 ? value : NULL);
	else if (!is_discovery(connection) && strcmp(value, "All") != 0)
		iscsi->policy->send_targets(iscsi, &connection->origin, value[0] ? value : own,
					    answer);
	else
		text_add_pair(answer, key_name(KEY_SEND_TARGETS), "Reject");
}

/* Returns false if the text is malformed. A key counts once, which also bounds the answer. */
static bool answer_keys(struct connection *connection)
{
	struct text *answer = &connection->text.answer;
	uint32_t *segment = &connection->parameters.max_recv_data_segment_length;
	struct negotiation next = { .value[KEY_MAX_RECV_DATA_SEGMENT_LENGTH] = *segment };
	uint64_t seen = 0;
	unsigned unknown = 0;
	struct text_pair pair;
	enum text_result result;

	while ((result = text_next_pair(&connection->text.request, &pair)) == TEXT_PAIR) {
		enum key key = key_find(pair.key);

		if (key == KEY_COUNT ? ++unknown > MAX_UNKNOWN_KEYS : seen >> key & 1)
			return false;
		seen |= UINT64_C(1) << key;
		if (key == KEY_SEND_TARGETS)
			send_targets(connection, pair.value);
		else if (key == KEY_MAX_RECV_DATA_SEGMENT_LENGTH)
			key_negotiate(&next, key, pair.value, answer);
		else if (key != KEY_INITIATOR_ALIAS)
			text_add_pair(answer, pair.key,
				      key == KEY_COUNT ? "NotUnderstood" : "Reject");
	}
	text_clear(&connection->text.request);
	/* §7.12: a request that fails changes nothing. */
	if (result == TEXT_END)
		*segment = next.value[KEY_MAX_RECV_DATA_SEGMENT_LENGTH];
	return result == TEXT_END;
}

static void close_exchange(struct text_exchange *exchange)
{
	text_clear(&exchange->request);
	text_clear(&exchange->answer);
	exchange->open = false;
}

static void respond(struct connection *connection, const uint8_t *request)
{
	struct text_exchange *exchange = &connection->text;
	struct text *answer = &exchange->answer;
	/* The Linux kernel passes on no more than the default in a normal session. */
	size_t most = min_size(connection->parameters.max_recv_data_segment_length,
			       is_discovery(connection) ? OUR_MAX_SEGMENT : DEFAULT_MAX_SEGMENT);
	size_t length = min_size(answer->length - answer->position, most);
	bool more = answer->position + length < answer->length;
	uint8_t header[BHS_SIZE];

	exchange->open = more || !(request[AT_FLAGS] & FINAL);
	exchange->itt = get_be32(request + AT_ITT);
	exchange->ttt = exchange->open ? connection_new_ttts(connection, 1) : NO_TAG;
	pdu_init(header, OP_TEXT_RESPONSE, exchange->itt);
	header[AT_FLAGS] = more ? CONTINUE : exchange->open ? 0 : FINAL;
	put_be32(header + AT_TTT, exchange->ttt);
	send_pdu(connection, header, TAKES_STAT_SN, length ? answer->data + answer->position : NULL,
		 length);
	answer->position += length;
	if (!more)
		text_clear(answer);
}

/* Returns 0, or why the request is rejected. */
static enum reject_reason take_request(struct connection *connection, const uint8_t *header,
				       const struct buffer *data)
{
	struct text_exchange *exchange = &connection->text;
	uint32_t ttt = get_be32(header + AT_TTT);
	uint8_t flags = header[AT_FLAGS];

	if (ttt == NO_TAG)
		close_exchange(exchange);
	else if (!exchange->open || ttt != exchange->ttt ||
		 get_be32(header + AT_ITT) != exchange->itt)
		return REJECT_INVALID_FIELD;
	if ((flags & FINAL && flags & CONTINUE) || (data && exchange->answer.length))
		return REJECT_PROTOCOL_ERROR;
	if (data && exchange->request.length + pdu_data_length(header) > MAX_REQUEST_TEXT)
		return REJECT_OUT_OF_RESOURCES;
	if (data)
		text_add_bytes(&exchange->request, data->data, pdu_data_length(header));
	if (exchange->request.failed)
		return REJECT_OUT_OF_RESOURCES;
	if (!(flags & CONTINUE) && !answer_keys(connection))
		return REJECT_PROTOCOL_ERROR;
	return exchange->answer.failed ? REJECT_OUT_OF_RESOURCES : 0;
}

void text_request_receive(struct connection *connection, const uint8_t *header, struct buffer *data)
{
	enum reject_reason reason = take_request(connection, header, data);

	if (reason) {
		close_exchange(&connection->text);
		send_reject(connection, header, reason);
	} else {
		respond(connection, header);
	}
}
