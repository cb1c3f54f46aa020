/* An initiator that is not our own: libiscsi. It is closed when the case ends. */
#pragma once

#include "support/request.h"

struct iscsi_context;

struct host_options {
	const char *name;   /* what follows the colon of its IQN; the default is "host" */
	const char *target; /* the default is STORE_IQN */
	unsigned portal;
	const char *user, *secret, *mutual_user, *mutual_secret;
	bool header_digest;
	bool keep_attentions; /* otherwise those of LUs 0 and 1 are cleared */
};

#define HOST(daemon, ...) host_login(daemon, &(const struct host_options){ __VA_ARGS__ })
#define HOST_EXPECT(host, request, outcome)                                                        \
	check_outcome(host_run(host, request), outcome, __FILE__, __LINE__)
#define HOST_GOOD(host, request) HOST_EXPECT(host, request, GOOD)

/* Returns NULL if the login is refused. */
struct iscsi_context *host_try_login(const struct daemon *daemon,
				     const struct host_options *options);
struct iscsi_context *host_login(const struct daemon *daemon, const struct host_options *options);
const struct result *host_run(struct iscsi_context *host, struct request request);
void host_clear_attentions(struct iscsi_context *host, uint16_t lun);
