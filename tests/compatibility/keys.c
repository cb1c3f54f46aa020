/* Each key of the released lunbox.conf(5), with each value that it names, is still accepted. */
#include "release.h"

#define TRIED_IQN TEST_IQN("tried")

/* A valid section to put a key into. Some keys need company that others cannot have. */
static const struct context {
	const char *header, *lines;
} contexts[] = {
	{ "daemon", "" },
	{ "portal tried", "listen = 127.0.0.2" },
	{ "initiator tried", "iqn = " TRIED_IQN "\nchap_user = one\n"
			     "chap_secret = the-first-secret\nmutual_user = two\n"
			     "mutual_secret = the-second-secret" },
	{ "target tried", "iqn = " TRIED_IQN },
	{ "lun store/0", "path = disk.img" },
	{ "lun store/0", "path = rbd:disks/tried" },
	{ "sas-port tried", "target = store\nsocket = tried.sock" },
};

/* The sections that keys may refer to. */
#define NEIGHBOURS                                                                                 \
	"[portal known]\nlisten = 127.0.0.1\n[initiator known]\naddress = 127.0.0.1\n"             \
	"[target store]\niqn = " STORE_IQN "\n"

/* Where the manual has a placeholder, each of these that the release takes must still be taken. */
static const struct {
	const char *placeholder, *values;
} samples[] = {
	{ "_ADDRESS_", "127.0.0.3:3261|127.0.0.3|[::1]:3261" },
	{ "_HEX_", "5000c50012345678|0x5000c50012345678|naa.6001405abcdef0123456789abcdef012" },
	{ "_HOST_[:_PORT_]", "localhost|localhost:3261|[::1]:3261" },
	{ "_LIST_", "known|any|127.0.0.1, 127.0.0.0/8 ::1/128" },
	{ "_NAME_", "store|secret|" TRIED_IQN "|eui.0123456789abcdef|naa.5000c50012345678" },
	{ "_NUMBER_", "1|256|65535" },
	{ "_PATH_", "secret|rbd:disks/image|rbd:disks/space/image@snapshot" },
	{ "_SIZE_", "134217728|131072K|128M|10 GiB|1GB|1.5T|1P" },
	{ "_TEXT_", "text|\"a #2\"|client.lunbox" },
	{ "_TIME_", "15|50us|200ms|15s|1min|1h" },
};

struct trial {
	struct daemon *daemon;
	const char *manual, *kind, *key;
	json_t *released, *today; /* the settings that each build accepts */
};

/* The tried key replaces its own line, and chap_secret_file that of chap_secret. */
static const char *lines_beside(const struct context *context, const char *key)
{
	const char *kept = "";

	for (char **line = matches(context->lines, "^(.+)$"); *line; line++)
		if (strncmp(key, *line, strcspn(*line, " ")) != 0)
			kept = text("%s%s\n", kept, *line);
	return kept;
}

static bool accepts(struct daemon *daemon, const char *build)
{
	daemon->build = build;
	return run_words(text("%s --config %s --check", daemon_program(daemon, "lunboxd"),
			      daemon->config),
			 NULL) == 0;
}

static void configure(const struct daemon *daemon, const struct context *context, const char *key,
		      const char *value)
{
	file_put(daemon->config, text(NEIGHBOURS "[%s]\n%s%s = %s\n", context->header,
				      lines_beside(context, key), key, value));
}

/* Returns whether the release accepts the value in some context. */
static bool try_value(const struct trial *trial, const char *value)
{
	const char *setting = text("[%s] %s = %s", trial->kind, trial->key, value);

	for (size_t i = 0; i < ARRAY_SIZE(contexts); i++) {
		if (strncmp(contexts[i].header, trial->kind, strlen(trial->kind)) != 0)
			continue;
		configure(trial->daemon, &contexts[i], trial->key, value);
		if (!accepts(trial->daemon, released_build()))
			continue;
		set_add(trial->released, setting);
		if (accepts(trial->daemon, TODAYS_BUILD))
			set_add(trial->today, setting);
		return true;
	}
	return false;
}

/* A value that the manual names and the release refuses means that this test misreads it. */
static void try_named(const struct trial *trial, const char *value)
{
	if (!try_value(trial, value))
		give_up("the release refuses [%s] %s = %s", trial->kind, trial->key, value);
}

static void try_samples(const struct trial *trial, const char *placeholder)
{
	for (size_t i = 0; i < ARRAY_SIZE(samples); i++)
		if (!strcmp(samples[i].placeholder, placeholder))
			for (char **value = matches(samples[i].values, "([^|]+)"); *value; value++)
				try_value(trial, *value);
}

static void try_truth_values(const struct trial *trial)
{
	const char *words = some_matches(trial->manual, "^_BOOL_\n\t(.*)$")[0];

	for (char **word = some_matches(words, "([a-z0-9]+)"); *word; word++)
		if (strcmp(*word, "or") != 0)
			try_named(trial, *word);
}

/* An entry is "*key* = FORM | FORM..." and then its description. A default may be a list. */
static void try_entry(struct trial *trial, const char *entry)
{
	const char *forms = some_matches(entry, "^\\*[^ ]+ = (.*)$")[0];
	const char *fallback = matches(entry, "Default: (.*)\\.$")[0];
	size_t before = json_object_size(trial->released);

	trial->key = some_matches(entry, "^\\*([^*]+)\\*")[0];
	for (char **form = some_matches(forms, "([^ |]+)"); *form; form++) {
		if (!strcmp(*form, "_BOOL_"))
			try_truth_values(trial);
		else if (**form == '_')
			try_samples(trial, *form);
		else
			try_named(trial, *form);
	}
	for (char **value = matches(fallback ? fallback : "", "([^ ,]+)"); *value; value++)
		try_named(trial, *value);
	if (json_object_size(trial->released) == before)
		give_up("no sample suits [%s] %s; add one", trial->kind, trial->key);
}

TEST(every_key_and_value_is_still_accepted)
{
	struct trial trial = { daemon_new(), released_manual("lunbox.conf.5"),
			       .released = set_new(), .today = set_new() };

	file_put(daemon_path(trial.daemon, "secret"), "a-secret-in-a-file\n");
	setenv("CREDENTIALS_DIRECTORY", trial.daemon->folder, 1);
	for (char **heading = some_matches(trial.manual, "^# (\\[.*)$"); *heading; heading++) {
		const char *section = manual_section(trial.manual, *heading);

		trial.kind = some_matches(*heading, "^\\[([a-z-]+)")[0];
		for (char **entry = some_matches(section, "^(\\*[a-z_]+\\* = .*(\n+\t.*)*)");
		     *entry; entry++)
			try_entry(&trial, *entry);
	}
	unsetenv("CREDENTIALS_DIRECTORY");
	check_subset(trial.released, trial.today, "no longer accepted");
}

/* Otherwise a key that is gone would be accepted like any other. */
TEST(an_unknown_key_or_value_is_still_refused)
{
	struct daemon *daemon = daemon_new();

	for (size_t i = 0; i < ARRAY_SIZE(contexts); i++) {
		configure(daemon, &contexts[i], "; no_such_key", "1");
		assert_true(accepts(daemon, TODAYS_BUILD));
		configure(daemon, &contexts[i], "no_such_key", "1");
		assert_false(accepts(daemon, TODAYS_BUILD));
	}
	configure(daemon, &contexts[0], "io_engine", "no_such_value");
	assert_false(accepts(daemon, TODAYS_BUILD));
}
