/*
 * One tour of every flag and command is run on a busy daemon of each build. Whatever the release
 * answered, as exit statuses, JSON members and metrics, today's build must answer too. The
 * release's manuals and help say whether the tour is complete.
 */
#include <fcntl.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "ceph/rig.h"
#include "release.h"
#include "support/ssp.h"

#define SECRET "a-chap-secret"
#define GUARDED_IQN TEST_IQN("guarded")

/* The short secret draws a warning from each reload. */
static const char sections[] = SAS_PORT "[initiator guarded]\niqn = " GUARDED_IQN "\n"
					"chap_user = user\nchap_secret = " SECRET "\n"
					"[initiator careless]\naddress = 127.0.0.9\n"
					"chap_user = user\nchap_secret = short\n"
					"[lun store/2]\npath = disk2.img\nsize = 1M\n";

enum { USAGE = 2 };

struct tour {
	const char *build;
	bool json;
	json_t *answers;
	json_t *members, *filled; /* "COMMAND NAME" of all, and of those neither null nor empty */
	struct daemon *daemon;
	struct peer *traced;
	const char *step; /* the words of the current one */
};

static void change_configuration(struct tour *tour)
{
	const char *config = tour->daemon->config;

	file_put(config,
		 text("%s[target added]\niqn = " TEST_IQN("added") "\n", file_text(config)));
}

static void spoil_configuration(struct tour *tour)
{
	file_put(tour->daemon->config, "[daemon]\nno_such_key = 1\n");
}

/* $DIR, $PORTAL and $SESSION are filled in. A step needs the state that those before it leave. */
struct step {
	const char *words;
	int status;
	void (*prepare)(struct tour *tour);
};

static const struct step daemon_steps[] = {
	{ .words = "--help" },
	{ .words = "-h" },
	{ .words = "--version" },
	{ .words = "-V" },
	{ .words = "--check --config $DIR/lunbox.conf" },
	{ .words = "-t -c $DIR/lunbox.conf" },
	{ .words = "--check --listen $PORTAL --size 1M $DIR/one.img $DIR/two.img" },
	{ .words = "-t -l $PORTAL -s 1M $DIR/one.img" },
	{ .words = "--check --config $DIR/missing.conf", .status = EXIT_FAILURE },
	{ .words = "--check --listen nowhere $DIR/one.img", .status = EXIT_FAILURE },
	{ .words = "--check --size nothing $DIR/one.img", .status = EXIT_FAILURE },
	{ .words = "--no-such-flag", .status = USAGE },
};

static const struct step control_steps[] = {
	{ .words = "--help" },
	{ .words = "-h" },
	{ .words = "--version" },
	{ .words = "-V" },
	{ .words = "no-such-command", .status = USAGE },
	{ .words = "status" },
	{ .words = "sessions" },
	{ .words = "tasks" },
	{ .words = "reservations" },
	{ .words = "metrics" },
	{ .words = "top --interval 10ms --count 1" },
	{ .words = "probe iscsi://$PORTAL" },
	{ .words = "probe iscsi://user%" SECRET "@$PORTAL/" STORE_IQN " --initiator " GUARDED_IQN },
	{ .words = "probe iscsi://$PORTAL/" STORE_IQN "/1" },
	{ .words = "takeover store/0" },
	{ .words = "takeover --all", .status = EXIT_FAILURE },
	{ .words = "fault store/1 delay 1ms --read --lba 7" },
	{ .words = "fault store/1 hold --write --lba 8-9" },
	{ .words = "fault store/1 error --flush --count 1" },
	{ .words = "fault store/1 error eio" },
	{ .words = "fault store/1 error enospc" },
	{ .words = "fault store/1 clear" },
	{ .words = "alua b non-optimized" },
	{ .words = "alua b standby" },
	{ .words = "alua b unavailable" },
	{ .words = "alua b optimized" },
	{ .words = "drop $SESSION" },
	{ .words = "reload --dry-run", .prepare = change_configuration },
	{ .words = "reload" },
	{ .words = "reload", .status = EXIT_FAILURE, .prepare = spoil_configuration },
	{ .words = "sas $DIR/sas0.sock inquiry --address 3000000000000002 --timeout 30s --trace" },
	{ .words = "sas $DIR/sas0.sock inquiry --no-retry" },
	{ .words = "sas $DIR/sas0.sock capacity --lun 1" },
	{ .words = "sas $DIR/sas0.sock write 0" },
	{ .words = "sas $DIR/sas0.sock cdb 12 00 00 00 24 00" },
	{ .words = "sas $DIR/sas0.sock cdb 0a0000000100 --data-out $DIR/block" },
	{ .words = "sas $DIR/sas0.sock read 0 1" },
	{ .words = "sas $DIR/sas0.sock tmf abort-task 1" },
	{ .words = "sas $DIR/sas0.sock tmf query-task 1" },
	{ .words = "sas $DIR/sas0.sock tmf abort-task-set" },
	{ .words = "sas $DIR/sas0.sock tmf clear-task-set" },
	{ .words = "sas $DIR/sas0.sock tmf query-task-set" },
	{ .words = "sas $DIR/sas0.sock tmf query-event" },
	{ .words = "sas $DIR/sas0.sock tmf clear-aca" },
	{ .words = "sas $DIR/sas0.sock tmf lu-reset" },
	{ .words = "sas $DIR/sas0.sock tmf nexus-reset" },
	{ .words = "sas $DIR/sas0.sock hard-reset" },
	{ .words = "sas $DIR/sas0.sock notify enable-spinup" },
	{ .words = "sas $DIR/sas0.sock notify power-loss" },
	{ .words = "power-loss" },
};

/* It runs beside a session, so it is not among the steps. */
#define TRACE_STEP "trace $SESSION"

static const char *type_name(const json_t *value)
{
	static const char *const names[] = {
		[JSON_OBJECT] = "an object",   [JSON_ARRAY] = "a list",	 [JSON_STRING] = "a string",
		[JSON_INTEGER] = "an integer", [JSON_REAL] = "a number", [JSON_TRUE] = "a boolean",
		[JSON_FALSE] = "a boolean",    [JSON_NULL] = "null",
	};

	return names[json_typeof(value)];
}

/*
 * Scripts pick entries by these words, and they keep a SAS session from passing for an iSCSI one.
 */
static const char *entry_label(const json_t *entry)
{
	static const char *const members[] = { "name", "lu",   "transport", "state",
					       "type", "alua", "key" };
	const char *label = "";

	for (size_t i = 0; i < ARRAY_SIZE(members); i++) {
		const char *word = json_string_value(json_object_get(entry, members[i]));

		if (word)
			label = text("%s%s%s=%s", label, *label ? "," : "", members[i], word);
	}
	return label;
}

static void note_member(const struct tour *tour, const char *name, const json_t *value)
{
	const char *member = text("%.*s %s", (int)strcspn(tour->step, " "), tour->step, name);

	set_add(tour->members, member);
	if (json_is_array(value) ? json_array_size(value) > 0 : !json_is_null(value))
		set_add(tour->filled, member);
}

static void note_json(const struct tour *tour, const char *path, json_t *value)
{
	const char *name;
	json_t *inner;
	size_t index;

	set_add(tour->answers, text("%s: %s is %s", tour->step, path, type_name(value)));
	json_array_foreach(value, index, inner)
		note_json(tour, text("%s[%s]", path, entry_label(inner)), inner);
	json_object_foreach(value, name, inner) {
		note_member(tour, name, inner);
		note_json(tour, text("%s.%s", path, name), inner);
	}
}

/* The output has the standard error mixed in. */
static void note_json_lines(const struct tour *tour, const char *output)
{
	for (char **line = matches(output, "^(\\{.*)$"); *line; line++) {
		json_t *json = json_loads(*line, 0, NULL);

		if (!json)
			give_up("%s printed: %s", tour->step, *line);
		note_json(tour, "$", json);
		json_decref(json);
	}
}

/* Each family's type, and each sample's name with its labels. */
static void note_metrics(const struct tour *tour, const char *source, const char *exposition)
{
	static const char *const forms[] = { "^# TYPE (.*)$", "^(lunbox_.*) [^ ]+$" };

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++)
		for (char **line = some_matches(exposition, forms[i]); *line; line++)
			set_add(tour->answers, text("%s has %s", source, *line));
}

static const char *fetch_metrics(const struct daemon *daemon)
{
	static const char request[] = "GET /metrics HTTP/1.0\r\n\r\n";
	struct wire *wire = scratch(sizeof(*wire));
	char *page = scratch(MIB);

	wire_connect(wire, &(struct wire_route){ 0 }, daemon->port[2]);
	wire_send_bytes(wire, request, strlen(request));
	assert_true(recv(wire->fd, page, MIB, MSG_WAITALL) > 0);
	return page;
}

static const char *replace(const char *words, const char *variable, const char *value)
{
	for (const char *at; (at = strstr(words, variable));)
		words = text("%.*s%s%s", (int)(at - words), words, value, at + strlen(variable));
	return words;
}

static const char *session_id(const struct daemon *daemon, const char *initiator)
{
	json_t *sessions = json_object_get(control_json(daemon, "sessions"), "sessions"), *session;
	size_t index;

	json_array_foreach(sessions, index, session) {
		const char *name = json_string_value(json_object_get(session, "initiator"));

		if (name && !strcmp(name, initiator))
			return text("%lld", json_integer_value(json_object_get(session, "id")));
	}
	give_up("lunboxctl sessions does not show %s", initiator);
}

static const char *fill_in(const struct tour *tour, const char *words)
{
	words = replace(words, "$DIR", tour->daemon->folder);
	words = replace(words, "$PORTAL", text("127.0.0.1:%u", tour->daemon->port[0]));
	if (strstr(words, "$SESSION"))
		words = replace(words, "$SESSION", session_id(tour->daemon, tour->traced->iqn));
	return words;
}

/* The step states its status, so that one that fails in both builds cannot pass. */
static const char *take_step(struct tour *tour, const char *program, const struct step *step)
{
	char *output;

	tour->step = step->words;
	if (step->prepare)
		step->prepare(tour);

	const char *line = text("%s %s", program, fill_in(tour, step->words));
	int status = run_words(line, &output);

	if (status != step->status)
		give_up("%s ended with %d, not %d:\n%s", line, status, step->status, output);
	return output;
}

static void take_control_step(struct tour *tour, const struct step *step)
{
	/* This verb prints blocks, so it has no JSON. */
	bool json = tour->json && !strstr(step->words, " read ");
	const char *program =
		text("%s --socket %s%s", daemon_program(tour->daemon, "lunboxctl"),
		     daemon_path(tour->daemon, "control.sock"), json ? " --json" : "");
	const char *output = take_step(tour, program, step);

	if (json)
		note_json_lines(tour, output);
	else if (!strcmp(step->words, "metrics"))
		note_metrics(tour, "lunboxctl metrics", output);
}

static pid_t start_trace(const struct tour *tour, const char *output)
{
	char *arguments[] = { daemon_program(tour->daemon, "lunboxctl"),
			      text("--socket=%s", daemon_path(tour->daemon, "control.sock")),
			      "trace",
			      text("%s", session_id(tour->daemon, tour->traced->iqn)),
			      tour->json ? "--json" : NULL,
			      NULL };
	posix_spawn_file_actions_t actions;
	pid_t pid;

	file_put(output, "");
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, output, O_WRONLY, 0);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	assert_int_equal(posix_spawn(&pid, arguments[0], &actions, NULL, arguments, environ), 0);
	posix_spawn_file_actions_destroy(&actions);
	return pid;
}

static void trace_a_session(struct tour *tour)
{
	const char *output = daemon_path(tour->daemon, "trace");
	struct patience wait = { .what = "a line from lunboxctl trace" };
	int status;

	tour->step = TRACE_STEP;
	tour->traced = LOGIN(tour->daemon, .name = "traced");

	pid_t pid = start_trace(tour, output);

	for (; !file_text(output)[0]; keep_waiting(&wait))
		EXPECT_GOOD(tour->traced, cmd_inquiry());
	peer_logout(tour->traced);
	assert_int_equal(waitpid(pid, &status, 0), pid);
	assert_int_equal(status, 0);
	note_json_lines(tour, file_text(output));
}

static struct daemon *start_gateway(const char *build, const struct layout *layout)
{
	struct daemon *daemon = daemon_new();

	daemon->build = build;
	daemon_configure(daemon, layout);
	daemon_start(daemon);
	return daemon;
}

static bool is_opening(const struct daemon *daemon)
{
	return strstr(control(daemon, "--json status"), "\"opening\"") != NULL;
}

/* LU 0 is in standby behind another gateway, and the image of LU 3 is missing. */
static void start_daemon(struct tour *tour)
{
	static unsigned images;
	const char *keys = image_keys(text("toured%d-%u", getpid(), images++), SIZED);
	struct daemon *holder = start_gateway(tour->build, LAYOUT(.lun0 = keys, .tag_offset = 10));
	struct daemon *daemon = daemon_new();
	const char *settings =
		text("metrics_listen = 127.0.0.1:%u\npower_loss_timeout = 60s", daemon->port[2]);

	await_status(holder, "state", "ready");
	daemon->build = tour->build;
	daemon_configure(daemon, LAYOUT(.daemon = settings, .lun0 = keys,
					.sections = text("%s[lun store/3]\n%s", sections,
							 image_keys("missing", ""))));
	daemon_start(daemon);
	for (struct patience wait = { .what = "the LUs to open" }; is_opening(daemon);)
		keep_waiting(&wait);
	tour->daemon = daemon;
}

/* Sessions of both transports, both kinds of reservation, and a task of each transport. */
static void make_busy(struct tour *tour)
{
	struct daemon *daemon = tour->daemon;
	struct peer *peers[] = {
		LOGIN(daemon, .name = "guarded", .isid = 1,
		      .chap = { .user = "user", .secret = SECRET }),
		SAS_LOGIN(daemon, .name = "sas"),
	};

	tour->traced = LOGIN(daemon, .name = "dropped");
	peer_take_attentions(peers[0], 2);
	EXPECT_GOOD(peers[0], on_lun(2, cmd_plain(OP_RESERVE_6)));
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		EXPECT_GOOD(peers[i], on_lun(1, cmd_register(KEY + i)));
	EXPECT_GOOD(peers[0],
		    on_lun(1, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE_REGISTRANTS, KEY, 0)));
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		peer_stall_write(peers[i], on_lun(1, cmd_write(i, 1, pattern(BLOCK, 1))));
}

static void take_tour(void *context)
{
	struct tour *tour = context;

	start_daemon(tour);
	file_put(daemon_path(tour->daemon, "block"), text("%*s", BLOCK, ""));
	/* "sas write" copies its standard input. */
	assert_non_null(freopen(daemon_path(tour->daemon, "block"), "r", stdin));
	trace_a_session(tour);
	make_busy(tour);
	note_metrics(tour, "GET /metrics", fetch_metrics(tour->daemon));
	for (size_t i = 0; i < ARRAY_SIZE(daemon_steps); i++)
		take_step(tour, daemon_program(tour->daemon, "lunboxd"), &daemon_steps[i]);
	for (size_t i = 0; i < ARRAY_SIZE(control_steps); i++)
		take_control_step(tour, &control_steps[i]);
}

static struct tour tour_of(const char *build, bool json)
{
	struct tour tour = { build, json, .answers = set_new(), .members = set_new(),
			     .filled = set_new() };

	run_round(take_tour, &tour);
	return tour;
}

/* Each of `names` must stand as a word in some member of `set`. */
static void check_mentioned(char **names, json_t *set, const char *complaint)
{
	json_t *wanted = set_new(), *words = set_new(), *unused;
	const char *member;

	json_object_foreach(set, member, unused)
		for (char **word = matches(member, "([a-z_]+)"); *word; word++)
			set_add(words, *word);
	for (; *names; names++)
		set_add(wanted, *names);
	check_subset(wanted, words, complaint);
}

TEST(every_flag_command_and_metric_is_still_there)
{
	const char *documented = manual_section(released_manual("lunboxctl.8"), "METRICS");
	struct tour then = tour_of(released_build(), false);

	check_mentioned(some_matches(documented, "(lunbox_[a-z_]+)"), then.answers,
			"the tour misses the metric");
	check_subset(then.answers, tour_of(TODAYS_BUILD, false).answers, "no longer true");
}

TEST(every_json_member_is_still_there_with_its_type)
{
	const char *documented = manual_section(released_manual("lunboxctl.8"), "JSON");
	struct tour then = tour_of(released_build(), true);

	/* Only an underscore tells a member's name from the prose around it. */
	check_mentioned(some_matches(documented, "([a-z]+(_[a-z]+)+)"), then.members,
			"the tour misses the member");
	check_subset(then.members, then.filled, "always null or empty on the tour");
	check_subset(then.answers, tour_of(TODAYS_BUILD, true).answers, "no longer true");
}

static void add_words(json_t *set, const char *command, char **words)
{
	for (; *words; words++)
		set_add(set, text("%s %s", command, *words));
}

/* A command's words go under its name, since two commands may have options of one name. */
static void add_step(json_t *set, const char *program, const char *step)
{
	char **words = some_matches(step, "([^ ]+)");

	add_words(set, program, words);
	add_words(set, words[0], words);
}

static json_t *toured_words(void)
{
	json_t *toured = set_new();

	for (size_t i = 0; i < ARRAY_SIZE(daemon_steps); i++)
		add_step(toured, "lunboxd", daemon_steps[i].words);
	for (size_t i = 0; i < ARRAY_SIZE(control_steps); i++)
		add_step(toured, "lunboxctl", control_steps[i].words);
	add_step(toured, "lunboxctl", TRACE_STEP " --socket --json");
	return toured;
}

static const char *released_output(const char *words)
{
	char *output;

	run_words(text("%s/daemon/%s", released_build(), words), &output);
	return output;
}

/* In a manual, the bold words of each entry's first line. */
static void add_entries(json_t *set, const char *command, const char *section)
{
	for (char **line = some_matches(section, "\n\n\t?(\\*.*)$"); *line; line++)
		add_words(set, command, some_matches(*line, "\\*([-a-zA-Z]+)\\*"));
}

static void add_offered_options(json_t *set, const char *program)
{
	add_entries(set, program,
		    manual_section(released_manual(text("%s.8", program)), "OPTIONS"));
	add_words(set, program,
		  some_matches(released_output(text("%s --help", program)), "(--[a-z-]+)"));
}

static void add_offered_commands(json_t *set)
{
	const char *section = manual_section(released_manual("lunboxctl.8"), "COMMANDS");
	const char *help = released_output("lunboxctl --help");
	/* Without a function it prints their names, and connects to nothing. */
	const char *functions =
		some_matches(released_output("lunboxctl sas SOCKET tmf"), " tmf (.*)")[0];
	const char *states =
		some_matches(released_manual("lunbox.conf.5"), "^\\*alua\\* = (.*)")[0];

	for (char **entry = some_matches(section, "^(\\*.*(\n+\t.*)*)"); *entry; entry++)
		add_entries(set, some_matches(*entry, "([a-z-]+)")[0], text("\n\n%s", *entry));
	add_words(set, "lunboxctl", some_matches(help, "^  ([a-z][a-z-]*)"));
	add_words(set, "sas", some_matches(functions, "([a-z-]+)"));
	add_words(set, "alua", some_matches(states, "([a-z-]+)"));
}

TEST(the_tour_has_every_flag_and_verb_of_the_release)
{
	json_t *offered = set_new();

	add_offered_options(offered, "lunboxd");
	add_offered_options(offered, "lunboxctl");
	add_offered_commands(offered);
	check_subset(offered, toured_words(), "the tour misses");
}
