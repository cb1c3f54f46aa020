/*
 * A probe each second finds what no request would: that the image has another size, holder or
 * name, that a takeover would fail, who else serves it, or that the cluster is silent.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/image.h"
#include "util/address_watch.h"

#define PROBE_INTERVAL (900 * MILLISECOND)
#define THOROUGH_INTERVAL (5 * SECOND)
#define PATIENCE (5 * SECOND)

/*
 * For a moment after a watch has timed out, librbd may have let go of a lock that it takes again.
 */
enum { LOCKLESS_PROBES = 3, UNREACHABLE_PROBES = 3 };

/* On the worker */

static void look_for_obstacles(struct probe *probe, struct link *link)
{
	const struct client *client = &link->client;

	client_check_name(client, &probe->remark);
	if (!probe->standby)
		return;
	if (client_check(client, &probe->obstacle))
		link_may_blocklist(link, &probe->obstacle);
	metadata_get_record(client, &probe->record);
}

static int meet_others(struct probe *probe, struct link *link)
{
	const struct client *client = &link->client;
	int error = mail_keep_watch(link);

	if (!error && probe->entry)
		error = board_write_entry(client, link->image->sharing.gateway, probe->entry);
	if (!error && probe->departed)
		error = board_write_entry(client, probe->departed, NULL);
	if (!error)
		error = board_read_entries(client, &probe->entries);
	if (!error)
		error = probe->standby ? lock_survey(client, &probe->survey, probe->holder)
				       : lock_find_holder(client, probe->survey.holder);
	if (!error && probe->is_thorough)
		look_for_obstacles(probe, link);
	return error;
}

static void run_probe(struct job *job)
{
	struct image *image = container_of(job, struct image, probe.job);
	struct probe *probe = &image->probe;

	probe->is_reachable = !probe->address_count;
	for (size_t i = 0; i < probe->address_count && !probe->is_reachable; i++)
		probe->is_reachable = address_is_up(&probe->addresses[i]);
	if (!probe->link) {
		probe->fresh = link_open(image, 0, &probe->failure);
		return;
	}
	if (image->idle_client[0])
		blocklist_briefly(&probe->link->client, image->idle_client);
	image->idle_client[0] = '\0';
	probe->error = image->info.shared ? meet_others(probe, probe->link)
					  : lineage_check(&probe->link->client);
	if (!probe->error)
		probe->error = client_resize(&probe->link->client, &probe->size);
	/* That is all that librbd says of an image that has lost the feature of the lock. */
	if (probe->error == EINVAL && !client_check(&probe->link->client, &probe->failure))
		return;
	if (probe->error)
		fail_errno(&probe->failure, &image->source, "examine", probe->error);
}

/* On the loop */

/* librbd's own answer will not do: it says no while it gives the lock a new cookie. */
static bool has_lost_lock(const struct probe *probe)
{
	struct link *link = probe->link;
	const char *holder = probe->survey.holder;

	if (probe->standby || link->ownership.role != ROLE_OWNER)
		return false;
	link->lockless_probes = holder[0] ? 0 : link->lockless_probes + 1;
	return holder[0] ? strcmp(holder, link->client.address) != 0
			 : link->lockless_probes >= LOCKLESS_PROBES;
}

static void take_record(struct image *image, struct probe *probe)
{
	struct findings *found = &image->found;

	if (found->record && probe->record ? !strcmp(found->record, probe->record)
					   : found->record == probe->record)
		return;
	free(found->record);
	image->sharing.record = found->record = probe->record;
	image->sharing.record_turn++;
	probe->record = NULL;
}

static void take_shared_findings(struct image *image, struct probe *probe)
{
	struct findings *found = &image->found;
	const struct ownership *own = &probe->link->ownership;
	/* A lock that a blocklisted client of ours has left behind serves nobody. */
	bool is_ours =
		probe->survey.holder[0] && (!strcmp(probe->survey.holder, image->predecessor) ||
					    !strcmp(probe->survey.holder, own->address));

	text_copy(found->holder, sizeof(found->holder), is_ours ? "" : probe->holder);
	image->relay.leaseless_at = probe->survey.was_leaseless ? probe->began : 0;
	found->roster_read = lease_clock();
	found->has_stranger =
		probe->survey.holder[0] && !lease_names(&own->lease, probe->survey.holder) &&
		(probe->survey.was_leaseless || ownership_lease_is_old(own, found->roster_read));
	roster_update(&found->roster, probe->entries, image->sharing.gateway, found->roster_read);
	roster_show(&found->roster, &own->lease, found->roster_read, &image->sharing);
	image->sharing.knows_peers = true;
	if (probe->is_thorough) {
		found->examined = probe->began;
		memcpy(found->obstacle, probe->obstacle.text, sizeof(found->obstacle));
		memcpy(found->remark, probe->remark.text, sizeof(found->remark));
		take_record(image, probe);
	}
	if (has_lost_lock(probe))
		image_lose_link(image, probe->link);
}

static void take_failure(struct image *image, const struct probe *probe)
{
	image->found.failure = probe->failure;
	image->found.failed = probe->began;
	if (image->info.shared || probe->link || probe->failure.error != ENOENT)
		return;
	text_format(image->damage, sizeof(image->damage), "%s; give the LU another path",
		    probe->failure.text);
	image->info.damage = image->damage;
}

static void take_findings(struct image *image, struct probe *probe)
{
	if (probe->error == EBLOCKLISTED || probe->error == ESTALE) {
		image_lose_link(image, probe->link);
	} else if (probe->failure.text[0]) {
		take_failure(image, probe);
	} else if (probe->fresh) {
		image->found.failure = (struct failure){ 0 };
		probe->fresh->users++;
		image_set_link(image, probe->fresh);
	} else {
		image->found.failure = (struct failure){ 0 };
		image_set_size(image, probe->size);
		if (image->info.shared)
			take_shared_findings(image, probe);
	}
}

static void on_probed(struct work *work)
{
	struct image *image = container_of(work, struct image, probe.job.done);
	struct probe *probe = &image->probe;
	struct findings *found = &image->found;

	probe->running = false;
	if (probe->fresh)
		link_adopt(probe->fresh);
	found->unreachable_probes = probe->is_reachable ? 0 : found->unreachable_probes + 1;
	image->sharing.is_unreachable = found->unreachable_probes >= UNREACHABLE_PROBES;
	if (probe->epoch == image->epoch && !image->closed)
		take_findings(image, probe);
	else
		found->is_due = true;
	if (probe->entry_is_news)
		mail_announce(image);
	link_release(probe->link);
	link_release(probe->fresh);
	json_decref(probe->entries);
	free(probe->entry);
	free(probe->record);
	image_tell_owner(image);
	image_review_soon(image);
}

/* Returns the gateway's entry as it should be, or NULL if there is none to write. */
static json_t *make_entry(const struct image *image)
{
	const struct store_terms *terms = &image->terms.given;

	if (!image->link || !terms->profile)
		return NULL;
	return entry_create(terms->label, terms->problem, succession_is_automatic(image),
			    terms->profile);
}

static void plan_entry(struct image *image, json_t *entry, uint64_t now)
{
	struct findings *found = &image->found;
	struct probe *probe = &image->probe;

	probe->entry_is_news = !json_equal(entry, found->entry);
	if (!probe->entry_is_news && now - found->entry_written < ENTRY_INTERVAL)
		return;
	json_decref(found->entry);
	found->entry = json_copy(entry);
	found->entry_written = now;
	json_object_set_new(entry, "beat", json_integer(++found->entry_beat));
	probe->entry = json_dumps(entry, JSON_COMPACT);
}

static void start_probe(struct image *image, json_t *entry, uint64_t now)
{
	struct findings *found = &image->found;
	struct probe *probe = &image->probe;

	*probe = (struct probe){
		.job.run = run_probe,
		.running = true,
		.began = now,
		.epoch = image->epoch,
		.link = image->link,
		.standby = image->info.standby,
		.is_thorough = !found->examined || now - found->examined >= THOROUGH_INTERVAL,
		.departed = roster_find_departed(&found->roster, found->roster_read),
		.address_count = image->terms.given.address_count,
	};
	memcpy(probe->addresses, image->terms.addresses, sizeof(probe->addresses));
	if (entry)
		plan_entry(image, entry, now);
	if (probe->link)
		probe->link->users++;
	found->probed = now;
	found->is_due = false;
	work_init(&probe->job.done, on_probed);
	lane_submit(&image->probes, &probe->job);
}

void probe_review(struct image *image, uint64_t now)
{
	const struct findings *found = &image->found;

	if (image->probe.running || image->info.damage ||
	    (image->link && ownership_is_letting_go(&image->link->ownership)))
		return;

	json_t *entry = make_entry(image);

	if (found->is_due || now - found->probed >= PROBE_INTERVAL ||
	    (entry && !json_equal(entry, found->entry)))
		start_probe(image, entry, now);
	json_decref(entry);
}

const char *probe_find_trouble(const struct image *image, uint64_t now)
{
	const struct link *link = image->link;
	bool lease_is_late = link && image->info.shared && now - image->last_informed >= PATIENCE;

	if (image->found.failure.text[0])
		return image->found.failure.text;
	if (lease_is_late && link->lease_job.failure.text[0] && !link->ownership.lease_call.kind)
		return link->lease_job.failure.text;
	if (lease_is_late || (image->probe.running && now - image->probe.began >= PATIENCE))
		return "the Ceph cluster does not answer; I/O waits until it does";
	if (link && image->info.standby && link->ownership.chore.kind &&
	    now - link->ownership.chore.began >= PATIENCE)
		return "a takeover or handover waits for Ceph: the monitors do not answer, the "
		       "pool is full, or a job has the image's lock";
	return "";
}

void findings_free(struct findings *found)
{
	json_decref(found->entry);
	free(found->record);
	roster_free(&found->roster);
}
