/* What the daemon asks of a loop's connections as a whole. */
#include "transport/iscsi/iscsi_loop.h"

#include <string.h>
#include <unistd.h>

#include "transport/iscsi/login.h"
#include "transport/iscsi/refusals.h"
#include "transport/iscsi/session.h"

#define FREEBSD_NAME "iqn.1994-09.org.freebsd"

const char *const refusal_kind_names[] = {
	[REFUSED_AUTHENTICATION] = "authentication", [REFUSED_AUTHORIZATION] = "authorization",
	[REFUSED_NO_TARGET] = "no_such_target",	     [REFUSED_PROTOCOL] = "protocol",
	[REFUSED_RESOURCES] = "resources",	     [REFUSED_TIMEOUT] = "timeout",
	[REFUSED_IN_DISCOVERY] = "discovery",	     NULL,
};

void iscsi_loop_init(struct iscsi_loop *iscsi, const struct login_policy *policy, struct loop *loop,
		     atomic_uint *session_count)
{
	*iscsi = (struct iscsi_loop){ .policy = policy,
				      .loop = loop,
				      .session_count = session_count };
	list_init(&iscsi->logins);
	list_init(&iscsi->connections);
	list_init(&iscsi->sessions);
}

static void evict(struct connection *connection, const char *reason)
{
	if (connection->phase == PHASE_LOGIN)
		login_log_refusal(connection, REFUSED_RESOURCES, reason);
	connection_destroy(connection);
}

bool iscsi_evict_login(struct iscsi_loop *iscsi, const char *reason)
{
	struct connection *oldest = list_first(&iscsi->logins, struct connection, link);

	if (oldest)
		evict(oldest, reason);
	return oldest;
}

/* The oldest gives way, not the newest: or idle connections could lock a good host out. */
static void make_room(struct iscsi_loop *iscsi, const struct address *address)
{
	struct connection *oldest = NULL;
	size_t count = 0;

	if (iscsi->login_count >= iscsi->limits.max_logins_per_address)
		list_for_each(connection, &iscsi->logins, struct connection, link)
			if (!memcmp(connection->origin.peer.address.ip, address->ip,
				    sizeof(address->ip)) &&
			    !count++)
				oldest = connection;
	if (oldest && count >= iscsi->limits.max_logins_per_address)
		evict(oldest, "too many logins from its address; see max_logins_per_address");
	else if (iscsi->login_count >= iscsi->limits.max_logins)
		iscsi_evict_login(iscsi, "too many logins at once; see max_logins");
}

void iscsi_accept(struct iscsi_loop *iscsi, int fd, const struct iscsi_origin *origin)
{
	assert_on_loop(&iscsi->loop->runtime);
	make_room(iscsi, &origin->peer.address);
	if (connection_create(iscsi, fd, origin))
		return;
	iscsi->refusals[REFUSED_RESOURCES]++;
	refusals_note(iscsi, origin, REFUSED_RESOURCES, "out of memory");
	log_error(NULL, "a connection was refused: out of memory");
	close(fd);
}

void iscsi_review_session(struct iscsi_loop *iscsi, struct session *session)
{
	struct verdict verdict = iscsi->policy->authorize(iscsi, &session->origin);

	if (verdict.status)
		session_drop(session, verdict.reason);
	else if (iscsi->policy->find_port(iscsi, &session->origin) != nexus_port(session->nexus))
		session_drop(session, "its portal has been removed or changed");
	else
		nexus_review_limits(session->nexus);
}

void iscsi_review_sessions(struct iscsi_loop *iscsi)
{
	assert_on_loop(&iscsi->loop->runtime);
	list_for_each(connection, &iscsi->logins, struct connection, link)
		if (connection->phase == PHASE_FULL_FEATURE &&
		    iscsi->policy->authorize(iscsi, &connection->origin).status)
			connection_fail(connection, "it has lost access");
	list_for_each(session, &iscsi->sessions, struct session, link)
		iscsi_review_session(iscsi, session);
}

/* FreeBSD takes that request for final and destroys its disks, but waits out a lost connection. */
static bool must_not_be_asked(const struct session *session)
{
	return !strncmp(session->origin.peer.name, FREEBSD_NAME, strlen(FREEBSD_NAME));
}

void iscsi_request_logouts(struct iscsi_loop *iscsi, uint16_t seconds)
{
	assert_on_loop(&iscsi->loop->runtime);
	list_for_each(session, &iscsi->sessions, struct session, link) {
		if (must_not_be_asked(session))
			session_drop(session, "lunboxd is stopping");
		else
			session_request_logout(session, seconds);
		nexus_lift_limits(session->nexus);
	}
}

void iscsi_close_all(struct iscsi_loop *iscsi)
{
	assert_on_loop(&iscsi->loop->runtime);
	list_for_each(connection, &iscsi->logins, struct connection, link)
		connection_fail(connection, NULL);
	list_for_each(connection, &iscsi->connections, struct connection, link)
		connection_fail(connection, "lunboxd is stopping");
}
