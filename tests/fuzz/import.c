/*
 * LIO's saveconfig.json. Either it is refused, or what is printed loads and holds no line that the
 * input has brought. An input is a file, or a list of changes to the values of the example, since
 * few changes to bytes leave JSON.
 */
#include <stdlib.h>
#include <string.h>

#include "cli/import/render.h"
#include "cli/import/saveconfig.h"
#include "cli/import/settle.h"
#include "config/config.h"
#include "fuzz/fuzz.h"

enum { CHANGES = 1, MAX_DEPTH = 12 };
enum change { TO_TEXT, TO_NUMBER, TO_FLAG, TO_COPY, REMOVE, DOUBLE, CHANGE_COUNT };

/* ' stands for ". */
static const char example[] =
	"{'fabric_modules':[{'name':'iscsi','discovery_enable_auth':true,'discovery_userid':'d',"
	"'discovery_password':'s0','discovery_mutual_userid':'m','discovery_mutual_password':'s1'}]"
	","
	"'storage_objects':[{'plugin':'fileio','name':'a','dev':'/a','size':4096,'wwn':'a-1',"
	"'aio':false,'write_back':true,'attributes':{'block_size':512,'emulate_model_alias':1,"
	"'emulate_tpu':1,'emulate_ua_intlck_ctrl':0,'emulate_pr':1},"
	"'alua_tpgs':[{'name':'g','alua_access_state':1}]},"
	"{'plugin':'block','name':'b','dev':'/b','wwn':'b-2','readonly':false}],"
	"'targets':[{'fabric':'iscsi','wwn':'iqn.2026-12.a.b:one','tpgs':[{'tag':1,'enable':true,"
	"'attributes':{'authentication':1,'generate_node_acls':1,'demo_mode_write_protect':1},"
	"'chap_userid':'g','chap_password':'s2','parameters':{'TargetAlias':'x','IFMarker':'No'},"
	"'portals':[{'ip_address':'[::0]','port':3260,'iser':false}],"
	"'luns':[{'index':0,'storage_object':'/backstores/fileio/a','alua_tg_pt_gp_name':'g'}],"
	"'node_acls':[{'node_wwn':'iqn.2026-12.a.b:h','chap_userid':'u','chap_password':'s3',"
	"'chap_mutual_userid':'m','chap_mutual_password':'s4','attributes':{'authentication':-1},"
	"'mapped_luns':[{'index':3,'tpg_lun':0,'write_protect':true}]}]}]},"
	"{'fabric':'iscsi','wwn':'iqn.2026-12.a.b:two','tpgs':[{'tag':2,"
	"'attributes':{'authentication':0,'generate_node_acls':0},"
	"'portals':[{'ip_address':'192.0.2.1','port':3261}],"
	"'luns':[{'index':1,'storage_object':'/backstores/block/b'}],"
	"'node_acls':[{'node_wwn':'iqn.2026-12.a.b:i','mapped_luns':[{'index':1,'tpg_lun':1}]}]}]}]"
	"}";

static const char *example_json(void)
{
	static char json[sizeof(example)];

	for (size_t i = 0; i < sizeof(example); i++)
		json[i] = (char)(example[i] == '\'' ? '"' : example[i]);
	return json;
}

/* A member of an object if it has a key, and else an entry of an array. */
struct spot {
	json_t *parent, *value;
	const char *key;
	size_t index;
};

static struct spot spot_in(json_t *parent, size_t choice)
{
	if (json_is_array(parent)) {
		choice %= json_array_size(parent);
		return (struct spot){ parent, json_array_get(parent, choice), NULL, choice };
	}

	void *member = json_object_iter(parent);

	for (choice %= json_object_size(parent); choice; choice--)
		member = json_object_iter_next(parent, member);
	return (struct spot){ parent, json_object_iter_value(member), json_object_iter_key(member),
			      0 };
}

/* Each byte chooses a step down, and its top bit makes that the last. */
static struct spot take_spot(struct input *input, json_t *root)
{
	struct spot spot = { .value = root };
	uint8_t step = 0;

	for (int depth = 0; depth < MAX_DEPTH && step < 0x80 &&
			    json_array_size(spot.value) + json_object_size(spot.value);
	     depth++) {
		step = take_byte(input);
		spot = spot_in(spot.value, step & 0x7f);
	}
	return spot;
}

static json_t *take_value(struct input *input, enum change change, json_t *root)
{
	uint8_t text[UINT8_MAX];
	uint8_t byte = take_byte(input);

	if (change == TO_NUMBER)
		return json_integer((json_int_t)((uint64_t)(int16_t)take_word(input) << byte % 64));
	if (change == TO_FLAG)
		return json_boolean(byte & 1);
	if (change == TO_COPY) {
		json_t *value = take_spot(input, root).value;

		return json_is_string(value) ? json_copy(value) : json_null();
	}
	take_bytes(input, text, byte);
	return json_stringn((const char *)text, strnlen((const char *)text, byte));
}

static void take_change(struct input *input, json_t *root)
{
	enum change change = take_byte(input) % CHANGE_COUNT;
	struct spot spot = take_spot(input, root);

	if (change == DOUBLE && !spot.key && json_array_size(spot.parent) < 4)
		json_array_append_new(spot.parent, json_deep_copy(spot.value));
	else if (change >= REMOVE && spot.key)
		json_object_del(spot.parent, spot.key);
	else if (change >= REMOVE)
		json_array_remove(spot.parent, spot.index);
	else if (spot.key)
		json_object_set_new(spot.parent, spot.key, take_value(input, change, root));
	else
		json_array_set_new(spot.parent, spot.index, take_value(input, change, root));
}

static char *take_changed_example(struct input *input)
{
	json_t *root = json_loads(example_json(), 0, NULL);

	for (int i = 0; i < 32 && input->left; i++)
		take_change(input, root);

	char *text = json_dumps(root, JSON_COMPACT);

	json_decref(root);
	REQUIRE(text);
	return text;
}

static void forbid_errors(void *context, bool is_error, const char *message)
{
	(void)context;
	if (is_error)
		(void)fprintf(stderr, "%s\n", message);
	REQUIRE(!is_error);
}

/* Gives the next line that is neither empty nor a comment. Some editors end a line at \r. */
static const char *next_line(char **rest)
{
	const char *line;

	while ((line = strsep(rest, "\r\n")) && (!*line || *line == ';'))
		;
	return line ? line : "";
}

/* Only empty lists may be missing, and nothing may be added. */
static void check_lines(const struct plan *plan, char *text)
{
	const char *line = next_line(&text), *name, *key;
	char header[2 * PLAN_NAME_SIZE];
	json_t *keys, *value;

	for (enum plan_kind kind = 0; kind < PLAN_KINDS; kind++)
		json_object_foreach(plan->sections[kind], name, keys) {
			(void)snprintf(header, sizeof(header), "[%s %s]", plan_kind_names[kind],
				       name);
			REQUIRE(!strcmp(line, header));
			line = next_line(&text);
			json_object_foreach(keys, key, value)
				if (!strncmp(line, key, strlen(key)) && line[strlen(key)] == ' ')
					line = next_line(&text);
				else
					REQUIRE(json_is_object(value) && !json_object_size(value));
		}
	REQUIRE(!*line);
}

static bool is_value(const char *loaded, const json_t *keys, const char *key)
{
	return !strcmp(loaded, get_text(keys, key) ? get_text(keys, key) : "");
}

/* Quotes and comment signs change no secret, and only a section for everyone is a pattern. */
static void check_hosts(const struct plan *plan, const struct config *config)
{
	const char *name;
	json_t *keys;

	json_object_foreach(plan->sections[PLAN_INITIATOR], name, keys) {
		const struct config_initiator *host = config_find_initiator(config, name);

		REQUIRE(host && is_value(host->iqn, keys, "iqn"));
		REQUIRE(is_value(host->chap.initiator.user, keys, "chap_user"));
		REQUIRE(is_value(host->chap.initiator.secret, keys, "chap_secret"));
		REQUIRE(is_value(host->chap.target.user, keys, "mutual_user"));
		REQUIRE(is_value(host->chap.target.secret, keys, "mutual_secret"));
		REQUIRE(!host->has_wildcard || host->chap.initiator.secret[0]);
	}
}

static void check_import(const void *bytes, size_t length)
{
	struct plan plan;

	plan_init(&plan);
	if (saveconfig_read(&plan, bytes, length)) {
		REQUIRE(settle_plan(&plan));

		char *text = render_plan(&plan);
		struct config *config =
			config_load_text("/a.conf", text, strlen(text), forbid_errors, NULL);

		REQUIRE(config);
		check_hosts(&plan, config);
		check_lines(&plan, text);
		config_unref(config);
		free(text);
	} else {
		REQUIRE(plan.error[0] && !strpbrk(plan.error, "\r\n"));
	}
	plan_free(&plan);
}

void fuzz_one(struct input *input)
{
	if (!input->left || input->bytes[0] != CHANGES) {
		check_import(input->bytes, input->left);
		return;
	}
	take_byte(input);

	char *text = take_changed_example(input);

	check_import(text, strlen(text));
	free(text);
}

void fuzz_seeds(void)
{
	static const char *const texts[] = { "x\n[target y]", "\"x\" ;'y' #", " x\r", "iqn.a:any",
					     "\u201cx\u201d" };

	seed_add(example_json(), strlen(example));
	seed_end();
	/* Each goes into one of the first four members of the first ACL. */
	for (size_t i = 0; i < 4 * ARRAY_SIZE(texts); i++) {
		SEED(CHANGES, TO_TEXT, 2, 0, 2, 0, 8, 0, (uint8_t)(i % 4),
		     (uint8_t)strlen(texts[i / 4]));
		seed_add(texts[i / 4], strlen(texts[i / 4]));
		seed_end();
	}
	SEED(CHANGES, DOUBLE, 2, 0, 2, 0x80, DOUBLE, 2, 0x81);
	seed_end();
}
