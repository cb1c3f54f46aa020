#include "transport/iscsi/connection.h"

#include <event2/event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/crypto.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "transport/iscsi/login.h"
#include "transport/iscsi/session.h"

enum {
	/* A peer that does not read its answers is not read from either. */
	MAX_QUEUED_PDUS = 4096,
	MAX_QUEUED_BYTES = 512 << 10,
	MAX_OWN_BYTES = 4 << 20,
	MAX_DISCOVERY_BYTES = 32 << 10,
	/* Keeps a peer that does not read from filling megabytes of the kernel's memory. */
	MAX_UNSENT_IN_KERNEL = 512 << 10,
};

#define LINGER (2 * SECOND)

void connection_log(const struct connection *connection, enum log_level level, const char *format,
		    ...)
{
	const struct iscsi_origin *origin = &connection->origin;
	const struct session *session = connection->session;
	struct log_scope scope = { session ? target_name(nexus_port(session->nexus)->target) : NULL,
				   NULL, origin->peer.name[0] ? origin->peer.name : NULL };
	char message[768], address[ADDRESS_TEXT_SIZE];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	log_write(level, &scope, "%s (from %s to portal %s)", message,
		  address_format(&origin->peer.address, address), origin->portal);
}

void connection_update_reading(struct connection *connection)
{
	bool backed_up = connection->out.blocked && (connection->out.count > MAX_QUEUED_PDUS ||
						     connection->account.used > MAX_QUEUED_BYTES);
	bool wanted = connection->phase != PHASE_DEAD && !backed_up &&
		      (!is_held(connection) || hold_lets_read(connection));

	if (connection->reading && !wanted)
		event_del(&connection->readable);
	if (!connection->reading && wanted && event_add(&connection->readable, NULL))
		connection_fail(connection, "out of memory");
	connection->reading = wanted;
	if (wanted && has_unread(connection))
		event_active(&connection->readable, EV_READ, 0);
}

static void on_readable(evutil_socket_t fd, short what, void *connection)
{
	(void)fd, (void)what;
	connection_receive(connection);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
	struct connection *connection = context;

	(void)fd, (void)what;
	connection->out.blocked = false;
	connection->out.turn_bytes = 0;
	send_queued(connection);
	if (connection->session && !connection->out.blocked)
		session_resume_sending(connection->session);
	runtime_defer(&connection->iscsi->loop->runtime, &connection->turn_end);
}

/* Closing with unread data would reset the connection, and might lose the last answer. */
static void linger(struct connection *connection)
{
	shutdown(connection->fd, SHUT_WR);
	if (connection->session)
		session_detach(connection->session);
}

/* One system call sends all that this turn of the loop has queued. */
static void end_turn(struct work *work)
{
	struct connection *connection = container_of(work, struct connection, turn_end);

	if (connection->phase == PHASE_FULL_FEATURE)
		ping_announce_window(connection);
	send_queued(connection);
	connection->out.turn_bytes = 0;
	if (connection->phase == PHASE_DEAD) {
		connection_destroy(connection);
		return;
	}
	if (connection->phase == PHASE_CLOSING && !connection->out.count)
		linger(connection);
	connection_update_reading(connection);
}

static void on_timeout(struct timer *timer)
{
	struct connection *connection = container_of(timer, struct connection, timer);

	if (connection->phase == PHASE_LOGIN)
		login_log_refusal(connection, REFUSED_TIMEOUT,
				  "it took too long; see login_timeout");
	connection_fail(connection, NULL);
}

static void join_loop(struct connection *connection, struct iscsi_loop *iscsi, bool in_logins)
{
	struct loop *loop = iscsi->loop;

	connection->iscsi = iscsi;
	connection->in_logins = in_logins;
	iscsi->login_count += in_logins;
	list_append(in_logins ? &iscsi->logins : &iscsi->connections, &connection->link);
	connection->account.pool = &loop->runtime.pool;
	connection->account.budget = loop->runtime.budget;
	event_assign(&connection->readable, loop->base, connection->fd, EV_READ | EV_PERSIST,
		     on_readable, connection);
	event_assign(&connection->writable, loop->base, connection->fd, EV_WRITE, on_writable,
		     connection);
	work_init(&connection->turn_end, end_turn);
	timer_init(&connection->timer, &loop->runtime, on_timeout);
	connection_update_reading(connection);
}

static void leave_loop(struct connection *connection)
{
	event_del(&connection->readable);
	event_del(&connection->writable);
	connection->reading = false;
	timer_stop(&connection->timer);
	work_cancel(&connection->turn_end);
	list_remove(&connection->link);
	connection->iscsi->login_count -= connection->in_logins;
}

static struct connection *allocate(struct iscsi_loop *iscsi, int fd,
				   const struct iscsi_origin *origin, enum connection_phase phase)
{
	struct connection *connection = calloc(1, sizeof(*connection));

	if (!connection)
		return NULL;
	connection->fd = fd;
	connection->origin = *origin;
	connection->phase = phase;
	receiver_init(&connection->in);
	list_init(&connection->out.queue);
	join_loop(connection, iscsi, phase == PHASE_LOGIN);
	return connection;
}

struct connection *connection_adopt(struct iscsi_loop *iscsi, int fd,
				    const struct iscsi_origin *origin)
{
	struct connection *connection = allocate(iscsi, fd, origin, PHASE_FULL_FEATURE);

	if (connection)
		runtime_defer(&iscsi->loop->runtime, &connection->turn_end);
	return connection;
}

struct connection *connection_create(struct iscsi_loop *iscsi, int fd,
				     const struct iscsi_origin *origin)
{
	struct connection *connection = allocate(iscsi, fd, origin, PHASE_LOGIN);

	if (!connection)
		return NULL;
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	setsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){ MAX_UNSENT_IN_KERNEL }, sizeof(int));
	/* Nothing else would end the session of a host that is not pinged, and has gone. */
	setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){ 1 }, sizeof(int));
	timer_start(&connection->timer, iscsi->limits.login_timeout);
	return connection;
}

static void on_arrival(struct work *work)
{
	struct connection *connection = container_of(work, struct connection, turn_end);

	join_loop(connection, connection->iscsi, false);
	connection->arrive(connection);
}

static void depart(struct work *work)
{
	struct connection *connection = container_of(work, struct connection, turn_end);

	if (connection->phase == PHASE_DEAD || connection->out.count) {
		connection_destroy(connection);
		return;
	}
	leave_loop(connection);
	connection->iscsi = connection->destination;
	work_init(work, on_arrival);
	loop_post(connection->iscsi->loop, work);
}

/* Deferred, since the callers still use the connection. */
void connection_move(struct connection *connection, struct iscsi_loop *iscsi,
		     void (*arrive)(struct connection *))
{
	send_queued(connection);
	connection->destination = iscsi;
	connection->arrive = arrive;
	connection->turn_end.run = depart;
	runtime_defer(&connection->iscsi->loop->runtime, &connection->turn_end);
}

/* Nothing more is sent, so nothing would hold back the reads that wait for a buffer. */
static void wind_up(struct connection *connection, enum connection_phase phase)
{
	connection->phase = phase;
	if (connection->session)
		nexus_congest(connection->session->nexus);
	runtime_defer(&connection->iscsi->loop->runtime, &connection->turn_end);
}

void connection_fail(struct connection *connection, const char *reason)
{
	if (connection->phase == PHASE_DEAD)
		return;
	if (reason && connection->phase != PHASE_CLOSING)
		connection_log(connection, LOG_LEVEL_WARNING, "connection closed: %s", reason);
	wind_up(connection, PHASE_DEAD);
}

void connection_close_after_sending(struct connection *connection)
{
	if (connection->phase >= PHASE_CLOSING)
		return;
	connection->timer.fire = on_timeout;
	timer_start(&connection->timer, LINGER);
	wind_up(connection, PHASE_CLOSING);
}

void connection_destroy(struct connection *connection)
{
	connection->phase = PHASE_DEAD;
	send_drop_queue(connection);
	if (connection->session)
		session_detach(connection->session);
	leave_loop(connection);
	close(connection->fd);
	login_free(connection);
	buffer_put(connection->in.buffer);
	text_clear(&connection->unread);
	text_clear(&connection->text.request);
	text_clear(&connection->text.answer);
	OPENSSL_cleanse(&connection->origin.peer.proven, sizeof(connection->origin.peer.proven));
	free(connection);
}

uint32_t connection_new_ttts(struct connection *connection, uint32_t count)
{
	if (connection->last_ttt >= NO_TAG - 1 - count)
		connection->last_ttt = 0;
	connection->last_ttt += count;
	return connection->last_ttt - count + 1;
}

struct buffer *connection_get_buffer(struct connection *connection, size_t size)
{
	struct account *account = &connection->account;
	size_t most = is_discovery(connection) ? MAX_DISCOVERY_BYTES : MAX_OWN_BYTES;
	bool allowed = account->used < most && account_may_take(account, size);
	struct buffer *buffer = allowed ? buffer_get(account, size) : NULL;

	if (!buffer)
		connection_fail(connection, "no buffer is left for it; see buffer_limit");
	return buffer;
}
