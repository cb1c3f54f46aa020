#include "support/abort_table.h"

#include <poll.h>
#include <signal.h>

#include "support/control.h"
#include "support/ssp.h"

enum { SUBJECT_LBA = 0, BLOCKER_LBA = 64, ACTOR_KEY = 0xa, OWNER_KEY = 0xb, MAX_ROWS = 1024 };

struct scene {
	struct daemon *daemon;
	struct peer *owner; /* of the subject */
	struct peer *actor; /* the owner, for a cause that hits the actor's own tasks */
	struct peer *idle;
	struct task *subject;
	struct task *blocker;	/* what a dormant subject waits for */
	struct task *other_lu;	/* a write of the idle nexus that waits for its data */
	struct task *action;	/* the actor's request */
	struct peer *successor; /* a login that replaces the owner's session */
	bool has_gap;
};

enum state { FOR_CMD_SN, DORMANT, BLOCKED, FOR_DATA, HELD, DELAYED, SENDING, STATE_COUNT };

enum effect {
	OWN = 1 << 0,	       /* it hits the actor's tasks, which end in silence */
	ONE_TASK = 1 << 1,     /* and only the subject */
	ENDS_SESSION = 1 << 2, /* the owner's */
	ENDS_ALL = 1 << 3,     /* every session */
	EVERY_LU = 1 << 4,
	KEEPS_ACA = 1 << 5,
	IS_COMMAND = 1 << 6, /* so ACA keeps it out */
	ISCSI_ONLY = 1 << 7, /* the actor's transport */
	SAS_ONLY = 1 << 8,
};

/* Stands for any unit attention with ASC 29h. */
#define UA_ANY_RESET SENSE(KEY_UNIT_ATTENTION, 0x29, 0xff)

struct cause {
	const char *name;
	void (*start)(struct scene *scene, const struct cause *cause);
	enum tmf_function function;
	unsigned effects;
	const char *lun_keys;
	enum outcome owner_gets, owner_gets_without_tas, idle_gets, idle_gets_without_tas;
};

struct row {
	const struct abort_setting *setting;
	const struct cause *cause;
	enum state state;
	bool tas;
};

static struct request urgent(struct request request)
{
	return with_attribute(HEAD_OF_QUEUE, request);
}

static struct request failing_command(void)
{
	return urgent(cmd_read(DISK_BLOCKS, 1));
}

static void start_tmf(struct scene *scene, const struct cause *cause)
{
	scene->action = peer_start_tmf(scene->actor, cause->function, 0,
				       cause->function == ABORT_TASK ? scene->subject : NULL);
}

static void start_error(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	scene->action = peer_submit(scene->actor, failing_command());
}

static void start_preempt(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	scene->action = peer_submit(scene->actor,
				    urgent(cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE,
							   ACTOR_KEY, OWNER_KEY)));
	if (scene->actor->phy)
		peer_sync(scene->actor); /* sends the parameter list */
}

static void start_logout(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	scene->action = peer_start_logout(scene->actor, CLOSE_SESSION);
}

/* A login confirms nothing. The answer to the first command for the medium does. */
static void succeed_owner(struct scene *scene)
{
	struct peer_options options = scene->owner->options;

	options.keep_attentions = true;
	scene->successor = scene->owner->phy ? ssp_login(scene->daemon, &options)
					     : peer_open(scene->daemon, &options);
	scene->actor = scene->successor;
	scene->action = peer_submit(scene->successor, cmd_read(BLOCKER_LBA, 1));
}

static void start_reinstatement(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	succeed_owner(scene);
}

static void start_nexus_loss(struct scene *scene, const struct cause *cause)
{
	wire_close(&scene->owner->wire);
	scene->owner->closed = true;
	daemon_await_log(scene->daemon, "connection closed");
	start_reinstatement(scene, cause);
}

static void start_link_loss(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	wire_close(&scene->owner->wire);
	scene->owner->closed = true;
	daemon_await_log(scene->daemon, "I_T nexus lost");
	succeed_owner(scene);
}

static void start_hard_reset(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	scene->action = ssp_start_hard_reset(scene->actor);
}

static void start_power_loss(struct scene *scene, const struct cause *cause)
{
	if (cause->effects & SAS_ONLY)
		ssp_put_primitive(scene->actor, NOTIFY_POWER_LOSS);
	else
		kill(scene->daemon->pid, SIGPWR);
	daemon_await_log(scene->daemon, "power loss");
	/* There is no actor. What confirms the abort is any answer to the owner's next command. */
	struct request next = urgent(cmd_inquiry());

	next.immediate = true;
	scene->actor = scene->owner;
	scene->action = peer_submit(scene->owner, next);
}

static const struct cause causes[] = {
	{ "ABORT TASK", start_tmf, ABORT_TASK, .effects = OWN | ONE_TASK | KEEPS_ACA },
	{ "ABORT TASK SET", start_tmf, ABORT_TASK_SET, .effects = OWN | KEEPS_ACA },
	{ "CLEAR TASK SET of the actor's", start_tmf, CLEAR_TASK_SET, .effects = OWN | KEEPS_ACA },
	{ "CLEAR TASK SET", start_tmf, CLEAR_TASK_SET, KEEPS_ACA,
	  .owner_gets_without_tas = UA_COMMANDS_CLEARED },
	{ "QERR=1", start_error, .effects = IS_COMMAND, .lun_keys = "qerr = 1",
	  .owner_gets_without_tas = UA_COMMANDS_CLEARED },
	{ "QERR=3", start_error, .effects = OWN | IS_COMMAND, .lun_keys = "qerr = 3" },
	{ "PREEMPT AND ABORT", start_preempt, .effects = IS_COMMAND,
	  .owner_gets = UA_REGISTRATIONS_PREEMPTED, .owner_gets_without_tas = UA_COMMANDS_CLEARED },
	{ "LU RESET of the actor's", start_tmf, LU_RESET, OWN, .owner_gets = UA_LU_RESET,
	  .idle_gets = UA_LU_RESET },
	{ "LU RESET", start_tmf, LU_RESET, .owner_gets = UA_LU_RESET, .idle_gets = UA_LU_RESET },
	{ "WARM RESET", start_tmf, TARGET_WARM_RESET, EVERY_LU | ISCSI_ONLY,
	  .owner_gets = UA_ANY_RESET, .idle_gets = UA_ANY_RESET },
	{ "COLD RESET", start_tmf, TARGET_COLD_RESET,
	  EVERY_LU | ENDS_SESSION | ENDS_ALL | ISCSI_ONLY, .owner_gets = UA_POWER_ON,
	  .idle_gets = UA_POWER_ON },
	{ "I_T NEXUS RESET", start_tmf, I_T_NEXUS_RESET, OWN | ENDS_SESSION | ISCSI_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "logout", start_logout, .effects = OWN | ENDS_SESSION | ISCSI_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "reinstatement", start_reinstatement, .effects = OWN | ENDS_SESSION | ISCSI_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "nexus loss", start_nexus_loss, .effects = OWN | ENDS_SESSION | ISCSI_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "power loss", start_power_loss, .effects = EVERY_LU | KEEPS_ACA | ISCSI_ONLY,
	  .owner_gets_without_tas = UA_POWER_LOSS, .idle_gets_without_tas = UA_POWER_LOSS },

	/* What SAS does in its own way. */
	{ "I_T NEXUS RESET", start_tmf, I_T_NEXUS_RESET, OWN | SAS_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "nexus loss", start_link_loss, .effects = OWN | ENDS_SESSION | SAS_ONLY,
	  .owner_gets = UA_NEXUS_LOSS },
	{ "HARD_RESET of the actor's", start_hard_reset, .effects = OWN | EVERY_LU | SAS_ONLY,
	  .owner_gets = UA_HARD_RESET, .idle_gets = UA_HARD_RESET },
	{ "HARD_RESET", start_hard_reset, .effects = EVERY_LU | SAS_ONLY,
	  .owner_gets = UA_HARD_RESET, .idle_gets = UA_HARD_RESET },
	{ "NOTIFY", start_power_loss, .effects = EVERY_LU | KEEPS_ACA | SAS_ONLY,
	  .owner_gets_without_tas = UA_POWER_LOSS, .idle_gets_without_tas = UA_POWER_LOSS },
};

static const uint8_t *subject_data(void)
{
	return pattern(BLOCK, 1);
}

static struct request subject_write(void)
{
	return cmd_write(SUBJECT_LBA, 1, subject_data());
}

static void reach_cmd_sn(struct scene *scene)
{
	scene->owner->cmd_sn++;
	scene->has_gap = true;
	scene->subject = peer_submit(scene->owner, subject_write());
}

static void reach_dormant(struct scene *scene)
{
	scene->blocker = peer_stall_write(scene->owner, cmd_write(BLOCKER_LBA, 1, subject_data()));
	scene->subject = peer_submit(scene->owner, with_attribute(ORDERED, subject_write()));
}

static void reach_data(struct scene *scene)
{
	scene->subject = peer_stall_write(scene->owner, subject_write());
}

static void reach_blocked(struct scene *scene)
{
	reach_data(scene);
	EXPECT(scene->owner, with_naca(failing_command()), LBA_OUT_OF_RANGE);
	task_send_data(scene->subject);
}

static void reach_held(struct scene *scene)
{
	control(scene->daemon, "fault store/0 hold --write");
	scene->subject = peer_submit(scene->owner, subject_write());
	peer_sync(scene->owner); /* over SAS the data goes only when it is asked for */
}

static void reach_delayed(struct scene *scene)
{
	control(scene->daemon, "fault store/0 delay 200ms --write");
	scene->subject = peer_submit(scene->owner, subject_write());
}

/* More than the sockets hold, and the owner does not read. */
static void reach_sending(struct scene *scene)
{
	scene->subject = peer_submit(scene->owner, cmd_read(0, 16 * MIB / BLOCK));
}

static const struct {
	const char *name, *shown_as;
	void (*reach)(struct scene *scene);
} states[STATE_COUNT] = {
	[FOR_CMD_SN] = { "waiting for CmdSN", "waiting for CmdSN", reach_cmd_sn },
	[DORMANT] = { "dormant", "dormant", reach_dormant },
	[BLOCKED] = { "blocked", "blocked", reach_blocked },
	[FOR_DATA] = { "waiting for data", "waiting for data", reach_data },
	[HELD] = { "held at the store", "at the store", reach_held },
	[DELAYED] = { "delayed at the store", "at the store", reach_delayed },
	[SENDING] = { "sending data", "sending data", reach_sending },
};

static struct peer *log_in(const struct daemon *daemon, bool on_sas,
			   const struct peer_options *options)
{
	return on_sas ? ssp_login(daemon, options) : peer_open(daemon, options);
}

static void set_up(struct scene *scene, const struct row *row)
{
	const struct cause *cause = row->cause;
	const struct abort_setting *setting = row->setting;
	const char *tas = row->tas ? "tas = yes" : "tas = no";
	const char *keys = LEVEL_2 "MaxRecvDataSegmentLength=65536\n";
	struct daemon *daemon =
		SERVE(.daemon = "power_loss_timeout = 100ms", .lun1 = tas, .sections = SAS_PORT,
		      .lun0 = text("%s\n%s\n%s", tas, cause->lun_keys ? cause->lun_keys : "",
				   setting->sata ? "type = sata" : ""));

	scene->daemon = daemon;
	scene->owner =
		log_in(daemon, setting->owner_on_sas,
		       PEER_OPTIONS(.name = "owner", .keys = keys, .route.receive_buffer = 65536));
	if (cause->start == start_link_loss)
		ssp_select(scene->owner, 0, NEXUS_LOSS_TIME_AT, 1);
	scene->actor = cause->effects & OWN ? scene->owner
					    : log_in(daemon, setting->actor_on_sas,
						     PEER_OPTIONS(.name = "actor"));
	scene->idle = log_in(daemon, setting->owner_on_sas, PEER_OPTIONS(.name = "idle"));
	if (cause->start == start_preempt) {
		EXPECT_GOOD(scene->actor, cmd_register(ACTOR_KEY));
		EXPECT_GOOD(scene->owner, cmd_register(OWNER_KEY));
	}
	scene->other_lu = peer_stall_write(scene->idle, on_lun(1, subject_write()));
	states[row->state].reach(scene);
	/* A slow machine may miss a delay, which then proves less but must still pass. */
	if (row->state != DELAYED)
		control_await_state(daemon, scene->subject->tag, states[row->state].shown_as);
	else
		peer_sync(scene->owner);
}

static bool has_unread_data(const struct peer *peer)
{
	return poll(&(struct pollfd){ .fd = peer->wire.fd, .events = POLLIN }, 1, 0) == 1;
}

/* While the store holds the write the actor has no answer, and all else goes on. */
static void check_stall(struct scene *scene)
{
	control_await_aborted(scene->daemon, scene->subject->tag);
	peer_sync(scene->idle);
	if (scene->successor)
		control_await_state(scene->daemon, scene->action->tag,
				    "waiting for an earlier session");
	while (has_unread_data(scene->actor))
		assert_true(peer_step(scene->actor));
	assert_false(scene->action->done);
	control(scene->daemon, "fault store/0 clear");
}

static void await_confirmation(struct scene *scene, const struct cause *cause)
{
	if (scene->successor) {
		AWAIT(scene->action, cause->owner_gets);
	} else if (cause->function == I_T_NEXUS_RESET && cause->effects & ENDS_SESSION) {
		peer_await_close(scene->actor); /* the response need not arrive */
	} else if (cause->start == start_error) {
		AWAIT(scene->action, LBA_OUT_OF_RANGE);
	} else if (cause->start == start_power_loss) {
		task_wait(scene->action);
	} else {
		assert_int_equal(task_response(scene->action), FUNCTION_COMPLETE);
		assert_int_equal(scene->action->result.outcome, GOOD);
	}
}

/* Sends all that the task still lacks, so that one that was not aborted would run. */
static void check_end(struct task *task, bool told, bool may_have_finished)
{
	peer_sync(task->peer); /* takes what was on its way before the abort */
	if (may_have_finished && task->done && task->result.outcome == GOOD)
		return;
	if (!told)
		task_retire(task);
	task_send_data(task);
	if (told)
		AWAIT(task, TASK_ABORTED);
}

/* The target may have counted the missing CmdSN as received, and then never answers. */
static void fill_gap(struct scene *scene)
{
	uint32_t next = scene->owner->cmd_sn;

	scene->owner->cmd_sn = scene->subject->cmd_sn - 1;
	peer_submit(scene->owner, on_lun(1, cmd_inquiry()));
	scene->owner->cmd_sn = next;
}

static void check_owner(struct scene *scene, const struct row *row)
{
	unsigned effects = row->cause->effects;
	bool told = row->tas && !(effects & OWN);
	/* A status that was queued for the actor's socket precedes the answer. */
	bool raced = row->state == DELAYED || (row->state == SENDING && effects & OWN);

	if (effects & ENDS_SESSION) {
		peer_await_close(scene->owner);
		if (scene->subject->done && told && !raced)
			AWAIT(scene->subject, TASK_ABORTED);
		else if (!raced)
			task_retire(scene->subject);
		return;
	}
	if (scene->has_gap)
		fill_gap(scene);
	check_end(scene->subject, told, raced);
	if (scene->blocker && effects & ONE_TASK) {
		task_send_data(scene->blocker);
		AWAIT(scene->blocker, GOOD);
	} else if (scene->blocker) {
		check_end(scene->blocker, told, false);
	}
	if (row->state == BLOCKED && effects & KEEPS_ACA) {
		EXPECT(scene->owner, cmd_inquiry(), ACA_ACTIVE);
		assert_int_equal(peer_tmf(scene->owner, CLEAR_ACA, 0, NULL), FUNCTION_COMPLETE);
	}
}

static void check_attentions(struct peer *peer, uint16_t lun, enum outcome one, enum outcome two)
{
	for (const enum outcome *got = peer_take_attentions(peer, lun); *got != GOOD; got++) {
		if (*got == one || (one == UA_ANY_RESET && (*got | 0xff) == UA_ANY_RESET))
			one = GOOD;
		else if (*got == two)
			two = GOOD;
		else
			give_up("%s gets %08x from LU %u", peer->iqn, *got, lun);
	}
	if (one != GOOD || two != GOOD)
		give_up("%s lacks %08x from LU %u", peer->iqn, one != GOOD ? one : two, lun);
	EXPECT_GOOD(peer, on_lun(lun, with_attribute(ORDERED, cmd_test_unit_ready())));
}

static struct peer *log_in_again(const struct scene *scene, const struct peer *peer)
{
	struct peer_options options = peer->options;

	options.keep_attentions = true;
	return log_in(scene->daemon, peer->phy, &options);
}

/* The second unit attention that a nexus gets, beside that of the cause. */
static enum outcome second_attention(const struct row *row, enum outcome without_tas)
{
	if (row->cause->effects & ENDS_ALL)
		return UA_NEXUS_LOSS;
	return row->tas ? GOOD : without_tas;
}

static void check_bystander(struct scene *scene, const struct row *row)
{
	const struct cause *cause = row->cause;
	enum outcome second = second_attention(row, cause->idle_gets_without_tas);

	if (cause->effects & ENDS_ALL) {
		peer_await_close(scene->idle);
		scene->idle = log_in_again(scene, scene->idle);
	} else if (cause->effects & EVERY_LU) {
		check_end(scene->other_lu, row->tas, false);
	} else {
		task_send_data(scene->other_lu);
		AWAIT(scene->other_lu, GOOD);
	}
	check_attentions(scene->idle, 0, cause->idle_gets, second);
	if (cause->effects & EVERY_LU)
		check_attentions(scene->idle, 1, cause->idle_gets, second);
	else
		check_attentions(scene->idle, 1, GOOD, GOOD);
	assert_memory_equal(disk_read(scene->daemon, 1, 0, BLOCK),
			    cause->effects & EVERY_LU ? scratch(BLOCK) : subject_data(), BLOCK);
}

static void run_row(void **state)
{
	const struct row *row = *state;
	const struct cause *cause = row->cause;
	const uint8_t *marker = pattern(BLOCK, 2);
	struct scene scene = { 0 };

	set_up(&scene, row);
	cause->start(&scene, cause);
	if (row->state == HELD)
		check_stall(&scene);
	await_confirmation(&scene, cause);

	if (row->state != HELD && row->state != DELAYED)
		assert_memory_equal(disk_read(scene.daemon, 0, 0, BLOCK), scratch(BLOCK), BLOCK);
	disk_write(scene.daemon, 0, 0, marker, BLOCK);

	check_owner(&scene, row);
	if (cause->effects & ENDS_SESSION)
		scene.owner = scene.successor ? scene.successor : log_in_again(&scene, scene.owner);

	bool lost_nothing = scene.subject->done && scene.subject->result.outcome == GOOD &&
			    cause->owner_gets_without_tas == UA_COMMANDS_CLEARED;

	check_attentions(scene.owner, 0, scene.successor ? GOOD : cause->owner_gets,
			 lost_nothing ? GOOD
				      : second_attention(row, cause->owner_gets_without_tas));
	check_bystander(&scene, row);
	control_await_count(scene.daemon, "tasks", 0);
	assert_memory_equal(disk_read(scene.daemon, 0, 0, BLOCK), marker, BLOCK);
}

static bool is_possible(const struct cause *cause, enum state state)
{
	if (!(cause->effects & IS_COMMAND))
		return true;
	/* The actor's own command cannot pass its gap, and nobody's passes an ACA. */
	return state != BLOCKED && !(state == FOR_CMD_SN && cause->effects & OWN);
}

static bool fits_setting(const struct row *row)
{
	const struct abort_setting *setting = row->setting;
	unsigned effects = row->cause->effects;

	if (effects & (setting->actor_on_sas ? ISCSI_ONLY : SAS_ONLY) ||
	    (setting->owner_on_sas && row->state == FOR_CMD_SN))
		return false;
	if (setting->sata)
		return row->state == HELD;
	/* Between transports there are two nexuses, and a delay shows no more than a hold. */
	return setting->owner_on_sas == setting->actor_on_sas ||
	       (!(effects & OWN) && row->state != DELAYED);
}

void abort_table_add(const struct abort_setting *setting)
{
	static struct row rows[MAX_ROWS], *row = rows;

	for (size_t i = 0; i < ARRAY_SIZE(causes) * STATE_COUNT * 2; i++) {
		assert_true(row < rows + MAX_ROWS);
		*row = (struct row){ setting, &causes[i / 2 / STATE_COUNT], i / 2 % STATE_COUNT,
				     i % 2 };
		if (!is_possible(row->cause, row->state) || !fits_setting(row))
			continue;
		harness_add(run_row, row, "%s%s, %s, TAS=%d", setting->name, row->cause->name,
			    states[row->state].name, row->tas);
		row++;
	}
}
