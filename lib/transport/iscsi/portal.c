/* The portals' listening sockets. They change in two steps, so that a reload can fail whole. */
#include "transport/iscsi/portal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/log.h"
#include "util/text.h"

enum { SPARE_DESCRIPTORS = 16 };
#define INTERFACE_CHECK_INTERVAL SECOND

static struct list *portals_of(const struct transport *transport)
{
	return &iscsi_transport_of(transport)->portals;
}

struct portal *portal_find(const struct transport *transport, const char *name)
{
	list_for_each(portal, portals_of(transport), struct portal, link)
		if (!strcmp(portal->name, name))
			return portal;
	return NULL;
}

static bool local_address(int fd, struct address *address)
{
	struct sockaddr_storage storage = { 0 };
	socklen_t length = sizeof(storage);

	return !getsockname(fd, (struct sockaddr *)&storage, &length) &&
	       address_from_socket(address, &storage);
}

/* The last descriptors are kept for state files and lunboxctl. */
static bool is_spare(int fd)
{
	struct rlimit files;

	return !getrlimit(RLIMIT_NOFILE, &files) &&
	       (rlim_t)fd + SPARE_DESCRIPTORS >= files.rlim_cur;
}

/*
 * A connection that would take a spare descriptor gets that of the oldest login instead. If there
 * is none, it stays until its login is refused: open-iscsi before 2.1.9 may give a session up for
 * good if the target closes a connection that has yet to say anything.
 */
static int keep_spare_descriptors(struct iscsi_loop *iscsi, int fd)
{
	if (!is_spare(fd) || !iscsi_evict_login(iscsi, NO_DESCRIPTOR))
		return fd;

	int lower = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	close(fd);
	return lower;
}

static void on_accepted(struct acceptor *acceptor, int fd, const struct sockaddr_storage *peer)
{
	const struct portal *portal = container_of(acceptor, struct portal, acceptor);
	struct iscsi_loop *iscsi = &portal->owner->main_loop.iscsi;
	struct iscsi_origin origin = { .portal_address = portal->address,
				       .portal_tag = portal->tag };

	fd = keep_spare_descriptors(iscsi, fd);
	if (fd < 0)
		return;
	origin.has_spare_descriptor = is_spare(fd);
	text_copy(origin.portal, sizeof(origin.portal), portal->name);
	if (address_from_socket(&origin.peer.address, peer) && local_address(fd, &origin.local))
		iscsi_accept(iscsi, fd, &origin);
	else
		close(fd);
}

/* systemd binds a bare port to [::], which takes IPv4 too. Gives a copy of the socket, or -1. */
static int passed_socket(const struct transport_context *context, const struct address *wanted)
{
	int found = -1;

	for (int i = 0; i < context->passed_sockets; i++) {
		int fd = context->first_passed_socket + i;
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

/* It goes by the same rule as port_is(). */
const struct config_portal *portal_of_origin(const struct config *config,
					     const struct iscsi_origin *origin)
{
	const struct config_portal *portal = config_find_portal(config, origin->portal);

	if (!portal || portal->tag != origin->portal_tag)
		portal = portal_at(config, &origin->portal_address);
	return portal && portal->tag == origin->portal_tag ? portal : NULL;
}

static bool is_bound(const struct transport *transport, const struct address *address)
{
	list_for_each(portal, portals_of(transport), struct portal, link)
		if (address_equal(&portal->address, address))
			return true;
	return false;
}

/*
 * A wildcard and a single address cannot listen on one port together, so a portal that is about
 * to go stops first. Returns whether there is one.
 */
static bool make_way(struct transport *transport, const struct config *config, uint16_t port,
		     bool dry_run)
{
	bool found = false;

	list_for_each(portal, portals_of(transport), struct portal, link) {
		if (portal->passed || !portal->has_socket || portal->address.port != port ||
		    portal_at(config, &portal->address))
			continue;
		found = true;
		if (!dry_run)
			acceptor_suspend(&portal->acceptor);
	}
	return found;
}

static void destroy(struct portal *portal)
{
	address_watch_stop(&portal->watch);
	timer_stop(&portal->interface_timer);
	if (portal->has_socket)
		acceptor_close(&portal->acceptor);
	list_remove(&portal->link);
	free(portal);
}

/* Takes the socket over in place of any other. Returns false without memory. */
static bool take_socket(struct portal *portal, int fd)
{
	if (portal->has_socket)
		acceptor_close(&portal->acceptor);
	portal->has_socket =
		acceptor_open(&portal->acceptor, loop_of(portal->owner->base.context->main_loop),
			      fd, on_accepted);
	if (portal->has_socket && portal->accepts)
		acceptor_start(&portal->acceptor);
	return portal->has_socket;
}

/* A socket is bound to an interface's index, and a bridge or VLAN that is made anew has another. */
static void follow_interface(struct timer *timer)
{
	struct portal *portal = container_of(timer, struct portal, interface_timer);
	unsigned index = address_interface_index(&portal->address);

	timer_start(timer, INTERFACE_CHECK_INTERVAL);
	if (!index || index == portal->interface_index)
		return;

	int fd = tcp_listen(&portal->address, true);

	portal->bind_error = fd < 0 ? errno : 0;
	if (fd >= 0)
		portal->interface_index = take_socket(portal, fd) ? index : 0;
}

/* A descriptor of -1 stands for an interface that is yet to come. Returns 0 or an errno. */
static int create(struct transport *transport, const struct address *address, int fd, bool passed)
{
	struct runtime *runtime = transport->context->main_loop;
	struct portal *portal = malloc(sizeof(*portal));

	if (!portal) {
		if (fd >= 0)
			close(fd);
		return ENOMEM;
	}
	*portal = (struct portal){ .owner = iscsi_transport_of(transport),
				   .address = *address,
				   .interface_index = fd < 0 ? 0 : address_interface_index(address),
				   .fresh = true,
				   .passed = passed };
	if (fd >= 0 && !take_socket(portal, fd)) {
		free(portal);
		return ENOMEM;
	}
	timer_init(&portal->interface_timer, runtime, follow_interface);
	if (address->interface[0])
		timer_start(&portal->interface_timer, INTERFACE_CHECK_INTERVAL);
	address_watch_start(&portal->watch, runtime, address);
	list_append(portals_of(transport), &portal->link);
	return 0;
}

/* Returns 0 or an errno. */
static int bind_fresh(struct transport *transport, const struct config *config,
		      const struct address *address, bool dry_run)
{
	int fd = passed_socket(transport->context, address);
	bool passed = fd >= 0;
	/* Who names an address on the command line wants that address or an error. */
	bool may_come_later = config->file;

	if (!passed)
		fd = tcp_listen(address, may_come_later);
	if (fd < 0 && errno == EADDRINUSE && make_way(transport, config, address->port, dry_run)) {
		if (dry_run)
			return 0;
		fd = tcp_listen(address, may_come_later);
	}
	if (fd < 0 && (errno != ENODEV || !may_come_later))
		return errno;
	return create(transport, address, fd, passed);
}

static void report_portal(const struct config_portal *portal, int error, config_report *report,
			  void *context)
{
	char message[1024] = "", address[ADDRESS_TEXT_SIZE];

	address_format(&portal->listen, address);
	config_locate(message, sizeof(message), &portal->section);
	if (error)
		text_append(message, sizeof(message), "cannot listen on %s: %s%s", address,
			    strerror(error),
			    error == EADDRINUSE ? "; another target may be running (see ss -ltnp)"
			    : error == EADDRNOTAVAIL ? "; this machine has no such address"
						     : "");
	else
		text_append(message, sizeof(message), "portal %s on %s: " ADDRESS_MISSING,
			    portal->section.name, address);
	report(context, error, message);
}

bool portals_prepare(struct transport *transport, const struct config *config, bool dry_run,
		     config_report *report, void *context)
{
	bool all = true;

	for (size_t i = 0; i < config->portal_count; i++) {
		const struct config_portal *portal = config->portals[i];
		int error = is_bound(transport, &portal->listen)
				    ? 0
				    : bind_fresh(transport, config, &portal->listen, dry_run);

		if (error || address_is_missing(&portal->listen))
			report_portal(portal, error, report, context);
		all &= !error;
	}
	return all;
}

const char *portal_problem(struct portal *portal)
{
	if (address_watch_check(&portal->watch))
		return ADDRESS_MISSING;
	return portal->bind_error ? strerror(portal->bind_error) : NULL;
}

void portals_roll_back(struct transport *transport)
{
	struct list *portals = portals_of(transport);

	/* The fresh ones are last, and must be gone before an old one can have its port back. */
	for (struct list *at = portals->prev; at != portals;) {
		struct portal *portal = container_of(at, struct portal, link);

		at = at->prev;
		if (portal->fresh) {
			destroy(portal);
			continue;
		}

		int error = acceptor_resume(&portal->acceptor);

		if (error)
			log_error(NULL, "portal %s cannot listen again: %s", portal->name,
				  strerror(error));
	}
}

static void assign(struct portal *portal, const struct config_portal *config)
{
	char address[ADDRESS_TEXT_SIZE];

	/* What lunboxctl has set lasts until the file says something new. */
	if ((strcmp(portal->name, config->section.name) != 0 && portal->tag != config->tag) ||
	    portal->configured_alua != config->alua)
		portal->alua = portal->configured_alua = config->alua;
	if (portal->fresh && !portal->watch.missing)
		log_info(NULL, "portal %s listens on %s", config->section.name,
			 address_format(&portal->address, address));
	text_copy(portal->name, sizeof(portal->name), config->section.name);
	portal->tag = (uint16_t)config->tag;
	portal->fresh = false;
}

void portals_commit(struct transport *transport)
{
	list_for_each(portal, portals_of(transport), struct portal, link) {
		const struct config_portal *config = portal_at(transport->config, &portal->address);

		if (config)
			assign(portal, config);
		else
			destroy(portal);
	}
}

void portals_listen(struct transport *transport)
{
	list_for_each(portal, portals_of(transport), struct portal, link) {
		portal->accepts = true;
		if (portal->has_socket)
			acceptor_start(&portal->acceptor);
	}
}

bool portals_pause(struct transport *transport)
{
	list_for_each(portal, portals_of(transport), struct portal, link) {
		portal->accepts = false;
		if (portal->has_socket)
			acceptor_pause(&portal->acceptor);
	}
	return iscsi_transport_of(transport)->main_loop.iscsi.login_count;
}

static const struct field portal_fields[] = {
	FIELD(struct portal, address, "listen", .least = 1),
	FIELD(struct portal, name, "name"),
	FIELD(struct portal, tag, "tag"),
	FIELD(struct portal, passed, "passed"),
	FIELD(struct portal, interface_index, "interface"),
	FIELD(struct portal, alua, "alua", .most = ALUA_STATE_COUNT - 1),
	FIELD(struct portal, configured_alua, "configured_alua", .most = ALUA_STATE_COUNT - 1),
	{ 0 },
};

void portals_export(const struct transport *transport, json_t *object, struct handover *handover)
{
	json_t *list = json_array();

	list_for_each(portal, portals_of(transport), struct portal, link) {
		json_t *item = fields_export(handover, portal_fields, portal);

		if (portal->has_socket)
			handover_set(handover, item, "fd",
				     handover_put_fd(handover, acceptor_fd(&portal->acceptor)));
		handover_add(handover, list, item);
	}
	handover_set(handover, object, "portals", list);
}

void portals_import(struct transport *transport, const struct config *config, const json_t *object,
		    struct handover *handover)
{
	struct portal given;

	handover_for_each(item, handover, object, "portals") {
		if (!fields_import(handover, portal_fields, &given, item) ||
		    !portal_at(config, &given.address) || is_bound(transport, &given.address))
			break;

		int fd = json_object_get(item, "fd") ? handover_take_fd(handover, item, "fd") : -1;

		if (create(transport, &given.address, fd, given.passed)) {
			handover_fail(handover, "out of memory");
			return;
		}

		struct portal *portal =
			container_of(portals_of(transport)->prev, struct portal, link);

		fields_import(handover, portal_fields, portal, item);
		portal->fresh = false;
	}
	for (size_t i = 0; i < config->portal_count; i++)
		if (!is_bound(transport, &config->portals[i]->listen))
			handover_reject(handover, "portals");
}

void portals_close(struct transport *transport)
{
	list_for_each(portal, portals_of(transport), struct portal, link)
		destroy(portal);
}
