/* The sockets of the [sas-port] sections. struct transport_ops says what each function does. */
#pragma once

#include "transport/registry.h"

struct sas_transport {
	struct transport base;
	struct list listeners;
};

extern const struct transport_ops sas_transport;

void sas_listeners_init(struct transport *transport);
bool sas_listeners_prepare(struct transport *transport, const struct config *config, bool dry_run,
			   config_report *report, void *context);
void sas_listeners_roll_back(struct transport *transport);
void sas_listeners_commit(struct transport *transport);
void sas_listeners_listen(struct transport *transport);
bool sas_listeners_pause(struct transport *transport);
void sas_listeners_export(const struct transport *transport, json_t *object,
			  struct handover *handover);
void sas_listeners_import(struct transport *transport, const struct config *config,
			  const json_t *object, struct handover *handover);
void sas_listeners_close(struct transport *transport);

/* registration.c: on the port's loop, it takes over a socket that has come for that port. */
void sas_take_link(struct transport_loop *loop, const struct config_sas_port *config, int fd);
