/* The command line of lunboxctl sas, and its trace. */
#include "cli/sas.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scsi/core/nexus.h"
#include "util/text.h"
#include "util/unix_socket.h"

#define DEFAULT_ADDRESS UINT64_C(0x3000000000000001)

static const struct verb {
	const char *name, *arguments;
	size_t least, most;
	sas_verb *run;
} verbs[] = {
	{ "inquiry", "", 0, 0, sas_inquiry },
	{ "capacity", "", 0, 0, sas_capacity },
	{ "read", "LBA COUNT > FILE", 2, 2, sas_read },
	{ "write", "LBA < FILE", 1, 1, sas_write },
	{ "cdb", "HEX... [--data-out FILE]", 1, SAS_CDB_SIZE, sas_cdb },
	{ "tmf",
	  "abort-task TAG|query-task TAG|abort-task-set|clear-task-set|query-task-set|"
	  "lu-reset|nexus-reset|clear-aca|query-event",
	  1, 2, sas_tmf },
	{ "notify", "power-loss|enable-spinup", 1, 1, sas_notify },
	{ "hard-reset", "", 0, 0, sas_hard_reset },
};

static int usage(const struct verb *verb)
{
	if (verb)
		complain("usage: lunboxctl sas SOCKET %s %s", verb->name, verb->arguments);
	else
		complain("usage: lunboxctl sas SOCKET inquiry|capacity|read|write|cdb|tmf|notify|"
			 "hard-reset [--lun N] [--address HEX] [--timeout TIME] [--no-retry] "
			 "[--trace]");
	return EXIT_USAGE;
}

/* Credit comes by the hundred, so a run of one primitive is one line. A NULL record ends it. */
static void trace(bool sent, const struct sas_record *record)
{
	static char last[256];
	static unsigned repeats;
	char line[sizeof(last)] = "";

	if (record) {
		text_copy(line, sizeof(line), sent ? "> " : "< ");
		sas_record_describe(record, line + 2, sizeof(line) - 2);
	}
	if (strcmp(line, last) != 0) {
		if (repeats)
			(void)fprintf(stderr, "  (%u times)\n", repeats + 1);
		if (record)
			(void)fprintf(stderr, "%s\n", line);
		repeats = 0;
		memcpy(last, line, sizeof(last));
	} else {
		repeats++;
	}
}

struct options {
	uint64_t lun, address, timeout;
};

static bool take_value(struct sas_call *call, struct options *options, const char *name,
		       const char *value)
{
	if (!strcmp(name, "--lun"))
		return text_parse_number(value, &options->lun) && options->lun <= SCSI_MAX_LUN;
	if (!strcmp(name, "--address"))
		return text_parse_sas_address(value, &options->address);
	if (!strcmp(name, "--timeout"))
		return text_parse_time(value, &options->timeout) &&
		       options->timeout >= MILLISECOND && options->timeout <= 24 * 3600 * SECOND;
	call->data_out = value;
	return !strcmp(name, "--data-out");
}

/* Leaves the words that are no options at the start of the arguments. */
static bool take_options(const struct invocation *invocation, struct sas_call *call,
			 struct options *options)
{
	call->words = invocation->arguments;
	for (size_t i = 0; i < invocation->count; i++) {
		char *word = invocation->arguments[i];

		if (strncmp(word, "--", 2) != 0)
			call->words[call->count++] = word;
		else if (!strcmp(word, "--trace"))
			call->initiator.trace = trace;
		else if (!strcmp(word, "--no-retry"))
			call->no_retry = true;
		else if (++i == invocation->count ||
			 !take_value(call, options, word, invocation->arguments[i]))
			return !complain("%s is unknown, or its value is missing or wrong", word);
	}
	return true;
}

static int connect_and_run(struct sas_call *call, const struct verb *verb, const char *socket,
			   const struct options *options)
{
	struct sas_initiator *initiator = &call->initiator;

	initiator->fd = unix_connect(socket);
	if (initiator->fd < 0)
		return complain("cannot connect to %s: %s", socket, strerror(errno));
	initiator->timeout_ms = (int)(options->timeout / MILLISECOND);
	/* Programs that share an address share its tags, and process IDs are often neighbours. */
	initiator->tag = (uint16_t)((unsigned)getpid() * 40503);
	lun_encode(call->lun, (uint16_t)options->lun);

	int status =
		sas_initiator_start(initiator, options->address) ? verb->run(call) : EXIT_FAILURE;
	const char *fault = initiator->link.failure;

	sas_initiator_stop(initiator);
	close(initiator->fd);
	trace(false, NULL);
	if (status == EXIT_USAGE)
		return usage(verb);
	return status && fault ? complain("%s: %s", socket, fault) : status;
}

int run_sas(const struct invocation *invocation)
{
	static struct sas_call call;
	struct options options = { .address = DEFAULT_ADDRESS, .timeout = 30 * SECOND };
	const struct verb *verb = verbs;

	call.json = invocation->json;
	if (!take_options(invocation, &call, &options) || call.count < 2)
		return usage(NULL);

	const char *socket = call.words[0];

	while (strcmp(verb->name, call.words[1]) != 0)
		if (++verb == verbs + ARRAY_SIZE(verbs))
			return usage(NULL);
	call.words += 2;
	call.count -= 2;
	if (call.count < verb->least || call.count > verb->most ||
	    (call.data_out && verb->run != sas_cdb))
		return usage(verb);
	return connect_and_run(&call, verb, socket, &options);
}
