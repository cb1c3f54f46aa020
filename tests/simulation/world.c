#include "simulation/world.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/task.h"
#include "util/bytes.h"

struct world world;

static struct flight *flight_of(struct task *task)
{
	return container_of(task, struct flight, task);
}

static uint32_t outcome_of(const struct task *task)
{
	if (task->silent)
		return SILENCE;
	return (uint32_t)task->status << 24 |
	       (task->status == STATUS_CHECK_CONDITION ? task->sense.code : 0);
}

static struct op *next_qerr(void)
{
	const struct flight *first = NULL;

	EACH_OP(op, model.live) {
		const struct flight *flight = world.flights[slot_of(op)];

		if (op->decided && !op->fired_qerr &&
		    core_of(&flight->task)->abort.action.cause == ABORT_BY_QERR &&
		    (!first || core_of(&flight->task)->abort.action.ticket <
				       core_of(&first->task)->abort.action.ticket))
			first = flight;
	}
	return first ? first->op : NULL;
}

/*
 * Nothing crosses the port at the moment when a CHECK CONDITION sets off QERR, so that moment is
 * taken from the core. Whom it hits is still for the model to say.
 */
void world_catch_up(void)
{
	for (struct op *op; (op = next_qerr());) {
		TELL("  #%d sets off QERR", slot_of(op));
		model_qerr(op);
	}
}

static struct op *observe(struct task *task, const char *event)
{
	world_catch_up();
	TELL("  #%d %s", slot_of(flight_of(task)->op), event);
	return flight_of(task)->op;
}

static void move_data(struct flight *flight)
{
	struct task *task = &flight->task;

	if (task->state != TASK_DATA_OUT)
		return;
	memcpy(task_data(task), flight->data, task->data_length);
	if (chance(world.weather.transfer_error)) {
		TELL("  #%d has bad data", slot_of(flight->op));
		task->transfer_error = SENSE_PROTOCOL_SERVICE_CRC_ERROR;
		flight->op->failed = true;
	}
}

static bool transfer(struct task *task)
{
	struct flight *flight = flight_of(task);

	flight->moving = chance(world.weather.slow_port);
	if (!flight->moving)
		move_data(flight);
	return !flight->moving;
}

void finish_transfer(struct flight *flight)
{
	TELL("the transfer of #%d ends", slot_of(flight->op));
	flight->moving = false;
	move_data(flight);
	task_transfer_done(&flight->task);
}

static bool send_data_in(struct task *task)
{
	struct op *op = observe(task, "sends data");
	const uint8_t *data = task_data(task);

	model_act(op);
	if (op->kind == REQUEST_SENSE)
		model_sense(op, (uint32_t)data[2] << 16 | get_be16(data + 12));
	for (unsigned i = 0; i < op->span; i++)
		model_read(op, i, get_be32(data + i * BLOCK));
	return transfer(task);
}

static bool receive_data_out(struct task *task)
{
	model_act(observe(task, "asks for data"));
	return transfer(task);
}

static bool terminate_data_transfer(struct task *task)
{
	model_decide(observe(task, "has its status"), outcome_of(task));
	return transfer(task);
}

static void command_complete(struct task *task)
{
	struct op *op = flight_of(task)->op;

	world_catch_up();
	TELL(task->silent ? "  #%d ends in silence" : "  #%d ends with %08x", slot_of(op),
	     outcome_of(task));
	model_end(op, outcome_of(task));
	world.flights[slot_of(op)] = NULL;
	buffer_put(task->buffer);
	free(flight_of(task));
}

static void function_executed(struct tmf *tmf)
{
	static const enum response responses[] = {
		[TMF_COMPLETE] = COMPLETE,	   [TMF_SUCCEEDED] = SUCCEEDED,
		[TMF_REJECTED] = REJECTED,	   [TMF_INCORRECT_LUN] = WRONG_LUN,
		[TMF_NO_SUCH_TASK] = NO_SUCH_TASK,
	};
	struct demand *demand = &model.demands[tmf - world.tmfs];

	world_catch_up();
	TELL("  %s of host %d ends", tmf_function_name(tmf->function), demand->host);
	if (tmf->silent != (world.hosts[demand->host].state != HOST_PRESENT))
		violation("a response goes to a lost nexus, or is kept from a present one");
	if (tmf->silent)
		demand->live = false;
	else
		model_confirm(demand, responses[tmf->response],
			      get_be24(tmf->additional_information));
}

static enum access access_of(const struct store_request *request)
{
	return request->op == STORE_READ    ? READING
	       : request->op == STORE_WRITE ? WRITING
	       : request->op == STORE_FLUSH ? FLUSHING
					    : SAVING;
}

/* NULL for a request of the target's own. */
static struct op *op_of(struct store_request *request)
{
	struct task *task = task_of(container_of(request, struct task_core, io.request));

	return task->nexus->port ? flight_of(task)->op : NULL;
}

static void execute(struct memory *memory, struct store_request *request)
{
	struct op *op = op_of(request);
	bool failed = chance(world.weather.store_error);

	request->error = failed ? EIO : 0;
	if (!failed && request->op != STORE_SAVE_RECORD)
		memory_execute(memory, request);
	if (!op) {
		model_flushed(memory->lu->number, request->storage[0], failed);
		return;
	}
	TELL("%s #%d", failed ? "the store fails" : "the store completes", slot_of(op));
	model_return(op, access_of(request), failed);
	for (unsigned i = 0; i < BLOCKS; i++)
		if (get_be32(memory->bytes + i * BLOCK) != model.units[op->lun].medium[i])
			violation("block %u does not hold what was written", i);
}

static bool submit(struct memory *memory, struct store_request *request)
{
	struct op *op = op_of(request);

	request->storage[0] = ++model.time;
	if (op)
		model_submit(observe(task_of(container_of(request, struct task_core, io.request)),
				     "goes to the store"),
			     access_of(request), request->fua);
	if (chance(world.weather.slow_store))
		return false;
	execute(memory, request);
	return true;
}

void finish_request(size_t index)
{
	struct held_request held = stage_take_held(index);

	execute(held.memory, held.request);
	held.request->done(held.request);
}

static enum lu_access reach(const struct lu *lu, const struct nexus *nexus)
{
	const struct host *host = nexus->terms.peer;

	return may_reach((int)(host - world.hosts), lu->number) ? LU_ACCESS_READ_WRITE
								: LU_ACCESS_NONE;
}

static uint16_t lun_for(const struct lu *lu, const struct nexus *nexus)
{
	return world_lun_for((int)((const struct host *)nexus->terms.peer - world.hosts),
			     lu->number);
}

void world_open(const struct setting *setting)
{
	static const struct port_ops ops = { .send_data_in = send_data_in,
					     .receive_data_out = receive_data_out,
					     .terminate_data_transfer = terminate_data_transfer,
					     .command_complete = command_complete,
					     .function_executed = function_executed };
	const struct modes *modes = &setting->modes;
	struct lu_settings settings = {
		.block_size = BLOCK,
		.queue_depth = setting->queue_depth,
		.control_page_per_nexus = setting->page_per_nexus,
		.mode.field = { [MODE_TAS] = modes->tas,
				[MODE_TST] = modes->tst,
				[MODE_QERR] = modes->qerr,
				[MODE_UA_INTLCK_CTRL] = modes->interlock,
				[MODE_QUEUE_ALGORITHM_MODIFIER] = !setting->restricted_reordering,
				[MODE_WCE] = modes->wce },
	};

	model_start(setting);
	stage_open(NULL, &ops);
	log_configure(LOG_LEVEL_ERROR, 0);
	stage.submit = submit;
	stage.target->access = reach;
	stage.target->lun_for = lun_for;
	for (uint16_t lun = 0; lun < (uint16_t)LUNS; lun++)
		stage_add_lu(lun, &settings, (size_t)BLOCKS * BLOCK);
}
