/*
 * The SCSI core with nothing around it: a clock that the test moves, stores in memory that can
 * hold requests, and a port that records what it is given. It is taken down when the case ends.
 */
#pragma once

#include "scsi/core/target.h"
#include "support/harness.h"

enum { RIG_LUS = 2, RIG_BLOCK = 512, RIG_BLOCKS = 256, RIG_MAX_HELD = 64, RIG_MAX_TIMERS = 16 };

struct rig_store {
	struct store store;
	struct store_info info;
	bool holding;	   /* requests for the medium wait for rig_release() */
	bool holds_record; /* likewise for the record */
	int record_error;
	struct store_request *held[RIG_MAX_HELD];
	size_t held_count;
	unsigned flushes;
	char *record;
	uint8_t bytes[RIG_BLOCKS * RIG_BLOCK];
};

struct rig {
	struct runtime runtime;
	struct budget budget;
	uint64_t now;
	struct timer *timers[RIG_MAX_TIMERS];
	struct target *target;
	struct port port;
	struct lu *lus[RIG_LUS];
	struct rig_store stores[RIG_LUS];
	struct list memory; /* of hosts, commands and TMFs, which the core may hold to the end */
	unsigned events;    /* counts statuses and responses, to tell their order */
};

struct rig_host {
	struct rig *rig;
	struct nexus *nexus;
	enum lu_access access[RIG_LUS];
	bool loss_confirmed, disconnected;
	uint32_t last_tag;
};

struct rig_order {
	unsigned lun;
	uint8_t cdb[CDB_SIZE];
	const uint8_t *out;
	uint32_t out_length, in_length;
	enum task_attribute attribute;
	uint32_t tag;	   /* 0: a new one */
	bool slow;	   /* its data moves only with rig_move_data() */
	bool slow_to_stop; /* and its status waits for that as well */
	bool announce_only;
};

struct rig_command {
	struct task task;
	struct rig_order order;
	unsigned ended; /* the event's number, or 0 */
	uint8_t *in;
};

struct rig_tmf {
	struct tmf tmf;
	unsigned ended;
};

/* How a command ended: a status in the top byte and any sense code below, or one of these. */
#define PENDING UINT32_C(0xfe000000)
#define SILENT UINT32_C(0xff000000)
#define ENDS_WITH(status) ((uint32_t)(status) << 24)
#define CHECK(sense_code) (ENDS_WITH(STATUS_CHECK_CONDITION) | (sense_code))

#define RIG_SETTINGS(...)                                                                          \
	(&(const struct lu_settings){                                                              \
		.block_size = RIG_BLOCK, .queue_depth = 64, .thin = true, __VA_ARGS__ })

struct rig *rig_create(const struct lu_settings *settings);
/* With full access, and no unit attention pending. */
struct rig_host *rig_join(struct rig *rig, const char *name);
void rig_lose(struct rig_host *host, enum abort_cause cause);
/* Runs deferred work and the timers that come due. */
void rig_pass_time(struct rig *rig, uint64_t time);
/* Stops holding, and completes what was held. */
void rig_release(struct rig *rig, unsigned lun);
/* The first byte of a block. */
uint8_t rig_block(const struct rig *rig, unsigned lun, uint64_t lba);

struct rig_command *rig_send(struct rig_host *host, struct rig_order order);
void rig_move_data(struct rig_command *command);
uint32_t rig_outcome(const struct rig_command *command);
uint32_t rig_run(struct rig_host *host, struct rig_order order);
struct rig_tmf *rig_manage(struct rig_host *host, enum tmf_function function, unsigned lun,
			   const struct rig_command *subject);
/* Clears the unit attentions, and gives their ASCs and ASCQs as "2903 2f00". */
const char *rig_attentions(struct rig_host *host, unsigned lun);

/* One block, full of `fill`. */
struct rig_order rig_write(unsigned lun, uint32_t lba, uint8_t fill);
struct rig_order rig_read(unsigned lun, uint32_t lba);
struct rig_order rig_reserve_out(uint8_t action, uint8_t type, uint64_t key, uint64_t action_key);
/* A command that gets CHECK CONDITION. */
struct rig_order rig_bad_command(bool naca);
struct rig_order rig_slowly(struct rig_order order);
struct rig_order rig_as(enum task_attribute attribute, struct rig_order order);
