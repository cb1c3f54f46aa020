#include "fuzz/link.h"

#include <event2/event.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "transport/iscsi/digest.h"
#include "transport/iscsi/refusals.h"
#include "transport/iscsi/session.h"

enum { MAX_DATA = OUR_MAX_SEGMENT + 1024, MAX_PDU = BHS_SIZE + MAX_AHS + MAX_DATA + 16 };
enum { MAX_MOVES = 200, SPLIT_BYTES = 7, MAX_KEYS = 2048, LAST_STAGE = 0x87 };

struct link {
	int fd;
	bool deaf, logged_in, numbered;
	bool header_digest, data_digest;
	uint32_t cmd_sn, stat_sn, max_cmd_sn, ttt;
	uint8_t r2t[BHS_SIZE];
	uint8_t unsent[SPLIT_BYTES];
	size_t unsent_length;
	uint8_t header[BHS_SIZE]; /* of the PDU that is coming in */
	size_t have, to_skip;
};

static struct link links[LINKS];
static struct scene scene;
static struct loop *loop;
static struct iscsi_loop iscsi;
static struct refusals refusals = { .lock = PTHREAD_MUTEX_INITIALIZER };
static atomic_uint session_count;
static bool locked_out;

static struct verdict terms(struct iscsi_loop *asked, const struct iscsi_origin *origin,
			    struct login_terms *out)
{
	unsigned algorithms = scene.chap.initiator.user[0] ? scene.chap.algorithms : 0;

	*out = (struct login_terms){ asked, "stage", { algorithms, algorithms, algorithms } };
	return (struct verdict){ origin->target[0] == 'x' ? LOGIN_TARGET_NOT_FOUND : LOGIN_SUCCESS,
				 "there is no such target" };
}

static const struct chap_credentials *find_account(struct iscsi_loop *asked,
						   const struct iscsi_origin *origin,
						   chap_account_test *test, void *context)
{
	(void)asked, (void)origin;
	return test(&scene.chap, context) ? &scene.chap : NULL;
}

static bool pings(struct iscsi_loop *asked, const struct iscsi_origin *origin)
{
	(void)asked, (void)origin;
	return true;
}

static struct verdict authorize(struct iscsi_loop *asked, const struct iscsi_origin *origin)
{
	(void)asked, (void)origin;
	REQUIRE(!scene.impassable);
	return (struct verdict){ locked_out ? LOGIN_NOT_AUTHORIZED : LOGIN_SUCCESS, "locked out" };
}

static struct port *find_port(struct iscsi_loop *asked, const struct iscsi_origin *origin)
{
	(void)asked, (void)origin;
	return &stage.ports[0];
}

static void send_targets(struct iscsi_loop *asked, const struct iscsi_origin *origin,
			 const char *name, struct text *answer)
{
	(void)asked, (void)origin;
	for (unsigned i = 0; i < (name ? 1 : 40); i++)
		text_add_pair(answer, "TargetName", "%s", stage.target->device_name);
}

static void check_numbers(struct link *link, const uint8_t *header)
{
	enum opcode opcode = pdu_opcode(header);
	uint32_t stat_sn = get_be32(header + AT_STAT_SN), max = get_be32(header + AT_MAX_CMD_SN);

	REQUIRE(!link->numbered || !serial_before(max, link->max_cmd_sn));
	link->max_cmd_sn = max;
	if (opcode == OP_DATA_IN && !(header[AT_FLAGS] & DATA_IN_HAS_STATUS))
		return;
	REQUIRE(!link->numbered || stat_sn == link->stat_sn);
	link->numbered = true;
	link->stat_sn = stat_sn + (opcode != OP_R2T &&
				   (opcode != OP_NOP_IN || get_be32(header + AT_ITT) != NO_TAG));
}

static void take_header(struct link *link)
{
	const uint8_t *header = link->header;
	enum opcode opcode = pdu_opcode(header);
	uint32_t length = pdu_data_length(header);

	REQUIRE(opcode >= OP_NOP_IN && !header[AT_AHS_LENGTH]);
	check_numbers(link, header);
	link->to_skip = length + pdu_padding(length);
	if (opcode == OP_LOGIN_RESPONSE) {
		REQUIRE(length <= DEFAULT_MAX_SEGMENT);
		link->logged_in = (header[AT_FLAGS] & 0x83) == 0x83;
		REQUIRE(!link->logged_in || !scene.impassable);
		/* Only a greeting tells which digests there are from here on. */
		if (link->logged_in && !scene.greet)
			link->to_skip = SIZE_MAX;
		return;
	}
	REQUIRE(link->logged_in);
	link->to_skip +=
		DIGEST_SIZE * (size_t)(link->header_digest + (link->data_digest && length));
	if (opcode == OP_R2T)
		memcpy(link->r2t, header, BHS_SIZE);
	if (opcode == OP_R2T || opcode == OP_TEXT_RESPONSE || opcode == OP_NOP_IN)
		link->ttt = get_be32(header + AT_TTT);
}

/* Returns whether anything came. */
static bool listen_to(struct link *link)
{
	static uint8_t bytes[64 << 10];
	ssize_t length = link->deaf ? 0 : read(link->fd, bytes, sizeof(bytes));

	for (size_t at = 0, count; (ssize_t)at < length; at += count) {
		size_t left = (size_t)length - at;

		count = min_size(left, link->to_skip ? link->to_skip : BHS_SIZE - link->have);
		if (link->to_skip) {
			link->to_skip -= count;
			continue;
		}
		memcpy(link->header + link->have, bytes + at, count);
		link->have = (link->have + count) % BHS_SIZE;
		if (!link->have)
			take_header(link);
	}
	return length > 0;
}

static void settle(void)
{
	for (bool busy = true; busy;) {
		stage_pass_time(0);
		event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
		busy = !list_empty(&loop->runtime.deferred);
		stage_pass_time(0);
		for (size_t i = 0; i < LINKS; i++)
			busy |= listen_to(&links[i]);
	}
}

/* A target that has stopped reading loses the rest, which is one more kind of damage. */
static void transmit(struct link *link, const uint8_t *bytes, size_t length)
{
	for (ssize_t count; length && (count = send(link->fd, bytes, length, MSG_NOSIGNAL)) > 0;) {
		bytes += count;
		length -= (size_t)count;
		if (length)
			settle();
	}
}

static size_t add_digest(uint8_t *start, size_t length, bool spoiled)
{
	digest_put(start + length, digest_add(DIGEST_START, start, length) ^ spoiled);
	return DIGEST_SIZE;
}

static void send_framed(struct link *link, unsigned quirks, const uint8_t *header,
			const uint8_t *data, size_t known)
{
	static uint8_t pdu[MAX_PDU];
	uint32_t length = min_u32(pdu_data_length(header), MAX_DATA);
	size_t at = BHS_SIZE + 4U * header[AT_AHS_LENGTH], padded = length + pdu_padding(length);
	enum opcode opcode = pdu_opcode(header);

	memset(pdu, 0, at + DIGEST_SIZE + padded);
	memcpy(pdu, header, BHS_SIZE);
	put_be32(pdu + AT_CMD_SN,
		 link->cmd_sn + (quirks & QUIRK_OWN_CMD_SN ? get_be32(header + AT_CMD_SN) : 0));
	link->cmd_sn += !(header[0] & IMMEDIATE || quirks & QUIRK_OWN_CMD_SN) &&
			opcode != OP_DATA_OUT && opcode != OP_LOGIN_REQUEST;
	if (quirks & QUIRK_LAST_TTT)
		put_be32(pdu + AT_TTT, link->ttt);
	if (link->logged_in && link->header_digest)
		at += add_digest(pdu, at, quirks & QUIRK_BAD_HEADER_DIGEST);
	memcpy(pdu + at, data, min_size(known, length));
	if (link->logged_in && link->data_digest && length)
		at += add_digest(pdu + at, padded, quirks & QUIRK_BAD_DATA_DIGEST);
	link->unsent_length = quirks & QUIRK_SPLIT ? SPLIT_BYTES : 0;
	at += padded - link->unsent_length;
	memcpy(link->unsent, pdu + at, link->unsent_length);
	transmit(link, pdu, at);
	if (!(quirks & QUIRK_BATCHED))
		settle();
}

static size_t lines_to_keys(uint8_t keys[MAX_KEYS], const char *lines)
{
	size_t length = strlen(lines);

	REQUIRE(length <= MAX_KEYS);
	for (size_t i = 0; i < length; i++)
		keys[i] = lines[i] == '\n' ? 0 : (uint8_t)lines[i];
	return length;
}

void link_log_in(unsigned link, const char *keys, bool header_digest, bool data_digest)
{
	uint8_t header[BHS_SIZE] = { IMMEDIATE | OP_LOGIN_REQUEST, LAST_STAGE }, data[MAX_KEYS];
	size_t length = lines_to_keys(data, keys);

	header[AT_ISID] = (uint8_t)link;
	put_be24(header + AT_DATA_LENGTH, length);
	links[link].header_digest = header_digest;
	links[link].data_digest = data_digest;
	send_framed(&links[link], 0, header, data, length);
}

static void connect_link(struct link *link)
{
	int ends[2];

	REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends));
	setsockopt(ends[1], SOL_SOCKET, SO_SNDBUF, &(int){ 16 << 10 }, sizeof(int));
	/* CmdSN is about to wrap. */
	*link = (struct link){ .fd = ends[0], .cmd_sn = UINT32_MAX - 3 };
	iscsi_accept(&iscsi, ends[1], &(struct iscsi_origin){ .portal = "a", .portal_tag = 1 });
	if (scene.greet)
		scene.greet((unsigned)(link - links));
}

static void move_pdu(struct link *link, struct input *input)
{
	uint8_t quirks = take_byte(input), header[BHS_SIZE], data[MAX_KEYS];

	take_bytes(input, header, BHS_SIZE);

	size_t known = take_word(input) % MAX_KEYS;

	take_bytes(input, data, known);
	send_framed(link, quirks, header, data, known);
}

static void move_answer(struct link *link, struct input *input)
{
	uint8_t header[BHS_SIZE] = { OP_DATA_OUT, FINAL };

	memcpy(header + AT_LUN, link->r2t + AT_LUN, AT_CMD_SN - AT_LUN);
	memcpy(header + AT_BUFFER_OFFSET, link->r2t + AT_BUFFER_OFFSET, 4);
	put_be24(header + AT_DATA_LENGTH, get_be32(link->r2t + AT_DESIRED_LENGTH));
	send_framed(link, take_byte(input), header, header, 0);
}

static void move_bytes(struct link *link, struct input *input)
{
	uint8_t length = take_byte(input), bytes[UINT8_MAX];

	take_bytes(input, bytes, length);
	transmit(link, bytes, length);
}

static void move_store(struct link *link, struct input *input)
{
	(void)link;
	take_store_move(input);
}

static void move_time(struct link *link, struct input *input)
{
	(void)link;
	stage_pass_time(take_byte(input) * SECOND / 4);
}

static void move_deafen(struct link *link, struct input *input)
{
	(void)input;
	link->deaf = !link->deaf;
}

/* The old connection goes last, so that the login may find its session. */
static void move_reconnect(struct link *link, struct input *input)
{
	int old = link->fd;

	(void)input;
	connect_link(link);
	close(old);
}

static void move_event(struct link *link, struct input *input)
{
	enum { POWER_LOSS, REMOVE_LU, LOCK_OUT, REQUEST_LOGOUTS, CLOSE_ALL, EVICT, EVENT_COUNT };

	(void)link;
	switch (take_byte(input) % EVENT_COUNT) {
	case POWER_LOSS:
		target_expect_power_loss(stage.target);
		break;
	case REMOVE_LU:
		stage_remove_lu(1);
		target_review_access(stage.target);
		break;
	case LOCK_OUT:
		locked_out = !locked_out;
		iscsi_review_sessions(&iscsi);
		break;
	case REQUEST_LOGOUTS:
		iscsi_request_logouts(&iscsi, 1);
		break;
	case CLOSE_ALL:
		iscsi_close_all(&iscsi);
		break;
	default:
		iscsi_evict_login(&iscsi, "out of file descriptors");
	}
}

void links_open(const struct scene *wanted)
{
	static const struct login_policy ops = { terms,	    find_account, authorize,
						 find_port, send_targets, pings };

	if (!loop)
		loop = loop_create(&stage.budget);
	REQUIRE(loop);
	scene = *wanted;
	locked_out = false;
	memset(links, 0, sizeof(links));
	for (size_t i = 0; i < LINKS; i++)
		links[i].deaf = true;
	stage_open(&loop->runtime, &iscsi_port_ops);
	iscsi_loop_init(&iscsi, &ops, loop, &session_count);
	refusals.count = 0;
	iscsi.recent_refusals = &refusals;
	iscsi.limits = (struct iscsi_limits){ .login_timeout = 15 * SECOND,
					      .ping_interval = 30 * SECOND,
					      .ping_timeout = 60 * SECOND,
					      .max_logins = LINKS,
					      .max_logins_per_address = LINKS,
					      .max_sessions = LINKS };
}

void links_play(struct input *input)
{
	static void (*const moves[MOVE_COUNT])(struct link *, struct input *) = {
		move_pdu,  move_answer, move_bytes,	move_store,
		move_time, move_deafen, move_reconnect, move_event,
	};

	for (size_t i = 0; i < LINKS; i++)
		connect_link(&links[i]);
	for (unsigned count = 0; input->left && count < MAX_MOVES; count++) {
		uint8_t step = take_byte(input);
		struct link *link = &links[step % LINKS];
		enum move move = step / LINKS % MOVE_COUNT;

		transmit(link, link->unsent, link->unsent_length);
		link->unsent_length = 0;
		moves[move](link, input);
		if (move > MOVE_ANSWER)
			settle();
	}
	settle();
	for (size_t i = 0; i < LINKS; i++) {
		close(links[i].fd);
		links[i].deaf = true;
	}
	settle();
	stage_complete_all();
	settle();
	REQUIRE(!session_count && !iscsi.login_count && list_empty(&iscsi.connections));
	stage_close();
}

void seed_pdu(unsigned link, uint8_t quirks, const uint8_t header[BHS_SIZE], const void *data,
	      size_t length)
{
	SEED((uint8_t)STEP(link, MOVE_PDU), quirks);
	seed_add(header, BHS_SIZE);
	SEED(WORD(length));
	seed_add(data ? data : "", length);
}

void seed_text(unsigned link, uint8_t quirks, const uint8_t header[BHS_SIZE], const char *keys)
{
	uint8_t sized[BHS_SIZE], data[MAX_KEYS];
	size_t length = lines_to_keys(data, keys);

	memcpy(sized, header, BHS_SIZE);
	put_be24(sized + AT_DATA_LENGTH, length);
	seed_pdu(link, quirks, sized, data, length);
}
