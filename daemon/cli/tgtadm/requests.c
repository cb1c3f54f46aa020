/* Which function serves a request, and what it must have to itself meanwhile. */
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "cli/tgtadm/ledger.h"
#include "util/list.h"
#include "util/log.h"
#include "util/threads.h"

/*
 * A change has its target to itself, and one of notes also the ledger. Nobody waits for a disk
 * while holding the ledger, and a show takes neither, so a stuck disk holds up only its target.
 */
enum { OWNS_TARGET = 1, OWNS_LEDGER = 2, OWNS_BOTH = OWNS_TARGET | OWNS_LEDGER };

struct turn {
	struct list link;
	int tid;
};

static pthread_mutex_t turns_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t turn_ended = PTHREAD_COND_INITIALIZER;
static struct list turns = { &turns, &turns };
static pthread_mutex_t ledger_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool is_unsettled = true;

enum tgt_error refuse(struct job *job, enum tgt_error error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	(void)vsnprintf(job->reason, sizeof(job->reason), format, args);
	va_end(args);
	return error;
}

static bool is_taken(int tid)
{
	list_for_each(turn, &turns, struct turn, link)
		if (turn->tid == tid)
			return true;
	return false;
}

static void take_turn(struct turn *turn)
{
	pthread_mutex_lock(&turns_lock);
	while (is_taken(turn->tid))
		pthread_cond_wait(&turn_ended, &turns_lock);
	list_append(&turns, &turn->link);
	pthread_mutex_unlock(&turns_lock);
}

static void end_turn(struct turn *turn)
{
	pthread_mutex_lock(&turns_lock);
	list_remove(&turn->link);
	pthread_cond_broadcast(&turn_ended);
	pthread_mutex_unlock(&turns_lock);
}

static enum tgt_error with_ledger(struct job *job, enum tgt_error (*run)(struct job *))
{
	pthread_mutex_lock(&ledger_lock);

	enum tgt_error error = ledger_read(job);

	if (!error)
		error = run(job);
	pthread_mutex_unlock(&ledger_lock);
	return error;
}

static enum tgt_error delete_target(struct job *job)
{
	enum tgt_error error = target_empty(job);

	return error ? error : with_ledger(job, target_delete);
}

static enum tgt_error show_target(struct job *job)
{
	return job->request.header.tid < 0 ? show_targets(job) : target_show_keys(job);
}

static const struct handler {
	enum tgt_mode mode;
	enum tgt_operation operation;
	enum tgt_error (*run)(struct job *job);
	unsigned owns;
} handlers[] = {
	{ MODE_SYSTEM, OP_SHOW, show_system, 0 },
	{ MODE_SYSTEM, OP_UPDATE, system_update, OWNS_LEDGER },
	{ MODE_SYSTEM, OP_DELETE, system_delete, OWNS_LEDGER },
	{ MODE_TARGET, OP_SHOW, show_target, 0 },
	{ MODE_TARGET, OP_NEW, target_new, OWNS_BOTH },
	{ MODE_TARGET, OP_DELETE, delete_target, OWNS_TARGET },
	{ MODE_TARGET, OP_BIND, rule_bind, OWNS_BOTH },
	{ MODE_TARGET, OP_UNBIND, rule_unbind, OWNS_BOTH },
	{ MODE_TARGET, OP_UPDATE, target_update, OWNS_BOTH },
	{ MODE_LU, OP_NEW, lu_new, OWNS_TARGET },
	{ MODE_LU, OP_UPDATE, lu_update, OWNS_TARGET },
	{ MODE_LU, OP_DELETE, lu_delete, OWNS_TARGET },
	{ MODE_PORTAL, OP_SHOW, show_portals, 0 },
	{ MODE_CONNECTION, OP_SHOW, show_connections, 0 },
	{ MODE_CONNECTION, OP_DELETE, connection_delete, 0 },
	{ MODE_ACCOUNT, OP_SHOW, show_accounts, 0 },
	{ MODE_ACCOUNT, OP_NEW, account_new, OWNS_LEDGER },
	{ MODE_ACCOUNT, OP_DELETE, account_delete, OWNS_LEDGER },
	{ MODE_ACCOUNT, OP_BIND, account_bind, OWNS_LEDGER },
	{ MODE_ACCOUNT, OP_UNBIND, account_unbind, OWNS_LEDGER },
};

static enum tgt_error run(struct job *job, const struct handler *handler)
{
	struct turn turn = { .tid = job->request.header.tid };
	bool takes_turn = handler->owns & OWNS_TARGET;

	if (takes_turn)
		take_turn(&turn);

	enum tgt_error error =
		handler->owns & OWNS_LEDGER ? with_ledger(job, handler->run) : handler->run(job);

	if (takes_turn)
		end_turn(&turn);
	return error;
}

static enum tgt_error dispatch(struct job *job)
{
	const struct request_header *header = &job->request.header;
	enum tgt_error error = wire_check(&job->request);

	if (error)
		return refuse(job, error, "the request is malformed, or is not for iSCSI");
	for (size_t i = 0; i < ARRAY_SIZE(handlers); i++)
		if (handlers[i].mode == header->mode && handlers[i].operation == header->operation)
			return run(job, &handlers[i]);
	return refuse(job, TGT_UNSUPPORTED, "%s",
		      header->mode == MODE_PORTAL ? "portals are set in lunbox.conf"
						  : "lunbox has no such operation");
}

enum tgt_error bridge_handle(struct job *job, char **text)
{
	size_t length;

	*text = NULL;
	job->kept = json_array();
	job->out = open_memstream(text, &length);

	enum tgt_error error = job->kept && job->out ? dispatch(job) : TGT_NO_MEMORY;

	if (job->out && fclose(job->out))
		error = TGT_NO_MEMORY;
	json_decref(job->kept);
	/* The request's text is never logged, since it may hold a password. */
	if (error && job->reason[0] && job->request.header.tid > 0)
		log_warning(NULL, "target %d: refused: %s", job->request.header.tid, job->reason);
	else if (error && job->reason[0])
		log_warning(NULL, "refused: %s", job->reason);
	return error;
}

void bridge_unsettle(void)
{
	is_unsettled = true;
}

void bridge_recover(daemon_exchange *exchange)
{
	if (!atomic_exchange(&is_unsettled, false))
		return;

	struct job job = { .exchange = exchange, .kept = json_array() };

	if (with_ledger(&job, access_settle_all)) {
		log_warning(NULL, "cannot check the targets' access rules yet: %s", job.reason);
		bridge_unsettle();
	}
	json_decref(job.kept);
}
