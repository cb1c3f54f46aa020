/*
 * An SSP target port. Each socket that is attached to it is a phy, and the phys of one initiator
 * address form a wide link. All of it belongs to its target's thread.
 */
#pragma once

#include "scsi/transport.h"
#include "util/loop.h"

enum { SAS_MAX_PHYS = 16, SAS_MAX_SESSIONS = 256 };

struct sas_phy;
struct sas_port;

struct sas_limits {
	uint64_t identify_timeout;
	uint64_t answer_timeout; /* stands for each of the link layer's 1 ms timeouts */
	uint32_t max_sessions;	 /* for `session_count` */
};

/* A nexus's `peer` points to the initiator's SAS address. */
struct sas_port {
	/* Its owner fills these, and the port's names, addresses and relative identifier. */
	struct port port;
	struct loop *loop;
	struct sas_limits limits;
	atomic_uint *session_count; /* shared with other ports and transports */
	/* What the initiator may do with the target as a whole. */
	enum lu_access (*access)(const struct sas_port *port, uint64_t initiator);

	struct sas_phy *phys[SAS_MAX_PHYS];
	uint8_t generation; /* counts the changes to them */
	struct list sessions;
	size_t own_sessions;
	struct work turn;
	bool stopping, holds_commands;
	/* Mode page 19h, in milliseconds: */
	uint16_t nexus_loss_time, initiator_response_timeout;
};

/* Adds it to the target. */
void sas_port_start(struct sas_port *port, struct target *target);
/* Takes over a stream socket, whatever happens. */
void sas_port_attach(struct sas_port *port, int fd);
/* Ends the sessions of initiators that have lost access. */
void sas_port_review(struct sas_port *port);
/* From now on it opens no session, and waits for no initiator to come back. */
void sas_port_wind_down(struct sas_port *port);
/* Ends everything. `gone` is deferred when the store has let go; then port_destroy(). */
void sas_port_remove(struct sas_port *port, const char *reason, struct work *gone);

/* handover.c: struct transport_ops says what these do. */
void sas_port_hold(struct sas_port *port, enum hold hold);
bool sas_port_find_work(const struct sas_port *port, char *text, size_t size);
json_t *sas_port_export(const struct sas_port *port, struct handover *handover);
void sas_port_import(struct sas_port *port, const json_t *object, struct handover *handover);
