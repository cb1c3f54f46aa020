#include "transport/sas/initiator.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "util/bytes.h"
#include "util/loop.h"

enum { OPEN_RETRY_MS = 50, NOTIFY_REPEATS = 3 };

static struct sas_initiator *initiator_of(struct sas_link *link)
{
	return container_of(link, struct sas_initiator, link);
}

static enum sas_primitive on_open(struct sas_link *link)
{
	(void)link;
	return SAS_OPEN_ACCEPT;
}

static void on_answered(struct sas_link *link, enum sas_primitive answer)
{
	initiator_of(link)->answer = answer;
	if (sas_reject_abandons(answer))
		sas_link_fail(link, sas_primitive_name(answer));
}

static void on_undelivered(struct sas_link *link, enum sas_primitive how)
{
	if (initiator_of(link)->pending)
		sas_link_fail(link, how == SAS_NAK ? "a frame got NAK"
						   : "the target broke the connection");
}

static void on_trace(struct sas_link *link, bool sent, const struct sas_record *record)
{
	if (initiator_of(link)->trace)
		initiator_of(link)->trace(sent, record);
}

/* Each returns what is wrong with the frame, or NULL. */

static const char *take_data(struct sas_initiator *initiator, const struct ssp_frame *frame)
{
	struct sas_result *result = &initiator->result;

	if (frame->offset != result->length || result->length + frame->length > SAS_MAX_DATA_IN)
		return "a DATA frame has a wrong offset";
	if (result->length + frame->length >= initiator->capacity) {
		size_t capacity = 2 * initiator->capacity + SSP_MAX_FRAME;
		uint8_t *data = realloc(result->data, capacity);

		if (!data)
			return "out of memory";
		result->data = data;
		initiator->capacity = capacity;
	}
	memcpy(result->data + result->length, frame->iu, frame->length);
	result->length += frame->length;
	return NULL;
}

static const char *take_xfer_rdy(struct sas_initiator *initiator, const struct ssp_frame *frame)
{
	if (frame->length != XFER_RDY_IU)
		return "an XFER_RDY frame has a wrong length";

	uint32_t offset = get_be32(frame->iu + XFER_RDY_OFFSET_AT);
	uint32_t length = get_be32(frame->iu + XFER_RDY_LENGTH_AT);

	if (!length || (uint64_t)offset + length > initiator->data_out_length)
		return "the target asks for more data than was given";
	initiator->next = (struct ssp_frame){ .type = SSP_DATA,
					      .tag = frame->tag,
					      .transfer_tag = frame->transfer_tag,
					      .offset = offset,
					      .iu = initiator->data_out + offset,
					      .length = length };
	return NULL;
}

static const char *take_response(struct sas_initiator *initiator, const struct ssp_frame *frame)
{
	struct ssp_response *response = &initiator->result.response;

	if (!ssp_response_decode(frame, response))
		return "a RESPONSE frame is malformed";
	memset(initiator->response_data, 0, sizeof(initiator->response_data));
	response->data = memcpy(initiator->response_data, response->data, response->length);
	initiator->pending = false;
	initiator->next.length = 0;
	return NULL;
}

/* Frames with another tag are left over from an earlier user of the address. */
static void on_frame(struct sas_link *link, const struct ssp_frame *frame)
{
	struct sas_initiator *initiator = initiator_of(link);

	if (!initiator->pending || frame->tag != initiator->pending_tag)
		return;
	if (frame->type == SSP_DATA)
		sas_link_fail(link, take_data(initiator, frame));
	else if (frame->type == SSP_XFER_RDY)
		sas_link_fail(link, take_xfer_rdy(initiator, frame));
	else if (frame->type == SSP_RESPONSE)
		sas_link_fail(link, take_response(initiator, frame));
}

static void send_frames(struct sas_initiator *initiator)
{
	struct ssp_frame *next = &initiator->next;
	struct sas_link *link = &initiator->link;

	if (next->length && link->state == LINK_IDLE && sas_is_reject(initiator->answer))
		poll(NULL, 0, OPEN_RETRY_MS);
	while (next->length && sas_link_prepare(link)) {
		struct ssp_frame frame = *next;

		frame.length = min_size(next->length, SSP_MAX_IU);
		sas_link_send(link, frame);
		next->iu += frame.length;
		next->offset += (uint32_t)frame.length;
		next->length -= frame.length;
	}
	if (link->done_received && !next->length)
		sas_link_finish(link);
}

static bool run_until(struct sas_initiator *initiator, bool (*done)(const struct sas_initiator *))
{
	struct sas_link *link = &initiator->link;
	uint64_t start = monotonic_now();

	for (;;) {
		link->cramped = false;
		sas_link_parse(link);
		send_frames(initiator);
		sas_link_write(link, initiator->fd);
		if (link->failure || (done(initiator) && !link->out_length))
			return !link->failure;

		int left = initiator->timeout_ms - (int)((monotonic_now() - start) / MILLISECOND);
		struct pollfd ready = { initiator->fd,
					link->out_length || link->cramped ? POLLIN | POLLOUT
									  : POLLIN,
					0 };

		if (left <= 0 || !poll(&ready, 1, left))
			sas_link_fail(link, sas_is_reject(initiator->answer)
						    ? "the target goes on rejecting OPEN"
						    : "no answer came in time");
		else
			sas_link_read(link, initiator->fd);
	}
}

static bool is_idle(const struct sas_initiator *initiator)
{
	return initiator->link.state == LINK_IDLE;
}

static bool is_identified(const struct sas_initiator *initiator)
{
	return initiator->link.state != LINK_IDENTIFYING;
}

static bool has_response(const struct sas_initiator *initiator)
{
	return !initiator->pending;
}

static bool has_answer(const struct sas_initiator *initiator)
{
	return initiator->link.state != LINK_OPENING;
}

bool sas_initiator_start(struct sas_initiator *initiator, uint64_t address)
{
	static const struct sas_link_ops ops = { .admit = on_open,
						 .frame = on_frame,
						 .undelivered = on_undelivered,
						 .answered = on_answered,
						 .trace = on_trace };

	sas_link_init(
		&initiator->link, &ops,
		&(struct sas_identify){ .initiator_ports = SAS_PORT_SSP, .address = address });
	return run_until(initiator, is_identified);
}

void sas_initiator_stop(struct sas_initiator *initiator)
{
	sas_link_finish(&initiator->link);
	if (initiator->link.state == LINK_CONNECTED && initiator->link.done_sent)
		run_until(initiator, is_idle);
	free(initiator->result.data);
}

static bool request(struct sas_initiator *initiator, enum ssp_frame_type type, const uint8_t *iu,
		    size_t length)
{
	initiator->result.length = 0;
	initiator->pending = true;
	initiator->pending_tag = initiator->tag++;
	initiator->next = (struct ssp_frame){ .type = (uint8_t)type,
					      .tag = initiator->pending_tag,
					      .transfer_tag = SSP_NO_TAG,
					      .iu = iu,
					      .length = length };

	bool answered = run_until(initiator, has_response);

	initiator->next = (struct ssp_frame){ 0 };
	initiator->data_out_length = 0;
	return answered;
}

bool sas_initiator_command(struct sas_initiator *initiator, const uint8_t lun[SAS_LUN_SIZE],
			   const uint8_t cdb[SAS_CDB_SIZE], const uint8_t *data, size_t length)
{
	uint8_t iu[COMMAND_IU] = { 0 };

	memcpy(iu, lun, SAS_LUN_SIZE);
	memcpy(iu + COMMAND_CDB_AT, cdb, SAS_CDB_SIZE);
	initiator->data_out = data;
	initiator->data_out_length = length;
	return request(initiator, SSP_COMMAND, iu, sizeof(iu));
}

bool sas_initiator_function(struct sas_initiator *initiator, const uint8_t lun[SAS_LUN_SIZE],
			    enum ssp_function function, uint16_t managed_tag)
{
	uint8_t iu[TASK_IU] = { [TASK_FUNCTION_AT] = (uint8_t)function };

	memcpy(iu, lun, SAS_LUN_SIZE);
	put_be16(iu + TASK_MANAGED_TAG_AT, managed_tag);
	return request(initiator, SSP_TASK, iu, sizeof(iu));
}

bool sas_initiator_notify(struct sas_initiator *initiator, enum sas_primitive notify)
{
	for (int i = 0; i < NOTIFY_REPEATS; i++)
		sas_link_signal(&initiator->link, notify);
	sas_link_prepare(&initiator->link);
	return run_until(initiator, has_answer);
}

bool sas_initiator_hard_reset(struct sas_initiator *initiator)
{
	sas_link_signal(&initiator->link, SAS_HARD_RESET);
	return run_until(initiator, is_identified);
}
