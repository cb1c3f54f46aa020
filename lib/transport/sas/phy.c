/* A phy: a link on a socket. */
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "transport/sas/internal.h"

/* A peer that leaves this many commands and answers with us gets no credit for more. */
enum { MAX_EXCHANGES = 8192 };

static struct sas_phy *phy_of(struct sas_link *link)
{
	return container_of(link, struct sas_phy, link);
}

static enum sas_primitive on_open(struct sas_link *link)
{
	struct sas_phy *phy = phy_of(link);

	return target_awaits_power_loss(phy->port->port.target) ? SAS_REJECT_RETRY
								: sas_session_admit(phy);
}

static bool is_backed_up(const struct sas_phy *phy)
{
	return phy->session && phy->session->exchanges + phy->session->held_count >= MAX_EXCHANGES;
}

/* A connection has a session: ending one breaks the other. */
static void on_frame(struct sas_link *link, const struct ssp_frame *frame)
{
	sas_take_frame(phy_of(link), frame);
	link->withholds_credit = is_backed_up(phy_of(link));
}

static void on_undelivered(struct sas_link *link, enum sas_primitive how)
{
	sas_note_undelivered(phy_of(link), how);
}

static void on_answered(struct sas_link *link, enum sas_primitive answer)
{
	sas_session_open_answered(phy_of(link)->session, answer);
}

static void on_identified(struct sas_link *link)
{
	struct sas_phy *phy = phy_of(link);

	phy->port->generation++;
	sas_session_join(phy);
	link->withholds_credit = is_backed_up(phy);
}

static enum lu_access access_of(const struct sas_phy *phy)
{
	return phy->port->access(phy->port, phy->link.attached.address);
}

static void on_signal(struct sas_link *link, enum sas_primitive primitive)
{
	struct sas_phy *phy = phy_of(link);
	struct target *target = phy->port->port.target;
	bool spinup = primitive == SAS_NOTIFY_ENABLE_SPINUP;

	if (primitive == SAS_HARD_RESET) {
		if (sas_session_admit(phy) == SAS_OPEN_ACCEPT)
			sas_session_hard_reset(phy->session);
		else
			sas_link_fail(link, "HARD_RESET from an initiator that cannot connect");
	} else if (access_of(phy) < (spinup ? LU_ACCESS_READ_ONLY : LU_ACCESS_READ_WRITE)) {
		if (!phy->refused)
			sas_log(phy->port, link->attached.address, LOG_LEVEL_WARNING,
				"%s is ignored: the target's allow line does not name the sender",
				sas_primitive_name(primitive));
		phy->refused = true;
	} else if (spinup) {
		target_enable_spinup(target);
	} else {
		target_expect_power_loss(target);
	}
}

static const struct sas_link_ops link_ops = {
	.admit = on_open,
	.frame = on_frame,
	.undelivered = on_undelivered,
	.answered = on_answered,
	.identified = on_identified,
	.signal = on_signal,
};

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct sas_phy *phy = context;

	if (what & EV_READ)
		phy->progressed |= sas_link_read(&phy->link, fd);
	sas_ask_for_turn(phy->port);
}

static void on_timeout(struct timer *timer)
{
	struct sas_phy *phy = container_of(timer, struct sas_phy, timeout);

	sas_link_fail(&phy->link, phy->link.state == LINK_IDENTIFYING
					  ? "no IDENTIFY came; see login_timeout"
					  : "the peer does not answer; see ping_timeout");
	sas_ask_for_turn(phy->port);
}

static bool waits_for_peer(const struct sas_phy *phy)
{
	const struct sas_link *link = &phy->link;

	return link->out_length || link->unanswered || link->state == LINK_OPENING ||
	       link->state == LINK_CLOSING || link->state == LINK_BREAKING ||
	       (link->state == LINK_CONNECTED && phy->awaited);
}

static void update_timeout(struct sas_phy *phy)
{
	if (phy->link.state == LINK_IDENTIFYING)
		return;
	if (!waits_for_peer(phy))
		timer_stop(&phy->timeout);
	else if (phy->progressed || !phy->timeout.running)
		timer_start(&phy->timeout, phy->port->limits.answer_timeout);
	phy->progressed = false;
}

/* A peer that does not read its answers is not read from either. */
static void update_events(struct sas_phy *phy)
{
	const struct sas_link *link = &phy->link;
	bool reads = link->out_length <= LINK_FRAME_ROOM || !link->cramped;

	if ((reads ? event_add(&phy->readable, NULL) : event_del(&phy->readable)) ||
	    ((link->out_length || link->cramped) && event_add(&phy->writable, NULL)))
		sas_link_fail(&phy->link, "out of memory");
}

static void flush(struct sas_phy *phy)
{
	struct sas_link *link = &phy->link;

	link->withholds_credit = is_backed_up(phy);
	sas_link_grant(link);
	if (link->done_received && !phy->awaited)
		sas_link_finish(link);
	phy->progressed |= sas_link_write(link, phy->fd);
	update_timeout(phy);
	update_events(phy);
}

void sas_take_turn(struct work *turn)
{
	struct sas_port *port = container_of(turn, struct sas_port, turn);

	list_for_each(session, &port->sessions, struct sas_session, link)
		if (session->held_count && !port->holds_commands)
			sas_start_held(session);
	sas_for_each_phy(phy, port) {
		phy->link.cramped = phy->awaited = false;
		sas_link_parse(&phy->link);
	}
	sas_for_each_phy(phy, port)
		if (phy->session)
			sas_send_queued(phy->session);
	sas_for_each_phy(phy, port) {
		flush(phy);
		if (phy->link.failure) {
			sas_log(port, phy->link.attached.address,
				phy->link.hung_up ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
				"phy %u is down: %s", phy->link.local.phy, phy->link.failure);
			sas_phy_destroy(phy);
			sas_ask_for_turn(port);
		}
	}
}

void sas_phy_destroy(struct sas_phy *phy)
{
	phy->port->phys[phy->link.local.phy] = NULL;
	phy->port->generation++;
	sas_session_leave(phy);
	timer_stop(&phy->timeout);
	event_del(&phy->readable);
	event_del(&phy->writable);
	close(phy->fd);
	free(phy);
}

/* A phy that has not been let in gives way, or idle sockets could lock a good initiator out. */
static int free_slot(struct sas_port *port)
{
	for (int i = 0; i < SAS_MAX_PHYS; i++)
		if (!port->phys[i])
			return i;
	for (int i = 0; i < SAS_MAX_PHYS; i++) {
		struct sas_phy *phy = port->phys[i];

		if (phy->link.state == LINK_IDENTIFYING || access_of(phy) == LU_ACCESS_NONE) {
			sas_phy_destroy(phy);
			return i;
		}
	}
	return -1;
}

struct sas_phy *sas_phy_create(struct sas_port *port, int fd, uint8_t slot)
{
	struct sas_phy *phy = calloc(1, sizeof(*phy));

	if (!phy)
		return NULL;
	port->phys[slot] = phy;
	phy->port = port;
	phy->fd = fd;
	event_assign(&phy->readable, port->loop->base, fd, EV_READ | EV_PERSIST, on_event, phy);
	event_assign(&phy->writable, port->loop->base, fd, EV_WRITE, on_event, phy);
	timer_init(&phy->timeout, sas_runtime(port), on_timeout);
	timer_start(&phy->timeout, port->limits.identify_timeout);
	sas_link_init(&phy->link, &link_ops,
		      &(struct sas_identify){ .target_ports = SAS_PORT_SSP,
					      .device_name = port->port.device_naa,
					      .address = port->port.naa,
					      .phy = slot });
	sas_ask_for_turn(port);
	return phy;
}

void sas_port_attach(struct sas_port *port, int fd)
{
	int slot = free_slot(port);

	if (slot >= 0 && sas_phy_create(port, fd, (uint8_t)slot))
		return;
	sas_log(port, 0, LOG_LEVEL_WARNING, "a link was refused: %s",
		slot < 0 ? "every phy is in use" : "out of memory");
	close(fd);
}
