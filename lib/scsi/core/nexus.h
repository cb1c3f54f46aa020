/* I_T and I_T_L nexuses. Both outlive a session, so that a host that returns is told why. */
#pragma once

#include "scsi/core/abort.h"
#include "scsi/core/attention.h"
#include "scsi/core/lun_map.h"
#include "scsi/core/orphans.h"
#include "scsi/core/range_lock.h"
#include "scsi/core/stats.h"
#include "scsi/core/task_set.h"
#include "scsi/core/throttle.h"
#include "scsi/transport.h"
#include "util/hash.h"

/* A transport waits for this abort to be confirmed. */
struct nexus_action {
	struct abort abort;
	nexus_confirmed *confirmed;
};

struct nexus {
	struct target *target;
	struct port *port; /* This is NULL for the nexus of the target's own tasks. */
	const struct port_ops *ops;
	char initiator[INITIATOR_NAME_SIZE]; /* transport_id.h describes its form. */

	/* A visitor has no session, and sees only this LU; see visit.c. */
	struct lu *visited;
	enum lu_access visitors_access;

	/* These describe the session that has the nexus open. */
	struct nexus_terms terms;
	uint64_t session_id, opened;
	struct io_stats stats[IO_CLASS_COUNT];
	bool congested;
	bool lost;	     /* The session has ended, and another may take its place. */
	bool has_logged_out; /* This lasts until the next session. */

	/* The owner may set these. A NULL line tells it that the session has ended. */
	void (*trace)(void *context, const char *line);
	void *trace_context;

	struct list in_target, in_idle;
	struct hash_node by_name;
	struct list tasks, tmfs, itls;
	struct hash tasks_by_tag, itls_by_lun;
	struct itl *absent; /* This takes the commands for LUs that the nexus cannot see. */
	struct lun_map map;
	struct nexus_limits limits;
	uint64_t inventory; /* This is a digest of the LUs that it sees. */
	struct nexus_action loss, hard_reset;
	/* Data that came unasked has its own account, as its task may wait for a granted one. */
	struct account staged, granted;
	struct account orphaned; /* The buffers of its orphans do not count against the session. */
	unsigned orphan_count;
	struct list starved;
	struct work feed;
};

/* A drive's last event has told a nexus this. */
enum medium_news { TOLD_OF_NO_MEDIUM, TOLD_OF_THIS_MEDIUM, TOLD_OF_FORMER_MEDIUM };

/* An I_T_L nexus is made when a nexus first addresses an LU. */
struct itl {
	struct nexus *nexus;
	struct lu *lu;
	struct hash_node by_lun;
	struct list in_nexus, in_lu;
	enum lu_access access;
	uint16_t lun; /* The nexus sees the LU at this LUN, or did when it last saw it. */
	struct mode_values mode;
	uint32_t attentions; /* Bit N says that `enum attention` N is pending. */
	unsigned tasks;	     /* This many of its tasks are in the task set. */
	unsigned granted;    /* This many have a buffer from the nexus's `granted` account. */
	unsigned draining;   /* This many were aborted, and have yet to end. */
	struct orphans orphans;
	struct range_locks order;
	struct throttle *throttle; /* This is NULL until a task has come under a limit. */
	struct scan_mark scan;
	bool aca;
	bool aca_counts; /* The task set counts that condition, unless the nexus is read-only. */
	struct task *aca_task;
	bool prevents_removal;
	bool has_ejected; /* It has opened its tray of a drive. */
	enum medium_news medium_news;
	uint64_t last_cleared; /* Its port was last told of the abort with this ticket. */
	bool marked;	       /* It is in the scope of the abort at hand. */
	/*
	 * These cache whether the persistent reservation admits it, until the LU's epoch changes.
	 */
	uint64_t reservation_epoch;
	bool admitted;
	void *type_state; /* The device type may keep something here until its reset_itl(). */
};

struct nexus *nexus_create(struct target *target, struct port *port, const struct port_ops *ops,
			   const char *initiator);
/* For an upgrade. It finds the nexus, or makes one without a session. NULL means no memory. */
struct nexus *nexus_recreate(struct port *port, const char *initiator);
/* Likewise, but it gives NULL also if there is one already. */
struct itl *itl_recreate(struct nexus *nexus, struct lu *lu, enum lu_access access, uint16_t lun);
/* Frees a nexus that has no tasks. */
void nexus_destroy(struct nexus *nexus);
/* These give the absent LU's if the nexus sees no such LU. NULL means no memory. */
struct itl *nexus_find_itl(struct nexus *nexus, int lun);
struct itl *nexus_itl_of(struct nexus *nexus, struct lu *lu);
/* Returns what the owner allows now, or nothing if another LU has got the LUN. */
enum lu_access nexus_access_to(const struct nexus *nexus, const struct lu *lu);
bool nexus_may_reach(const struct nexus *nexus, const struct lu *lu);
/* Gives the LUN at which the host may have a device for the LU, also while it is away, or -1. */
int nexus_device_lun(const struct nexus *nexus, const struct lu *lu);
/*
 * The forebears of a nexus are itself, and those of its initiator port at removed ports whose place
 * its own may have taken. The walk goes from a `previous` of NULL until it returns NULL.
 */
bool nexus_is_forebear(const struct nexus *forebear, const struct nexus *nexus);
struct nexus *nexus_next_forebear(const struct nexus *nexus, const struct nexus *previous);

#define for_each_forebear(item, of)                                                                \
	for (struct nexus *item = NULL; (item = nexus_next_forebear(of, item));)

void itl_destroy(struct itl *itl);
/* Ends the nexus's task management functions without a response. */
void nexus_end_tmfs(struct nexus *nexus);
void nexus_trace(const struct nexus *nexus, const char *format, ...) PRINTF_LIKE(2, 3);

/* These describe a task to the admin. */
const char *task_state_name(const struct task *task);
const char *task_command_name(const struct task *task);
uint64_t task_arrival(const struct task *task);
