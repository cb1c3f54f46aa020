/* The security stage: AuthMethod, and CHAP as in RFC 7143 §12.1.3. */
#pragma once

#include "transport/iscsi/iscsi_loop.h"
#include "transport/iscsi/keys.h"

enum chap_state { CHAP_UNDECIDED, CHAP_AWAITS_ALGORITHM, CHAP_AWAITS_RESPONSE, CHAP_OVER };
enum { MAX_CHAP_DIGEST = 32 };

struct chap {
	const struct chap_terms *terms;
	enum chap_state state;
	enum chap_algorithm algorithm;
	uint8_t identifier;
	uint8_t challenge[MAX_CHAP_DIGEST];
};

/* Answers the security keys of one request, and notes in `origin` what the peer has proven. */
struct verdict chap_step(struct chap *chap, struct iscsi_loop *iscsi, struct iscsi_origin *origin,
			 const char *const offers[KEY_COUNT], struct text *answer);
