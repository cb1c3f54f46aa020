#include "util/boot_id.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

bool read_boot_id(char id[BOOT_ID_SIZE])
{
	int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

	memset(id, 0, BOOT_ID_SIZE);
	if (fd < 0)
		return false;
	if (read(fd, id, BOOT_ID_SIZE - 1) > 0)
		id[strcspn(id, "\n")] = '\0';
	close(fd);
	return id[0];
}
