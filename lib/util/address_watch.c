#include "util/address_watch.h"

#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/log.h"

/* Only the log waits for this: the socket is bound already, and takes connections at once. */
#define CHECK_INTERVAL SECOND

/* Returns 0 or an errno. */
static int try_to_bind(struct address address)
{
	struct sockaddr_storage storage;

	address.port = 0;
	if (address.interface[0] && !address_interface_index(&address))
		return errno == ENODEV ? EADDRNOTAVAIL : errno;

	socklen_t length = address_to_socket(&address, &storage);
	int fd = socket(storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0), on = 1;

	if (fd < 0)
		return errno;
	setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &on, sizeof(on));

	int error = bind(fd, (struct sockaddr *)&storage, length) ? errno : 0;

	close(fd);
	return error;
}

bool address_is_missing(const struct address *address)
{
	return try_to_bind(*address) == EADDRNOTAVAIL;
}

bool address_watch_check(struct address_watch *watch)
{
	int error = try_to_bind(watch->address);
	char text[ADDRESS_TEXT_SIZE];

	address_format(&watch->address, text);
	/* Any other failure, such as a lack of descriptors, says nothing about the address. */
	if (!error && watch->missing) {
		watch->missing = false;
		log_info(NULL, "%s is up, and is served now", text);
	} else if (error == EADDRNOTAVAIL && !watch->missing) {
		watch->missing = true;
		log_warning(NULL, "%s: " ADDRESS_MISSING, text);
	}
	if (watch->missing && !watch->timer.running)
		timer_start(&watch->timer, CHECK_INTERVAL);
	return watch->missing;
}

static void on_timer(struct timer *timer)
{
	address_watch_check(container_of(timer, struct address_watch, timer));
}

void address_watch_start(struct address_watch *watch, struct runtime *runtime,
			 const struct address *address)
{
	watch->address = *address;
	watch->missing = address_is_missing(address);
	timer_init(&watch->timer, runtime, on_timer);
	if (watch->missing)
		timer_start(&watch->timer, CHECK_INTERVAL);
}

void address_watch_stop(struct address_watch *watch)
{
	timer_stop(&watch->timer);
}
