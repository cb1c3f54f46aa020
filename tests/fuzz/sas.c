/* What three phys send to a SAS port: SSP frames through a sound link layer, and stray records. */
#include <event2/event.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fuzz/fuzz.h"
#include "transport/sas/link.h"
#include "transport/sas/port.h"

enum { PHYS = 3, MAX_MOVES = 200, OPEN_TRIES = 3, LAST_TRANSFER_TAG = 0x80 };
enum move { FRAME, PRIMITIVE, OPEN, BYTES, STORE, TIME, TEMPER, RECONNECT, MOVE_COUNT };

#define TARGET_ADDRESS UINT64_C(0x5000c50000000100)

struct phy {
	int fd;
	bool deaf, refuses;
	uint16_t transfer_tag;
	struct sas_link link;
};

static struct phy phys[PHYS];
static struct loop *loop;
static struct sas_port port;
static bool port_is_gone;

static enum sas_primitive admit(struct sas_link *link)
{
	return container_of(link, struct phy, link)->refuses ? SAS_REJECT_RETRY : SAS_OPEN_ACCEPT;
}

static void take_frame(struct sas_link *link, const struct ssp_frame *frame)
{
	struct ssp_response response;

	REQUIRE(frame->type != SSP_RESPONSE || ssp_response_decode(frame, &response));
	if (frame->type == SSP_XFER_RDY)
		container_of(link, struct phy, link)->transfer_tag = frame->transfer_tag;
}

static void take_answer(struct sas_link *link, enum sas_primitive primitive)
{
	REQUIRE(link && sas_primitive_name(primitive));
}

static void describe(struct sas_link *link, bool sent, const struct sas_record *record)
{
	char line[256];

	(void)link, (void)sent;
	sas_record_describe(record, line, sizeof(line));
}

static void run_port(void)
{
	for (bool moved = true; moved;) {
		moved = false;
		for (struct phy *phy = phys; phy < phys + PHYS; phy++)
			moved |= phy->fd >= 0 && sas_link_write(&phy->link, phy->fd);
		stage_pass_time(0);
		event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
		moved |= !list_empty(&loop->runtime.deferred);
		stage_pass_time(0);
		for (struct phy *phy = phys; phy < phys + PHYS; phy++) {
			if (phy->fd < 0 || phy->deaf)
				continue;
			moved |= sas_link_read(&phy->link, phy->fd);
			sas_link_parse(&phy->link);
			if (phy->link.state == LINK_CONNECTED)
				sas_link_finish(&phy->link);
		}
	}
}

static void unplug(struct phy *phy)
{
	if (phy->fd >= 0)
		close(phy->fd);
	phy->fd = -1;
}

/* The first two form a wide link. */
static void move_reconnect(struct phy *phy, struct input *input)
{
	static const struct sas_link_ops ops = { .admit = admit,
						 .frame = take_frame,
						 .undelivered = take_answer,
						 .answered = take_answer,
						 .trace = describe };
	uint8_t number = (uint8_t)(phy - phys);
	int ends[2];

	unplug(phy);
	if (input && take_byte(input) & 1)
		return;
	REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends));
	memset(phy, 0, offsetof(struct phy, link.in));
	phy->fd = ends[0];
	sas_link_init(&phy->link, &ops,
		      &(struct sas_identify){ .device_type = SAS_END_DEVICE,
					      .initiator_ports = SAS_PORT_SSP,
					      .address = TARGET_ADDRESS + 0x100 + number / 2U,
					      .phy = number });
	sas_port_attach(&port, ends[1]);
}

/* Its type, flags, tag, offset, length, and a byte N before N bytes of it. */
static void move_frame(struct phy *phy, struct input *input)
{
	uint8_t iu[SSP_MAX_IU] = { 0 };
	struct ssp_frame frame = { .iu = iu };

	frame.type = take_byte(input);
	frame.flags = take_byte(input);
	frame.transfer_tag = frame.flags & LAST_TRANSFER_TAG ? phy->transfer_tag : SSP_NO_TAG;
	frame.flags &= (uint8_t)~LAST_TRANSFER_TAG;
	frame.tag = take_byte(input);
	frame.offset = take_word(input);
	frame.length = take_word(input) % (SSP_MAX_IU + 1);
	take_bytes(input, iu, take_byte(input));
	for (unsigned i = 0; phy->fd >= 0 && i < OPEN_TRIES; i++) {
		if (sas_link_prepare(&phy->link)) {
			sas_link_send(&phy->link, frame);
			return;
		}
		sas_link_write(&phy->link, phy->fd);
		event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
		stage_pass_time(0);
		sas_link_read(&phy->link, phy->fd);
		sas_link_parse(&phy->link);
	}
}

static void send_stray(struct phy *phy, const uint8_t *record, size_t length)
{
	if (phy->fd >= 0)
		send(phy->fd, record, length, MSG_NOSIGNAL);
}

static void move_primitive(struct phy *phy, struct input *input)
{
	static const enum sas_primitive signals[] = { SAS_HARD_RESET, SAS_NOTIFY_ENABLE_SPINUP,
						      SAS_NOTIFY_POWER_LOSS_EXPECTED };
	static const enum sas_primitive strays[] = {
		SAS_ACK,
		SAS_NAK,
		SAS_RRDY,
		SAS_DONE,
		SAS_BREAK,
		SAS_CREDIT_BLOCKED,
		SAS_CLOSE,
		SAS_HARD_RESET,
		SAS_DONE_CREDIT_TIMEOUT,
		SAS_OPEN_ACCEPT,
		SAS_REJECT_RETRY,
		SAS_REJECT_NO_DESTINATION,
		SAS_REJECT_WRONG_DESTINATION,
	};
	uint8_t choice = take_byte(input), record[SAS_RECORD_HEADER];

	if (choice >= ARRAY_SIZE(signals))
		send_stray(phy, record,
			   sas_primitive_encode(record, strays[choice % ARRAY_SIZE(strays)]));
	else if (phy->fd >= 0)
		sas_link_signal(&phy->link, signals[choice]);
}

/* Zeros give a valid OPEN, but one that the phy's own link layer knows nothing of. */
static void move_open(struct phy *phy, struct input *input)
{
	uint8_t bits = take_byte(input), record[SAS_RECORD_HEADER + SAS_ADDRESS_FRAME_SIZE];
	struct sas_open open = { .initiator = !(bits & 1),
				 .protocol = SAS_PROTOCOL_SSP ^ (bits & 2),
				 .features = bits & 4,
				 .rate = SAS_RATE_12G ^ (bits & 8),
				 .wait_time = bits & 0x10,
				 .destination = TARGET_ADDRESS ^ (bits & 0x20),
				 .source = phy->link.local.address ^ (bits & 0x40) };

	send_stray(phy, record, sas_open_encode(record, &open));
}

static void move_bytes(struct phy *phy, struct input *input)
{
	uint8_t bytes[UINT8_MAX], length = take_byte(input);

	take_bytes(input, bytes, length);
	send_stray(phy, bytes, length);
}

static void move_store(struct phy *phy, struct input *input)
{
	(void)phy;
	take_store_move(input);
}

static void move_time(struct phy *phy, struct input *input)
{
	(void)phy;
	stage_pass_time(take_byte(input) * 50 * MILLISECOND);
}

static void move_temper(struct phy *phy, struct input *input)
{
	uint8_t bits = take_byte(input);

	phy->deaf = bits & 1;
	phy->refuses = bits & 2;
	phy->link.withholds_credit = bits & 4;
}

static enum lu_access allow(const struct sas_port *asked, uint64_t initiator)
{
	(void)asked, (void)initiator;
	return LU_ACCESS_READ_WRITE;
}

static void on_port_gone(struct work *work)
{
	(void)work;
	port_is_gone = true;
}

void fuzz_one(struct input *input)
{
	static void (*const moves[MOVE_COUNT])(struct phy *, struct input *) = {
		move_frame, move_primitive, move_open,	 move_bytes,
		move_store, move_time,	    move_temper, move_reconnect,
	};
	static const struct port_ops unused;
	atomic_uint sessions = 0;
	struct work gone;

	loop = loop ? loop : loop_create(&stage.budget);
	stage_open(&loop->runtime, &unused);
	take_lus(input);
	port = (struct sas_port){
		.port = { .name = "sas", .naa = TARGET_ADDRESS, .relative_id = 3 },
		.loop = loop,
		.limits = { 15 * SECOND, 5 * SECOND, PHYS },
		.session_count = &sessions,
		.access = allow,
	};
	sas_port_start(&port, stage.target);
	for (struct phy *phy = phys; phy < phys + PHYS; phy++) {
		phy->fd = -1;
		move_reconnect(phy, NULL);
	}
	run_port();
	for (unsigned count = 0; input->left && count < MAX_MOVES; count++) {
		uint8_t step = take_byte(input);

		moves[step / PHYS % MOVE_COUNT](&phys[step % PHYS], input);
		run_port();
	}
	port_is_gone = false;
	work_init(&gone, on_port_gone);
	sas_port_remove(&port, "the scene is over", &gone);
	stage_complete_all();
	stage_pass_time(0);
	REQUIRE(port_is_gone && !sessions);
	port_destroy(&port.port);
	for (size_t i = 0; i < PHYS; i++)
		unplug(&phys[i]);
	stage_close();
}

static void seed_command(uint8_t phy, uint8_t tag, uint8_t opcode, uint8_t byte2, uint8_t length)
{
	SEED(FRAME * PHYS + phy, SSP_COMMAND, 0, tag, WORD(0), WORD(COMMAND_IU), COMMAND_IU);
	seed_add(
		(uint8_t[COMMAND_IU]){
			[COMMAND_CDB_AT] = opcode, 0, byte2, [COMMAND_CDB_AT + 8] = length },
		COMMAND_IU);
}

/* A stray BREAK while the port has data to send once set the two ends echoing it for ever. */
static void seed_stray_break(void)
{
	enum { STRAY_BREAK = 4 };

	SEED(PLAIN_LUS);
	seed_command(2, 1, 0x00, 0, 0);
	SEED(STORE * PHYS, 0);
	seed_command(2, 2, 0x28, 0, 8);
	SEED(TEMPER * PHYS + 2, 1, STORE * PHYS, 1, PRIMITIVE * PHYS + 2, STRAY_BREAK,
	     TEMPER * PHYS + 2, 0);
	seed_end();
}

void fuzz_seeds(void)
{
	static const uint8_t functions[] = { SSP_ABORT_TASK, SSP_CLEAR_TASK_SET,
					     SSP_LOGICAL_UNIT_RESET, SSP_I_T_NEXUS_RESET,
					     SSP_QUERY_ASYNCHRONOUS_EVENT };

	seed_stray_break();
	for (uint8_t i = 0; i < ARRAY_SIZE(functions); i++) {
		SEED(PLAIN_LUS);
		seed_command(0, 1, 0x00, 0, 0);
		seed_command(2, 1, 0x00, 0, 0);
		seed_command(1, 2, 0x5a, 0x19, 255);
		SEED(STORE * PHYS, 0);
		seed_command(0, 3, 0x28, 0, 8);
		seed_command(2, 3, 0x2a, 0, 2);
		SEED(FRAME * PHYS + 2, SSP_DATA, LAST_TRANSFER_TAG, 3, WORD(0), WORD(1024), 0);
		SEED(FRAME * PHYS, SSP_TASK, 0, 4, WORD(0), WORD(TASK_IU), TASK_MANAGED_TAG_AT + 2);
		SEED([TASK_FUNCTION_AT] = functions[i], 0, WORD(3));
		SEED(STORE * PHYS, 1, PRIMITIVE * PHYS, i, TIME * PHYS, 60, RECONNECT * PHYS, 0);
		seed_end();
	}
}
