/*
 * Carries out what a gateway in standby has forwarded. Each request has a port and a nexus of its
 * own, which last as long as it does, so it has no unit attentions to report.
 */
#include <stdlib.h>
#include <string.h>

#include "scsi/core/forward.h"
#include "scsi/core/task.h"
#include "util/text.h"

struct visitor {
	struct store_visit *visit;
	struct port port;
	struct nexus *nexus;
	struct task task;
	struct tmf tmf;
	struct work leave;
};

static void leave(struct work *work)
{
	struct visitor *visitor = container_of(work, struct visitor, leave);
	struct lu *lu = visitor->nexus->visited;
	struct target *target = lu->target;

	nexus_destroy(visitor->nexus);
	free(visitor);
	lu_release(lu);
	target_run(target);
}

/* Something has been done, so the reply must not be NULL even without memory. */
static void answer(struct visitor *visitor, json_t *reply)
{
	visitor->visit->answer(visitor->visit, reply ? reply : json_false());
	runtime_defer(visitor->nexus->target->runtime, &visitor->leave);
}

static bool at_once(struct task *task)
{
	(void)task;
	return true;
}

static bool receive_data_out(struct task *task)
{
	const json_t *request = container_of(task, struct visitor, task)->visit->request;

	if (json_read_bytes(json_object_get(request, "data"), task_data(task), task->data_length) !=
	    (ptrdiff_t)task->data_length)
		task->transfer_error = SENSE_INCORRECT_AMOUNT_OF_DATA;
	return true;
}

/* No unit attention could tell its host of an abort, so that is an error of the command. */
static void command_complete(struct task *task)
{
	bool has_data = !task->aborted && task->status == STATUS_GOOD && task->wanted_in;

	if (task->aborted) {
		task->status = STATUS_CHECK_CONDITION;
		task->sense = (struct sense){ .code = SENSE_ABORTED_COMMAND };
	}
	answer(container_of(task, struct visitor, task),
	       json_pack("{si sI so so so}", "status", task->status, "sense",
			 (json_int_t)task->sense.code, "specific",
			 json_bytes(task->sense.specific, sizeof(task->sense.specific)), "data",
			 has_data ? json_bytes(task_data(task), task->data_length)
				  : json_string(""),
			 "modes", json_own_modes(task->itl)));
	buffer_put(task->buffer);
	task->buffer = NULL;
}

static void function_executed(struct tmf *tmf)
{
	answer(container_of(tmf, struct visitor, tmf),
	       json_pack("{sb}", "complete", !tmf->silent && tmf->response == TMF_COMPLETE));
}

static const struct port_ops visitors_port = { .send_data_in = at_once,
					       .receive_data_out = receive_data_out,
					       .terminate_data_transfer = at_once,
					       .command_complete = command_complete,
					       .function_executed = function_executed };

/* Returns false if the request is not whole, or without memory. */
static bool admit(struct visitor *visitor, struct lu *lu)
{
	struct port *port = &visitor->port;
	const char *name, *initiator;
	json_int_t gateway;
	int tag, protocol, read_only;

	if (json_unpack((json_t *)visitor->visit->request, "{sI ss si si ss sb}", "gateway",
			&gateway, "port", &name, "tag", &tag, "protocol", &protocol, "initiator",
			&initiator, "read_only", &read_only) ||
	    !(uint32_t)gateway || !text_copy(port->name, sizeof(port->name), name) ||
	    strlen(initiator) >= INITIATOR_NAME_SIZE)
		return false;
	port->ops = &visitors_port;
	port->protocol = protocol == PROTOCOL_SAS ? PROTOCOL_SAS : PROTOCOL_ISCSI;
	port->relative_id = (uint16_t)tag;
	port->gateway = (uint32_t)gateway;
	port->target = lu->target;
	visitor->nexus = nexus_create(lu->target, port, port->ops, initiator);
	if (!visitor->nexus)
		return false;
	visitor->nexus->visited = lu;
	visitor->nexus->visitors_access = read_only ? LU_ACCESS_READ_ONLY : LU_ACCESS_READ_WRITE;
	lu->removal.users++;
	return true;
}

static bool start_command(struct visitor *visitor, struct lu *lu)
{
	const json_t *request = visitor->visit->request;
	struct task *task = &visitor->task;

	if (json_read_bytes(json_object_get(request, "cdb"), task->cdb, CDB_SIZE) != CDB_SIZE)
		return false;

	const struct command *command = command_find(lu, task->cdb);

	if (!command || !(command->flags & FORWARDED))
		return false;
	lun_encode(task->lun, lu->number);
	task->sizes_unknown = true;
	if (json_is_true(json_object_get(request, "head_of_queue")))
		task->attribute = ATTRIBUTE_HEAD_OF_QUEUE;
	task_announce(visitor->nexus, task);
	task_start(task);
	return true;
}

static bool start_function(struct visitor *visitor, const struct lu *lu, const char *name)
{
	struct tmf *tmf = &visitor->tmf;

	tmf->function = strcmp(name, tmf_function_name(TMF_CLEAR_TASK_SET)) ? TMF_LOGICAL_UNIT_RESET
									    : TMF_CLEAR_TASK_SET;
	if (strcmp(name, tmf_function_name(tmf->function)) != 0)
		return false;
	lun_encode(tmf->lun, lu->number);
	tmf_start(visitor->nexus, tmf);
	return true;
}

static bool start(struct visitor *visitor, struct lu *lu)
{
	const json_t *request = visitor->visit->request;
	const char *function = json_string_value(json_object_get(request, "function"));
	struct itl *itl = nexus_itl_of(visitor->nexus, lu);

	if (!itl)
		return false;
	itl->attentions = 0;
	json_read_own_modes(json_object_get(request, "modes"), itl);
	return function ? start_function(visitor, lu, function) : start_command(visitor, lu);
}

/* A request that makes no sense gets a reply that makes none, or it would be sent again. */
void lu_take_visit(struct lu *lu, struct store_visit *visit)
{
	bool is_served = !lu->standby && target_find_lu(lu->target, lu->number) == lu;
	struct visitor *visitor = is_served ? calloc(1, sizeof(*visitor)) : NULL;

	assert_on_loop(lu->target->runtime);
	if (!visitor) {
		visit->answer(visit, NULL);
		return;
	}
	visitor->visit = visit;
	work_init(&visitor->leave, leave);
	if (!admit(visitor, lu)) {
		free(visitor);
		visit->answer(visit, json_false());
	} else if (!start(visitor, lu)) {
		answer(visitor, NULL);
	}
}
