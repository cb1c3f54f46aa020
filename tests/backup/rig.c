#include "rig.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/files.h"

enum { MOST_WORDS = 32, LINK = 4096, PLACES = CHAIN_BYTES / LINK, STRIDE = 389 };

void job_end_input(struct job *job)
{
	if (job->input >= 0)
		close(job->input);
	job->input = -1;
}

static bool end_job(void *object)
{
	struct job *job = object;

	job_end_input(job);
	if (job->pid) {
		kill(job->pid, SIGKILL);
		waitpid(job->pid, NULL, 0);
	}
	return true;
}

struct job *job_start(const struct daemon *daemon, const char *words)
{
	static unsigned count;
	struct job *job = scratch(sizeof(*job));
	char *arguments[MOST_WORDS] = { daemon_program(daemon, "lunboxctl"), "--socket",
					daemon_path(daemon, "control.sock") };
	char *rest = text("%s", words);
	posix_spawn_file_actions_t actions;
	int ends[2];

	for (size_t i = 3; rest && i < MOST_WORDS - 1; i++)
		arguments[i] = strsep(&rest, " ");
	job->log = daemon_path(daemon, text("job%u.log", count++));
	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, job->log, O_WRONLY | O_CREAT,
					 0600);
	posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
	assert_int_equal(posix_spawn(&job->pid, arguments[0], &actions, NULL, arguments, environ),
			 0);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[0]);
	job->input = ends[1];
	defer(end_job, job);
	return job;
}

bool job_is_over(struct job *job)
{
	int status;

	if (job->pid && waitpid(job->pid, &status, WNOHANG) == job->pid) {
		job->pid = 0;
		job->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
		assert_null(strstr(file_text(job->log), "ERROR: "));
		assert_null(strstr(file_text(job->log), "runtime error:"));
	}
	return !job->pid;
}

int job_wait(struct job *job)
{
	for (struct patience wait = { .what = "lunboxctl to end" }; !job_is_over(job);)
		keep_waiting(&wait);
	return job->status;
}

void job_expect(struct job *job, int status, const char *part)
{
	if (job_wait(job) != status)
		give_up("lunboxctl ended with %d, not %d: %s", job->status, status,
			file_text(job->log));
	assert_contains(file_text(job->log), part);
}

void expect_refusal(const struct daemon *daemon, const char *words, int status, const char *part)
{
	job_expect(job_start(daemon, words), status, part);
}

int run_when_free(const struct daemon *daemon, const char *words)
{
	struct patience wait = { .what = "the LU to be free" };
	int status;

	while ((status = control_try(daemon, words, NULL)) == IS_BUSY)
		keep_waiting(&wait);
	return status;
}

const char *lu_status(const struct daemon *daemon, unsigned lun, const char *member)
{
	json_t *lu = json_array_get(json_object_get(control_json(daemon, "status"), "luns"), lun);
	const char *value = json_string_value(json_object_get(lu, member));

	return value ? value : "";
}

void await_state(const struct daemon *daemon, unsigned lun, const char *state)
{
	struct patience wait = { .what = text("the LU to be \"%s\"", state) };

	while (strcmp(lu_status(daemon, lun, "state"), state) != 0)
		keep_waiting(&wait);
}

uint8_t *image_read(const char *path, size_t size)
{
	uint8_t *data = scratch(size);
	int fd = open(path, O_RDONLY | O_CLOEXEC);

	assert_int_equal(file_read_all(fd, data, size, 0), 0);
	close(fd);
	return data;
}

const char *image_make(const char *path, const uint8_t *data, size_t length, uint64_t size)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	assert_int_equal(file_write_all(fd, data, length, 0), 0);
	assert_int_equal(ftruncate(fd, (off_t)size), 0);
	close(fd);
	return path;
}

static struct stat status_of(const char *path)
{
	struct stat status;

	assert_int_equal(stat(path, &status), 0);
	return status;
}

void assert_image(const char *path, const uint8_t *expected, size_t size)
{
	const uint8_t *found = image_read(path, size);

	assert_int_equal(status_of(path).st_size, size);
	for (size_t at = 0; at < size; at += BLOCK)
		if (memcmp(found + at, expected + at, BLOCK) != 0)
			give_up("%s differs at block %zu", path, at / BLOCK);
}

uint64_t allocated_bytes(const char *path)
{
	return (uint64_t)status_of(path).st_blocks * 512;
}

size_t count_entries(const char *folder)
{
	DIR *entries = opendir(folder);
	size_t count = 0;

	assert_non_null(entries);
	for (const struct dirent *entry; (entry = readdir(entries));)
		count += strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
			 strcmp(entry->d_name, "lost+found") != 0;
	closedir(entries);
	return count;
}

void fill_lu(struct peer *peer, uint16_t lun, const uint8_t *data, size_t length)
{
	for (size_t at = 0; at < length; at += MIB)
		EXPECT_GOOD(peer,
			    on_lun(lun, cmd_write(at / BLOCK,
						  (uint32_t)(min_size(MIB, length - at) / BLOCK),
						  data + at)));
}

static size_t place_of(uint64_t number)
{
	return number / 2 * STRIDE % PLACES * LINK;
}

static void stamp(uint8_t *link, uint64_t number)
{
	for (size_t at = 0; at < LINK; at += sizeof(number))
		put_be64(link + at, number);
}

bool chain_extend(struct chain *chain, struct peer *peer)
{
	uint64_t number = chain->acknowledged + 1;
	uint8_t data[LINK];

	stamp(data, number);

	struct task *write = peer_submit(
		peer, on_lun(number % 2, cmd_write(place_of(number) / BLOCK, LINK / BLOCK, data)));

	while (!write->done)
		if (!peer_step(peer))
			return false;
	AWAIT(write, GOOD);
	chain->acknowledged = number;
	return true;
}

uint64_t chain_check(const char *first, const char *second)
{
	const uint8_t *found[] = { image_read(first, CHAIN_BYTES),
				   image_read(second ? second : first, CHAIN_BYTES) };
	uint8_t *expected[] = { scratch(CHAIN_BYTES), scratch(CHAIN_BYTES) };
	uint64_t last = 0;

	for (size_t at = 0; at < CHAIN_BYTES; at += LINK)
		last = max_u64(last, max_u64(get_be64(found[0] + at), get_be64(found[1] + at)));
	for (uint64_t number = last; number && last - number < 2 * (uint64_t)PLACES; number--)
		stamp(expected[number % 2] + place_of(number), number);
	for (size_t lun = 0; lun < (second ? 2 : 1); lun++)
		if (memcmp(found[lun], expected[lun], CHAIN_BYTES) != 0)
			give_up("the image of LU %zu is not as it was after write %ju", lun,
				(uintmax_t)last);
	return last;
}
