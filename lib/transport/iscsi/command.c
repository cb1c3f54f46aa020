/* SCSI Command, Data-In and SCSI Response. */
#include <string.h>

#include "transport/iscsi/session.h"

static void deliver(struct request *request, bool wanted)
{
	struct iscsi_task *task = container_of(request, struct iscsi_task, request);

	/* Aborted while it waited, it has only its status to come. */
	if (task->task.aborted)
		return;
	if (!wanted || tmf_awaits(task->session, task))
		task_withdraw(&task->task);
	else
		task_start(&task->task);
}

static void read_header(struct iscsi_task *task, const uint8_t *header)
{
	static const enum task_attribute attributes[COMMAND_ATTRIBUTE + 1] = {
		ATTRIBUTE_SIMPLE, /* untagged */
		ATTRIBUTE_SIMPLE,  ATTRIBUTE_ORDERED, ATTRIBUTE_HEAD_OF_QUEUE, ATTRIBUTE_ACA,
		ATTRIBUTE_INVALID, ATTRIBUTE_INVALID, ATTRIBUTE_INVALID,
	};
	uint8_t flags = header[AT_FLAGS];

	task->expected_length = get_be32(header + AT_EXPECTED_LENGTH);
	task->task.tag = get_be32(header + AT_ITT);
	task->task.attribute = attributes[flags & COMMAND_ATTRIBUTE];
	memcpy(task->task.lun, header + AT_LUN, sizeof(task->task.lun));
	/* No command here is longer, or transfers both ways, so an AHS has nothing to add. */
	memcpy(task->task.cdb, header + AT_CDB, CDB_SIZE);
	if (flags & COMMAND_WRITES)
		task->task.data_out_size = task->expected_length;
	else if (flags & COMMAND_READS)
		task->task.data_in_size = task->expected_length;
}

void command_begin(struct session *session, struct receiver *in)
{
	struct request request;

	in->ignored = !sequence_admits(session, in->header, &request);
	if (in->ignored)
		return;
	if (get_be32(in->header + AT_ITT) == NO_TAG) {
		in->ignored = true;
		send_reject(session->connection, in->header, REJECT_INVALID_FIELD);
		return;
	}

	struct iscsi_task *task = pool_get(session_pool(session), sizeof(*task));

	if (!task) {
		connection_fail(session->connection, "out of memory");
		return;
	}
	memset(task, 0, sizeof(*task));
	task->session = session;
	task->request = request;
	task->request.deliver = deliver;
	list_init(&task->request.link);
	list_init(&task->link);
	read_header(task, in->header);
	task_announce(session->nexus, &task->task);
	data_out_prepare(task, in->header);
	in->task = task;
	in->task_offset = 0;
}

/* §7.8: with bad immediate data the command counts as not received, so that it can come again. */
void command_end(struct session *session, struct receiver *in, bool intact)
{
	struct iscsi_task *task = in->task;

	in->task = NULL;
	if (task && !task->task.aborted) {
		if (intact)
			sequence_submit(session, &task->request);
		else
			task_withdraw(&task->task);
		return;
	}
	/* It was aborted while its data came in. */
	if (task)
		data_out_check(task);
	if (!in->ignored && !(in->header[0] & IMMEDIATE))
		sequence_skip(session, get_be32(in->header + AT_CMD_SN));
}

/* A PDU ends where the segment length, the burst or the data ends. */
static uint32_t next_data_in_length(const struct iscsi_task *task)
{
	uint32_t burst = task->session->parameters.max_burst_length;

	return min_u32(min_u32(task->task.data_length - task->sent, burst - task->sent % burst),
		       task->segment);
}

static void send_data_in(struct iscsi_task *task, uint8_t header[BHS_SIZE], enum stat_sn_use use)
{
	uint32_t offset = task->sent, length = next_data_in_length(task);

	put_be32(header + AT_TTT, NO_TAG);
	put_be32(header + AT_DATA_SN, task->data_sn++);
	put_be32(header + AT_BUFFER_OFFSET, offset);
	task->sent += length;
	send_pdu_from(task->session->connection, header, use, task->task.buffer, offset, length);
}

/* Returns true when only the last PDU is left, which carries the status. */
static bool stream(struct iscsi_task *task)
{
	struct connection *connection = task->session->connection;
	uint32_t burst = task->session->parameters.max_burst_length;

	/* An upgrade carries the queue, and so need not wait for a host that reads slowly. */
	while (!connection->out.blocked || connection->iscsi->hold == HOLD_DATA) {
		uint32_t end = task->sent + next_data_in_length(task);
		uint8_t header[BHS_SIZE];

		if (end == task->task.data_length)
			return true;
		pdu_init(header, OP_DATA_IN, task->task.tag);
		header[AT_FLAGS] = end % burst ? 0 : FINAL;
		send_data_in(task, header, NO_STAT_SN);
	}
	return false;
}

bool command_send_data_in(struct task *task)
{
	struct iscsi_task *own = iscsi_task_of(task);

	own->has_data_in = true;
	own->segment = own->session->connection->parameters.max_recv_data_segment_length;
	if (stream(own))
		return true;
	list_append(&own->session->streaming, &own->link);
	return false;
}

void session_resume_sending(struct session *session)
{
	for (struct iscsi_task *task;
	     (task = list_first(&session->streaming, struct iscsi_task, link)) && stream(task);) {
		list_remove(&task->link);
		task_transfer_done(&task->task);
	}
	if (!session->connection->out.blocked && session->connection->phase < PHASE_CLOSING)
		nexus_resume(session->nexus);
}

/* §11.4.5. */
static void put_residual(const struct iscsi_task *own, uint8_t *header)
{
	const struct task *task = &own->task;
	uint32_t room = task->wanted_in ? task->data_in_size : task->data_out_size;
	uint32_t wanted = task->wanted_in ? task->wanted_in : task->wanted_out;
	uint32_t moved = task->status == STATUS_GOOD ? wanted
			 : own->has_data_in	     ? own->sent
						     : min_u32(own->received, task->data_length);

	if (wanted > room) {
		header[AT_FLAGS] |= RESIDUAL_OVERFLOW;
		put_be32(header + AT_RESIDUAL, wanted - room);
	} else if (moved < own->expected_length) {
		header[AT_FLAGS] |= RESIDUAL_UNDERFLOW;
		put_be32(header + AT_RESIDUAL, own->expected_length - moved);
	}
}

static void send_status(struct iscsi_task *own)
{
	const struct task *task = &own->task;
	bool with_data = own->has_data_in && task->status == STATUS_GOOD;
	uint8_t header[BHS_SIZE], sense[2 + SENSE_MAX_LENGTH];

	if (own->has_data_in && !with_data && !task->aborted) {
		pdu_init(header, OP_DATA_IN, task->tag);
		send_data_in(own, header, NO_STAT_SN);
	}
	pdu_init(header, with_data ? OP_DATA_IN : OP_SCSI_RESPONSE, task->tag);
	header[AT_STATUS] = (uint8_t)task->status;
	put_residual(own, header);
	if (with_data) {
		header[AT_FLAGS] |= DATA_IN_HAS_STATUS;
		send_data_in(own, header, TAKES_STAT_SN);
		return;
	}

	size_t length = task_sense_data(task, sense + 2);

	put_be16(sense, length);
	put_be32(header + AT_DATA_SN, own->has_data_in ? own->data_sn : 0);
	send_pdu(own->session->connection, header, TAKES_STAT_SN, sense, length ? 2 + length : 0);
}

static inline void leave_session(struct iscsi_task *own)
{
	struct connection *connection = own->session->connection;

	sequence_retire(own->session, &own->request);
	list_remove(&own->link);
	if (connection && connection->in.task == own)
		connection->in.task = NULL;
}

void command_orphaned(struct task *task)
{
	leave_session(iscsi_task_of(task));
	iscsi_task_of(task)->session = NULL;
}

void command_complete(struct task *task)
{
	struct iscsi_task *own = iscsi_task_of(task);
	struct session *session = own->session;

	if (!session) {
		pool_put(&target_runtime(task->target)->pool, own, sizeof(*own));
		return;
	}

	struct connection *connection = session->connection;

	leave_session(own);
	if (connection && !task->silent)
		send_status(own);
	else if (connection) /* to announce the slot that is free again */
		runtime_defer(&session->iscsi->loop->runtime, &connection->turn_end);
	buffer_put(task->buffer);
	pool_put(session_pool(session), own, sizeof(*own));
}
