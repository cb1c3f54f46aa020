/* SSP's transport layer: frames become SAM's protocol services, and the reverse. */
#include <string.h>

#include "transport/sas/internal.h"
#include "util/bytes.h"

enum { MAX_TASKS = 4096, MAX_FUNCTIONS = 64, MORE_CDB_MASK = 0xfc };

static const struct {
	enum ssp_function code;
	enum tmf_function function;
} functions[] = {
	{ SSP_ABORT_TASK, TMF_ABORT_TASK },
	{ SSP_ABORT_TASK_SET, TMF_ABORT_TASK_SET },
	{ SSP_CLEAR_TASK_SET, TMF_CLEAR_TASK_SET },
	{ SSP_LOGICAL_UNIT_RESET, TMF_LOGICAL_UNIT_RESET },
	{ SSP_I_T_NEXUS_RESET, TMF_I_T_NEXUS_RESET },
	{ SSP_CLEAR_ACA, TMF_CLEAR_ACA },
	{ SSP_QUERY_TASK, TMF_QUERY_TASK },
	{ SSP_QUERY_TASK_SET, TMF_QUERY_TASK_SET },
	{ SSP_QUERY_ASYNCHRONOUS_EVENT, TMF_QUERY_ASYNCHRONOUS_EVENT },
};

unsigned sas_functions(void)
{
	unsigned all = 0;

	for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
		all |= 1U << functions[i].function;
	return all;
}

static struct sas_exchange *of_task(struct task *task)
{
	return container_of(task, struct sas_exchange, task);
}

static struct sas_exchange *of_tmf(struct tmf *tmf)
{
	return container_of(tmf, struct sas_exchange, tmf);
}

static void respond_with_code(struct sas_exchange *exchange, enum ssp_response_code code,
			      uint32_t information)
{
	uint8_t data[RESPONSE_DATA_SIZE];

	put_be32(data, information << 8 | code);
	sas_exchange_respond(exchange, &(struct ssp_response){ .datapres = SSP_RESPONSE_DATA,
							       .data = data,
							       .length = sizeof(data) });
}

/* Task management functions */

static bool is_function_tag(struct nexus *nexus, uint16_t tag)
{
	for (struct tmf *tmf = NULL; (tmf = nexus_next_tmf(nexus, tmf));)
		if (of_tmf(tmf)->tag == tag)
			return true;
	return false;
}

static size_t function_count(const struct nexus *nexus)
{
	size_t count = 0;

	for (const struct tmf *tmf = NULL; (tmf = nexus_next_tmf(nexus, tmf));)
		count++;
	return count;
}

static void refuse_overlapped(struct sas_exchange *exchange)
{
	exchange->overlapped = true;
	tmf_overlapped(exchange->session->nexus, &exchange->tmf);
}

static void start_function(struct sas_exchange *exchange, const uint8_t *iu)
{
	struct tmf *tmf = &exchange->tmf;

	for (size_t i = 0; i < ARRAY_SIZE(functions); i++) {
		if (functions[i].code == iu[TASK_FUNCTION_AT]) {
			tmf->function = functions[i].function;
			tmf->managed_tag = get_be16(iu + TASK_MANAGED_TAG_AT);
			memcpy(tmf->lun, iu, sizeof(tmf->lun));
			tmf_start(exchange->session->nexus, tmf);
			return;
		}
	}
	respond_with_code(exchange, SSP_FUNCTION_NOT_SUPPORTED, 0);
}

static void take_task(struct sas_exchange *exchange, const struct ssp_frame *frame)
{
	struct nexus *nexus = exchange->session->nexus;
	bool under_way = is_function_tag(nexus, frame->tag);

	if (frame->length != TASK_IU || frame->transfer_tag != SSP_NO_TAG)
		respond_with_code(exchange, SSP_INVALID_FRAME, 0);
	else if (under_way && frame->flags & SSP_RETRANSMIT)
		sas_exchange_destroy(exchange);
	else if (under_way || task_find(nexus, frame->tag))
		refuse_overlapped(exchange);
	else if (function_count(nexus) >= MAX_FUNCTIONS)
		respond_with_code(exchange, SSP_FUNCTION_FAILED, 0);
	else
		start_function(exchange, frame->iu);
}

void sas_function_executed(struct tmf *tmf)
{
	static const enum ssp_response_code codes[] = {
		[TMF_COMPLETE] = SSP_FUNCTION_COMPLETE,
		[TMF_NO_SUCH_TASK] = SSP_FUNCTION_COMPLETE,
		[TMF_SUCCEEDED] = SSP_FUNCTION_SUCCEEDED,
		[TMF_REJECTED] = SSP_FUNCTION_NOT_SUPPORTED,
		[TMF_INCORRECT_LUN] = SSP_INCORRECT_LUN,
	};
	struct sas_exchange *exchange = of_tmf(tmf);

	if (tmf->silent)
		sas_exchange_destroy(exchange);
	else
		respond_with_code(exchange,
				  exchange->overlapped ? SSP_OVERLAPPED_TAG : codes[tmf->response],
				  get_be24(tmf->additional_information));
}

/* Commands */

static void start_command(struct sas_exchange *exchange, const uint8_t *iu)
{
	static const enum task_attribute attributes[SSP_ATTRIBUTE_MASK + 1] = {
		ATTRIBUTE_SIMPLE, ATTRIBUTE_HEAD_OF_QUEUE, ATTRIBUTE_ORDERED, ATTRIBUTE_INVALID,
		ATTRIBUTE_ACA,	  ATTRIBUTE_INVALID,	   ATTRIBUTE_INVALID, ATTRIBUTE_INVALID,
	};
	struct nexus *nexus = exchange->session->nexus;
	struct task *task = &exchange->task;

	task->tag = exchange->tag;
	task->attribute = attributes[iu[COMMAND_ATTRIBUTE_AT] & SSP_ATTRIBUTE_MASK];
	task->sizes_unknown = true;
	memcpy(task->lun, iu, sizeof(task->lun));
	/* No command here is longer, so any more bytes belong to an unknown opcode. */
	memcpy(task->cdb, iu + COMMAND_CDB_AT, CDB_SIZE);
	task_announce(nexus, task);
	task->busy |= nexus_task_count(nexus) > MAX_TASKS;
	task_start(task);
}

static void take_command(struct sas_exchange *exchange, const struct ssp_frame *frame)
{
	if (frame->length < COMMAND_IU ||
	    frame->length - COMMAND_IU != (frame->iu[COMMAND_MORE_CDB_AT] & MORE_CDB_MASK) ||
	    frame->transfer_tag != SSP_NO_TAG || (frame->flags & SSP_TLR_CONTROL) == SSP_TLR_ENABLE)
		respond_with_code(exchange, SSP_INVALID_FRAME, 0);
	else if (is_function_tag(exchange->session->nexus, frame->tag))
		refuse_overlapped(exchange);
	else
		start_command(exchange, frame->iu);
}

void sas_task_orphaned(struct task *task)
{
	struct sas_exchange *exchange = of_task(task);

	sas_exchange_withdraw(exchange);
	exchange->session->exchanges--;
	exchange->session = NULL;
}

void sas_command_complete(struct task *task)
{
	if (!of_task(task)->session) {
		pool_put(&target_runtime(task->target)->pool, of_task(task),
			 sizeof(struct sas_exchange));
		return;
	}

	uint8_t sense[SENSE_MAX_LENGTH];
	size_t length = task_sense_data(task, sense);

	buffer_put(task->buffer);
	if (task->silent)
		sas_exchange_destroy(of_task(task));
	else
		sas_exchange_respond(of_task(task), &(struct ssp_response){
							    length ? SSP_SENSE_DATA : SSP_NO_DATA,
							    (uint8_t)task->status, sense, length });
}

/* Data */

bool sas_send_data_in(struct task *task)
{
	sas_exchange_enqueue(of_task(task), SSP_DATA);
	return false;
}

bool sas_receive_data_out(struct task *task)
{
	struct sas_exchange *exchange = of_task(task);
	struct sas_session *session = exchange->session;

	session->last_transfer_tag = (uint16_t)((session->last_transfer_tag + 1) % SSP_NO_TAG);
	exchange->transfer_tag = session->last_transfer_tag;
	sas_exchange_enqueue(exchange, SSP_XFER_RDY);
	return false;
}

/* DATA frames that are still on their way find no taker, and are discarded. */
bool sas_terminate_data_transfer(struct task *task)
{
	sas_exchange_withdraw(of_task(task));
	return true;
}

static void end_data_out(struct sas_exchange *exchange, uint32_t error)
{
	exchange->task.transfer_error = error;
	sas_exchange_withdraw(exchange);
	task_transfer_done(&exchange->task);
}

static void on_data_timeout(struct timer *timer)
{
	end_data_out(container_of(timer, struct sas_exchange, data_timer),
		     SENSE_INITIATOR_RESPONSE_TIMEOUT);
}

void sas_await_data(struct sas_exchange *exchange)
{
	struct sas_port *port = exchange->session->port;

	uint64_t selected = port->initiator_response_timeout * MILLISECOND;

	exchange->awaits_data = true;
	timer_stop(&exchange->data_timer);
	timer_init(&exchange->data_timer, sas_runtime(port), on_data_timeout);
	/* SAS has no ping, and a write that waits for ever would hold up every ORDERED task. */
	timer_start(&exchange->data_timer, selected ? selected : port->limits.answer_timeout);
}

static uint32_t data_error(const struct sas_exchange *exchange, const struct ssp_frame *frame)
{
	if (frame->transfer_tag != exchange->transfer_tag)
		return SENSE_INVALID_TRANSFER_TAG;
	if (frame->offset != exchange->offset)
		return SENSE_DATA_OFFSET_ERROR;
	if (frame->length > exchange->task.data_length - exchange->offset)
		return SENSE_TOO_MUCH_WRITE_DATA;
	return frame->length ? 0 : SENSE_INFORMATION_UNIT_TOO_SHORT;
}

static void take_data(struct sas_session *session, const struct ssp_frame *frame)
{
	struct task *task = task_find(session->nexus, frame->tag);

	while (task && !of_task(task)->awaits_data)
		task = task_find_next(task);
	if (!task)
		return;

	struct sas_exchange *exchange = of_task(task);
	uint32_t error = data_error(exchange, frame);

	if (!error) {
		memcpy(task_data(task) + exchange->offset, frame->iu, frame->length);
		exchange->offset += (uint32_t)frame->length;
	}
	if (error || exchange->offset == task->data_length)
		end_data_out(exchange, error);
	else
		sas_await_data(exchange);
}

/* Ending one task may end others, so each search starts afresh. */
static struct sas_exchange *find_awaiting_data(const struct sas_session *session)
{
	for (struct task *task = NULL; (task = nexus_next_task(session->nexus, task));)
		if (of_task(task)->awaits_data)
			return of_task(task);
	return NULL;
}

void sas_give_up_data(struct sas_session *session)
{
	for (struct sas_exchange *exchange; (exchange = find_awaiting_data(session));) {
		exchange->task.busy = true;
		end_data_out(exchange, 0);
	}
}

bool sas_take_request(struct sas_session *session, uint8_t phy, const struct ssp_frame *frame)
{
	struct sas_exchange *exchange = sas_exchange_create(session, phy, frame->tag);

	if (exchange)
		(frame->type == SSP_COMMAND ? take_command : take_task)(exchange, frame);
	return exchange;
}

/* Frames of any other type are discarded. */
void sas_take_frame(struct sas_phy *phy, const struct ssp_frame *frame)
{
	if (frame->type == SSP_DATA)
		take_data(phy->session, frame);
	else if ((frame->type == SSP_COMMAND || frame->type == SSP_TASK) &&
		 !(phy->port->holds_commands ? sas_hold_frame : sas_take_request)(
			 phy->session, phy->link.local.phy, frame))
		sas_link_fail(&phy->link, "out of memory");
}
