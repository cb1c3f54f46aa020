#include "support/harness.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MAX_CASES = 1024, MAX_CASE_NAME = 160, MAX_WORDS = 32 };

struct deferred {
	struct deferred *earlier;
	bool (*release)(void *object);
	void *object;
};

static struct CMUnitTest cases[MAX_CASES];
static char case_names[MAX_CASES][MAX_CASE_NAME];
static size_t case_count;
static struct deferred *latest;

void give_up(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	fail();
	abort();
}

void check_contains(const char *string, const char *part, const char *file, int line)
{
	if (!string || !strstr(string, part))
		give_up("%s:%d: no \"%s\" in:\n%s", file, line, part, string ? string : "(null)");
}

void defer(bool (*release)(void *object), void *object)
{
	struct deferred *entry = malloc(sizeof(*entry));

	assert_non_null(entry);
	*entry = (struct deferred){ latest, release, object };
	latest = entry;
}

static bool release_down_to(const struct deferred *kept)
{
	bool clean = true;

	while (latest != kept) {
		struct deferred entry = *latest;

		free(latest);
		latest = entry.earlier;
		clean &= entry.release(entry.object);
	}
	return clean;
}

bool release_deferred(void)
{
	return release_down_to(NULL);
}

void run_round(void (*round)(void *context), void *context)
{
	const struct deferred *kept = latest;

	round(context);
	assert_true(release_down_to(kept));
}

static int end_case(void **state)
{
	(void)state;
	return release_deferred() ? 0 : -1;
}

void harness_add(void (*run)(void **state), const void *row, const char *name, ...)
{
	va_list arguments;

	if (case_count == MAX_CASES)
		give_up("more than %d cases", MAX_CASES);
	va_start(arguments, name);
	vsnprintf(case_names[case_count], MAX_CASE_NAME, name, arguments);
	va_end(arguments);
	cases[case_count] = (struct CMUnitTest){ .name = case_names[case_count],
						 .test_func = run,
						 .teardown_func = end_case,
						 .initial_state = (void *)row };
	case_count++;
}

int harness_run(const char *pattern)
{
	size_t chosen = 0;

	for (size_t i = 0; i < case_count; i++)
		if (fnmatch(pattern, cases[i].name, 0) == 0)
			cases[chosen++] = cases[i];
	if (!chosen) {
		fprintf(stderr, "no case matches %s\n", pattern);
		return EXIT_FAILURE;
	}
	signal(SIGPIPE, SIG_IGN);
	setvbuf(stdout, NULL, _IOLBF, 0);
	return _cmocka_run_group_tests(program_invocation_short_name, cases, chosen, NULL, NULL)
		       ? EXIT_FAILURE
		       : EXIT_SUCCESS;
}

static bool release_memory(void *memory)
{
	free(memory);
	return true;
}

void *scratch(size_t size)
{
	void *memory = calloc(1, size + 1);

	assert_non_null(memory);
	defer(release_memory, memory);
	return memory;
}

char *text(const char *format, ...)
{
	va_list arguments;
	char *string;

	va_start(arguments, format);
	int length = vasprintf(&string, format, arguments);
	va_end(arguments);
	assert_true(length >= 0);
	defer(release_memory, string);
	return string;
}

uint8_t *pattern(size_t size, uint32_t seed)
{
	uint8_t *bytes = scratch(round_up(size, sizeof(uint64_t)));
	uint64_t value = seed;

	for (size_t at = 0; at < size; at += sizeof(value)) {
		value = value * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
		memcpy(bytes + at, &value, sizeof(value));
	}
	return bytes;
}

/* Reads to the end, and closes `fd`. */
static char *read_all(int fd)
{
	char chunk[4096], *content = NULL;
	size_t size = 0;
	FILE *stream = open_memstream(&content, &size);
	ssize_t length;

	assert_non_null(stream);
	while ((length = read(fd, chunk, sizeof(chunk))) > 0)
		fwrite(chunk, 1, (size_t)length, stream);
	fclose(stream);
	close(fd);
	defer(release_memory, content);
	return content;
}

char *file_text(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		give_up("%s: %s", path, strerror(errno));
	return read_all(fd);
}

void file_put(const char *path, const char *content)
{
	FILE *file = fopen(path, "we");

	if (!file || fputs(content, file) < 0 || fclose(file) != 0)
		give_up("%s: %s", path, strerror(errno));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	(void)status, (void)type, (void)walk;
	return remove(path);
}

static bool remove_folder(void *path)
{
	return nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) == 0;
}

const char *temporary_folder(void)
{
	const char *parent = getenv("TMPDIR");
	char *path = text("%s/lunbox-test.XXXXXX", parent ? parent : "/tmp");

	if (!mkdtemp(path))
		give_up("%s: %s", path, strerror(errno));
	defer(remove_folder, path);
	return path;
}

void keep_waiting(struct patience *patience)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	if (!patience->deadline)
		patience->deadline = now.tv_sec + PATIENCE_SECONDS;
	if (now.tv_sec > patience->deadline)
		give_up("waited in vain for %s", patience->what);
	nanosleep(&(struct timespec){ .tv_nsec = 2 * MILLISECOND }, NULL);
}

int run_program(char *const *arguments, char **output)
{
	posix_spawn_file_actions_t actions;
	int ends[2], status;
	pid_t pid;

	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
	int error = posix_spawnp(&pid, arguments[0], &actions, NULL, arguments, environ);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);

	char *printed = read_all(ends[0]);

	if (error)
		give_up("%s: %s", arguments[0], strerror(error));
	assert_int_equal(waitpid(pid, &status, 0), pid);
	if (!WIFEXITED(status) || strstr(printed, "Sanitizer") || strstr(printed, "runtime error:"))
		give_up("%s crashed:\n%s", arguments[0], printed);
	if (output)
		*output = printed;
	return WEXITSTATUS(status);
}

int run_words(const char *words, char **output)
{
	char *arguments[MAX_WORDS + 1] = { NULL }, *rest = text("%s", words);

	for (size_t count = 0; rest; count++) {
		assert_true(count < MAX_WORDS);
		arguments[count] = strsep(&rest, " ");
	}
	return run_program(arguments, output);
}
