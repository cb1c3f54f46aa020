/*
 * What another gateway writes: leases, entries, relay messages, and the requests in those. The
 * input is lines of JSON, each of which is tried as all of these.
 */
#include <stdlib.h>
#include <string.h>

#include "fuzz/fuzz.h"
#include "scsi/core/peers.h"
#include "store/shared/relay.h"
#include "store/shared/roster.h"

static const struct port_ops no_ops;

static void check_lease(const char *text, size_t length)
{
	struct lease first, second;

	if (!lease_decode(&first, text, length))
		return;

	char *saved = lease_encode(&first);

	REQUIRE(saved && lease_decode(&second, saved, strlen(saved)));
	REQUIRE(!memcmp(&first, &second, sizeof(first)));
	free(saved);
}

static void check_entries(json_t *entries)
{
	struct roster roster = { 0 };
	struct store_sharing sharing = { 0 };

	roster_update(&roster, entries, 1, 0);
	roster_show(&roster, &(struct lease){ 0 }, 0, &sharing);
	for (size_t i = 0; i < sharing.peer_count; i++)
		REQUIRE(sharing.peers[i].gateway > 1 && sharing.peers[i].label);
	roster_free(&roster);
}

static void drop_message(struct relay *relay, json_t *message)
{
	(void)relay;
	json_decref(message);
}

static void serve(struct relay *relay, struct store_visit *visit)
{
	(void)relay;
	lu_take_visit(stage.memories[0].lu, visit);
}

void fuzz_one(struct input *input)
{
	static const struct ownership owner = {
		.address = "o", .role = ROLE_OWNER, .knows_lease = true, .lease.epoch = 1
	};
	struct relay relay;

	stage_open(NULL, &no_ops);
	take_lus(input);
	relay_init(&relay, stage.runtime);
	relay.send = drop_message;
	relay.serve = serve;
	relay.ownership = &owner;
	relay.is_serving = true;
	for (const char *line = (const char *)input->bytes, *end = line + input->left;
	     line < end;) {
		const char *newline = memchr(line, '\n', (size_t)(end - line));
		size_t length = (size_t)((newline ? newline : end) - line);
		json_t *value = json_loadb(line, length, 0, NULL);

		check_lease(line, length);
		check_entries(value);
		if (value)
			relay_receive(&relay, value, 0);
		else if (length)
			take_store_move(&(struct input){ (const uint8_t *)line, length });
		json_decref(value);
		stage_pass_time(0);
		line += length + 1;
	}
	stage_close();
	relay_destroy(&relay);
}

static void seed_line(const char *text)
{
	seed_add(text, strlen(text));
	SEED('\n');
}

#define RUN(number, what)                                                                          \
	"{\"type\":\"run\",\"caller\":\"c\",\"owner\":\"o\",\"epoch\":1,\"number\":" #number       \
	",\"oldest\":1,\"body\":{\"gateway\":2,\"port\":\"a\",\"tag\":9,\"protocol\":5,"           \
	"\"initiator\":\"iqn.a,i,0x000000000001\",\"read_only\":false," what "}}"
#define COMMAND(cdb, data) "\"cdb\":\"" cdb "\",\"data\":\"" data "\",\"modes\":{\"tas\":1}"

void fuzz_seeds(void)
{
	SEED(PLAIN_LUS);
	seed_line(RUN(1, COMMAND("5f060000000000001800000000000000",
				 "000000000000000000000000000000010000000004000000")));
	SEED(0, '\n');
	seed_line(RUN(2, COMMAND("5f050500000000001800000000000000",
				 "000000000000000100000000000000010000000000000000")));
	seed_line(RUN(3, COMMAND("5e030000000000100000000000000000", "")));
	seed_line(RUN(4, "\"function\":\"LOGICAL UNIT RESET\""));
	seed_line(RUN(5, COMMAND("1a003f00ff0000000000000000000000", "")));
	seed_line(RUN(6, COMMAND("15110000100000000000000000000000",
				 "000000000a0a00000040000000000000")));
	seed_end();

	SEED(PLAIN_LUS);
	seed_line("{\"format\":1,\"epoch\":1,\"beat\":2,\"state\":\"served\",\"gateway\":3,"
		  "\"address\":\"a\",\"boot_id\":\"b\",\"heir\":0,\"fences\":[\"c\"]}");
	seed_line("{\"gateway.00000003\":{\"format\":1,\"label\":\"l\",\"automatic\":true}}");
	seed_end();
}
