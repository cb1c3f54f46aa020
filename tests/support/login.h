/*
 * The scripted initiator's login, whole or a PDU at a time. Keys are written as lines,
 * "Key=Value\n"; on the wire each newline is a zero byte.
 */
#pragma once

#include "support/peer.h"

/* A login PDU's flags: the current stage, and with the T bit the next. */
enum {
	IN_SECURITY = 0x00,
	IN_OPERATIONAL = 0x04,
	SECURITY_TO_OPERATIONAL = FLAG_FINAL | IN_SECURITY | 1,
	SECURITY_TO_FULL_FEATURE = FLAG_FINAL | IN_SECURITY | 3,
	OPERATIONAL_TO_FULL_FEATURE = FLAG_FINAL | IN_OPERATIONAL | 3,
};

enum login_status {
	LOGIN_OK = 0x0000,
	LOGIN_INITIATOR_ERROR = 0x0200,
	LOGIN_AUTHENTICATION_FAILED = 0x0201,
	LOGIN_FORBIDDEN = 0x0202,
	LOGIN_NOT_FOUND = 0x0203,
	LOGIN_UNSUPPORTED_VERSION = 0x0205,
	LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
	LOGIN_MISSING_PARAMETER = 0x0207,
	LOGIN_UNSUPPORTED_SESSION_TYPE = 0x0209,
	LOGIN_NO_SUCH_SESSION = 0x020a,
	LOGIN_INVALID_REQUEST = 0x020b,
	LOGIN_OUT_OF_RESOURCES = 0x0302,
	LOGIN_CLOSED = 0xffff, /* no answer */
};

struct login_reply {
	enum login_status status;
	uint8_t flags;
	const char *keys;
};

#define PEER_OPTIONS(...) (&(const struct peer_options){ __VA_ARGS__ })
#define CONNECT(daemon, ...) peer_connect(daemon, PEER_OPTIONS(__VA_ARGS__))
#define LOGIN(daemon, ...) peer_open(daemon, PEER_OPTIONS(__VA_ARGS__))

struct peer *peer_connect(const struct daemon *daemon, const struct peer_options *options);
/* The whole login that the options describe. */
enum login_status peer_login(struct peer *peer);
/* Both; a refusal fails the case. */
struct peer *peer_open(const struct daemon *daemon, const struct peer_options *options);

/* The keys of a first login PDU: the two names and the session's type. */
const char *login_identity(const struct peer *peer);
struct pdu login_pdu(struct peer *peer, uint8_t flags, const char *keys);
/* A reply that ends the login puts what was negotiated into effect. */
struct login_reply login_receive(struct peer *peer);
struct login_reply login_step(struct peer *peer, uint8_t flags, const char *keys);

/* A Text request, followed to its end. `*pdus`, unless NULL, counts the responses. */
const char *peer_text(struct peer *peer, const char *keys, unsigned *pdus);

void pdu_put_keys(struct pdu *pdu, const char *keys);
/* The first value of a key, or NULL. */
const char *key_value(const char *keys, const char *name);
