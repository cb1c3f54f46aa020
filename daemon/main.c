/* lunboxd's command line. */
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

#include "upgrade/successor.h"
#include "util/text.h"

enum { EXIT_USAGE = 2 };

#define DEFAULT_CONFIG "/etc/lunbox/lunbox.conf"

static const char usage[] =
	"usage: lunboxd [--listen ADDR:PORT] [--size SIZE] FILE...\n"
	"       lunboxd --config FILE [--check]\n"
	"\n"
	"Serves files and block devices as SCSI disks, in the foreground.\n"
	"\n"
	"  -l, --listen ADDR:PORT  where to serve FILE... (127.0.0.1:3260); anyone may log in\n"
	"  -s, --size SIZE         create or grow each FILE to this size, such as 10G\n"
	"  -c, --config FILE       serve what FILE and the conf.d beside it describe\n"
	"  -t, --check             report the errors in the configuration, and exit\n"
	"  -h, --help              show this text\n"
	"  -V, --version           show the version\n"
	"\n"
	"SIGHUP reloads, SIGTERM stops, and SIGPWR warns of power loss.\n"
	"See lunboxd(8) and lunbox.conf(5).\n";

struct arguments {
	const char *config, *listen, *size;
	bool check;
	uint64_t handover; /* It is 0 unless an upgrade has started this. */
	struct program program;
};

static void print_problem(void *context, bool is_error, const char *message)
{
	(void)context;
	(void)fprintf(stderr, "%s%s\n", is_error ? "" : "warning: ", message);
}

static int usage_error(const char *message)
{
	if (message)
		(void)fprintf(stderr, "lunboxd: %s\n", message);
	(void)fputs("Try 'lunboxd --help'.\n", stderr);
	return EXIT_USAGE;
}

/* The working directory may have been moved by the time of an upgrade. */
static int serve(struct config *config, struct program program, struct successor *successor)
{
	char option[] = "--config", file[PATH_MAX], *arguments[] = { option, file };

	if (config->file && text_copy(file, sizeof(file), config->file)) {
		program.arguments = arguments;
		program.argument_count = ARRAY_SIZE(arguments);
	}
	return lunboxd_run(config, &program, successor);
}

static int run(const struct arguments *arguments, char **files, size_t count)
{
	const char *file = arguments->config;

	if (!file && !count && arguments->check)
		file = DEFAULT_CONFIG;
	if (file && (count || arguments->listen || arguments->size))
		return usage_error("--config does not go with FILE, --listen or --size");
	if (!file && !count)
		return usage_error("name a FILE to serve, or a configuration with --config");

	struct successor *successor =
		arguments->handover ? successor_begin((int)arguments->handover) : NULL;
	config_report *report = successor ? successor_report : print_problem;
	struct config *config = file ? config_load(file, report, successor)
				     : config_from_files(arguments->listen, arguments->size, files,
							 count, report, successor);

	if (successor)
		successor_check(successor, config);
	if (!config)
		return EXIT_FAILURE;
	if (!arguments->check)
		return serve(config, arguments->program, successor);
	printf("%s is valid: %zu portal%s, %zu target%s, %zu LU%s\n",
	       file ? file : "the command line", config->portal_count,
	       config->portal_count == 1 ? "" : "s", config->target_count,
	       config->target_count == 1 ? "" : "s", config->lun_count,
	       config->lun_count == 1 ? "" : "s");
	config_unref(config);
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "config", required_argument, NULL, 'c' },
		{ "listen", required_argument, NULL, 'l' },
		{ "size", required_argument, NULL, 's' },
		{ "check", no_argument, NULL, 't' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ NULL, 0, NULL, 0 },
	};
	struct arguments arguments = { 0 };

	if (argc > 1 && !strncmp(argv[1], HANDOVER_OPTION, strlen(HANDOVER_OPTION))) {
		if (!text_parse_number(argv[1] + strlen(HANDOVER_OPTION), &arguments.handover) ||
		    arguments.handover > INT_MAX)
			return usage_error("--handover is for 'lunboxctl upgrade' alone");
		optind = 2;
	}
	/* The path is the one that was run, and not where its links lead today. */
	arguments.program = (struct program){ (const char *)getauxval(AT_EXECFN), argv[0],
					      argv + optind, (size_t)(argc - optind) };
	for (int option; (option = getopt_long(argc, argv, "c:l:s:thV", options, NULL)) != -1;) {
		switch (option) {
		case 'c':
			arguments.config = optarg;
			break;
		case 'l':
			arguments.listen = optarg;
			break;
		case 's':
			arguments.size = optarg;
			break;
		case 't':
			arguments.check = true;
			break;
		case 'h':
		case 'V':
			return fputs(option == 'h' ? usage : "lunboxd " LUNBOX_VERSION "\n",
				     stdout) < 0;
		default:
			return usage_error(NULL);
		}
	}
	return run(&arguments, argv + optind, (size_t)(argc - optind));
}
