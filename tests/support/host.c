#include "support/host.h"

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

enum { FLAT_SPACE = 0x4000, MAX_ATTENTIONS = 16, SENSE_LENGTH_FIELD = 2 };

static bool close_host(void *host)
{
	return iscsi_destroy_context(host) == 0;
}

struct iscsi_context *host_try_login(const struct daemon *daemon,
				     const struct host_options *options)
{
	struct iscsi_context *host =
		iscsi_create_context(text(TEST_IQN("%s"), options->name ? options->name : "host"));

	assert_non_null(host);
	defer(close_host, host);
	iscsi_set_isid_random(host, 1, 0); /* the same name is the same initiator port */
	iscsi_set_noautoreconnect(host, 1);
	iscsi_set_timeout(host, PATIENCE_SECONDS);
	iscsi_set_session_type(host, ISCSI_SESSION_NORMAL);
	iscsi_set_targetname(host, options->target ? options->target : STORE_IQN);
	iscsi_set_header_digest(host, options->header_digest ? ISCSI_HEADER_DIGEST_CRC32C
							     : ISCSI_HEADER_DIGEST_NONE);
	if (options->user)
		iscsi_set_initiator_username_pwd(host, options->user, options->secret);
	if (options->mutual_user)
		iscsi_set_target_username_pwd(host, options->mutual_user, options->mutual_secret);
	if (iscsi_connect_sync(host, text("127.0.0.1:%u", daemon->port[options->portal])) != 0)
		give_up("libiscsi cannot connect: %s", iscsi_get_error(host));
	if (iscsi_login_sync(host) != 0)
		return NULL;
	for (uint16_t lun = 0; lun < 2 && !options->keep_attentions; lun++)
		host_clear_attentions(host, lun);
	return host;
}

struct iscsi_context *host_login(const struct daemon *daemon, const struct host_options *options)
{
	struct iscsi_context *host = host_try_login(daemon, options);

	if (!host)
		give_up("libiscsi cannot log in:\n%s", file_text(daemon->log));
	return host;
}

static const struct result *take_result(const struct scsi_task *task, uint32_t in_length)
{
	struct result *result = scratch(sizeof(*result));
	size_t size = (size_t)task->datain.size;

	result->data = scratch(in_length);
	result->outcome = STATUS(task->status);
	if (task->status == SCSI_STATUS_CHECK_CONDITION) {
		assert_in_range(size, SENSE_LENGTH_FIELD + 1, SENSE_LENGTH_FIELD + MAX_SENSE);
		memcpy(result->sense, task->datain.data + SENSE_LENGTH_FIELD,
		       size - SENSE_LENGTH_FIELD);
		result->outcome = sense_outcome(result->sense);
	} else if (size) {
		assert_true(size <= in_length);
		memcpy(result->data, task->datain.data, size);
		result->length = (uint32_t)size;
	}
	result->residual = (int64_t)task->residual;
	if (task->residual_status == SCSI_RESIDUAL_OVERFLOW)
		result->residual = -result->residual;
	return result;
}

const struct result *host_run(struct iscsi_context *host, struct request request)
{
	int direction = request.out_length  ? SCSI_XFER_WRITE
			: request.in_length ? SCSI_XFER_READ
					    : SCSI_XFER_NONE;
	struct scsi_task *task =
		scsi_create_task((int)cdb_length(request.cdb[0]), request.cdb, direction,
				 (int)(request.in_length + request.out_length));
	struct iscsi_data out = { .size = request.out_length, .data = request.out };
	int lun = request.lun > UINT8_MAX ? FLAT_SPACE | request.lun : request.lun;

	assert_non_null(task);
	if (!iscsi_scsi_command_sync(host, lun, task, request.out_length ? &out : NULL) ||
	    task->status < 0 || task->status > UINT8_MAX)
		give_up("opcode %02x got no status: %s", request.cdb[0], iscsi_get_error(host));

	const struct result *result = take_result(task, request.in_length);

	scsi_free_scsi_task(task);
	return result;
}

void host_clear_attentions(struct iscsi_context *host, uint16_t lun)
{
	for (unsigned count = 0; count < MAX_ATTENTIONS; count++)
		if (outcome_key(host_run(host, on_lun(lun, cmd_test_unit_ready()))->outcome) !=
		    KEY_UNIT_ATTENTION)
			return;
	give_up("the unit attentions of LU %u never end", lun);
}
