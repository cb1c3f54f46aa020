/* The acceptor on a real loop and socket. */
#include <event2/event.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/harness.h"
#include "util/acceptor.h"
#include "util/unix_socket.h"

enum { CLIENTS = 100 };

static unsigned accepted;

static void count(struct acceptor *acceptor, int fd, const struct sockaddr_storage *peer)
{
	(void)acceptor;
	assert_int_equal(peer->ss_family, AF_UNIX);
	accepted++;
	close(fd);
}

TEST(a_flood_of_connections_is_taken_over_several_turns)
{
	const char *path = text("%s/socket", temporary_folder());
	struct budget budget = { 0 };
	struct loop *loop = loop_create(&budget);
	struct acceptor acceptor;

	assert_true(acceptor_open(&acceptor, loop, unix_listen(path), count));
	for (size_t i = 0; i < CLIENTS; i++)
		assert_int_equal(close(unix_connect(path)), 0);
	event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
	assert_int_equal(accepted, 0);
	acceptor_start(&acceptor);
	event_base_loop(loop->base, EVLOOP_ONCE);
	assert_in_range(accepted, 1, CLIENTS / 2);
	while (accepted < CLIENTS)
		event_base_loop(loop->base, EVLOOP_ONCE);
	acceptor_close(&acceptor);
	loop_destroy(loop);
}
