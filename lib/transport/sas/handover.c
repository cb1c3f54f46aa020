/*
 * A SAS port across an upgrade. Its links go on as ever meanwhile, and only the COMMAND and TASK
 * frames that they deliver are put aside, for whichever daemon serves next.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "transport/sas/internal.h"
#include "util/text.h"

struct held_frame {
	struct list link;
	uint8_t phy;
	struct ssp_frame frame;
	uint8_t iu[];
};

bool sas_hold_frame(struct sas_session *session, uint8_t phy, const struct ssp_frame *frame)
{
	struct held_frame *held = malloc(sizeof(*held) + frame->length);

	if (!held)
		return false;
	held->phy = phy;
	held->frame = *frame;
	held->frame.iu = memcpy(held->iu, frame->iu, frame->length);
	list_append(&session->held, &held->link);
	session->held_count++;
	return true;
}

static struct held_frame *take_held(struct sas_session *session)
{
	session->held_count -= !list_empty(&session->held);
	return list_take(&session->held, struct held_frame, link);
}

void sas_drop_held(struct sas_session *session)
{
	for (struct held_frame *held; (held = take_held(session));)
		free(held);
}

void sas_start_held(struct sas_session *session)
{
	for (struct held_frame *held; (held = take_held(session)); free(held))
		if (!sas_take_request(session, held->phy, &held->frame))
			sas_session_drop(session, "out of memory");
}

void sas_port_hold(struct sas_port *port, enum hold hold)
{
	assert_on_loop(sas_runtime(port));
	port->holds_commands = hold >= HOLD_COMMANDS;
	list_for_each(session, &port->sessions, struct sas_session, link)
		if (hold == HOLD_DATA)
			sas_give_up_data(session);
	sas_ask_for_turn(port);
}

static bool has_work(const struct sas_session *session)
{
	sas_for_each_phy(phy, session->port)
		if (phy->session == session && (phy->link.unanswered || phy->link.failure ||
						phy->link.state == LINK_RESETTING))
			return true;
	return session->ending || session->exchanges || list_linked(&session->cold_reset.link);
}

bool sas_port_find_work(const struct sas_port *port, char *text, size_t size)
{
	list_for_each(session, &port->sessions, struct sas_session, link) {
		if (has_work(session)) {
			text_format(text, size,
				    "SAS initiator %016" PRIx64 " has an exchange under way at %s",
				    session->address, port->port.name);
			return true;
		}
	}
	return false;
}

static const char *const link_states[] = {
	[LINK_IDENTIFYING] = "identifying",
	[LINK_RESETTING] = "resetting",
	[LINK_IDLE] = "idle",
	[LINK_OPENING] = "opening",
	[LINK_CONNECTED] = "connected",
	[LINK_CLOSING] = "closing",
	[LINK_BREAKING] = "breaking",
	NULL,
};

static const struct field identify_fields[] = {
	FIELD(struct sas_identify, device_type, "device_type"),
	FIELD(struct sas_identify, reason, "reason"),
	FIELD(struct sas_identify, initiator_ports, "initiator_ports"),
	FIELD(struct sas_identify, target_ports, "target_ports"),
	FIELD(struct sas_identify, device_name, "device_name"),
	FIELD(struct sas_identify, address, "address"),
	FIELD(struct sas_identify, phy, "phy"),
	{ 0 },
};

static const struct field link_fields[] = {
	FIELD(struct sas_link, local.phy, "phy", .most = SAS_MAX_PHYS - 1),
	FIELD(struct sas_link, local.reason, "reason"),
	FIELD(struct sas_link, attached, "attached", .part = identify_fields),
	FIELD(struct sas_link, state, "state", .names = link_states),
	FIELD(struct sas_link, broken, "broken"),
	FIELD(struct sas_link, rate, "rate"),
	FIELD(struct sas_link, connection_tag, "connection_tag"),
	FIELD(struct sas_link, credit, "credit", .most = UINT8_MAX),
	FIELD(struct sas_link, granted, "granted", .most = UINT8_MAX),
	FIELD(struct sas_link, done_sent, "done_sent"),
	FIELD(struct sas_link, done_received, "done_received"),
	FIELD(struct sas_link, credit_blocked, "credit_blocked"),
	{ 0 },
};

static const struct field frame_fields[] = {
	FIELD(struct held_frame, phy, "phy", .most = SAS_MAX_PHYS - 1),
	FIELD(struct held_frame, frame.type, "type"),
	FIELD(struct held_frame, frame.flags, "flags"),
	FIELD(struct held_frame, frame.tag, "tag"),
	FIELD(struct held_frame, frame.transfer_tag, "transfer_tag"),
	{ 0 },
};

static const struct field port_fields[] = {
	FIELD(struct sas_port, generation, "generation"),
	FIELD(struct sas_port, nexus_loss_time, "nexus_loss_time"),
	FIELD(struct sas_port, initiator_response_timeout, "initiator_response_timeout"),
	{ 0 },
};

static json_t *export_phy(const struct sas_phy *phy, struct handover *handover)
{
	const struct sas_link *link = &phy->link;
	json_t *object = fields_export(handover, link_fields, link);

	handover_set(handover, object, "unread",
		     handover_put_bytes(handover, link->in, link->in_length));
	handover_set(handover, object, "unsent",
		     handover_put_bytes(handover, link->out, link->out_length));
	handover_set(handover, object, "fd", handover_put_fd(handover, phy->fd));
	return object;
}

static json_t *export_session(const struct sas_session *session, struct handover *handover)
{
	json_t *object = json_object(), *frames = json_array();

	list_for_each(held, &session->held, struct held_frame, link) {
		json_t *item = fields_export(handover, frame_fields, held);

		handover_set(handover, item, "iu",
			     handover_put_bytes(handover, held->iu, held->frame.length));
		handover_add(handover, frames, item);
	}
	handover_set(handover, object, "address", json_integer((json_int_t)session->address));
	handover_set(handover, object, "last_transfer_tag",
		     json_integer(session->last_transfer_tag));
	handover_set(handover, object, "frames", frames);
	return object;
}

json_t *sas_port_export(const struct sas_port *port, struct handover *handover)
{
	json_t *object = fields_export(handover, port_fields, port);
	json_t *phys = json_array(), *sessions = json_array();

	sas_for_each_phy(phy, port)
		if (!phy->link.failure)
			handover_add(handover, phys, export_phy(phy, handover));
	list_for_each(session, &port->sessions, struct sas_session, link)
		handover_add(handover, sessions, export_session(session, handover));
	handover_set(handover, object, "phys", phys);
	handover_set(handover, object, "sessions", sessions);
	return object;
}

static size_t import_bytes(uint8_t *to, size_t most, const json_t *object, const char *member,
			   struct handover *handover)
{
	size_t length;
	const uint8_t *bytes = handover_bytes(handover, object, member, &length);

	if (length > most)
		return handover_reject(handover, member);
	memcpy(to, bytes, length);
	return length;
}

static void import_phy(struct sas_port *port, const json_t *object, struct handover *handover)
{
	size_t slot = (size_t)json_integer_value(json_object_get(object, "phy"));
	int fd = handover_take_fd(handover, object, "fd");
	struct sas_phy *phy = fd >= 0 && slot < SAS_MAX_PHYS && !port->phys[slot]
				      ? sas_phy_create(port, fd, (uint8_t)slot)
				      : NULL;

	if (!phy) {
		if (fd >= 0)
			close(fd);
		handover_reject(handover, "phys");
		return;
	}

	struct sas_link *link = &phy->link;

	fields_import(handover, link_fields, link, object);
	link->hashed_attached = sas_hash_address(link->attached.address);
	link->in_length = import_bytes(link->in, sizeof(link->in), object, "unread", handover);
	link->out_length = import_bytes(link->out, LINK_MOST_UNSENT, object, "unsent", handover);
}

static void import_session(struct sas_port *port, const json_t *object, struct handover *handover)
{
	uint64_t address = (uint64_t)json_integer_value(json_object_get(object, "address"));
	struct sas_session *session = sas_session_recreate(port, address);
	struct held_frame held = { 0 };

	if (!session) {
		handover_fail(handover, "it would shut SAS initiator %016" PRIx64 " out", address);
		return;
	}
	session->last_transfer_tag =
		(uint16_t)json_integer_value(json_object_get(object, "last_transfer_tag"));
	handover_for_each(item, handover, object, "frames") {
		held.frame.iu = handover_bytes(handover, item, "iu", &held.frame.length);
		if (fields_import(handover, frame_fields, &held, item) &&
		    !sas_hold_frame(session, held.phy, &held.frame))
			handover_fail(handover, "out of memory");
	}
}

void sas_port_import(struct sas_port *port, const json_t *object, struct handover *handover)
{
	assert_on_loop(sas_runtime(port));
	fields_import(handover, port_fields, port, object);
	handover_for_each(item, handover, object, "phys")
		import_phy(port, item, handover);
	handover_for_each(item, handover, object, "sessions")
		import_session(port, item, handover);
	sas_for_each_phy(phy, port) {
		enum sas_link_state state = phy->link.state;

		if (state == LINK_RESETTING ||
		    (!phy->session && (state == LINK_OPENING || state == LINK_CONNECTED)))
			handover_reject(handover, "phys");
		if (!handover_is_sound(handover))
			sas_link_fail(&phy->link, "the upgrade has failed");
	}
}
