/* Finds the process that has a file locked or open, as far as /proc lets us see. */
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "store/drivers/file/holder.h"

enum { LINE_SIZE = 256, PROC_PATH_SIZE = 64 };
/* These are the words of "1: POSIX ADVISORY READ 77 fe:00:1234 100 EOF". */
enum { ORDINAL, KIND, MODE, ACCESS, OWNER, INODE, FIRST, LAST, LOCK_WORDS };

/* One who only waits for a lock has "->" as a further word. */
static bool split_lock(char *line, char *words[LOCK_WORDS])
{
	char *rest = NULL;

	for (size_t i = 0; i < LOCK_WORDS; i++) {
		words[i] = strtok_r(i ? NULL : line, " \t\n", &rest);
		if (!words[i])
			return false;
	}
	return strcmp(words[KIND], "->") != 0;
}

static bool lock_covers(char *const words[LOCK_WORDS], int what)
{
	if (!strcmp(words[KIND], "FLOCK"))
		return what == HAS_FLOCK;
	return strtoll(words[FIRST], NULL, 10) <= what &&
	       (!strcmp(words[LAST], "EOF") || what <= strtoll(words[LAST], NULL, 10));
}

/* Anyone may read this list, but it has no owner for the kind of lock that QEMU takes. */
static long search_locks(const struct stat *status, int what)
{
	FILE *locks = fopen("/proc/locks", "re");
	char line[LINE_SIZE], inode[LINE_SIZE], *words[LOCK_WORDS];
	long process = 0;

	if (!locks)
		return 0;
	text_format(inode, sizeof(inode), "%02x:%02x:%ju", major(status->st_dev),
		    minor(status->st_dev), (uintmax_t)status->st_ino);
	while ((process <= 0 || process == getpid()) && fgets(line, sizeof(line), locks))
		if (split_lock(line, words) && !strcmp(words[INODE], inode) &&
		    lock_covers(words, what))
			process = strtol(words[OWNER], NULL, 10);
	(void)fclose(locks);
	return process > 0 && process != getpid() ? process : 0;
}

static bool descriptor_locks(long process, const char *number, int what)
{
	static const char prefix[] = "lock:";
	char line[LINE_SIZE], *words[LOCK_WORDS];
	bool found = false;

	text_format(line, sizeof(line), "/proc/%ld/fdinfo/%s", process, number);

	FILE *facts = fopen(line, "re");

	if (!facts)
		return false;
	while (!found && fgets(line, sizeof(line), facts))
		found = !strncmp(line, prefix, strlen(prefix)) &&
			split_lock(line + strlen(prefix), words) && lock_covers(words, what);
	(void)fclose(facts);
	return found;
}

/* It compares names, since a stat() of a stranger's file could hang on a dead mount. */
static bool leads_to(const char *link, const char *path)
{
	char target[PATH_MAX];
	ssize_t length = readlink(link, target, sizeof(target));

	return length == (ssize_t)strlen(path) && !memcmp(target, path, (size_t)length);
}

/* Unless we are root, this sees only our own user's processes. */
static long search_descriptors(const char *path, int what)
{
	char *real = realpath(path, NULL);
	glob_t links = { 0 };
	long found = 0;

	if (real && !glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &links))
		for (size_t i = 0; !found && i < links.gl_pathc; i++) {
			const char *link = links.gl_pathv[i];
			long process = strtol(link + strlen("/proc/"), NULL, 10);

			if (process != getpid() && leads_to(link, real) &&
			    (what == HAS_IT_OPEN ||
			     descriptor_locks(process, strrchr(link, '/') + 1, what)))
				found = process;
		}
	globfree(&links);
	free(real);
	return found;
}

static void name_process(char out[HOLDER_SIZE], long process)
{
	char path[PROC_PATH_SIZE], name[LINE_SIZE], safe[LINE_SIZE];

	text_format(path, sizeof(path), "/proc/%ld/comm", process);

	FILE *file = fopen(path, "re");

	if (file && fgets(name, sizeof(name), file)) {
		name[strcspn(name, "\n")] = '\0';
		text_escape(safe, sizeof(safe), name);
		text_format(out, HOLDER_SIZE, "%s (process %ld)", safe, process);
	} else {
		text_format(out, HOLDER_SIZE, "process %ld", process);
	}
	if (file)
		(void)fclose(file);
}

bool holder_process(char out[HOLDER_SIZE], const char *path, const struct stat *status, int what)
{
	long process = search_locks(status, what);

	if (!process)
		process = search_descriptors(path, what);
	if (process)
		name_process(out, process);
	return process;
}
