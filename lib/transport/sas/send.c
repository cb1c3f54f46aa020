/* A session's queue of frames to send, and what becomes of those that are not delivered. */
#include <string.h>

#include "transport/sas/internal.h"
#include "util/bytes.h"

enum { MAX_RETRANSMISSIONS = 3 };

struct sas_exchange *sas_exchange_create(struct sas_session *session, uint8_t phy, uint16_t tag)
{
	struct sas_exchange *exchange =
		pool_get(&sas_runtime(session->port)->pool, sizeof(*exchange));

	if (!exchange)
		return NULL;
	memset(exchange, 0, sizeof(*exchange));
	exchange->session = session;
	exchange->tag = tag;
	exchange->phy = phy;
	list_init(&exchange->in_queue);
	session->exchanges++;
	return exchange;
}

static void dequeue(struct sas_exchange *exchange)
{
	list_remove(&exchange->in_queue);
	if (exchange->session->current == exchange)
		exchange->session->current = NULL;
}

void sas_exchange_withdraw(struct sas_exchange *exchange)
{
	dequeue(exchange);
	exchange->awaits_data = false;
	timer_stop(&exchange->data_timer);
}

void sas_exchange_destroy(struct sas_exchange *exchange)
{
	struct sas_session *session = exchange->session;

	sas_exchange_withdraw(exchange);
	session->exchanges--;
	pool_put(&sas_runtime(session->port)->pool, exchange, sizeof(*exchange));
	if (!session->ending)
		sas_ask_for_turn(session->port);
}

void sas_exchange_enqueue(struct sas_exchange *exchange, enum ssp_frame_type type)
{
	sas_exchange_withdraw(exchange);
	exchange->sending = type;
	exchange->all_sent = false;
	exchange->failure = exchange->offset = 0;
	list_append(&exchange->session->queue, &exchange->in_queue);
	sas_ask_for_turn(exchange->session->port);
}

void sas_exchange_respond(struct sas_exchange *exchange, const struct ssp_response *response)
{
	if (exchange->session->ending) {
		sas_exchange_destroy(exchange);
		return;
	}
	exchange->response_length = ssp_response_encode(exchange->response, response);
	sas_exchange_enqueue(exchange, SSP_RESPONSE);
}

void sas_drop_responses(struct sas_session *session)
{
	list_for_each(exchange, &session->queue, struct sas_exchange, in_queue)
		if (exchange->sending == SSP_RESPONSE)
			sas_exchange_destroy(exchange);
}

void sas_note_undelivered(struct sas_phy *phy, enum sas_primitive how)
{
	struct sas_session *session = phy->session;

	if (session && session->sender == phy && session->current && !session->current->failure)
		session->current->failure =
			how == SAS_NAK ? SENSE_NAK_RECEIVED : SENSE_ACK_NAK_TIMEOUT;
}

static void send_frame(struct sas_exchange *exchange, struct sas_link *link)
{
	const struct task *task = &exchange->task;
	struct ssp_frame frame = { .type = (uint8_t)exchange->sending,
				   .tag = exchange->tag,
				   .transfer_tag = SSP_NO_TAG };
	uint8_t xfer_rdy[XFER_RDY_IU] = { 0 };

	exchange->all_sent = true;
	if (exchange->sending == SSP_DATA) {
		frame.offset = exchange->offset;
		frame.iu = task_data(task) + exchange->offset;
		frame.length = min_u32(task->data_length - exchange->offset, SSP_MAX_IU);
		exchange->offset += (uint32_t)frame.length;
		exchange->all_sent = exchange->offset == task->data_length;
	} else if (exchange->sending == SSP_XFER_RDY) {
		put_be32(xfer_rdy + XFER_RDY_LENGTH_AT, task->data_length);
		frame.transfer_tag = exchange->transfer_tag;
		frame.iu = xfer_rdy;
		frame.length = sizeof(xfer_rdy);
		sas_await_data(exchange);
	} else {
		frame.flags = exchange->retransmissions ? SSP_RETRANSMIT : 0;
		frame.iu = exchange->response;
		frame.length = exchange->response_length;
	}
	sas_link_send(link, frame);
}

/* Without transport layer retries, only a RESPONSE is sent again. */
static void settle(struct sas_exchange *exchange)
{
	if (exchange->sending == SSP_RESPONSE) {
		if (exchange->failure && exchange->retransmissions++ < MAX_RETRANSMISSIONS) {
			exchange->failure = 0;
			exchange->all_sent = false;
		} else {
			sas_exchange_destroy(exchange);
		}
	} else if (exchange->failure || exchange->sending == SSP_DATA) {
		if (exchange->failure)
			exchange->task.transfer_error = exchange->failure;
		sas_exchange_withdraw(exchange);
		task_transfer_done(&exchange->task);
	} else {
		dequeue(exchange);
	}
}

/* Two programs may share an address, so answers go back the way that their request came. */
static struct sas_phy *choose_phy(const struct sas_exchange *exchange)
{
	struct sas_session *session = exchange->session;
	struct sas_phy *own = session->port->phys[exchange->phy];

	if (session->sender && session->sender->link.unanswered)
		return session->sender;
	if (own && own->session == session)
		return own;
	sas_for_each_phy(phy, session->port)
		if (phy->session == session)
			return phy;
	return NULL;
}

/* Returns whether there may be more to do. */
static bool advance(struct sas_exchange *exchange)
{
	struct sas_session *session = exchange->session;
	bool balanced = !session->sender || !session->sender->link.unanswered;
	bool over = exchange->all_sent || exchange->failure;

	if (over && balanced) {
		settle(exchange);
		return true;
	}

	struct sas_phy *phy = choose_phy(exchange);

	if (!phy || target_awaits_power_loss(session->port->port.target) ||
	    (phy->link.state == LINK_IDLE && session->retry_timer.running))
		return false;
	if (over || (!balanced && session->current != exchange) || !sas_link_prepare(&phy->link)) {
		phy->awaited = true;
		return false;
	}
	session->current = exchange;
	session->sender = phy;
	send_frame(exchange, &phy->link);
	return true;
}

void sas_send_queued(struct sas_session *session)
{
	struct sas_exchange *first;

	do
		first = list_first(&session->queue, struct sas_exchange, in_queue);
	while (first && advance(first));
}
