/* The service as a whole: its transports and its loops, and the way to what those own. */
#include "service/service.h"

#include <stdlib.h>
#include <string.h>

#include "service/served_lu.h"

static struct service *service_of(const struct transport *transport)
{
	return container_of(transport->context, struct service, context);
}

static struct transport_loop *find_loop(const struct transport *transport, const char *iqn)
{
	const struct service_loop *loop = placement_find(service_of(transport), iqn);

	if (!loop)
		return NULL;
	for_each_transport_loop(own, loop)
		if (own->transport == transport)
			return own;
	return NULL;
}

static struct target *find_target(const struct transport_loop *own, const char *iqn)
{
	const struct served_target *target = served_target_find(own->owner, iqn);

	return target ? target->core : NULL;
}

bool service_init(struct service *service, const struct transport_ops *const *transports,
		  const struct config_daemon *config)
{
	service->context.find_loop = find_loop;
	service->context.find_target = find_target;
	service->io_engine = config->io_engine;
	list_init(&service->all_placements);
	list_init(&service->jobs);
	batch_init(&service->rollout.sweep, service->context.main_loop);
	identities_init(&service->identities);
	if (!vacancies_init(&service->vacancies, service->context.main_loop))
		return false;
	for (size_t i = 0; transports[i]; i++) {
		struct transport *transport = calloc(1, transports[i]->size);

		assert(i < MAX_TRANSPORTS);
		if (!transport)
			return false;
		*transport = (struct transport){ transports[i], &service->context, NULL };
		transport->ops->init(transport);
		service->transports[i] = transport;
	}
	service->state_dir = strdup(config->state_dir);
	service->catalog = catalog_create(config->state_dir);
	service->loops = calloc(service->loop_limit, sizeof(struct service_loop *));
	return service->state_dir && service->catalog && service->loops;
}

static void free_loop(struct service_loop *loop)
{
	for_each_transport_loop(own, loop)
		free(own);
	if (loop->config)
		config_unref(loop->config);
	hash_destroy(&loop->targets_by_iqn);
	line_destroy(&loop->line);
	free(loop);
}

static struct service_loop *allocate_loop(struct service *service)
{
	struct service_loop *loop = calloc(1, sizeof(*loop));

	if (!loop)
		return NULL;
	line_init(&loop->line);
	for (size_t i = 0; service->transports[i]; i++) {
		loop->transports[i] = calloc(1, service->transports[i]->ops->loop_size);
		if (!loop->transports[i]) {
			free_loop(loop);
			return NULL;
		}
		loop->transports[i]->transport = service->transports[i];
	}
	return loop;
}

/* Returns NULL, or what went wrong. */
static const char *add_loop(struct service *service)
{
	struct service_loop *loop = allocate_loop(service);

	if (!loop)
		return "out of memory";
	loop->service = service;

	const char *failure = service->platform->start_loop(loop);

	if (failure) {
		free_loop(loop);
		return failure;
	}
	list_init(&loop->targets);
	list_init(&loop->leaving_targets);
	list_init(&loop->leaving_lus);
	list_init(&loop->held_openings);
	batch_init(&loop->closings, loop->runtime);
	batch_init(&loop->openings, loop->runtime);
	for_each_transport_loop(own, loop) {
		own->runtime = loop->runtime;
		own->owner = loop;
		own->transport->ops->init_loop(own);
	}
	service->loops[service->loop_count++] = loop;
	return NULL;
}

/* A login that was on its way here has arrived by now, since posts keep their order. */
static void close_last_sessions(void *context)
{
	struct service_loop *loop = context;

	assert(list_empty(&loop->targets) && list_empty(&loop->leaving_targets));
	service_loop_close_sessions(loop);
}

void service_destroy(struct service *service)
{
	for (size_t i = 0; i < service->loop_count; i++) {
		runtime_call(service->loops[i]->runtime, close_last_sessions, service->loops[i]);
		if (service->platform->stop_loop)
			service->platform->stop_loop(service->loops[i]);
	}
	/* Only now, since the main loop's queue may link what one has posted to another's. */
	for (size_t i = 0; i < service->loop_count; i++)
		free_loop(service->loops[i]);
	for_each_transport(transport, service) {
		transport->ops->stop_listening(transport);
		free(transport);
	}
	assert(list_empty(&service->jobs));
	if (service->platform->end_jobs)
		service->platform->end_jobs(service);
	if (service->catalog)
		catalog_destroy(service->catalog);
	placements_free(service);
	identities_destroy(&service->identities);
	vacancies_destroy(&service->vacancies);
	config_unref(service->config);
	config_unref(service->rollout.edited);
	free(service->loops);
	free(service->state_dir);
}

bool service_prepare(struct service *service, struct config *config, bool dry_run,
		     config_report *report, void *context)
{
	size_t loops = dry_run ? 0 : min_size(config->target_count, service->loop_limit);
	const char *failure = NULL;
	char silence[SILENCE_TEXT_SIZE];
	bool sound = true;

	assert_on_loop(service->context.main_loop);
	assert(!service->context.stopping);
	config_assign_tags(config, service->config);
	for_each_transport(transport, service)
		sound &= transport->ops->prepare(transport, config, dry_run, report, context);
	while (!failure && service->loop_count < loops)
		failure = add_loop(service);
	service->prepared = config;
	if (!dry_run && !placements_prepare(service))
		failure = "out of memory";
	service->prepared = NULL;
	if (!dry_run && service_describe_silence(service, silence))
		failure = silence;
	if (failure)
		report(context, true, failure);
	return sound && !failure;
}

void service_roll_back(struct service *service)
{
	assert_on_loop(service->context.main_loop);
	for_each_transport(transport, service)
		transport->ops->roll_back(transport);
}

void service_listen(struct service *service)
{
	assert_on_loop(service->context.main_loop);
	for_each_transport(transport, service)
		transport->ops->listen(transport);
}

/* Visits */

struct visit {
	void (*on_target)(struct served_target *, void *);
	void (*on_lu)(struct served_lu *, void *);
	void *context;
	const char *iqn;
	const struct config_lun *lun;
	bool found;
};

static void visit_targets(struct service_loop *loop, void *context)
{
	const struct visit *visit = context;

	list_for_each(target, &loop->targets, struct served_target, link)
		visit->on_target(target, visit->context);
}

bool service_each_target(struct service *service, void (*function)(struct served_target *, void *),
			 void *context)
{
	return service_each_loop(service, visit_targets,
				 &(struct visit){ .on_target = function, .context = context });
}

static void visit_target(struct service_loop *loop, void *context)
{
	struct visit *visit = context;
	struct served_target *target = served_target_find(loop, visit->iqn);

	visit->found = target;
	if (target)
		visit->on_target(target, visit->context);
}

bool service_with_target(struct service *service, const char *iqn,
			 void (*function)(struct served_target *, void *), void *context)
{
	struct visit visit = { .on_target = function, .context = context, .iqn = iqn };
	struct service_loop *loop = placement_find(service, iqn);

	return loop && service_call(loop, visit_target, &visit) && visit.found;
}

static void visit_leaving_lus(struct service_loop *loop, void *context)
{
	const struct visit *visit = context;

	list_for_each(served, &loop->leaving_lus, struct served_lu, leaving_link)
		visit->on_lu(served, visit->context);
}

bool service_each_leaving_lu(struct service *service, void (*function)(struct served_lu *, void *),
			     void *context)
{
	return service_each_loop(service, visit_leaving_lus,
				 &(struct visit){ .on_lu = function, .context = context });
}

static void visit_lu(struct service_loop *loop, void *context)
{
	struct visit *visit = context;
	const struct served_target *target = served_target_find(loop, visit->lun->target->iqn);
	struct served_lu *served =
		target ? served_target_find_lu(target, visit->lun->number) : NULL;

	visit->found = served;
	if (served)
		visit->on_lu(served, visit->context);
}

bool service_with_lu(struct service *service, const char *name,
		     void (*function)(struct served_lu *, void *), void *context)
{
	struct visit visit = { .on_lu = function,
			       .context = context,
			       .lun = config_find_lun(service->config, name) };
	struct service_loop *loop =
		visit.lun ? placement_find(service, visit.lun->target->iqn) : NULL;

	return loop && service_call(loop, visit_lu, &visit) && visit.found;
}

/* What concerns every target or loop */

static void expect_power_loss(struct service_loop *loop, void *unused)
{
	(void)unused;
	list_for_each(target, &loop->targets, struct served_target, link)
		target_expect_power_loss(target->core);
}

void service_expect_power_loss(struct service *service)
{
	service_order_loops(service, expect_power_loss, NULL, 0);
}

struct alua_change {
	char port[CONFIG_MAX_NAME + 1];
	enum alua_state state;
};

static void set_alua(struct service_loop *loop, void *context)
{
	const struct alua_change *change = context;

	list_for_each(target, &loop->targets, struct served_target, link) {
		struct port *port = target_find_port(target->core, change->port);

		if (port)
			port_set_alua(port, change->state);
	}
}

bool service_set_alua(struct service *service, const char *port, enum alua_state state)
{
	struct alua_change change = { .state = state };

	assert_on_loop(service->context.main_loop);
	text_copy(change.port, sizeof(change.port), port);
	for_each_transport(transport, service) {
		if (transport->ops->set_alua && transport->ops->set_alua(transport, port, state)) {
			service_order_loops(service, set_alua, &change, sizeof(change));
			return true;
		}
	}
	return false;
}
