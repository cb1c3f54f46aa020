/*
 * What an upgrade hands over. The input edits a real sample, which a whole service then takes and
 * runs until it has answered the commands in it. Unedited, the sample must be taken.
 */
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "fuzz/fuzz.h"
#include "service/handover.h"
#include "upgrade/message.h"
#include "util/log.h"
#include "util/loop.h"
#include "util/text.h"

#define SAMPLE SOURCE_FOLDER "/tests/fuzz/handover/1"

enum { MOST_NODES = 2048, MOST_FDS = 32, MOST_EDITS = 16, MOST_TURNS = 50 };
enum edit { REMOVE, SET_BYTE, SET_NUMBER, SET_TEXT, SET_FLAG, COPY, ADD, PATCH_RAW, EDIT_COUNT };

static char folder[] = "/tmp/lunbox-fuzz.XXXXXX", config_path[PATH_MAX];
static json_t *sample;
static bool is_disk[MOST_FDS];
static int disk, peers[MOST_FDS];
static size_t peer_count;

struct node {
	json_t *parent, *value;
	const char *key; /* NULL in a list */
	size_t index;
};

static size_t gather(json_t *value, struct node *nodes, size_t count)
{
	const char *key;
	json_t *member;
	size_t index;

	json_array_foreach(value, index, member) {
		if (count < MOST_NODES)
			nodes[count++] = (struct node){ value, member, NULL, index };
		count = gather(member, nodes, count);
	}
	json_object_foreach(value, key, member) {
		if (count < MOST_NODES)
			nodes[count++] = (struct node){ value, member, key, 0 };
		count = gather(member, nodes, count);
	}
	return count;
}

static json_t *take_value(struct input *input, enum edit edit, const json_t *other)
{
	uint8_t bytes[UINT8_MAX + 1] = { 0 };

	if (edit == SET_BYTE || edit == SET_FLAG)
		return edit == SET_FLAG ? json_boolean(take_byte(input) & 1)
					: json_integer(take_byte(input));
	if (edit == COPY)
		return json_deep_copy(other);
	take_bytes(input, bytes, edit == SET_NUMBER ? sizeof(uint64_t) : take_byte(input));
	return edit == SET_NUMBER ? json_integer((json_int_t)get_be64(bytes))
				  : json_string((const char *)bytes);
}

/* The sample leaves out what is zero, so an edit may also name a new member. */
static void add(struct input *input, const struct node *node, const json_t *other)
{
	json_t *name = take_value(input, SET_TEXT, NULL);

	if (!node->key)
		json_array_append_new(node->parent, json_deep_copy(node->value));
	else if (name)
		json_object_set_new(
			node->parent, json_string_value(name),
			take_value(input, (enum edit)(SET_BYTE + take_byte(input) % COPY), other));
	json_decref(name);
}

static void edit_once(struct input *input, json_t *state, struct handover *handover)
{
	static struct node nodes[MOST_NODES];
	size_t count = gather(state, nodes, 0);
	enum edit edit = take_byte(input) % EDIT_COUNT;
	uint16_t place = take_word(input), source = take_word(input);

	if (!count)
		return;

	const struct node *node = &nodes[place % count];
	const json_t *other = nodes[source % count].value;

	if (edit == PATCH_RAW)
		handover->bytes[place % handover->length] = (uint8_t)source;
	else if (edit == ADD)
		add(input, node, other);
	else if (edit == REMOVE && node->key)
		json_object_del(node->parent, node->key);
	else if (edit == REMOVE)
		json_array_remove(node->parent, node->index);
	else if (node->key)
		json_object_set_new(node->parent, node->key, take_value(input, edit, other));
	else
		json_array_set_new(node->parent, node->index, take_value(input, edit, other));
}

static int unlink_entry(const char *path, const struct stat *status, int kind, struct FTW *where)
{
	(void)status, (void)kind, (void)where;
	return remove(path);
}

static void clean_up(void)
{
	nftw(folder, unlink_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static void set_up(void)
{
	static struct node nodes[MOST_NODES];
	char path[PATH_MAX];

	REQUIRE(OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL) && mkdtemp(folder) &&
		!atexit(clean_up));
	log_configure(LOG_LEVEL_ERROR, 1);
	text_format(config_path, sizeof(config_path), "%s/lunbox.conf", folder);
	text_format(path, sizeof(path), "%s/disk", folder);
	disk = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	sample = json_load_file(SAMPLE ".json", 0, NULL);
	REQUIRE(sample && !ftruncate(disk, MIB) && !symlink(SAMPLE ".conf", config_path));
	for (size_t i = gather(sample, nodes, 0); i--;)
		if (nodes[i].key && !strcmp(nodes[i].key, "store") &&
		    json_object_get(nodes[i].value, "fd"))
			is_disk[json_integer_value(json_object_get(nodes[i].value, "fd"))] = true;
}

static void ignore(void *context, bool is_error, const char *message)
{
	(void)context, (void)is_error, (void)message;
}

static struct loop *main_loop;

static void stop_loop(struct work *work)
{
	(void)work;
	main_loop->stopping = true;
}

static void run_loop(void)
{
	loop_run(main_loop);
	main_loop->stopping = false;
}

/* A second upgrade would come next, so the service has to be able to say what it has. */
static void serve(struct service *service, struct work *done, bool is_sample)
{
	char obstacle[HANDOVER_PROBLEM_SIZE];
	struct handover next = { 0 };
	json_t *state = json_object();

	service_open_rest(service, done);
	run_loop();
	for (unsigned i = 0; i < MOST_TURNS; i++) {
		service_hold(service, HOLD_DATA);
		if (!service_find_obstacle(service, obstacle))
			break;
	}
	REQUIRE(service_export(service, state, &next) || obstacle[0] || !is_sample);
	service_unpark(service);
	json_decref(state);
	handover_free(&next);
}

/* An edit may have made a socket a disk, whose reads would wait for ever. */
static void hang_up(void)
{
	while (peer_count)
		close(peers[--peer_count]);
}

static bool take(const json_t *state, struct handover *handover, bool is_sample)
{
	struct config *config = config_load(config_path, ignore, NULL);
	struct service service = { .platform = &threaded_platform, .loop_limit = 2 };
	struct work done;

	service.context.main_loop = &main_loop->runtime;
	work_init(&done, stop_loop);
	REQUIRE(config && service_init(&service, transport_registry, &config->daemon));
	if (service_import_listeners(&service, config, state, handover)) {
		REQUIRE(service_prepare(&service, config, false, ignore, NULL));
		service_import(&service, config_ref(config), state, handover);
		service_unpark(&service);
		if (handover_is_sound(handover))
			serve(&service, &done, is_sample);
		hang_up();
		service_wind_down(&service, 0);
		service_close(&service, &done);
		run_loop();
	}
	hang_up();
	service_destroy(&service);
	config_unref(config);
	return handover_is_sound(handover);
}

/* The input is also read as a message. Its lengths are kept small enough to allocate. */
static void read_as_message(const struct input *input)
{
	enum { HEADER = 16 };
	static const uint8_t masks[HEADER] = { [2] = 0xff, [3] = 0xff, [7] = 0xff, [15] = 0xff };
	struct input rest = *input;
	struct handover handover = { 0 };
	uint8_t header[HEADER];
	int pair[2];

	take_bytes(&rest, header, sizeof(header));
	for (size_t i = 0; i < HEADER; i++)
		header[i] &= masks[i];
	REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM, 0, pair) &&
		write(pair[0], header, HEADER) == HEADER);
	send(pair[0], rest.bytes, rest.left, MSG_DONTWAIT);
	close(pair[0]);
	json_decref(message_receive(pair[1], &handover, UINT64_MAX));
	close(pair[1]);
	handover_free(&handover);
}

void fuzz_one(struct input *input)
{
	static struct budget budget;

	if (!sample) {
		set_up();
		main_loop = loop_create(&budget);
	}
	read_as_message(input);

	const json_t *raw = json_object_get(sample, "raw");
	json_t *state = json_deep_copy(json_object_get(sample, "state"));
	struct handover handover = { .length = json_string_length(raw) / 2 };
	size_t count = (size_t)json_integer_value(json_object_get(sample, "descriptors"));
	bool is_sample = !input->left;

	handover.bytes = malloc(handover.room = handover.length);
	REQUIRE(text_parse_hex(json_string_value(raw), handover.bytes, handover.length));
	for (size_t i = 0; i < count; i++) {
		int pair[2] = { is_disk[i] ? dup(disk) : -1, -1 };

		REQUIRE(is_disk[i] || !socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair));
		json_decref(handover_put_fd(&handover, pair[0]));
		peers[peer_count++] = pair[1];
	}
	for (unsigned i = 0; input->left && i < MOST_EDITS; i++)
		edit_once(input, state, &handover);
	REQUIRE(take(state, &handover, is_sample) || !is_sample);
	for (size_t i = 0; i < count; i++)
		close(handover.fds[i]);
	json_decref(state);
	handover_free(&handover);
}

/* These members are in no sample, since they are mostly zero. */
void fuzz_seeds(void)
{
	static const char *const members[] = {
		"skip",	   "unsent", "text_request", "text_answer", "text_open", "arrived",
		"standby", "peers",  "gateway",	     "withheld",    "harm",	 "damage",
		"direct",  "disc",   "more",	     "ejected",	    "vacancies", "closed_disks",
	};

	for (uint16_t i = 0; i < ARRAY_SIZE(members); i++) {
		SEED(ADD, WORD(37 * i), WORD(i), (uint8_t)strlen(members[i]));
		seed_add(members[i], strlen(members[i]));
		SEED(0, 1);
		seed_end();
	}
	for (uint8_t edit = 0; edit < EDIT_COUNT; edit++) {
		SEED(edit, WORD(101 * edit), WORD(edit), 1, 0);
		seed_end();
	}
	SEED(0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, '{', '}');
	seed_end();
}
