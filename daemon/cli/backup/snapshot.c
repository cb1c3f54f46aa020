/* lunboxctl snapshot LU DEST [LU DEST]... [--progress] */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/backup/image.h"
#include "cli/backup/interruption.h"
#include "cli/backup/link.h"
#include "cli/backup/progress.h"
#include "control/codes.h"
#include "util/json.h"

enum { MOST_LUS = 64 };

struct part {
	struct image image;
	uint64_t covered;
	struct stream_frame end;
};

/* It is static for the signal handler. */
static struct {
	size_t count;
	volatile size_t created;
	struct lu_link links[MOST_LUS];
	struct part parts[MOST_LUS];
	struct pollfd polls[MOST_LUS];
	struct progress progress;
	bool shows_progress;
} job;

static void on_interruption(int number)
{
	for (size_t i = 0; i < job.created; i++)
		image_close(&job.parts[i].image);
	(void)raise(number);
}

static int check(const struct image *image, const char *verb, int error)
{
	return error ? complain_of_file(verb, image->path, error) : 0;
}

/* All that may be slow or fail comes before the pause. */
static int prepare(const struct invocation *invocation, size_t index)
{
	struct lu_link *link = &job.links[index];
	struct image *image = &job.parts[index].image;
	int status =
		check(image, "create", image_create(image, invocation->arguments[2 * index + 1]));

	job.created++;
	for (size_t i = 0; !status && i < index; i++)
		if (!strcmp(job.parts[i].image.path, image->path))
			status = check(image, "create", EEXIST);
	if (!status)
		status = link_open(link, invocation, NULL, NULL);
	if (!status)
		status = link_await_result(link);
	if (status)
		return status;
	image_find_source(image, text_of(link->result, "path"), link_number(link, "file_system"),
			  link_number(link, "inode"));
	return check(image, "write", image_resize(image, link->size));
}

static int fix_moment(const struct invocation *invocation)
{
	int status = links_pause(job.links, job.count);
	uint64_t total = 0;

	for (size_t i = 0; !status && i < job.count; i++) {
		struct stream_frame resume = { STREAM_RESUME, job.parts[i].image.source >= 0, 0,
					       0 };

		status = link_send(&job.links[i], resume, NULL);
		job.polls[i] = (struct pollfd){ fileno(job.links[i].stream), POLLIN, 0 };
		total += job.links[i].size;
	}
	/* An LU may have grown before the pause. */
	for (size_t i = 0; !status && i < job.count; i++)
		if (job.links[i].size != link_number(&job.links[i], "size_bytes"))
			status = check(&job.parts[i].image, "write",
				       image_resize(&job.parts[i].image, job.links[i].size));
	if (!status)
		progress_begin(&job.progress, invocation, total, job.shows_progress);
	return status;
}

static int take_frame(struct lu_link *link, struct part *part)
{
	static uint8_t payload[STREAM_MAX_PAYLOAD];
	struct image *image = &part->image;
	struct stream_frame frame;
	int status = link_receive(link, &frame, payload);

	if (status)
		return status;
	if (frame.kind == STREAM_END) {
		part->end = frame;
		return part->covered >= link->size
			       ? 0
			       : complain("%s: lunboxd has left a part out", link->name);
	}
	if (frame.kind < STREAM_DATA || frame.kind > STREAM_SHARE || frame.offset > link->size ||
	    frame.length > link->size - frame.offset)
		return complain("%s: lunboxd has sent what is not due", link->name);
	part->covered += frame.length;
	progress_add(&job.progress, frame.length);
	if (frame.kind != STREAM_SHARE)
		return check(image, "write",
			     image_write(image, frame.kind == STREAM_DATA ? payload : NULL,
					 frame.offset, frame.length));
	status = check(image, "clone into", image_share(image, frame.offset, frame.length));
	return status ? status : link_send(link, frame, NULL);
}

static int receive_all(void)
{
	int status = 0;

	for (size_t left = job.count; !status && left;) {
		if (TEMP_FAILURE_RETRY(poll(job.polls, job.count, -1)) < 0)
			return complain("cannot wait for lunboxd: %s", strerror(errno));
		for (size_t i = 0; !status && i < job.count; i++) {
			if (!job.polls[i].revents)
				continue;
			status = take_frame(&job.links[i], &job.parts[i]);
			if (job.parts[i].end.kind) {
				job.polls[i].fd = -1;
				left--;
			}
		}
	}
	return status;
}

/* The images are of use only together, so if one cannot have its name, none keeps it. */
static int publish_all(void)
{
	for (struct part *part = job.parts; part < job.parts + job.count; part++)
		if (fsync(part->image.fd))
			return check(&part->image, "write", errno);
	ignore_interruptions();
	for (struct part *part = job.parts; part < job.parts + job.count; part++) {
		int status = check(&part->image, "create", image_publish(&part->image));

		if (!status)
			continue;
		while (part-- > job.parts)
			unlink(part->image.path);
		return status;
	}
	return 0;
}

static const char *method_of(const struct part *part)
{
	return part->end.value ? "rbd" : part->image.has_cloned ? "reflink" : "copy";
}

static void report(bool as_json)
{
	json_t *images = json_array();
	char size[32];

	for (size_t i = 0; i < job.count; i++) {
		const struct lu_link *link = &job.links[i];
		const struct part *part = &job.parts[i];
		double pause = (double)part->end.length / MILLISECOND;

		json_array_append_new(images,
				      json_pack("{ss so sI ss sf}", "lu", link->name, "path",
						json_text(part->image.path), "size_bytes",
						(json_int_t)link->size, "method", method_of(part),
						"pause_ms", pause));
		if (!as_json)
			printf("%s is in %s (%s, by %s, after a pause of %.1f ms).\n", link->name,
			       part->image.path, text_size(size, sizeof(size), link->size),
			       method_of(part), pause);
	}

	json_t *result = json_pack("{so}", "images", images);

	if (as_json)
		print_json(result);
	json_decref(result);
}

static int take_snapshots(const struct invocation *invocation)
{
	int status = links_check_names(job.links, job.count);

	for (size_t i = 0; !status && i < job.count; i++)
		status = prepare(invocation, i);
	if (!status)
		status = fix_moment(invocation);
	if (!status)
		status = receive_all();
	if (!status)
		status = publish_all();
	progress_end(&job.progress);
	if (!status)
		report(invocation->json);
	return status;
}

/* Leaves only the LUs and their destinations. Returns false after a complaint. */
static bool take_arguments(struct invocation *invocation)
{
	bool has_option = false;
	size_t kept = 0;

	for (size_t i = 0; i < invocation->count; i++) {
		char *word = invocation->arguments[i];

		if (!strcmp(word, "--progress")) {
			job.shows_progress = true;
			continue;
		}
		has_option |= word[0] == '-';
		invocation->arguments[kept++] = word;
	}
	invocation->count = kept;
	job.count = invocation->count / 2;
	if (has_option || !job.count || invocation->count % 2 || job.count > MOST_LUS) {
		complain("usage: lunboxctl snapshot LU DEST [LU DEST]..., for up to %d LUs",
			 MOST_LUS);
		return false;
	}
	if (job.shows_progress && !invocation->json) {
		complain("usage: --progress is for programs, and needs --json");
		return false;
	}
	return true;
}

int run_snapshot(const struct invocation *invocation)
{
	struct invocation pairs = *invocation;

	if (!take_arguments(&pairs))
		return EXIT_USAGE;
	for (size_t i = 0; i < job.count; i++)
		job.links[i].name = pairs.arguments[2 * i];
	catch_interruptions(on_interruption);
	/* A limit on the size of files then gives an error like any other. */
	(void)signal(SIGXFSZ, SIG_IGN);

	int status = take_snapshots(&pairs);

	ignore_interruptions();
	for (size_t i = 0; i < job.count; i++)
		link_close(&job.links[i]);
	for (size_t i = 0; i < job.created; i++)
		image_close(&job.parts[i].image);
	return status;
}
