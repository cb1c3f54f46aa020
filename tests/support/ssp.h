/*
 * The scripted initiator on a SAS port, written from docs/sas.md. It shares no code with the
 * daemon. It checks all that it reads: CRCs, hashed addresses, credit, tags and offsets. The
 * functions of peer.h that submit, wait and manage tasks work on it too.
 */
#pragma once

#include "support/login.h"

#define PORT_ADDRESS UINT64_C(0x500107534f0cfc88)
#define SAS_PORT "[sas-port sas0]\ntarget = store\nsocket = sas0.sock\naddress = 500107534f0cfc88\n"
#define SERVE_SAS(...) SERVE(.sections = SAS_PORT, __VA_ARGS__)
#define ATTACH(daemon, ...) ssp_attach(daemon, PEER_OPTIONS(__VA_ARGS__))
#define SAS_LOGIN(daemon, ...) ssp_login(daemon, PEER_OPTIONS(__VA_ARGS__))

/* What follows the first byte, BCh. */
enum primitive {
	ACK = 0x818181,
	NAK = 0x819be4,
	RRDY = 0x8118f0,
	CREDIT_BLOCKED = 0x81671e,
	DONE = 0x1e1e1e,
	DONE_CREDIT_TIMEOUT = 0x1e679b,
	BREAK = 0x021867,
	CLOSE = 0x021e9b,
	HARD_RESET = 0x020202,
	NOTIFY_ENABLE_SPINUP = 0x7f7f7f,
	NOTIFY_POWER_LOSS = 0x7f0761,
	OPEN_ACCEPT = 0xf0f0f0,
	REJECT_RATE = 0x9fe4fd,
	REJECT_PROTOCOL = 0x9ffd67,
	REJECT_ZONE_VIOLATION = 0x9f029b,
	REJECT_WRONG_DESTINATION = 0x9ff018,
	REJECT_NO_DESTINATION = 0xfdfdfd,
	REJECT_RETRY = 0xfd9b18,
};

enum { ADDRESS_RECORD = 0x01, FRAME_RECORD = 0x02, PRIMITIVE_RECORD = 0xbc };
enum { DATA_FRAME = 0x01, XFER_RDY_FRAME = 0x05, COMMAND_FRAME = 0x06, RESPONSE_FRAME = 0x07 };
enum { TASK_FRAME = 0x16 };
enum { FRAME_HEADER = 24, FRAME_FLAGS_AT = 10, FRAME_TAG_AT = 16, FRAME_TRANSFER_TAG_AT = 18 };
enum { FRAME_OFFSET_AT = 20, FRAME_RETRANSMIT = 0x02, MAX_IU = 1024 };
enum { CODE_INVALID_FRAME = 0x02, CODE_NOT_SUPPORTED = 0x04, CODE_OVERLAPPED_TAG = 0x0a };

struct record {
	uint8_t kind;
	enum primitive primitive;
	size_t length; /* without the CRC */
	uint8_t bytes[2 * MAX_IU];
	bool spoil_crc;
};

struct phy {
	uint64_t address, port_address;
	struct record identify, last; /* the port's latest, and the latest record of any kind */
	enum { IDENTIFYING, IDLE, OPENING, CONNECTED, CLOSING, BREAKING } state;
	enum primitive answer; /* to its latest OPEN, or to its latest frame */
	unsigned credit, granted, unanswered;
	unsigned breaks, opens, frames; /* that the port has sent */
	unsigned connection;		/* counts those that have ended */
	bool done_sent;
	struct task *hard_reset;

	/* For a case to set: */
	enum primitive rejects_with; /* 0: it accepts the port's OPEN */
	uint8_t naks;		     /* the next frame of this type gets NAK */
	bool withholds_credit;
};

uint32_t hashed_address(uint64_t address);

/* Options: `name` or `sas_address`, and `sas_socket`. It exchanges IDENTIFY and no more. */
struct peer *ssp_attach(const struct daemon *daemon, const struct peer_options *options);
/* That, a connection, and unless `keep_attentions` no unit attention left. */
struct peer *ssp_login(const struct daemon *daemon, const struct peer_options *options);

void ssp_put(struct peer *peer, const struct record *record);
void ssp_put_primitive(struct peer *peer, enum primitive primitive);
/* Reads a record without acting on it. False at the link's end. */
bool ssp_get(struct peer *peer, struct record *record);

struct record ssp_open_frame(const struct peer *peer);
/* Asks once, on an idle link, and returns the answer. */
enum primitive ssp_try_open(struct peer *peer, struct record open);
/* Asks until there is a connection. */
void ssp_open(struct peer *peer);
/* Each returns once the link is idle. */
void ssp_close(struct peer *peer);
void ssp_break(struct peer *peer);
void ssp_await_break(struct peer *peer);
/* The task is done when the port's IDENTIFY has come. */
struct task *ssp_start_hard_reset(struct peer *peer);

/* A task that has a tag and waits for frames, but has sent none. */
struct task *ssp_task(struct peer *peer, struct request request);
struct record ssp_command_frame(const struct task *task);
struct record ssp_task_frame(const struct task *task, uint8_t function, uint32_t managed_tag);
/* For the task's open XFER_RDY. */
struct record ssp_data_frame(const struct task *task, uint32_t offset, uint32_t length);
/* Sends it in a connection, again after a BREAK, and returns ACK or NAK. */
enum primitive ssp_deliver(struct peer *peer, struct record frame);
/* Waits, and returns the four bytes of response data. */
uint32_t ssp_response_data(struct task *task);

/* Mode page 19h, after a header of MODE_HEADER_10 bytes. */
enum { MODE_HEADER_10 = 8, NEXUS_LOSS_TIME_AT = 4, RESPONSE_TIMEOUT_AT = 6, POWER_TIMEOUT_AT = 6 };
struct request cmd_mode_sense_10(uint8_t page, uint8_t subpage);
void ssp_select(struct peer *peer, uint8_t subpage, size_t at, uint16_t milliseconds);

/* For ssp_link.c: a frame that is intact and has had its ACK. */
void ssp_take_frame(struct peer *peer, const struct record *frame);
extern const struct carrier ssp_carrier;
bool ssp_step(struct peer *peer);
/* Sends it if the connection lasts until there is credit, and does not wait for the answer. */
bool ssp_send_in(struct peer *peer, unsigned connection, const struct record *frame);
