/* CHAP (RFC 1994, RFC 7143 §12.1.3) for the scripted initiator. */
#pragma once

#include "support/login.h"

/* The whole security stage, by the peer's options. A wrong proof by the target fails the case. */
enum login_status chap_authenticate(struct peer *peer);

/* Its parts. This one goes as far as the reply that has CHAP_A, CHAP_I and CHAP_C. */
struct login_reply chap_get_challenge(struct peer *peer);
/* The keys CHAP_N and CHAP_R that answer it. */
const char *chap_answer(const struct peer *peer, const char *challenge_keys);

/* Decodes a "0x" or "0b" value. */
uint8_t *binary_value(const char *value, size_t *size);
