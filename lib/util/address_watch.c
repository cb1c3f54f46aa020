#include "util/address_watch.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "util/log.h"
#include "util/text.h"

/* Only the log waits for this: the socket is bound already, and takes connections at once. */
#define CHECK_INTERVAL SECOND

enum { MOST_ADDRESSES = 512 };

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

/* These two find the interface that has the address. getifaddrs() would need a netlink socket. */

static bool find_ipv4_interface(int fd, const struct address *address, char name[IFNAMSIZ])
{
	struct ifreq all[MOST_ADDRESSES];
	struct ifconf list = { .ifc_len = sizeof(all), .ifc_req = all };
	size_t count = ioctl(fd, SIOCGIFCONF, &list) ? 0 : (size_t)list.ifc_len / sizeof(all[0]);

	for (size_t i = 0; i < count; i++) {
		struct sockaddr_in own;

		memcpy(&own, &all[i].ifr_addr, sizeof(own));
		if (!memcmp(&own.sin_addr, address->ip + sizeof(address->ip) - sizeof(own.sin_addr),
			    sizeof(own.sin_addr)))
			return text_copy(name, IFNAMSIZ, all[i].ifr_name);
	}
	return false;
}

static bool find_ipv6_interface(const struct address *address, char name[IFNAMSIZ])
{
	char wanted[2 * sizeof(address->ip) + 1], line[128];
	FILE *file = fopen("/proc/self/net/if_inet6", "re");
	bool found = false;

	text_hex(wanted, address->ip, sizeof(address->ip));
	while (file && !found && fgets(line, sizeof(line), file)) {
		line[strcspn(line, "\n")] = '\0';

		const char *last = strrchr(line, ' ');

		found = last && !strncmp(line, wanted, strlen(wanted)) &&
			text_copy(name, IFNAMSIZ, last + 1) &&
			(!address->interface[0] || !strcmp(name, address->interface));
	}
	if (file)
		fclose(file);
	return found;
}

/* What cannot be found out counts as up. */
bool address_is_up(const struct address *address)
{
	struct ifreq interface = { 0 };

	if (address_is_wildcard(address))
		return true;
	if (address_is_missing(address))
		return false;

	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return true;

	bool is_found = address_is_ipv4(address)
				? find_ipv4_interface(fd, address, interface.ifr_name)
				: find_ipv6_interface(address, interface.ifr_name);
	bool is_up = !is_found || ioctl(fd, SIOCGIFFLAGS, &interface) ||
		     interface.ifr_flags & IFF_RUNNING;

	close(fd);
	return is_up;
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
