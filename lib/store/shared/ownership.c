#include "store/shared/ownership.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

#include "util/text.h"

/* Each is a little short of a whole number of ticks. */
#define RENEWAL_INTERVAL (900 * MILLISECOND)
#define READING_INTERVAL (400 * MILLISECOND)
#define SURVEY_LIFE SECOND
/* Without an answer for so long, it is the cluster or this gateway that is silent. */
#define STALL (2 * SECOND)
/* An owner that has not yielded by then is deposed. */
#define YIELD_PATIENCE (3 * SECOND)

enum verdict { KEEP_WATCHING, SURVEY, ASK, CLAIM, GIVE_UP };

/* What a client in standby makes of the lease */

static bool is_free(const struct ownership *own)
{
	return own->lease.state == LEASE_FREE;
}

bool ownership_lease_is_old(const struct ownership *own, uint64_t now)
{
	return now - own->first_seen >= LEASE_TIME;
}

bool ownership_owner_is_silent(const struct ownership *own, uint64_t now)
{
	return own->role == ROLE_STANDBY && !is_free(own) && ownership_lease_is_old(own, now);
}

static bool is_free_for_us(const struct ownership *own, uint64_t now)
{
	return is_free(own) && (!own->lease.heir || own->lease.heir == own->gateway ||
				ownership_lease_is_old(own, now));
}

/* After an outage the owner may be the last to get through, so it is given twice the time. */
static bool has_expired(const struct ownership *own, uint64_t now)
{
	return !is_free(own) && now - own->watched_from >= (own->has_stalled ? 2 : 1) * LEASE_TIME;
}

static bool is_predecessor(const struct ownership *own, const char *address)
{
	return address[0] && !strcmp(address, own->predecessor);
}

/* A copy of this machine has the same predecessor, but not the same boot. */
static bool owner_has_ended(const struct ownership *own)
{
	return !is_free(own) && is_predecessor(own, own->lease.address) && own->boot_id[0] &&
	       !strcmp(own->lease.boot_id, own->boot_id);
}

static bool has_stranger(const struct ownership *own)
{
	return own->survey.holder[0] && !lease_names(&own->lease, own->survey.holder);
}

/* A job that takes the lock during a move or from a dead owner gives it up when it is asked. */
static bool may_ask_stranger(const struct ownership *own)
{
	return !own->survey.was_leaseless && (!is_free(own) || own->lease.heir);
}

/* Who has yielded to an heir that never came takes the image back, automatic or not. */
static bool is_interested(const struct ownership *own, uint64_t now)
{
	bool has_yielded =
		is_free(own) && own->lease.heir && !strcmp(own->lease.address, own->address);

	return own->wish ||
	       (!own->is_quitting && now >= own->not_before && (own->is_automatic || has_yielded) &&
		(is_free_for_us(own, now) || has_expired(own, now)));
}

static enum verdict judge_for_opening(const struct ownership *own, uint64_t now)
{
	bool is_left_by_us = is_predecessor(own, own->survey.holder) ||
			     (is_predecessor(own, own->lease.address) && !has_stranger(own));

	if (own->survey.holder[0] && !is_left_by_us)
		return GIVE_UP;
	if (is_free(own))
		return is_free_for_us(own, now) ? CLAIM : GIVE_UP;
	if (owner_has_ended(own) || ownership_lease_is_old(own, now))
		return CLAIM;
	return own->has_seen_life ? GIVE_UP : KEEP_WATCHING;
}

static enum verdict judge(const struct ownership *own, uint64_t now)
{
	if (!own->knows_lease || own->must_read || now - own->last_answer >= STALL ||
	    !is_interested(own, now))
		return KEEP_WATCHING;
	if (!own->has_survey || now - own->surveyed >= SURVEY_LIFE)
		return SURVEY;
	if (own->wish == WISH_IF_FREE)
		return judge_for_opening(own, now);
	if (own->wish == WISH_TAKE)
		return is_free(own) || owner_has_ended(own) || ownership_lease_is_old(own, now) ||
				       now - own->wished >= YIELD_PATIENCE
			       ? CLAIM
			       : ASK;
	/* Nothing tells whether a client without a lease is alive. */
	if (own->survey.was_leaseless)
		return KEEP_WATCHING;
	return has_stranger(own) && !may_ask_stranger(own) ? KEEP_WATCHING : CLAIM;
}

bool ownership_is_moving(const struct ownership *own, uint64_t now)
{
	if (own->role != ROLE_STANDBY)
		return own->role != ROLE_OWNER && own->role != ROLE_DEPOSED;
	return own->wish == WISH_TAKE ||
	       (own->is_automatic && is_free(own) && own->lease.heir == own->gateway &&
		!ownership_lease_is_old(own, now));
}

/* Changes of role */

/* One that cannot take over must not keep another from trying. */
static void fail(struct ownership *own, int error, uint64_t now)
{
	own->failure = error;
	own->wish = WISH_NONE;
	own->not_before = now + 2 * LEASE_TIME;
}

void ownership_depose(struct ownership *own)
{
	if (own->role == ROLE_CLAIMANT && !own->failure)
		own->failure = EBUSY;
	own->role = ROLE_DEPOSED;
	own->wish = WISH_NONE;
	own->is_asking = false;
}

void ownership_wish(struct ownership *own, enum wish wish, uint64_t now)
{
	assert(own->role == ROLE_STANDBY && !own->is_quitting);
	own->wish = wish;
	own->wished = now;
	own->failure = 0;
	own->has_survey = false;
	own->must_read = true;
}

void ownership_hurry(struct ownership *own)
{
	own->must_renew = true;
}

void ownership_yield(struct ownership *own, uint32_t heir)
{
	if (own->role != ROLE_OWNER)
		return;
	own->role = ROLE_YIELDING;
	own->heir = heir;
}

/* Who has asked while this gateway was frozen may have given up since. */
void ownership_take_request(struct ownership *own, uint32_t heir, uint64_t beat, uint64_t now)
{
	if (beat >= own->prompt_from && beat + 1 >= own->lease.beat && now - own->confirmed < STALL)
		ownership_yield(own, heir);
}

/* A claimant must not free the lease, since the owner before may not be harmless yet. */
void ownership_quit(struct ownership *own)
{
	own->is_quitting = true;
	own->wish = WISH_NONE;
	ownership_yield(own, 0);
	if (own->role == ROLE_CLAIMANT)
		ownership_depose(own);
}

bool ownership_has_quit(const struct ownership *own)
{
	return own->is_quitting && (own->role == ROLE_STANDBY || own->role == ROLE_DEPOSED) &&
	       !own->lease_call.kind && !own->chore.kind;
}

/* The calls to make */

static struct cluster_call *begin(struct cluster_call *call, enum call_kind kind, uint64_t now)
{
	call->kind = kind;
	call->began = now;
	call->error = 0;
	return call;
}

static const char *find_fence(const struct ownership *own, enum fence_state state)
{
	for (size_t i = 0; i < own->lease.fence_count; i++)
		if (own->fenced[i] == state)
			return own->lease.fences[i];
	return NULL;
}

static struct cluster_call *begin_fence(struct ownership *own, const char *address, uint64_t now)
{
	text_copy(own->chore.address, sizeof(own->chore.address), address);
	return begin(&own->chore, CALL_FENCE, now);
}

static void drop_lasting_fences(const struct ownership *own, struct lease *next)
{
	next->fence_count = 0;
	for (size_t i = 0; i < own->lease.fence_count; i++)
		if (own->fenced[i] != FENCE_LASTING)
			lease_add_fence(next, own->lease.fences[i]);
}

/* The last owner is fenced even if the lock is free, since any rbd command may have broken that. */
static struct cluster_call *begin_claim(struct ownership *own, uint64_t now)
{
	struct lease *next = &own->lease_call.lease;
	bool spares_holder = has_stranger(own) && !is_predecessor(own, own->survey.holder) &&
			     may_ask_stranger(own) && (is_free(own) || !own->wish);

	*next = (struct lease){ .epoch = own->lease.epoch + 1,
				.beat = own->lease.beat + 1,
				.state = LEASE_CLAIMED,
				.gateway = own->gateway };
	text_copy(next->address, sizeof(next->address), own->address);
	text_copy(next->boot_id, sizeof(next->boot_id), own->boot_id);
	drop_lasting_fences(own, next);
	if (!lease_add_fence(next, is_free(own) ? "" : own->lease.address) ||
	    !lease_add_fence(next, spares_holder ? "" : own->survey.holder) ||
	    !lease_add_fence(next, own->survey.outcast)) {
		fail(own, EOVERFLOW, now);
		return NULL;
	}

	bool is_harmless =
		is_free(own) || (owner_has_ended(own) && own->lease.state == LEASE_SERVED);

	own->safe_from = is_harmless ? now : own->first_seen + LEASE_TIME;
	return begin(&own->lease_call, CALL_SWAP, now);
}

static struct cluster_call *begin_reading(struct ownership *own, uint64_t now)
{
	own->must_renew = false;
	return begin(&own->lease_call, CALL_READ, now);
}

/* The fences that are left over come before a claim, so that their list stays short. */
static struct cluster_call *next_in_standby(struct ownership *own, uint64_t now)
{
	enum verdict verdict = judge(own, now);
	const char *unfenced = find_fence(own, FENCE_UNKNOWN);
	struct cluster_call *call = &own->lease_call;

	own->is_asking = verdict == ASK;
	if (call->kind == CALL_SWAP)
		return NULL;
	if (verdict == GIVE_UP)
		own->wish = WISH_NONE;
	if (verdict == SURVEY && !own->chore.kind) {
		own->survey_counts = true;
		own->chore.lease = own->lease;
		return begin(&own->chore, CALL_SURVEY, now);
	}
	if (verdict == CLAIM && !own->chore.kind && unfenced)
		return begin_fence(own, unfenced, now);
	if (call->kind)
		return NULL;
	if (verdict == CLAIM && !own->chore.kind)
		return begin_claim(own, now);

	bool is_due = !call->began || now - call->began >= READING_INTERVAL || own->must_renew ||
		      (own->must_read && !call->error);

	return is_due && !own->is_quitting ? begin_reading(own, now) : NULL;
}

static enum lease_state state_to_show(const struct ownership *own)
{
	if (own->role == ROLE_RELEASING)
		return own->has_lock ? own->lease.state : LEASE_FREE;
	return own->has_lock ? LEASE_SERVED : LEASE_CLAIMED;
}

static struct cluster_call *next_renewal(struct ownership *own, uint64_t now)
{
	struct cluster_call *call = &own->lease_call;
	enum lease_state state = state_to_show(own);
	bool is_urgent = own->must_renew || own->must_read || state != own->lease.state;
	bool may_repeat = !call->error || call->error == ECANCELED;

	if (now - call->began < RENEWAL_INTERVAL && !(is_urgent && may_repeat))
		return NULL;
	if (own->must_read)
		return begin(call, CALL_READ, now);
	own->must_renew = false;
	call->lease = own->lease;
	call->lease.beat++;
	call->lease.state = state;
	call->lease.heir = state == LEASE_FREE ? own->heir : 0;
	/* Until the lock is broken, the list also tells whose lock may be. */
	if (state == LEASE_SERVED)
		drop_lasting_fences(own, &call->lease);
	return begin(call, CALL_SWAP, now);
}

/* It takes the entries that will end in turns, since any of them may end first. */
static struct cluster_call *next_upkeep(struct ownership *own, uint64_t now)
{
	const char *unfenced = find_fence(own, FENCE_UNKNOWN);

	if (now - own->chore.began < RENEWAL_INTERVAL && (!unfenced || own->chore.error))
		return NULL;
	for (size_t i = 0; !unfenced && i < own->lease.fence_count; i++)
		if (own->fenced[i] == FENCE_FOR_NOW)
			own->fenced[i] = FENCE_UNKNOWN;
	unfenced = find_fence(own, FENCE_UNKNOWN);
	return unfenced ? begin_fence(own, unfenced, now) : NULL;
}

static struct cluster_call *next_chore(struct ownership *own, uint64_t now)
{
	const char *unfenced = find_fence(own, FENCE_UNKNOWN);

	if (own->role == ROLE_RELEASING)
		return own->has_lock && own->may_unlock ? begin(&own->chore, CALL_UNLOCK, now)
							: NULL;
	if (own->role != ROLE_CLAIMANT)
		return next_upkeep(own, now);
	if (unfenced)
		return begin_fence(own, unfenced, now);
	if (own->has_lock || now < own->safe_from)
		return NULL;
	own->chore.lease = own->lease;
	return begin(&own->chore, CALL_LOCK, now);
}

struct cluster_call *ownership_next_call(struct ownership *own, uint64_t now)
{
	if (own->role == ROLE_YIELDING && own->is_idle) {
		own->role = ROLE_RELEASING;
		own->released = now;
	}
	/* It serves no more, so its renewals would only keep the others from taking the lock. */
	if (own->role == ROLE_RELEASING && own->has_lock && now - own->released >= 2 * LEASE_TIME)
		ownership_depose(own);
	if (own->role == ROLE_DEPOSED)
		return NULL;
	if (own->role == ROLE_STANDBY)
		return next_in_standby(own, now);

	struct cluster_call *call = own->lease_call.kind ? NULL : next_renewal(own, now);

	return call || own->chore.kind ? call : next_chore(own, now);
}

/* Their results */

static enum fence_state fence_state_of(const struct ownership *own, const char *address)
{
	for (size_t i = 0; i < own->lease.fence_count; i++)
		if (!strcmp(own->lease.fences[i], address))
			return own->fenced[i];
	return FENCE_UNKNOWN;
}

static void adopt(struct ownership *own, const struct lease *lease, uint64_t now)
{
	enum fence_state fenced[MAX_FENCES] = { FENCE_UNKNOWN };
	bool is_same_epoch = lease->epoch == own->lease.epoch;

	if (own->knows_lease && is_same_epoch && lease->beat == own->lease.beat)
		return;
	/* An entry that was there before a claim may have ended since. */
	for (size_t i = 0; is_same_epoch && i < lease->fence_count; i++)
		fenced[i] = fence_state_of(own, lease->fences[i]);
	memcpy(own->fenced, fenced, sizeof(fenced));
	if (!is_same_epoch || lease->state != own->lease.state)
		own->has_survey = own->survey_counts = false;
	own->has_seen_life = own->knows_lease;
	own->has_stalled = false;
	own->knows_lease = true;
	own->lease = *lease;
	own->first_seen = own->watched_from = now;
}

static void on_read(struct ownership *own, const struct cluster_call *call, uint64_t now)
{
	const struct lease *lease = &call->lease;
	bool is_ours = lease->state != LEASE_FREE && !strcmp(lease->address, own->address);
	bool has_stalled = !own->knows_lease || now - own->last_answer >= STALL;

	own->must_read = false;
	if (own->role == ROLE_STANDBY ? lease_names(lease, own->address) : !is_ours) {
		ownership_depose(own);
		return;
	}
	adopt(own, lease, now);
	if (own->role != ROLE_STANDBY) {
		own->must_renew = true;
		return;
	}
	own->confirmed = call->began;
	own->last_answer = now;
	if (has_stalled) {
		own->has_stalled = true;
		own->watched_from = now;
	}
}

static void on_swapped(struct ownership *own, const struct cluster_call *call, uint64_t now)
{
	if (own->role == ROLE_STANDBY || now - own->confirmed >= STALL)
		own->prompt_from = call->lease.beat;
	adopt(own, &call->lease, now);
	own->confirmed = call->began;
	own->last_answer = now;
	if (own->role == ROLE_STANDBY) {
		own->role = ROLE_CLAIMANT;
		own->failure = 0;
	} else if (own->role == ROLE_CLAIMANT && own->lease.state == LEASE_SERVED) {
		own->role = ROLE_OWNER;
		own->wish = WISH_NONE;
	} else if (own->lease.state == LEASE_FREE) {
		own->role = ROLE_STANDBY;
	}
	if (own->is_quitting)
		ownership_quit(own);
}

static void on_fenced(struct ownership *own, const struct cluster_call *call)
{
	for (size_t i = 0; i < own->lease.fence_count; i++)
		if (!strcmp(own->lease.fences[i], call->address))
			own->fenced[i] = call->is_lasting ? FENCE_LASTING : FENCE_FOR_NOW;
}

/* A swap that has failed may have landed all the same, and only a reading tells. */
static void on_lease_error(struct ownership *own, const struct cluster_call *call, uint64_t now)
{
	own->must_read = true;
	if (call->error == ECANCELED)
		own->must_renew = true;
	else if (own->role == ROLE_STANDBY && own->wish)
		fail(own, call->error, now);
}

/* A claimant that gets no lock has made the others harmless, and so may free the lease. */
static void on_chore_error(struct ownership *own, const struct cluster_call *call, uint64_t now)
{
	if (own->role == ROLE_STANDBY || own->role == ROLE_CLAIMANT)
		fail(own, call->error, now);
	if (call->kind == CALL_LOCK && call->error == EBUSY) {
		own->role = ROLE_RELEASING;
		own->heir = 0;
	} else if (own->role == ROLE_CLAIMANT || call->kind == CALL_UNLOCK) {
		ownership_depose(own);
	}
}

static void take_result(struct ownership *own, const struct cluster_call *call, uint64_t now)
{
	if (call->error == ESHUTDOWN) {
		ownership_depose(own);
	} else if (call->error) {
		(call == &own->chore ? on_chore_error : on_lease_error)(own, call, now);
	} else if (call->kind == CALL_READ) {
		on_read(own, call, now);
	} else if (call->kind == CALL_SWAP) {
		on_swapped(own, call, now);
	} else if (call->kind == CALL_SURVEY) {
		own->survey = call->survey;
		own->has_survey = own->survey_counts;
		own->surveyed = now;
	} else if (call->kind == CALL_FENCE) {
		on_fenced(own, call);
	} else {
		own->has_lock = call->kind == CALL_LOCK;
	}
}

void ownership_call_done(struct ownership *own, struct cluster_call *call, uint64_t now)
{
	assert(call->kind);
	if (own->role != ROLE_DEPOSED)
		take_result(own, call, now);
	call->kind = CALL_NONE;
}
