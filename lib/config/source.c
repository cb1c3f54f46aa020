/* From the bytes of a file, however an editor saved them, to plain UTF-8. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/internal.h"
#include "util/text.h"

#define MAX_FILE_SIZE (64 * MIB)
#define UTF8_MARK "\xef\xbb\xbf"

enum { HIGH_SURROGATE = 0xd800, LOW_SURROGATE = 0xdc00, SURROGATE_MASK = 0xfc00 };

enum encoding { UTF8, UTF16_LITTLE, UTF16_BIG };

/* Without a mark, UTF-16 shows by the zero byte of its first character, which is ASCII. */
static enum encoding detect(const uint8_t *p, size_t length)
{
	if (length < 2)
		return UTF8;
	if ((p[0] == 0xff && p[1] == 0xfe) || (p[0] && !p[1]))
		return UTF16_LITTLE;
	return (p[0] == 0xfe && p[1] == 0xff) || (!p[0] && p[1]) ? UTF16_BIG : UTF8;
}

static uint32_t unit_at(const uint8_t *p, enum encoding encoding)
{
	return encoding == UTF16_BIG ? (uint32_t)(p[0] << 8 | p[1]) : (uint32_t)(p[1] << 8 | p[0]);
}

static size_t put_utf8(char *out, uint32_t point)
{
	static const uint8_t lead[] = { 0x00, 0xc0, 0xe0, 0xf0 };
	size_t more = (size_t)(point >= 0x80) + (point >= 0x800) + (point >= 0x10000);

	for (size_t i = more; i > 0; i--, point >>= 6)
		out[i] = (char)(0x80 | (point & 0x3f));
	out[0] = (char)(lead[more] | point);
	return more + 1;
}

/* A lone surrogate comes out as invalid UTF-8, which is then reported with its line. */
static size_t from_utf16(char *out, const uint8_t *bytes, size_t length, enum encoding encoding)
{
	size_t used = 0;

	for (size_t i = 0; i + 1 < length; i += 2) {
		uint32_t point = unit_at(bytes + i, encoding);
		uint32_t next = i + 3 < length ? unit_at(bytes + i + 2, encoding) : 0;

		if ((point & SURROGATE_MASK) == HIGH_SURROGATE &&
		    (next & SURROGATE_MASK) == LOW_SURROGATE) {
			point = 0x10000 + ((point - HIGH_SURROGATE) << 10) + (next - LOW_SURROGATE);
			i += 2;
		}
		used += put_utf8(out + used, point);
	}
	return used;
}

/* A mark may start any line, as in files that were joined with cat. */
static void normalise_lines(char *text)
{
	char *out = text;

	for (const char *p = text; *p;) {
		if ((out == text || out[-1] == '\n') && !strncmp(p, UTF8_MARK, strlen(UTF8_MARK))) {
			p += strlen(UTF8_MARK);
		} else if (*p == '\r') {
			p += p[1] == '\n' ? 2 : 1;
			*out++ = '\n';
		} else {
			*out++ = *p++;
		}
	}
	*out = '\0';
}

static size_t room_for(size_t length)
{
	return length + length / 2 + 1;
}

/* `text` is zeroed. */
static bool decode(char *text, const uint8_t *bytes, size_t length)
{
	enum encoding encoding = detect(bytes, length);
	size_t used = length;

	if (encoding != UTF8)
		used = from_utf16(text, bytes, length, encoding);
	else if (length)
		memcpy(text, bytes, length);
	if (strlen(text) != used || (encoding != UTF8 && length % 2))
		return false;
	normalise_lines(text);
	return true;
}

char *source_decode(struct loader *loader, const uint8_t *bytes, size_t length,
		    const char **problem)
{
	char *text = loader_scratch(loader, room_for(length));

	*problem = text ? "it is not text in UTF-8 or UTF-16" : strerror(ENOMEM);
	return text && decode(text, bytes, length) ? text : NULL;
}

char *config_decode_text(const void *bytes, size_t length)
{
	char *text = calloc(1, room_for(length));

	if (text && decode(text, bytes, length))
		return text;
	free(text);
	return NULL;
}

static char *read_open_file(struct loader *loader, int fd, const char **problem)
{
	struct stat status;

	if (fstat(fd, &status) || !S_ISREG(status.st_mode)) {
		*problem = "it is not a regular file";
		return NULL;
	}
	if ((uint64_t)status.st_size > MAX_FILE_SIZE) {
		*problem = "it is larger than 64 MiB";
		return NULL;
	}

	size_t size = (size_t)status.st_size, used = 0;
	uint8_t *bytes = loader_scratch(loader, size + 1);
	ssize_t got = 1;

	while (bytes && got && used <= size) {
		got = read(fd, bytes + used, size + 1 - used);
		if (got < 0 && errno != EINTR)
			break;
		used += got > 0 ? (size_t)got : 0;
	}
	if (bytes && !got && used == size)
		return source_decode(loader, bytes, size, problem);
	*problem = !bytes || got < 0 ? strerror(errno) : "it changed while it was being read";
	return NULL;
}

char *source_read(struct loader *loader, const char *path, const char **problem)
{
	/* Without O_NONBLOCK, a FIFO in the wrong place would hang the daemon. */
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);

	if (fd < 0) {
		*problem = strerror(errno);
		return NULL;
	}

	char *text = read_open_file(loader, fd, problem);

	close(fd);
	return text;
}

void config_normalise_path(char *path)
{
	char *out = path;

	/* Each name is written behind a slash, for which a relative path has no room. */
	assert(*path == '/');
	for (const char *p = path; *(p += strspn(p, "/"));) {
		size_t length = strcspn(p, "/");

		if (length == 2 && !strncmp(p, "..", 2)) {
			while (out > path && *--out != '/')
				;
		} else if (length != 1 || *p != '.') {
			*out++ = '/';
			memmove(out, p, length);
			out += length;
		}
		p += length;
	}
	if (out == path)
		*out++ = '/';
	*out = '\0';
}

char *source_absolute(struct loader *loader, const char *file, const char *path)
{
	char whole[PATH_MAX] = "";
	bool is_relative = *path != '/', is_from_file = is_relative && file;

	if (is_relative && !(file && *file == '/') && !getcwd(whole, sizeof(whole)))
		return NULL;
	if (is_from_file && !text_append(whole, sizeof(whole), "/%s/..", file))
		return NULL;
	if (!text_append(whole, sizeof(whole), "/%s", path))
		return NULL;
	config_normalise_path(whole);
	return loader_copy(loader, whole);
}
