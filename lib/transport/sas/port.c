/* The port as the core and the daemon see it. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "transport/sas/internal.h"

void sas_log(const struct sas_port *port, uint64_t initiator, enum log_level level,
	     const char *format, ...)
{
	char message[256], name[INITIATOR_NAME_SIZE];
	struct log_scope scope = { target_name(port->port.target), NULL, initiator ? name : NULL };
	va_list args;

	initiator_name_sas(name, initiator);
	va_start(args, format);
	(void)vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	log_write(level, &scope, "%s (at SAS port %s)", message, port->port.name);
}

static const char *state_of(const struct sas_session *session)
{
	if (session->ending)
		return "waiting for the store";
	return sas_session_has_phy(session) ? "attached" : "link down";
}

static void describe(const struct nexus *nexus, json_t *object)
{
	const struct sas_session *session = nexus_session(nexus);

	json_object_update_new(object, json_pack("{ss ss so ss ss sn}", "transport", "sas",
						 "initiator", nexus_initiator(nexus), "address",
						 json_sprintf("%016" PRIx64, session->address),
						 "portal", nexus_port(nexus)->name, "state",
						 state_of(session), "chap_user"));
}

static void drop(struct nexus *nexus, const char *reason)
{
	sas_session_drop(nexus_session(nexus), reason);
}

static void disconnect(struct nexus *nexus)
{
	struct sas_session *session = nexus_session(nexus);

	if (!session->ending)
		runtime_defer(sas_runtime(session->port), &session->cold_reset);
}

static void power_loss(struct port *core, bool expected)
{
	struct sas_port *port = container_of(core, struct sas_port, port);

	if (expected) {
		sas_for_each_phy(phy, port)
			sas_link_break(&phy->link);
		list_for_each(session, &port->sessions, struct sas_session, link)
			sas_drop_held(session);
	}
	sas_ask_for_turn(port);
}

static const struct port_ops ops = {
	.send_data_in = sas_send_data_in,
	.receive_data_out = sas_receive_data_out,
	.terminate_data_transfer = sas_terminate_data_transfer,
	.task_orphaned = sas_task_orphaned,
	.command_complete = sas_command_complete,
	.function_executed = sas_function_executed,
	.describe = describe,
	.drop = drop,
	.disconnect = disconnect,
	.power_loss = power_loss,
	.pages = sas_pages,
	.page_count = SAS_PAGE_COUNT,
};

void sas_port_start(struct sas_port *port, struct target *target)
{
	assert_on_loop(sas_runtime(port));
	port->port.ops = &ops;
	port->port.protocol = PROTOCOL_SAS;
	port->nexus_loss_time = SAS_DEFAULT_NEXUS_LOSS_TIME;
	list_init(&port->sessions);
	work_init(&port->turn, sas_take_turn);
	port_add(target, &port->port);
}

void sas_port_review(struct sas_port *port)
{
	assert_on_loop(sas_runtime(port));
	list_for_each(session, &port->sessions, struct sas_session, link)
		if (port->access(port, session->address) == LU_ACCESS_NONE)
			sas_session_drop(session, "it has lost access");
		else
			nexus_review_limits(session->nexus);
}

void sas_port_wind_down(struct sas_port *port)
{
	assert_on_loop(sas_runtime(port));
	port->stopping = true;
	list_for_each(session, &port->sessions, struct sas_session, link)
		if (!sas_session_has_phy(session))
			sas_session_end(session, "lunboxd is stopping");
		else
			nexus_lift_limits(session->nexus);
}

void sas_port_remove(struct sas_port *port, const char *reason, struct work *gone)
{
	assert_on_loop(sas_runtime(port));
	list_for_each(session, &port->sessions, struct sas_session, link)
		sas_session_end(session, reason);
	sas_for_each_phy(phy, port)
		sas_phy_destroy(phy);
	work_cancel(&port->turn);
	port_remove(&port->port, gone);
}
