#include "support/threads.h"

#include <glob.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

struct halt {
	pid_t thread; /* 0 once it runs again */
};

/* It gives "" for a thread that has ended. */
static char *thread_file(const char *folder, const char *name)
{
	enum { SIZE = 4096 };
	FILE *file = fopen(text("%s/%s", folder, name), "re");
	char *content = scratch(SIZE);

	if (file) {
		content[fread(content, 1, SIZE, file)] = '\0';
		fclose(file);
	}
	return content;
}

static bool free_glob(void *found)
{
	globfree(found);
	return true;
}

static const glob_t *list_threads(const struct daemon *daemon)
{
	glob_t *found = scratch(sizeof(*found));

	assert_int_equal(glob(text("/proc/%d/task/*", daemon->pid), GLOB_NOSORT, NULL, found), 0);
	defer(free_glob, found);
	return found;
}

static bool is_loop(const char *folder)
{
	return !strcmp(thread_file(folder, "comm"), "lunbox-loop\n");
}

static pid_t id_of(const char *folder)
{
	return (pid_t)strtol(strrchr(folder, '/') + 1, NULL, 10);
}

/* Gives the epoll descriptor of a loop that waits for events, and else -1. */
static long idle_at(const char *folder)
{
	char *arguments;
	long call = strtol(thread_file(folder, "syscall"), &arguments, 10);
	bool is_idle = call == SYS_epoll_pwait || call == SYS_epoll_pwait2;

#ifdef SYS_epoll_wait
	is_idle |= call == SYS_epoll_wait;
#endif
	return is_idle ? strtol(arguments, NULL, 16) : -1;
}

struct idle_loop {
	long descriptor;
	const char *folder;
};

static int by_descriptor(const void *a, const void *b)
{
	return (int)(((const struct idle_loop *)a)->descriptor -
		     ((const struct idle_loop *)b)->descriptor);
}

/* A loop can move to a younger thread, and keeps its descriptor. NULL means that one is busy. */
static const char *find_loop(const struct daemon *daemon, unsigned number)
{
	const glob_t *threads = list_threads(daemon);
	struct idle_loop *loops = scratch(threads->gl_pathc * sizeof(*loops));
	size_t count = 0;

	for (char **folder = threads->gl_pathv; *folder; folder++)
		if (is_loop(*folder))
			loops[count++] = (struct idle_loop){ idle_at(*folder), *folder };
	qsort(loops, count, sizeof(*loops), by_descriptor);
	return number < count && loops[0].descriptor >= 0 ? loops[number].folder : NULL;
}

/* A thread that has died meanwhile is its tracer's to reap. */
static bool let_go(void *object)
{
	struct halt *halt = object;

	if (halt->thread && ptrace(PTRACE_DETACH, halt->thread, NULL, NULL))
		waitpid(halt->thread, NULL, __WALL);
	halt->thread = 0;
	return true;
}

/* Anywhere else it might hold a lock that other threads need. */
struct halt *halt_loop(const struct daemon *daemon, unsigned number)
{
	struct halt *halt = scratch(sizeof(*halt));

	defer(let_go, halt);
	for (struct patience wait = { .what = "an idle loop" };; keep_waiting(&wait)) {
		const char *folder = find_loop(daemon, number);

		if (!folder)
			continue;
		if (ptrace(PTRACE_SEIZE, id_of(folder), NULL, NULL))
			skip();
		halt->thread = id_of(folder);
		assert_int_equal(ptrace(PTRACE_INTERRUPT, halt->thread, NULL, NULL), 0);
		assert_int_equal(waitpid(halt->thread, NULL, __WALL), halt->thread);
		if (idle_at(folder) >= 0)
			return halt;
		let_go(halt);
	}
}

void halt_end(struct halt *halt)
{
	let_go(halt);
}

void print_stacks(const struct daemon *daemon)
{
	const glob_t *threads = list_threads(daemon);
	const char *last = "";

	for (size_t i = 0; i < threads->gl_pathc; i++) {
		const char *folder = threads->gl_pathv[i], *stack = thread_file(folder, "stack");

		if (id_of(folder) != daemon->pid && !is_loop(folder) &&
		    (!strstr(thread_file(folder, "stat"), ") D ") || !strcmp(stack, last)))
			continue;
		fprintf(stderr, "Thread %d, %s%s", id_of(folder), thread_file(folder, "comm"),
			stack);
		last = stack;
	}
}
