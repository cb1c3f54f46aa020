/* The I_T nexus of one initiator address: how it begins, is lost and is reset. */
#include <stdlib.h>

#include "transport/sas/internal.h"

#define OPEN_RETRY_INTERVAL (10 * MILLISECOND)

enum { VERSION_DESCRIPTOR_SAS2 = 0x0c20 };

bool sas_session_has_phy(const struct sas_session *session)
{
	sas_for_each_phy(phy, session->port)
		if (phy->session == session)
			return true;
	return false;
}

static struct sas_session *find(const struct sas_port *port, uint64_t address)
{
	char name[INITIATOR_NAME_SIZE];

	initiator_name_sas(name, address);
	return port_find_session(&port->port, name);
}

static void destroy(struct sas_session *session)
{
	work_cancel(&session->drained);
	list_remove(&session->link);
	session->port->own_sessions--;
	--*session->port->session_count;
	free(session);
}

static void close_nexus(struct work *work)
{
	struct sas_session *session = container_of(work, struct sas_session, drained);

	nexus_close(session->nexus);
	destroy(session);
}

static void on_drained(struct nexus *nexus)
{
	struct sas_session *session = nexus_session(nexus);

	runtime_defer(sas_runtime(session->port), &session->drained);
}

void sas_session_end(struct sas_session *session, const char *reason)
{
	if (session->ending)
		return;
	session->ending = true;
	sas_log(session->port, session->address, LOG_LEVEL_INFO, "I_T nexus lost: %s", reason);
	timer_stop(&session->loss_timer);
	timer_stop(&session->retry_timer);
	work_cancel(&session->cold_reset);
	sas_for_each_phy(phy, session->port) {
		if (phy->session != session)
			continue;
		if (phy->link.state == LINK_RESETTING)
			sas_link_fail(&phy->link, reason);
		sas_link_break(&phy->link);
		phy->session = NULL;
	}
	session->sender = NULL;
	sas_drop_held(session);
	sas_drop_responses(session);
	nexus_lose(session->nexus, ABORT_BY_NEXUS_LOSS, on_drained);
	sas_ask_for_turn(session->port);
}

void sas_session_drop(struct sas_session *session, const char *reason)
{
	sas_for_each_phy(phy, session->port)
		if (phy->session == session)
			sas_link_fail(&phy->link, reason);
	sas_session_end(session, reason);
}

static void on_cold_reset(struct work *work)
{
	sas_session_drop(container_of(work, struct sas_session, cold_reset), "TARGET COLD RESET");
}

static void on_loss_timer(struct timer *timer)
{
	sas_session_end(container_of(timer, struct sas_session, loss_timer),
			"the initiator cannot be reached");
}

static void start_loss_timer(struct sas_session *session)
{
	const struct sas_port *port = session->port;
	uint64_t time = port->nexus_loss_time ? port->nexus_loss_time : SAS_DEFAULT_NEXUS_LOSS_TIME;

	if (port->stopping)
		timer_start(&session->loss_timer, 0);
	else if (time != SAS_NEXUS_NEVER_LOST && !session->loss_timer.running)
		timer_start(&session->loss_timer, time * MILLISECOND);
}

void sas_session_join(struct sas_phy *phy)
{
	struct sas_session *session = find(phy->port, phy->link.attached.address);

	if (!session || session->ending)
		return;
	phy->session = session;
	timer_stop(&session->loss_timer);
}

void sas_session_leave(struct sas_phy *phy)
{
	struct sas_session *session = phy->session;

	if (!session)
		return;
	if (phy->link.unanswered)
		sas_note_undelivered(phy, SAS_BREAK);
	if (session->sender == phy)
		session->sender = NULL;
	phy->session = NULL;
	if (!sas_session_has_phy(session))
		start_loss_timer(session);
}

static void on_retry_timer(struct timer *timer)
{
	sas_ask_for_turn(container_of(timer, struct sas_session, retry_timer)->port);
}

void sas_session_open_answered(struct sas_session *session, enum sas_primitive answer)
{
	if (sas_reject_abandons(answer)) {
		sas_session_end(session, sas_primitive_name(answer));
		return;
	}
	if (answer == SAS_OPEN_ACCEPT || answer == SAS_REJECT_RETRY)
		timer_stop(&session->loss_timer);
	else
		start_loss_timer(session);
	if (answer != SAS_OPEN_ACCEPT)
		timer_start(&session->retry_timer, OPEN_RETRY_INTERVAL);
}

static bool create(struct sas_port *port, uint64_t address)
{
	struct sas_session *session = calloc(1, sizeof(*session));
	char name[INITIATOR_NAME_SIZE];

	if (!session)
		return false;
	initiator_name_sas(name, address);
	session->port = port;
	session->address = address;
	session->nexus =
		nexus_open(&port->port, name,
			   (struct nexus_terms){ .session = session,
						 .peer = &session->address,
						 .version_descriptor = VERSION_DESCRIPTOR_SAS2,
						 .functions = sas_functions() });
	if (!session->nexus) {
		free(session);
		return false;
	}
	list_init(&session->queue);
	list_init(&session->held);
	timer_init(&session->loss_timer, sas_runtime(port), on_loss_timer);
	timer_init(&session->retry_timer, sas_runtime(port), on_retry_timer);
	work_init(&session->cold_reset, on_cold_reset);
	work_init(&session->drained, close_nexus);
	list_append(&port->sessions, &session->link);
	port->own_sessions++;
	++*port->session_count;
	sas_for_each_phy(phy, port)
		if (phy->link.attached.address == address)
			phy->session = session;
	sas_log(port, address, LOG_LEVEL_INFO, "I_T nexus opened");
	return true;
}

struct sas_session *sas_session_recreate(struct sas_port *port, uint64_t address)
{
	if (!address || port->access(port, address) == LU_ACCESS_NONE || find(port, address) ||
	    !create(port, address))
		return NULL;

	struct sas_session *session = find(port, address);

	if (!sas_session_has_phy(session))
		start_loss_timer(session);
	return session;
}

/* If there is none, the oldest session without a link is given up, for the next try. */
static bool has_room(struct sas_port *port)
{
	if (port->own_sessions < SAS_MAX_SESSIONS &&
	    *port->session_count < port->limits.max_sessions)
		return true;
	list_for_each(session, &port->sessions, struct sas_session, link) {
		if (!session->ending && !sas_session_has_phy(session)) {
			sas_session_end(session, "another initiator needs its place");
			break;
		}
	}
	return false;
}

enum sas_primitive sas_session_admit(struct sas_phy *phy)
{
	struct sas_port *port = phy->port;
	uint64_t address = phy->link.attached.address;

	if (phy->session) {
		timer_stop(&phy->session->loss_timer);
		return SAS_OPEN_ACCEPT;
	}
	if (port->access(port, address) == LU_ACCESS_NONE) {
		if (!phy->refused)
			sas_log(port, address, LOG_LEVEL_WARNING,
				"refused: no initiator in the target's allow lines has this "
				"sas_address");
		phy->refused = true;
		return SAS_REJECT_ZONE_VIOLATION;
	}

	struct sas_session *lost = find(port, address);

	/* A session that waits for the store gives its place to the new one. */
	if (port->stopping || !(lost ? lost->ending : has_room(port)) || !create(port, address))
		return SAS_REJECT_RETRY;
	if (lost)
		destroy(lost);
	return SAS_OPEN_ACCEPT;
}

static void on_hard_reset_confirmed(struct nexus *nexus)
{
	struct sas_session *session = nexus_session(nexus);

	sas_for_each_phy(phy, session->port)
		if (phy->session == session && phy->link.state == LINK_RESETTING)
			sas_link_identify(&phy->link);
	sas_ask_for_turn(session->port);
}

void sas_session_hard_reset(struct sas_session *session)
{
	sas_for_each_phy(phy, session->port)
		if (phy->session == session)
			sas_link_break(&phy->link);
	sas_drop_held(session);
	sas_drop_responses(session);
	if (session->port->access(session->port, session->address) == LU_ACCESS_READ_WRITE)
		sas_pages_reset(session->port);
	nexus_hard_reset(session->nexus, on_hard_reset_confirmed);
}
