/* Task Management Function Requests: RFC 7143 §4.2.3 and §11.5, and RFC 7144 §6. */
#include <stdlib.h>
#include <string.h>

#include "transport/iscsi/session.h"

enum response {
	FUNCTION_COMPLETE = 0,
	TASK_DOES_NOT_EXIST = 1,
	LUN_DOES_NOT_EXIST = 2,
	REASSIGNMENT_NOT_SUPPORTED = 4,
	FUNCTION_NOT_SUPPORTED = 5,
	FUNCTION_SUCCEEDED = 7,
	FUNCTION_REJECTED = 255,
};

enum { TASK_REASSIGN = 8, AT_ADDITIONAL_INFORMATION = 8 };

/* Which of the commands with a lower CmdSN it aborts. */
enum reach { REACH_NONE, REACH_ONE, REACH_LU, REACH_ALL };

static const struct function {
	bool defined;
	enum tmf_function function;
	enum reach reach;
} functions[] = {
	[1] = { true, TMF_ABORT_TASK, REACH_ONE },
	[2] = { true, TMF_ABORT_TASK_SET, REACH_LU },
	[3] = { true, TMF_CLEAR_ACA, REACH_NONE },
	[4] = { true, TMF_CLEAR_TASK_SET, REACH_LU },
	[5] = { true, TMF_LOGICAL_UNIT_RESET, REACH_LU },
	[6] = { true, TMF_TARGET_WARM_RESET, REACH_ALL },
	[7] = { true, TMF_TARGET_COLD_RESET, REACH_ALL },
	[9] = { true, TMF_QUERY_TASK, REACH_NONE },
	[10] = { true, TMF_QUERY_TASK_SET, REACH_NONE },
	[11] = { true, TMF_I_T_NEXUS_RESET, REACH_ALL },
	[12] = { true, TMF_QUERY_ASYNCHRONOUS_EVENT, REACH_NONE },
};

struct iscsi_tmf {
	struct tmf tmf;
	struct request request;
	struct session *session;
	struct list in_session, in_waiting;
	uint32_t itt, ref_cmd_sn;
	unsigned code;
};

static void destroy(struct iscsi_tmf *tmf)
{
	sequence_retire(tmf->session, &tmf->request);
	list_remove(&tmf->in_session);
	list_remove(&tmf->in_waiting);
	free(tmf);
}

static void respond(struct iscsi_tmf *tmf, enum response response)
{
	struct connection *connection = tmf->session->connection;
	uint8_t header[BHS_SIZE];

	pdu_init(header, OP_TMF_RESPONSE, tmf->itt);
	header[AT_RESPONSE] = (uint8_t)response;
	memcpy(header + AT_ADDITIONAL_INFORMATION, tmf->tmf.additional_information,
	       sizeof(tmf->tmf.additional_information));
	destroy(tmf);
	send_pdu(connection, header, TAKES_STAT_SN, NULL, 0);
}

void tmf_executed(struct tmf *tmf)
{
	static const enum response responses[] = {
		[TMF_COMPLETE] = FUNCTION_COMPLETE,	  [TMF_SUCCEEDED] = FUNCTION_SUCCEEDED,
		[TMF_REJECTED] = FUNCTION_REJECTED,	  [TMF_INCORRECT_LUN] = LUN_DOES_NOT_EXIST,
		[TMF_NO_SUCH_TASK] = TASK_DOES_NOT_EXIST,
	};
	struct iscsi_tmf *own = container_of(tmf, struct iscsi_tmf, tmf);
	struct connection *connection = own->session->connection;
	bool ends_session = tmf->function == TMF_I_T_NEXUS_RESET;

	if (tmf->silent) {
		destroy(own);
		return;
	}
	respond(own, responses[tmf->response]);
	if (ends_session)
		connection_close_after_sending(connection);
}

static bool covers(const struct iscsi_tmf *tmf, const struct iscsi_task *task)
{
	return serial_before(task->request.cmd_sn, tmf->request.cmd_sn) &&
	       (functions[tmf->code].reach == REACH_ALL ||
		lun_decode(tmf->tmf.lun) == lun_decode(task->task.lun));
}

bool tmf_awaits(const struct session *session, const struct iscsi_task *task)
{
	list_for_each(tmf, &session->waiting_tmfs, struct iscsi_tmf, in_waiting)
		if (!task->request.immediate && covers(tmf, task))
			return true;
	return false;
}

/* Whether commands with a lower CmdSN are still to come. */
static bool is_early(const struct iscsi_tmf *tmf)
{
	return sequence_in_window(tmf->session, tmf->request.cmd_sn - 1);
}

static struct iscsi_tmf *find_ready(const struct session *session)
{
	list_for_each(tmf, &session->waiting_tmfs, struct iscsi_tmf, in_waiting)
		if (!is_early(tmf))
			return tmf;
	return NULL;
}

void tmf_start_ready(struct session *session)
{
	for (struct iscsi_tmf *tmf; (tmf = find_ready(session));) {
		list_remove(&tmf->in_waiting);
		tmf_start(session->nexus, &tmf->tmf);
	}
	if (list_empty(&session->waiting_tmfs))
		timer_stop(&session->tmf_timer);
}

/* Counts the missing CmdSNs as received. Each waiting TMF starts as ExpCmdSN reaches its own. */
static void fill_gaps(struct session *session)
{
	while (session->state == SESSION_ACTIVE && !list_empty(&session->waiting_tmfs))
		sequence_skip(session, session->exp_cmd_sn);
}

void tmf_stop_waiting(struct timer *timer)
{
	struct session *session = container_of(timer, struct session, tmf_timer);

	fill_gaps(session);
}

void tmf_drop_waiting(struct session *session)
{
	timer_stop(&session->tmf_timer);
	list_for_each(tmf, &session->waiting_tmfs, struct iscsi_tmf, in_waiting)
		destroy(tmf);
}

/* §4.2.3.3 b: a target reset need not wait for the missing commands. */
static void await_commands(struct iscsi_tmf *tmf)
{
	struct session *session = tmf->session;

	list_append(&session->waiting_tmfs, &tmf->in_waiting);
	if (functions[tmf->code].reach == REACH_ALL)
		fill_gaps(session);
	else if (!session->tmf_timer.running)
		timer_start(&session->tmf_timer, STRAGGLER_WAIT);
}

static bool names_a_tmf(const struct iscsi_tmf *tmf)
{
	if (tmf->tmf.function != TMF_ABORT_TASK && tmf->tmf.function != TMF_QUERY_TASK)
		return false;
	list_for_each(other, &tmf->session->tmfs, struct iscsi_tmf, in_session)
		if (other->itt == tmf->tmf.managed_tag)
			return true;
	return false;
}

/* §11.6.1 b: the command has yet to come, and will be dropped as a duplicate if it does. */
static bool aborts_missing_command(const struct iscsi_tmf *tmf)
{
	return tmf->tmf.function == TMF_ABORT_TASK &&
	       !task_find(tmf->session->nexus, tmf->tmf.managed_tag) &&
	       sequence_in_window(tmf->session, tmf->ref_cmd_sn) &&
	       serial_before(tmf->ref_cmd_sn, tmf->request.cmd_sn);
}

static void execute(struct iscsi_tmf *tmf)
{
	struct session *session = tmf->session;
	uint32_t ref_cmd_sn = tmf->ref_cmd_sn;

	if (names_a_tmf(tmf)) {
		respond(tmf, FUNCTION_REJECTED);
	} else if (aborts_missing_command(tmf)) {
		sequence_skip(session, ref_cmd_sn);
		respond(tmf, FUNCTION_COMPLETE);
	} else if (functions[tmf->code].reach >= REACH_LU && is_early(tmf)) {
		await_commands(tmf);
	} else {
		tmf_start(session->nexus, &tmf->tmf);
	}
}

static void deliver(struct request *request, bool wanted)
{
	struct iscsi_tmf *tmf = container_of(request, struct iscsi_tmf, request);
	const struct function *row =
		tmf->code < ARRAY_SIZE(functions) ? &functions[tmf->code] : NULL;

	if (!wanted) {
		destroy(tmf);
	} else if (tmf->code == TASK_REASSIGN) {
		respond(tmf, REASSIGNMENT_NOT_SUPPORTED);
	} else if (!row || !row->defined ||
		   !nexus_has_function(tmf->session->nexus, row->function)) {
		respond(tmf, FUNCTION_NOT_SUPPORTED);
	} else {
		tmf->tmf.function = row->function;
		execute(tmf);
	}
}

void tmf_receive(struct session *session, const uint8_t *header)
{
	struct iscsi_tmf *tmf = calloc(1, sizeof(*tmf));

	if (!tmf) {
		connection_fail(session->connection, "out of memory");
		return;
	}
	if (!sequence_admits(session, header, &tmf->request)) {
		free(tmf);
		return;
	}
	tmf->request.deliver = deliver;
	tmf->session = session;
	tmf->code = header[AT_FLAGS] & FUNCTION_OR_REASON;
	tmf->itt = get_be32(header + AT_ITT);
	tmf->ref_cmd_sn = get_be32(header + AT_REF_CMD_SN);
	tmf->tmf.managed_tag = get_be32(header + AT_REFERENCED_TAG);
	memcpy(tmf->tmf.lun, header + AT_LUN, sizeof(tmf->tmf.lun));
	list_init(&tmf->in_waiting);
	list_append(&session->tmfs, &tmf->in_session);
	sequence_submit(session, &tmf->request);
}
