/* Plays scenes of random steps against the SCSI core. It takes the arguments in scenes.h. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "simulation/world.h"

enum { MAX_DRAIN_ROUNDS = 1000 };

static int choose_host(void)
{
	int host = (int)pick(HOSTS);

	return world.hosts[host].state == HOST_PRESENT ? host : NOBODY;
}

/* A live op, or NULL. */
static struct op *choose_op(bool (*fits)(const struct op *op))
{
	unsigned first = pick(SLOTS);

	EACH_OP(op, model.live >> first << first)
		if (fits(op))
			return op;
	EACH_OP(op, model.live)
		if (fits(op))
			return op;
	return NULL;
}

static bool is_undelivered(const struct op *op)
{
	return !op->started && !op->aborted;
}

static bool is_moving(const struct op *op)
{
	return world.flights[slot_of(op)]->moving;
}

static uint32_t tag_of(const struct op *op)
{
	return world.flights[slot_of(op)]->task.tag;
}

static bool is_tag_in_use(uint32_t tag, const struct op *except)
{
	EACH_OP(op, model.live)
		if (op != except && !op->orphan && tag_of(op) == tag)
			return true;
	return false;
}

static bool has_own_tag(const struct op *op)
{
	return !op->orphan && !is_tag_in_use(tag_of(op), op);
}

/* A new session knows nothing of the tags that the old one has used. */
static uint32_t choose_free_tag(int host, uint32_t fresh)
{
	EACH_OP(op, model.live)
		if (op->orphan && op->host == host && !is_tag_in_use(tag_of(op), NULL) &&
		    chance(128))
			return tag_of(op);
	return fresh;
}

static void deliver(struct op *op)
{
	model_deliver(op);
	task_start(&world.flights[slot_of(op)]->task);
}

/* Each step returns whether there was anything for it to do. */

static bool step_command(void)
{
	const struct op *twin = chance(1) ? choose_op(has_own_tag) : NULL;
	int host = twin ? twin->host : choose_host(), lun = twin ? twin->lun : (int)pick(LUNS);

	if (host == NOBODY || !may_reach(host, lun) || !~model.live || (twin && !twin->started))
		return false;

	struct op *op = &model.ops[__builtin_ctz(~model.live)];
	struct flight *flight = calloc(1, sizeof(*flight));

	REQUIRE(flight && ++world.last_tag < MAX_WRITES);
	*op = (struct op){ .host = host, .lun = lun, .overlaps = twin };
	world.flights[slot_of(op)] = flight;
	flight->op = op;
	flight->task.tag = twin ? tag_of(twin) : choose_free_tag(host, world.last_tag);
	choose_command(op);
	encode_command(flight);
	if (scene_at_hand.telling)
		tell_command(op);
	model_announce(op);
	task_announce(world.hosts[host].nexus, &flight->task);
	if (flight->task.data_out_size && chance(128)) {
		task_stage(&flight->task, flight->task.data_out_size);
		op->no_room = !flight->task.buffer;
	}
	if (twin || chance(240))
		deliver(op);
	else
		TELL("  #%d waits for its CmdSN", slot_of(op));
	return true;
}

static bool step_deliver(void)
{
	struct op *op = choose_op(is_undelivered);

	if (op) {
		TELL("the turn of #%d comes", slot_of(op));
		deliver(op);
	}
	return op;
}

static bool step_transfer(void)
{
	const struct op *op = choose_op(is_moving);

	if (op)
		finish_transfer(world.flights[slot_of(op)]);
	return op;
}

static bool step_store(void)
{
	if (!stage.held_count)
		return false;
	finish_request(pick((uint32_t)stage.held_count));
	return true;
}

static struct demand *new_demand(int host, int lun, enum function function)
{
	for (struct demand *demand = model.demands; demand < model.demands + SLOTS; demand++) {
		if (!demand->live) {
			*demand = (struct demand){ .host = host, .lun = lun, .function = function };
			return demand;
		}
	}
	return NULL;
}

static bool manage(int host, int lun, enum function function, struct op *subject)
{
	static const enum tmf_function functions[FUNCTION_COUNT] = {
		TMF_ABORT_TASK,
		TMF_ABORT_TASK_SET,
		TMF_CLEAR_ACA,
		TMF_CLEAR_TASK_SET,
		TMF_LOGICAL_UNIT_RESET,
		TMF_TARGET_WARM_RESET,
		TMF_TARGET_COLD_RESET,
		TMF_QUERY_TASK,
		TMF_QUERY_TASK_SET,
		TMF_I_T_NEXUS_RESET,
		TMF_QUERY_ASYNCHRONOUS_EVENT,
	};
	struct demand *demand = host == NOBODY ? NULL : new_demand(host, lun, function);

	if (!demand)
		return false;

	struct tmf *tmf = &world.tmfs[demand - model.demands];

	*tmf = (struct tmf){ .function = functions[function],
			     .lun[1] = world_lun_for(host, lun),
			     .managed_tag = subject ? tag_of(subject) : choose_free_tag(host, 0) };
	TELL(subject ? "host %d sends %s to LU %d for #%d" : "host %d sends %s to LU %d", host,
	     tmf_function_name(tmf->function), lun, subject ? slot_of(subject) : 0);
	demand->subject = subject;
	model_demand(demand);
	tmf_start(world.hosts[host].nexus, tmf);
	return true;
}

static bool step_function(void)
{
	enum function function = chance(64) ? ABORT_TASK : pick(FUNCTION_COUNT);
	bool names_task = (function == ABORT_TASK || function == QUERY_TASK) && chance(224);
	struct op *subject = names_task ? choose_op(has_own_tag) : NULL;

	if (subject)
		return manage(subject->host, subject->lun, function, subject);

	int host = choose_host();

	return manage(host, (int)pick(LUNS), function, NULL);
}

static bool step_clear_aca(void)
{
	for (int i = 0; i < HOSTS * LUNS; i++)
		if (model.units[i % LUNS].aca[i / LUNS])
			return manage(i / LUNS, i % LUNS, CLEAR_ACA, NULL);
	return false;
}

static void on_lost(struct nexus *nexus)
{
	struct host *host = nexus_session(nexus);

	world_catch_up();
	TELL("  the loss of host %d is confirmed", host->demand->host);
	model_confirm(host->demand, COMPLETE, 0);
	host->state = HOST_GONE;
}

static bool lose(int number)
{
	struct demand *demand = number == NOBODY ? NULL : new_demand(number, 0, NEXUS_RESET);

	if (!demand)
		return false;

	struct host *host = &world.hosts[number];

	TELL("host %d is lost", number);
	host->state = HOST_LEAVING;
	host->demand = demand;
	model_lose(demand);
	model_orphan(number);
	nexus_lose(host->nexus, ABORT_BY_NEXUS_LOSS, on_lost);
	return true;
}

static bool step_lose(void)
{
	return lose(choose_host());
}

static bool log_in(int number)
{
	struct host *host = &world.hosts[number];
	char name[] = { 'h', (char)('0' + number / STAGE_PORTS), '\0' };

	if (host->state == HOST_GONE)
		nexus_close(host->nexus);
	else if (host->state == HOST_LEAVING)
		host->demand->live = false;
	else if (host->state != HOST_AWAY)
		return false;
	TELL("host %d logs in", number);
	host->state = HOST_PRESENT;
	model_log_in(number);
	host->nexus = nexus_open(&stage.ports[number % STAGE_PORTS], name,
				 (struct nexus_terms){ .session = host, .peer = host });
	return true;
}

static bool step_return(void)
{
	return log_in((int)pick(HOSTS));
}

/* As Linux does when an abort gets no answer. */
static bool step_reconnect(void)
{
	int host = choose_host();

	return lose(host) && log_in(host);
}

static bool step_congest(void)
{
	int host = choose_host();

	if (host != NOBODY) {
		TELL("host %d stops reading", host);
		world.hosts[host].nexus->congested = true;
	}
	return host != NOBODY;
}

static bool step_resume(void)
{
	for (int host = 0; host < HOSTS; host++) {
		if (world.hosts[host].state == HOST_PRESENT && world.hosts[host].nexus->congested) {
			TELL("host %d reads again", host);
			nexus_resume(world.hosts[host].nexus);
			return true;
		}
	}
	return false;
}

static bool step_power_loss(void)
{
	TELL("power loss is expected");
	world.pause_ends = stage.now + stage.target->power_loss_timeout;
	model_power_loss();
	target_expect_power_loss(stage.target);
	return true;
}

static bool step_time(void)
{
	if (!model.paused)
		return false;
	TELL("a second passes");
	model.paused = stage.now + SECOND < world.pause_ends;
	stage_pass_time(SECOND);
	return true;
}

static bool take(bool (*step)(void))
{
	bool taken = step();

	world_catch_up();
	stage_pass_time(0);
	world_catch_up();
	if (!taken)
		return false;
	model_rest();
	EACH_OP(op, model.live) {
		enum task_state state = world.flights[slot_of(op)]->task.state;

		if (state == TASK_DORMANT)
			model_dormant(op);
		else if (state == TASK_ABORTING)
			model_aborting(op);
	}
	return true;
}

/* Once the hosts and the store have done their part, no command may be left. */
static bool step_drain(void)
{
	TELL("no new work comes for a while");
	for (unsigned round = 0; take(step_deliver) || take(step_transfer) || take(step_store) ||
				 take(step_resume) || take(step_time) || take(step_clear_aca);)
		REQUIRE(++round < MAX_DRAIN_ROUNDS);
	EACH_OP(op, model.live)
		TELL("  #%d of host %d on LU %d is %s", slot_of(op), op->host, op->lun,
		     task_state_name(&world.flights[slot_of(op)]->task));
	if (model.live)
		violation("commands hang");
	for (int lun = 0; lun < LUNS; lun++)
		if (model.units[lun].flushed < model.units[lun].owed)
			violation("LU %d was not flushed for the power loss", lun);
	return true;
}

static const struct step steps[] = {
	{ step_command, 400 }, { step_store, 160 },    { step_transfer, 200 }, { step_deliver, 40 },
	{ step_function, 24 }, { step_clear_aca, 40 }, { step_lose, 3 },       { step_return, 60 },
	{ step_congest, 6 },   { step_resume, 30 },    { step_power_loss, 1 }, { step_time, 60 },
	{ step_drain, 4 },     { step_reconnect, 8 },
};

static void set_scene(void)
{
	struct setting setting = { .modes = choose_modes() };

	setting.page_per_nexus = chance(128);
	setting.restricted_reordering = chance(192);
	setting.queue_depth = chance(32) ? 3 : SLOTS;
	setting.barred_host = chance(64) ? 0 : NOBODY;
	setting.little_memory = chance(96);
	world.weather.slow_store = 64 + pick(193);
	world.weather.store_error = pick(2) * 8;
	world.weather.slow_port = pick(192);
	world.weather.transfer_error = pick(2) * 4;
	world_open(&setting);
	if (setting.little_memory)
		stage.budget.account_limit = 2 * KIB << pick(3);
	TELL("TAS %d, TST %d, QERR %d, UA_INTLCK_CTRL %d, WCE %d; %s Control page",
	     setting.modes.tas, setting.modes.tst, setting.modes.qerr, setting.modes.interlock,
	     setting.modes.wce, setting.page_per_nexus ? "each host has its own" : "one");
}

static void play(void)
{
	world = (struct world){ 0 };
	set_scene();
	take_steps(steps, ARRAY_SIZE(steps), take);
	step_drain();
	for (int host = 0; host < HOSTS; host++) {
		if (world.hosts[host].state == HOST_PRESENT)
			lose(host);
		if (world.hosts[host].state == HOST_GONE)
			nexus_close(world.hosts[host].nexus);
	}
	stage_close();
}

int main(int argc, char **argv)
{
	play_scenes(argc, argv, play);
	puts("1..1");
	return EXIT_SUCCESS;
}
