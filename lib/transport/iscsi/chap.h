/* The security stage: AuthMethod, and CHAP as in RFC 7143 §12.1.3. */
#pragma once

#include "transport/iscsi/iscsi_loop.h"
#include "transport/iscsi/keys.h"

enum chap_state { CHAP_UNDECIDED, CHAP_AWAITS_ALGORITHM, CHAP_AWAITS_RESPONSE, CHAP_OVER };
enum { MAX_CHAP_DIGEST = 32 };

struct chap {
	enum chap_state state;
	enum chap_algorithm algorithm;
	uint8_t identifier;
	uint8_t challenge[MAX_CHAP_DIGEST];
};

static inline bool chap_is_required(const struct chap_credentials *credentials)
{
	return credentials->initiator.user[0];
}

/* Answers the security keys of one request. */
struct verdict chap_step(struct chap *chap, const struct chap_credentials *credentials,
			 const char *const offers[KEY_COUNT], struct runtime *runtime,
			 struct text *answer);
