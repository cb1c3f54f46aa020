/* What an admin does to files, devices and the configuration, while they are served or not. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/reservation.h"
#include "simulation/identity/identity.h"

/* An LU may have to wait for another's retry, and that for a third's. */
enum { SETTLING_SECONDS = 15 };

static struct work done;
static bool is_done;

static void on_done(struct work *work)
{
	(void)work;
	is_done = true;
}

static void finish_work(void)
{
	do
		stage_pass_time(0);
	while (stores_complete_one());
}

static void settle(void)
{
	finish_work();
	for (unsigned i = 0; i < SETTLING_SECONDS && world.service.unserved_lus; i++) {
		stage_pass_time(SECOND);
		finish_work();
	}
}

/* The service */

static void refuse_error(void *context, bool is_error, const char *message)
{
	(void)context;
	if (is_error)
		stage_fail("%s", message);
}

static struct config *load_config(void)
{
	char text[1024] = "[portal lan]\nlisten = 127.0.0.1\n";

	for (int slot = 0; slot < SLOTS; slot++) {
		const struct section *section = &world.written[slot];

		if (slot % LUNS == 0)
			text_append(
				text, sizeof(text),
				"[target t%dn%u]\niqn = iqn.2026-12.org.example:t%d\nallow = any\n",
				slot / LUNS, world.names, slot / LUNS);
		if (section->path == NONE) {
			audit_section_has_gone(slot);
			continue;
		}
		TELL("  slot %d: /p%d%s", slot, section->path,
		     section->has_size ? " with a size" : "");
		text_append(text, sizeof(text), "[lun t%dn%u/%d]\npath = /p%d\n", slot / LUNS,
			    world.names, slot % LUNS, section->path);
		if (section->has_size)
			text_append(text, sizeof(text), "size = %d\n", SIZE);
	}
	memcpy(world.applied, world.written, sizeof(world.applied));
	return config_load_text("/lunbox.conf", text, strlen(text), refuse_error, NULL);
}

static void apply(void)
{
	static const struct transport_ops *const no_transports[] = { NULL };
	struct config *config = load_config();

	if (!world.running) {
		world.service = (struct service){ .platform = &staged_platform,
						  .boot_id = "boot",
						  .loop_limit = 1 + pick(2),
						  .context.main_loop = stage.runtime };
		REQUIRE(service_init(&world.service, no_transports, &config->daemon));
	}
	world.running = true;
	is_done = false;
	work_init(&done, on_done);
	REQUIRE(service_prepare(&world.service, config, false, refuse_error, NULL));
	REQUIRE(service_apply(&world.service, config, &done));
	settle();
	REQUIRE(is_done);
}

void admin_stop(void)
{
	if (!world.running)
		return;
	TELL("the service is stopped");
	is_done = world.running = false;
	service_wind_down(&world.service, SECOND);
	service_close(&world.service, &done);
	finish_work();
	REQUIRE(is_done);
	service_destroy(&world.service);
}

static bool step_stop(void)
{
	bool was_running = world.running;

	admin_stop();
	return was_running;
}

static bool step_apply(void)
{
	bool starts = !world.running;

	TELL(starts ? "the service is started" : "the admin reloads");
	apply();
	audit(starts);
	return true;
}

static bool step_crash(void)
{
	if (world.running)
		return false;
	TELL("the service is started, and the power fails");
	folder_fail_after(pick(6));
	apply();
	admin_stop();
	folder_fail_after(UINT_MAX);
	return step_apply();
}

static bool step_wait(void)
{
	if (!world.running)
		return false;
	TELL("time passes");
	settle();
	audit(false);
	return true;
}

static void take_lu(struct served_target *target, void *context)
{
	struct served_lu **lus = context;

	list_for_each(served, &target->lus, struct served_lu, link)
		lus[(target->core->name[1] - '0') * LUNS + served->lu->number] = served;
}

struct served_lu *find_lu(int slot)
{
	struct served_lu *lus[SLOTS] = { 0 };

	if (world.running)
		service_each_target(&world.service, take_lu, lus);
	return lus[slot];
}

static bool step_reopen(void)
{
	bool any = false;

	for (int slot = 0; slot < SLOTS; slot++) {
		struct served_lu *served = find_lu(slot);

		if (!served || world.at_path[world.applied[slot].path] == NONE ||
		    !chance(served->life == LU_DAMAGED ? 192 : 16))
			continue;
		TELL("the admin reopens slot %d", slot);
		served_lu_accept(served, NULL);
		any = true;
	}
	return any && step_wait();
}

static bool always(void *context, const char *name)
{
	(void)context, (void)name;
	return true;
}

static bool step_forget(void)
{
	int path = (int)pick(PATHS);
	char name[8];

	if (!world.running)
		return false;
	text_format(name, sizeof(name), "/p%d", path);

	int error = catalog_forget(world.service.catalog, name, staged_look, always, NULL);

	TELL("the admin forgets %s, with the error %d", name, error);
	audit_forget(path, !error);
	return true;
}

static void on_saved(struct store_request *request)
{
	REQUIRE(!request->error);
}

/* This is what PERSISTENT RESERVE OUT does with the LU's state. */
static bool step_fence(void)
{
	int slot = (int)pick(SLOTS);
	struct served_lu *served = find_lu(slot);

	if (!served || !served_lu_is_in_service(served))
		return false;
	TELL("a host changes the reservations of slot %d", slot);

	struct lu_state *state = &served->lu->state;
	struct reservations *next = reservations_copy(state->reservations, 0);

	next->generation++;
	free(state->reservations);
	state->reservations = next;

	char *text = state_encode(state, "boot");
	struct store_request save = { .op = STORE_SAVE_RECORD,
				      .data = (uint8_t *)text,
				      .length = strlen(text),
				      .done = on_saved };

	REQUIRE(!store_submit(served->store, &save));
	finish_work();
	free(text);
	audit_note_fence(slot);
	return true;
}

/* Files and devices */

static bool changed(const char *what, int from, int to)
{
	TELL("the admin %s: /p%d, /p%d", what, from, to);
	stores_inspect();
	finish_work();
	audit_note_sizes();
	return true;
}

static bool is_file(int path)
{
	return world.at_path[path] != NONE && !world.data[world.at_path[path]].is_device;
}

/* Most admins then correct the configuration. */
static void follow(int from, int to)
{
	for (int slot = 0; slot < SLOTS; slot++)
		if (world.written[slot].path == to)
			return;
	for (int slot = 0; slot < SLOTS; slot++)
		if (world.written[slot].path == from && chance(192))
			world.written[slot].path = to;
}

static bool transfer(const char *what, bool copies, bool removes)
{
	int from = (int)pick(PATHS), to = (int)pick(PATHS), data = world.at_path[from];

	if (from == to || data == NONE || (copies && !is_file(from)))
		return false;
	world.at_path[to] = copies ? data_create(false, world.data[data].size) : data;
	if (removes) {
		world.at_path[from] = NONE;
		follow(from, to);
	}
	return changed(what, from, to);
}

static bool step_move(void)
{
	return transfer("moves", false, true);
}

static bool step_move_far(void)
{
	return transfer("moves to another file system", true, true);
}

static bool step_copy(void)
{
	return transfer("copies", true, false);
}

static bool step_swap(void)
{
	int a = (int)pick(PATHS), b = (int)pick(PATHS), data = world.at_path[a];

	world.at_path[a] = world.at_path[b];
	world.at_path[b] = data;
	return changed("swaps", a, b);
}

static bool step_replace(void)
{
	int path = (int)pick(PATHS);
	bool is_device = chance(64);

	world.at_path[path] = data_create(is_device, SIZE + BLOCK * pick(2));
	return changed(is_device ? "puts a new device" : "puts a new file", path, path);
}

static bool step_delete(void)
{
	int path = (int)pick(PATHS);

	world.at_path[path] = NONE;
	return changed("deletes", path, path);
}

static bool step_resize(void)
{
	int path = (int)pick(PATHS), data = world.at_path[path];
	bool grows = chance(128);

	if (data == NONE || (!grows && world.data[data].size <= BLOCK))
		return false;
	world.data[data].size =
		grows ? world.data[data].size + BLOCK : world.data[data].size - BLOCK;
	return changed(grows ? "grows" : "truncates", path, path);
}

/* The configuration */

/* This adds a section, mistypes its path or corrects it. No two may have the same. */
static bool step_set_path(void)
{
	int slot = (int)pick(SLOTS), path = (int)pick(PATHS);

	for (int other = 0; other < SLOTS; other++)
		if (world.written[other].path == path)
			return false;
	world.written[slot] = (struct section){ path, chance(128) };
	return true;
}

static bool step_remove(void)
{
	world.written[pick(SLOTS)].path = NONE;
	return true;
}

static bool step_renumber(void)
{
	struct section *a = &world.written[pick(SLOTS)], *b = &world.written[pick(SLOTS)],
		       kept = *a;

	*a = *b;
	*b = kept;
	return true;
}

static bool step_rename(void)
{
	world.names++;
	return true;
}

const struct step admin_steps[] = {
	{ step_apply, 40 },   { step_stop, 12 },   { step_crash, 8 },	  { step_wait, 4 },
	{ step_reopen, 30 },  { step_forget, 30 }, { step_fence, 30 },	  { step_move, 8 },
	{ step_move_far, 8 }, { step_copy, 8 },	   { step_swap, 6 },	  { step_replace, 30 },
	{ step_delete, 6 },   { step_resize, 6 },  { step_set_path, 30 }, { step_remove, 4 },
	{ step_renumber, 6 }, { step_rename, 2 },
};
const size_t admin_step_count = ARRAY_SIZE(admin_steps);

void admin_start(void)
{
	world.data_count = 0;
	world.names = 0;
	for (int path = 0; path < PATHS; path++)
		world.at_path[path] = NONE;
	for (int slot = 0; slot < SLOTS; slot++)
		world.written[slot] = (struct section){ slot, true };
	step_apply();
}
