/* What the daemon asks of a loop's connections as a whole. */
#include "transport/iscsi/host.h"

#include <string.h>
#include <unistd.h>

#include "transport/iscsi/login.h"
#include "transport/iscsi/session.h"

const char *const refusal_kind_names[REFUSAL_KIND_COUNT] = {
	[REFUSED_AUTHENTICATION] = "authentication", [REFUSED_AUTHORIZATION] = "authorization",
	[REFUSED_NO_TARGET] = "no_such_target",	     [REFUSED_PROTOCOL] = "protocol",
	[REFUSED_RESOURCES] = "resources",	     [REFUSED_TIMEOUT] = "timeout",
};

void iscsi_host_init(struct iscsi_host *host, const struct iscsi_host_ops *ops, struct loop *loop,
		     atomic_uint *session_count)
{
	*host = (struct iscsi_host){ .ops = ops, .loop = loop, .session_count = session_count };
	list_init(&host->guests);
	list_init(&host->connections);
	list_init(&host->sessions);
}

static void evict(struct connection *guest, const char *reason)
{
	if (guest->phase == PHASE_LOGIN)
		login_log_refusal(guest, REFUSED_RESOURCES, reason);
	connection_destroy(guest);
}

bool iscsi_evict_guest(struct iscsi_host *host, const char *reason)
{
	struct connection *oldest = list_first(&host->guests, struct connection, link);

	if (oldest)
		evict(oldest, reason);
	return oldest;
}

/* The oldest gives way, not the newest: or idle connections could lock a good host out. */
static void make_room(struct iscsi_host *host, const struct address *address)
{
	struct connection *oldest = NULL;
	size_t count = 0;

	if (host->guest_count >= host->limits.max_logins_per_address)
		list_for_each(guest, &host->guests, struct connection, link)
			if (!memcmp(guest->origin.peer.address.ip, address->ip,
				    sizeof(address->ip)) &&
			    !count++)
				oldest = guest;
	if (oldest && count >= host->limits.max_logins_per_address)
		evict(oldest, "too many logins from its address; see max_logins_per_address");
	else if (host->guest_count >= host->limits.max_logins)
		iscsi_evict_guest(host, "too many logins at once; see max_logins");
}

void iscsi_accept(struct iscsi_host *host, int fd, const struct iscsi_origin *origin)
{
	make_room(host, &origin->peer.address);
	if (connection_create(host, fd, origin))
		return;
	host->refusals[REFUSED_RESOURCES]++;
	log_error(NULL, "a connection was refused: out of memory");
	close(fd);
}

void iscsi_review_sessions(struct iscsi_host *host)
{
	list_for_each(guest, &host->guests, struct connection, link)
		if (guest->phase == PHASE_FULL_FEATURE &&
		    host->ops->authorize(host, &guest->origin).status)
			connection_fail(guest, "it has lost access");
	list_for_each(session, &host->sessions, struct session, link) {
		struct verdict verdict = host->ops->authorize(host, &session->origin);

		if (verdict.status)
			session_drop(session, verdict.reason);
		else if (host->ops->find_port(host, &session->origin) != session->nexus->port)
			session_drop(session, "its portal has been removed or changed");
	}
}

void iscsi_request_logouts(struct iscsi_host *host, uint16_t seconds)
{
	list_for_each(session, &host->sessions, struct session, link)
		session_request_logout(session, seconds);
}

void iscsi_close_all(struct iscsi_host *host)
{
	list_for_each(guest, &host->guests, struct connection, link)
		connection_fail(guest, NULL);
	list_for_each(connection, &host->connections, struct connection, link)
		connection_fail(connection, "lunboxd is stopping");
}
