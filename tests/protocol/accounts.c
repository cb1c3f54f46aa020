/* Several CHAP accounts for a target or a host, and accounts for discovery. */
#include "support/chap.h"
#include "support/host.h"

#define SECRET(user) "the secret of " user
#define KEYS(user) "chap_user = " user "\nchap_secret = " SECRET(user) "\n"
#define MUTUAL_KEYS(user) "mutual_user = for-" user "\nmutual_secret = proof for " user " only\n"
#define AS(name) .user = name, .secret = SECRET(name)
#define BOTH_WAYS(name)                                                                            \
	AS(name), .mutual_user = "for-" name, .mutual_secret = "proof for " name " only"
#define GROUP(name) "[initiator " name "]\naddress = 127.0.0.0/8\n" KEYS(name)
#define OWN(name) "[initiator " name "]\niqn = " TEST_IQN("peer") "\n"
#define OTHER_TARGET "[target other]\niqn = " TEST_IQN("other") "\n"

static const char *discover(struct peer *peer)
{
	return peer_text(peer, "SendTargets=All\n", NULL);
}

TEST(the_user_name_chooses_the_account_with_its_rights_and_its_mutual_secret)
{
	struct daemon *daemon = SERVE(.target = "allow = writer\nallow_read_only = reader",
				      .sections = GROUP("writer") MUTUAL_KEYS("writer")
					      GROUP("reader") MUTUAL_KEYS("reader"));
	struct request write = cmd_write(0, 1, scratch(BLOCK));

	EXPECT_GOOD(LOGIN(daemon, .name = "a", .chap = { BOTH_WAYS("writer") }), write);
	EXPECT(LOGIN(daemon, .name = "b", .chap = { BOTH_WAYS("reader") }), write, WRITE_PROTECTED);
	HOST_GOOD(HOST(daemon, BOTH_WAYS("reader")), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(
				 daemon, .chap = { .user = "writer", .secret = SECRET("reader") })),
			 LOGIN_AUTHENTICATION_FAILED);
}

TEST(two_accounts_may_have_one_user_name)
{
	struct daemon *daemon =
		SERVE(.target = "allow = old, new",
		      .sections = OWN("old") KEYS("same")
			      OWN("new") "chap_user = same\nchap_secret = " SECRET("new"));

	EXPECT_GOOD(LOGIN(daemon, .chap = { AS("same") }), cmd_read(0, 1));
	EXPECT_GOOD(LOGIN(daemon, .chap = { .user = "same", .secret = SECRET("new") }),
		    cmd_read(0, 1));
}

TEST(an_algorithm_that_suits_every_account_is_preferred_and_no_account_gets_a_weaker_one)
{
	struct daemon *daemon =
		SERVE(.target = "allow = lax, strict",
		      .sections = GROUP("lax") GROUP("strict") "chap_algorithms = sha256");

	assert_int_equal(
		LOGIN(daemon, .chap = { AS("strict"), .algorithms = "5,7" })->chap_algorithm, 7);
	assert_int_equal(LOGIN(daemon, .chap = { AS("lax") })->chap_algorithm, 5);
	assert_int_equal(peer_login(CONNECT(daemon, .chap = { AS("strict") })),
			 LOGIN_AUTHENTICATION_FAILED);
}

TEST(a_groups_secret_is_no_way_to_take_the_name_of_a_host_with_its_own)
{
	struct daemon *daemon = SERVE(.target = "allow = group, own",
				      .sections = GROUP("group") OWN("own") KEYS("own"));

	assert_int_equal(peer_login(CONNECT(daemon, .chap = { AS("group") })),
			 LOGIN_AUTHENTICATION_FAILED);
	EXPECT_GOOD(LOGIN(daemon, .chap = { AS("own") }), cmd_read(0, 1));
}

TEST(an_account_for_discovery_is_asked_there_and_opens_no_target)
{
	struct daemon *daemon =
		SERVE(.target = "allow = own",
		      .sections = OWN("own") KEYS("own") OWN("finder")
			      KEYS("finder") "discovery_chap = only\n" OTHER_TARGET "allow = any");
	const char *found = discover(LOGIN(daemon, .discovery = true, .chap = { AS("finder") }));

	assert_contains(found, STORE_IQN);
	assert_contains(found, TEST_IQN("other"));
	assert_int_equal(peer_login(CONNECT(daemon, .discovery = true)),
			 LOGIN_AUTHENTICATION_FAILED);
	assert_int_equal(
		peer_login(CONNECT(daemon, .target = TEST_IQN("other"), .chap = { AS("finder") })),
		LOGIN_AUTHENTICATION_FAILED);
}

TEST(a_host_may_need_a_secret_for_discovery_alone)
{
	struct daemon *daemon =
		SERVE(.target = "allow = own",
		      .sections = OWN("own") GROUP("finder") "discovery_chap = only");

	assert_int_equal(peer_login(CONNECT(daemon, .discovery = true)),
			 LOGIN_AUTHENTICATION_FAILED);
	assert_contains(discover(LOGIN(daemon, .discovery = true, .chap = { AS("finder") })),
			STORE_IQN);
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
}

static const struct {
	const char *name, *chosen;
} methods[] = { { "CHAP", "CHAP" }, { "None", "None" }, { "CHAP,None", "None" } };

TEST_EACH(optional_chap_in_discovery_takes, methods)
{
	struct peer *peer = CONNECT(SERVE(.sections = OWN("own") KEYS("own") "discovery_chap = no"),
				    .discovery = true);
	struct login_reply reply = login_step(
		peer, IN_SECURITY, text("%sAuthMethod=%s\n", login_identity(peer), row->name));

	assert_int_equal(reply.status, LOGIN_OK);
	assert_string_equal(key_value(reply.keys, "AuthMethod"), row->chosen);
}

TEST(optional_chap_is_checked_once_it_is_chosen)
{
	struct daemon *daemon =
		SERVE(.sections = OWN("own") KEYS("own") MUTUAL_KEYS("own") "discovery_chap = no");

	assert_contains(discover(LOGIN(daemon, .discovery = true, .chap = { BOTH_WAYS("own") })),
			STORE_IQN);
	assert_int_equal(peer_login(CONNECT(daemon, .discovery = true,
					    .chap = { .user = "own", .secret = "a wrong guess" })),
			 LOGIN_AUTHENTICATION_FAILED);
}

TEST(a_host_with_only_a_name_discovers_a_target_with_a_shared_secret)
{
	struct daemon *daemon =
		SERVE(.target = "allow = group", .sections = OWN("own") GROUP("group"));

	assert_contains(discover(LOGIN(daemon, .discovery = true)), STORE_IQN);
	EXPECT_GOOD(LOGIN(daemon, .chap = { AS("group") }), cmd_read(0, 1));
}

TEST(tenants_on_one_network_discover_only_their_own_targets)
{
	struct daemon *daemon =
		SERVE(.target = "allow = first",
		      .sections = GROUP("first") GROUP("second") OTHER_TARGET "allow = second");
	const char *found = discover(LOGIN(daemon, .discovery = true, .chap = { AS("second") }));

	assert_contains(found, TEST_IQN("other"));
	assert_null(strstr(found, STORE_IQN));
}

TEST(a_wildcard_names_a_group)
{
	struct daemon *daemon =
		SERVE(.target = "allow = webs",
		      .sections = "[initiator webs]\niqn = IQN.*:web*\n" KEYS("webs"));

	EXPECT_GOOD(LOGIN(daemon, .name = "Web12", .chap = { AS("webs") }), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(daemon, .name = "web1")), LOGIN_AUTHENTICATION_FAILED);
	assert_int_equal(peer_login(CONNECT(daemon, .name = "cobweb")), LOGIN_FORBIDDEN);
	assert_int_equal(peer_login(CONNECT(daemon, .name = "*")), LOGIN_FORBIDDEN);
}
