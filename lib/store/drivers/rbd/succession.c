/* Makes the calls that a link's `struct ownership` asks for, and shows the store's owner the
 * outcome. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/image.h"
#include "util/log.h"

/* By then an automatic peer has taken over, unless the cluster itself is silent. */
#define STRANDED_AFTER (2 * LEASE_TIME)
#define ASKING_INTERVAL (200 * MILLISECOND)

/* On a worker. Each returns 0 or an errno, and may describe that. */

static int read_lease(struct link *link, struct cluster_call *call, struct failure *failure)
{
	char name[OBJECT_NAME_SIZE], *text;
	int error = board_read_lease(&link->client, &text);

	if (!error && lease_decode(&call->lease, text, strlen(text))) {
		free(link->lease_text);
		link->lease_text = text;
		return 0;
	}
	free(text);
	board_name(&link->client, name);
	if (!error)
		(void)fail(failure,
			   "the object %s beside %s is damaged, or from a later lunboxd; if it is "
			   "damaged, stop all gateways and remove it with 'rados rm'",
			   name, link->client.source->path);
	return error ? error : EBADMSG;
}

static int swap_lease(struct link *link, struct cluster_call *call, struct failure *failure)
{
	/* Such a claim would depose the owner, and then fail. */
	if (call->lease.state == LEASE_CLAIMED && call->lease.fence_count &&
	    !link_may_blocklist(link, failure))
		return EACCES;

	char *text = lease_encode(&call->lease);
	int error = text ? board_swap_lease(&link->client, link->lease_text, text) : ENOMEM;

	free(error ? text : link->lease_text);
	if (!error)
		link->lease_text = text;
	return error;
}

static int check(const struct link *link, struct failure *failure)
{
	if (client_check(&link->client, failure))
		return 0;
	return failure->error ? failure->error : EINVAL;
}

/* An owner is left alone while a full pool or silent monitors would stop the takeover. */
static int survey(struct link *link, struct cluster_call *call, struct failure *failure)
{
	const struct client *client = &link->client;
	char name[STORE_NAME_SIZE];
	time_t until;
	int error = check(link, failure);

	if (!error && call->lease.state != LEASE_FREE)
		error = board_await_room(client);
	if (!error && call->lease.state != LEASE_FREE)
		error = blocklist_find(client, call->lease.address, &until);
	return error ? error : lock_survey(client, &call->survey, name);
}

static int fence(struct link *link, struct cluster_call *call, struct failure *failure)
{
	(void)failure;
	return blocklist_ensure(&link->client, call->address, &call->is_lasting);
}

static int lock(struct link *link, struct cluster_call *call, struct failure *failure)
{
	int error = lock_take(&link->client, &call->lease, link->label);

	if (error == EBUSY)
		(void)fail(
			failure,
			"another client has just locked %s, or it has a lock from 'rbd lock add'",
			link->client.source->path);
	return error;
}

/* That opens the image anew, with the settings that it has by now. */
static int unlock(struct link *link, struct cluster_call *call, struct failure *failure)
{
	int error = lock_release(&link->client);

	(void)call;
	return error ? error : check(link, failure);
}

static const struct {
	int (*make)(struct link *link, struct cluster_call *call, struct failure *failure);
	const char *verb;
} calls[] = {
	[CALL_READ] = { read_lease, "read the lease of" },
	[CALL_SWAP] = { swap_lease, "write the lease of" },
	[CALL_SURVEY] = { survey, "examine" },
	[CALL_FENCE] = { fence, "blocklist the last holder of" },
	[CALL_LOCK] = { lock, "lock" },
	[CALL_UNLOCK] = { unlock, "unlock" },
};

static void run_call(struct job *job)
{
	struct call_job *own = container_of(job, struct call_job, job);
	struct cluster_call *call = own->call;

	own->failure = (struct failure){ 0 };
	call->error = calls[call->kind].make(own->link, call, &own->failure);
	if (call->error && !own->failure.text[0])
		fail_errno(&own->failure, own->link->client.source, calls[call->kind].verb,
			   call->error);
	own->failure.error = call->error;
}

/* On the loop */

static void log_failure(const struct link *link, const struct call_job *job)
{
	if (strcmp(link->failure.text, job->failure.text) != 0 && job == &link->chore_job &&
	    !link->image->takeover)
		log_warning(NULL, "%s", job->failure.text);
}

static void on_call_done(struct work *work)
{
	struct call_job *job = container_of(work, struct call_job, job.done);
	struct link *link = job->link;
	struct image *image = link->image;
	struct ownership *own = &link->ownership;
	enum lease_state before = own->lease.state;
	bool was_swap = job->call->kind == CALL_SWAP;

	if (job->call->error && job->call->error != ECANCELED) {
		log_failure(link, job);
		link->failure = job->failure;
	}
	ownership_call_done(own, job->call, lease_clock());
	if (own->role == ROLE_DEPOSED)
		image_lose_link(image, link);
	else if (was_swap && own->lease.state != before)
		mail_announce(image);
	image_review_soon(image);
	link_release(link);
}

static void make_calls(struct link *link, uint64_t now)
{
	struct ownership *own = &link->ownership;

	for (struct cluster_call *call; (call = ownership_next_call(own, now));) {
		struct call_job *job = call == &own->chore ? &link->chore_job : &link->lease_job;

		if (call == &own->chore)
			memcpy(link->label, link->image->terms.label, sizeof(link->label));
		job->job.run = run_call;
		job->link = link;
		job->call = call;
		work_init(&job->job.done, on_call_done);
		link->users++;
		lane_submit(&link->image->calls, &job->job);
	}
}

void succession_start(struct link *link)
{
	struct image *image = link->image;
	struct ownership *own = &link->ownership;

	own->gateway = image->sharing.gateway;
	memcpy(own->address, link->client.address, sizeof(own->address));
	memcpy(own->predecessor, image->predecessor, sizeof(own->predecessor));
	memcpy(own->boot_id, image->boot_id, sizeof(own->boot_id));
	image->last_informed = lease_clock();
	image->found.examined = 0;
}

void succession_enter_standby(struct image *image, bool has_yielded)
{
	image->relay.is_serving = image->sharing.is_won = image->sharing.is_stranded = false;
	if (image->info.standby)
		return;
	image->info.standby = true;
	image->sharing.has_yielded = has_yielded;
	image->epoch++;
	image->found.examined = 0;
	text_copy(image->found.holder, sizeof(image->found.holder), "another client");
	memcpy(image->info.holder, image->found.holder, sizeof(image->info.holder));
	image_tell_owner(image);
}

static bool is_leaving(const struct image *image)
{
	return image->terms.given.is_leaving || image->sharing.is_unreachable;
}

bool succession_is_automatic(const struct image *image)
{
	return image->terms.given.is_automatic && !image->terms.given.is_closing &&
	       !is_leaving(image) && !image->found.obstacle[0] && !image->found.failure.text[0];
}

/* Returns a gateway that would take over by itself, or 0. */
static uint32_t find_heir(const struct store_sharing *sharing)
{
	for (size_t i = 0; i < sharing->peer_count; i++)
		if (sharing->peers[i].is_automatic && !sharing->peers[i].is_silent)
			return sharing->peers[i].gateway;
	return 0;
}

bool succession_would_hand_back(const struct image *image)
{
	return is_leaving(image) && find_heir(&image->sharing);
}

static void steer(struct image *image, struct link *link, uint64_t now)
{
	struct ownership *own = &link->ownership;

	own->is_automatic = succession_is_automatic(image);
	if (succession_would_hand_back(image) && !image->takeover)
		ownership_yield(own, find_heir(&image->sharing));
	own->is_idle = !image->at_cluster && list_empty(&image->held) && !image->is_being_examined;
	own->may_unlock = !image->probe.running && !link->snapshots;
	make_calls(link, now);
	if (own->role == ROLE_DEPOSED && !image->closed) {
		image_lose_link(image, link);
		return;
	}
	if (own->role != ROLE_OWNER && own->role != ROLE_YIELDING)
		succession_enter_standby(image, true);
	if (own->is_asking && now - link->last_asked >= ASKING_INTERVAL) {
		link->last_asked = now;
		mail_ask_to_yield(image);
	}
	if (own->knows_lease)
		image->last_informed = own->confirmed;
}

/* The lease knows of a move before the next probe sees the lock. */
static const char *find_holder(const struct image *image, const struct ownership *own)
{
	const struct lease *lease = &own->lease;
	uint32_t gateway = lease->state == LEASE_FREE ? lease->heir : lease->gateway;

	if (!image->info.standby || own->role == ROLE_OWNER)
		return "";
	if (gateway == own->gateway || ownership_lease_is_old(own, lease_clock()))
		return image->found.holder;
	for (size_t i = 0; i < image->sharing.peer_count; i++)
		if (image->sharing.peers[i].gateway == gateway && !image->relay.leaseless_at)
			return image->sharing.peers[i].label;
	return image->found.holder[0] || !gateway ? image->found.holder : "another gateway";
}

static bool set_flag(bool *flag, bool value)
{
	bool is_news = *flag != value;

	*flag = value;
	return is_news;
}

/* Returns whether any peer has another role than before. */
static bool show_peers(struct image *image, const struct lease *lease)
{
	struct store_sharing *sharing = &image->sharing;
	enum peer_role roles[MAX_PEERS];
	bool is_news = false;

	for (size_t i = 0; i < MAX_PEERS; i++)
		roles[i] = sharing->peers[i].role;
	roster_show(&image->found.roster, lease, image->found.roster_read, sharing);
	for (size_t i = 0; i < sharing->peer_count; i++)
		is_news |= roles[i] != sharing->peers[i].role;
	return is_news;
}

/* A gateway that was frozen has not tried meanwhile, and may well get through at once. */
static bool is_stranded(struct image *image, const struct ownership *own, uint64_t now)
{
	if (now - image->last_reviewed >= LEASE_TRUST)
		image->woken = now;
	image->last_reviewed = now;
	return !image->info.standby && find_heir(&image->sharing) &&
	       now - max_u64(own->confirmed, image->woken) >= STRANDED_AFTER;
}

static void show(struct image *image, const struct ownership *own, uint64_t now)
{
	struct store_sharing *sharing = &image->sharing;
	bool is_won = own->role == ROLE_OWNER && image->info.standby;
	bool is_news = show_peers(image, &own->lease);
	const char *holder = find_holder(image, own);

	is_news |= set_flag(&sharing->is_won, is_won);
	is_news |= set_flag(&sharing->is_moving, is_won || ownership_is_moving(own, now));
	is_news |= set_flag(&sharing->holder_is_silent,
			    ownership_owner_is_silent(own, now) && !image->relay.leaseless_at);
	is_news |= set_flag(&sharing->is_stranded, is_stranded(image, own, now));
	sharing->will_take_over = own->is_automatic && !own->failure &&
				  !image->relay.leaseless_at && !image->found.has_stranger;
	sharing->holder_has_no_lease = image->info.standby && image->found.has_stranger;
	is_news |= strcmp(image->info.holder, holder) != 0;
	text_copy(image->info.holder, sizeof(image->info.holder), holder);
	sharing->obstacle = image->found.obstacle[0] ? image->found.obstacle : NULL;
	sharing->remark = image->found.remark[0] ? image->found.remark : NULL;
	if (is_news || now - image->last_told >= SECOND) {
		image->last_told = now;
		image_tell_owner(image);
	}
}

void succession_review(struct image *image, uint64_t now)
{
	static const struct ownership none;

	takeover_review(image, now);
	if (image->link)
		steer(image, image->link, now);
	takeover_review(image, now);
	show(image, image->link ? &image->link->ownership : &none, now);
	image->relay.is_serving =
		!image->info.standby && image->terms.given.serve && !image->closed;
	if (image->terms.given.is_closing)
		relay_abandon(&image->relay);
	relay_review(&image->relay, now);
}

bool succession_is_current(const struct store *store)
{
	const struct link *link = image_of(store)->link;

	if (!link)
		return false;
	return store->info->standby ? ownership_is_informed(&link->ownership, lease_clock())
				    : ownership_is_sure(&link->ownership, lease_clock());
}

void succession_set_terms(struct store *store, const struct store_terms *given)
{
	struct image *image = image_of(store);
	struct terms *terms = &image->terms;

	json_incref(given->profile);
	json_decref(terms->given.profile);
	terms->given = *given;
	text_copy(terms->label, sizeof(terms->label), given->label);
	text_copy(terms->problem, sizeof(terms->problem), given->problem ? given->problem : "");
	terms->given.label = terms->label;
	terms->given.problem = given->problem ? terms->problem : NULL;
	for (size_t i = 0; i < given->address_count; i++) {
		terms->addresses[i] = *given->addresses[i];
		terms->given.addresses[i] = &terms->addresses[i];
	}
	image_review_soon(image);
}
