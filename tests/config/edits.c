/* An edit must mean just what the same section in a file would. */
#include "config/edit.h"
#include "load.h"

enum { SEEDS = 30, EDITS = 300 };

#define IQN(name) "iqn.2026-12.org.example:" name

/* There are so few names and values that sections often clash, and name each other. */
static const struct {
	enum config_kind_id kind;
	const char *names[6], *settings[12][2];
} choices[] = {
	{ KIND_PORTAL,
	  { "p", "q" },
	  { { "listen", "127.0.0.1:1" }, { "listen", "127.0.0.1:2" }, { "tag", "7" } } },
	{ KIND_INITIATOR,
	  { "a", "b", "c" },
	  { { "iqn", IQN("a") },
	    { "iqn", IQN("*") },
	    { "address", "192.0.2.1" },
	    { "ping", "no" } } },
	{ KIND_TARGET,
	  { "s", "t", "u" },
	  { { "iqn", IQN("s") },
	    { "iqn", IQN("t") },
	    { "iqn", IQN("u") },
	    { "allow", "a, b" },
	    { "allow", "any" },
	    { "allow_read_only", "b" },
	    { "portals", "q" } } },
	{ KIND_LUN,
	  { "s/0", "s/1", "s/2", "t/0", "t/1", "u/0" },
	  { { "path", "/a" },
	    { "path", "/b" },
	    { "path", "/c" },
	    { "path", "/d" },
	    { "path", "rbd:pool/image" },
	    { "read_only", "yes" },
	    { "serial", "same" },
	    { "type", "cdrom" },
	    { "allow", "a:0, c" },
	    { "allow", "a:1" } } },
	{ KIND_SAS_PORT,
	  { "p", "sas" },
	  { { "target", "s" }, { "target", "t" }, { "socket", "/s" }, { "tag", "7" } } },
};

static void ignore(void *context, bool is_error, const char *message)
{
	(void)context, (void)is_error, (void)message;
}

static bool release_config(void *config)
{
	config_unref(config);
	return true;
}

static bool release_json(void *json)
{
	json_decref(json);
	return true;
}

static struct config *try_edit(const struct config *base, const struct config_edit *edit)
{
	enum config_failure failure;
	struct config *edited = config_edit(base, edit, &failure, ignore, NULL);

	assert_int_equal(!edited, failure != CONFIG_SOUND);
	defer(release_config, edited);
	return edited;
}

static struct config_edit random_edit(unsigned *seed)
{
	const __typeof__(choices[0]) *choice = &choices[(size_t)rand_r(seed) % ARRAY_SIZE(choices)];
	struct config_edit edit = { .kind = choice->kind, .origin = PUT };

	while (!edit.name)
		edit.name = choice->names[(size_t)rand_r(seed) % ARRAY_SIZE(choice->names)];
	if (rand_r(seed) % 6 == 0)
		return edit;
	edit.keys = json_object();
	defer(release_json, edit.keys);
	for (size_t i = 0; choice->settings[i][0]; i++)
		if (rand_r(seed) % 3 == 0)
			json_object_set_new(edit.keys, choice->settings[i][0],
					    json_string(choice->settings[i][1]));
	return edit;
}

static const char *as_file(json_t *sections)
{
	const char *file = "", *title, *key;
	json_t *keys, *value;

	json_object_foreach(sections, title, keys) {
		file = text("%s[%s]\n", file, title);
		json_object_foreach(keys, key, value)
			file = text("%s%s = %s\n", file, key, json_string_value(value));
	}
	return file;
}

static bool is_in_scope(const struct config_scope *scope, const char *iqn)
{
	for (size_t i = 0; i < scope->target_count; i++)
		if (!strcmp(scope->iqns[i], iqn))
			return true;
	return false;
}

static void check_is_current(const struct config *config, const struct config_section *section)
{
	assert_ptr_equal(
		config_find_section(config, config_find_kind(section->kind->name), section->name),
		section);
}

/* A pointer to a section that has been replaced would dangle once the base has gone. */
static void check_target(const struct config *config, const struct config_target *target,
			 const struct config_target *loaded)
{
	assert_int_equal(target->lun_count, loaded->lun_count);
	for (size_t i = 0; i < target->portal_count; i++)
		check_is_current(config, &target->portals[i]->section);
	for (size_t i = 0; i < target->allow.count; i++)
		check_is_current(config, &target->allow.grants[i].initiator->section);
	for (size_t i = 0; i < target->lun_count; i++) {
		const struct config_lun *lun = target->luns[i];

		assert_int_equal(lun->number, loaded->luns[i]->number);
		assert_ptr_equal(lun->target, target);
		check_is_current(config, &lun->section);
		for (size_t j = 0; j < lun->allow.count; j++)
			check_is_current(config, &lun->allow.grants[j].initiator->section);
	}
}

static void check_scope(const struct config *from, const struct config *to,
			const struct config_scope *scope)
{
	const struct config_target *target;

	for (size_t i = 0; (target = config_target_at(from, i)); i++)
		assert_true(config_find_target_by_iqn(to, target->iqn) == target ||
			    is_in_scope(scope, target->iqn));
}

static void check_same(const struct config *edited, const struct config *loaded)
{
	const struct config_target *target;

	assert_string_equal(changes_between(edited, loaded), "");
	assert_int_equal(edited->lun_count, loaded->lun_count);
	for (size_t i = 0; (target = config_target_at(edited, i)); i++) {
		assert_string_equal(target->iqn, config_target_at(loaded, i)->iqn);
		check_target(edited, target, config_target_at(loaded, i));
	}
	for (size_t i = 0; i < edited->sas_port_count; i++)
		check_is_current(edited, &edited->sas_ports[i]->target->section);
}

struct history {
	unsigned seed, taken, refused;
	struct config *config;
	json_t *sections;
};

static void edit_once(void *context)
{
	struct history *history = context;
	struct config_edit edit = random_edit(&history->seed);
	const char *title = text("%s %s", config_kinds[edit.kind].name, edit.name);
	json_t *next = json_copy(history->sections);

	defer(release_json, next);

	bool is_missing =
		edit.keys ? json_object_set(next, title, edit.keys) : json_object_del(next, title);
	struct config *edited = try_edit(history->config, &edit);
	const struct config *loaded = is_missing ? NULL : load_text(as_file(next)).config;

	if (!edited != !loaded)
		give_up("an edit of [%s] and a load disagree on:\n%s", title, as_file(next));
	check_same(history->config, load_good(as_file(history->sections)));
	history->refused += !edited;
	if (!edited)
		return;
	check_same(edited, loaded);
	check_scope(history->config, edited, config_scope_of(edited));
	check_scope(edited, history->config, config_scope_of(edited));
	history->taken++;
	config_unref(history->config);
	history->config = config_ref(edited);
	json_decref(history->sections);
	history->sections = json_incref(next);
}

TEST(random_edits_agree_with_loading_the_same_sections)
{
	for (unsigned seed = 0; seed < SEEDS; seed++) {
		struct history history = { seed, 0, 0, config_ref(load_good("")), json_object() };

		for (unsigned i = 0; i < EDITS; i++)
			run_round(edit_once, &history);
		assert_true(history.taken > EDITS / 10 && history.refused > EDITS / 10);
		config_unref(history.config);
		json_decref(history.sections);
	}
}

TEST(an_edit_shares_every_target_that_it_does_not_touch)
{
	const char *file = PORTAL;
	json_t *keys = json_pack("{ss}", "path", "/new");

	defer(release_json, keys);
	for (int i = 0; i < 100; i++)
		file = text("%s[target t%d]\niqn = " IQN("%d") "\n[lun t%d/0]\npath = /%d\n", file,
			    i, i, i, i);

	const struct config *base = load_good(file);
	const struct config *edited =
		try_edit(base, &(struct config_edit){ KIND_LUN, "T7/01", keys, PUT, false });

	assert_int_equal(config_scope_of(edited)->target_count, 1);
	assert_string_equal(config_scope_of(edited)->lun, "t7/1");
	assert_false(config_scope_of(edited)->concerns_every_session);
	for (size_t i = 0; i < 100; i++)
		assert_int_equal(config_target_at(edited, i) == config_target_at(base, i), i != 7);
	assert_int_equal(config_target_at(base, 7)->lun_count, 1);
	assert_int_equal(config_target_at(edited, 7)->lun_count, 2);
}

/* A put has no file, from whose folder an empty path could start. */
TEST(an_empty_path_is_refused)
{
	const struct config *base = load_good(PORTAL "[target t]\niqn = " IQN("t") "\n");
	json_t *keys = json_pack("{ss}", "path", "");

	defer(release_json, keys);
	assert_null(try_edit(base, &(struct config_edit){ KIND_LUN, "t/1", keys, PUT, false }));
}

static const struct {
	const char *name;
} values[] = { { "plain" },	 { " outer blanks " }, { "Disk #2" },	     { "a ;b" },
	       { "\"quoted\"" }, { "x\" ;y" },	       { "x\" ;y' #z" },     { "\u201cso\u201d" },
	       { "end\u00a0" },	 { "[section]" },      { "key = value ; x" } };

TEST_EACH(what_is_printed_reads_back_as, values)
{
	json_t *keys = json_pack("{ss ss}", "iqn", IQN("a"), "alias", row->name);
	const struct config *edited = try_edit(
		load_good(""), &(struct config_edit){ KIND_TARGET, "a", keys, PUT, false });
	char *printed = config_print(edited, true);
	const struct config *loaded = load_good(printed);

	free(printed);
	json_decref(keys);
	assert_string_equal(config_target_at(loaded, 0)->alias, row->name);
}
