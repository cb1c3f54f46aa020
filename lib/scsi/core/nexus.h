/* I_T and I_T_L nexuses. Both outlive a session, so that a host that returns is told why. */
#pragma once

#include "scsi/core/settings.h"
#include "scsi/core/stats.h"
#include "scsi/core/task.h"
#include "scsi/core/transport_id.h"

struct port;
struct port_ops;

struct nexus {
	struct target *target;
	struct port *port; /* NULL for the target's own */
	const struct port_ops *ops;
	char initiator[INITIATOR_NAME_SIZE]; /* see transport_id.h */

	/* The port's, while it has the nexus open: */
	void *session;
	const void *peer;	     /* whom the host's access rules look at */
	uint16_t version_descriptor; /* of the transport, for INQUIRY */
	unsigned functions;	     /* bit N: tmf_function N can be sent */
	bool congested;		     /* set it here; clear it with nexus_resume() */

	void (*trace)(void *context, const char *line); /* a NULL line: the session has ended */
	void *trace_context;
	uint64_t session_id, opened;
	struct io_stats stats[IO_CLASS_COUNT];

	struct list in_target, in_idle;
	struct hash_node by_name;
	struct list tasks, tmfs, itls;
	struct hash tasks_by_tag, itls_by_lun;
	struct itl *absent; /* takes the commands for LUs that it cannot see */
	uint64_t inventory; /* a digest of the LUs that it sees */
	/* Data that came unasked has its own account, as its task may wait for a granted one. */
	struct account staged, granted;
	struct list starved;
	struct work feed;
};

struct scan_mark {
	uint64_t serial;
	bool any, barrier;
};

/* Made when a nexus first addresses an LU. */
struct itl {
	struct nexus *nexus;
	struct lu *lu;
	struct hash_node by_lun;
	struct list in_nexus, in_lu;
	enum lu_access access;
	struct mode_values mode;
	uint32_t attentions;
	unsigned tasks;	   /* in the task set */
	unsigned granted;  /* tasks with a buffer from that account */
	unsigned draining; /* aborted tasks that have yet to end */
	struct claims order;
	struct scan_mark scan;
	bool aca;
	bool aca_counts; /* in its LU's `aca_count`, as a read-only initiator's does not */
	struct task *aca_task;
	bool prevents_removal;
	uint64_t last_cleared; /* the serial of the last abort that its port was told of */
	bool marked;	       /* for an abort's scope, during abort_tasks() */
	/* Whether the persistent reservation lets it in, as of that epoch. */
	uint64_t reservation_epoch;
	bool admitted;
	struct list copy_results;
};

struct nexus *nexus_create(struct target *target, struct port *port, const struct port_ops *ops,
			   const char *initiator);
/* It must have no tasks. */
void nexus_destroy(struct nexus *nexus);
/* The absent LU's if there is no such LU for this nexus. NULL without memory. */
struct itl *nexus_find_itl(struct nexus *nexus, int lun);
struct itl *nexus_itl_of(struct nexus *nexus, struct lu *lu);
bool nexus_may_reach(const struct nexus *nexus, const struct lu *lu);
void itl_destroy(struct itl *itl);
void nexus_trace(const struct nexus *nexus, const char *format, ...) PRINTF_LIKE(2, 3);

/* SAM's eight-byte LUN field. Decoding gives -1 for a form that no LU has. */
int lun_decode(const uint8_t field[8]);
void lun_encode(uint8_t field[8], uint16_t lun);
