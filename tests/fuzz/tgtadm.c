/*
 * Requests on tgtd's management socket. lunboxd is played by a script that has one target, and that
 * checks that nothing but the bridge's own sections is ever changed.
 */
#include <stdlib.h>
#include <string.h>

#include "cli/tgtadm/bridge.h"
#include "fuzz/fuzz.h"
#include "util/log.h"

#define SECTION(name, keys) "{'name':'" name "','until_reboot':true,'keys':{" keys "}}"
#define USER_A "ca978112ca1bbdcafac2" /* the digest of "a" */

// clang-format off
static const struct {
	const char *about, *result;
} script[] = {
	{ "target", "{'sections':[" SECTION("tgt-1", "'iqn':'iqn.a'") "]}" },
	{ "lun", "{'sections':[" SECTION("tgt-1/1", "'path':'/a'") ","
		 SECTION("tgt-1/2", "'path':'/b','type':'cdrom'") "],"
		 "'leaving':[{'name':'tgt-1/3','path':'rbd:p/i'}]}" },
	{ "initiator", "{'sections':["
		       SECTION("tgt-account-" USER_A, "'chap_user':'a','chap_secret':'tgt:s'") ","
		       SECTION("tgt-1-in-" USER_A, "'iqn':'*'") ","
		       SECTION("tgt-1-name-" USER_A, "'iqn':'[a]'") ","
		       SECTION("tgt-2-offline", "'iqn':'*'") "]}" },
	{ "sessions", "{'sessions':[{'id':1,'target':'tgt-1','state':'logged in',"
		      "'initiator':'a b','address':'[::1]:1'}]}" },
};
// clang-format on

/* The input chooses the call that fails, and how. */
static uint8_t calls_until_failure, failure;

static json_t *result_for(const char *about)
{
	for (size_t i = 0; i < ARRAY_SIZE(script); i++) {
		if (strcmp(script[i].about, about) != 0)
			continue;

		char *text = strdup(script[i].result);

		for (char *quote = text; (quote = strchr(quote, '\''));)
			*quote = '"';

		json_t *result = json_loads(text, 0, NULL);

		REQUIRE(result);
		free(text);
		return result;
	}
	return json_object();
}

static json_t *play_daemon(const json_t *request)
{
	static const char *const codes[] = { NULL, "not_found", "busy", "no_space", "invalid" };
	const char *command = member_text(request, "command");
	const char *code = codes[failure % ARRAY_SIZE(codes)];
	const json_t *arguments = json_object_get(request, "arguments");
	size_t count = json_array_size(arguments);

	if (!strcmp(command, "put") || !strcmp(command, "delete"))
		REQUIRE(!strncmp(json_string_value(json_array_get(arguments, 1)), "tgt-", 4));
	if (!strcmp(command, "put"))
		REQUIRE(!strcmp(json_string_value(json_array_get(arguments, count - 1)),
				"--until-reboot"));
	if (!--calls_until_failure)
		return code ? json_pack("{ss ss}", "error", "no", "code", code) : NULL;
	if (!strcmp(command, "get"))
		command = json_string_value(json_array_get(arguments, 0));
	return json_pack("{so}", "result", result_for(command));
}

void fuzz_one(struct input *input)
{
	struct job job = { .exchange = play_daemon };
	struct request *request = &job.request;
	uint8_t believes_length = take_byte(input);
	char *text;

	log_configure(LOG_LEVEL_ERROR, 0);
	calls_until_failure = take_byte(input);
	failure = take_byte(input);
	take_bytes(input, (uint8_t *)&request->header, sizeof(request->header));

	size_t length = min_size(input->left, MAX_REQUEST_TEXT);

	take_bytes(input, (uint8_t *)request->text, length);
	if (!believes_length)
		request->header.length = (uint32_t)(sizeof(request->header) + length);
	REQUIRE(bridge_handle(&job, &text) <= TGT_UNKNOWN_PARAMETER);
	free(text);
}

void fuzz_seeds(void)
{
	static const struct {
		uint32_t mode, operation;
		int32_t tid;
		uint64_t lun;
		const char *text;
	} seeds[] = {
		{ MODE_SYSTEM, OP_UPDATE, -1, 0, "State=offline" },
		{ MODE_TARGET, OP_SHOW, -1, 0, "" },
		{ MODE_TARGET, OP_NEW, 2, 0, "targetname=iqn.b" },
		{ MODE_TARGET, OP_DELETE, 1, 0, "" },
		{ MODE_TARGET, OP_BIND, 1, 0, "initiator-address=::1/64,initiator-name=iqn.b" },
		{ MODE_TARGET, OP_UNBIND, 1, 0, "initiator-address=a" },
		{ MODE_TARGET, OP_UPDATE, 1, 0, "HeaderDigest=CRC32C,None" },
		{ MODE_LU, OP_NEW, 1, 4,
		  "path=p/i,bstype=rbd,bsopts=conf=/c;id=u,bsoflags=sync:direct,blocksize=4096" },
		{ MODE_LU, OP_UPDATE, 1, 2,
		  "targetOps scsi_id=p_1,scsi_sn=1,vendor_id=v,,lbppbe=3,readonly=1,path=/d," },
		{ MODE_CONNECTION, OP_DELETE, 1, 0, "" },
		{ MODE_ACCOUNT, OP_NEW, -1, 0, "user=b,password=c,d" },
		{ MODE_ACCOUNT, OP_BIND, -1, 0, "user=a" },
		{ MODE_ACCOUNT, OP_DELETE, -1, 0, "user=a" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(seeds); i++) {
		struct request_header header = { .mode = seeds[i].mode,
						 .operation = seeds[i].operation,
						 .tid = seeds[i].tid,
						 .sid = 1,
						 .lun = seeds[i].lun };

		SEED(0, 0, 0);
		seed_add(&header, sizeof(header));
		seed_add(seeds[i].text, strlen(seeds[i].text) + 1);
		seed_end();
	}
}
