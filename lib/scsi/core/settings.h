/* What the admin chooses for a logical unit and a target port, as plain data. */
#pragma once

#include "util/base.h"

enum {
	SCSI_MAX_LUN = 16383, /* SAM's flat space addressing ends here. */
	SCSI_MIN_BLOCK = 512,
	SCSI_MAX_SERIAL = 64,
	SCSI_MAX_NAA = 16,
	SCSI_MAX_SECTION_NAME = 128, /* The admin names targets and ports with this many bytes. */
};

/* These are the changeable fields of the mode pages, which take SPC's and SBC's values. */
enum mode_field {
	MODE_TAS,
	MODE_TST,
	MODE_QERR,
	MODE_UA_INTLCK_CTRL,
	MODE_TMF_ONLY,
	MODE_D_SENSE,
	MODE_SWP,
	MODE_QUEUE_ALGORITHM_MODIFIER,
	MODE_WCE,
	MODE_FIELD_COUNT
};

struct mode_values {
	uint8_t field[MODE_FIELD_COUNT];
};

/* An empty serial number or an NAA identifier of length 0 is not set. */
struct lu_identity {
	char serial[SCSI_MAX_SERIAL + 1];
	uint8_t naa[SCSI_MAX_NAA];
	uint8_t naa_length; /* It is 8 or 16. */
};

/* Any other rotation rate is in revolutions a minute. */
enum { ROTATION_AUTO, ROTATION_NONE, ROTATION_UNKNOWN };

/* What may pass in a second. A limit of 0 is none. */
struct rate_limits {
	uint32_t iops;
	uint64_t bandwidth;
};

static inline bool rates_are_limited(struct rate_limits rates)
{
	return rates.iops || rates.bandwidth;
}

/* Takes one limit of a host. All that are given the same name draw on one limit. */
typedef void limit_naming(void *context, const char *name, struct rate_limits rates);

struct lu_settings {
	struct lu_identity identity; /* What is set here overrides the generated identity. */
	char vendor[8 + 1], product[16 + 1], revision[4 + 1];
	uint32_t block_size;	      /* With 0 it is the store's, from lu_serve() on. */
	uint32_t physical_block_size; /* With 0 it is the store's. */
	uint32_t queue_depth;	      /* A nexus with this many tasks gets TASK SET FULL. */
	uint32_t rotation_rate;
	struct rate_limits limits;
	bool read_only;
	bool thin;
	bool removable;
	bool sanitize;
	bool stoppable;	      /* STOP UNIT over iSCSI stops it, as it always does over SAS. */
	bool wait_for_spinup; /* The LU is not ready until a port enables spin-up. */
	bool ata_abort_retry; /* A SATA disk sends again what another's abort has hit. */
	bool control_page_per_nexus;
	struct mode_values mode; /* These are the default values. */
};

enum lu_access { LU_ACCESS_NONE, LU_ACCESS_READ_ONLY, LU_ACCESS_READ_WRITE };

/* These are SPC's asymmetric access states. */
enum alua_state {
	ALUA_OPTIMIZED = 0x0,
	ALUA_NON_OPTIMIZED = 0x1,
	ALUA_STANDBY = 0x2,
	ALUA_UNAVAILABLE = 0x3,
	ALUA_STATE_COUNT,
	ALUA_TRANSITIONING = 0xf, /* Only an LU that moves between gateways is in this one. */
};
