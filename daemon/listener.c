#include "listener.h"

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "util/log.h"
#include "util/text.h"

enum { ACCEPTS_PER_TURN = 16, SPARE_DESCRIPTORS = 16, FIRST_SAS_TAG = 256 };

struct listener *listener_find(const struct server *server, const char *portal)
{
	list_for_each(listener, &server->listeners, struct listener, link)
		if (!strcmp(listener->portal, portal))
			return listener;
	return NULL;
}

enum alua_state listener_alua(const struct server *server, const char *portal)
{
	const struct listener *listener = listener_find(server, portal);

	return listener ? listener->alua : ALUA_OPTIMIZED;
}

static bool tag_is_free(const struct config *config, uint32_t tag)
{
	for (size_t i = 0; i < config->portal_count; i++)
		if (config->portals[i]->tag == tag)
			return false;
	for (size_t i = 0; i < config->sas_port_count; i++)
		if (config->sas_ports[i]->tag == tag)
			return false;
	return true;
}

/* They start above the portals', so that adding a portal moves none of them. */
static void assign_sas_tags(const struct config *old, struct config *config)
{
	uint32_t next = FIRST_SAS_TAG;

	for (size_t i = 0; old && i < config->sas_port_count; i++) {
		struct config_sas_port *port = config->sas_ports[i];
		const struct config_sas_port *before =
			config_find_sas_port(old, port->section.name);

		if (!port->tag && before && tag_is_free(config, before->tag))
			port->tag = before->tag;
	}
	for (size_t i = 0; i < config->sas_port_count; i++) {
		while (!config->sas_ports[i]->tag && !tag_is_free(config, next))
			next++;
		if (!config->sas_ports[i]->tag)
			config->sas_ports[i]->tag = next;
	}
}

void listeners_assign_tags(const struct server *server, struct config *config)
{
	uint32_t next = 1;

	for (size_t i = 0; i < config->portal_count; i++) {
		struct config_portal *portal = config->portals[i];
		const struct listener *listener = listener_find(server, portal->section.name);

		if (!portal->tag && listener && tag_is_free(config, listener->tag))
			portal->tag = listener->tag;
	}
	for (size_t i = 0; i < config->portal_count; i++) {
		while (!config->portals[i]->tag && !tag_is_free(config, next))
			next++;
		if (!config->portals[i]->tag)
			config->portals[i]->tag = next;
	}
	assign_sas_tags(server->config, config);
}

static bool local_address(int fd, struct address *address)
{
	struct sockaddr_storage storage = { 0 };
	socklen_t length = sizeof(storage);

	return !getsockname(fd, (struct sockaddr *)&storage, &length) &&
	       address_from_socket(address, &storage);
}

/*
 * The last descriptors are kept for state files and lunboxctl. A connection that would take one
 * gets that of the oldest login instead, or is refused.
 */
static int keep_spare_descriptors(struct server *server, int fd)
{
	struct rlimit files;
	int lower = -1;

	if (getrlimit(RLIMIT_NOFILE, &files) || (rlim_t)fd + SPARE_DESCRIPTORS < files.rlim_cur)
		return fd;
	if (iscsi_evict_login(&server->gate.host, "out of file descriptors")) {
		lower = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	} else {
		server->gate.host.refusals[REFUSED_RESOURCES]++;
		log_error(NULL,
			  "a connection was refused: out of file descriptors; raise LimitNOFILE");
	}
	close(fd);
	return lower;
}

static void admit(const struct listener *listener, int fd, const struct sockaddr_storage *peer)
{
	struct iscsi_origin origin = { .portal_tag = listener->tag };

	text_copy(origin.portal, sizeof(origin.portal), listener->portal);
	if (address_from_socket(&origin.peer.address, peer) && local_address(fd, &origin.local))
		iscsi_accept(&listener->server->gate.host, fd, &origin);
	else
		close(fd);
}

static void on_pause_over(struct timer *timer)
{
	listeners_start(container_of(timer, struct server, accept_timer));
}

static void on_acceptable(evutil_socket_t listening, short what, void *context)
{
	struct listener *listener = context;
	struct server *server = listener->server;

	(void)what;
	for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
		struct sockaddr_storage peer = { 0 };
		socklen_t length = sizeof(peer);
		int fd = accept4(listening, (struct sockaddr *)&peer, &length,
				 SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (fd < 0)
			break;
		fd = keep_spare_descriptors(server, fd);
		if (fd >= 0)
			admit(listener, fd, &peer);
		errno = 0;
	}
	/* The socket stays readable, so without a pause the loop would spin. */
	if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
		log_error(NULL, "cannot accept a connection: %s", strerror(errno));
		event_del(listener->event);
		timer_stop(&server->accept_timer);
		timer_init(&server->accept_timer, &server->loop->runtime, on_pause_over);
		timer_start(&server->accept_timer, ACCEPT_PAUSE);
	}
}

int tcp_listen(const struct address *address)
{
	struct sockaddr_storage storage;
	socklen_t length = address_to_socket(address, &storage);
	int fd = socket(storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), on = 1;

	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
	/* So that 0.0.0.0 and [::] can be two portals on one port. */
	if (!address_is_ipv4(address))
		setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on));
	if (!bind(fd, (struct sockaddr *)&storage, length) && !listen(fd, SOMAXCONN))
		return fd;

	int error = errno;

	close(fd);
	errno = error;
	return -1;
}

/* systemd binds a bare port to [::], which takes IPv4 too. Gives a copy of the socket, or -1. */
static int passed_socket(const struct server *server, const struct address *wanted)
{
	int found = -1;

	for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + server->passed_sockets;
	     fd++) {
		struct address address;

		if (!local_address(fd, &address))
			continue;
		if (address_equal(&address, wanted) ||
		    (found < 0 && address.port == wanted->port && address_is_wildcard(wanted) &&
		     address_is_wildcard(&address) && !address_is_ipv4(&address)))
			found = fd;
	}
	if (found < 0 || fcntl(found, F_SETFL, fcntl(found, F_GETFL) | O_NONBLOCK))
		return -1;
	return fcntl(found, F_DUPFD_CLOEXEC, 0);
}

static const struct config_portal *portal_at(const struct config *config,
					     const struct address *address)
{
	for (size_t i = 0; i < config->portal_count; i++)
		if (address_equal(&config->portals[i]->listen, address))
			return config->portals[i];
	return NULL;
}

static bool is_bound(const struct server *server, const struct address *address)
{
	list_for_each(listener, &server->listeners, struct listener, link)
		if (address_equal(&listener->address, address))
			return true;
	return false;
}

/*
 * A wildcard and a single address cannot listen on one port together, so a listener that is about
 * to go stops first. Returns whether there is one.
 */
static bool make_way(struct server *server, const struct config *config, uint16_t port,
		     bool dry_run)
{
	bool found = false;

	list_for_each(listener, &server->listeners, struct listener, link) {
		if (listener->passed || listener->address.port != port ||
		    portal_at(config, &listener->address))
			continue;
		found = true;
		listener->suspended |= !dry_run && !shutdown(listener->fd, SHUT_RD);
	}
	return found;
}

static void destroy(struct listener *listener)
{
	if (listener->event)
		event_free(listener->event);
	close(listener->fd);
	list_remove(&listener->link);
	free(listener);
}

/* Returns 0 or an errno. */
static int bind_fresh(struct server *server, const struct config *config,
		      const struct address *address, bool dry_run)
{
	int fd = passed_socket(server, address);
	bool passed = fd >= 0;

	if (!passed)
		fd = tcp_listen(address);
	if (fd < 0 && errno == EADDRINUSE && make_way(server, config, address->port, dry_run)) {
		if (dry_run)
			return 0;
		fd = tcp_listen(address);
	}
	if (fd < 0)
		return errno;

	struct listener *listener = malloc(sizeof(*listener));

	if (!listener) {
		close(fd);
		return ENOMEM;
	}
	*listener = (struct listener){
		.server = server, .address = *address, .fd = fd, .fresh = true, .passed = passed
	};
	list_append(&server->listeners, &listener->link);
	listener->event =
		event_new(server->loop->base, fd, EV_READ | EV_PERSIST, on_acceptable, listener);
	return listener->event ? 0 : ENOMEM;
}

bool listeners_prepare(struct server *server, const struct config *config, bool dry_run,
		       config_report *report, void *context)
{
	bool all = true;

	for (size_t i = 0; i < config->portal_count; i++) {
		const struct config_portal *portal = config->portals[i];
		int error = is_bound(server, &portal->listen)
				    ? 0
				    : bind_fresh(server, config, &portal->listen, dry_run);
		char message[1024] = "", address[ADDRESS_TEXT_SIZE];

		if (!error)
			continue;
		if (config->file)
			text_format(message, sizeof(message), "%s:%u: ", portal->section.file,
				    portal->section.line);
		text_append(message, sizeof(message), "cannot listen on %s: %s%s",
			    address_format(&portal->listen, address), strerror(error),
			    error == EADDRINUSE ? "; another target may be running (see ss -ltnp)"
			    : error == EADDRNOTAVAIL ? "; this machine has no such address"
						     : "");
		report(context, true, message);
		all = false;
	}
	return all;
}

void listeners_roll_back(struct server *server)
{
	/* The fresh ones are last, and must be gone before an old one can have its port back. */
	for (struct list *at = server->listeners.prev; at != &server->listeners;) {
		struct listener *listener = container_of(at, struct listener, link);

		at = at->prev;
		if (listener->fresh) {
			destroy(listener);
			continue;
		}
		if (listener->suspended && listen(listener->fd, SOMAXCONN))
			log_error(NULL, "portal %s cannot listen again: %s", listener->portal,
				  strerror(errno));
		listener->suspended = false;
	}
}

static void assign(struct listener *listener, const struct config_portal *portal)
{
	char address[ADDRESS_TEXT_SIZE];

	/* What lunboxctl has set lasts until the file says something new. */
	if (strcmp(listener->portal, portal->section.name) != 0 ||
	    listener->configured_alua != portal->alua)
		listener->alua = listener->configured_alua = portal->alua;
	if (listener->fresh)
		log_info(NULL, "portal %s listens on %s", portal->section.name,
			 address_format(&listener->address, address));
	text_copy(listener->portal, sizeof(listener->portal), portal->section.name);
	listener->tag = (uint16_t)portal->tag;
	listener->fresh = false;
}

void listeners_commit(struct server *server, const struct config *config)
{
	list_for_each(listener, &server->listeners, struct listener, link) {
		const struct config_portal *portal = portal_at(config, &listener->address);

		if (portal)
			assign(listener, portal);
		else
			destroy(listener);
	}
}

void listeners_start(struct server *server)
{
	list_for_each(listener, &server->listeners, struct listener, link)
		if (event_add(listener->event, NULL))
			log_error(NULL, "portal %s cannot accept: out of memory", listener->portal);
}

void listeners_close(struct server *server)
{
	timer_stop(&server->accept_timer);
	list_for_each(listener, &server->listeners, struct listener, link)
		destroy(listener);
}
