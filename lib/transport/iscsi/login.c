#include "transport/iscsi/login.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "transport/iscsi/chap.h"
#include "transport/iscsi/refusals.h"
#include "transport/iscsi/session.h"
#include "util/text.h"

enum stage { STAGE_SECURITY = 0, STAGE_OPERATIONAL = 1, STAGE_FULL_FEATURE = 3 };
enum { TRANSIT = 0x80, MAX_LOGIN_PDUS = 1024, MAX_LOGIN_TEXT = 64 << 10 };

struct login {
	uint8_t first[BHS_SIZE]; /* the header that the others must agree with */
	enum stage stage, next_stage;
	bool transit; /* with the last part of the answer */
	bool named, declared_segment;
	unsigned pdus;
	size_t text_bytes;
	uint64_t keys_seen;
	struct negotiation negotiation;
	struct login_terms terms;
	struct chap chap;
};

static const struct verdict accepted = { LOGIN_SUCCESS, NULL };
static const struct verdict no_memory = { LOGIN_OUT_OF_RESOURCES, "out of memory" };

static struct verdict protocol_error(const char *reason)
{
	return (struct verdict){ LOGIN_INITIATOR_ERROR, reason };
}

void login_free(struct connection *connection)
{
	if (connection->login)
		OPENSSL_cleanse(connection->login, sizeof(*connection->login));
	free(connection->login);
	connection->login = NULL;
}

void login_log_refusal(struct connection *connection, enum refusal_kind kind, const char *reason)
{
	const char *target = connection->origin.target;

	connection->iscsi->refusals[kind]++;
	refusals_note(connection->iscsi, &connection->origin, kind, reason);
	connection_log(connection, LOG_LEVEL_WARNING, "login%s%s refused: %s",
		       target[0] ? " to " : "", target, reason);
}

static void begin_response(const struct connection *connection, uint8_t response[BHS_SIZE])
{
	const uint8_t *request =
		connection->login ? connection->login->first : connection->in.header;

	pdu_init(response, OP_LOGIN_RESPONSE, get_be32(request + AT_ITT));
	response[AT_FLAGS] = 0;
	memcpy(response + AT_ISID, request + AT_ISID, ISID_SIZE + sizeof(uint16_t));
}

static enum refusal_kind kind_of(enum login_status status)
{
	if (status == LOGIN_AUTHENTICATION_FAILED)
		return REFUSED_AUTHENTICATION;
	if (status == LOGIN_NOT_AUTHORIZED)
		return REFUSED_AUTHORIZATION;
	if (status == LOGIN_TARGET_NOT_FOUND)
		return REFUSED_NO_TARGET;
	return status >= LOGIN_SERVICE_UNAVAILABLE ? REFUSED_RESOURCES : REFUSED_PROTOCOL;
}

void login_refuse(struct connection *connection, struct verdict verdict)
{
	uint8_t response[BHS_SIZE];

	login_log_refusal(connection, kind_of(verdict.status), verdict.reason);
	begin_response(connection, response);
	put_be16(response + AT_LOGIN_STATUS, verdict.status);
	send_pdu(connection, response, TAKES_STAT_SN, NULL, 0);
	connection_close_after_sending(connection);
}

bool login_accepts_header(struct connection *connection, const uint8_t *header)
{
	bool is_login = pdu_opcode(header) == OP_LOGIN_REQUEST;

	if (!is_login && !connection->login) {
		login_log_refusal(connection, REFUSED_PROTOCOL, "it does not speak iSCSI");
		connection_fail(connection, NULL);
	} else if (!is_login || connection->phase != PHASE_LOGIN) {
		login_refuse(connection, (struct verdict){ LOGIN_INVALID_DURING_LOGIN,
							   "it sent a PDU out of turn" });
	} else if (pdu_data_length(header) > DEFAULT_MAX_SEGMENT || header[AT_AHS_LENGTH]) {
		login_refuse(connection, protocol_error("its Login Request is too long"));
	}
	return connection->phase == PHASE_LOGIN;
}

/* Sends the next part of the answer, and with the last part any change of stage. */
static void respond(struct connection *connection, uint16_t tsih)
{
	struct login *login = connection->login;
	struct text *answer = &connection->text.answer;
	size_t length = min_size(answer->length - answer->position, DEFAULT_MAX_SEGMENT);
	bool last = answer->position + length == answer->length;
	uint8_t response[BHS_SIZE];

	begin_response(connection, response);
	response[AT_FLAGS] = (uint8_t)(login->stage << 2 | (last ? 0 : CONTINUE));
	if (last && login->transit) {
		response[AT_FLAGS] |= (uint8_t)(TRANSIT | login->next_stage);
		login->stage = login->next_stage;
		login->transit = false;
	}
	if (tsih)
		put_be16(response + AT_TSIH, tsih);
	send_pdu(connection, response, TAKES_STAT_SN,
		 length ? answer->data + answer->position : NULL, length);
	answer->position += length;
	if (last)
		text_clear(answer);
}

static void enter_full_feature_phase(struct connection *connection, uint16_t tsih)
{
	respond(connection, tsih);
	/* Digests begin only after the last Login Response. */
	connection->parameters = negotiated_for_connection(&connection->login->negotiation);
	login_free(connection);
	if (connection->phase == PHASE_DEAD)
		return;
	connection->phase = PHASE_FULL_FEATURE;
	ping_start(connection);
}

/* A TSIH asks to join a session, which never has room for a second connection. */
static struct verdict refuse_tsih(struct connection *connection, struct session *session)
{
	if (!session || !session->connection ||
	    session->tsih != get_be16(connection->login->first + AT_TSIH))
		return (struct verdict){ LOGIN_NO_SUCH_SESSION,
					 "the session that it names is gone" };
	if (session->connection->cid != connection->cid)
		return (struct verdict){ LOGIN_TOO_MANY_CONNECTIONS,
					 "a session has only one connection" };
	session_drop(session, "its connection is being reinstated, which ends the session");
	return (struct verdict){ LOGIN_NO_SUCH_SESSION,
				 "a session does not outlive its connection" };
}

static struct verdict join(struct connection *connection)
{
	struct iscsi_loop *iscsi = connection->iscsi;
	const uint8_t *first = connection->login->first;
	struct verdict verdict = iscsi->policy->authorize(iscsi, &connection->origin);
	struct port *port = iscsi->policy->find_port(iscsi, &connection->origin);
	char isid[2 * ISID_SIZE + 1], name[INITIATOR_NAME_SIZE];

	if (verdict.status)
		return verdict;
	if (!port)
		return (struct verdict){ LOGIN_SERVICE_UNAVAILABLE, "the target is being changed" };
	text_hex(isid, first + AT_ISID, ISID_SIZE);
	text_format(name, sizeof(name), "%s" ISID_SEPARATOR "%s", connection->origin.peer.name,
		    isid);

	struct session *old = port_find_session(port, name);

	if (get_be16(first + AT_TSIH))
		return refuse_tsih(connection, old);
	if (!old && *iscsi->session_count >= iscsi->limits.max_sessions)
		return (struct verdict){ LOGIN_OUT_OF_RESOURCES,
					 "too many sessions; see max_sessions" };
	if (!session_create(connection, port, name,
			    negotiated_for_session(&connection->login->negotiation)))
		return no_memory;
	refusals_forget(iscsi, &connection->origin);
	enter_full_feature_phase(connection, connection->session->tsih);
	return accepted;
}

void login_join(struct connection *connection)
{
	struct verdict verdict = connection->phase == PHASE_JOINING ? join(connection) : accepted;

	if (verdict.status)
		login_refuse(connection, verdict);
}

/* Names are compared in lower case. Beyond that they are only text, which must be printable. */
static bool take_name(char out[ISCSI_MAX_NAME + 1], const char *name)
{
	char escaped[ISCSI_MAX_NAME + 8];

	if (!text_copy(out, ISCSI_MAX_NAME + 1, name))
		return false;
	text_lower(out);
	text_escape(escaped, sizeof(escaped), out);
	return out[0] && !strcmp(escaped, out) && !strpbrk(out, " ,");
}

static struct verdict take_names(struct connection *connection, const char *const *offers)
{
	struct iscsi_origin *origin = &connection->origin;
	struct login *login = connection->login;
	const char *type = offers[KEY_SESSION_TYPE] ? offers[KEY_SESSION_TYPE] : "Normal";
	bool normal = !strcmp(type, "Normal");

	if (!offers[KEY_INITIATOR_NAME])
		return (struct verdict){ LOGIN_MISSING_PARAMETER, "it gave no InitiatorName" };
	if (!take_name(origin->peer.name, offers[KEY_INITIATOR_NAME]))
		return protocol_error("its InitiatorName is not a valid name");
	if (!normal && strcmp(type, "Discovery") != 0)
		return (struct verdict){ LOGIN_UNSUPPORTED_SESSION_TYPE,
					 "its SessionType is unknown" };
	if (normal && !offers[KEY_TARGET_NAME])
		return (struct verdict){ LOGIN_MISSING_PARAMETER, "it gave no TargetName" };
	if (normal && !take_name(origin->target, offers[KEY_TARGET_NAME]))
		return protocol_error("its TargetName is not a valid name");
	login->named = true;
	text_add_pair(&connection->text.answer, key_name(KEY_TARGET_PORTAL_GROUP_TAG), "%u",
		      origin->portal_tag);
	return connection->iscsi->policy->terms(connection->iscsi, origin, &login->terms);
}

/* libiscsi gives the names again in the operational stage. They must not change. */
static bool names_agree(const struct connection *connection, const char *const *offers)
{
	const char *initiator = offers[KEY_INITIATOR_NAME], *target = offers[KEY_TARGET_NAME];
	const char *type = offers[KEY_SESSION_TYPE];
	const struct iscsi_origin *origin = &connection->origin;

	return (!initiator || !strcasecmp(initiator, origin->peer.name)) &&
	       (!target || is_discovery(connection) || !strcasecmp(target, origin->target)) &&
	       (!type || !strcmp(type, is_discovery(connection) ? "Discovery" : "Normal"));
}

static struct verdict collect_offers(struct connection *connection, const char *offers[KEY_COUNT])
{
	struct login *login = connection->login;
	enum key_stage foreign =
		login->stage == STAGE_SECURITY ? OPERATIONAL_STAGE_ONLY : SECURITY_STAGE_ONLY;
	struct text_pair pair;
	enum text_result result;
	unsigned unknown = 0;

	while ((result = text_next_pair(&connection->text.request, &pair)) == TEXT_PAIR) {
		enum key key = key_find(pair.key);

		if (key == KEY_COUNT && ++unknown > MAX_UNKNOWN_KEYS)
			return protocol_error("it sent too many unknown keys");
		if (key == KEY_COUNT) {
			text_add_pair(&connection->text.answer, pair.key, "NotUnderstood");
			continue;
		}
		if (offers[key] || (key > KEY_INITIATOR_ALIAS && login->keys_seen >> key & 1))
			return protocol_error("it sent a key twice");
		if (key_stage(key) == foreign)
			return protocol_error("it sent a key in the wrong stage");
		login->keys_seen |= UINT64_C(1) << key;
		offers[key] = pair.value;
	}
	return result == TEXT_END ? accepted : protocol_error("its text is not key=value pairs");
}

static bool is_authenticated(const struct login *login)
{
	return login->chap.state == CHAP_OVER ||
	       (login->chap.state == CHAP_UNDECIDED && !login->terms.chap.required);
}

static struct verdict authenticate(struct connection *connection, const char *const *offers)
{
	struct login *login = connection->login;
	struct verdict verdict = chap_step(&login->chap, connection->iscsi, &connection->origin,
					   offers, &connection->text.answer);
	bool skipping = login->stage != STAGE_SECURITY ||
			(login->transit && login->chap.state == CHAP_UNDECIDED);

	if (verdict.status)
		return verdict;
	if (skipping && !is_authenticated(login))
		return (struct verdict){ LOGIN_AUTHENTICATION_FAILED,
					 "it must use CHAP, and skipped authentication" };
	if (!is_authenticated(login))
		return accepted;
	return connection->iscsi->policy->authorize(connection->iscsi, &connection->origin);
}

static void declare(struct connection *connection)
{
	struct login *login = connection->login;
	struct text *answer = &connection->text.answer;

	if (login->stage == STAGE_OPERATIONAL && !login->declared_segment) {
		login->declared_segment = true;
		text_add_pair(answer, key_name(KEY_MAX_RECV_DATA_SEGMENT_LENGTH), "%u",
			      our_max_segment(connection));
	}
	/* Only to one who is let in. */
	if (login->terms.alias[0] && is_authenticated(login)) {
		text_add_pair(answer, key_name(KEY_TARGET_ALIAS), "%s", login->terms.alias);
		login->terms.alias[0] = '\0';
	}
}

static struct verdict negotiate(struct connection *connection)
{
	const char *offers[KEY_COUNT] = { 0 };
	struct verdict verdict = collect_offers(connection, offers);

	if (!verdict.status && !connection->login->named)
		verdict = take_names(connection, offers);
	if (!verdict.status && !names_agree(connection, offers))
		verdict = protocol_error("it changed a name or the session type");
	if (!verdict.status)
		verdict = authenticate(connection, offers);
	for (enum key key = 0; !verdict.status && key < KEY_COUNT; key++)
		if (offers[key] && !key_negotiate(&connection->login->negotiation, key, offers[key],
						  &connection->text.answer))
			verdict = protocol_error("its MaxRecvDataSegmentLength is not valid");
	if (!verdict.status)
		declare(connection);
	text_clear(&connection->text.request);
	return connection->text.answer.failed ? no_memory : verdict;
}

static struct verdict check_header(const struct login *login, const uint8_t *header)
{
	uint8_t flags = header[AT_FLAGS];
	enum stage current = (enum stage)(flags >> 2 & 3), next = (enum stage)(flags & 3);

	if (header[AT_VERSION_MIN])
		return (struct verdict){ LOGIN_UNSUPPORTED_VERSION,
					 "it needs a later iSCSI version" };
	if (memcmp(header + AT_ISID, login->first + AT_ISID, AT_CID + 2 - AT_ISID) != 0)
		return protocol_error("it changed its ISID, TSIH, task tag or CID");
	if (current != login->stage || current > STAGE_OPERATIONAL ||
	    (flags & TRANSIT &&
	     (flags & CONTINUE || next <= current || next == STAGE_FULL_FEATURE - 1)))
		return protocol_error("its login stages are out of order");
	if (login->pdus > MAX_LOGIN_PDUS || login->text_bytes > MAX_LOGIN_TEXT)
		return protocol_error("its login is too long");
	return accepted;
}

static bool begin(struct connection *connection, const uint8_t *header)
{
	struct login *login = calloc(1, sizeof(*login));

	if (!login)
		return false;
	memcpy(login->first, header, BHS_SIZE);
	login->stage = (enum stage)(header[AT_FLAGS] >> 2 & 3);
	login->chap.terms = &login->terms.chap;
	negotiation_init(&login->negotiation);
	connection->login = login;
	connection->cid = get_be16(header + AT_CID);
	connection->exp_cmd_sn = get_be32(header + AT_CMD_SN);
	connection->stat_sn = get_be32(header + AT_EXP_STAT_SN);
	return true;
}

static struct verdict take_request(struct connection *connection, const uint8_t *header,
				   const struct buffer *data)
{
	struct login *login = connection->login;
	struct text *request = &connection->text.request;
	uint32_t length = pdu_data_length(header);

	login->pdus++;
	login->text_bytes += length;

	struct verdict verdict = check_header(login, header);

	if (verdict.status)
		return verdict;
	if (connection->origin.has_spare_descriptor)
		return (struct verdict){ LOGIN_OUT_OF_RESOURCES, NO_DESCRIPTOR };
	login->transit = header[AT_FLAGS] & TRANSIT;
	login->next_stage = (enum stage)(header[AT_FLAGS] & 3);
	if (connection->text.answer.length)
		return length ? protocol_error("it did not wait for the rest of our answer")
			      : accepted;
	if (data)
		text_add_bytes(request, data->data, length);
	if (request->failed || request->length > MAX_REQUEST_TEXT)
		return request->failed ? no_memory : protocol_error("its login text is too long");
	if (header[AT_FLAGS] & CONTINUE)
		return accepted;
	return negotiate(connection);
}

static void finish(struct connection *connection)
{
	struct iscsi_loop *iscsi = connection->iscsi;

	if (!is_discovery(connection)) {
		connection->phase = PHASE_JOINING;
		connection_move(connection, connection->login->terms.iscsi, login_join);
	} else if (get_be16(connection->login->first + AT_TSIH)) {
		login_refuse(connection, refuse_tsih(connection, NULL));
	} else {
		enter_full_feature_phase(connection, iscsi_new_tsih(iscsi));
	}
}

void login_receive(struct connection *connection, const uint8_t *header, const struct buffer *data)
{
	struct verdict verdict = connection->login || begin(connection, header)
					 ? take_request(connection, header, data)
					 : no_memory;

	if (verdict.status) {
		login_refuse(connection, verdict);
		return;
	}

	struct login *login = connection->login;
	const struct text *answer = &connection->text.answer;

	login->transit &= login->named && is_authenticated(login);
	if (login->transit && login->next_stage == STAGE_FULL_FEATURE &&
	    answer->length - answer->position <= DEFAULT_MAX_SEGMENT)
		finish(connection);
	else
		respond(connection, 0);
}
