/* An SSP initiator that does one thing at a time, and waits for it. */
#pragma once

#include "transport/sas/link.h"

enum { SAS_CDB_SIZE = 16, SAS_LUN_SIZE = 8, SAS_MAX_DATA_IN = 64 << 20 };

/* This came back for a command or a task management function. */
struct sas_result {
	struct ssp_response response;
	uint8_t *data;
	size_t length;
};

struct sas_initiator {
	/* The caller fills these, and zeroes the rest. */
	int fd;
	int timeout_ms; /* Each answer may take this long. */
	uint16_t tag;	/* The next request gets this tag. */
	void (*trace)(bool sent, const struct sas_record *record); /* This may be NULL. */

	struct sas_result result; /* This is good until the next call. */
	struct sas_link link;

	enum sas_primitive answer; /* The latest OPEN got this, or 0 so far. */
	bool pending;
	uint16_t pending_tag;
	struct ssp_frame next; /* This is to be sent, unless its length is 0. */
	const uint8_t *data_out;
	size_t data_out_length, capacity;
	uint8_t response_data[SSP_MAX_IU];
};

/* Those that return a bool leave the reason for false in `link.failure`. */
bool sas_initiator_start(struct sas_initiator *initiator, uint64_t address);
/* Closes any connection and frees the result, but not the socket. */
void sas_initiator_stop(struct sas_initiator *initiator);

bool sas_initiator_command(struct sas_initiator *initiator, const uint8_t lun[SAS_LUN_SIZE],
			   const uint8_t cdb[SAS_CDB_SIZE], const uint8_t *data, size_t length);
bool sas_initiator_function(struct sas_initiator *initiator, const uint8_t lun[SAS_LUN_SIZE],
			    enum ssp_function function, uint16_t managed_tag);
/* NOTIFY has no reply, so it asks for a connection once, and leaves that answer in `answer`. */
bool sas_initiator_notify(struct sas_initiator *initiator, enum sas_primitive notify);
bool sas_initiator_hard_reset(struct sas_initiator *initiator);
