#include "cli/probe.h"

#include <errno.h>
#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "cli/url.h"
#include "control/codes.h"
#include "util/bytes.h"
#include "util/text.h"

#define DEFAULT_INITIATOR "iqn.2026-12.org.lunbox:probe"

enum {
	TIMEOUT_SECONDS = 10,
	TEXT_SIZE = 1024,
	MAX_ATTENTIONS = 16,
	LUN_LIST_SIZE = 8 + 8 * 16384,
	INQUIRY_SIZE = 255,
	STANDARD_INQUIRY_SIZE = 36,
	VPD_HEADER = 4,
	CAPACITY_SIZE = 14,
	WRITE_PROTECT = 0x80,
	DEVICE_TYPE_MASK = 0x1f,
	REMOVABLE_MEDIUM = 0x80,
	PROVISIONING_ENABLED = 0x80,
	WRITE_CACHE_ENABLED = 0x04,
	MODE_PAGE_MASK = 0x3f,
	MODE_HEADER = 4,
	VPD_ATA_INFORMATION = 0x89,
};

struct probe {
	struct url url;
	const char *initiator;
	struct iscsi_context *iscsi;
	bool connect_done, in_detail;
	char error[TEXT_SIZE];
	int code;
};

/* libiscsi's words for a failure, and what an admin can do about it. */
static const struct {
	const char *part, *advice;
} advice[] = {
	{ "Connection refused",
	  "nothing listens there; check that the target runs, and its listen line" },
	{ "resolve", "the host name or port is not valid or not known" },
	{ "Authentication failure", "the target wants CHAP, or another user or secret; give them "
				    "as USER%SECRET@ before the host" },
	{ "Authorization failure", "the target does not let this initiator in; check its allow "
				   "lines, or give a host's name with --initiator" },
	{ "Target not found", "there is no such target for this initiator; probe the portal alone "
			      "to list the targets" },
	{ "CHAP_R", "the target did not prove the mutual secret; check target_password" },
	{ "CHAP_N", "the target did not give the mutual user; check target_user" },
	{ "Service unavailable", "the target is starting or stopping; try again" },
	{ "Out of resources", "the target has reached one of its limits; see its log" },
	{ "Can not reconnect", "the target closed the connection; see its log" },
	{ "timed out", "there is no answer; check the address and any firewall" },
};

static bool fail_because(struct probe *probe, const char *action, const char *cause)
{
	char plain[TEXT_SIZE];

	text_escape(plain, sizeof(plain), *cause ? cause : "the connection was closed");
	for (size_t i = 0; i < ARRAY_SIZE(advice); i++)
		if (strcasestr(cause, advice[i].part))
			text_copy(plain, sizeof(plain), advice[i].advice);
	if (strcasestr(cause, "Target not found"))
		probe->code = ERROR_NOT_FOUND;
	text_format(probe->error, sizeof(probe->error), "cannot %s %s as %s: %s", action,
		    probe->url.portal, probe->initiator, plain);
	return false;
}

static bool fail(struct probe *probe, const char *action)
{
	return fail_because(probe, action, iscsi_get_error(probe->iscsi));
}

static void connected(struct iscsi_context *iscsi, int status, void *data, void *context)
{
	(void)iscsi;
	(void)data;
	if (status == SCSI_STATUS_GOOD)
		((struct probe *)context)->connect_done = true;
}

/* iscsi_connect_sync() has no time limit, and overwrites the cause of a failure. */
static bool connect_to_portal(struct probe *probe)
{
	if (iscsi_connect_async(probe->iscsi, probe->url.portal, connected, probe))
		return fail(probe, "connect to");

	struct pollfd ready = { .fd = iscsi_get_fd(probe->iscsi), .events = POLLOUT };
	int error = ETIMEDOUT;
	socklen_t length = sizeof(error);

	if (poll(&ready, 1, TIMEOUT_SECONDS * 1000) == 1)
		getsockopt(ready.fd, SOL_SOCKET, SO_ERROR, &error, &length);
	if (error)
		return fail_because(probe, "connect to", strerror(error));
	return (!iscsi_service(probe->iscsi, POLLOUT) && probe->connect_done) ||
	       fail(probe, "connect to");
}

static bool log_in(struct probe *probe)
{
	const struct url *url = &probe->url;

	iscsi_set_noautoreconnect(probe->iscsi, 1);
	iscsi_set_timeout(probe->iscsi, TIMEOUT_SECONDS);
	iscsi_set_session_type(probe->iscsi,
			       url->target ? ISCSI_SESSION_NORMAL : ISCSI_SESSION_DISCOVERY);
	if (url->target)
		iscsi_set_targetname(probe->iscsi, url->target);
	if (url->user)
		iscsi_set_initiator_username_pwd(probe->iscsi, url->user, url->secret);
	if (url->target_user)
		iscsi_set_target_username_pwd(probe->iscsi, url->target_user, url->target_secret);
	return connect_to_portal(probe) &&
	       (!iscsi_login_sync(probe->iscsi) || fail(probe, "log in to"));
}

/* What a target sends is not trusted to be printable. */
static json_t *foreign_text(const void *bytes, size_t length)
{
	char raw[TEXT_SIZE], plain[TEXT_SIZE];

	text_format(raw, sizeof(raw), "%.*s", (int)length, (const char *)bytes);
	for (size_t end = strlen(raw); end && raw[end - 1] == ' ';)
		raw[--end] = '\0';
	text_escape(plain, sizeof(plain), raw + strspn(raw, " "));
	return json_string(plain);
}

/* libiscsi builds its lists backwards. */
static json_t *list_targets(struct probe *probe)
{
	struct iscsi_discovery_address *found = iscsi_discovery_sync(probe->iscsi);

	if (!found && *iscsi_get_error(probe->iscsi)) {
		fail(probe, "list the targets of");
		return NULL;
	}

	json_t *targets = json_array();

	for (const struct iscsi_discovery_address *target = found; target; target = target->next) {
		json_t *portals = json_array();

		for (const struct iscsi_target_portal *p = target->portals; p; p = p->next)
			json_array_insert_new(portals, 0,
					      foreign_text(p->portal, strlen(p->portal)));
		json_array_insert_new(
			targets, 0,
			json_pack("{so so}", "iqn",
				  foreign_text(target->target_name, strlen(target->target_name)),
				  "portals", portals));
	}
	iscsi_free_discovery_data(probe->iscsi, found);
	return targets;
}

/* Frees a task unless it succeeded with at least `size` bytes. */
static struct scsi_task *with_data(struct scsi_task *task, int size)
{
	if (task && (task->status != SCSI_STATUS_GOOD || task->datain.size < size)) {
		scsi_free_scsi_task(task);
		return NULL;
	}
	return task;
}

static bool add_readiness(struct probe *probe, int lun, json_t *entry)
{
	struct scsi_task *task = iscsi_testunitready_sync(probe->iscsi, lun);
	char reason[TEXT_SIZE];

	for (int i = 0; i < MAX_ATTENTIONS && task && task->sense.key == SCSI_SENSE_UNIT_ATTENTION;
	     i++) {
		scsi_free_scsi_task(task);
		task = iscsi_testunitready_sync(probe->iscsi, lun);
	}
	if (!task)
		return fail(probe, "query an LU of");
	if (task->status == SCSI_STATUS_CHECK_CONDITION)
		text_format(reason, sizeof(reason), "%s %02Xh/%02Xh",
			    scsi_sense_key_str((int)task->sense.key), task->sense.ascq >> 8,
			    task->sense.ascq & 0xff);
	else if (task->status == SCSI_STATUS_RESERVATION_CONFLICT)
		text_copy(reason, sizeof(reason), "reserved by another host");
	else
		text_copy(reason, sizeof(reason), "busy or not answering");
	json_object_set_new(entry, "ready", json_boolean(task->status == SCSI_STATUS_GOOD));
	if (task->status != SCSI_STATUS_GOOD)
		json_object_set_new(entry, "reason", json_string(reason));
	scsi_free_scsi_task(task);
	return true;
}

/*
 * Only an entry in detail has "exact". Blanks in front are part of a text, unlike those after it.
 */
static void set_exact(json_t *entry, const char *member, const uint8_t *bytes, size_t length)
{
	length = strnlen((const char *)bytes, length);
	while (length && bytes[length - 1] == ' ')
		length--;
	json_object_set_new(json_object_get(entry, "exact"), member,
			    json_stringn_nocheck((const char *)bytes, length));
}

static void set_detail(json_t *entry, const char *member, json_t *value)
{
	json_object_set_new(json_object_get(entry, "exact") ? entry : NULL, member, value);
}

static void take_product(const uint8_t *data, size_t size, json_t *entry)
{
	if (size < STANDARD_INQUIRY_SIZE)
		return;
	set_detail(entry, "type", json_integer(data[0] & DEVICE_TYPE_MASK));
	set_detail(entry, "removable", json_boolean(data[1] & REMOVABLE_MEDIUM));
	set_exact(entry, "vendor", data + 8, 8);
	set_exact(entry, "product", data + 16, 16);
	set_exact(entry, "revision", data + 32, 4);
	json_object_set_new(entry, "vendor", foreign_text(data + 8, 8));
	json_object_set_new(entry, "product", foreign_text(data + 16, 16));
	/* Its mode data has no bit for that. */
	if (data[0] == SCSI_INQUIRY_PERIPHERAL_DEVICE_TYPE_MMC)
		json_object_set_new(entry, "read_only", json_true());
}

static void take_serial(const uint8_t *data, size_t size, json_t *entry)
{
	size_t length = min_size(size - VPD_HEADER, get_be16(data + 2));

	json_object_set_new(entry, "serial", foreign_text(data + VPD_HEADER, length));
	set_exact(entry, "serial", data + VPD_HEADER, length);
}

/* Like Linux, takes the longest NAA identifier of the LU itself. */
static void take_naa(const uint8_t *data, size_t size, json_t *entry)
{
	char hex[2 * UINT8_MAX + 1] = "";

	for (size_t at = VPD_HEADER; at + 4 <= size && at + 4 + data[at + 3] <= size;
	     at += 4U + data[at + 3])
		if ((data[at + 1] & 0x3f) == SCSI_DESIGNATOR_TYPE_NAA &&
		    data[at + 3] > strlen(hex) / 2)
			text_hex(hex, data + at + 4, data[at + 3]);
	if (*hex)
		json_object_set_new(entry, "naa", json_string(hex));
}

static void take_capacity(const uint8_t *data, size_t size, json_t *entry)
{
	if (size < CAPACITY_SIZE)
		return;

	uint64_t bytes = (get_be64(data) + 1) * get_be32(data + 8);

	json_object_set_new(entry, "size", json_integer((json_int_t)bytes));
	json_object_set_new(entry, "block_size", json_integer(get_be32(data + 8)));
	json_object_set_new(entry, "physical_block_size",
			    json_integer((json_int_t)get_be32(data + 8) << (data[13] & 0x0f)));
	set_detail(entry, "thin",
		   json_boolean(size > CAPACITY_SIZE && (data[14] & PROVISIONING_ENABLED)));
}

static void take_protection(const uint8_t *data, size_t size, json_t *entry)
{
	(void)size;
	if (!json_object_get(entry, "read_only"))
		json_object_set_new(entry, "read_only", json_boolean(data[2] & WRITE_PROTECT));
}

static void take_caching(const uint8_t *data, size_t size, json_t *entry)
{
	size_t at = MODE_HEADER + (size_t)data[3];

	if (at + 2 < size && (data[at] & MODE_PAGE_MASK) == SCSI_MODEPAGE_CACHING)
		set_detail(entry, "write_cache", json_boolean(data[at + 2] & WRITE_CACHE_ENABLED));
}

static void take_rotation(const uint8_t *data, size_t size, json_t *entry)
{
	if (size >= VPD_HEADER + 2)
		set_detail(entry, "rotation_rate", json_integer(get_be16(data + VPD_HEADER)));
}

static void take_ata(const uint8_t *data, size_t size, json_t *entry)
{
	(void)size;
	set_detail(entry, "sata", json_boolean(data[1] == VPD_ATA_INFORMATION));
}

/* What an LU does not answer is left out. */
static void take(struct scsi_task *task, void (*parse)(const uint8_t *, size_t, json_t *),
		 json_t *entry)
{
	if (with_data(task, VPD_HEADER)) {
		parse(task->datain.data, (size_t)task->datain.size, entry);
		scsi_free_scsi_task(task);
	}
}

static void add_details(struct iscsi_context *iscsi, int lun, json_t *entry)
{
	take(iscsi_modesense6_sync(iscsi, lun, 1, SCSI_MODESENSE_PC_CURRENT, SCSI_MODEPAGE_CACHING,
				   0, UINT8_MAX),
	     take_caching, entry);
	take(iscsi_inquiry_sync(iscsi, lun, 1, SCSI_INQUIRY_PAGECODE_BLOCK_DEVICE_CHARACTERISTICS,
				INQUIRY_SIZE),
	     take_rotation, entry);
	take(iscsi_inquiry_sync(iscsi, lun, 1, VPD_ATA_INFORMATION, INQUIRY_SIZE), take_ata, entry);
}

static bool add_lun(struct probe *probe, int lun, json_t *luns)
{
	struct iscsi_context *iscsi = probe->iscsi;
	json_t *entry = json_pack("{si}", "lun", lun & LUN_NUMBER_MASK);

	if (json_array_append_new(luns, entry) || !add_readiness(probe, lun, entry))
		return false;
	if (probe->in_detail)
		json_object_set_new(entry, "exact", json_object());
	take(iscsi_inquiry_sync(iscsi, lun, 0, 0, INQUIRY_SIZE), take_product, entry);
	take(iscsi_inquiry_sync(iscsi, lun, 1, SCSI_INQUIRY_PAGECODE_UNIT_SERIAL_NUMBER,
				INQUIRY_SIZE),
	     take_serial, entry);
	take(iscsi_inquiry_sync(iscsi, lun, 1, SCSI_INQUIRY_PAGECODE_DEVICE_IDENTIFICATION,
				TEXT_SIZE),
	     take_naa, entry);
	take(iscsi_readcapacity16_sync(iscsi, lun), take_capacity, entry);
	take(iscsi_modesense6_sync(iscsi, lun, 1, SCSI_MODESENSE_PC_CURRENT,
				   SCSI_MODEPAGE_RETURN_ALL_PAGES, 0, UINT8_MAX),
	     take_protection, entry);
	if (probe->in_detail)
		add_details(iscsi, lun, entry);
	return true;
}

static json_t *list_luns(struct probe *probe)
{
	struct scsi_task *task =
		with_data(iscsi_reportluns_sync(probe->iscsi, 0, LUN_LIST_SIZE), 8);

	if (!task) {
		fail(probe, "list the LUs of");
		return NULL;
	}

	size_t end = min_size((size_t)task->datain.size, (size_t)get_be32(task->datain.data) + 8);
	json_t *luns = json_array();
	bool good = true;

	for (size_t at = 8; good && at + 8 <= end; at += 8) {
		int lun = get_be16(task->datain.data + at);

		if (probe->url.lun < 0 || probe->url.lun == (lun & LUN_NUMBER_MASK))
			good = add_lun(probe, lun, luns);
	}
	scsi_free_scsi_task(task);
	if (good && (probe->url.lun < 0 || json_array_size(luns)))
		return luns;
	if (good) {
		text_format(probe->error, sizeof(probe->error),
			    "%s sees no LUN %d there; leave the number out to list those it sees",
			    probe->initiator, probe->url.lun);
		probe->code = ERROR_NOT_FOUND;
	}
	json_decref(luns);
	return NULL;
}

static json_t *run(struct probe *probe)
{
	const struct url *url = &probe->url;

	if (!log_in(probe))
		return NULL;

	json_t *list = url->target ? list_luns(probe) : list_targets(probe);

	if (!list)
		return NULL;
	iscsi_logout_sync(probe->iscsi);
	return json_pack("{ss ss ss* so}", "portal", url->portal, "initiator", probe->initiator,
			 "target", url->target, url->target ? "luns" : "targets", list);
}

static json_t *ask(const struct probe_request *request, bool in_detail, char *error, size_t size,
		   int *code)
{
	const char *name = request->initiator_name;
	struct probe probe = { .initiator = name ? name : DEFAULT_INITIATOR,
			       .in_detail = in_detail,
			       .error = "the names are empty or not UTF-8, or memory ran out",
			       .code = EXIT_FAILURE };
	json_t *result = NULL;

	if (!url_parse(&probe.url, request->url))
		text_copy(probe.error, sizeof(probe.error), NOT_A_URL);
	else
		probe.iscsi = iscsi_create_context(probe.initiator);
	if (request->target)
		probe.url.target = *request->target ? request->target : NULL;
	if (request->anonymous)
		probe.url.user = probe.url.target_user = NULL;
	if (probe.iscsi) {
		result = run(&probe);
		iscsi_destroy_context(probe.iscsi);
	}
	if (!result)
		text_copy(error, size, probe.error);
	*code = probe.code;
	explicit_bzero(&probe.url, sizeof(probe.url));
	return result;
}

json_t *probe_url(const char *url, const char *initiator_name, char *error, size_t size)
{
	int code;

	return ask(&(struct probe_request){ .url = url, .initiator_name = initiator_name }, false,
		   error, size, &code);
}

json_t *probe_in_detail(const struct probe_request *request, char *error, size_t size, int *code)
{
	return ask(request, true, error, size, code);
}
