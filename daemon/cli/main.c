/* lunboxctl's command line. */
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli/ctl.h"
#include "cli/probe.h"
#include "control/codes.h"
#include "store/drivers/rbd/name.h"
#include "util/json.h"
#include "util/text.h"

static char complaints[4096];
static bool has_printed_json;

/* A line is one write, so that those of several commands on one pipe do not mix. */
int complain(const char *format, ...)
{
	char text[2 * PATH_MAX];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	(void)fflush(stdout);
	(void)dprintf(STDERR_FILENO, "lunboxctl: %s\n", text);
	text_append(complaints, sizeof(complaints), "%s%s", *complaints ? "; " : "", text);
	return EXIT_FAILURE;
}

void print_json(const json_t *value)
{
	json_dumpf(value, stdout, JSON_COMPACT | JSON_REAL_PRECISION(9));
	putchar('\n');
	has_printed_json = true;
}

/* Only the commands with fixed codes exit with these. */
static int finish_with_code(const struct invocation *invocation, int status)
{
	if (!invocation->json || has_printed_json || status < ERROR_NOT_FOUND ||
	    status >= ERROR_CODE_END)
		return status;

	json_t *error = json_pack("{so ss}", "error", json_text(complaints), "code",
				  error_code_name((enum error_code)status));

	print_json(error);
	json_decref(error);
	return status;
}

static int run_probe(const struct invocation *invocation)
{
	const char *url = NULL, *initiator = NULL;
	char error[1024];
	size_t i = 0;

	for (; i < invocation->count; i++) {
		const char *argument = invocation->arguments[i];

		if (!strcmp(argument, "--initiator") && i + 1 < invocation->count)
			initiator = invocation->arguments[++i];
		else if (!url && argument[0] != '-')
			url = argument;
		else
			break;
	}
	if (!url || i < invocation->count) {
		complain("usage: lunboxctl probe URL [--initiator IQN]");
		return EXIT_USAGE;
	}

	json_t *result = probe_url(url, initiator, error, sizeof(error));

	if (!result)
		return complain("%s", error);
	if (invocation->json)
		print_json(result);
	else
		probe_print(result);
	json_decref(result);
	return EXIT_SUCCESS;
}

static void print_trace_line(const json_t *line)
{
	struct timespec now;
	struct tm local;

	clock_gettime(CLOCK_REALTIME, &now);
	localtime_r(&now.tv_sec, &local);
	printf("%02d:%02d:%02d.%06ld %s\n", local.tm_hour, local.tm_min, local.tm_sec,
	       now.tv_nsec / 1000, json_string_value(json_object_get(line, "trace")));
}

static int run_trace(const struct invocation *invocation)
{
	FILE *stream = client_send(invocation);
	json_t *line = stream ? client_result(stream) : NULL;
	int status = line ? EXIT_SUCCESS : EXIT_FAILURE;

	if (line)
		(void)fprintf(stderr, "Tracing session %s until it ends.\n",
			      invocation->arguments[0]);
	json_decref(line);
	while (!status && (line = client_read(stream))) {
		if (invocation->json)
			print_json(line);
		else
			print_trace_line(line);
		(void)fflush(stdout);
		json_decref(line);
	}
	if (stream)
		(void)fclose(stream);
	return status;
}

static int call_daemon(int (*view)(const json_t *), const struct invocation *invocation)
{
	json_t *result = client_call(invocation);
	int status = result ? EXIT_SUCCESS : EXIT_FAILURE;

	if (result && invocation->json) {
		print_json(result);
		status = json_array_size(json_object_get(result, "errors")) ? EXIT_FAILURE
									    : EXIT_SUCCESS;
	} else if (result && view) {
		status = view(result);
	}
	if (!invocation->json)
		warn_of_silence(result);
	json_decref(result);
	return status;
}

/*
 * The daemon has another working folder, and the disk may be gone, so only the folder is resolved.
 */
static int run_forget(const struct invocation *invocation)
{
	struct invocation absolute = *invocation;
	char path[PATH_MAX], folder[PATH_MAX], *argument = path;

	if (invocation->count == 1 && path_is_image(invocation->arguments[0]))
		return complain(
			"a Ceph image carries its own record, which goes when the image does");
	if (invocation->count == 1 && invocation->arguments[0][0] != '/') {
		const char *name = invocation->arguments[0], *slash = strrchr(name, '/');

		text_format(path, sizeof(path), "./%.*s", slash ? (int)(slash - name) : 0, name);
		if (!realpath(path, folder))
			return complain("cannot find the folder of %s; give its whole path", name);
		text_format(path, sizeof(path), "%s/%s", folder[1] ? folder : "",
			    slash ? slash + 1 : name);
		absolute.arguments = &argument;
	}
	return call_daemon(view_forget, &absolute);
}

static int run_upgrade(const struct invocation *invocation)
{
	return call_daemon(view_upgrade, invocation) ? client_failure() : EXIT_SUCCESS;
}

/* With `run` it does its own work. Otherwise the daemon does it, and `view` shows any result. */
static const struct command {
	const char *name, *arguments, *summary;
	int (*view)(const json_t *result);
	int (*run)(const struct invocation *invocation);
} commands[] = {
	// clang-format off
	{ "status", "[--check]", "portals, targets and LUs, and what is wrong", NULL, run_status },
	{ "sessions", "[LU]", "who is logged in, or who sees an LU", view_sessions, NULL },
	{ "tasks", "[LU]", "commands under way, with state and age", view_tasks, NULL },
	{ "reservations", "", "reservations and registered keys", view_reservations, NULL },
	{ "top", "[--interval TIME] [--count N]", "live rates for each LU and host", NULL, run_top },
	{ "metrics", "", "counters in Prometheus's format", view_metrics, NULL },
	{ "reload", "[--dry-run]", "apply what has changed in the configuration", view_reload, NULL },
	{ "upgrade", "", "hand over to the installed lunboxd, unnoticed by hosts", NULL, run_upgrade },
	{ "put", "KIND NAME [KEY=VALUE...] [--new] [--replace] [--accept] [--until-reboot]", "add or change a section, as of lunbox.conf", NULL, run_put },
	{ "get", "KIND [NAME] [--secrets]", "show sections", NULL, run_get },
	{ "delete", "KIND NAME [--forget]", "remove a section that was put", NULL, run_delete },
	{ "config", "[--secrets]", "the whole running configuration", NULL, run_config },
	{ "snapshot", "LU DEST [LU DEST]... [--progress]", "write an image of one moment while hosts go on", NULL, run_snapshot },
	{ "restore", "LU SOURCE [--force]", "put an image's contents back", NULL, run_restore },
	{ "freeze", "LU... [--timeout TIME] -- COMMAND...", "pause and flush LUs around a command", NULL, run_freeze },
	{ "import", "FILE|URL [--initiator IQN]...", "print a lunbox.conf for what another target serves", NULL, run_import },
	{ "serve-tgtadm", "SOCKET", "let tgt's own tools drive lunboxd", NULL, run_serve_tgtadm },
	{ "reopen", "LU", "accept what is at the LU's path now", view_reopen, NULL },
	{ "records", "", "the records that no LU uses", view_records, NULL },
	{ "forget", "PATH", "drop the record of a disk that is not served", NULL, run_forget },
	{ "drop", "SESSION", "end a session", NULL, NULL },
	{ "trace", "SESSION", "follow a session's commands and TMFs", NULL, run_trace },
	{ "alua", "PORTAL STATE", "optimized, non-optimized, standby or unavailable", NULL, NULL },
	{ "takeover", "LU...|--all", "serve RBD images in place of another gateway", view_takeover, NULL },
	{ "power-loss", "", "clear all tasks, flush, and pause", view_power_loss, NULL },
	{ "fault", "LU delay TIME|hold|error [eio|enospc]|clear\n"
	  "        [--read] [--write] [--flush] [--lba FIRST[-LAST]] [--count N]",
	  "make an LU's store slow, stuck or failing", NULL, NULL },
	{ "probe", "URL [--initiator IQN]", "log in to a target and say what a host would see", NULL, run_probe },
	{ "sas", "SOCKET inquiry|capacity|read LBA COUNT|write LBA|cdb HEX... [--data-out FILE]|\n"
	  "        tmf FUNCTION [TAG]|notify power-loss|notify enable-spinup|hard-reset\n"
	  "        [--lun N] [--address HEX] [--timeout TIME] [--no-retry] [--trace]",
	  "be the initiator at a SAS port's socket", NULL, run_sas },
	// clang-format on
};

static int print_help(void)
{
	enum { SUMMARY_COLUMN = 30 };

	puts("usage: lunboxctl [--socket PATH] [--json] COMMAND [ARGUMENT...]\n"
	     "       lunboxctl --help | --version\n\nCommands:");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		int width = printf("  %s %s", commands[i].name, commands[i].arguments);

		if (width >= SUMMARY_COLUMN)
			putchar('\n');
		printf("%*s%s\n", SUMMARY_COLUMN - (width < SUMMARY_COLUMN ? width : 0), "",
		       commands[i].summary);
	}
	puts("\nSee lunboxctl(8).");
	return EXIT_SUCCESS;
}

static int run(const struct invocation *invocation)
{
	for (size_t i = 0; invocation->command && i < ARRAY_SIZE(commands); i++)
		if (!strcmp(commands[i].name, invocation->command))
			return commands[i].run ? commands[i].run(invocation)
					       : call_daemon(commands[i].view, invocation);
	if (invocation->command)
		complain("there is no command '%s'; try --help", invocation->command);
	else
		complain("name a command; try --help");
	return EXIT_USAGE;
}

/* lunboxctl's own options may stand anywhere. All other words are gathered at argv's start. */
int main(int argc, char **argv)
{
	struct invocation invocation = { .arguments = argv };

	for (int i = 1; i < argc; i++) {
		char *word = argv[i];

		/* What follows is another program's command line. */
		if (!strcmp(word, "--") && invocation.command) {
			while (i < argc)
				argv[invocation.count++] = argv[i++];
			break;
		}
		if (!strcmp(word, "--help") || !strcmp(word, "-h"))
			return print_help();
		if (!strcmp(word, "--version") || !strcmp(word, "-V"))
			return puts("lunboxctl " LUNBOX_VERSION) < 0;
		if (!strcmp(word, "--json"))
			invocation.json = true;
		else if (!strcmp(word, "--socket") && i + 1 < argc)
			invocation.socket = argv[++i];
		else if (!strncmp(word, "--socket=", strlen("--socket=")))
			invocation.socket = word + strlen("--socket=");
		else if (!invocation.command)
			invocation.command = word;
		else
			argv[invocation.count++] = word;
	}

	int status = finish_with_code(&invocation, run(&invocation));

	return fflush(stdout) ? complain("cannot write the output") : status;
}
