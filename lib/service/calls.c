#include "service/calls.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "service/service.h"
#include "util/log.h"
#include "util/text.h"

#define PATIENCE (2 * SECOND)

/* Whichever thread ends CALL_POSTED decides whether the function runs. */
enum { CALL_POSTED, CALL_BEGUN, CALL_GIVEN_UP, CALL_DONE };

/* What a silent loop has yet to do. */
struct order {
	struct list link;
	loop_function *function;
	max_align_t context[];
};

static uint64_t now(const struct service_loop *loop)
{
	return runtime_now(loop->service->context.main_loop);
}

static bool settle(struct line *line, int outcome)
{
	return atomic_compare_exchange_strong(&line->state, &(int){ CALL_POSTED }, outcome);
}

bool service_describe_silence(const struct service *service, char out[SILENCE_TEXT_SIZE])
{
	enum { MOST_NAMED = 4 };
	const struct config *config = service->config;
	size_t loops = 0, targets = 0;

	for (size_t i = 0; i < service->loop_count; i++)
		loops += service->loops[i]->line.is_silent;
	if (!loops)
		return false;
	text_format(out, SILENCE_TEXT_SIZE, "%zu %s not answer", loops,
		    loops == 1 ? "loop does" : "loops do");
	for (size_t i = 0; config && i < config->target_count; i++) {
		const struct service_loop *loop =
			placement_find(service, config_target_at(config, i)->iqn);

		if (loop && loop->line.is_silent && ++targets <= MOST_NAMED)
			text_append(out, SILENCE_TEXT_SIZE, "%s%s",
				    targets == 1 ? " (targets: " : ", ",
				    config_target_at(config, i)->section.name);
	}
	if (targets)
		text_append(out, SILENCE_TEXT_SIZE, targets > MOST_NAMED ? " and more)" : ")");
	return true;
}

/* These two run on the loop that is called. */

static void take_call(struct work *work)
{
	struct service_loop *loop = container_of(work, struct service_loop, line.call);
	struct line *line = &loop->line;

	if (settle(line, CALL_BEGUN)) {
		bool parks = line->parks;

		line->function(loop, line->context);
		line->state = CALL_DONE;
		sem_post(&line->returned);
		if (parks)
			loop->service->platform->wait(&line->unparked, UINT64_MAX);
	} else {
		runtime_post(loop->service->context.main_loop, &line->back);
	}
}

static void answer_ping(struct work *work)
{
	container_of(work, struct line, ping)->ping_is_pending = false;
}

static void run_at_once(void *context)
{
	struct service_loop *loop = context;

	loop->line.function(loop, loop->line.context);
}

/* A call that has begun uses the caller's memory, so it has to be seen to its end. */
static bool post_and_wait(struct service_loop *loop)
{
	const struct service_platform *platform = loop->service->platform;
	struct line *line = &loop->line;

	if (!line->ping_is_pending)
		line->asked = now(loop);
	line->state = CALL_POSTED;
	runtime_post(loop->runtime, &line->call);
	if (!platform->wait(&line->returned, line->asked + PATIENCE) &&
	    !settle(line, CALL_GIVEN_UP))
		platform->wait(&line->returned, UINT64_MAX);
	return line->state == CALL_DONE;
}

bool service_call(struct service_loop *loop, loop_function *function, void *context)
{
	struct line *line = &loop->line;
	char silence[SILENCE_TEXT_SIZE];

	assert_on_loop(loop->service->context.main_loop);
	assert(!line->is_parked);
	if (line->is_silent)
		return false;
	line->function = function;
	line->context = context;
	if (loop->service->platform->wait)
		line->is_silent = !post_and_wait(loop);
	else
		runtime_call(loop->runtime, run_at_once, loop);
	if (line->is_silent && service_describe_silence(loop->service, silence))
		log_error(NULL, "%s", silence);
	return !line->is_silent;
}

bool service_park(struct service_loop *loop, loop_function *function, void *context)
{
	struct line *line = &loop->line;

	assert(loop->service->platform->wait);
	line->parks = true;
	line->is_parked = service_call(loop, function, context);
	line->parks = false;
	return line->is_parked;
}

void service_unpark(struct service *service)
{
	for (size_t i = 0; i < service->loop_count; i++) {
		struct line *line = &service->loops[i]->line;

		if (line->is_parked)
			sem_post(&line->unparked);
		line->is_parked = false;
	}
}

static void on_back(struct work *work)
{
	struct service_loop *loop = container_of(work, struct service_loop, line.back);
	struct line *line = &loop->line;

	log_warning(NULL, "a loop answers again after %" PRIu64 " ms",
		    (now(loop) - line->asked) / MILLISECOND);
	line->is_silent = false;
	list_for_each(order, &line->orders, struct order, link) {
		if (!service_call(loop, order->function, order->context))
			return;
		list_remove(&order->link);
		free(order);
	}
}

/* Returns false if the loop has not answered the last one. */
static bool ping(struct service_loop *loop)
{
	struct line *line = &loop->line;

	if (line->is_silent || atomic_exchange(&line->ping_is_pending, true))
		return false;
	line->asked = now(loop);
	runtime_post(loop->runtime, &line->ping);
	return true;
}

/* The patience with each loop runs from its ping, so many silent ones cost one wait together. */
static void start_all_clocks(struct service *service)
{
	for (size_t i = 1; service->platform->wait && i < service->loop_count; i++)
		ping(service->loops[i]);
}

bool service_each_loop(struct service *service, loop_function *function, void *context)
{
	bool all = true;

	start_all_clocks(service);
	for (size_t i = 0; i < service->loop_count; i++)
		all &= service_call(service->loops[i], function, context);
	return all;
}

static void keep_order(struct service_loop *loop, loop_function *function, void *context,
		       size_t size)
{
	struct order *order = malloc(sizeof(*order) + size);

	if (!order) {
		log_error(NULL, "out of memory: a loop that does not answer will miss a change");
		return;
	}
	order->function = function;
	if (size)
		memcpy(order->context, context, size);
	list_append(&loop->line.orders, &order->link);
}

void service_order_loops(struct service *service, loop_function *function, void *context,
			 size_t size)
{
	if (service_each_loop(service, function, context))
		return;
	for (size_t i = 0; i < service->loop_count; i++)
		if (service->loops[i]->line.is_silent)
			keep_order(service->loops[i], function, context, size);
}

static void do_nothing(struct service_loop *loop, void *unused)
{
	(void)loop, (void)unused;
}

bool service_ping_loops(struct service *service)
{
	bool alive = true;

	assert_on_loop(service->context.main_loop);
	for (size_t i = 0; i < service->loop_count; i++) {
		struct service_loop *loop = service->loops[i];

		if (ping(loop))
			continue;
		alive = false;
		/* With the patience used up, this finds it silent without a wait. */
		if (now(loop) - loop->line.asked >= PATIENCE)
			service_call(loop, do_nothing, NULL);
	}
	return alive;
}

void line_init(struct line *line)
{
	work_init(&line->call, take_call);
	work_init(&line->back, on_back);
	work_init(&line->ping, answer_ping);
	sem_init(&line->returned, 0, 0);
	sem_init(&line->unparked, 0, 0);
	list_init(&line->orders);
}

void line_destroy(struct line *line)
{
	list_for_each(order, &line->orders, struct order, link)
		free(order);
	sem_destroy(&line->returned);
	sem_destroy(&line->unparked);
}
