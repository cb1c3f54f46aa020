/* The bridge's socket: who may use it, and that every client gets an answer, whatever others do. */
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/login.h"
#include "tgtadm/client.h"

TEST(only_its_owner_may_connect_and_only_one_bridge_listens)
{
	struct bridge *bridge = bridge_serve(SERVE(0));
	struct stat status;
	char *output;

	assert_int_equal(stat(bridge->socket, &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
	assert_int_equal(
		control_try(bridge->daemon, text("serve-tgtadm %s", bridge->socket), &output), 1);
	assert_contains(output, "tgtd or another bridge has it");
	assert_int_equal(control_try(bridge->daemon, "serve-tgtadm", NULL), 2);
	assert_contains(tgt_show(bridge, SYSTEM), "iSNS=Off");
}

static const struct {
	const char *name;
	uint32_t length, sent;
} broken[] = {
	{ "nothing", 0, 0 },
	{ "half a header", TGT_HEADER, TGT_HEADER / 2 },
	{ "a length below the header's", 8, TGT_HEADER },
	{ "a huge length", UINT32_MAX, TGT_HEADER },
	{ "text that stays away", TGT_HEADER + 4, TGT_HEADER },
	{ "zeros inside the text", TGT_HEADER + 4, TGT_HEADER + 4 },
};

TEST_EACH(a_broken_request_is_answered, broken)
{
	uint32_t words[TGT_HEADER] = { TARGET, SHOW, [LENGTH_AT / 4] = row->length };
	int fd = tgt_connect(bridge_serve(SERVE(0)));

	assert_int_equal(send(fd, words, row->sent, 0), row->sent);
	shutdown(fd, SHUT_WR);
	assert_int_equal(tgt_receive(fd, NULL), INVALID);
}

TEST(silent_clients_hold_up_nobody)
{
	struct bridge *bridge = bridge_serve(SERVE(0));
	int first = tgt_connect(bridge), last = first;
	char byte;

	for (int i = 0; i < 300; i++)
		last = tgt_connect(bridge);
	tgt_export(bridge, 1, "ALL");
	assert_int_equal(tgt_receive(first, NULL), INVALID);
	assert_int_equal(recv(last, &byte, 1, MSG_DONTWAIT), -1);
}

TEST(of_many_who_want_one_tid_one_gets_it)
{
	struct bridge *bridge = bridge_serve(SERVE(0));
	int clients[100];
	unsigned winners = 0;

	for (int i = 0; i < (int)ARRAY_SIZE(clients); i++)
		clients[i] = tgt_send(bridge, ORDER(TARGET, NEW, 1 + i % 10,
						    .text = text("targetname=" TEST_IQN("%d"), i)));
	for (size_t i = 0; i < ARRAY_SIZE(clients); i++) {
		uint32_t error = tgt_receive(clients[i], NULL);

		winners += error == DONE;
		if (error == DONE)
			assert_contains(tgt_show(bridge, TARGET),
					text("Target %zu: " TEST_IQN("%zu\n"), 1 + i % 10, i));
		else
			assert_int_equal(error, TARGET_EXISTS);
	}
	assert_int_equal(winners, 10);
}

TEST(a_stop_answers_those_who_have_connected)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	kill(bridge->pid, SIGSTOP);

	int silent = tgt_connect(bridge);
	int waiting = tgt_send(bridge, ORDER(TARGET, NEW, 1, .text = "targetname=" TARGET_IQN(1)));

	kill(bridge->pid, SIGTERM);
	kill(bridge->pid, SIGCONT);
	assert_int_equal(tgt_receive(waiting, NULL), DONE);
	assert_int_equal(tgt_receive(silent, NULL), INVALID);
	assert_int_equal(bridge_await_exit(bridge), 0);
	assert_int_equal(access(bridge->socket, F_OK), -1);
}

TEST(deleting_the_system_ends_only_the_bridge)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	TGT(bridge, DONE, ACCOUNT, NEW, 0, .text = "user=a,password=b");
	TGT(bridge, DONE, ACCOUNT, BIND, 0, .text = "user=a");
	TGT(bridge, DONE, SYSTEM, UPDATE, 0, .text = "State=offline");
	TGT(bridge, DONE, SYSTEM, DELETE, 0);
	assert_int_equal(bridge_await_exit(bridge), 0);
	assert_null(strstr(control(bridge->daemon, "config"), "tgt-"));
}

TEST(without_lunboxd_the_answer_is_an_error)
{
	struct bridge *bridge = bridge_serve(SERVE(0));

	tgt_export(bridge, 1, "ALL");
	daemon_stop(bridge->daemon);

	int show = tgt_send(bridge, ORDER(TARGET, SHOW, 0));

	TGT(bridge, FAILED, TARGET, DELETE, 1);
	assert_int_equal(tgt_receive(show, NULL), FAILED);
	daemon_start(bridge->daemon);
	TGT(bridge, DONE, TARGET, DELETE, 1);
}

TEST(a_request_during_an_orderly_restart_is_carried_out_after_it)
{
	struct bridge *bridge = bridge_serve(SERVE(.daemon = "stop_timeout = 2s"));

	/* A host that does not log out keeps the daemon stopping for a second. */
	LOGIN(bridge->daemon, 0);
	kill(bridge->daemon->pid, SIGTERM);
	daemon_await_log(bridge->daemon, "stopping");

	int request = tgt_send(bridge, ORDER(TARGET, NEW, 1, .text = "targetname=" TARGET_IQN(1)));

	daemon_await_exit(bridge->daemon);
	daemon_start(bridge->daemon);
	assert_int_equal(tgt_receive(request, NULL), DONE);
}
