/*
 * Takes every loop from one configuration to the next, or to none. A change has three steps, and
 * all loops finish one before any begins the next, since a disk may move between two of them:
 *
 *   1. Apply the difference, and wait for the LUs that go to close and for their links to go.
 *   2. Open the new LUs and grow the others.
 *   3. Show the new ones to the hosts.
 *
 * Each waits only so long for its disks, so one that hangs holds up no other. A loop that is silent
 * takes its step when it is back, and the next step waits for that. After an edit, each step looks
 * only at the targets in its scope.
 */
#include "config/edit.h"
#include "scsi/core/nexus.h"
#include "service/life_cycle.h"
#include "service/service.h"

static void on_step_done(struct work *work)
{
	struct service *service = container_of(work, struct service_loop, step_done)->service;
	struct rollout *rollout = &service->rollout;

	if (rollout->next_step && !--rollout->loops_at_work)
		rollout->next_step(service);
}

static void end_step(struct service_loop *loop)
{
	work_init(&loop->step_done, on_step_done);
	runtime_post(loop->service->context.main_loop, &loop->step_done);
}

typedef void loop_step(struct service_loop *loop);

/* A stop may have ended the change while this loop was silent. */
static void run_step(struct service_loop *loop, void *step)
{
	if (!loop->service->context.stopping)
		(*(loop_step **)step)(loop);
}

static void order_step(struct service *service, loop_step *step)
{
	service_order_loops(service, run_step, (void *)&step, sizeof(step));
}

static void take_step(struct service *service, loop_step *step, void (*next_step)(struct service *))
{
	service->rollout.next_step = next_step;
	service->rollout.loops_at_work = service->loop_count;
	order_step(service, step);
	if (!service->loop_count)
		next_step(service);
}

static const struct config_scope *scope_of(const struct service *service)
{
	return service->rollout.edited ? config_scope_of(service->rollout.edited) : NULL;
}

/* The function may remove the target. */
static void each_target_in_scope(struct service_loop *loop,
				 void (*function)(struct served_target *))
{
	const struct config_scope *scope = scope_of(loop->service);

	if (!scope)
		list_for_each(target, &loop->targets, struct served_target, link)
			function(target);
	for (size_t i = 0; scope && i < scope->target_count; i++) {
		struct served_target *target = served_target_find(loop, scope->iqns[i]);

		if (target)
			function(target);
	}
}

/* Step 3 */

static void publish_target(struct served_target *target)
{
	list_for_each(served, &target->lus, struct served_lu, link)
		if (!served->is_on_trial)
			served_lu_publish(served);
	target_review_access(target->core);
}

static void publish_on_loop(struct service_loop *loop)
{
	each_target_in_scope(loop, publish_target);
}

static void confirm_target(struct served_target *target)
{
	list_for_each(served, &target->lus, struct served_lu, link) {
		served->is_on_trial = false;
		served_lu_resume(&served->trial);
	}
	publish_target(target);
}

static void confirm_on_loop(struct service_loop *loop)
{
	each_target_in_scope(loop, confirm_target);
}

void service_confirm_edit(struct service *service)
{
	assert_on_loop(service->context.main_loop);
	order_step(service, confirm_on_loop);
}

static void publish(struct service *service)
{
	order_step(service, publish_on_loop);
	service->has_started = true;
	service->rollout.next_step = NULL;
	runtime_defer(service->context.main_loop, service->rollout.done);
}

/* Step 2 */

void service_loop_defer_opening(struct service_loop *loop, struct work *work)
{
	work_cancel(work);
	list_append(loop->holds_openings ? &loop->held_openings : &loop->runtime->deferred,
		    &work->link);
}

static void on_opened(struct batch *batch)
{
	end_step(container_of(batch, struct service_loop, openings));
}

static void open_on_loop(struct service_loop *loop)
{
	loop->holds_openings = false;
	work_run_all(&loop->held_openings);
	batch_await(&loop->openings, on_opened);
}

static void open_lus(struct batch *sweep)
{
	take_step(container_of(sweep, struct service, rollout.sweep), open_on_loop, publish);
}

/* Step 1 */

static void add_new_targets(struct service_loop *loop)
{
	const struct config_scope *scope = loop->scope;

	for (size_t i = 0; i < (scope ? scope->target_count : loop->config->target_count); i++) {
		const struct config_target *config =
			scope ? config_find_target_by_iqn(loop->config, scope->iqns[i])
			      : config_target_at(loop->config, i);

		if (config && placement_find(loop->service, config->iqn) == loop &&
		    !served_target_find(loop, config->iqn) && !served_target_add(loop, config))
			log_error(&(struct log_scope){ .target = config->section.name },
				  "out of memory");
	}
}

static void change_target(struct served_target *target)
{
	const struct config_target *config =
		config_find_target_by_iqn(target->loop->config, target->core->device_name);

	if (config)
		served_target_change(target, config);
	else
		served_target_remove(target);
}

static void review_sessions(struct served_target *target)
{
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		for_each_transport_loop(own, target->loop)
			if (nexus_session(nexus) && own->transport->ops->review_session &&
			    own->transport->ops->protocol == nexus->port->protocol) {
				own->transport->ops->review_session(own, nexus_session(nexus));
				break;
			}
}

static void review_access(struct served_target *target)
{
	target_review_access(target->core);
}

static void review(struct service_loop *loop)
{
	bool is_narrow = loop->scope && !loop->scope->concerns_every_session;

	for_each_transport_loop(own, loop)
		if (!is_narrow || !own->transport->ops->review_session)
			own->transport->ops->review(own);
	if (is_narrow)
		each_target_in_scope(loop, review_sessions);
	each_target_in_scope(loop, review_access);
}

static void on_closed(struct batch *batch)
{
	end_step(container_of(batch, struct service_loop, closings));
}

static void await_sweep(struct service *service)
{
	batch_await(&service->rollout.sweep, open_lus);
}

static void take_difference(struct service_loop *loop)
{
	struct config *old = loop->config;

	loop->config = config_ref(loop->service->config);
	if (loop->service->platform->configure_loop)
		loop->service->platform->configure_loop(loop);
	for_each_transport_loop(own, loop)
		own->config = loop->config;
	loop->holds_openings = true;
	loop->scope = scope_of(loop->service);
	/* A loop that is new has yet to learn the limits. */
	if (!old && loop->scope)
		for_each_transport_loop(own, loop)
			own->transport->ops->review(own);
	add_new_targets(loop);
	each_target_in_scope(loop, change_target);
	review(loop);
	loop->scope = NULL;
	config_unref(old);
}

static void apply_on_loop(struct service_loop *loop)
{
	take_difference(loop);
	batch_await(&loop->closings, on_closed);
}

/* The main loop's own part. Returns false if memory ran out. */
static bool take_config(struct service *service, struct config *config, struct config *edited)
{
	struct budget *budget = service->context.main_loop->budget;

	assert_on_loop(service->context.main_loop);
	assert(!service->rollout.next_step && !service->context.stopping);
	service->config = config;
	config_unref(service->rollout.edited);
	service->rollout.edited = edited ? config_ref(edited) : NULL;
	budget->limit = (size_t)config->daemon.buffer_limit;
	budget->account_limit = (size_t)config->daemon.session_buffer_limit;
	for_each_transport(transport, service) {
		transport->config = config;
		transport->ops->commit(transport);
	}
	return placements_update(service, scope_of(service));
}

static bool apply(struct service *service, struct config *config, struct config *edited,
		  bool must_create, struct work *done)
{
	struct config *old = service->config;
	bool whole = take_config(service, config, edited);
	const struct config_scope *scope = scope_of(service);

	service->rollout.done = done;
	service->rollout.must_create = must_create;
	if (scope)
		service_drop_links(service, old, scope, batch_add(&service->rollout.sweep));
	else if (config->file)
		service_sweep_links(service, batch_add(&service->rollout.sweep));
	take_step(service, apply_on_loop, await_sweep);
	config_unref(old);
	return whole;
}

bool service_apply_edit(struct service *service, struct config *config, struct config *edited,
			struct work *done)
{
	return apply(service, config, edited, false, done);
}

bool service_apply_creation(struct service *service, struct config *config, struct work *done)
{
	return apply(service, config, config, true, done);
}

bool service_apply(struct service *service, struct config *config, struct work *done)
{
	return service_apply_edit(service, config, NULL, done);
}

struct sequel {
	loop_function *function;
	void *context;
};

static void apply_with_sequel(struct service_loop *loop, void *context)
{
	const struct sequel *sequel = context;

	take_difference(loop);
	sequel->function(loop, sequel->context);
}

bool service_apply_and_park(struct service *service, struct config *config, loop_function *then,
			    void *context)
{
	bool whole = take_config(service, config, NULL);

	for (size_t i = 0; i < service->loop_count; i++)
		whole &= service_park(service->loops[i], apply_with_sequel,
				      &(struct sequel){ then, context });
	return whole;
}

void service_open_rest(struct service *service, struct work *done)
{
	service->rollout.done = done;
	open_lus(&service->rollout.sweep);
}

/* The end */

static void hand_over(struct served_target *target, void *any)
{
	list_for_each(served, &target->lus, struct served_lu, link) {
		if (!served_lu_is_in_service(served) || !served->store->info->sharing)
			continue;
		*(bool *)any |= !served->lu->standby && served_lu_count_heirs(served);
		standby_follow_store(served);
	}
}

static void abandon_change(struct service_loop *loop, void *unused)
{
	(void)unused;
	batch_abandon(&loop->closings);
	batch_abandon(&loop->openings);
}

bool service_begin_stop(struct service *service)
{
	bool any = false;

	assert_on_loop(service->context.main_loop);
	assert(!service->context.stopping);
	service->context.stopping = true;
	service->rollout.next_step = NULL;
	batch_abandon(&service->rollout.sweep);
	for_each_transport(transport, service)
		transport->ops->stop_listening(transport);
	service_order_loops(service, abandon_change, NULL, 0);
	service_each_target(service, hand_over, &any);
	return any;
}

static void wind_down_loop(struct service_loop *loop, void *time)
{
	for_each_transport_loop(own, loop)
		own->transport->ops->wind_down(own, *(uint64_t *)time);
}

void service_wind_down(struct service *service, uint64_t time)
{
	if (!service->context.stopping)
		service_begin_stop(service);
	service_order_loops(service, wind_down_loop, &time, sizeof(time));
}

void service_check_closed(struct service *service)
{
	struct rollout *rollout = &service->rollout;

	if (rollout->is_closing && !rollout->loops_closing && list_empty(&service->jobs))
		runtime_defer(service->context.main_loop, rollout->done);
}

static void on_loop_closed(struct work *work)
{
	struct service *service = container_of(work, struct service_loop, closed)->service;

	service->rollout.loops_closing--;
	service_check_closed(service);
}

void service_loop_check_closed(struct service_loop *loop)
{
	if (!loop->closing || !list_empty(&loop->leaving_targets))
		return;
	work_init(&loop->closed, on_loop_closed);
	runtime_post(loop->service->context.main_loop, &loop->closed);
}

void service_loop_close_sessions(struct service_loop *loop)
{
	for_each_transport_loop(own, loop)
		if (own->transport->ops->close_sessions)
			own->transport->ops->close_sessions(own);
}

/* Here nothing is given up on: the caller bounds the wait. */
static void close_loop(struct service_loop *loop, void *unused)
{
	(void)unused;
	service_loop_close_sessions(loop);
	list_for_each(target, &loop->targets, struct served_target, link)
		served_target_remove(target);
	batch_abandon(&loop->closings);
	loop->closing = true;
	service_loop_check_closed(loop);
}

void service_close(struct service *service, struct work *done)
{
	assert_on_loop(service->context.main_loop);
	assert(service->context.stopping);
	service->rollout.done = done;
	service->rollout.is_closing = true;
	service->rollout.loops_closing = service->loop_count;
	service_order_loops(service, close_loop, NULL, 0);
	service_check_closed(service);
}
