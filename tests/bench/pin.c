/*
 * Keeps a file in the page cache until it is killed. Some kernels take back cached pages that have
 * rested for a few seconds, however much memory is free.
 *
 *	pin FILE
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "link.h"

int main(int argc, char **argv)
{
	if (argc != 2)
		die("usage: pin FILE");

	int fd = open(argv[1], O_RDONLY);
	off_t size = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
	void *map = size < 0 ? MAP_FAILED : mmap(NULL, (size_t)size, PROT_READ, MAP_SHARED, fd, 0);

	/* Without read-ahead, this makes no large folio that was not there. */
	if (map == MAP_FAILED || madvise(map, (size_t)size, MADV_RANDOM) ||
	    mlock(map, (size_t)size) || puts("pinned") < 0 || fflush(stdout))
		die(strerror(errno));
	pause();
}
