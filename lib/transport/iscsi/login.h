/* The login phase, RFC 7143 §6.3. */
#pragma once

#include "transport/iscsi/connection.h"

/* Refuses the login, and returns false, unless a PDU with this header may come now. */
bool login_accepts_header(struct connection *connection, const uint8_t *header);
/* Answers a Login Request. `data` is NULL if the PDU has none. */
void login_receive(struct connection *connection, const uint8_t *header, const struct buffer *data);
/* Makes or replaces the session, on the target's loop, and sends the last response. */
void login_join(struct connection *connection);
/* Logs the refusal, sends it, and closes the connection. */
void login_refuse(struct connection *connection, struct verdict verdict);
void login_log_refusal(struct connection *connection, enum refusal_kind kind, const char *reason);
void login_free(struct connection *connection);
