#include "simulation/stage.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/state.h"
#include "scsi/sbc/sbc.h"
#include "util/text.h"

struct stage stage;

/* Lives in its timer's storage. */
struct alarm {
	struct list link;
	uint64_t due;
};

static struct list alarms;
static struct runtime own_runtime;

void stage_fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	fputc('\n', stderr);
	abort();
}

static uint64_t read_clock(struct runtime *runtime)
{
	(void)runtime;
	return stage.now;
}

static void set_alarm(struct timer *timer, uint64_t delay)
{
	struct alarm *alarm = (void *)timer->storage;
	struct list *before = alarms.prev;

	alarm->due = stage.now + delay;
	while (before != &alarms && container_of(before, struct alarm, link)->due > alarm->due)
		before = before->prev;
	list_prepend(before, &alarm->link);
}

static void cancel_alarm(struct timer *timer)
{
	list_remove(&((struct alarm *)(void *)timer->storage)->link);
}

static bool fill_randomly(struct runtime *runtime, void *bytes, size_t length)
{
	(void)runtime;
	memset(bytes, stage.random_fill++, length);
	return true;
}

void stage_pass_time(uint64_t time)
{
	uint64_t end = stage.now + time;

	work_run_all(&stage.runtime->deferred);
	for (struct alarm *next;
	     (next = list_first(&alarms, struct alarm, link)) && next->due <= end;) {
		stage.now = next->due;
		list_remove(&next->link);
		timer_expire(container_of(next, struct timer, storage));
		work_run_all(&stage.runtime->deferred);
	}
	stage.now = end;
}

static bool lies_within(const struct store *store, uint64_t offset, uint64_t length)
{
	return offset <= store->info->size && length <= store->info->size - offset;
}

static void copy(const struct store_request *request, uint8_t *place)
{
	REQUIRE(lies_within(request->source, request->source_offset, request->length));
	/* AddressSanitizer reports ranges that overlap. */
	memcpy(place,
	       container_of(request->source, struct memory, store)->bytes + request->source_offset,
	       request->length);
}

/* What a host was promised must come back after a restart. */
static void check_record(const struct store_request *request)
{
	struct lu_state state;
	const char *damage = state_decode(&state, (char *)request->data, request->length, "");

	if (damage)
		stage_fail("a record was saved, and %s", damage);
	state_free(&state);
}

void memory_execute(struct memory *memory, struct store_request *request)
{
	enum store_op op = request->op;

	if (op == STORE_SAVE_RECORD) {
		check_record(request);
		return;
	}
	REQUIRE(lies_within(&memory->store, request->offset, request->length));
	REQUIRE(!store_op_modifies(op) || !memory->lu->settings.read_only);

	uint8_t *place = memory->bytes + request->offset;

	request->mapped = op == STORE_EXTENT && place[0];
	if (op == STORE_EXTENT)
		request->length = min_u64(request->length, 16 * KIB);
	else if (op == STORE_READ)
		memcpy(request->data, place, request->length);
	else if (op == STORE_WRITE)
		memcpy(place, request->data, request->length);
	else if (op == STORE_COPY)
		copy(request, place);
	else if (op == STORE_DISCARD || op == STORE_ZERO)
		memset(place, 0, request->length);
	for (size_t at = 0; op == STORE_WRITE_SAME && at < request->length;
	     at += request->pattern_length)
		memcpy(place + at, request->data, request->pattern_length);
}

static bool submit(struct store *store, struct store_request *request)
{
	struct memory *memory = container_of(store, struct memory, store);

	if (stage.submit && stage.submit(memory, request))
		return true;
	if (!stage.submit && (!stage.holding || stage.held_count == STAGE_MAX_HELD)) {
		memory_execute(memory, request);
		return true;
	}
	stage.held[stage.held_count++] = (struct held_request){ memory, request };
	return false;
}

struct held_request stage_take_held(size_t index)
{
	struct held_request held = stage.held[index];

	stage.held[index] = stage.held[--stage.held_count];
	return held;
}

void stage_complete(size_t index, int error)
{
	struct held_request held = stage_take_held(index);

	held.request->error = error;
	if (!error)
		memory_execute(held.memory, held.request);
	held.request->done(held.request);
}

void stage_complete_all(void)
{
	stage.holding = false;
	while (stage.held_count)
		stage_complete(0, 0);
}

static enum lu_access full_access(const struct lu *lu, const struct nexus *nexus)
{
	(void)lu, (void)nexus;
	return LU_ACCESS_READ_WRITE;
}

static void pause_for_power_loss(struct target *target, bool expected)
{
	list_for_each(lu, &target->lus, struct lu, in_target) {
		if (expected)
			lu_pause(lu, NULL);
		else if (lu->paused)
			lu_resume(lu);
	}
}

static void drop_line(const struct log_line *line)
{
	(void)line;
}

static void call_at_once(struct runtime *runtime, void (*function)(void *), void *context)
{
	(void)runtime;
	function(context);
}

void stage_start_clock(struct runtime *runtime)
{
	static const struct runtime_ops clock = { .now = read_clock,
						  .start_timer = set_alarm,
						  .stop_timer = cancel_alarm,
						  .random = fill_randomly,
						  .post = runtime_defer,
						  .call = call_at_once };

	memset(&stage, 0, offsetof(struct stage, held));
	log_set_sink(drop_line);
	log_configure(LOG_LEVEL_INFO, 0);
	list_init(&alarms);
	stage.now = SECOND;
	stage.budget.limit = 256 * MIB;
	stage.budget.account_limit = 32 * MIB;
	stage.runtime = runtime ? runtime : &own_runtime;
	runtime_init(stage.runtime, &clock, &stage.budget);
}

void stage_stop_clock(void)
{
	REQUIRE(!stage.budget.used && list_empty(&alarms));
	pool_drain(&stage.runtime->pool);
}

void stage_open(struct runtime *runtime, const struct port_ops *ops)
{
	stage_start_clock(runtime);
	stage.target = target_create(stage.runtime, "stage", &sbc_disk);
	REQUIRE(stage.target);
	stage.target->access = full_access;
	stage.target->pause_for_power_loss = pause_for_power_loss;
	stage.target->power_loss_timeout = 2 * SECOND;
	text_copy(stage.target->device_name, SCSI_NAME_SIZE, "iqn.2026-12.org.example:stage");
	for (uint16_t i = 0; i < (uint16_t)STAGE_PORTS; i++) {
		stage.ports[i] = (struct port){ .ops = ops,
						.protocol = PROTOCOL_ISCSI,
						.name = { (char)('a' + i) },
						.relative_id = (uint16_t)(i + 1) };
		port_add(stage.target, &stage.ports[i]);
	}
}

static void on_lu_gone(struct work *work)
{
	struct memory *memory = container_of(work, struct memory, gone);

	for (size_t i = 0; i < stage.held_count; i++)
		REQUIRE(stage.held[i].memory != memory);
	lu_destroy(memory->lu);
	free(memory->bytes);
	memory->lu = NULL;
}

void stage_add_lu(uint16_t number, const struct lu_settings *settings, size_t size)
{
	static const struct store_ops ops = { .submit = submit };
	struct memory *memory = &stage.memories[number];
	struct lu_state state;

	memory->info =
		(struct store_info){ .size = size, .discard_granularity = 4096, .copies = true };
	memory->store = (struct store){ &ops, &memory->info, stage.runtime, NULL };
	memory->bytes = calloc(1, size);
	memory->lu = lu_create(stage.target, number, "disk", settings,
			       stage.type ? stage.type : &sbc_disk);
	REQUIRE(memory->bytes && memory->lu && state_generate(&state, stage.runtime));
	work_init(&memory->gone, on_lu_gone);
	lu_adopt_state(memory->lu, &state);
	lu_serve(memory->lu, &memory->store);
	lu_publish(memory->lu);
}

void stage_remove_lu(uint16_t number)
{
	struct memory *memory = &stage.memories[number];

	if (memory->lu && !memory->lu->removed)
		lu_remove(memory->lu, &memory->gone);
}

void stage_close(void)
{
	for (uint16_t i = 0; i < (uint16_t)STAGE_LUS; i++)
		stage_remove_lu(i);
	stage_complete_all();
	stage_pass_time(0);
	for (size_t i = 0; i < STAGE_LUS; i++)
		REQUIRE(!stage.memories[i].lu);
	for (size_t i = 0; i < STAGE_PORTS; i++) {
		REQUIRE(!stage.ports[i].open_nexuses);
		port_destroy(&stage.ports[i]);
	}
	REQUIRE(list_empty(&stage.target->aborts) && list_empty(&stage.target->dying));
	target_destroy(stage.target);
	stage_stop_clock();
}
