/* A disk that several gateways can reach: whether this one could serve it, and would. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scsi/core/peers.h"
#include "service/life_cycle.h"
#include "util/text.h"

/* A label is "gw1 (portal tags 1 2)". Gateways of other versions read it. */
#define TAGS " (portal tags"

void standby_make_label(const struct served_lu *served, char label[STORE_NAME_SIZE])
{
	const struct config_target *target = served->lun->target;
	char machine[HOST_NAME_MAX + 1] = "";

	(void)gethostname(machine, sizeof(machine) - 1);
	text_format(label, STORE_NAME_SIZE, "%s" TAGS, machine);
	for (size_t i = 0; i < target->portal_count; i++)
		text_append(label, STORE_NAME_SIZE, " %u", target->portals[i]->tag);
	text_append(label, STORE_NAME_SIZE, ")");
}

static bool label_has_tag(const char *label, uint32_t tag)
{
	const char *tags = strstr(label, TAGS);
	char inner[16], last[16];

	text_format(inner, sizeof(inner), " %u ", tag);
	text_format(last, sizeof(last), " %u)", tag);
	return tags && (strstr(tags, inner) || strstr(tags, last));
}

/* A tag is also the number of a target port group, and a host keeps one state for each number. */
static const struct config_portal *find_clash(const struct served_lu *served)
{
	const struct config_target *target = served->lun->target;

	for (size_t i = 0; i < target->portal_count; i++)
		if (label_has_tag(served->store->info->holder, target->portals[i]->tag))
			return target->portals[i];
	return NULL;
}

/* Readiness */

static const char *find_damage_in_record(struct served_lu *served)
{
	const struct store_sharing *sharing = served->store->info->sharing;
	struct lu_standby *standby = &served->standby;
	struct lu_state state;

	if (standby->record_turn == sharing->record_turn)
		return standby->record_damage;
	standby->record_turn = sharing->record_turn;
	standby->record_damage = NULL;
	if (sharing->record) {
		standby->record_damage =
			state_decode(&state, sharing->record, strlen(sharing->record), "");
		state_free(&state);
	}
	return standby->record_damage;
}

/* Returns whether a takeover would fail, or would show hosts another disk. */
static bool find_bar(struct served_lu *served, const json_t *profile, char text[STORE_MESSAGE_SIZE])
{
	const char *obstacle = served->store->info->sharing->obstacle;
	const char *damage = find_damage_in_record(served);

	if (obstacle)
		text_format(text, STORE_MESSAGE_SIZE, "a takeover would fail: %s", obstacle);
	else if (damage)
		text_format(text, STORE_MESSAGE_SIZE,
			    "a takeover would fail on the record in the image's metadata: %s",
			    damage);
	else if (!peers_find_vital_difference(served, profile, text))
		return false;
	if (served->lun->fails_over)
		text_append(text, STORE_MESSAGE_SIZE,
			    ". Until then it will not take over by itself");
	return true;
}

/* Notes the addresses at which hosts could use the LU. Returns false if there is no such port. */
static bool add_addresses(const struct served_lu *served, struct store_terms *terms)
{
	bool has_port = false, is_always_up = false;

	target_for_each_port(port, served->target->core) {
		const struct config_portal *portal = config_find_portal(served->config, port->name);

		if (port->alua != ALUA_OPTIMIZED && port->alua != ALUA_NON_OPTIMIZED)
			continue;
		has_port = true;
		if (portal && terms->address_count < MAX_TERMS_ADDRESSES)
			terms->addresses[terms->address_count++] = &portal->listen;
		else
			is_always_up = true;
	}
	if (is_always_up)
		terms->address_count = 0;
	return has_port;
}

static void serve_visit(void *context, struct store_visit *visit)
{
	lu_take_visit(((struct served_lu *)context)->lu, visit);
}

/* Writes what is wrong with this gateway as a standby, and fills the terms that follow from it. */
static void judge_readiness(struct served_lu *served, struct store_terms *terms, char *text)
{
	const struct store_sharing *sharing = served->store->info->sharing;
	bool has_port = add_addresses(served, terms);
	bool is_barred = served->lu->standby && find_bar(served, terms->profile, text);

	terms->is_automatic = served->lun->fails_over && !is_barred;
	terms->is_leaving = !has_port || service_of(served)->context.stopping;
	if (is_barred)
		return;
	if (served->lu->standby && (!has_port || sharing->is_unreachable))
		text_copy(text, STORE_MESSAGE_SIZE,
			  "hosts could not use it here: each portal is down, or is set to standby "
			  "or unavailable");
	else if (!peers_find_difference(served, terms->profile, text))
		text_copy(text, STORE_MESSAGE_SIZE, sharing->remark ? sharing->remark : "");
}

/*
 * Its commands can be neither finished nor aborted, and a host would take over a minute to give up
 * on them. A lost session confirms nothing, and the next one is told to use another path.
 */
static void drop_stranded_sessions(const struct served_lu *served)
{
	for (bool has_dropped = true; has_dropped;) {
		has_dropped = false;
		list_for_each(itl, &served->lu->itls, struct itl, in_lu) {
			struct nexus *nexus = itl->nexus;

			if (!itl->tasks || !nexus_session(nexus) || nexus->lost ||
			    !nexus->ops->drop)
				continue;
			nexus->ops->drop(nexus, "its commands wait for a Ceph cluster that this "
						"gateway cannot reach");
			has_dropped = true;
			break;
		}
	}
}

void standby_follow_store(struct served_lu *served)
{
	const struct store_sharing *sharing = served->store->info->sharing;
	struct lu_standby *standby = &served->standby;
	char label[STORE_NAME_SIZE], problem[STORE_MESSAGE_SIZE];
	struct store_terms terms = { .label = label, .serve = serve_visit, .context = served };

	peers_follow_store(served);
	standby_make_label(served, label);
	terms.profile = peers_describe_self(served);
	judge_readiness(served, &terms, problem);
	free(standby->problem);
	terms.problem = standby->problem = problem[0] ? strdup(problem) : NULL;
	store_set_terms(served->store, &terms);
	json_decref(terms.profile);
	if (sharing->is_stranded && !standby->is_stranded)
		drop_stranded_sessions(served);
	standby->is_stranded = sharing->is_stranded;
}

void standby_close(struct served_lu *served)
{
	if (served->store && served->store->info->sharing)
		store_set_terms(served->store,
				&(struct store_terms){ .label = "", .is_closing = true });
}

unsigned served_lu_count_heirs(const struct served_lu *served)
{
	const struct store_sharing *sharing = lu_sharing(served->lu);
	unsigned count = 0;

	for (size_t i = 0; sharing && i < sharing->peer_count; i++)
		count += sharing->peers[i].is_automatic && !sharing->peers[i].is_silent &&
			 sharing->peers[i].role == PEER_STANDBY;
	return count;
}

/* Trouble */

static const char *find_trouble_in_standby(const struct served_lu *served,
					   char text[STORE_MESSAGE_SIZE])
{
	const struct store_info *info = served->store->info;
	const struct config_portal *clash = find_clash(served);
	bool is_silent = info->sharing && info->sharing->holder_is_silent;
	bool is_orphaned = !info->holder[0] || is_silent;

	if (lu_is_moving(served->lu) ||
	    (is_orphaned && info->sharing && info->sharing->will_take_over))
		return served->standby.problem;
	if (is_orphaned)
		text_format(
			text, STORE_MESSAGE_SIZE,
			"no gateway serves it%s; 'lunboxctl takeover %s' makes this one do so%s%s",
			info->holder[0] ? ", since its holder is silent" : "", served->lu->name,
			served->standby.problem ? ", but " : "",
			served->standby.problem ? served->standby.problem : "");
	else if (clash)
		text_format(
			text, STORE_MESSAGE_SIZE,
			"the active gateway also has a portal with tag %u, so hosts cannot tell "
			"its path from this one; give [portal %s] another tag",
			clash->tag, clash->section.name);
	else if (served->lun->fails_over && info->sharing && info->sharing->holder_has_no_lease)
		text_format(
			text, STORE_MESSAGE_SIZE,
			"it will not fail over by itself, since %s keeps no lease, as an older "
			"lunboxd or another program; if that has gone, run 'lunboxctl takeover %s'",
			info->holder, served->lu->name);
	else
		return served->standby.problem;
	return text;
}

const char *standby_find_trouble(const struct served_lu *served, char text[STORE_MESSAGE_SIZE])
{
	const struct store_info *info = served->store->info;

	if (info->trouble)
		return info->trouble;
	if (info->standby)
		return find_trouble_in_standby(served, text);
	if (served->standby.problem || !served->lun->fails_over || !info->sharing ||
	    !info->sharing->knows_peers || served_lu_count_heirs(served) ||
	    lu_is_moving(served->lu))
		return served->standby.problem;
	return "no other gateway would take over by itself; see 'lunboxctl status' on each";
}
