/*
 * Brings sessions to rest for an upgrade. The receiver goes on with the data of the commands that
 * are under way, and puts every other PDU aside as it came. Whichever daemon serves next reads
 * those before it reads the socket.
 */
#include "transport/iscsi/session.h"
#include "util/text.h"

/* A host whose data is behind more than this gets BUSY for the write that waits. */
enum { MAX_UNREAD = 16 << 20 };

/* Its task is announced, but its CmdSN is not counted yet. */
static bool is_amid_command(const struct receiver *in)
{
	return (in->part == PART_DATA || in->part == PART_TRAILER) && !in->is_put_aside &&
	       pdu_opcode(in->header) == OP_SCSI_COMMAND && !in->ignored;
}

bool hold_lets_read(const struct connection *connection)
{
	const struct session *session = connection->session;

	if (connection->iscsi->hold == HOLD_DATA || connection->unread.length >= MAX_UNREAD)
		return false;
	return is_amid_command(&connection->in) || data_out_is_awaited(session);
}

bool hold_lets_pass(const struct connection *connection, const uint8_t *header)
{
	if (pdu_opcode(header) == OP_DATA_OUT)
		return data_out_find_taker(connection->session, header);
	/* This may be the word that no more data comes. */
	return pdu_opcode(header) == OP_NOP_OUT && get_be32(header + AT_ITT) == NO_TAG &&
	       !pdu_data_length(header);
}

static void cut_transfers_short(struct session *session)
{
	struct receiver *in = &session->connection->in;

	if (is_amid_command(in)) {
		if (in->task)
			in->task->task.busy = true;
		command_end(session, in, true);
		in->ignored = true;
	}
	data_out_give_up(session);
	session_resume_sending(session);
}

static bool is_in_full_feature_phase(const struct connection *connection)
{
	return connection->session && connection->phase == PHASE_FULL_FEATURE;
}

void iscsi_hold(struct iscsi_loop *iscsi, enum hold hold)
{
	bool held = iscsi->hold >= HOLD_COMMANDS, holds = hold >= HOLD_COMMANDS;

	assert_on_loop(&iscsi->loop->runtime);
	list_for_each(connection, &iscsi->connections, struct connection, link)
		if (holds && !held && is_in_full_feature_phase(connection))
			receiver_begin_hold(connection);
	iscsi->hold = hold;
	if (holds == held && hold != HOLD_DATA)
		return;
	list_for_each(connection, &iscsi->connections, struct connection, link) {
		if (!is_in_full_feature_phase(connection))
			continue;
		if (!holds)
			receiver_end_hold(connection);
		if (hold == HOLD_DATA)
			cut_transfers_short(connection->session);
		runtime_defer(&iscsi->loop->runtime, &connection->turn_end);
	}
}

static const char *work_of(const struct session *session)
{
	const struct connection *connection = session->connection;

	if (session->state != SESSION_ACTIVE || connection->phase != PHASE_FULL_FEATURE)
		return "is ending";
	if (!list_empty(&session->held) || !list_empty(&session->tmfs))
		return "waits for a command that has not come";
	return is_amid_command(&connection->in) ? "is in the midst of a command" : NULL;
}

bool iscsi_find_work(const struct iscsi_loop *iscsi, char *text, size_t size)
{
	list_for_each(session, &iscsi->sessions, struct session, link) {
		if (work_of(session)) {
			text_format(text, size, "a session of %s %s", session->origin.peer.name,
				    work_of(session));
			return true;
		}
	}
	return false;
}
