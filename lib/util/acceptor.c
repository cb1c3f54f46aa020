#include "util/acceptor.h"

#include <errno.h>
#include <event2/listener.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/log.h"

enum { ACCEPTS_PER_TURN = 16 };
#define REST_AFTER_ERROR (100 * MILLISECOND)

/* evhttp keeps the context of a listener's callbacks for itself, so errors are looked up here. */
static struct list acceptors = { &acceptors, &acceptors };
static pthread_mutex_t acceptors_lock = PTHREAD_MUTEX_INITIALIZER;

int tcp_listen(const struct address *address, bool may_come_later)
{
	struct sockaddr_storage storage;
	socklen_t length = address_to_socket(address, &storage);

	if (address->interface[0] && !address_interface_index(address))
		return -1;

	int fd = socket(storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), on = 1;

	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
	/* It counts for IPv6 sockets too. */
	if (may_come_later)
		setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on));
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

void acceptor_start(struct acceptor *acceptor)
{
	assert_on_loop(acceptor->rest.runtime);
	if (evconnlistener_enable(acceptor->listener))
		log_error(NULL, "cannot accept connections: out of memory");
}

void acceptor_pause(struct acceptor *acceptor)
{
	timer_stop(&acceptor->rest);
	evconnlistener_disable(acceptor->listener);
}

int acceptor_fd(const struct acceptor *acceptor)
{
	return evconnlistener_get_fd(acceptor->listener);
}

static void on_rested(struct timer *timer)
{
	acceptor_start(container_of(timer, struct acceptor, rest));
}

static void rest(struct acceptor *acceptor, uint64_t time)
{
	evconnlistener_disable(acceptor->listener);
	timer_start(&acceptor->rest, time);
}

/* libevent goes on accepting for as long as connections come, unless it is disabled. */
static void on_connection(struct evconnlistener *listener, evutil_socket_t fd,
			  struct sockaddr *address, int length, void *context)
{
	struct acceptor *acceptor = context;
	struct sockaddr_storage peer = { 0 };

	(void)listener;
	memcpy(&peer, address, min_size((size_t)length, sizeof(peer)));
	if (++acceptor->count % ACCEPTS_PER_TURN == 0)
		rest(acceptor, 0);
	acceptor->accepted(acceptor, fd, &peer);
}

/* Without a descriptor or memory the socket stays readable, so the loop would spin. */
static void on_error(struct evconnlistener *listener, void *unused)
{
	(void)unused;
	if (errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM)
		return;
	log_error(NULL, "cannot accept a connection: %s", strerror(errno));
	pthread_mutex_lock(&acceptors_lock);
	list_for_each(acceptor, &acceptors, struct acceptor, link)
		if (acceptor->listener == listener)
			rest(acceptor, REST_AFTER_ERROR);
	pthread_mutex_unlock(&acceptors_lock);
}

bool acceptor_open(struct acceptor *acceptor, struct loop *loop, int fd,
		   void (*accepted)(struct acceptor *, int, const struct sockaddr_storage *))
{
	unsigned options = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_DISABLED;

	assert_on_loop(&loop->runtime);
	*acceptor = (struct acceptor){ .accepted = accepted,
				       .listener = evconnlistener_new(loop->base, on_connection,
								      acceptor, options, 0, fd) };
	if (!acceptor->listener) {
		close(fd);
		return false;
	}
	evconnlistener_set_error_cb(acceptor->listener, on_error);
	timer_init(&acceptor->rest, &loop->runtime, on_rested);
	pthread_mutex_lock(&acceptors_lock);
	list_append(&acceptors, &acceptor->link);
	pthread_mutex_unlock(&acceptors_lock);
	return true;
}

void acceptor_suspend(struct acceptor *acceptor)
{
	acceptor->suspended |= !shutdown(acceptor_fd(acceptor), SHUT_RD);
}

int acceptor_resume(struct acceptor *acceptor)
{
	bool failed = acceptor->suspended && listen(acceptor_fd(acceptor), SOMAXCONN) != 0;

	acceptor->suspended = false;
	return failed ? errno : 0;
}

void acceptor_detach(struct acceptor *acceptor)
{
	assert_on_loop(acceptor->rest.runtime);
	timer_stop(&acceptor->rest);
	pthread_mutex_lock(&acceptors_lock);
	list_remove(&acceptor->link);
	pthread_mutex_unlock(&acceptors_lock);
}

void acceptor_close(struct acceptor *acceptor)
{
	acceptor_detach(acceptor);
	evconnlistener_free(acceptor->listener);
}
