#include "transport/iscsi/keys.h"

#include <string.h>

#include "util/text.h"

enum rule { BY_CALLER, DECLARED, MINIMUM, MAXIMUM, AND, OR, LIST, REFUSED };
enum { LEAST_LENGTH = 512, MOST_LENGTH = 0xffffff, OUR_MAX_BURST = 1 << 20 };

static const char *const booleans[] = { "No", "Yes" };
static const char *const digests[] = { "None", "CRC32C" };
static const char *const reporting[] = { "RFC3720", "ResponseFence", "FastAbort" };

#define CHOICES(array) .choices = (array), .most = ARRAY_SIZE(array) - 1
#define OPERATIONAL OPERATIONAL_STAGE_ONLY

static const struct key_rule {
	const char *name;
	enum key_stage stage;
	enum rule rule;
	uint32_t initial, ours, least, most;
	const char *const *choices;
} rules[KEY_COUNT] = {
	// clang-format off
	[KEY_INITIATOR_NAME] = { .name = "InitiatorName" },
	[KEY_TARGET_NAME] = { .name = "TargetName" },
	[KEY_SESSION_TYPE] = { .name = "SessionType" },
	[KEY_INITIATOR_ALIAS] = { .name = "InitiatorAlias" },
	[KEY_NODE_ARCHITECTURE] = { .name = "X#NodeArchitecture" },
	[KEY_AUTH_METHOD] = { .name = "AuthMethod", SECURITY_STAGE_ONLY },
	[KEY_CHAP_A] = { .name = "CHAP_A", SECURITY_STAGE_ONLY },
	[KEY_CHAP_I] = { .name = "CHAP_I", SECURITY_STAGE_ONLY },
	[KEY_CHAP_C] = { .name = "CHAP_C", SECURITY_STAGE_ONLY },
	[KEY_CHAP_N] = { .name = "CHAP_N", SECURITY_STAGE_ONLY },
	[KEY_CHAP_R] = { .name = "CHAP_R", SECURITY_STAGE_ONLY },
	[KEY_HEADER_DIGEST] = { .name = "HeaderDigest", OPERATIONAL, LIST, CHOICES(digests) },
	[KEY_DATA_DIGEST] = { .name = "DataDigest", OPERATIONAL, LIST, CHOICES(digests) },
	[KEY_MAX_CONNECTIONS] = { .name = "MaxConnections", OPERATIONAL, MINIMUM, 1, 1, 1, 65535 },
	[KEY_INITIAL_R2T] = { .name = "InitialR2T", OPERATIONAL, OR, true, false, CHOICES(booleans) },
	[KEY_IMMEDIATE_DATA] = { .name = "ImmediateData", OPERATIONAL, AND, true, true, CHOICES(booleans) },
	[KEY_MAX_RECV_DATA_SEGMENT_LENGTH] = { .name = "MaxRecvDataSegmentLength", OPERATIONAL, DECLARED,
					       DEFAULT_MAX_SEGMENT, 0, LEAST_LENGTH, MOST_LENGTH },
	[KEY_MAX_BURST_LENGTH] = { .name = "MaxBurstLength", OPERATIONAL, MINIMUM,
				   256 << 10, OUR_MAX_BURST, LEAST_LENGTH, MOST_LENGTH },
	[KEY_FIRST_BURST_LENGTH] = { .name = "FirstBurstLength", OPERATIONAL, MINIMUM,
				     64 << 10, OUR_MAX_SEGMENT, LEAST_LENGTH, MOST_LENGTH },
	[KEY_DEFAULT_TIME2WAIT] = { .name = "DefaultTime2Wait", OPERATIONAL, MAXIMUM, 2, 0, 0, 3600 },
	[KEY_DEFAULT_TIME2RETAIN] = { .name = "DefaultTime2Retain", OPERATIONAL, MINIMUM, 20, 0, 0, 3600 },
	[KEY_MAX_OUTSTANDING_R2T] = { .name = "MaxOutstandingR2T", OPERATIONAL, MINIMUM, 1, 16, 1, 65535 },
	[KEY_DATA_PDU_IN_ORDER] = { .name = "DataPDUInOrder", OPERATIONAL, OR, true, true, CHOICES(booleans) },
	[KEY_DATA_SEQUENCE_IN_ORDER] = { .name = "DataSequenceInOrder", OPERATIONAL, OR, true, true, CHOICES(booleans) },
	[KEY_ERROR_RECOVERY_LEVEL] = { .name = "ErrorRecoveryLevel", OPERATIONAL, MINIMUM, 0, 0, 0, 2 },
	[KEY_TASK_REPORTING] = { .name = "TaskReporting", OPERATIONAL, LIST, CHOICES(reporting) },
	[KEY_PROTOCOL_LEVEL] = { .name = "iSCSIProtocolLevel", OPERATIONAL, MINIMUM, 1, 2, 0, 31 },
	/* §13.25: markers are obsolete. "No" is allowed, and is what older initiators expect. */
	[KEY_IF_MARKER] = { .name = "IFMarker", OPERATIONAL, AND, false, false, CHOICES(booleans) },
	[KEY_OF_MARKER] = { .name = "OFMarker", OPERATIONAL, AND, false, false, CHOICES(booleans) },
	[KEY_IF_MARK_INT] = { .name = "IFMarkInt", OPERATIONAL, REFUSED },
	[KEY_OF_MARK_INT] = { .name = "OFMarkInt", OPERATIONAL, REFUSED },
	/* Not for an initiator to send in a login. */
	[KEY_SEND_TARGETS] = { .name = "SendTargets", ANY_STAGE, REFUSED },
	[KEY_TARGET_ALIAS] = { .name = "TargetAlias", ANY_STAGE, REFUSED },
	[KEY_TARGET_ADDRESS] = { .name = "TargetAddress", ANY_STAGE, REFUSED },
	[KEY_TARGET_PORTAL_GROUP_TAG] = { .name = "TargetPortalGroupTag", ANY_STAGE, REFUSED },
	// clang-format on
};

void negotiation_init(struct negotiation *negotiation)
{
	for (size_t i = 0; i < KEY_COUNT; i++)
		negotiation->value[i] = rules[i].initial;
}

struct connection_parameters negotiated_for_connection(const struct negotiation *negotiation)
{
	const uint32_t *value = negotiation->value;

	return (struct connection_parameters){
		.header_digest = value[KEY_HEADER_DIGEST],
		.data_digest = value[KEY_DATA_DIGEST],
		.max_recv_data_segment_length = value[KEY_MAX_RECV_DATA_SEGMENT_LENGTH],
	};
}

struct session_parameters negotiated_for_session(const struct negotiation *negotiation)
{
	const uint32_t *value = negotiation->value;

	return (struct session_parameters){
		.initial_r2t = value[KEY_INITIAL_R2T],
		.immediate_data = value[KEY_IMMEDIATE_DATA],
		.max_burst_length = value[KEY_MAX_BURST_LENGTH],
		.first_burst_length = value[KEY_FIRST_BURST_LENGTH],
		.max_outstanding_r2t = value[KEY_MAX_OUTSTANDING_R2T],
		.task_reporting = (enum task_reporting)value[KEY_TASK_REPORTING],
		.protocol_level = value[KEY_PROTOCOL_LEVEL],
	};
}

enum key key_find(const char *name)
{
	enum key key = 0;

	while (key < KEY_COUNT && strcmp(rules[key].name, name) != 0)
		key++;
	return key;
}

const char *key_name(enum key key)
{
	return rules[key].name;
}

enum key_stage key_stage(enum key key)
{
	return rules[key].stage;
}

static bool read_offer(const struct key_rule *rule, const char *offer, uint32_t *value)
{
	uint64_t number;

	if (rule->choices) {
		int choice = text_choose(offer, rule->choices, rule->most + 1);

		*value = (uint32_t)choice;
		return choice >= 0 && (rule->rule == LIST || !strchr(offer, ','));
	}
	if (rule->rule == REFUSED || !text_parse_number(offer, &number))
		return false;
	*value = (uint32_t)number;
	return number >= rule->least && number <= rule->most;
}

bool key_negotiate(struct negotiation *negotiation, enum key key, const char *offer,
		   struct text *answer)
{
	const struct key_rule *rule = &rules[key];
	uint32_t value;

	if (rule->rule == BY_CALLER)
		return true;
	if (!read_offer(rule, offer, &value)) {
		text_add_pair(answer, rule->name, "Reject");
		return rule->rule != DECLARED;
	}
	/* On booleans, AND is the minimum and OR the maximum. */
	if (rule->rule == MINIMUM || rule->rule == AND)
		value = min_u32(value, rule->ours);
	else if (rule->rule == MAXIMUM || rule->rule == OR)
		value = (uint32_t)max_u64(value, rule->ours);
	if (key == KEY_FIRST_BURST_LENGTH)
		value = min_u32(value, negotiation->value[KEY_MAX_BURST_LENGTH]);
	negotiation->value[key] = value;
	if (rule->choices)
		text_add_pair(answer, rule->name, "%s", rule->choices[value]);
	else if (rule->rule != DECLARED)
		text_add_pair(answer, rule->name, "%u", value);
	return true;
}
