/*
 * What follows the result of "snapshot", "restore" and "freeze" on the control socket. Each takes
 * one LU, so lunboxctl has a connection for each. Closing one ends what it has begun.
 *
 *	snapshot LU		> PAUSE  < PAUSED  > RESUME  < DATA, HOLE or SHARE...  < END
 *	freeze LU TIME		> PAUSE  < PAUSED  > RESUME  < END
 *	restore LU SIZE [--force]	> DATA or HOLE...  > END  < END
 *
 * lunboxd may send ERROR at any time. Only lunboxctl speaks this, so it is no promise to scripts.
 */
#pragma once

#include <stdint.h>

/* The result has this as "stream". */
enum { STREAM_VERSION = 1, STREAM_MAX_PAYLOAD = 128 << 10 };

enum stream_kind {
	STREAM_PAUSE = 1,
	STREAM_PAUSED, /* `length` is the LU's size. */
	STREAM_RESUME, /* `value` is 1 if lunboxctl can take SHARE. */
	STREAM_DATA,   /* `length` bytes follow. */
	STREAM_HOLE,
	STREAM_SHARE, /* lunboxctl copies the range from the LU's file, and answers with SHARE. */
	STREAM_END, /* `value` is 1 after an RBD snapshot, and `length` the pause in nanoseconds. */
	STREAM_ERROR, /* `value` is an enum error_code or 0, and `length` bytes of text follow. */
};

/* It is in the machine's byte order. */
struct stream_frame {
	uint32_t kind, value;
	uint64_t offset, length;
};
