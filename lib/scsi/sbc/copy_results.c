/* What the copy manager tells: how copies went, and its limits. */
#include <stdlib.h>
#include <string.h>

#include "scsi/sbc/copy.h"
#include "scsi/sbc/handlers.h"

struct copy_result *copy_result_find(const struct itl *itl, uint32_t list_id)
{
	const struct list *results = itl->type_state;

	if (!results)
		return NULL;
	list_for_each(result, results, struct copy_result, link)
		if (result->list_id == list_id)
			return result;
	return NULL;
}

static void destroy(struct copy_result *result)
{
	if (result->task)
		copy_of(result->task)->result = NULL;
	list_remove(&result->link);
	free(result);
}

void copy_results_free(struct itl *itl)
{
	struct list *results = itl->type_state;

	if (results)
		list_for_each(result, results, struct copy_result, link)
			destroy(result);
	free(results);
	itl->type_state = NULL;
}

/* Few nexuses ever copy, so each gets its list with its first result. NULL means no memory. */
static struct list *results_of(struct itl *itl)
{
	if (!itl->type_state) {
		itl->type_state = malloc(sizeof(struct list));
		if (itl->type_state)
			list_init(itl->type_state);
	}
	return itl->type_state;
}

static bool make_room(struct list *results, uint32_t list_id)
{
	struct copy_result *victim = NULL;
	size_t count = 0;

	list_for_each(result, results, struct copy_result, link) {
		count++;
		if (!result->task && (!victim || result->list_id == list_id))
			victim = result;
	}
	if (victim && (count == MAX_COPY_RESULTS || victim->list_id == list_id)) {
		destroy(victim);
		return true;
	}
	return count < MAX_COPY_RESULTS;
}

static struct copy_result *add(struct itl *itl, const struct copy_result *model)
{
	struct list *results = results_of(itl);
	struct copy_result *result =
		results && make_room(results, model->list_id) ? malloc(sizeof(*result)) : NULL;

	if (result) {
		*result = *model;
		list_append(results, &result->link);
	}
	return result;
}

struct copy_result *copy_result_create(struct task *task, uint32_t list_id)
{
	return add(task->itl,
		   &(struct copy_result){ .task = task,
					  .list_id = list_id,
					  .service_action = task->command->service_action });
}

static const struct field result_fields[] = {
	FIELD(struct copy_result, list_id, "list_id"),
	FIELD(struct copy_result, service_action, "service_action"),
	FIELD(struct copy_result, aborted, "aborted"),
	FIELD(struct copy_result, status, "status", .most = UINT8_MAX),
	FIELD(struct copy_result, sense.code, "sense"),
	FIELD(struct copy_result, sense.has_information, "has_information"),
	FIELD(struct copy_result, sense.information, "information"),
	FIELD(struct copy_result, sense.specific, "specific"),
	FIELD(struct copy_result, segments, "segments"),
	FIELD(struct copy_result, bytes, "bytes"),
	FIELD(struct copy_result, has_token, "has_token"),
	FIELD(struct copy_result, token, "token"),
	{ 0 },
};

json_t *copy_results_export(const struct itl *itl, struct handover *handover)
{
	const struct list *results = itl->type_state;
	json_t *object = json_object(), *list = json_array();

	list_for_each(result, results, struct copy_result, link)
		handover_add(handover, list, fields_export(handover, result_fields, result));
	handover_set(handover, object, "copies", list);
	return object;
}

void copy_results_import(struct itl *itl, const json_t *object, struct handover *handover)
{
	struct copy_result model = { 0 };

	handover_for_each(item, handover, object, "copies")
		if (fields_import(handover, result_fields, &model, item) && !add(itl, &model))
			handover_fail(handover, "out of memory");
}

void receive_copy_status(struct task *task)
{
	enum { IN_PROGRESS, COMPLETED, FAILED, IN_BYTES = 0x00, IN_MEBIBYTES = 0x02 };
	const struct copy_result *result = copy_result_find(task->itl, task->cdb[2]);

	if (!result || result->service_action) {
		task_invalid_cdb(task, 2, -1);
		return;
	}

	uint8_t *data = reply_add(task, 12);
	bool large = result->bytes > UINT32_MAX;

	put_be32(data, reply_length(task) - 4);
	data[4] = result->task ? IN_PROGRESS : result->status == STATUS_GOOD ? COMPLETED : FAILED;
	put_be16(data + 5, result->segments);
	data[7] = large ? IN_MEBIBYTES : IN_BYTES;
	put_be32(data + 8, large ? result->bytes / MIB : result->bytes);
	reply_send(task);
}

static uint8_t operation_status(const struct copy_result *result)
{
	enum { COMPLETED = 0x01, FAILED = 0x02, IN_FOREGROUND = 0x11, TERMINATED = 0x60 };

	if (result->task)
		return IN_FOREGROUND;
	if (result->aborted)
		return TERMINATED;
	return result->status == STATUS_GOOD ? COMPLETED : FAILED;
}

void receive_rod_token_information(struct task *task)
{
	enum { IN_LOGICAL_BLOCKS = 0xf1, SENSE_FIELD = 20 };
	const struct copy_result *result = copy_result_find(task->itl, get_be32(task->cdb + 2));

	if (!result) {
		task_invalid_cdb(task, 2, -1);
		return;
	}

	uint8_t *data = reply_add(task, 32);

	data[4] = result->service_action;
	data[5] = operation_status(result);
	data[12] = (uint8_t)result->status;
	data[15] = IN_LOGICAL_BLOCKS;
	put_be64(data + 16, lu_blocks_in(task->lu, result->bytes));
	put_be16(data + 24, result->segments);
	if (result->status == STATUS_CHECK_CONDITION) {
		uint8_t sense[SENSE_MAX_LENGTH];

		data[13] = SENSE_FIELD;
		data[14] = (uint8_t)sense_encode(&result->sense, false, sense);
		reply_add_bytes(task, sense, SENSE_FIELD);
	}
	put_be32(reply_add(task, 4), result->has_token ? 2 + TOKEN_SIZE : 0);
	if (result->has_token)
		memcpy(reply_add(task, 2 + TOKEN_SIZE) + 2, result->token, TOKEN_SIZE);
	put_be32(data, reply_length(task) - 4);
	reply_send(task);
}

/* A segment counts its blocks in 16 bits. */
static uint64_t max_segment(const struct lu *lu)
{
	return lu_bytes(lu, UINT16_MAX);
}

static const uint8_t descriptor_types[] = { 2, BLOCK_TO_BLOCK, IDENTIFICATION_DESCRIPTOR };

void receive_copy_parameters(struct task *task)
{
	enum { SNLID = 0x01 };
	uint8_t *data = reply_add(task, 43);

	reply_add_bytes(task, descriptor_types, sizeof(descriptor_types));
	put_be32(data, reply_length(task) - 4);
	data[4] = SNLID;
	put_be16(data + 8, MAX_CSCD_DESCRIPTORS);
	put_be16(data + 10, MAX_SEGMENT_DESCRIPTORS);
	put_be32(data + 12, MAX_DESCRIPTOR_LIST);
	put_be32(data + 16, max_segment(task->lu));
	put_be16(data + 34, MAX_COPY_RESULTS);
	data[36] = MAX_COPY_RESULTS;
	data[37] = (uint8_t)task->lu->block_shift;
	reply_send(task);
}

/* Returns the descriptor's start. Its length is padded to a multiple of four. */
static uint8_t *add_descriptor(struct task *task, uint16_t type, size_t length)
{
	uint8_t *descriptor = reply_add(task, 4 + round_up(length, 4));

	put_be16(descriptor, type);
	put_be16(descriptor + 2, round_up(length, 4));
	return descriptor;
}

static void add_supported_commands(struct task *task)
{
	uint8_t list[32];
	size_t length = 1;

	for (unsigned opcode = OP_THIRD_PARTY_COPY_OUT; opcode <= OP_THIRD_PARTY_COPY_IN;
	     opcode++) {
		size_t start = length;

		length += 2;
		for (const struct command *command = command_first(task->lu, (uint8_t)opcode);
		     command; command = command_next(task->lu, command))
			list[length++] = command->service_action;
		list[start] = (uint8_t)opcode;
		list[start + 1] = (uint8_t)(length - start - 2);
	}
	list[0] = (uint8_t)(length - 1);
	memcpy(add_descriptor(task, 0x0001, length) + 4, list, length);
}

static void third_party_copy(struct task *task)
{
	enum {
		ROD_TOKEN_LIMITS = 0x0000,
		PARAMETER_DATA = 0x0004,
		SUPPORTED_DESCRIPTORS = 0x0008,
		GENERAL_COPY_OPERATIONS = 0x8001,
	};
	const struct lu *lu = task->lu;
	uint8_t *limits = add_descriptor(task, ROD_TOKEN_LIMITS, 32);

	put_be16(limits + 10, MAX_TOKEN_RANGES);
	put_be32(limits + 12, MAX_TOKEN_TIMEOUT);
	put_be32(limits + 16, DEFAULT_TOKEN_TIMEOUT);
	put_be64(limits + 20, lu_blocks_in(lu, MAX_TOKEN_TRANSFER));
	put_be64(limits + 28, lu_blocks_in(lu, OPTIMAL_TOKEN_TRANSFER));
	add_supported_commands(task);

	uint8_t *parameters = add_descriptor(task, PARAMETER_DATA, 28);

	put_be16(parameters + 8, MAX_CSCD_DESCRIPTORS);
	put_be16(parameters + 10, MAX_SEGMENT_DESCRIPTORS);
	put_be32(parameters + 12, MAX_DESCRIPTOR_LIST);
	memcpy(add_descriptor(task, SUPPORTED_DESCRIPTORS, sizeof(descriptor_types)) + 4,
	       descriptor_types, sizeof(descriptor_types));

	uint8_t *general = add_descriptor(task, GENERAL_COPY_OPERATIONS, 32);

	put_be32(general + 4, MAX_COPY_RESULTS);
	put_be32(general + 8, MAX_COPY_RESULTS);
	put_be32(general + 12, max_segment(lu));
	general[16] = (uint8_t)lu->block_shift;
}

const struct vpd_page sbc_third_party_copy = { .code = 0x8f, .add = third_party_copy };
