/* Records in words, for a trace. */
#include <inttypes.h>

#include "scsi/transport.h"
#include "transport/sas/frame.h"
#include "util/bytes.h"
#include "util/text.h"

const char *sas_primitive_name(enum sas_primitive primitive)
{
	static const struct {
		enum sas_primitive primitive;
		const char *name;
	} names[] = {
		{ SAS_ACK, "ACK" },
		{ SAS_NAK, "NAK (CRC ERROR)" },
		{ SAS_RRDY, "RRDY" },
		{ SAS_CREDIT_BLOCKED, "CREDIT_BLOCKED" },
		{ SAS_DONE, "DONE (NORMAL)" },
		{ SAS_DONE_ACK_NAK_TIMEOUT, "DONE (ACK/NAK TIMEOUT)" },
		{ SAS_DONE_CREDIT_TIMEOUT, "DONE (CREDIT TIMEOUT)" },
		{ SAS_BREAK, "BREAK" },
		{ SAS_CLOSE, "CLOSE (NORMAL)" },
		{ SAS_HARD_RESET, "HARD_RESET" },
		{ SAS_NOTIFY_ENABLE_SPINUP, "NOTIFY (ENABLE SPINUP)" },
		{ SAS_NOTIFY_POWER_LOSS_EXPECTED, "NOTIFY (POWER LOSS EXPECTED)" },
		{ SAS_OPEN_ACCEPT, "OPEN_ACCEPT" },
		{ SAS_REJECT_BAD_DESTINATION, "OPEN_REJECT (BAD DESTINATION)" },
		{ SAS_REJECT_RATE_NOT_SUPPORTED, "OPEN_REJECT (CONNECTION RATE NOT SUPPORTED)" },
		{ SAS_REJECT_PROTOCOL_NOT_SUPPORTED, "OPEN_REJECT (PROTOCOL NOT SUPPORTED)" },
		{ SAS_REJECT_ZONE_VIOLATION, "OPEN_REJECT (ZONE VIOLATION)" },
		{ SAS_REJECT_WRONG_DESTINATION, "OPEN_REJECT (WRONG DESTINATION)" },
		{ SAS_REJECT_NO_DESTINATION, "OPEN_REJECT (NO DESTINATION)" },
		{ SAS_REJECT_PATHWAY_BLOCKED, "OPEN_REJECT (PATHWAY BLOCKED)" },
		{ SAS_REJECT_RETRY, "OPEN_REJECT (RETRY)" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (names[i].primitive == primitive)
			return names[i].name;
	return sas_is_reject(primitive) ? "OPEN_REJECT (reserved)" : "unknown primitive";
}

const char *ssp_response_code_name(uint8_t code)
{
	static const char *const names[] = {
		[SSP_FUNCTION_COMPLETE] = "FUNCTION COMPLETE",
		[SSP_INVALID_FRAME] = "INVALID FRAME",
		[SSP_FUNCTION_NOT_SUPPORTED] = "FUNCTION NOT SUPPORTED",
		[SSP_FUNCTION_FAILED] = "FUNCTION FAILED",
		[SSP_FUNCTION_SUCCEEDED] = "FUNCTION SUCCEEDED",
		[SSP_INCORRECT_LUN] = "INCORRECT LOGICAL UNIT NUMBER",
		[SSP_OVERLAPPED_TAG] = "OVERLAPPED TAG ATTEMPTED",
	};

	return code < ARRAY_SIZE(names) && names[code] ? names[code] : "reserved response code";
}

static void append_hex(char *out, size_t size, const uint8_t *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		text_append(out, size, "%02x", bytes[i]);
}

static void describe_command(const struct ssp_frame *frame, char *out, size_t size)
{
	const uint8_t *cdb = frame->iu + COMMAND_CDB_AT;

	text_append(out, size, " lun %d attribute %d cdb ", lun_decode(frame->iu),
		    frame->iu[COMMAND_ATTRIBUTE_AT] & SSP_ATTRIBUTE_MASK);
	append_hex(out, size, cdb, cdb_length(cdb[0]));
}

static void describe_task(const struct ssp_frame *frame, char *out, size_t size)
{
	text_append(out, size, " lun %d function %02x managed tag %04x", lun_decode(frame->iu),
		    frame->iu[TASK_FUNCTION_AT], get_be16(frame->iu + TASK_MANAGED_TAG_AT));
}

static void describe_xfer_rdy(const struct ssp_frame *frame, char *out, size_t size)
{
	text_append(out, size, " transfer tag %04x offset %u length %u", frame->transfer_tag,
		    get_be32(frame->iu + XFER_RDY_OFFSET_AT),
		    get_be32(frame->iu + XFER_RDY_LENGTH_AT));
}

static void describe_data(const struct ssp_frame *frame, char *out, size_t size)
{
	text_append(out, size, " transfer tag %04x offset %u length %zu", frame->transfer_tag,
		    frame->offset, frame->length);
}

static void describe_response(const struct ssp_frame *frame, char *out, size_t size)
{
	struct ssp_response response;

	if (!ssp_response_decode(frame, &response)) {
		text_append(out, size, " malformed");
	} else if (response.datapres == SSP_RESPONSE_DATA) {
		text_append(out, size, " %s information %06x",
			    ssp_response_code_name(response.data[3]), get_be24(response.data));
	} else {
		text_append(out, size, " %s%s", status_name(response.status),
			    response.length ? " sense " : "");
		append_hex(out, size, response.data, response.length);
	}
}

static void describe_frame(const struct ssp_frame *frame, char *out, size_t size)
{
	static const struct {
		enum ssp_frame_type type;
		const char *name;
		size_t least;
		void (*describe)(const struct ssp_frame *frame, char *out, size_t size);
	} types[] = {
		{ SSP_COMMAND, "COMMAND", COMMAND_IU, describe_command },
		{ SSP_TASK, "TASK", TASK_IU, describe_task },
		{ SSP_XFER_RDY, "XFER_RDY", XFER_RDY_IU, describe_xfer_rdy },
		{ SSP_DATA, "DATA", 0, describe_data },
		{ SSP_RESPONSE, "RESPONSE", RESPONSE_IU, describe_response },
	};

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		if (types[i].type == frame->type && frame->length >= types[i].least) {
			text_format(out, size, "%s%s tag %04x", types[i].name,
				    frame->flags & SSP_RETRANSMIT ? " (RETRANSMIT)" : "",
				    frame->tag);
			types[i].describe(frame, out, size);
			return;
		}
	}
	text_format(out, size, "frame of type %02x with %zu bytes", frame->type, frame->length);
}

void sas_record_describe(const struct sas_record *record, char *out, size_t size)
{
	struct sas_identify identify;
	struct sas_open open;
	struct ssp_frame frame;

	if (record->kind == SAS_RECORD_PRIMITIVE)
		text_copy(out, size, sas_primitive_name(record->primitive));
	else if (sas_identify_decode(record, &identify))
		text_format(out, size, "IDENTIFY address %016" PRIx64 " phy %u%s%s",
			    identify.address, identify.phy,
			    identify.initiator_ports & SAS_PORT_SSP ? " SSP initiator" : "",
			    identify.target_ports & SAS_PORT_SSP ? " SSP target" : "");
	else if (sas_open_decode(record, &open))
		text_format(out, size, "OPEN from %016" PRIx64 " to %016" PRIx64, open.source,
			    open.destination);
	else if (ssp_frame_decode(record, &frame))
		describe_frame(&frame, out, size);
	else
		text_format(out, size, "damaged frame of %zu bytes", record->length);
}
