#include "scsi/core/nexus.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/task.h"
#include "util/text.h"

enum { ADDRESS_METHOD = 0xc000, FLAT_SPACE = 0x4000, LAST_PERIPHERAL_LUN = 255 };

/* Linux sends a LUN above 255 without the flat space method if the admin types it so. */
int lun_decode(const uint8_t field[8])
{
	unsigned first = get_be16(field);

	if (get_be64(field) << 16 || (first & ADDRESS_METHOD) > FLAT_SPACE)
		return -1;
	return (int)(first & SCSI_MAX_LUN);
}

void lun_encode(uint8_t field[8], uint16_t lun)
{
	put_be64(field, (uint64_t)(lun > LAST_PERIPHERAL_LUN ? FLAT_SPACE | lun : lun) << 48);
}

static struct itl *itl_create(struct nexus *nexus, struct lu *lu, enum lu_access access,
			      uint16_t lun)
{
	struct itl *itl = calloc(1, sizeof(*itl));

	if (!itl)
		return NULL;
	itl->nexus = nexus;
	itl->lu = lu;
	itl->access = access;
	itl->lun = lun;
	list_append(&nexus->itls, &itl->in_nexus);
	list_append(&lu->itls, &itl->in_lu);
	if (!lu->absent)
		hash_insert(&nexus->itls_by_lun, &itl->by_lun, lu->number);
	mode_init_itl(itl);
	/* It stands for whatever happened before, be it a start or a nexus that was forgotten. */
	attention_establish(itl, UA_POWER_ON_OR_RESET);
	return itl;
}

void itl_destroy(struct itl *itl)
{
	struct nexus *nexus = itl->nexus;

	itl_reset_state(itl);
	throttle_destroy(itl);
	if (list_linked(&nexus->in_idle))
		nexus->target->idle_itls -= !itl->lu->absent;
	hash_remove(&nexus->itls_by_lun, &itl->by_lun);
	list_remove(&itl->in_nexus);
	list_remove(&itl->in_lu);
	free(itl);
}

static struct itl *known_itl(const struct nexus *nexus, const struct lu *lu)
{
	struct hash_node *node = hash_find(&nexus->itls_by_lun, lu->number);

	/* An LU on its way out may have the same number. */
	while (node && container_of(node, struct itl, by_lun)->lu != lu)
		node = hash_find_next(node);
	return node ? container_of(node, struct itl, by_lun) : NULL;
}

struct itl *itl_recreate(struct nexus *nexus, struct lu *lu, enum lu_access access, uint16_t lun)
{
	struct itl *itl = known_itl(nexus, lu) ? NULL : itl_create(nexus, lu, access, lun);

	nexus->target->idle_itls += itl && list_linked(&nexus->in_idle);
	return itl;
}

enum lu_access nexus_access_to(const struct nexus *nexus, const struct lu *lu)
{
	if (!nexus->port)
		return LU_ACCESS_READ_WRITE;
	if (nexus->visited)
		return lu == nexus->visited ? nexus->visitors_access : LU_ACCESS_NONE;
	return lun_map_number(&nexus->map, nexus_wanted_lun(nexus, lu)) == lu->number
		       ? nexus->target->access(lu, nexus)
		       : LU_ACCESS_NONE;
}

struct itl *nexus_itl_of(struct nexus *nexus, struct lu *lu)
{
	struct itl *itl = known_itl(nexus, lu);
	enum lu_access access = itl ? itl->access : nexus_access_to(nexus, lu);

	if (access == LU_ACCESS_NONE)
		return nexus->absent;
	return itl ? itl : itl_create(nexus, lu, access, nexus_wanted_lun(nexus, lu));
}

struct itl *nexus_find_itl(struct nexus *nexus, int lun)
{
	struct lu *lu = target_find_lu(nexus->target, lun_map_number(&nexus->map, lun));
	struct itl *itl = lu ? nexus_itl_of(nexus, lu) : nexus->absent;

	return !itl || itl->lun == lun ? itl : nexus->absent;
}

bool nexus_may_reach(const struct nexus *nexus, const struct lu *lu)
{
	const struct itl *itl = lu->absent ? NULL : known_itl(nexus, lu);

	if (itl || lu->absent)
		return !itl || itl->access != LU_ACCESS_NONE;
	return !lu->removed && nexus_access_to(nexus, lu) != LU_ACCESS_NONE;
}

int nexus_device_lun(const struct nexus *nexus, const struct lu *lu)
{
	if (!nexus->port || nexus->visited || nexus->has_logged_out)
		return -1;

	const struct itl *itl = known_itl(nexus, lu);

	if (itl)
		return itl->lun;
	return nexus->terms.session && nexus_may_reach(nexus, lu) ? nexus_wanted_lun(nexus, lu)
								  : -1;
}

static void feed(struct work *work)
{
	struct nexus *nexus = container_of(work, struct nexus, feed);

	nexus_feed_starved(nexus);
	target_run(nexus->target);
}

/* Deferred, since a port may drop a buffer anywhere. */
static void on_refund(struct account *account)
{
	struct nexus *nexus = container_of(account, struct nexus, granted);

	if (!list_empty(&nexus->starved))
		runtime_defer(nexus->target->runtime, &nexus->feed);
}

void nexus_congest(struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	assert(nexus->terms.session);
	nexus->congested = true;
}

void nexus_resume(struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	assert(nexus->terms.session);
	nexus->congested = false;
	feed(&nexus->feed);
}

struct nexus *nexus_create(struct target *target, struct port *port, const struct port_ops *ops,
			   const char *initiator)
{
	struct runtime *runtime = target->runtime;
	struct nexus *nexus = calloc(1, sizeof(*nexus));

	if (!nexus)
		return NULL;
	nexus->target = target;
	nexus->port = port;
	nexus->ops = ops;
	text_copy(nexus->initiator, sizeof(nexus->initiator), initiator);
	nexus->staged = (struct account){ &runtime->pool, runtime->budget, 0, NULL };
	nexus->granted = (struct account){ &runtime->pool, runtime->budget, 0, on_refund };
	nexus->orphaned = (struct account){ &runtime->pool, runtime->budget, 0, NULL };
	list_init(&nexus->in_idle);
	list_init(&nexus->tasks);
	list_init(&nexus->tmfs);
	list_init(&nexus->itls);
	list_init(&nexus->starved);
	list_init(&nexus->limits.queues);
	work_init(&nexus->feed, feed);
	list_append(&target->nexuses, &nexus->in_target);
	hash_insert(&target->nexuses_by_name, &nexus->by_name, hash_text(initiator));
	nexus->absent = itl_create(nexus, target->absent, LU_ACCESS_READ_WRITE, 0);
	if (nexus->absent)
		return nexus;
	nexus_destroy(nexus);
	return NULL;
}

static void enter_idle(struct nexus *nexus)
{
	list_append(&nexus->target->idle_nexuses, &nexus->in_idle);
	nexus->target->idle_count++;
	nexus->target->idle_itls += nexus->itls_by_lun.count;
}

static void leave_idle(struct nexus *nexus)
{
	if (!list_linked(&nexus->in_idle))
		return;
	list_remove(&nexus->in_idle);
	nexus->target->idle_count--;
	nexus->target->idle_itls -= nexus->itls_by_lun.count;
}

void nexus_destroy(struct nexus *nexus)
{
	leave_idle(nexus);
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		itl_destroy(itl);
	nexus_drop_limits(nexus);
	work_cancel(&nexus->feed);
	list_remove(&nexus->in_target);
	hash_remove(&nexus->target->nexuses_by_name, &nexus->by_name);
	hash_destroy(&nexus->tasks_by_tag);
	hash_destroy(&nexus->itls_by_lun);
	free(nexus->map.entries);
	free(nexus);
}

/* Nothing tells which new port stands in for one that has gone, so any of them may. */
bool nexus_is_forebear(const struct nexus *forebear, const struct nexus *nexus)
{
	const struct port *old = forebear->port, *port = nexus->port;

	return forebear == nexus ||
	       (old && port && old->gone && old->protocol == port->protocol &&
		old->changed < port->changed && !strcmp(forebear->initiator, nexus->initiator));
}

struct nexus *nexus_next_forebear(const struct nexus *nexus, const struct nexus *previous)
{
	struct hash_node *node =
		previous ? hash_find_next(&previous->by_name)
			 : hash_find(&nexus->target->nexuses_by_name, nexus->by_name.key);

	while (node && !nexus_is_forebear(container_of(node, struct nexus, by_name), nexus))
		node = hash_find_next(node);
	return node ? container_of(node, struct nexus, by_name) : NULL;
}

static struct nexus *find(const struct port *port, const char *initiator)
{
	struct hash_node *node = hash_find(&port->target->nexuses_by_name, hash_text(initiator));

	for (; node; node = hash_find_next(node)) {
		struct nexus *nexus = container_of(node, struct nexus, by_name);

		if (nexus->port == port && !strcmp(nexus->initiator, initiator))
			return nexus;
	}
	return NULL;
}

struct nexus *nexus_recreate(struct port *port, const char *initiator)
{
	struct nexus *nexus = find(port, initiator);

	if (!nexus && (nexus = nexus_create(port->target, port, port->ops, initiator)))
		enter_idle(nexus);
	return nexus;
}

struct nexus *port_next_nexus(const struct port *port, const struct nexus *previous)
{
	const struct list *all = &port->target->nexuses;

	for (struct list *at = previous ? previous->in_target.next : all->next; at != all;
	     at = at->next) {
		struct nexus *nexus = container_of(at, struct nexus, in_target);

		if (nexus->port == port && nexus->terms.session)
			return nexus;
	}
	return NULL;
}

void *port_find_session(const struct port *port, const char *initiator)
{
	const struct nexus *nexus = find(port, initiator);

	assert_on_loop(port->target->runtime);
	return nexus ? nexus->terms.session : NULL;
}

static void forget_session(struct nexus *nexus)
{
	assert(nexus->lost);
	abort_cancel(&nexus->loss.abort);
	if (nexus->trace)
		nexus->trace(nexus->trace_context, NULL);
	nexus->trace = NULL;
	nexus->terms = (struct nexus_terms){ 0 };
	nexus->congested = nexus->lost = false;
	nexus->port->open_nexuses--;
}

struct nexus *nexus_open(struct port *port, const char *initiator, struct nexus_terms terms)
{
	struct nexus *nexus = find(port, initiator);

	assert_on_loop(port->target->runtime);
	assert(terms.session);
	if (!nexus)
		nexus = nexus_create(port->target, port, port->ops, initiator);
	if (!nexus)
		return NULL;
	if (nexus->terms.session)
		forget_session(nexus);
	leave_idle(nexus);
	nexus->port->open_nexuses++;
	nexus->terms = terms;
	nexus->has_logged_out = false;
	nexus->opened = runtime_now(port->target->runtime);
	if (port->target->last_session_id)
		nexus->session_id = ++*port->target->last_session_id;
	memset(nexus->stats, 0, sizeof(nexus->stats));
	nexus->map.is_in_use = false;
	nexus_review_access(nexus);
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		attention_drop_stale(itl);
	if (port->target->orphan_count)
		orphans_log(nexus);
	target_run(nexus->target);
	return nexus;
}

void nexus_close(struct nexus *nexus)
{
	struct target *target = nexus->target;

	assert_on_loop(target->runtime);
	assert(nexus->terms.session && list_empty(&nexus->tasks) && list_empty(&nexus->tmfs));
	forget_session(nexus);
	if (!nexus->port->open_nexuses && nexus->port->gone)
		runtime_defer(target->runtime, nexus->port->gone);
	/* It keeps the limits of its host, or each login would find them full. */
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		throttle_destroy(itl);
	hash_destroy(&nexus->tasks_by_tag);
	enter_idle(nexus);
	list_for_each(oldest, &target->idle_nexuses, struct nexus, in_idle) {
		if (target->idle_count <= MAX_IDLE_NEXUSES && target->idle_itls <= MAX_IDLE_ITLS)
			break;
		nexus_destroy(oldest);
	}
}

struct port *nexus_port(const struct nexus *nexus)
{
	return nexus->port;
}

const char *nexus_initiator(const struct nexus *nexus)
{
	return nexus->initiator;
}

void *nexus_session(const struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	return nexus->terms.session;
}

const void *nexus_peer(const struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	return nexus->terms.peer;
}

size_t nexus_task_count(const struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	return nexus->tasks_by_tag.count - nexus->orphan_count;
}

bool nexus_has_function(const struct nexus *nexus, enum tmf_function function)
{
	assert_on_loop(nexus->target->runtime);
	return nexus->terms.functions >> function & 1;
}

void nexus_trace(const struct nexus *nexus, const char *format, ...)
{
	char line[256];
	va_list args;

	if (!nexus->trace)
		return;
	va_start(args, format);
	(void)vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	nexus->trace(nexus->trace_context, line);
}
