/* The transport layer of the scripted SAS initiator. */
#include "support/ssp.h"

enum { IU_SIZE = 28, RESPONSE_IU = 24, RESPONSE_DATA = 1, SENSE_DATA = 2, NO_SUCH_LUN = 999 };

struct task *ssp_task(struct peer *peer, struct request request)
{
	static uint32_t last;
	struct task *task = scratch(sizeof(*task));

	/* Below new_tag()'s, so that "lunboxctl tasks" shows each tag once. */
	last = last % 0xfff + 1;
	*task = (struct task){ .peer = peer,
			       .next = peer->tasks,
			       .request = request,
			       .tag = request.tag ? request.tag : last,
			       .result.data = scratch(request.in_length),
			       .r2ts = scratch(sizeof(struct pdu)) };
	peer->tasks = task;
	return task;
}

static struct record frame_of(const struct task *task, uint8_t type, size_t length)
{
	struct record frame = { FRAME_RECORD, .length = FRAME_HEADER + round_up(length, 4),
				.bytes = { type, [11] = -length & 3 } };

	put_be24(frame.bytes + 1, hashed_address(task->peer->phy->port_address));
	put_be24(frame.bytes + 5, hashed_address(task->peer->phy->address));
	put_be16(frame.bytes + FRAME_TAG_AT, task->tag);
	put_be16(frame.bytes + FRAME_TRANSFER_TAG_AT, NO_TAG);
	put_be16(frame.bytes + FRAME_HEADER, task->request.lun);
	return frame;
}

struct record ssp_command_frame(const struct task *task)
{
	static const uint8_t attributes[] = { [ORDERED] = 2, [HEAD_OF_QUEUE] = 1, [ACA] = 4 };
	struct record frame = frame_of(task, COMMAND_FRAME, IU_SIZE);

	frame.bytes[FRAME_HEADER + 9] = attributes[task->request.attribute];
	memcpy(frame.bytes + FRAME_HEADER + 12, task->request.cdb, MAX_CDB);
	return frame;
}

struct record ssp_task_frame(const struct task *task, uint8_t function, uint32_t managed_tag)
{
	struct record frame = frame_of(task, TASK_FRAME, IU_SIZE);

	frame.bytes[FRAME_HEADER + 10] = function;
	put_be16(frame.bytes + FRAME_HEADER + 12, managed_tag);
	return frame;
}

struct record ssp_data_frame(const struct task *task, uint32_t offset, uint32_t length)
{
	struct record frame = frame_of(task, DATA_FRAME, length);

	assert_true(offset + length <= task->request.out_length);
	put_be16(frame.bytes + FRAME_TRANSFER_TAG_AT, pdu_get(task->r2ts, AT_TRANSFER_TAG));
	put_be32(frame.bytes + FRAME_OFFSET_AT, offset);
	memcpy(frame.bytes + FRAME_HEADER, task->request.out + offset, length);
	return frame;
}

static void send_data(struct task *task)
{
	uint32_t end = pdu_get(task->r2ts, AT_DESIRED_LENGTH);

	task->request.withhold = false;
	if (!task->r2t_count)
		return;
	task->r2t_count = 0;
	ssp_open(task->peer);

	unsigned connection = task->peer->phy->connection;

	for (uint32_t offset = 0; offset < end; offset += MAX_IU) {
		struct record frame = ssp_data_frame(task, offset, min_u32(end - offset, MAX_IU));

		if (!ssp_send_in(task->peer, connection, &frame))
			return;
	}
}

static void take_xfer_rdy(struct task *task, const struct record *frame)
{
	const uint8_t *iu = frame->bytes + FRAME_HEADER;

	assert_int_equal(frame->length, FRAME_HEADER + 12);
	assert_int_equal(get_be32(iu), 0);
	assert_in_range(get_be32(iu + 4), 1, task->request.out_length);
	assert_int_not_equal(get_be16(frame->bytes + FRAME_TRANSFER_TAG_AT), UINT16_MAX);
	pdu_put(task->r2ts, AT_TRANSFER_TAG, get_be16(frame->bytes + FRAME_TRANSFER_TAG_AT));
	pdu_put(task->r2ts, AT_DESIRED_LENGTH, get_be32(iu + 4));
	task->r2t_count = 1;
	if (!task->request.withhold)
		send_data(task);
}

static void take_data(struct task *task, const struct record *frame)
{
	struct result *result = &task->result;
	uint32_t length = (uint32_t)frame->length - FRAME_HEADER - (frame->bytes[11] & 3);

	assert_int_equal(get_be32(frame->bytes + FRAME_OFFSET_AT), result->length);
	assert_in_range(length, 1, task->request.in_length - result->length);
	memcpy(result->data + result->length, frame->bytes + FRAME_HEADER, length);
	result->length += length;
}

/* In iSCSI's numbers, which the shared cases expect. */
static enum tmf_response function_response(uint8_t code)
{
	if (code == 0x00 || code == 0x08)
		return code ? FUNCTION_SUCCEEDED : FUNCTION_COMPLETE;
	return code == 0x09 ? LUN_DOES_NOT_EXIST : FUNCTION_REJECTED;
}

static void take_response(struct task *task, const struct record *frame)
{
	const uint8_t *iu = frame->bytes + FRAME_HEADER;
	uint32_t sense = get_be32(iu + 16), data = get_be32(iu + 20);

	assert_int_equal(frame->bytes[11], 0);
	assert_int_equal(frame->length, FRAME_HEADER + RESPONSE_IU + round_up(sense + data, 4));
	assert_int_equal(iu[10], sense ? SENSE_DATA : data ? RESPONSE_DATA : 0);
	assert_true(sense <= MAX_SENSE && (!data || (data == 4 && !sense)));
	task_retire(task);
	task->done = true;
	task->answer.length = data;
	memcpy(task->result.sense, iu + RESPONSE_IU, sense + data);
	task->result.outcome = sense ? sense_outcome(task->result.sense) : STATUS(iu[11]);
	if (data)
		task->answer.header[AT_RESPONSE] = (uint8_t)function_response(iu[RESPONSE_IU + 3]);
}

void ssp_take_frame(struct peer *peer, const struct record *frame)
{
	uint16_t tag = get_be16(frame->bytes + FRAME_TAG_AT);
	uint8_t type = frame->bytes[0];
	struct task *task = peer->tasks;

	while (task && task->tag != tag)
		task = task->next;
	/* Its first copy came, and the ACK for that was lost with the connection. */
	if (!task && type == RESPONSE_FRAME && frame->bytes[FRAME_FLAGS_AT] & FRAME_RETRANSMIT)
		return;
	if (!task)
		give_up("a frame of type %02x for tag %#x, which is not in use", type, tag);
	assert_true(type == XFER_RDY_FRAME || type == DATA_FRAME || type == RESPONSE_FRAME);
	(type == XFER_RDY_FRAME ? take_xfer_rdy
	 : type == DATA_FRAME	? take_data
				: take_response)(task, frame);
}

uint32_t ssp_response_data(struct task *task)
{
	assert_int_equal(task_wait(task)->answer.length, 4);
	return get_be32(task->result.sense);
}

static struct task *submit(struct peer *peer, struct request request)
{
	struct task *task = ssp_task(peer, request);

	assert_int_equal(ssp_deliver(peer, ssp_command_frame(task)), ACK);
	return task;
}

static struct task *start_tmf(struct peer *peer, enum tmf_function function, uint16_t lun,
			      const struct task *subject)
{
	static const uint8_t codes[] = {
		[ABORT_TASK] = 0x01, [ABORT_TASK_SET] = 0x02,  [CLEAR_TASK_SET] = 0x04,
		[LU_RESET] = 0x08,   [I_T_NEXUS_RESET] = 0x10, [CLEAR_ACA] = 0x40,
		[QUERY_TASK] = 0x80, [QUERY_TASK_SET] = 0x81,  [QUERY_ASYNC_EVENT] = 0x82,
	};
	struct task *task = ssp_task(peer, (struct request){ .lun = lun });

	assert_int_equal(ssp_deliver(peer, ssp_task_frame(task, codes[function],
							  subject ? subject->tag : 0)),
			 ACK);
	return task;
}

/* The port answers in order, so a question that changes nothing serves as a ping. */
static void ping(struct peer *peer)
{
	assert_int_equal(peer_tmf(peer, QUERY_TASK_SET, NO_SUCH_LUN, NULL), LUN_DOES_NOT_EXIST);
}

const struct carrier ssp_carrier = { ssp_step, submit, send_data, start_tmf, ping };

struct peer *ssp_login(const struct daemon *daemon, const struct peer_options *options)
{
	struct peer *peer = ssp_attach(daemon, options);

	ssp_open(peer);
	for (uint16_t lun = 0; lun < 2 && !options->keep_attentions; lun++)
		peer_take_attentions(peer, lun);
	return peer;
}

struct request cmd_mode_sense_10(uint8_t page, uint8_t subpage)
{
	enum { DBD = 0x08 };
	struct request request = cmd_report(OP_MODE_SENSE_10, DBD, page, 4 * KIB);

	request.cdb[3] = subpage;
	return request;
}

void ssp_select(struct peer *peer, uint8_t subpage, size_t at, uint16_t milliseconds)
{
	enum { PF = 0x10 };
	const struct result *page = EXPECT_GOOD(peer, cmd_mode_sense_10(0x19, subpage));

	memset(page->data, 0, MODE_HEADER_10);
	put_be16(page->data + MODE_HEADER_10 + at, milliseconds);
	EXPECT_GOOD(peer,
		    with_data(page->data, page->length,
			      with_flags(PF, cmd_blocks(OP_MODE_SELECT_10, 0, page->length))));
}
