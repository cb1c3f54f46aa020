#include "transport/iscsi/session.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

enum logout_reason { CLOSE_SESSION, CLOSE_CONNECTION, REMOVE_FOR_RECOVERY };
enum logout_response { LOGOUT_DONE, LOGOUT_NO_SUCH_CID, LOGOUT_NO_RECOVERY };
enum { VERSION_DESCRIPTOR = 0x0960 }; /* plus the protocol level, RFC 7144 §4.2 */

/* Each ISID of Linux's initiator starts with this. */
#define OPEN_ISCSI_ISID "00023d"

uint16_t iscsi_new_tsih(struct iscsi_loop *iscsi)
{
	if (!++iscsi->last_tsih)
		iscsi->last_tsih = 1;
	return iscsi->last_tsih;
}

static void send_logout_response(struct connection *connection, uint32_t itt,
				 enum logout_response response)
{
	uint8_t header[BHS_SIZE];

	pdu_init(header, OP_LOGOUT_RESPONSE, itt);
	header[AT_RESPONSE] = (uint8_t)response;
	send_pdu(connection, header, TAKES_STAT_SN, NULL, 0);
	if (response == LOGOUT_DONE)
		connection_close_after_sending(connection);
}

static void destroy(struct session *session)
{
	work_cancel(&session->settle);
	timer_stop(&session->straggler_timer);
	list_remove(&session->link);
	--*session->iscsi->session_count;
	OPENSSL_cleanse(&session->origin.peer.proven, sizeof(session->origin.peer.proven));
	free(session);
}

/* A Logout Response confirms that the tasks are gone. */
static void settle(struct work *work)
{
	struct session *session = container_of(work, struct session, settle);

	if (session->state != SESSION_DRAINED)
		return;
	if (!session->connection) {
		nexus_close(session->nexus);
		destroy(session);
	} else if (session->owes_logout_response) {
		session->owes_logout_response = false;
		connection_log(session->connection, LOG_LEVEL_INFO, "logged out");
		send_logout_response(session->connection, session->logout_itt, LOGOUT_DONE);
	}
}

static void on_drained(struct nexus *nexus)
{
	struct session *session = nexus_session(nexus);

	session->state = SESSION_DRAINED;
	runtime_defer(&session->iscsi->loop->runtime, &session->settle);
}

static void end(struct session *session, enum abort_cause cause)
{
	if (session->state != SESSION_ACTIVE)
		return;
	session->state = SESSION_ENDING;
	tmf_drop_waiting(session);
	nexus_lose(session->nexus, cause, on_drained);
	sequence_drop_held(session);
}

void session_detach(struct session *session)
{
	struct connection *connection = session->connection;

	end(session, ABORT_BY_NEXUS_LOSS);
	connection->in.task = NULL;
	connection->session = NULL;
	session->connection = NULL;
	runtime_defer(&session->iscsi->loop->runtime, &session->settle);
}

void session_drop(struct session *session, const char *reason)
{
	if (session->connection)
		connection_fail(session->connection, reason);
	end(session, ABORT_BY_NEXUS_LOSS);
}

/* The connection goes at once, since it would still act on the nexus when it went later. */
static void make_way(struct session *old)
{
	if (old->connection)
		connection_fail(old->connection, "the initiator has logged in again");
	end(old, ABORT_BY_REINSTATEMENT);
	if (old->connection)
		connection_destroy(old->connection);
}

void logout_receive(struct connection *connection, const uint8_t *header, struct buffer *data)
{
	struct session *session = connection->session;
	unsigned reason = header[AT_FLAGS] & FUNCTION_OR_REASON;
	uint32_t itt = get_be32(header + AT_ITT);

	(void)data;
	if (reason > REMOVE_FOR_RECOVERY) {
		send_reject(connection, header, REJECT_INVALID_FIELD);
	} else if (reason == REMOVE_FOR_RECOVERY) {
		send_logout_response(connection, itt, LOGOUT_NO_RECOVERY);
	} else if (reason == CLOSE_CONNECTION && get_be16(header + AT_CID) != connection->cid) {
		send_logout_response(connection, itt, LOGOUT_NO_SUCH_CID);
	} else if (!session) {
		send_logout_response(connection, itt, LOGOUT_DONE);
	} else if (session->state == SESSION_ACTIVE) {
		session->owes_logout_response = true;
		session->logout_itt = itt;
		end(session, ABORT_BY_LOGOUT);
	}
}

static void begin_async(uint8_t header[BHS_SIZE], enum async_event event)
{
	pdu_init(header, OP_ASYNC_MESSAGE, NO_TAG);
	header[AT_ASYNC_EVENT] = (uint8_t)event;
}

void session_request_logout(struct session *session, uint16_t seconds)
{
	uint8_t header[BHS_SIZE];

	if (session->state != SESSION_ACTIVE)
		return;
	begin_async(header, ASYNC_LOGOUT_REQUEST);
	put_be16(header + AT_ASYNC_PARAMETER_3, seconds);
	send_pdu(session->connection, header, TAKES_STAT_SN, NULL, 0);
}

static void luns_changed(struct nexus *nexus)
{
	struct session *session = nexus_session(nexus);
	uint8_t header[BHS_SIZE], data[2 + SENSE_MAX_LENGTH];
	size_t length =
		sense_encode(&(struct sense){ .code = SENSE_LUNS_CHANGED }, false, data + 2);

	if (session->state != SESSION_ACTIVE)
		return;
	put_be16(data, length);
	begin_async(header, ASYNC_SCSI_EVENT);
	send_pdu(session->connection, header, TAKES_STAT_SN, data, 2 + length);
}

/* RFC 7143 §4.2.3.4 d. */
static void tasks_cleared(struct task *first)
{
	const struct session *session = iscsi_task_of(first)->session;
	struct connection *connection = session->connection;
	uint8_t header[BHS_SIZE];

	if (!connection || session->parameters.task_reporting != REPORTING_FAST_ABORT)
		return;
	begin_async(header, ASYNC_TASKS_TERMINATED);
	memcpy(header + AT_LUN, first->lun, sizeof(first->lun));
	send_pdu(connection, header, TAKES_STAT_SN, NULL, 0);
}

static void disconnect(struct nexus *nexus)
{
	struct session *session = nexus_session(nexus);

	if (session->connection) {
		connection_log(session->connection, LOG_LEVEL_INFO,
			       "closing for TARGET COLD RESET");
		connection_close_after_sending(session->connection);
	}
}

static void describe(const struct nexus *nexus, json_t *object)
{
	const struct session *session = nexus_session(nexus);
	const struct connection *connection = session->connection;
	const char *user = session->origin.peer.proven.user;
	char address[ADDRESS_TEXT_SIZE];

	json_object_update_new(
		object,
		json_pack("{ss ss ss ss ss ss?}", "transport", "iscsi", "initiator",
			  session->origin.peer.name, "address",
			  address_format(&session->origin.peer.address, address), "portal",
			  session->origin.portal, "state",
			  session->state == SESSION_ACTIVE ? "logged in" : "waiting for the store",
			  "chap_user", user[0] ? user : NULL));
	if (connection)
		json_object_update_new(object, json_pack("{sb sb}", "header_digest",
							 connection->parameters.header_digest,
							 "data_digest",
							 connection->parameters.data_digest));
}

static void drop(struct nexus *nexus, const char *reason)
{
	session_drop(nexus_session(nexus), reason);
}

const struct port_ops iscsi_port_ops = {
	.describe = describe,
	.drop = drop,
	.send_data_in = command_send_data_in,
	.receive_data_out = data_out_request,
	.terminate_data_transfer = data_out_terminate,
	.task_orphaned = command_orphaned,
	.command_complete = command_complete,
	.function_executed = tmf_executed,
	.tasks_cleared = tasks_cleared,
	.disconnect = disconnect,
	.luns_changed = luns_changed,
};

bool session_create(struct connection *connection, struct port *port, const char *initiator,
		    struct session_parameters parameters)
{
	struct iscsi_loop *iscsi = connection->iscsi;
	struct runtime *runtime = &iscsi->loop->runtime;
	struct session *old = port_find_session(port, initiator);
	struct session *session = calloc(1, sizeof(*session));
	uint32_t level = parameters.protocol_level;

	if (!session)
		return false;
	if (old)
		make_way(old);
	session->origin = connection->origin;
	session->parameters = parameters;
	session->nexus = nexus_open(
		port, initiator,
		(struct nexus_terms){
			.session = session,
			.peer = &session->origin.peer,
			.version_descriptor = (uint16_t)(VERSION_DESCRIPTOR + level),
			.functions =
				(1U << (level < 2 ? TMF_QUERY_TASK : TMF_FUNCTION_COUNT)) - 1 });
	if (!session->nexus) {
		free(session);
		return false;
	}
	if (old)
		destroy(old);
	session->iscsi = iscsi;
	session->connection = connection;
	session->tsih = iscsi_new_tsih(iscsi);
	session->is_open_iscsi = strstr(initiator, ISID_SEPARATOR OPEN_ISCSI_ISID);
	session->exp_cmd_sn = connection->exp_cmd_sn;
	session->announced_max_cmd_sn = session->exp_cmd_sn;
	work_init(&session->settle, settle);
	list_init(&session->held);
	list_init(&session->tmfs);
	list_init(&session->waiting_tmfs);
	list_init(&session->streaming);
	list_init(&session->stragglers);
	timer_init(&session->tmf_timer, runtime, tmf_stop_waiting);
	timer_init(&session->straggler_timer, runtime, data_out_expire_stragglers);
	list_append(&iscsi->sessions, &session->link);
	++*iscsi->session_count;
	connection->session = session;
	connection_log(connection, LOG_LEVEL_INFO, "logged in");
	return true;
}
