/* Who gets in by tgt's rules and accounts, and that the admin's own targets notice nothing. */
#include "support/host.h"
#include "support/login.h"
#include "tgtadm/client.h"

#define SECRET(user) "secret,of " user
#define AS(who) .user = (who), .secret = SECRET(who)
#define GETS_IN(bridge, tid, ...)                                                                  \
	(host_try_login((bridge)->daemon, &(struct host_options){ .target = TARGET_IQN(tid),       \
								  .keep_attentions = true,         \
								  __VA_ARGS__ }) != NULL)

static void add_account(const struct bridge *bridge, int tid, const char *user, bool outgoing)
{
	TGT(bridge, DONE, ACCOUNT, NEW, 0,
	    .text = text("user=%s,password=" SECRET("%s"), user, user));
	TGT(bridge, DONE, ACCOUNT, BIND, tid, .text = text("user=%s", user), .outgoing = outgoing);
}

/* Gives what discovery lists, or NULL if it is refused. */
static char *discover(const struct bridge *bridge, const char *credentials)
{
	char *output;
	int status = control_try(
		bridge->daemon,
		text("probe iscsi://%s127.0.0.1:%u", credentials, bridge->daemon->port[0]),
		&output);

	return status ? NULL : output;
}

static const struct {
	const char *name, *rule;
	bool lets_in;
} rules[] = {
	{ "all", "initiator-address=ALL", true },
	{ "its address", "initiator-address=127.0.0.1", true },
	{ "its range", "initiator-address=127.0.0.9/8", true },
	{ "another address", "initiator-address=127.0.0.2", false },
	{ "its name", "initiator-name=" TEST_IQN("host"), true },
	{ "the start of its name", "initiator-name=" TEST_IQN("hos"), false },
	{ "its name, and another address",
	  "initiator-address=127.0.0.2,initiator-name=" TEST_IQN("host"), true },
};

TEST_EACH(any_one_rule_lets_a_host_in, rules)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, NULL);
	assert_false(GETS_IN(bridge, 1));
	TGT(bridge, DONE, TARGET, BIND, 1, .text = row->rule);
	TGT(bridge, RULE_EXISTS, TARGET, BIND, 1, .text = row->rule);
	assert_int_equal(GETS_IN(bridge, 1), row->lets_in);

	add_account(bridge, 1, "a", false);
	assert_false(GETS_IN(bridge, 1));
	assert_int_equal(GETS_IN(bridge, 1, AS("a")), row->lets_in);

	TGT(bridge, DONE, TARGET, UNBIND, 1, .text = row->rule);
	TGT(bridge, NO_RULE, TARGET, UNBIND, 1, .text = row->rule);
	assert_false(GETS_IN(bridge, 1, AS("a")));
}

TEST(an_account_counts_only_where_it_is_bound)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	for (int tid = 1; tid <= 3; tid++) {
		tgt_export(bridge, tid, NULL);
		TGT(bridge, DONE, TARGET, BIND, tid, .text = "initiator-name=" TEST_IQN("host"));
	}
	add_account(bridge, 1, "a", false);
	add_account(bridge, 1, "b", false);
	add_account(bridge, 2, "c", false);
	assert_true(GETS_IN(bridge, 1, AS("a")) && GETS_IN(bridge, 1, AS("b")));
	assert_true(GETS_IN(bridge, 2, AS("c")) && GETS_IN(bridge, 3));
	assert_false(GETS_IN(bridge, 1, AS("c")) || GETS_IN(bridge, 2, AS("a")));
	assert_false(GETS_IN(bridge, 1, .user = "a", .secret = "tgt:" SECRET("a")));
	assert_false(GETS_IN(bridge, 1, .name = "other", AS("a")));
	HOST(bridge->daemon, 0);

	TGT(bridge, DONE, ACCOUNT, UNBIND, 1, .text = "user=a");
	assert_false(GETS_IN(bridge, 1, AS("a")) || GETS_IN(bridge, 1));
	TGT(bridge, DONE, ACCOUNT, DELETE, 0, .text = "user=b");
	assert_true(GETS_IN(bridge, 1));
	assert_null(strstr(tgt_show(bridge, ACCOUNT), " b\n"));
	assert_null(strstr(file_text(bridge->log), "secret,of"));
}

TEST(a_target_proves_its_outgoing_account)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	add_account(bridge, 1, "back", true);
	add_account(bridge, 1, "a", false);
	assert_true(GETS_IN(bridge, 1, AS("a"), .mutual_user = "back",
			    .mutual_secret = SECRET("back")));
	assert_false(GETS_IN(bridge, 1, AS("back")));
	TGT(bridge, OUTGOING_EXISTS, ACCOUNT, BIND, 1, .text = "user=a", .outgoing = true);
	assert_contains(tgt_show(bridge, TARGET), "        a\n        back (outgoing)\n");
}

TEST(a_refused_binding_leaves_all_as_it_was)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	add_account(bridge, 1, "a", false);

	const char *before = tgt_show(bridge, TARGET);

	TGT(bridge, INVALID, ACCOUNT, BIND, 1, .text = "user=a", .outgoing = true);
	assert_string_equal(tgt_show(bridge, TARGET), before);
	assert_true(GETS_IN(bridge, 1, AS("a")));
	assert_false(GETS_IN(bridge, 1));
}

TEST(discovery_needs_only_an_account_that_is_bound_to_it)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	tgt_export(bridge, 2, "127.0.0.2");
	add_account(bridge, 1, "a", false);
	assert_contains(discover(bridge, ""), TARGET_IQN(1));
	assert_null(strstr(discover(bridge, ""), TARGET_IQN(2)));

	TGT(bridge, DONE, ACCOUNT, NEW, 0, .text = "user=finder,password=finders-secret");
	TGT(bridge, DONE, ACCOUNT, BIND, 0, .text = "user=finder");
	assert_null(discover(bridge, ""));
	assert_contains(discover(bridge, "finder%finders-secret@"), TARGET_IQN(1));
	assert_false(GETS_IN(bridge, 1, .user = "finder", .secret = "finders-secret"));
	TGT(bridge, DONE, ACCOUNT, DELETE, 0, .text = "user=finder");
	assert_non_null(discover(bridge, ""));
}

TEST(the_admins_secret_for_discovery_still_holds)
{
	struct bridge *bridge =
		bridge_serve(SERVE(.target = "allow = group",
				   .sections = "[initiator group]\naddress = 127.0.0.0/8\n"
					       "chap_user = g\nchap_secret = groups-secret"));

	tgt_export(bridge, 1, "ALL");
	TGT(bridge, DONE, ACCOUNT, NEW, 0, .text = "user=a,password=accounts-secret");
	TGT(bridge, DONE, ACCOUNT, BIND, 1, .text = "user=a");
	assert_null(discover(bridge, ""));
	assert_null(discover(bridge, "a%accounts-secret@"));
	assert_contains(discover(bridge, "g%groups-secret@"), STORE_IQN);
}

TEST(offline_keeps_hosts_out_and_the_rules_in_place)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	TGT(bridge, DONE, SYSTEM, UPDATE, 0, .text = "State=offline");
	tgt_export(bridge, 2, "ALL");
	TGT(bridge, DONE, TARGET, UPDATE, 2, .text = "state=offline");
	assert_false(GETS_IN(bridge, 1) || GETS_IN(bridge, 2));
	HOST(bridge->daemon, 0);

	TGT(bridge, DONE, SYSTEM, UPDATE, 0, .text = "State=ready");
	assert_true(GETS_IN(bridge, 1));
	assert_false(GETS_IN(bridge, 2));
	assert_contains(tgt_show(bridge, TARGET), "State: offline");
	TGT(bridge, DONE, TARGET, UPDATE, 2, .text = "state=ready");
	assert_true(GETS_IN(bridge, 2));
}

TEST(a_new_target_inherits_nothing_from_its_tid)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	control(bridge->daemon, "delete lun tgt-1/1");
	control(bridge->daemon, "delete target tgt-1");
	tgt_export(bridge, 1, "127.0.0.2");
	assert_false(GETS_IN(bridge, 1));
}

TEST(everything_survives_a_crash_of_either_program)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "127.0.0.0/8");
	add_account(bridge, 1, "a", false);
	TGT(bridge, DONE, ACCOUNT, NEW, 0, .text = "user=spare,password=" SECRET("spare"));

	const char *before = tgt_show(bridge, TARGET);

	bridge_kill(bridge);
	daemon_kill(bridge->daemon);
	bridge_start(bridge);

	int early = tgt_send(bridge, ORDER(TARGET, SHOW, 0));
	char *after;

	daemon_start(bridge->daemon);
	assert_int_equal(tgt_receive(early, &after), DONE);
	assert_string_equal(after, before);
	TGT(bridge, DONE, ACCOUNT, BIND, 1, .text = "user=spare");
	assert_true(GETS_IN(bridge, 1, AS("a")) && GETS_IN(bridge, 1, AS("spare")));
	assert_false(GETS_IN(bridge, 1));
}

TEST(a_change_that_a_crash_cut_short_is_finished)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	bridge_kill(bridge);
	control(bridge->daemon, "put initiator tgt-1-offline iqn=* --until-reboot");
	assert_true(GETS_IN(bridge, 1));
	bridge_start(bridge);
	for (struct patience wait = { .what = "the recovery" };
	     strstr(control(bridge->daemon, "--json get target tgt-1"), "grant");
	     keep_waiting(&wait)) {
	}
	assert_false(GETS_IN(bridge, 1));
}

TEST(a_hosts_name_cannot_forge_what_tgt_admin_parses)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	LOGIN(bridge->daemon, .name = "a;$(b)", .target = TARGET_IQN(1));
	assert_contains(tgt_show(bridge, TARGET), ":a%3B%24%28b%29 alias: none\n");
}
