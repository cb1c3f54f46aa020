/* The login phase and its keys: RFC 7143 §6, §11.12 and §13. */
#include "support/login.h"
#include "support/control.h"

static const struct {
	const char *name; /* the offer */
	const char *answer;
} negotiations[] = {
	{ "HeaderDigest=None", "None" },
	{ "HeaderDigest=CRC32C,None", "CRC32C" },
	{ "HeaderDigest=None,CRC32C", "None" },
	{ "HeaderDigest=X-org.example.sum,CRC32C", "CRC32C" },
	{ "HeaderDigest=X-org.example.sum", "Reject" },
	{ "DataDigest=CRC32C", "CRC32C" },
	{ "MaxConnections=8", "1" },
	{ "ErrorRecoveryLevel=2", "0" },
	{ "InitialR2T=Yes", "Yes" },
	{ "InitialR2T=No", "No" },
	{ "ImmediateData=Yes", "Yes" },
	{ "ImmediateData=No", "No" },
	{ "MaxBurstLength=65536", "65536" },
	{ "MaxBurstLength=0x20000", "131072" },
	{ "FirstBurstLength=512", "512" },
	{ "MaxOutstandingR2T=1", "1" },
	{ "MaxOutstandingR2T=4", "4" },
	{ "DefaultTime2Wait=3600", "3600" },
	{ "DefaultTime2Retain=0", "0" },
	{ "DataPDUInOrder=Yes", "Yes" },
	{ "DataPDUInOrder=No", "Yes" },
	{ "DataSequenceInOrder=No", "Yes" },
	{ "iSCSIProtocolLevel=1", "1" },
	{ "iSCSIProtocolLevel=2", "2" },
	{ "iSCSIProtocolLevel=31", "2" },
	{ "TaskReporting=FastAbort,ResponseFence,RFC3720", "FastAbort" },
	{ "TaskReporting=ResponseFence,RFC3720", "ResponseFence" },
	{ "TaskReporting=RFC3720,ResponseFence", "RFC3720" },
	{ "OFMarkInt=1~65535", "Reject" },
	{ "X-org.example.private=1", "NotUnderstood" },
	{ "Unheard=Of", "NotUnderstood" },
};

TEST_EACH(negotiates, negotiations)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = text("%s\n", row->name));
	const char *key = text("%.*s", (int)strcspn(row->name, "="), row->name);

	assert_contains(peer->negotiated, text("%s=%s\n", key, row->answer));
	EXPECT_GOOD(peer, cmd_write(0, 300, pattern(300 * BLOCK, 1)));
}

static const struct {
	const char *name;
} bad_values[] = {
	{ "MaxBurstLength=511" },  { "MaxBurstLength=16777216" },     { "MaxBurstLength=many" },
	{ "MaxOutstandingR2T=0" }, { "ErrorRecoveryLevel=3" },	      { "ImmediateData=Perhaps" },
	{ "MaxConnections=-1" },   { "FirstBurstLength=4294967808" },
};

/* §6.2 leaves the choice between the value Reject and a failed login. */
TEST_EACH(does_not_accept, bad_values)
{
	struct peer *peer = CONNECT(SERVE(0), .keys = text("%s\n", row->name));
	enum login_status status = peer_login(peer);

	if (status == LOGIN_OK)
		assert_contains(peer->negotiated,
				text("%.*s=Reject\n", (int)strcspn(row->name, "="), row->name));
	else
		assert_int_equal(status, LOGIN_INITIATOR_ERROR);
}

/* §13.25 */
TEST(markers_are_declined)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = "IFMarker=Yes\n");
	const char *answer = key_value(peer->negotiated, "IFMarker");

	assert_non_null(answer);
	assert_true(strcmp(answer, "No") == 0 || strcmp(answer, "Reject") == 0);
}

TEST(first_burst_never_exceeds_max_burst)
{
	struct peer *peer =
		LOGIN(SERVE(0), .keys = "FirstBurstLength=65536\nMaxBurstLength=4096\n");
	const char *answer = key_value(peer->negotiated, "FirstBurstLength");

	assert_non_null(answer);
	assert_in_range(strtoul(answer, NULL, 10), 512, 4096);
}

TEST(declares_its_portal_group_and_alias)
{
	struct daemon *daemon = SERVE(.target = "allow = any\nalias = The store");
	struct peer *peer = LOGIN(daemon, .portal = 1, .keys = "InitiatorAlias=A peer\n");

	assert_contains(peer->negotiated, "TargetPortalGroupTag=2\n");
	assert_contains(peer->negotiated, "TargetAlias=The store\n");
	assert_null(key_value(peer->negotiated, "InitiatorAlias"));
}

/* Linux fails a login on a key that it does not know. */
TEST(volunteers_no_key_of_rfc_7144)
{
	struct peer *peer = LOGIN(SERVE(0), 0);

	assert_null(key_value(peer->negotiated, "iSCSIProtocolLevel"));
	assert_null(key_value(peer->negotiated, "TaskReporting"));
}

TEST(takes_many_rounds)
{
	struct peer *peer = CONNECT(SERVE(0), 0);
	struct login_reply reply = login_step(
		peer, IN_SECURITY, text("%sAuthMethod=CHAP,None\n", login_identity(peer)));

	assert_contains(reply.keys, "AuthMethod=None\n");
	assert_contains(reply.keys, "TargetPortalGroupTag=1\n");
	assert_int_equal(reply.flags, IN_SECURITY);
	assert_int_equal(login_step(peer, SECURITY_TO_OPERATIONAL, "").flags,
			 SECURITY_TO_OPERATIONAL);
	reply = login_step(peer, IN_OPERATIONAL, "MaxBurstLength=65536\n");
	assert_int_equal(reply.flags, IN_OPERATIONAL);
	assert_contains(reply.keys, "MaxBurstLength=65536\n");
	assert_contains(login_step(peer, IN_OPERATIONAL, "DataDigest=CRC32C\n").keys, "CRC32C");
	assert_int_equal(login_step(peer, OPERATIONAL_TO_FULL_FEATURE, "").flags,
			 OPERATIONAL_TO_FULL_FEATURE);
	EXPECT_GOOD(peer, cmd_inquiry());
}

TEST(may_skip_the_operational_stage)
{
	struct peer *peer = CONNECT(SERVE(0), 0);
	const char *keys = text("%sAuthMethod=None\n", login_identity(peer));

	assert_int_equal(login_step(peer, SECURITY_TO_FULL_FEATURE, keys).flags,
			 SECURITY_TO_FULL_FEATURE);
	peer_take_attentions(peer, 0);
	EXPECT_GOOD(peer, cmd_write(0, 1000, pattern(1000 * BLOCK, 1)));
}

TEST(joins_a_request_that_is_cut_inside_keys)
{
	enum { PIECE = 7 };
	struct peer *peer = CONNECT(SERVE(0), 0);
	const char *keys = text("%sMaxBurstLength=65536\n", login_identity(peer));

	for (; strlen(keys) > PIECE; keys += PIECE) {
		struct login_reply reply =
			login_step(peer, IN_OPERATIONAL | FLAG_CONTINUE, text("%.*s", PIECE, keys));

		assert_int_equal(reply.status, LOGIN_OK);
		assert_string_equal(reply.keys, "");
	}
	assert_contains(login_step(peer, OPERATIONAL_TO_FULL_FEATURE, keys).keys,
			"MaxBurstLength=65536\n");
	EXPECT_GOOD(peer, cmd_inquiry());
}

TEST(continues_a_reply_that_exceeds_one_pdu)
{
	enum { KEYS = 450 };
	struct peer *peer = CONNECT(SERVE(0), 0);
	const char *keys = login_identity(peer);

	for (unsigned i = 0; i < KEYS; i++)
		keys = text("%sX-a.b%03u=1\n", keys, i);

	struct login_reply reply = login_step(peer, OPERATIONAL_TO_FULL_FEATURE, keys);

	assert_int_equal(reply.flags, IN_OPERATIONAL | FLAG_CONTINUE);
	assert_int_equal(login_step(peer, OPERATIONAL_TO_FULL_FEATURE, "").flags,
			 OPERATIONAL_TO_FULL_FEATURE);
	for (unsigned i = 0; i < KEYS; i++)
		assert_contains(peer->negotiated, text("X-a.b%03u=NotUnderstood\n", i));
}

TEST(takes_a_pdu_byte_by_byte)
{
	struct peer *peer = CONNECT(SERVE(0), 0);
	struct pdu pdu = login_pdu(peer, OPERATIONAL_TO_FULL_FEATURE, login_identity(peer));
	size_t size = HEADER_SIZE + round_up(pdu.length, 4);
	uint8_t *bytes = scratch(size);

	put_be24(pdu.header + AT_DATA_LENGTH, pdu.length);
	memcpy(bytes, pdu.header, HEADER_SIZE);
	memcpy(bytes + HEADER_SIZE, pdu.data, pdu.length);
	for (size_t i = 0; i < size; i++)
		wire_send_bytes(&peer->wire, bytes + i, 1);
	assert_int_equal(login_receive(peer).flags, OPERATIONAL_TO_FULL_FEATURE);
}

TEST(names_ignore_letter_case)
{
	struct peer *peer = LOGIN(SERVE(0), .target = "IQN.2026-12.ORG.Example:Store");

	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

#define WHO "InitiatorName=" TEST_IQN("peer") "\n"
#define WHERE "TargetName=" STORE_IQN "\n"

static const struct {
	const char *name, *keys;
	enum login_status status;
	uint8_t at, value; /* a byte of the header to change */
} refusals[] = {
	{ "no initiator name", WHERE, LOGIN_MISSING_PARAMETER, 0, 0 },
	{ "no target name", WHO, LOGIN_MISSING_PARAMETER, 0, 0 },
	{ "an unknown target", WHO "TargetName=" TEST_IQN("none") "\n", LOGIN_NOT_FOUND, 0, 0 },
	{ "an unknown session type", WHO WHERE "SessionType=Other\n",
	  LOGIN_UNSUPPORTED_SESSION_TYPE, 0, 0 },
	{ "a key without a value", WHO WHERE "HeaderDigest\n", LOGIN_INITIATOR_ERROR, 0, 0 },
	{ "a key sent twice", WHO WHERE "InitialR2T=No\nInitialR2T=Yes\n", LOGIN_INITIATOR_ERROR, 0,
	  0 },
	{ "a later version", WHO WHERE, LOGIN_UNSUPPORTED_VERSION, AT_VERSION_MIN, 1 },
	{ "an unknown TSIH", WHO WHERE, LOGIN_NO_SUCH_SESSION, AT_TSIH, 0x77 },
	{ "transit with continue", WHO WHERE, LOGIN_INITIATOR_ERROR, AT_FLAGS,
	  OPERATIONAL_TO_FULL_FEATURE | FLAG_CONTINUE },
	{ "a step backwards", WHO WHERE, LOGIN_INITIATOR_ERROR, AT_FLAGS,
	  FLAG_FINAL | IN_OPERATIONAL },
	{ "the reserved stage", WHO WHERE, LOGIN_INITIATOR_ERROR, AT_FLAGS,
	  FLAG_FINAL | IN_OPERATIONAL | 2 },
};

TEST_EACH(refuses, refusals)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = CONNECT(daemon, 0);
	struct pdu pdu = login_pdu(peer, OPERATIONAL_TO_FULL_FEATURE, row->keys);

	if (row->at)
		pdu.header[row->at] = row->value;
	wire_send(&peer->wire, &pdu);

	enum login_status status = login_receive(peer).status;

	/* Where the RFC names no detail, any of the class will do. */
	assert_int_equal(row->status == LOGIN_INITIATOR_ERROR ? status & 0xff00 : status,
			 row->status);
	assert_int_equal(login_receive(peer).status, LOGIN_CLOSED);
	daemon_await_log(daemon, "refused");
}

TEST(refuses_a_name_that_is_too_long)
{
	struct peer *peer = CONNECT(SERVE(0), .name = text("%0224d", 0));

	assert_int_equal(peer_login(peer) & 0xff00, LOGIN_INITIATOR_ERROR);
}

TEST(refuses_a_second_connection_of_a_session)
{
	struct daemon *daemon = SERVE(0);
	struct peer *first = LOGIN(daemon, 0), *second = CONNECT(daemon, 0);

	second->tsih = first->tsih;

	struct pdu pdu = login_pdu(second, OPERATIONAL_TO_FULL_FEATURE, login_identity(second));

	put_be16(pdu.header + AT_CID, 1);
	wire_send(&second->wire, &pdu);
	assert_int_equal(login_receive(second).status, LOGIN_TOO_MANY_CONNECTIONS);
	EXPECT_GOOD(first, cmd_test_unit_ready());
}

/* §6.3 */
TEST(a_command_during_login_ends_the_connection)
{
	struct peer *peer = CONNECT(SERVE(0), 0);

	assert_int_equal(login_step(peer, IN_OPERATIONAL, login_identity(peer)).status, LOGIN_OK);
	peer_submit(peer, cmd_inquiry());
	assert_int_equal(login_receive(peer).status, LOGIN_INVALID_REQUEST);
	assert_int_equal(login_receive(peer).status, LOGIN_CLOSED);
}

TEST(an_endless_request_is_cut_off)
{
	struct peer *peer = CONNECT(SERVE(0), 0);
	const char *filler = text("%08000d", 0);
	enum login_status status = LOGIN_OK;

	for (unsigned i = 0; i < 1000 && status == LOGIN_OK; i++)
		status = login_step(peer, IN_OPERATIONAL | FLAG_CONTINUE, filler).status;
	assert_int_not_equal(status, LOGIN_OK);
}

TEST(an_unfinished_login_times_out)
{
	struct daemon *daemon = SERVE(.daemon = "login_timeout = 1s");
	struct peer *silent = CONNECT(daemon, 0), *halfway = CONNECT(daemon, 0);

	login_step(halfway, IN_OPERATIONAL, login_identity(halfway));
	assert_int_not_equal(login_receive(silent).status, LOGIN_OK);
	assert_int_not_equal(login_receive(halfway).status, LOGIN_OK);
}

TEST(lunboxctl_shows_the_session)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	assert_contains(control(daemon, "sessions"), peer->iqn);
	assert_contains(control(daemon, "status"), "store");
	control_await_count(daemon, "sessions", 1);
	peer_logout(peer);
	control_await_count(daemon, "sessions", 0);
}
