#include "support/peer.h"

enum { MAX_ATTENTIONS = 16, SENSE_LENGTH_FIELD = 2, STATUS_CHECK_CONDITION = 0x02 };

uint32_t new_tag(void)
{
	static uint32_t last = 0x1000;

	return ++last;
}

struct pdu peer_pdu(struct peer *peer, uint8_t opcode, uint8_t flags)
{
	struct pdu pdu = { .header = { opcode, flags } };

	pdu_put(&pdu, AT_TAG, new_tag());
	pdu_put(&pdu, AT_CMD_SN, opcode & PDU_IMMEDIATE ? peer->cmd_sn : peer->cmd_sn++);
	pdu_put(&pdu, AT_EXP_STAT_SN, peer->exp_stat_sn);
	if (pdu_opcode(&pdu) == PDU_NOP_OUT || pdu_opcode(&pdu) == PDU_TEXT)
		pdu_put(&pdu, AT_TRANSFER_TAG, NO_TAG);
	return pdu;
}

struct task *peer_send(struct peer *peer, const struct pdu *pdu)
{
	struct task *task = scratch(sizeof(*task));

	task->peer = peer;
	task->tag = pdu_get(pdu, AT_TAG);
	task->cmd_sn = pdu_get(pdu, AT_CMD_SN);
	task->next = peer->tasks;
	peer->tasks = task;
	wire_send(&peer->wire, pdu);
	return task;
}

struct pdu task_data_out(const struct task *task, const struct pdu *r2t, uint32_t offset,
			 uint32_t length, uint32_t data_sn)
{
	struct pdu pdu = { .header = { PDU_DATA_OUT },
			   .data = task->request.out + offset,
			   .length = length };

	assert_true(offset + length <= task->request.out_length);
	if (r2t)
		memcpy(pdu.header + AT_LUN, r2t->header + AT_LUN, sizeof(uint64_t));
	pdu_put(&pdu, AT_TAG, task->tag);
	pdu_put(&pdu, AT_TRANSFER_TAG, r2t ? pdu_get(r2t, AT_TRANSFER_TAG) : NO_TAG);
	pdu_put(&pdu, AT_EXP_STAT_SN, task->peer->exp_stat_sn);
	pdu_put(&pdu, AT_DATA_SN, data_sn);
	pdu_put(&pdu, AT_OFFSET, offset);
	return pdu;
}

static void send_sequence(struct task *task, const struct pdu *r2t, uint32_t offset, uint32_t end)
{
	for (uint32_t data_sn = 0; offset < end; data_sn++) {
		uint32_t length = min_u32(end - offset, task->peer->send_segment);
		struct pdu pdu = task_data_out(task, r2t, offset, length, data_sn);

		offset += length;
		pdu.header[AT_FLAGS] = offset == end ? FLAG_FINAL : 0;
		wire_send(&task->peer->wire, &pdu);
	}
}

void task_send_data(struct task *task)
{
	if (task->peer->carrier) {
		task->peer->carrier->send_data(task);
		return;
	}
	task->request.withhold = false;
	for (uint32_t i = 0; i < task->r2t_count; i++) {
		const struct pdu *r2t = &task->r2ts[i];
		uint32_t offset = pdu_get(r2t, AT_OFFSET);

		send_sequence(task, r2t, offset, offset + pdu_get(r2t, AT_DESIRED_LENGTH));
	}
	task->r2t_count = 0;
}

struct task *peer_submit(struct peer *peer, struct request request)
{
	if (peer->carrier)
		return peer->carrier->submit(peer, request);

	uint32_t burst = request.withhold ? 0 : min_u32(request.out_length, peer->first_burst);
	uint32_t immediate = peer->immediate_data ? min_u32(burst, peer->send_segment) : 0;
	uint32_t unsolicited = peer->initial_r2t ? immediate : burst;
	struct pdu pdu = peer_pdu(peer, PDU_COMMAND | (request.immediate ? PDU_IMMEDIATE : 0),
				  (uint8_t)(request.attribute + 1));

	pdu.header[AT_FLAGS] |= unsolicited == immediate ? FLAG_FINAL : 0;
	pdu.header[AT_FLAGS] |= request.in_length ? FLAG_READ : 0;
	pdu.header[AT_FLAGS] |= request.out_length ? FLAG_WRITE : 0;
	pdu_put_lun(&pdu, request.lun);
	if (request.tag)
		pdu_put(&pdu, AT_TAG, request.tag);
	pdu_put(&pdu, AT_EXPECTED_LENGTH, request.in_length + request.out_length);
	memcpy(pdu.header + AT_CDB, request.cdb, MAX_CDB);
	pdu.data = request.out;
	pdu.length = immediate;

	struct task *task = peer_send(peer, &pdu);

	task->request = request;
	task->result.data = scratch(request.in_length);
	send_sequence(task, NULL, immediate, unsolicited);
	return task;
}

static void unlink_task(struct task *task)
{
	for (struct task **link = &task->peer->tasks; *link; link = &(*link)->next) {
		if (*link == task) {
			*link = task->next;
			return;
		}
	}
}

void task_retire(struct task *task)
{
	if (task->done)
		give_up("task %#x was to end in silence, but got %08x", task->tag,
			task->result.outcome);
	unlink_task(task);
}

static struct task *find_task(struct peer *peer, const struct pdu *pdu)
{
	for (struct task *task = peer->tasks; task; task = task->next)
		if (task->tag == pdu_get(pdu, AT_TAG))
			return task;
	give_up("PDU %02x with status %02x for tag %#x, which is not in use", pdu_opcode(pdu),
		pdu->header[AT_STATUS], pdu_get(pdu, AT_TAG));
}

static struct pdu keep(const struct pdu *pdu)
{
	struct pdu copy = *pdu;

	copy.data = memcpy(scratch(pdu->length), pdu->data, pdu->length);
	return copy;
}

static void finish(struct task *task, const struct pdu *pdu)
{
	task->answer = keep(pdu);
	task->done = true;
	unlink_task(task);
}

static void take_status(struct task *task, const struct pdu *pdu)
{
	uint8_t flags = pdu->header[AT_FLAGS] & (FLAG_OVERFLOW | FLAG_UNDERFLOW);
	int64_t residual = flags ? pdu_get(pdu, AT_RESIDUAL) : 0;

	/* Linux fails a command that breaks one of these rules. */
	assert_true(!flags || residual);
	assert_int_not_equal(flags, FLAG_OVERFLOW | FLAG_UNDERFLOW);
	task->result.residual = flags == FLAG_OVERFLOW ? -residual : residual;
	assert_true(task->result.residual <= task->request.in_length + task->request.out_length);
	task->result.outcome = STATUS(pdu->header[AT_STATUS]);
	finish(task, pdu);
}

static void take_response(struct task *task, const struct pdu *pdu)
{
	assert_int_equal(pdu->header[AT_RESPONSE], 0);
	/* ExpDataSN counts Data-In PDUs, and no R2Ts. */
	assert_int_equal(pdu_get(pdu, AT_DATA_SN), task->result.length ? task->data_sn : 0);
	take_status(task, pdu);
	if (pdu->header[AT_STATUS] != STATUS_CHECK_CONDITION)
		return;
	assert_true(pdu->length > SENSE_LENGTH_FIELD);

	uint16_t length = get_be16(pdu->data);

	assert_in_range(length, 8, min_u32(pdu->length - SENSE_LENGTH_FIELD, MAX_SENSE));
	memcpy(task->result.sense, pdu->data + SENSE_LENGTH_FIELD, length);
	task->result.outcome = sense_outcome(task->result.sense);
}

static void take_data_in(struct task *task, const struct pdu *pdu)
{
	struct result *result = &task->result;

	assert_int_equal(pdu_get(pdu, AT_DATA_SN), task->data_sn++);
	assert_int_equal(pdu_get(pdu, AT_OFFSET), result->length);
	assert_true(result->length + pdu->length <= task->request.in_length);
	memcpy(result->data + result->length, pdu->data, pdu->length);
	result->length += pdu->length;
	task->burst_length += pdu->length;
	assert_true(task->burst_length <= task->peer->max_burst);
	if (pdu->header[AT_FLAGS] & FLAG_FINAL)
		task->burst_length = 0;
	if (pdu->header[AT_FLAGS] & FLAG_STATUS) {
		assert_int_equal(task->burst_length, 0);
		take_status(task, pdu);
	}
}

static void take_r2t(struct task *task, const struct pdu *pdu)
{
	assert_int_equal(pdu_get(pdu, AT_DATA_SN), task->data_sn++);
	assert_int_not_equal(pdu_get(pdu, AT_TRANSFER_TAG), NO_TAG);
	assert_in_range(pdu_get(pdu, AT_DESIRED_LENGTH), 1, task->peer->max_burst);
	assert_true(task->r2t_count < min_u32(task->peer->max_r2ts, MAX_OPEN_R2TS));
	if (!task->r2ts)
		task->r2ts = scratch(min_u32(task->peer->max_r2ts, MAX_OPEN_R2TS) * sizeof(*pdu));
	task->r2ts[task->r2t_count++] = *pdu;
	if (!task->request.withhold)
		task_send_data(task);
}

static void take_ping(struct peer *peer, const struct pdu *pdu)
{
	assert_int_equal(pdu->length, 0);
	if (pdu_get(pdu, AT_TRANSFER_TAG) == NO_TAG)
		return;
	peer->pings++;
	if (peer->ignore_pings)
		return;

	struct pdu reply = peer_pdu(peer, PDU_NOP_OUT | PDU_IMMEDIATE, FLAG_FINAL);

	memcpy(reply.header + AT_LUN, pdu->header + AT_LUN, AT_CMD_SN - AT_LUN);
	wire_send(&peer->wire, &reply);
}

static bool is_before(uint32_t a, uint32_t b)
{
	return (int32_t)(a - b) < 0;
}

static void take_numbers(struct peer *peer, const struct pdu *pdu)
{
	uint8_t opcode = pdu_opcode(pdu);
	bool unasked_nop = opcode == PDU_NOP_IN && pdu_get(pdu, AT_TAG) == NO_TAG;

	if (opcode != PDU_DATA_IN || pdu->header[AT_FLAGS] & FLAG_STATUS) {
		assert_int_equal(pdu_get(pdu, AT_STAT_SN), peer->exp_stat_sn);
		peer->exp_stat_sn += opcode != PDU_R2T && !unasked_nop;
	}
	assert_false(is_before(pdu_get(pdu, AT_EXP_CMD_SN), peer->exp_cmd_sn));
	assert_false(is_before(pdu_get(pdu, AT_MAX_CMD_SN), peer->max_cmd_sn));
	peer->exp_cmd_sn = pdu_get(pdu, AT_EXP_CMD_SN);
	peer->max_cmd_sn = pdu_get(pdu, AT_MAX_CMD_SN);
}

bool peer_step(struct peer *peer)
{
	struct pdu pdu;

	if (peer->carrier)
		return peer->carrier->step(peer);
	if (peer->closed || !wire_receive(&peer->wire, &pdu)) {
		peer->closed = true;
		return false;
	}
	assert_true(pdu.length <= peer->receive_segment);
	take_numbers(peer, &pdu);
	switch (pdu_opcode(&pdu)) {
	case PDU_RESPONSE:
		take_response(find_task(peer, &pdu), &pdu);
		break;
	case PDU_DATA_IN:
		take_data_in(find_task(peer, &pdu), &pdu);
		break;
	case PDU_R2T:
		take_r2t(find_task(peer, &pdu), &pdu);
		break;
	case PDU_ASYNC:
		peer->async_messages++;
		peer->async_message = keep(&pdu);
		break;
	case PDU_REJECT:
		if (!peer->allow_rejects)
			give_up("a Reject with reason %02x", pdu.header[AT_RESPONSE]);
		peer->rejects++;
		peer->reject = keep(&pdu);
		break;
	default:
		if (pdu_opcode(&pdu) == PDU_NOP_IN && pdu_get(&pdu, AT_TAG) == NO_TAG)
			take_ping(peer, &pdu);
		else
			finish(find_task(peer, &pdu), &pdu);
	}
	return true;
}

void peer_await_close(struct peer *peer)
{
	/* A target that pings instead of closing would keep this loop going. */
	unsigned pings = peer->pings;

	while (peer_step(peer))
		if (peer->pings > pings + 2)
			give_up("the target keeps the connection open");
}

/* Waits for one PDU on behalf of a task. Pings alone are no progress. */
static void step_for(struct task *task, unsigned pings_at_start)
{
	if (!peer_step(task->peer))
		give_up("the connection closed while task %#x was open", task->tag);
	if (task->peer->pings > pings_at_start + 3)
		give_up("task %#x (opcode %02x) gets no answer", task->tag, task->request.cdb[0]);
}

struct task *task_wait(struct task *task)
{
	for (unsigned pings = task->peer->pings; !task->done;)
		step_for(task, pings);
	return task;
}

void task_await_r2ts(struct task *task, uint32_t count)
{
	for (unsigned pings = task->peer->pings; task->r2t_count < count;) {
		if (task->done)
			give_up("a write ended with %08x before its R2T", task->result.outcome);
		step_for(task, pings);
	}
}

struct task *peer_stall_write(struct peer *peer, struct request write)
{
	struct task *task = peer_submit(peer, withheld(write));

	task_await_r2ts(task, 1);
	return task;
}

uint8_t task_response(struct task *task)
{
	return task_wait(task)->answer.header[AT_RESPONSE];
}

void peer_sync(struct peer *peer)
{
	if (peer->carrier) {
		peer->carrier->sync(peer);
		return;
	}

	struct pdu ping = peer_pdu(peer, PDU_NOP_OUT | PDU_IMMEDIATE, FLAG_FINAL);

	assert_int_equal(pdu_opcode(&task_wait(peer_send(peer, &ping))->answer), PDU_NOP_IN);
}

const enum outcome *peer_take_attentions(struct peer *peer, uint16_t lun)
{
	enum outcome *list = scratch(MAX_ATTENTIONS * sizeof(*list));

	for (size_t count = 0; count < MAX_ATTENTIONS; count++) {
		struct task *task =
			task_wait(peer_submit(peer, on_lun(lun, cmd_test_unit_ready())));

		if (outcome_key(task->result.outcome) != KEY_UNIT_ATTENTION)
			return list;
		list[count] = task->result.outcome;
		/* Under UA_INTLCK_CTRL only REQUEST SENSE clears it. */
		if (count && list[count] == list[count - 1])
			EXPECT_GOOD(peer, on_lun(lun, cmd_request_sense()));
	}
	give_up("the unit attentions of LU %u never end", lun);
}

struct pdu peer_tmf_pdu(struct peer *peer, enum tmf_function function, uint16_t lun,
			const struct task *subject)
{
	struct pdu pdu = peer_pdu(peer, PDU_TMF | PDU_IMMEDIATE, (uint8_t)(FLAG_FINAL | function));

	pdu_put_lun(&pdu, lun);
	pdu_put(&pdu, AT_REFERENCED_TAG, subject ? subject->tag : NO_TAG);
	if (subject)
		pdu_put(&pdu, AT_REF_CMD_SN,
			subject->request.immediate ? peer->cmd_sn : subject->cmd_sn);
	return pdu;
}

struct task *peer_start_tmf(struct peer *peer, enum tmf_function function, uint16_t lun,
			    const struct task *subject)
{
	if (peer->carrier)
		return peer->carrier->start_tmf(peer, function, lun, subject);

	struct pdu pdu = peer_tmf_pdu(peer, function, lun, subject);

	return peer_send(peer, &pdu);
}

enum tmf_response peer_tmf(struct peer *peer, enum tmf_function function, uint16_t lun,
			   const struct task *subject)
{
	return task_response(peer_start_tmf(peer, function, lun, subject));
}

struct task *peer_start_logout(struct peer *peer, enum logout_reason reason)
{
	struct pdu pdu = peer_pdu(peer, PDU_LOGOUT | PDU_IMMEDIATE, (uint8_t)(FLAG_FINAL | reason));

	return peer_send(peer, &pdu);
}

void peer_logout(struct peer *peer)
{
	assert_int_equal(task_response(peer_start_logout(peer, CLOSE_SESSION)), 0);
	wire_close(&peer->wire);
}
