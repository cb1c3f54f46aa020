#include "unit/rig.h"

#include "scsi/core/state.h"
#include "scsi/sbc/sbc.h"
#include "util/text.h"

static struct rig *rig_of(struct runtime *runtime)
{
	return container_of(runtime, struct rig, runtime);
}

static void *allocate(struct rig *rig, size_t size)
{
	struct list *block = calloc(1, sizeof(*block) + size);

	if (!block)
		give_up("out of memory");
	list_append(&rig->memory, block);
	return block + 1;
}

static uint64_t now(struct runtime *runtime)
{
	return rig_of(runtime)->now;
}

static struct timer **find_timer(struct rig *rig, const struct timer *timer)
{
	for (size_t i = 0; i < RIG_MAX_TIMERS; i++)
		if (rig->timers[i] == timer)
			return &rig->timers[i];
	give_up("too many timers");
}

static void start_timer(struct timer *timer, uint64_t delay)
{
	timer->storage[0] = now(timer->runtime) + delay;
	*find_timer(rig_of(timer->runtime), NULL) = timer;
}

static void stop_timer(struct timer *timer)
{
	*find_timer(rig_of(timer->runtime), timer) = NULL;
}

static bool random_bytes(struct runtime *runtime, void *bytes, size_t length)
{
	memcpy(bytes, pattern(length, ++rig_of(runtime)->events), length);
	return true;
}

void rig_pass_time(struct rig *rig, uint64_t time)
{
	rig->now += time;
	for (size_t i = 0; i < RIG_MAX_TIMERS; i++) {
		struct timer *timer = rig->timers[i];

		if (timer && timer->storage[0] <= rig->now) {
			rig->timers[i] = NULL;
			timer_expire(timer);
		}
	}
	work_run_all(&rig->runtime.deferred);
}

static void execute(struct rig_store *store, struct store_request *request)
{
	uint8_t *place = store->bytes + request->offset;
	size_t length = request->length;

	if (request->op == STORE_SAVE_RECORD) {
		request->error = store->record_error;
		if (!request->error)
			store->record = text("%.*s", (int)length, (const char *)request->data);
		return;
	}
	assert_true(request->offset + length <= sizeof(store->bytes));
	store->flushes += request->op == STORE_FLUSH || request->fua;
	request->mapped = true;
	if (request->op == STORE_READ)
		memcpy(request->data, place, length);
	else if (request->op == STORE_WRITE)
		memcpy(place, request->data, length);
	else if (request->op == STORE_DISCARD || request->op == STORE_ZERO)
		memset(place, 0, length);
	else if (request->op == STORE_WRITE_SAME)
		for (size_t i = 0; i < length; i++)
			place[i] = request->data[i % request->pattern_length];
}

static bool submit(struct store *base, struct store_request *request)
{
	struct rig_store *store = container_of(base, struct rig_store, store);

	if (request->op == STORE_SAVE_RECORD ? store->holds_record
					     : store->holding && request->op != STORE_FLUSH) {
		assert_true(store->held_count < RIG_MAX_HELD);
		store->held[store->held_count++] = request;
		return false;
	}
	execute(store, request);
	return true;
}

void rig_release(struct rig *rig, unsigned lun)
{
	struct rig_store *store = &rig->stores[lun];

	store->holding = store->holds_record = false;
	for (size_t i = 0; i < store->held_count; i++) {
		execute(store, store->held[i]);
		store->held[i]->done(store->held[i]);
	}
	store->held_count = 0;
	rig_pass_time(rig, 0);
}

uint8_t rig_block(const struct rig *rig, unsigned lun, uint64_t lba)
{
	return rig->stores[lun].bytes[lba * RIG_BLOCK];
}

static struct rig_command *command_of(struct task *task)
{
	return container_of(task, struct rig_command, task);
}

static void copy_data(struct rig_command *command)
{
	struct task *task = &command->task;

	if (task->state == TASK_DATA_IN)
		memcpy(command->in, task_data(task), task->data_length);
	else if (task->state == TASK_DATA_OUT)
		memcpy(task_data(task), command->order.out, task->data_length);
}

static bool transfer(struct task *task)
{
	if (!command_of(task)->order.slow)
		copy_data(command_of(task));
	return !command_of(task)->order.slow;
}

static bool terminate(struct task *task)
{
	return !command_of(task)->order.slow_to_stop;
}

void rig_move_data(struct rig_command *command)
{
	enum task_state state = command->task.state;

	command->order.slow = command->order.slow_to_stop = false;
	if (command->ended ||
	    (state != TASK_DATA_IN && state != TASK_DATA_OUT && state != TASK_ENDING))
		return;
	copy_data(command);
	task_transfer_done(&command->task);
}

static void command_complete(struct task *task)
{
	assert_false(command_of(task)->ended);
	command_of(task)->ended = ++rig_of(task->target->runtime)->events;
	buffer_put(task->buffer);
}

static void function_executed(struct tmf *tmf)
{
	container_of(tmf, struct rig_tmf, tmf)->ended =
		++rig_of(tmf->nexus->target->runtime)->events;
}

static void disconnect(struct nexus *nexus)
{
	((struct rig_host *)nexus->terms.session)->disconnected = true;
}

static enum lu_access access_of(const struct lu *lu, const struct nexus *nexus)
{
	return ((const struct rig_host *)nexus->terms.peer)->access[lu->number];
}

static void do_nothing(struct work *work)
{
	(void)work;
}

/* Whatever state the case has left, all must end and every buffer come back. */
static bool take_down(void *object)
{
	struct rig *rig = object;
	struct work gone[RIG_LUS];

	list_for_each(nexus, &rig->target->nexuses, struct nexus, in_target)
		if (nexus->terms.session)
			rig_lose(nexus->terms.session, ABORT_BY_NEXUS_LOSS);
	for (unsigned i = 0; i < RIG_LUS; i++) {
		work_init(&gone[i], do_nothing);
		if (!rig->lus[i]->removed)
			lu_remove(rig->lus[i], &gone[i]);
		rig_release(rig, i);
	}

	bool clean = list_empty(&rig->target->dying) && list_empty(&rig->target->aborts) &&
		     !rig->budget.used;

	for (unsigned i = 0; i < RIG_LUS; i++) {
		clean &= !rig->lus[i]->removal.users;
		lu_destroy(rig->lus[i]);
	}
	list_for_each(nexus, &rig->target->nexuses, struct nexus, in_target)
		if (nexus_session(nexus))
			nexus_close(nexus);
	port_destroy(&rig->port);
	target_destroy(rig->target);
	pool_drain(&rig->runtime.pool);
	while (!list_empty(&rig->memory))
		free(list_pop(&rig->memory));
	return clean;
}

static void add_lu(struct rig *rig, uint16_t number, const struct lu_settings *settings)
{
	static const struct store_ops ops = { .submit = submit };
	struct store *store = &rig->stores[number].store;
	struct lu *lu = lu_create(rig->target, number, text("rig/%u", number), settings, &sbc_disk);
	struct lu_state state;

	assert_non_null(lu);
	rig->stores[number].info = (struct store_info){ .size = sizeof(rig->stores[number].bytes),
							.discard_granularity = RIG_BLOCK };
	*store = (struct store){ &ops, &rig->stores[number].info, &rig->runtime, NULL };
	assert_true(state_generate(&state, &rig->runtime));
	lu_adopt_state(lu, &state);
	lu_serve(lu, store);
	lu_publish(lu);
	rig->lus[number] = lu;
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

struct rig *rig_create(const struct lu_settings *settings)
{
	static const struct runtime_ops runtime_ops = { .now = now,
							.start_timer = start_timer,
							.stop_timer = stop_timer,
							.random = random_bytes };
	static const struct port_ops port_ops = { .send_data_in = transfer,
						  .receive_data_out = transfer,
						  .terminate_data_transfer = terminate,
						  .command_complete = command_complete,
						  .function_executed = function_executed,
						  .disconnect = disconnect };
	struct rig *rig = scratch(sizeof(*rig));

	log_configure(LOG_LEVEL_ERROR, 0);
	rig->now = SECOND;
	rig->budget.limit = 256 * MIB;
	rig->budget.account_limit = 32 * MIB;
	runtime_init(&rig->runtime, &runtime_ops, &rig->budget);
	list_init(&rig->memory);
	rig->target = target_create(&rig->runtime, "rig", &sbc_disk);
	assert_non_null(rig->target);
	rig->target->access = access_of;
	rig->target->pause_for_power_loss = pause_for_power_loss;
	rig->target->power_loss_timeout = 2 * SECOND;
	text_copy(rig->target->boot_id, BOOT_ID_SIZE, "first boot");
	rig->port = (struct port){
		.ops = &port_ops, .protocol = PROTOCOL_ISCSI, .name = "port", .relative_id = 1
	};
	port_add(rig->target, &rig->port);
	for (uint16_t i = 0; i < (uint16_t)RIG_LUS; i++)
		add_lu(rig, i, settings);
	defer(take_down, rig);
	return rig;
}

struct rig_host *rig_join(struct rig *rig, const char *name)
{
	struct rig_host *host = allocate(rig, sizeof(*host));

	host->rig = rig;
	for (unsigned i = 0; i < RIG_LUS; i++)
		host->access[i] = LU_ACCESS_READ_WRITE;
	host->nexus =
		nexus_open(&rig->port, text("iqn.2026-12.org.example:%s,i,0x000000000001", name),
			   (struct nexus_terms){ .session = host, .peer = host });
	assert_non_null(host->nexus);
	for (unsigned i = 0; i < RIG_LUS; i++)
		assert_string_equal(rig_attentions(host, i), "2900");
	return host;
}

static void on_loss_confirmed(struct nexus *nexus)
{
	((struct rig_host *)nexus_session(nexus))->loss_confirmed = true;
}

void rig_lose(struct rig_host *host, enum abort_cause cause)
{
	host->loss_confirmed = false;
	nexus_lose(host->nexus, cause, on_loss_confirmed);
}

struct rig_command *rig_send(struct rig_host *host, struct rig_order order)
{
	struct rig_command *command = allocate(host->rig, sizeof(*command));
	struct task *task = &command->task;

	command->order = order;
	command->in = scratch(order.in_length + 1);
	task->tag = order.tag ? order.tag : ++host->last_tag;
	task->attribute = order.attribute;
	task->data_in_size = order.in_length;
	task->data_out_size = order.out_length;
	lun_encode(task->lun, (uint16_t)order.lun);
	memcpy(task->cdb, order.cdb, CDB_SIZE);
	task_announce(host->nexus, task);
	if (!order.announce_only)
		task_start(task);
	return command;
}

uint32_t rig_outcome(const struct rig_command *command)
{
	const struct task *task = &command->task;

	if (!command->ended || task->silent)
		return command->ended ? SILENT : PENDING;
	return task->status == STATUS_CHECK_CONDITION ? CHECK(task->sense.code)
						      : ENDS_WITH(task->status);
}

uint32_t rig_run(struct rig_host *host, struct rig_order order)
{
	struct rig_command *command = rig_send(host, order);

	while (!list_empty(&host->rig->target->yielded))
		rig_pass_time(host->rig, 0);
	return rig_outcome(command);
}

struct rig_tmf *rig_manage(struct rig_host *host, enum tmf_function function, unsigned lun,
			   const struct rig_command *subject)
{
	struct rig_tmf *request = allocate(host->rig, sizeof(*request));

	request->tmf.function = function;
	request->tmf.managed_tag = subject ? subject->task.tag : 0;
	lun_encode(request->tmf.lun, (uint16_t)lun);
	tmf_start(host->nexus, &request->tmf);
	return request;
}

/* By REQUEST SENSE, which sets off neither QERR nor an interlock. */
const char *rig_attentions(struct rig_host *host, unsigned lun)
{
	const char *all = "";

	for (;;) {
		const struct rig_command *command =
			rig_send(host, (struct rig_order){ .lun = lun,
							   .cdb = { 0x03, [4] = 18 },
							   .in_length = 18,
							   .attribute = ATTRIBUTE_HEAD_OF_QUEUE });

		assert_int_equal(rig_outcome(command), ENDS_WITH(STATUS_GOOD));
		if (command->in[2] != KEY_UNIT_ATTENTION)
			return all;
		all = text("%s%s%04x", all, all[0] ? " " : "", get_be16(command->in + 12));
	}
}

struct rig_order rig_read(unsigned lun, uint32_t lba)
{
	struct rig_order order = { .lun = lun, .cdb = { 0x28, [8] = 1 }, .in_length = RIG_BLOCK };

	put_be32(order.cdb + 2, lba);
	return order;
}

struct rig_order rig_write(unsigned lun, uint32_t lba, uint8_t fill)
{
	struct rig_order order = { .lun = lun,
				   .cdb = { 0x2a, [8] = 1 },
				   .out = memset(scratch(RIG_BLOCK), fill, RIG_BLOCK),
				   .out_length = RIG_BLOCK };

	put_be32(order.cdb + 2, lba);
	return order;
}

struct rig_order rig_reserve_out(uint8_t action, uint8_t type, uint64_t key, uint64_t action_key)
{
	uint8_t *list = scratch(24);

	put_be64(list, key);
	put_be64(list + 8, action_key);
	return (struct rig_order){ .cdb = { 0x5f, action, type, [8] = 24 },
				   .out = list,
				   .out_length = 24 };
}

struct rig_order rig_bad_command(bool naca)
{
	return (struct rig_order){ .cdb = { 0x02, [5] = naca ? 0x04 : 0 },
				   .attribute = ATTRIBUTE_HEAD_OF_QUEUE };
}

struct rig_order rig_slowly(struct rig_order order)
{
	order.slow = true;
	return order;
}

struct rig_order rig_as(enum task_attribute attribute, struct rig_order order)
{
	order.attribute = attribute;
	return order;
}
