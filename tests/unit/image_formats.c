/* The verdict on a disk's format. interop/qemu_disks.c has real images of each. */
#include <fcntl.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "support/harness.h"

enum verdict { RAW, WARNED, REFUSED };

static const struct {
	const char *name, *magic;
	off_t at, size;
	uint64_t wanted;
	bool accepted, read_only;
	enum verdict verdict;
} rows[] = {
	{ "an empty file", "", 0, 0, MIB, false, false, RAW },
	{ "a part of a magic number", "QFI", 0, 3, MIB, false, false, RAW },
	{ "a magic number elsewhere", "conectix", 512, MIB, 0, false, false, RAW },
	{ "a tiny image", "KDMV", 0, 4, 0, false, false, REFUSED },
	{ "a footer across two reads", "conectix", MIB - 100, MIB + 412, 0, false, false, REFUSED },
	{ "an accepted image", "KDMV", 0, MIB, 0, true, false, WARNED },
	{ "an accepted image of the size", "KDMV", 0, MIB, MIB, true, false, WARNED },
	{ "an accepted image that would grow", "KDMV", 0, MIB, 2 * MIB, true, false, REFUSED },
	{ "an accepted image that cannot grow", "KDMV", 0, MIB, 2 * MIB, true, true, WARNED },
};

TEST_EACH(the_verdict_on, rows)
{
	struct store_opening opening = { .name = "test/0",
					 .path = text("%s/disk.img", temporary_folder()),
					 .size = row->wanted };
	struct file_store file = { .fd = open(opening.path, O_RDWR | O_CREAT | O_CLOEXEC, 0600),
				   .read_only = row->read_only };

	assert_int_equal(ftruncate(file.fd, row->size), 0);
	assert_int_equal(pwrite(file.fd, row->magic, strlen(row->magic), row->at),
			 strlen(row->magic));
	assert_int_equal(file_check_format(&opening, &file, row->accepted),
			 row->verdict != REFUSED);
	assert_int_equal(lseek(file.fd, 0, SEEK_END), row->size);
	close(file.fd);
	assert_int_equal(strstr(opening.warnings, " image") != NULL, row->verdict == WARNED);
	assert_int_equal(strstr(opening.problem, "qemu-img convert") != NULL,
			 row->verdict == REFUSED);
	assert_false(opening.may_pass);
}
