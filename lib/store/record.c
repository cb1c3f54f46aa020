#include "store/record.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/files.h"
#include "util/text.h"

enum { DIGEST_BYTES = 10, LABEL_SIZE = 48 };

/* A label for people, then a digest of the whole key. */
static void make_name(char *out, const char *label, const char *key, const char *suffix)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	char safe[LABEL_SIZE], hex[2 * DIGEST_BYTES + 1];

	text_copy(safe, sizeof(safe), label);
	for (char *c = safe; *c; c++)
		if (!isalnum((uint8_t)*c) && (*c != '.' || c == safe))
			*c = '_';
	SHA256((const uint8_t *)key, strlen(key), digest);
	text_hex(hex, digest, DIGEST_BYTES);
	text_format(out, RECORD_NAME_SIZE, "%s-%s.%s", safe, hex, suffix);
}

void record_place_init(struct record_place *place, const char *folder, const char *path,
		       const char *slot, bool path_is_shared)
{
	const char *slash = strrchr(path, '/');
	char key[2 * PATH_MAX];

	*place = (struct record_place){ .folder = folder };
	text_copy(key, sizeof(key), path);
	if (slot && path_is_shared)
		text_append(key, sizeof(key), "\n%s", slot);
	make_name(place->name, slash ? slash + 1 : path, key, "json");
	if (slot)
		make_name(place->slot, "slot", slot, "link");
}

static bool join(char out[PATH_MAX], const char *folder, const char *name, const char *suffix)
{
	return text_format(out, PATH_MAX, "%s/%s%s", folder, name, suffix);
}

static int read_whole(const char *path, char **text, size_t *length)
{
	struct stat status;
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

	if (fd < 0)
		return errno;

	int error = fstat(fd, &status) ? errno : status.st_size > RECORD_MAX_SIZE ? EFBIG : 0;

	if (!error) {
		*length = (size_t)status.st_size;
		*text = malloc(*length + 1);
		error = *text ? file_read_all(fd, (uint8_t *)*text, *length, 0) : ENOMEM;
	}
	close(fd);
	return error;
}

/* Reads the name of the record that the slot points to. */
static bool read_slot(const struct record_place *place, char name[RECORD_NAME_SIZE])
{
	char link[PATH_MAX];
	ssize_t length = place->slot[0] && join(link, place->folder, place->slot, "")
				 ? readlink(link, name, RECORD_NAME_SIZE - 1)
				 : -1;

	if (length > 0)
		name[length] = '\0';
	return length > 0 && !strchr(name, '/');
}

static int inherit(const struct record_place *place, const char *path)
{
	char name[RECORD_NAME_SIZE], old[PATH_MAX];

	if (!read_slot(place, name) || !join(old, place->folder, name, "") ||
	    place->is_taken(place->context, name))
		return ENOENT;
	return rename(old, path) ? errno : sync_parent(path);
}

int record_load(const struct record_place *place, bool file_exists, char **text, size_t *length)
{
	char path[PATH_MAX];

	if (!join(path, place->folder, place->name, ""))
		return ENAMETOOLONG;

	int error = read_whole(path, text, length);

	if (error != ENOENT || !file_exists)
		return error;
	error = inherit(place, path);
	return error ? error : read_whole(path, text, length);
}

int record_bind_slot(const struct record_place *place)
{
	char name[RECORD_NAME_SIZE], link[PATH_MAX], temporary[PATH_MAX];

	if (!place->slot[0] || (read_slot(place, name) && !strcmp(name, place->name)))
		return 0;
	if (!join(link, place->folder, place->slot, "") ||
	    !join(temporary, place->folder, place->slot, ".new"))
		return ENAMETOOLONG;
	unlink(temporary);
	return symlink(place->name, temporary) || rename(temporary, link) ? errno : 0;
}

int record_save(const char *folder, const char *name, const void *text, size_t length)
{
	char path[PATH_MAX], temporary[PATH_MAX];

	if (!join(path, folder, name, "") || !join(temporary, folder, name, ".new"))
		return ENAMETOOLONG;

	int fd = open(temporary, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);

	if (fd < 0)
		return errno;

	int error = file_write_all(fd, text, length, 0);

	if (!error && fsync(fd))
		error = errno;
	close(fd);
	if (!error && rename(temporary, path))
		error = errno;
	if (!error)
		return sync_parent(path);
	unlink(temporary);
	return error;
}
