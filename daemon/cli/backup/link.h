/* lunboxctl's connection for one LU; control/stream.h has the protocol. It blocks. */
#pragma once

#include "cli/ctl.h"
#include "control/stream.h"

struct lu_link {
	const char *name;
	FILE *stream;
	json_t *result;
	uint64_t size;
};

/* Each that returns an int gives 0, or else an exit status once it has complained. */

/* Sends the command with the LU's name and up to two more arguments. */
int link_open(struct lu_link *link, const struct invocation *invocation, const char *second,
	      const char *third);
int link_await_result(struct lu_link *link);
/* Gives a member of the result. */
uint64_t link_number(const struct lu_link *link, const char *member);
/* It may be all zeros. */
void link_close(struct lu_link *link);

/* `payload` is NULL, or has the frame's `length`. */
int link_send(struct lu_link *link, struct stream_frame frame, const void *payload);
/* `payload` has room for STREAM_MAX_PAYLOAD bytes, or is NULL if no data may come. */
int link_receive(struct lu_link *link, struct stream_frame *frame, uint8_t *payload);
int link_expect(struct lu_link *link, enum stream_kind kind, struct stream_frame *frame);
/* Pauses them all, and returns when that is so. */
int links_pause(struct lu_link *links, size_t count);
/* Refuses an LU that is named twice. */
int links_check_names(const struct lu_link *links, size_t count);

/* Complains that it "cannot VERB PATH", and gives the exit status for the errno. */
int complain_of_file(const char *verb, const char *path, int error);
