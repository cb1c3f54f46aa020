/*
 * The iSCSI layer on socket pairs, played by a script. Each step is a byte, which names a link and
 * a move, and then the move's arguments. All that the target sends is checked for form.
 */
#pragma once

#include "fuzz/fuzz.h"
#include "transport/iscsi/iscsi_loop.h"

enum { LINKS = 2 };

enum move {
	MOVE_PDU,    /* quirks, header, a word N, and the first N bytes of the data */
	MOVE_ANSWER, /* quirks: the Data-Out that the last R2T asked for */
	MOVE_BYTES,  /* a byte N, and N bytes */
	MOVE_STORE,  /* see take_store_move() */
	MOVE_TIME,   /* in quarters of a second */
	MOVE_DEAFEN, /* stops reading, or starts again */
	MOVE_RECONNECT,
	MOVE_EVENT, /* something that the daemon does */
	MOVE_COUNT
};

#define STEP(link, move) ((move)*LINKS + (link))

/* Unless told otherwise, a PDU has the right CmdSN and digests, and goes out whole. */
enum quirk {
	QUIRK_OWN_CMD_SN = 1 << 0, /* the header's is added to the right one */
	QUIRK_LAST_TTT = 1 << 1,
	QUIRK_BAD_HEADER_DIGEST = 1 << 2,
	QUIRK_BAD_DATA_DIGEST = 1 << 3,
	QUIRK_SPLIT = 1 << 4,	/* the last bytes wait for the link's next move */
	QUIRK_BATCHED = 1 << 5, /* the target does not run before the next move */
};

struct scene {
	struct chap_credentials chap;
	/* Runs on each new connection, and may be NULL. */
	void (*greet)(unsigned link);
	bool impassable; /* no login may succeed */
};

/* Sets the stage. It has no LUs yet. */
void links_open(const struct scene *scene);
/* Connects, plays the rest of the input, and takes all down. */
void links_play(struct input *input);

/* `keys` are lines. The digests are those that the keys ask for. */
void link_log_in(unsigned link, const char *keys, bool header_digest, bool data_digest);
void seed_pdu(unsigned link, uint8_t quirks, const uint8_t header[BHS_SIZE], const void *data,
	      size_t length);
/* The same with keys as lines. */
void seed_text(unsigned link, uint8_t quirks, const uint8_t header[BHS_SIZE], const char *keys);
#define HEADER(...) ((const uint8_t[BHS_SIZE]){ __VA_ARGS__ })
#define NO_TTT [AT_TTT] = 0xff, 0xff, 0xff, 0xff
