/* The login keys of RFC 7143 §12 and §13 and RFC 7144 §7, and how each is negotiated. */
#pragma once

#include "transport/iscsi/text.h"

/* These are in the order of their answers, since FirstBurstLength depends on MaxBurstLength. */
enum key {
	KEY_INITIATOR_NAME,
	KEY_TARGET_NAME,
	KEY_SESSION_TYPE,
	KEY_INITIATOR_ALIAS,
	KEY_NODE_ARCHITECTURE,
	KEY_AUTH_METHOD,
	KEY_CHAP_A,
	KEY_CHAP_I,
	KEY_CHAP_C,
	KEY_CHAP_N,
	KEY_CHAP_R,
	KEY_HEADER_DIGEST,
	KEY_DATA_DIGEST,
	KEY_MAX_CONNECTIONS,
	KEY_INITIAL_R2T,
	KEY_IMMEDIATE_DATA,
	KEY_MAX_RECV_DATA_SEGMENT_LENGTH,
	KEY_MAX_BURST_LENGTH,
	KEY_FIRST_BURST_LENGTH,
	KEY_DEFAULT_TIME2WAIT,
	KEY_DEFAULT_TIME2RETAIN,
	KEY_MAX_OUTSTANDING_R2T,
	KEY_DATA_PDU_IN_ORDER,
	KEY_DATA_SEQUENCE_IN_ORDER,
	KEY_ERROR_RECOVERY_LEVEL,
	KEY_TASK_REPORTING,
	KEY_PROTOCOL_LEVEL,
	KEY_IF_MARKER,
	KEY_OF_MARKER,
	KEY_IF_MARK_INT,
	KEY_OF_MARK_INT,
	KEY_SEND_TARGETS,
	KEY_TARGET_ALIAS,
	KEY_TARGET_ADDRESS,
	KEY_TARGET_PORTAL_GROUP_TAG,
	KEY_COUNT
};

enum key_stage { ANY_STAGE, SECURITY_STAGE_ONLY, OPERATIONAL_STAGE_ONLY };
enum task_reporting { REPORTING_RFC3720, REPORTING_RESPONSE_FENCE, REPORTING_FAST_ABORT };

enum { OUR_MAX_SEGMENT = 256 << 10, DEFAULT_MAX_SEGMENT = 8192 };

/*
 * These are the values of the keys while they are negotiated: numbers, booleans, and for a list the
 * index of the choice. Afterwards each goes to the object that §13 gives as its scope.
 */
struct negotiation {
	uint32_t value[KEY_COUNT];
};

/* These keys are connection-only. */
struct connection_parameters {
	bool header_digest, data_digest;
	uint32_t max_recv_data_segment_length; /* The initiator has declared this one. */
};

/* These keys are session-wide. The others of that scope can only come out one way here. */
struct session_parameters {
	bool initial_r2t, immediate_data;
	uint32_t max_burst_length, first_burst_length, max_outstanding_r2t;
	enum task_reporting task_reporting;
	uint32_t protocol_level;
};

/* Gives each key its default value. */
void negotiation_init(struct negotiation *negotiation);
struct connection_parameters negotiated_for_connection(const struct negotiation *negotiation);
struct session_parameters negotiated_for_session(const struct negotiation *negotiation);

/* Returns the key with that name, or KEY_COUNT if there is none. */
enum key key_find(const char *name);
const char *key_name(enum key key);
enum key_stage key_stage(enum key key);
/*
 * Takes the initiator's value, and adds our answer if the key has one. Names and security keys are
 * left to the caller. Returns false for a declaration that is not valid.
 */
bool key_negotiate(struct negotiation *negotiation, enum key key, const char *offer,
		   struct text *answer);
