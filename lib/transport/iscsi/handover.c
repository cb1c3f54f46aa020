/* A session that is at rest, with its connection, across an upgrade. */
#include <openssl/crypto.h>
#include <string.h>
#include <unistd.h>

#include "transport/iscsi/session.h"
#include "util/text.h"

enum { LEAST_LENGTH = 512, MOST_LENGTH = (1 << 24) - 1, LAST_PROTOCOL_LEVEL = 2 };

static const char *const task_reportings[] = { [REPORTING_RFC3720] = "RFC3720",
					       [REPORTING_RESPONSE_FENCE] = "ResponseFence",
					       [REPORTING_FAST_ABORT] = "FastAbort",
					       NULL };

/* A reload drops a session whose secret has changed, so the successor must know what it proved. */
static const struct field origin_fields[] = {
	FIELD(struct iscsi_origin, peer.name, "name", .least = 1),
	FIELD(struct iscsi_origin, peer.address, "address"),
	FIELD(struct iscsi_origin, peer.proven.user, "chap_user"),
	FIELD(struct iscsi_origin, peer.proven.secret, "chap_secret"),
	FIELD(struct iscsi_origin, local, "local"),
	{ 0 },
};

static const struct field parameter_fields[] = {
	FIELD(struct session_parameters, initial_r2t, "InitialR2T"),
	FIELD(struct session_parameters, immediate_data, "ImmediateData"),
	FIELD(struct session_parameters, max_burst_length, "MaxBurstLength", .least = LEAST_LENGTH,
	      .most = MOST_LENGTH),
	FIELD(struct session_parameters, first_burst_length, "FirstBurstLength",
	      .least = LEAST_LENGTH, .most = MOST_LENGTH),
	FIELD(struct session_parameters, max_outstanding_r2t, "MaxOutstandingR2T", .least = 1,
	      .most = UINT16_MAX),
	FIELD(struct session_parameters, task_reporting, "TaskReporting", .names = task_reportings),
	FIELD(struct session_parameters, protocol_level, "iSCSIProtocolLevel",
	      .most = LAST_PROTOCOL_LEVEL),
	{ 0 },
};

static const struct field session_fields[] = {
	FIELD(struct session, tsih, "TSIH", .least = 1),
	FIELD(struct session, exp_cmd_sn, "ExpCmdSN"),
	FIELD(struct session, announced_max_cmd_sn, "MaxCmdSN"),
	FIELD(struct session, arrived, "arrived"),
	{ 0 },
};

static const struct field connection_fields[] = {
	FIELD(struct connection, parameters.header_digest, "HeaderDigest"),
	FIELD(struct connection, parameters.data_digest, "DataDigest"),
	FIELD(struct connection, parameters.max_recv_data_segment_length,
	      "MaxRecvDataSegmentLength", .least = LEAST_LENGTH, .most = MOST_LENGTH),
	FIELD(struct connection, cid, "CID"),
	FIELD(struct connection, stat_sn, "StatSN"),
	FIELD(struct connection, last_ttt, "last_ttt", .most = NO_TAG - 1),
	FIELD(struct connection, text.open, "text_open"),
	FIELD(struct connection, text.itt, "text_itt"),
	FIELD(struct connection, text.ttt, "text_ttt"),
	{ 0 },
};

static json_t *export_text(const struct text *text, struct handover *handover)
{
	return text->length ? handover_put_bytes(handover, text->data + text->position,
						 text->length - text->position)
			    : json_null();
}

static void import_text(struct text *text, const json_t *object, const char *member,
			struct handover *handover)
{
	size_t length;
	const uint8_t *bytes = handover_bytes(handover, object, member, &length);

	if (length)
		text_add_bytes(text, bytes, length);
	if (text->failed)
		handover_fail(handover, "out of memory");
}

static json_t *export_connection(const struct connection *connection, struct handover *handover)
{
	json_t *object = fields_export(handover, connection_fields, connection);
	size_t start = handover->length;
	uint32_t to_skip = receiver_export(connection, handover);

	handover_set(handover, object, "unread", handover_since(handover, start));
	handover_set(handover, object, "skip", to_skip ? json_integer(to_skip) : json_null());
	handover_set(handover, object, "unsent", send_export(connection, handover));
	handover_set(handover, object, "text_request",
		     export_text(&connection->text.request, handover));
	handover_set(handover, object, "text_answer",
		     export_text(&connection->text.answer, handover));
	handover_set(handover, object, "fd", handover_put_fd(handover, connection->fd));
	return object;
}

static void import_connection(struct connection *connection, const json_t *object,
			      struct handover *handover)
{
	size_t length;
	const uint8_t *unsent = handover_bytes(handover, object, "unsent", &length);

	import_text(&connection->unread, object, "unread", handover);
	import_text(&connection->text.request, object, "text_request", handover);
	import_text(&connection->text.answer, object, "text_answer", handover);
	receiver_skip(connection, (uint32_t)json_integer_value(json_object_get(object, "skip")));
	if (length && !send_import(connection, unsent, length))
		handover_fail(handover, "no buffer is left for what %s has yet to read",
			      connection->origin.peer.name);
}

json_t *session_export(const struct session *session, struct handover *handover)
{
	json_t *object = fields_export(handover, session_fields, session);

	handover_set(handover, object, "initiator", json_string(nexus_initiator(session->nexus)));
	handover_set(handover, object, "origin",
		     fields_export(handover, origin_fields, &session->origin));
	handover_set(handover, object, "parameters",
		     fields_export(handover, parameter_fields, &session->parameters));
	handover_set(handover, object, "connection",
		     export_connection(session->connection, handover));
	return object;
}

static struct connection *adopt(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
				const json_t *object, struct handover *handover)
{
	struct verdict verdict = iscsi->policy->authorize(iscsi, origin);

	if (verdict.status) {
		handover_fail(handover, "it would shut %s out of %s: %s", origin->peer.name,
			      origin->target, verdict.reason);
		return NULL;
	}

	int fd = handover_take_fd(handover, object, "fd");
	struct connection *connection = fd < 0 ? NULL : connection_adopt(iscsi, fd, origin);

	if (fd >= 0 && !connection) {
		close(fd);
		handover_fail(handover, "out of memory");
	}
	return connection;
}

static void import(struct connection *connection, struct port *port, const json_t *object,
		   struct handover *handover)
{
	const char *initiator = json_string_value(json_object_get(object, "initiator"));
	const json_t *own = json_object_get(object, "connection");
	struct session_parameters parameters;

	if (!fields_import(handover, connection_fields, connection, own) ||
	    !fields_import(handover, parameter_fields, &parameters,
			   json_object_get(object, "parameters")))
		return;
	if (!initiator || strlen(initiator) >= INITIATOR_NAME_SIZE ||
	    !strstr(initiator, ISID_SEPARATOR) || port_find_session(port, initiator)) {
		handover_reject(handover, "initiator");
	} else if (!session_create(connection, port, initiator, parameters)) {
		handover_fail(handover, "out of memory");
	} else if (fields_import(handover, session_fields, connection->session, object)) {
		connection->iscsi->last_tsih =
			(uint16_t)max_u64(connection->iscsi->last_tsih, connection->session->tsih);
		import_connection(connection, own, handover);
	}
}

void session_import(struct iscsi_loop *iscsi, struct port *port, const json_t *object,
		    struct handover *handover)
{
	struct iscsi_origin origin = { .portal_tag = port->relative_id };
	struct connection *connection = NULL;

	text_copy(origin.portal, sizeof(origin.portal), port->name);
	address_parse(port->address, 0, &origin.portal_address);
	text_copy(origin.target, sizeof(origin.target), target_device_name(port->target));
	if (fields_import(handover, origin_fields, &origin, json_object_get(object, "origin")))
		connection = adopt(iscsi, &origin, json_object_get(object, "connection"), handover);
	OPENSSL_cleanse(&origin.peer.proven, sizeof(origin.peer.proven));
	if (!connection)
		return;
	import(connection, port, object, handover);
	if (handover_is_sound(handover))
		ping_start(connection);
	else
		connection_fail(connection, NULL);
}
