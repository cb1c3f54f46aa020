/* The listening sockets of the portals. They change in two steps, so that a reload can fail whole.
 */
#pragma once

#include "server.h"

/* How long a listener rests when there is no descriptor for a connection. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

struct listener {
	struct list link;
	struct server *server;
	struct address address;
	int fd;
	struct event *event;
	bool fresh;	/* bound for a reload that has yet to commit */
	bool suspended; /* to let a fresh one have its port */
	bool passed;	/* by systemd */
	char portal[CONFIG_MAX_NAME + 1];
	uint16_t tag;
	enum alua_state alua, configured_alua; /* lunboxctl may change the first */
};

/* Gives each portal and SAS port a tag: its own, the one that it has, or the lowest free one. */
void listeners_assign_tags(const struct server *server, struct config *config);
/* Binds what `config` adds, and reports each failure. With `dry_run` it disturbs no listener. */
bool listeners_prepare(struct server *server, const struct config *config, bool dry_run,
		       config_report *report, void *context);
void listeners_roll_back(struct server *server);
void listeners_commit(struct server *server, const struct config *config);
void listeners_start(struct server *server);
void listeners_close(struct server *server);

struct listener *listener_find(const struct server *server, const char *portal);
enum alua_state listener_alua(const struct server *server, const char *portal);
/* A non-blocking TCP socket that listens, or -1 and errno. */
int tcp_listen(const struct address *address);
