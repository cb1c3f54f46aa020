/* The PDUs of two sessions that are logged in, among store delays, timers and lost connections. */
#include "fuzz/link.h"
#include "transport/iscsi/pdu.h"
#include "util/text.h"

enum term {
	HEADER_DIGEST = 1 << 0,
	DATA_DIGEST = 1 << 1,
	INITIAL_R2T = 1 << 2,
	NO_IMMEDIATE_DATA = 1 << 3,
	SMALL_BURSTS = 1 << 4,
	FAST_ABORT = 1 << 5,
	SMALL_SEGMENTS = 1 << 6,
	MANY_R2TS = 1 << 7,
};

static uint8_t terms;

static void greet(unsigned link)
{
	char keys[512];

	text_format(keys, sizeof(keys),
		    "InitiatorName=host\nTargetName=stage\niSCSIProtocolLevel=2\n"
		    "HeaderDigest=%s\nDataDigest=%s\nInitialR2T=%s\nImmediateData=%s\n%s%s%s%s",
		    terms & HEADER_DIGEST ? "CRC32C" : "None",
		    terms & DATA_DIGEST ? "CRC32C" : "None", terms & INITIAL_R2T ? "Yes" : "No",
		    terms & NO_IMMEDIATE_DATA ? "No" : "Yes",
		    terms & SMALL_BURSTS ? "MaxBurstLength=1024\nFirstBurstLength=512\n" : "",
		    terms & FAST_ABORT ? "TaskReporting=FastAbort\n" : "",
		    terms & SMALL_SEGMENTS ? "MaxRecvDataSegmentLength=768\n" : "",
		    terms & MANY_R2TS ? "MaxOutstandingR2T=4\n" : "");
	link_log_in(link, keys, terms & HEADER_DIGEST, terms & DATA_DIGEST);
}

void fuzz_one(struct input *input)
{
	terms = take_byte(input);
	links_open(&(struct scene){ .greet = greet });
	take_lus(input);
	links_play(input);
}

/* READ(10) or WRITE(10), with `immediate` blocks of data. */
static void seed_transfer(unsigned link, uint8_t quirks, uint8_t tag, uint8_t flags, uint8_t blocks,
			  uint8_t immediate)
{
	seed_pdu(link, quirks,
		 HEADER(OP_SCSI_COMMAND, flags, [AT_DATA_LENGTH + 1] = WORD(immediate * 2),
			[AT_ITT + 3] = tag, [AT_EXPECTED_LENGTH + 1] = WORD(blocks * 2),
			[AT_CMD_SN + 3] = 1, [AT_CDB] = flags & COMMAND_READS ? 0x28 : 0x2a,
			[AT_CDB + 8] = blocks),
		 NULL, 0);
}

static void seed_start(uint8_t chosen_terms)
{
	SEED(chosen_terms, PLAIN_LUS);
	for (unsigned link = 0; link < LINKS; link++)
		seed_pdu(link, 0, HEADER(OP_SCSI_COMMAND, FINAL), NULL, 0);
}

static void seed_tmf(uint8_t function)
{
	seed_start(function % 2 ? FAST_ABORT : SMALL_BURSTS);
	SEED(STEP(0, MOVE_STORE), 0);
	for (unsigned link = 0; link < LINKS; link++) {
		seed_transfer(link, 0, 1, FINAL | COMMAND_READS, 1, 0);
		seed_transfer(link, 0, 2, FINAL | COMMAND_WRITES, 4, 0);
		seed_transfer(link, QUIRK_OWN_CMD_SN, 3, FINAL | COMMAND_WRITES, 1, 1);
	}
	seed_pdu(0, QUIRK_OWN_CMD_SN,
		 HEADER(IMMEDIATE | OP_TMF_REQUEST, FINAL | function, [AT_ITT + 3] = 9,
			[AT_REFERENCED_TAG + 3] = 1, [AT_CMD_SN + 3] = 2),
		 NULL, 0);
	SEED(STEP(1, MOVE_ANSWER), QUIRK_SPLIT, STEP(0, MOVE_TIME), 9, STEP(1, MOVE_RECONNECT),
	     STEP(0, MOVE_STORE), 1);
	seed_end();
}

void fuzz_seeds(void)
{
	for (uint8_t function = 1; function <= 12; function++)
		seed_tmf(function);

	seed_start(HEADER_DIGEST | DATA_DIGEST | SMALL_SEGMENTS);
	seed_transfer(0, 0, 1, COMMAND_WRITES, 4, 1);
	seed_pdu(0, 0,
		 HEADER(OP_DATA_OUT, FINAL, [AT_DATA_LENGTH + 1] = 2, [AT_ITT + 3] = 1, NO_TTT,
			[AT_BUFFER_OFFSET + 2] = 2),
		 NULL, 0);
	SEED(STEP(0, MOVE_ANSWER), 0, STEP(0, MOVE_DEAFEN));
	seed_transfer(0, 0, 2, FINAL | COMMAND_READS, 127, 0);
	seed_transfer(0, 0, 3, FINAL | COMMAND_READS, 127, 0);
	SEED(STEP(0, MOVE_EVENT), 0, STEP(0, MOVE_DEAFEN));
	seed_end();

	seed_start(0);
	seed_text(0, 0, HEADER(OP_NOP_OUT, FINAL, NO_TTT), "ping");
	seed_text(0, 0, HEADER(OP_TEXT_REQUEST, CONTINUE, NO_TTT), "SendTargets=\n");
	seed_text(0, QUIRK_LAST_TTT, HEADER(OP_TEXT_REQUEST, FINAL),
		  "MaxRecvDataSegmentLength=512\n");
	seed_text(0, 0, HEADER(OP_LOGOUT_REQUEST, FINAL), "");
	seed_end();
}
