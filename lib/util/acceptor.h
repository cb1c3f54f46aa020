/* Takes the connections of a listening socket, without ever spinning or hogging its loop. */
#pragma once

#include "util/address.h"
#include "util/loop.h"

struct evconnlistener;

struct acceptor {
	/* Takes over a non-blocking socket. It must not close the acceptor. */
	void (*accepted)(struct acceptor *acceptor, int fd, const struct sockaddr_storage *peer);
	struct evconnlistener *listener;
	struct list link;
	struct timer rest;
	unsigned count;
	bool suspended;
};

/*
 * Returns a non-blocking TCP socket that listens, or -1 and errno. With `may_come_later` the
 * machine need not have the address yet, and connections arrive as soon as it does. The interface
 * of a link-local address must exist, or errno is ENODEV.
 */
int tcp_listen(const struct address *address, bool may_come_later);

/* Takes over the socket, whatever happens. Returns false without memory. */
bool acceptor_open(struct acceptor *acceptor, struct loop *loop, int fd,
		   void (*accepted)(struct acceptor *, int, const struct sockaddr_storage *));
/* Connections wait in the kernel until this is called. It may be called again. */
void acceptor_start(struct acceptor *acceptor);
/* Lets connections wait in the kernel again, until the next acceptor_start(). */
void acceptor_pause(struct acceptor *acceptor);
int acceptor_fd(const struct acceptor *acceptor);
/* Gives up a TCP port for the moment, since a wildcard and a single address cannot share one. */
void acceptor_suspend(struct acceptor *acceptor);
/* Listens again if it was suspended. Returns 0 or an errno. */
int acceptor_resume(struct acceptor *acceptor);
void acceptor_close(struct acceptor *acceptor);
/* Stands in for acceptor_close() where `listener` was given to a library that frees it. */
void acceptor_detach(struct acceptor *acceptor);
