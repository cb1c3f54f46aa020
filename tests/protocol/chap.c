/* Authentication: RFC 7143 §9.2.1 and §12.1.3. */
#include "support/chap.h"
#include "support/host.h"

#define SECRET "correct horse battery"
#define MUTUAL_SECRET "the target's own secret"
#define ONE_WAY .user = "alice", .secret = SECRET
#define MUTUAL ONE_WAY, .mutual_user = "vault", .mutual_secret = MUTUAL_SECRET
#define ONE_WAY_KEYS "chap_user = alice\nchap_secret = " SECRET "\n"
#define MUTUAL_KEYS ONE_WAY_KEYS "mutual_user = vault\nmutual_secret = " MUTUAL_SECRET "\n"

static void configure(struct daemon *daemon, const char *keys)
{
	const char *section = text("[initiator peer]\niqn = " TEST_IQN("peer") "\n%s", keys);

	daemon_configure(daemon, LAYOUT(.target = "allow = peer", .sections = section));
}

static struct daemon *serve(const char *keys)
{
	struct daemon *daemon = daemon_new();

	configure(daemon, keys);
	daemon_start(daemon);
	return daemon;
}

static const struct {
	const char *name, *offer;
	unsigned chosen;
} algorithms[] = {
	{ "MD5", "5", 5 },	    { "SHA-1", "6", 6 },
	{ "SHA-256", "7", 7 },	    { "SHA3-256", "8", 8 },
	{ "a list", "8,7,6,5", 8 }, { "a list that starts with an unknown one", "99,7", 7 },
};

TEST_EACH(every_form_works, algorithms)
{
	enum { BASE64 = 1, BOTH_WAYS = 2, DISCOVERY = 4, FORMS = 8 };
	struct daemon *daemon = serve(MUTUAL_KEYS);

	for (unsigned form = 0; form < FORMS; form++) {
		struct chap_options chap = { MUTUAL, .algorithms = row->offer,
					     .base64 = form & BASE64 };

		if (!(form & BOTH_WAYS))
			chap.mutual_user = NULL;

		struct peer *peer = LOGIN(daemon, .chap = chap, .discovery = form & DISCOVERY);

		assert_int_equal(peer->chap_algorithm, row->chosen);
		if (form & DISCOVERY)
			assert_contains(peer_text(peer, "SendTargets=All\n", NULL), STORE_IQN);
		else
			EXPECT_GOOD(peer, cmd_read(0, 1));
	}
}

TEST(libiscsi_authenticates_both_ways)
{
	struct daemon *daemon = serve(MUTUAL_KEYS);

	HOST_GOOD(HOST(daemon, .name = "peer", MUTUAL), cmd_read(0, 1));
	assert_null(host_try_login(daemon, &(struct host_options){ .name = "peer" }));
}

static const struct {
	const char *name, *keys;
	struct chap_options chap;
} failures[] = {
	{ "a wrong secret", MUTUAL_KEYS, { .user = "alice", .secret = "incorrect horse" } },
	{ "a wrong user", MUTUAL_KEYS, { .user = "bob", .secret = SECRET } },
	{ "the target's secret", MUTUAL_KEYS, { .user = "vault", .secret = MUTUAL_SECRET } },
	{ "no common algorithm", MUTUAL_KEYS, { ONE_WAY, .algorithms = "99" } },
	{ "an algorithm that is off", ONE_WAY_KEYS "chap_algorithms = sha256", { ONE_WAY } },
	{ "mutual CHAP that is not set up", ONE_WAY_KEYS, { MUTUAL } },
	{ "a skipped security stage", ONE_WAY_KEYS, { 0 } },
};

TEST_EACH(refuses, failures)
{
	struct daemon *daemon = serve(row->keys);

	for (int discovery = 0; discovery < 2; discovery++) {
		struct peer *peer = CONNECT(daemon, .chap = row->chap, .discovery = discovery);

		assert_int_equal(peer_login(peer), LOGIN_AUTHENTICATION_FAILED);
		assert_int_equal(login_receive(peer).status, LOGIN_CLOSED);
	}
	daemon_await_log(daemon, TEST_IQN("peer"));
	assert_null(strstr(file_text(daemon->log), SECRET));
}

/* The target may refuse or hold the peer in the security stage; it must not let it out. */
static void assert_no_way_out(struct peer *peer, const char *keys)
{
	struct login_reply reply = login_step(peer, SECURITY_TO_FULL_FEATURE, keys);

	assert_true(reply.status != LOGIN_OK || !(reply.flags & FLAG_FINAL));
	if (reply.status == LOGIN_OK)
		assert_int_not_equal(login_step(peer, OPERATIONAL_TO_FULL_FEATURE, "").status,
				     LOGIN_OK);
}

static const struct {
	const char *name, *keys;
	bool after_challenge;
} shortcuts[] = {
	{ "no method", "", false },
	{ "the method None", "AuthMethod=None\n", false },
	{ "a choice of None", "AuthMethod=None,CHAP\n", false },
	{ "the method alone", "AuthMethod=CHAP\n", false },
	{ "a response before any challenge",
	  "AuthMethod=CHAP\nCHAP_N=alice\nCHAP_R=0x00000000000000000000000000000000\n", false },
	{ "no response", "", true },
	{ "a name without a response", "CHAP_N=alice\n", true },
	{ "an empty response", "CHAP_N=alice\nCHAP_R=0x\n", true },
	{ "a response of one byte", "CHAP_N=alice\nCHAP_R=0x00\n", true },
	{ "a response that is no number", "CHAP_N=alice\nCHAP_R=0b!!!!\n", true },
	{ "a change of method", "AuthMethod=None\n", true },
	{ "a change of session type", "SessionType=Discovery\n", true },
};

TEST_EACH(is_not_passed_by, shortcuts)
{
	struct peer *peer = CONNECT(serve(ONE_WAY_KEYS), .chap = { ONE_WAY });

	if (row->after_challenge)
		assert_int_equal(chap_get_challenge(peer).status, LOGIN_OK);
	assert_no_way_out(
		peer, text("%s%s", row->after_challenge ? "" : login_identity(peer), row->keys));
}

TEST(refuses_a_response_that_is_too_long)
{
	struct peer *peer = CONNECT(serve(ONE_WAY_KEYS), .chap = { ONE_WAY });
	const char *answer = chap_answer(peer, chap_get_challenge(peer).keys);

	assert_no_way_out(peer, text("%.*s%04096d\n", (int)strlen(answer) - 1, answer, 0));
}

TEST(refuses_its_own_challenge_reflected)
{
	struct peer *peer = CONNECT(serve(MUTUAL_KEYS), .chap = { MUTUAL });
	const char *challenge = chap_get_challenge(peer).keys;
	struct login_reply reply =
		login_step(peer, SECURITY_TO_OPERATIONAL,
			   text("%sCHAP_I=%s\nCHAP_C=%s\n", chap_answer(peer, challenge),
				key_value(challenge, "CHAP_I"), key_value(challenge, "CHAP_C")));

	assert_int_not_equal(reply.status, LOGIN_OK);
	assert_null(key_value(reply.keys, "CHAP_R"));
}

TEST(proves_nothing_to_a_peer_that_failed)
{
	struct peer *peer =
		CONNECT(serve(MUTUAL_KEYS), .chap = { .user = "alice", .secret = "a wrong guess" });
	const char *answer = chap_answer(peer, chap_get_challenge(peer).keys);
	struct login_reply reply = login_step(peer, SECURITY_TO_OPERATIONAL,
					      text("%sCHAP_I=1\nCHAP_C=0x%032d\n", answer, 1));

	assert_int_equal(reply.status, LOGIN_AUTHENTICATION_FAILED);
	assert_null(key_value(reply.keys, "CHAP_R"));
}

TEST(a_response_cannot_be_replayed_even_after_a_restart)
{
	struct daemon *daemon = serve(ONE_WAY_KEYS);
	struct peer *first = CONNECT(daemon, .chap = { ONE_WAY });
	const char *challenge = chap_get_challenge(first).keys;
	size_t size;

	binary_value(key_value(challenge, "CHAP_C"), &size);
	assert_in_range(size, 16, 1024);
	daemon_kill(daemon);
	daemon_start(daemon);

	struct peer *second = CONNECT(daemon, .chap = { ONE_WAY });

	assert_int_equal(chap_get_challenge(second).status, LOGIN_OK);
	assert_int_equal(
		login_step(second, SECURITY_TO_OPERATIONAL, chap_answer(first, challenge)).status,
		LOGIN_AUTHENTICATION_FAILED);
}

static const struct {
	const char *name;
} wrong_steps[] = { { "CHAP_A=5" }, { "CHAP_N=a" }, { "CHAP_R=0x00" } };

TEST_EACH(after_the_challenge_it_is_an_initiator_error_to_send_only, wrong_steps)
{
	struct peer *peer = CONNECT(serve(ONE_WAY_KEYS), .chap = { ONE_WAY });

	assert_int_equal(chap_get_challenge(peer).status, LOGIN_OK);
	assert_int_equal(login_step(peer, IN_SECURITY, text("%s\n", row->name)).status,
			 LOGIN_INITIATOR_ERROR);
}

TEST(a_failed_login_does_not_end_the_real_session)
{
	struct daemon *daemon = serve(ONE_WAY_KEYS);
	struct peer *peer = LOGIN(daemon, .chap = { ONE_WAY });

	assert_int_equal(peer_login(CONNECT(daemon, 0)), LOGIN_AUTHENTICATION_FAILED);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

TEST(discovery_can_be_left_open)
{
	struct daemon *daemon = serve(ONE_WAY_KEYS "discovery_chap = no");

	assert_contains(peer_text(LOGIN(daemon, .discovery = true), "SendTargets=All\n", NULL),
			STORE_IQN);
	assert_int_equal(peer_login(CONNECT(daemon, 0)), LOGIN_AUTHENTICATION_FAILED);
}

TEST(secrets_may_be_in_files)
{
	struct daemon *daemon = daemon_new();

	file_put(daemon_path(daemon, "one"), SECRET "\n");
	file_put(daemon_path(daemon, "two"), MUTUAL_SECRET);
	configure(daemon, "chap_user = alice\nchap_secret_file = one\n"
			  "mutual_user = vault\nmutual_secret_file = two");
	daemon_start(daemon);
	EXPECT_GOOD(LOGIN(daemon, .chap = { MUTUAL }), cmd_test_unit_ready());
}
