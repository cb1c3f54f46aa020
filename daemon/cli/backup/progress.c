#include "cli/backup/progress.h"

#include <inttypes.h>
#include <unistd.h>

#include "util/text.h"
#include "util/threads.h"

#define CLEAR_LINE "\033[K"

static void plan_next(struct progress *progress, uint64_t now)
{
	bool is_watched = progress->is_terminal || progress->as_json;

	progress->next = now + (is_watched ? 200 * MILLISECOND : 5 * SECOND);
}

/* print_json() would take the line for the result, and no error could follow. */
static void print_for_program(const struct progress *progress)
{
	printf("{\"done_bytes\":%" PRIu64 ",\"total_bytes\":%" PRIu64 "}\n", progress->done,
	       progress->total);
	(void)fflush(stdout);
}

static void print_for_admin(const struct progress *progress, uint64_t now)
{
	char done[32], total[32];

	(void)fprintf(stderr, "%s: %.0f%%, %s of %s, after %.0f s%s", progress->verb,
		      100.0 * (double)progress->done / (double)max_u64(progress->total, 1),
		      text_size(done, sizeof(done), progress->done),
		      text_size(total, sizeof(total), progress->total),
		      (double)(now - progress->began) / SECOND,
		      progress->is_terminal ? CLEAR_LINE "\r" : "\n");
}

void progress_begin(struct progress *progress, const struct invocation *invocation, uint64_t total,
		    bool as_json)
{
	bool is_terminal = !as_json && isatty(STDERR_FILENO);

	*progress = (struct progress){ .verb = invocation->command,
				       .total = total,
				       .began = monotonic_now(),
				       .as_json = as_json,
				       .is_terminal = is_terminal,
				       .is_quiet = invocation->json && !is_terminal && !as_json };
	progress_add(progress, 0);
}

void progress_add(struct progress *progress, uint64_t bytes)
{
	uint64_t now = monotonic_now();

	progress->done = min_u64(progress->done + bytes, progress->total);
	if (progress->is_quiet || now < progress->next)
		return;
	plan_next(progress, now);
	if (progress->as_json)
		print_for_program(progress);
	else
		print_for_admin(progress, now);
}

void progress_end(const struct progress *progress)
{
	if (progress->is_terminal)
		(void)fputs(CLEAR_LINE, stderr);
}
