#include "scsi/core/forward.h"

#include <errno.h>
#include <stdlib.h>

#include "scsi/core/task.h"
#include "util/json.h"

/* A failover takes less. */
#define PATIENCE (10 * SECOND)
/* A host asks for mode pages at each login, and this gateway has an answer of its own. */
#define SHORT_PATIENCE SECOND

json_t *json_bytes(const uint8_t *bytes, size_t length)
{
	char *text = malloc(2 * length + 1);

	if (!text)
		return NULL;
	text_hex(text, bytes, length);

	json_t *value = json_stringn_nocheck(text, 2 * length);

	free(text);
	return value;
}

ptrdiff_t json_read_bytes(const json_t *value, uint8_t *bytes, size_t room)
{
	size_t length = json_string_length(value) / 2;

	return json_is_string(value) && length <= room &&
			       text_parse_hex(json_string_value(value), bytes, length)
		       ? (ptrdiff_t)length
		       : -1;
}

json_t *json_own_modes(const struct itl *itl)
{
	json_t *modes = json_object();

	for (size_t i = 0; itl && i < MODE_FIELD_COUNT; i++)
		if (!mode_is_shared(itl->lu, i))
			json_object_set_new(modes, mode_fields[i].name,
					    json_integer(itl->mode.field[i]));
	return modes;
}

void json_read_own_modes(const json_t *modes, struct itl *itl)
{
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		const json_t *value = json_object_get(modes, mode_fields[i].name);
		json_int_t number = json_is_integer(value) ? json_integer_value(value) : -1;

		if (!mode_is_shared(itl->lu, i) && number >= 0 && number < 8 &&
		    mode_fields[i].valid >> number & 1)
			itl->mode.field[i] = (uint8_t)number;
	}
}

struct forwarding {
	struct store_message *message;
};

DEFINE_SCRATCH(forwarding_of, struct forwarding);

static void drop_message(struct task *task)
{
	struct store_message *message = forwarding_of(task)->message;

	json_decref(message->request);
	json_decref(message->reply);
	free(message);
	forwarding_of(task)->message = NULL;
}

/* It takes `what`, to which it adds who asks. NULL means no memory. */
static struct store_message *create_message(const struct nexus *actor, const struct lu *lu,
					    enum lu_access access, json_t *what)
{
	const struct port *port = actor->port;
	struct store_message *message = calloc(1, sizeof(*message));
	json_t *who = json_pack("{sI ss si si ss sb}", "gateway",
				(json_int_t)lu_sharing(lu)->gateway, "port", port->name, "tag",
				port->relative_id, "protocol", port->protocol, "initiator",
				actor->initiator, "read_only", access != LU_ACCESS_READ_WRITE);

	if (json_object_update_new(what, who) || !message) {
		json_decref(what);
		free(message);
		return NULL;
	}
	*message = (struct store_message){ .request = what, .patience = PATIENCE };
	return message;
}

static void submit(struct task *task, struct store_message *message, task_step *next)
{
	forwarding_of(task)->message = message;
	*task_request(task) = (struct store_request){ .op = STORE_RELAY, .message = message };
	task_submit(task, task->lu, next);
}

/* Commands */

static bool has_own_answer(const struct task *task)
{
	return !(task->command->flags & NEEDS_STATE);
}

/* Nothing has been done yet, and the checks may come out otherwise by now. */
static void run_here(struct task *task)
{
	if (!task_is_refused(task))
		task->command->run(task);
}

static void take_reply(struct task *task, json_t *reply)
{
	json_int_t status, sense_code;
	json_t *specific, *data, *modes;

	if (json_unpack(reply, "{sI sI so so so}", "status", &status, "sense", &sense_code,
			"specific", &specific, "data", &data, "modes", &modes)) {
		task_fail(task, SENSE_INTERNAL_TARGET_FAILURE);
		return;
	}
	task->sense.code = (uint32_t)sense_code & 0x0fffff;
	json_read_bytes(specific, task->sense.specific, sizeof(task->sense.specific));
	if (status != STATUS_GOOD) {
		task_finish(task, (enum scsi_status)(uint8_t)status);
		return;
	}
	if (task->command->parameter_length.size) {
		json_read_own_modes(modes, task->itl);
		task_good(task);
		return;
	}

	size_t room = min_size(task->buffer->size,
			       cdb_field(task->cdb, task->command->allocation_length));
	ptrdiff_t length = json_read_bytes(data, task_data(task), room);

	if (length < 0)
		task_fail(task, SENSE_INTERNAL_TARGET_FAILURE);
	else
		task_send(task, (uint32_t)length);
}

static void on_returned(struct task *task)
{
	int error = task_request(task)->error;
	json_t *reply = json_incref(forwarding_of(task)->message->reply);

	drop_message(task);
	task_set_cleanup(task, NULL);
	if (!error)
		take_reply(task, reply);
	else if (has_own_answer(task) || (error == EALREADY && !lu_may_forward(task->lu)))
		run_here(task);
	else if (error == ECONNRESET && !(task->command->flags & AFFECTS_OTHERS))
		task_forward(task); /* A question can be put again, to whoever serves now. */
	else if (error == ECONNRESET)
		task_fail(task, SENSE_ABORTED_COMMAND);
	else if (error == ENOTSUP)
		task_fail(task, SENSE_PORT_IN_STANDBY);
	else
		task_finish(task, STATUS_BUSY);
	json_decref(reply);
}

void task_forward(struct task *task)
{
	if (!task_may_forward(task)) {
		run_here(task);
		return;
	}

	bool has_data = task->command->parameter_length.size && task->data_length;
	json_t *what = json_pack("{so so sb so}", "cdb", json_bytes(task->cdb, CDB_SIZE), "data",
				 has_data ? json_bytes(task_data(task), task->data_length)
					  : json_string(""),
				 "head_of_queue", task->attribute == ATTRIBUTE_HEAD_OF_QUEUE,
				 "modes", json_own_modes(task->itl));
	struct store_message *message =
		create_message(task->nexus, task->lu, task->itl->access, what);

	if (!message) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	message->changes = task->command->flags & AFFECTS_OTHERS;
	message->is_moot_alone = has_own_answer(task);
	if (has_own_answer(task))
		message->patience = SHORT_PATIENCE;
	task_set_cleanup(task, drop_message);
	submit(task, message, on_returned);
}

/* Task management functions */

struct task *forward_function(const struct nexus *actor, struct lu *lu, enum tmf_function function)
{
	json_t *what = json_pack("{ss}", "function", tmf_function_name(function));
	struct store_message *message = create_message(actor, lu, nexus_access_to(actor, lu), what);
	struct task *task = message ? task_spawn(lu, task_good) : NULL;

	if (!task) {
		json_decref(message ? message->request : NULL);
		free(message);
		return NULL;
	}
	/* It must be at the store before its action could be confirmed. */
	list_remove(&core_of(task)->queue);
	message->is_moot_alone = true;
	submit(task, message, task_good);
	return task;
}

/* A change of gateway ends every task, as a reset does. */
bool forward_function_ended(struct task *task)
{
	int error = task_request(task)->error;
	const json_t *reply = forwarding_of(task)->message->reply;
	bool is_confirmed = error ? error == EALREADY || error == ECONNRESET || error == ENOENT
				  : json_is_true(json_object_get(reply, "complete"));

	if (!is_confirmed)
		log_warning(
			&(struct log_scope){ task->target->name, task->lu->name, NULL },
			"a reset is refused, since the gateway that serves does not confirm it");
	drop_message(task);
	return is_confirmed;
}
