/* What lunboxctl sas can do. A fault of the link is left for the caller to report. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/sas.h"
#include "scsi/transport.h"
#include "util/bytes.h"
#include "util/text.h"

enum { OP_INQUIRY = 0x12, OP_SYNCHRONIZE_CACHE = 0x35, OP_READ = 0x88, OP_WRITE = 0x8a };
enum { OP_SERVICE_ACTION_IN = 0x9e, READ_CAPACITY = 0x10 };
enum { PIECE = 1 << 20, MAX_ATTENTIONS = 16, DESCRIPTOR_SENSE = 0x72 };

static uint32_t sense_code_of(const struct ssp_response *response)
{
	const uint8_t *sense = response->data;

	if (response->datapres != SSP_SENSE_DATA)
		return 0;
	if ((sense[0] & 0x7e) == DESCRIPTOR_SENSE)
		return get_be24(sense + 1) & 0x0fffff;
	return (sense[2] & 0x0fU) << 16 | get_be16(sense + 12);
}

/* Unit attentions are shown and passed over. False if the link has failed. */
static bool send_command(struct sas_call *call, const uint8_t *cdb, const uint8_t *data,
			 size_t length)
{
	for (int tries = 1;; tries++) {
		if (!sas_initiator_command(&call->initiator, call->lun, cdb, data, length))
			return false;

		uint32_t code = sense_code_of(&call->initiator.result.response);

		if (sense_key(code) != KEY_UNIT_ATTENTION || call->no_retry ||
		    tries == MAX_ATTENTIONS)
			return true;
		(void)fprintf(stderr, "unit attention %02Xh/%02Xh; sending the command again\n",
			      code >> 8 & 0xff, code & 0xff);
	}
}

static bool check_status(const struct ssp_response *response)
{
	uint32_t code = sense_code_of(response);
	char sense[2 * SSP_MAX_IU + 1];

	if (response->datapres == SSP_RESPONSE_DATA)
		return !complain("%s", ssp_response_code_name(response->data[3]));
	if (response->status == STATUS_GOOD)
		return true;
	if (!response->length)
		return !complain("%s", status_name(response->status));
	text_hex(sense, response->data, response->length);
	return !complain("%s, sense key %Xh, %02Xh/%02Xh (%s)", status_name(response->status),
			 sense_key(code), code >> 8 & 0xff, code & 0xff, sense);
}

static bool execute(struct sas_call *call, const uint8_t *cdb, const uint8_t *data, size_t length)
{
	return send_command(call, cdb, data, length) &&
	       check_status(&call->initiator.result.response);
}

/* NULL unless at least `least` bytes came. */
static const uint8_t *fetch(struct sas_call *call, const uint8_t *cdb, size_t least)
{
	const struct sas_result *result = &call->initiator.result;

	if (!execute(call, cdb, NULL, 0))
		return NULL;
	if (result->length < least)
		complain("the target sent %zu bytes, not %zu", result->length, least);
	return result->length < least ? NULL : result->data;
}

/* Takes over the object, whose members are text or numbers. */
static int show(const struct sas_call *call, json_t *object)
{
	const char *name;
	json_t *value;

	if (call->json) {
		print_json(object);
	} else {
		json_object_foreach(object, name, value) {
			if (json_is_string(value))
				printf("%-12s %s\n", name, json_string_value(value));
			else
				printf("%-12s %lld\n", name, json_integer_value(value));
		}
	}
	json_decref(object);
	return EXIT_SUCCESS;
}

static json_t *ascii_field(const uint8_t *field, int length)
{
	char text[32], escaped[4 * sizeof(text)];

	while (length && field[length - 1] == ' ')
		length--;
	text_format(text, sizeof(text), "%.*s", length, (const char *)field);
	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

int sas_inquiry(struct sas_call *call)
{
	enum { LENGTH = 36, QUALIFIER = 0xe0 };
	const uint8_t *data =
		fetch(call, (uint8_t[SAS_CDB_SIZE]){ OP_INQUIRY, [4] = LENGTH }, LENGTH);

	if (!data)
		return EXIT_FAILURE;
	if (data[0] & QUALIFIER)
		return complain("there is no LUN %d for this initiator", lun_decode(call->lun));
	return show(call,
		    json_pack("{so so so so}", "vendor", ascii_field(data + 8, 8), "product",
			      ascii_field(data + 16, 16), "revision", ascii_field(data + 32, 4),
			      "port_address",
			      json_sprintf("%016" PRIx64, call->initiator.link.attached.address)));
}

struct capacity {
	uint64_t blocks;
	uint32_t block_size;
};

static bool read_capacity(struct sas_call *call, struct capacity *capacity)
{
	enum { LENGTH = 12 };
	const uint8_t cdb[SAS_CDB_SIZE] = { OP_SERVICE_ACTION_IN, READ_CAPACITY, [13] = LENGTH };
	const uint8_t *data = fetch(call, cdb, LENGTH);

	if (!data)
		return false;
	*capacity = (struct capacity){ get_be64(data) + 1, get_be32(data + 8) };
	if (capacity->block_size && capacity->block_size <= PIECE)
		return true;
	complain("the target reports blocks of %u bytes", capacity->block_size);
	return false;
}

int sas_capacity(struct sas_call *call)
{
	struct capacity capacity;

	if (!read_capacity(call, &capacity))
		return EXIT_FAILURE;
	return show(call, json_pack("{sI sI sI}", "blocks", (json_int_t)capacity.blocks,
				    "block_size", (json_int_t)capacity.block_size, "size_bytes",
				    (json_int_t)capacity.blocks * capacity.block_size));
}

static const uint8_t *range_cdb(uint8_t cdb[SAS_CDB_SIZE], uint8_t opcode, uint64_t lba,
				uint64_t blocks)
{
	memset(cdb, 0, SAS_CDB_SIZE);
	cdb[0] = opcode;
	put_be64(cdb + 2, lba);
	put_be32(cdb + 10, blocks);
	return cdb;
}

int sas_read(struct sas_call *call)
{
	struct capacity capacity;
	uint8_t cdb[SAS_CDB_SIZE];
	uint64_t lba, left;

	if (!text_parse_number(call->words[0], &lba) || !text_parse_number(call->words[1], &left))
		return EXIT_USAGE;
	if (call->json)
		return complain("read writes the blocks as they are, so it has no --json");
	if (!read_capacity(call, &capacity))
		return EXIT_FAILURE;
	for (uint64_t blocks; left; lba += blocks, left -= blocks) {
		blocks = min_u64(left, PIECE / capacity.block_size);

		size_t length = (size_t)blocks * capacity.block_size;
		const uint8_t *data = fetch(call, range_cdb(cdb, OP_READ, lba, blocks), length);

		if (!data)
			return EXIT_FAILURE;
		if (fwrite(data, 1, length, stdout) != length)
			return complain("cannot write the output: %s", strerror(errno));
	}
	return EXIT_SUCCESS;
}

int sas_write(struct sas_call *call)
{
	static uint8_t data[PIECE];
	struct capacity capacity;
	uint8_t cdb[SAS_CDB_SIZE];
	uint64_t lba, written = 0;
	size_t length, piece;

	if (!text_parse_number(call->words[0], &lba))
		return EXIT_USAGE;
	if (!read_capacity(call, &capacity))
		return EXIT_FAILURE;
	piece = PIECE - PIECE % capacity.block_size;
	do {
		length = fread(data, 1, piece, stdin);

		uint64_t blocks = length / capacity.block_size;

		if (blocks &&
		    !execute(call, range_cdb(cdb, OP_WRITE, lba + written, blocks), data, length))
			return complain("only the first %" PRIu64 " blocks were written", written);
		written += blocks;
	} while (length == piece);
	if (!execute(call, (uint8_t[SAS_CDB_SIZE]){ OP_SYNCHRONIZE_CACHE }, NULL, 0))
		return EXIT_FAILURE;
	if (ferror(stdin) || length % capacity.block_size)
		return complain("%" PRIu64 " blocks were written, but the rest of the input %s",
				written, ferror(stdin) ? "cannot be read" : "is no whole block");
	return show(call, json_pack("{sI}", "blocks", (json_int_t)written));
}

static json_t *hex_text(const uint8_t *bytes, size_t length)
{
	char *text = malloc(2 * length + 1);
	json_t *value = NULL;

	if (text) {
		text_hex(text, bytes, length);
		value = json_string(text);
	}
	free(text);
	return value;
}

/* The plain form is what the --inhex options of sg3_utils and sdparm take. */
static void show_data(const struct sas_call *call)
{
	const struct sas_result *result = &call->initiator.result;
	const struct ssp_response *response = &result->response;
	size_t sense = response->datapres == SSP_SENSE_DATA ? response->length : 0;

	if (call->json)
		show(call, json_pack("{si so so}", "status", response->status, "sense",
				     hex_text(response->data, sense), "data",
				     hex_text(result->data, result->length)));
	for (size_t i = 0; !call->json && i < result->length; i++)
		printf("%02x%c", result->data[i],
		       i % 16 == 15 || i + 1 == result->length ? '\n' : ' ');
}

static bool parse_cdb(const struct sas_call *call, uint8_t cdb[SAS_CDB_SIZE])
{
	size_t at = 0;

	for (size_t i = 0; i < call->count; i++) {
		size_t length = strlen(call->words[i]) / 2;

		if (at + length > SAS_CDB_SIZE || !text_parse_hex(call->words[i], cdb + at, length))
			return false;
		at += length;
	}
	return at;
}

int sas_cdb(struct sas_call *call)
{
	uint8_t cdb[SAS_CDB_SIZE] = { 0 };

	if (!parse_cdb(call, cdb))
		return EXIT_USAGE;

	FILE *file = call->data_out ? fopen(call->data_out, "rbe") : NULL;
	uint8_t *data = file ? malloc(MAX_TRANSFER) : NULL;
	size_t length = data ? fread(data, 1, MAX_TRANSFER, file) : 0;
	bool good = false;

	if (call->data_out && (!data || ferror(file))) {
		complain("cannot read %s: %s", call->data_out, strerror(errno));
	} else if (send_command(call, cdb, data, length)) {
		show_data(call);
		good = check_status(&call->initiator.result.response);
	}
	if (file)
		(void)fclose(file);
	free(data);
	return good ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int manage(struct sas_call *call, enum ssp_function function, uint16_t tag)
{
	const struct ssp_response *response = &call->initiator.result.response;

	if (!sas_initiator_function(&call->initiator, call->lun, function, tag))
		return EXIT_FAILURE;
	if (response->datapres != SSP_RESPONSE_DATA)
		return complain("the RESPONSE has no response data");

	uint8_t code = response->data[3];

	show(call, json_pack("{ss si so}", "response", ssp_response_code_name(code), "code", code,
			     "information", hex_text(response->data, 3)));
	return code == SSP_FUNCTION_COMPLETE || code == SSP_FUNCTION_SUCCEEDED ? EXIT_SUCCESS
									       : EXIT_FAILURE;
}

int sas_tmf(struct sas_call *call)
{
	static const struct {
		const char *name;
		enum ssp_function function;
		size_t words;
	} functions[] = {
		{ "abort-task", SSP_ABORT_TASK, 2 },
		{ "abort-task-set", SSP_ABORT_TASK_SET, 1 },
		{ "clear-task-set", SSP_CLEAR_TASK_SET, 1 },
		{ "lu-reset", SSP_LOGICAL_UNIT_RESET, 1 },
		{ "nexus-reset", SSP_I_T_NEXUS_RESET, 1 },
		{ "clear-aca", SSP_CLEAR_ACA, 1 },
		{ "query-task", SSP_QUERY_TASK, 2 },
		{ "query-task-set", SSP_QUERY_TASK_SET, 1 },
		{ "query-event", SSP_QUERY_ASYNCHRONOUS_EVENT, 1 },
	};
	uint64_t tag = 0;

	if (call->count == 2 && (!text_parse_number(call->words[1], &tag) || tag > UINT16_MAX))
		return EXIT_USAGE;
	for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
		if (!strcmp(functions[i].name, call->words[0]) && call->count == functions[i].words)
			return manage(call, functions[i].function, (uint16_t)tag);
	return EXIT_USAGE;
}

int sas_notify(struct sas_call *call)
{
	bool power_loss = !strcmp(call->words[0], "power-loss");
	enum sas_primitive notify =
		power_loss ? SAS_NOTIFY_POWER_LOSS_EXPECTED : SAS_NOTIFY_ENABLE_SPINUP;

	if (!power_loss && strcmp(call->words[0], "enable-spinup") != 0)
		return EXIT_USAGE;
	if (!sas_initiator_notify(&call->initiator, notify))
		return EXIT_FAILURE;
	if (power_loss && call->initiator.answer == SAS_OPEN_ACCEPT)
		return complain("the target has ignored it; may this address write there?");
	return show(call, json_pack("{ss}", "sent", sas_primitive_name(notify)));
}

int sas_hard_reset(struct sas_call *call)
{
	if (!sas_initiator_hard_reset(&call->initiator))
		return EXIT_FAILURE;
	return show(call, json_pack("{ss}", "sent", sas_primitive_name(SAS_HARD_RESET)));
}
