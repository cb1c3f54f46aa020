/* NOP-Out and NOP-In, and the watch for a peer that has died. */
#include <string.h>

#include "transport/iscsi/session.h"

static void send_nop_in(struct connection *connection, uint32_t ttt)
{
	uint8_t header[BHS_SIZE];

	pdu_init(header, OP_NOP_IN, NO_TAG);
	put_be32(header + AT_TTT, ttt);
	send_pdu(connection, header, SHOWS_STAT_SN, NULL, 0);
}

/* Silent aborts free slots without a response to say so. */
void ping_announce_window(struct connection *connection)
{
	const struct session *session = connection->session;

	if (session && session->state == SESSION_ACTIVE && list_empty(&session->tmfs) &&
	    sequence_has_news(session))
		send_nop_in(connection, NO_TAG);
}

/* The next ping is due an interval after the answer, not when the time-out would have ended. */
static void take_answer(struct connection *connection)
{
	if (!connection->pinged || connection->out.blocked)
		return;
	connection->pinged = connection->heard = false;
	timer_start(&connection->timer, connection->iscsi->limits.ping_interval);
}

void ping_receive(struct connection *connection, const uint8_t *header, struct buffer *data)
{
	uint32_t itt = get_be32(header + AT_ITT);
	uint8_t reply[BHS_SIZE];

	if (itt == NO_TAG) {
		take_answer(connection);
		/* Without a transfer tag it acknowledges a FastAbort message. */
		if (connection->session && get_be32(header + AT_TTT) == NO_TAG &&
		    connection->session->parameters.task_reporting == REPORTING_FAST_ABORT)
			data_out_stopped(connection->session, header + AT_LUN);
		return;
	}
	pdu_init(reply, OP_NOP_IN, itt);
	put_be32(reply + AT_TTT, NO_TAG);
	if (data)
		send_pdu_from(connection, reply, TAKES_STAT_SN, data, 0,
			      min_u32(pdu_data_length(header),
				      connection->parameters.max_recv_data_segment_length));
	else
		send_pdu(connection, reply, TAKES_STAT_SN, NULL, 0);
}

/* While answers are piling up, talking is no sign of life; taking them is. */
static bool seems_alive(const struct connection *connection)
{
	struct iscsi_loop *iscsi = connection->iscsi;

	if (is_held(connection))
		return true;
	if (connection->out.blocked)
		return connection->sent_some;
	return connection->heard ||
	       (connection->session && !iscsi->policy->pings(iscsi, &connection->origin));
}

static void check_peer(struct timer *timer)
{
	struct connection *connection = container_of(timer, struct connection, timer);
	const struct iscsi_limits *limits = &connection->iscsi->limits;
	bool alive = seems_alive(connection);

	connection->heard = connection->sent_some = false;
	if (!alive && (connection->pinged || !connection->session)) {
		connection_fail(connection, !connection->session ? NULL
					    : connection->out.blocked
						    ? "it does not read what is sent to it"
						    : "it does not answer pings; for boot "
						      "firmware, see ping in lunbox.conf(5)");
		return;
	}
	connection->pinged = !alive;
	timer_start(timer, alive ? limits->ping_interval : limits->ping_timeout);
	if (!alive)
		send_nop_in(connection, connection_new_ttts(connection, 1));
	if (connection->session)
		data_out_expire_silent(connection->session);
}

void ping_start(struct connection *connection)
{
	/* A discovery session gets no pings, and is closed once it falls silent. */
	connection->heard = is_discovery(connection);
	connection->timer.fire = check_peer;
	timer_start(&connection->timer, connection->iscsi->limits.ping_interval);
}
