/* lunboxctl sas: an initiator for a SAS port's socket. */
#pragma once

#include "cli/ctl.h"
#include "transport/sas/initiator.h"

struct sas_call {
	struct sas_initiator initiator;
	uint8_t lun[SAS_LUN_SIZE];
	bool json, no_retry;
	const char *data_out; /* a file's name, or NULL */
	char **words;	      /* after the verb */
	size_t count;
};

/* sas_verbs.c. Each returns the exit status; after EXIT_USAGE the caller shows the usage. */
typedef int sas_verb(struct sas_call *call);
sas_verb sas_inquiry, sas_capacity, sas_read, sas_write, sas_cdb, sas_tmf, sas_notify,
	sas_hard_reset;
