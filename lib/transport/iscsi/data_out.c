/*
 * Unsolicited data, R2Ts and Data-Out. The data of a task comes strictly in order, and each R2T has
 * a transfer tag of its own. A Data-Out that no open sequence expects is dropped without a word:
 * Linux goes on sending for tasks that it has aborted, even after it has used their tags again.
 */
#include <string.h>

#include "transport/iscsi/session.h"

/* Linux withholds data for as long as a reset may take, which is 30 s. */
#define DATA_OUT_TIMEOUT (60 * SECOND)

static uint64_t now(const struct session *session)
{
	return runtime_now(&session->iscsi->loop->runtime);
}

static uint32_t unsolicited_end(const struct iscsi_task *task)
{
	return min_u32(task->task.data_out_size, task->session->parameters.first_burst_length);
}

static void set_error(struct iscsi_task *task, uint32_t sense_code)
{
	if (!task->task.transfer_error)
		task->task.transfer_error = sense_code;
}

void data_out_prepare(struct iscsi_task *task, const uint8_t *header)
{
	uint32_t immediate = pdu_data_length(header);

	task->received = immediate;
	task->unsolicited_open = !(header[AT_FLAGS] & FINAL) && immediate < unsolicited_end(task);
	if (immediate > unsolicited_end(task) ||
	    (immediate && !task->session->parameters.immediate_data) ||
	    (task->unsolicited_open && task->session->parameters.initial_r2t))
		set_error(task, SENSE_UNEXPECTED_UNSOLICITED_DATA);
	else if (immediate || task->unsolicited_open)
		task_stage(&task->task, task->unsolicited_open ? unsolicited_end(task) : immediate);
}

static bool is_open(const struct iscsi_task *task)
{
	return task->unsolicited_open || task->r2ts_answered < task->r2ts_sent ||
	       task->session->connection->in.task == task;
}

/* Where the burst of that R2T starts. */
static uint32_t burst_start(const struct iscsi_task *task, uint32_t r2t_sn)
{
	uint64_t offset = task->solicited_start +
			  (uint64_t)r2t_sn * task->session->parameters.max_burst_length;

	return (uint32_t)min_u64(offset, task->task.data_length);
}

static void send_r2t(struct iscsi_task *task)
{
	uint32_t r2t_sn = task->r2ts_sent++, offset = burst_start(task, r2t_sn);
	uint8_t header[BHS_SIZE];

	pdu_init(header, OP_R2T, task->task.tag);
	memcpy(header + AT_LUN, task->task.lun, sizeof(task->task.lun));
	put_be32(header + AT_TTT, task->first_ttt + r2t_sn);
	put_be32(header + AT_DATA_SN, r2t_sn);
	put_be32(header + AT_BUFFER_OFFSET, offset);
	put_be32(header + AT_DESIRED_LENGTH, burst_start(task, r2t_sn + 1) - offset);
	send_pdu(task->session->connection, header, SHOWS_STAT_SN, NULL, 0);
}

static void solicit(struct iscsi_task *task)
{
	uint32_t length = task->task.data_length;

	if (task->unsolicited_open || task->task.transfer_error || task->received >= length)
		return;
	if (!task->r2ts_sent) {
		task->solicited_start = task->received;
		task->first_ttt = connection_new_ttts(
			task->session->connection,
			length / task->session->parameters.max_burst_length + 1);
	}
	while (burst_start(task, task->r2ts_sent) < length &&
	       task->r2ts_sent - task->r2ts_answered <
		       task->session->parameters.max_outstanding_r2t)
		send_r2t(task);
	task->deadline = now(task->session) + DATA_OUT_TIMEOUT;
}

/* After an error the core need not wait: the status does that. */
static bool has_all(const struct iscsi_task *task)
{
	return task->task.transfer_error ||
	       (!is_open(task) && task->received >= task->task.data_length);
}

bool data_out_request(struct task *task)
{
	struct iscsi_task *own = iscsi_task_of(task);

	own->core_waits = !has_all(own);
	if (own->core_waits) {
		own->deadline = now(own->session) + DATA_OUT_TIMEOUT;
		solicit(own);
	}
	return !own->core_waits;
}

/* §11.4.2: a status follows the last Data-Out of every open sequence, if that comes in time. */
bool data_out_terminate(struct task *task)
{
	struct iscsi_task *own = iscsi_task_of(task);
	struct session *session = own->session;

	list_remove(&own->link);
	own->core_waits = session->connection && is_open(own);
	if (!own->core_waits)
		return true;
	own->deadline = now(session) + STRAGGLER_WAIT;
	list_append(&session->stragglers, &own->link);
	if (!session->straggler_timer.running)
		timer_start(&session->straggler_timer, STRAGGLER_WAIT);
	return false;
}

static void report(struct iscsi_task *task)
{
	task->core_waits = false;
	list_remove(&task->link);
	task_transfer_done(&task->task);
}

void data_out_check(struct iscsi_task *task)
{
	if (!task->core_waits)
		return;
	if (task->task.state == TASK_ENDING ? !is_open(task) : has_all(task))
		report(task);
	else if (task->task.state == TASK_DATA_OUT)
		solicit(task);
}

static void give_up(struct iscsi_task *task)
{
	struct receiver *in = &task->session->connection->in;

	task->unsolicited_open = false;
	task->r2ts_answered = task->r2ts_sent;
	if (in->task == task)
		in->task = NULL;
	report(task);
}

void data_out_expire_stragglers(struct timer *timer)
{
	struct session *session = container_of(timer, struct session, straggler_timer);
	uint64_t time = now(session);
	struct iscsi_task *first;

	while ((first = list_first(&session->stragglers, struct iscsi_task, link)) &&
	       first->deadline <= time)
		give_up(first);
	if (first)
		timer_start(timer, first->deadline - time);
}

/* Ending one task may end others, so each search starts afresh. */

static struct iscsi_task *find_stopped(const struct session *session, const uint8_t lun[8])
{
	list_for_each(task, &session->stragglers, struct iscsi_task, link)
		if (task->task.aborted && lun_decode(task->task.lun) == lun_decode(lun))
			return task;
	return NULL;
}

void data_out_stopped(struct session *session, const uint8_t lun[8])
{
	for (struct iscsi_task *task; (task = find_stopped(session, lun));)
		give_up(task);
}

static struct iscsi_task *find_silent(const struct session *session, uint64_t time)
{
	for (struct task *task = NULL; (task = nexus_next_task(session->nexus, task));)
		if (task->state == TASK_DATA_OUT && iscsi_task_of(task)->deadline <= time)
			return iscsi_task_of(task);
	return NULL;
}

void data_out_expire_silent(struct session *session)
{
	for (struct iscsi_task *task; (task = find_silent(session, now(session)));) {
		set_error(task, SENSE_INITIATOR_RESPONSE_TIMEOUT);
		give_up(task);
	}
}

bool data_out_is_awaited(const struct session *session)
{
	for (struct task *task = NULL; (task = nexus_next_task(session->nexus, task));)
		if (iscsi_task_of(task)->session && is_open(iscsi_task_of(task)))
			return true;
	return false;
}

static struct iscsi_task *find_waiting(const struct session *session)
{
	for (struct task *task = NULL; (task = nexus_next_task(session->nexus, task));)
		if (iscsi_task_of(task)->core_waits &&
		    (task->state == TASK_DATA_OUT || task->state == TASK_ENDING))
			return iscsi_task_of(task);
	return NULL;
}

void data_out_give_up(struct session *session)
{
	for (struct iscsi_task *task; (task = find_waiting(session));) {
		task->task.busy |= task->task.state == TASK_DATA_OUT;
		give_up(task);
	}
}

static bool expects(const struct iscsi_task *task, uint32_t ttt)
{
	if (ttt == NO_TAG)
		return task->unsolicited_open;
	return ttt - (task->first_ttt + task->r2ts_answered) <
	       task->r2ts_sent - task->r2ts_answered;
}

static uint32_t sequence_end(const struct iscsi_task *task)
{
	return task->unsolicited_open ? unsolicited_end(task)
				      : burst_start(task, task->r2ts_answered + 1);
}

static uint32_t problem_with(const struct iscsi_task *task, const uint8_t *header)
{
	uint32_t ttt = get_be32(header + AT_TTT);

	/* §7.9: a gap in the numbers counts as a digest error. */
	if ((ttt != NO_TAG && ttt != task->first_ttt + task->r2ts_answered) ||
	    get_be32(header + AT_DATA_SN) != task->data_sn)
		return SENSE_PROTOCOL_SERVICE_CRC_ERROR;
	if (get_be32(header + AT_BUFFER_OFFSET) != task->received)
		return SENSE_DATA_OFFSET_ERROR;
	if (task->received + pdu_data_length(header) <= sequence_end(task))
		return 0;
	return ttt == NO_TAG ? SENSE_UNEXPECTED_UNSOLICITED_DATA : SENSE_INCORRECT_AMOUNT_OF_DATA;
}

struct iscsi_task *data_out_find_taker(const struct session *session, const uint8_t *header)
{
	struct task *task = task_find(session->nexus, get_be32(header + AT_ITT));

	while (task && !expects(iscsi_task_of(task), get_be32(header + AT_TTT)))
		task = task_find_next(task);
	return task ? iscsi_task_of(task) : NULL;
}

void data_out_begin(struct session *session, struct receiver *in)
{
	in->task = data_out_find_taker(session, in->header);
	if (!in->task)
		return;
	in->task_offset = in->task->received;
	set_error(in->task, problem_with(in->task, in->header));
}

static void end_sequence(struct iscsi_task *task)
{
	if (!task->unsolicited_open && task->received != sequence_end(task))
		set_error(task, SENSE_INCORRECT_AMOUNT_OF_DATA);
	task->r2ts_answered += !task->unsolicited_open;
	task->unsolicited_open = false;
	task->data_sn = 0;
}

void data_out_end(struct receiver *in, bool intact)
{
	struct iscsi_task *task = in->task;

	if (!task)
		return;
	in->task = NULL;
	if (!intact)
		set_error(task, SENSE_PROTOCOL_SERVICE_CRC_ERROR);
	if (!task->task.transfer_error)
		task->received += pdu_data_length(in->header);
	task->data_sn++;
	if (in->header[AT_FLAGS] & FINAL)
		end_sequence(task);
	data_out_check(task);
}
