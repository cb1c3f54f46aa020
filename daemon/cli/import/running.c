#include "cli/import/running.h"

#include <stdlib.h>
#include <string.h>

#include "cli/import/export.h"
#include "cli/probe.h"
#include "config/config.h"
#include "control/codes.h"
#include "util/address.h"
#include "util/text.h"

enum { TYPE_DISK = 0x00, TYPE_CDROM = 0x05, TYPE_CONTROLLER = 0x0c, NUMBER_SIZE = 24 };

struct survey {
	struct plan *plan;
	const char *url;
	const char *const *hosts; /* NULL stands for the probe's own name */
	size_t host_count;
	json_t *parts;	      /* of the URL */
	struct address asked; /* zeros if the URL has a host's name */
	json_t *targets;      /* each one's addresses as discovery gives them, by its name */
	char error[PLAN_TEXT_SIZE / 2];
	int code; /* of the last failure */
};

/* One target, as all the hosts see it. */
struct sighting {
	struct plan *plan;
	struct export export;
	json_t *numbers; /* of its LUs, by their identities */
};

static json_t *ask(struct survey *survey, const char *host, const char *target, bool anonymous)
{
	const struct probe_request request = { survey->url, host, target, anonymous };

	return probe_in_detail(&request, survey->error, sizeof(survey->error), &survey->code);
}

static long long number_in(const json_t *lu, const char *member)
{
	return json_integer_value(json_object_get(lu, member));
}

/* LUs */

static void take_identity(const struct sighting *sighting, const json_t *lu, json_t *keys)
{
	const char *key;
	json_t *text;

	if (get_text(lu, "naa"))
		set_text(keys, "naa", get_text(lu, "naa"));
	else
		plan_note(sighting->plan,
			  "%s: LUN %lld has no NAA identifier, and lunbox gives it one, so hosts "
			  "will see another WWID",
			  sighting->export.iqn, number_in(lu, "lun"));
	json_object_foreach(json_object_get(lu, "exact"), key, text)
		if (json_string_length(text))
			json_object_set(keys, key, text);
}

static void take_disk(const json_t *lu, json_t *keys)
{
	enum { UNKNOWN_RATE, SOLID_STATE };
	long long rate = number_in(lu, "rotation_rate");

	/* A disk that is not ready does not tell, and a guess would garble its partitions. */
	if (json_object_get(lu, "block_size")) {
		set_number(keys, "block_size", number_in(lu, "block_size"));
		set_number(keys, "physical_block_size", number_in(lu, "physical_block_size"));
		set_text(keys, "thin", json_is_true(json_object_get(lu, "thin")) ? "yes" : "no");
	} else {
		set_text(keys, "block_size", NULL);
		set_text(keys, "thin", NULL);
	}
	if (rate > SOLID_STATE)
		set_number(keys, "rotation_rate", rate);
	else
		set_text(keys, "rotation_rate", rate == SOLID_STATE ? "ssd" : "unknown");
	if (json_is_false(json_object_get(lu, "write_cache")))
		set_text(keys, "write_cache", "no");
	if (json_is_true(json_object_get(lu, "removable")))
		set_text(keys, "removable", "yes");
}

static json_t *describe(const struct sighting *sighting, const json_t *lu)
{
	bool is_cdrom = number_in(lu, "type") == TYPE_CDROM;
	char remark[PLAN_TEXT_SIZE] = "Fill in the image or device", size[NUMBER_SIZE];
	json_t *keys = json_object();

	if (json_object_get(lu, "size"))
		text_append(remark, sizeof(remark), ", which has %lld bytes (%s)",
			    number_in(lu, "size"),
			    text_size(size, sizeof(size), (uint64_t)number_in(lu, "size")));
	text_append(remark, sizeof(remark), ".");
	set_text(keys, PLAN_REMARK, remark);
	set_text(keys, "path", NULL);
	if (is_cdrom || json_is_true(json_object_get(lu, "sata")))
		set_text(keys, "type", is_cdrom ? "cdrom" : "sata");
	take_identity(sighting, lu, keys);
	if (!is_cdrom)
		take_disk(lu, keys);
	return keys;
}

/* An LU keeps the LUN of the first host that sees it, if that is free. */
static long long number_for(struct sighting *sighting, const char *host, const json_t *lu)
{
	const char *serial = get_text(lu, "serial"), *naa = get_text(lu, "naa");
	char identity[PLAN_TEXT_SIZE], key[NUMBER_SIZE];
	long long number = number_in(lu, "lun");

	if (naa || (serial && *serial))
		text_format(identity, sizeof(identity), "%s %s", naa ? naa : "",
			    serial ? serial : "");
	else
		text_format(identity, sizeof(identity), "LUN %lld of %s", number, host);
	if (json_object_get(sighting->numbers, identity))
		return number_in(sighting->numbers, identity);
	while (text_format(key, sizeof(key), "%lld", number) &&
	       json_object_get(sighting->export.luns, key))
		number++;
	json_object_set_new_nocheck(sighting->numbers, identity, json_integer(number));
	json_object_set_new(sighting->export.luns, key, describe(sighting, lu));
	return number;
}

static const char *why_not(const json_t *lu)
{
	long long type = number_in(lu, "type");

	if (!json_object_get(lu, "type"))
		return "it does not say what it is";
	if (type == TYPE_CONTROLLER)
		return "it is a controller, which lunbox does not need";
	return type == TYPE_DISK || type == TYPE_CDROM ? NULL : "it is neither a disk nor a CD-ROM";
}

static void take_lu(struct sighting *sighting, json_t *host, const json_t *lu)
{
	const json_t *read_only = json_object_get(lu, "read_only");
	const char *iqn = sighting->export.iqn;
	long long lun = number_in(lu, "lun");

	if (why_not(lu)) {
		plan_note(sighting->plan, "%s: LUN %lld is left out, since %s", iqn, lun,
			  why_not(lu));
		return;
	}
	if (!read_only)
		plan_note(sighting->plan,
			  "%s: LUN %lld does not say whether it may be written, so it is read-only",
			  iqn, lun);
	export_view(sighting->plan, &sighting->export, host,
		    number_for(sighting, get_text(host, "iqn"), lu), lun,
		    number_in(lu, "type") == TYPE_DISK && !json_is_false(read_only));
}

/* Targets */

/* `text` is "HOST:PORT,TAG". It is taken only if it is the asked address, or only if it is not. */
static void take_portal(const struct survey *survey, struct export *export, const char *text,
			bool takes_asked)
{
	const char *comma = strchr(text, ',');
	char listen[PLAN_TEXT_SIZE];
	struct address address;
	uint64_t tag;

	text_format(listen, sizeof(listen), "%.*s", (int)strcspn(text, ","), text);
	if (!address_parse(listen, ISCSI_DEFAULT_PORT, &address))
		plan_note(survey->plan, "%s: portal %s is left out, since it is no address",
			  export->iqn, listen);
	else if (address_equal(&address, &survey->asked) == takes_asked)
		export_portal(export, listen,
			      comma && text_parse_number(comma + 1, &tag) && tag <= UINT16_MAX
				      ? (long long)tag
				      : -1);
}

/* The portal that was asked comes first, so that it keeps a tag that several share. */
static void take_portals(const struct survey *survey, struct export *export, json_t *addresses)
{
	const char *asked = get_text(survey->parts, "portal"), *text;
	json_t *nothing;

	json_object_foreach(addresses, text, nothing)
		take_portal(survey, export, text, true);
	json_object_foreach(addresses, text, nothing)
		take_portal(survey, export, text, false);
	if (json_array_size(export->portals) > 1)
		plan_note(survey->plan,
			  "%s: only %s was asked, and its other portals are taken to offer the "
			  "same, with the same ALUA state",
			  export->iqn, asked);
	if (!json_array_size(export->portals))
		export_portal(export, survey->asked.port ? asked : NULL, -1);
}

static void take_host(struct survey *survey, struct sighting *sighting, const char *name)
{
	json_t *answer = ask(survey, name, sighting->export.iqn, false), *host = NULL, *lu;
	size_t i;

	if (answer)
		host = export_host(survey->plan, &sighting->export, name ? name : "",
				   json_copy(json_object_get(survey->parts, "account")));
	else
		plan_note(survey->plan, "%s: %s", sighting->export.iqn, survey->error);
	json_array_foreach(host ? json_object_get(answer, "luns") : NULL, i, lu)
		take_lu(sighting, host, lu);
	json_decref(answer);
}

static void take_target(struct survey *survey, const char *iqn, json_t *addresses)
{
	struct sighting sighting = { .plan = survey->plan, .numbers = json_object() };

	export_init(&sighting.export, iqn);
	for (size_t i = 0; i < survey->host_count; i++)
		take_host(survey, &sighting, survey->hosts[i]);
	if (json_object_size(sighting.export.hosts)) {
		take_portals(survey, &sighting.export, addresses);
		export_to_plan(survey->plan, &sighting.export);
	}
	export_free(&sighting.export);
	json_decref(sighting.numbers);
}

static void take_listing(struct survey *survey, const json_t *target)
{
	const char *wanted = get_text(survey->parts, "target"), *iqn = get_text(target, "iqn");
	json_t *address;
	size_t i;

	if (wanted && strcasecmp(wanted, iqn) != 0)
		return;
	if (!json_object_get(survey->targets, iqn))
		json_object_set_new(survey->targets, iqn, json_object());
	json_array_foreach(json_object_get(target, "portals"), i, address)
		json_object_set_new(json_object_get(survey->targets, iqn),
				    json_string_value(address), json_null());
}

/* Discovery is tried without the secret first, to learn whether it needs one. */
static bool discover(struct survey *survey, const char *host)
{
	json_t *answer = ask(survey, host, "", true), *target;
	size_t i;

	if (!answer)
		survey->plan->discovery_chap = NULL;
	if (!answer && json_object_size(json_object_get(survey->parts, "account")))
		answer = ask(survey, host, "", false);
	if (!answer) {
		plan_note(survey->plan, "discovery: %s", survey->error);
		return false;
	}
	json_array_foreach(json_object_get(answer, "targets"), i, target)
		take_listing(survey, target);
	json_decref(answer);
	return true;
}

static void note_the_unseen(struct plan *plan)
{
	plan_note(plan, "paths, and hosts and secrets that were not given, which a target does not "
			"tell");
	plan_note(plan, "limits on the addresses of hosts; if there were any, add address to each "
			"[initiator]");
	plan_note(plan, "persistent reservations; a cluster must register its keys again");
	plan_note(plan, "the Control mode page, limits on transfers and queues, and identifiers "
			"other than the serial number and the longest NAA");
}

static int survey_all(struct survey *survey)
{
	const char *wanted = get_text(survey->parts, "target"), *iqn;
	bool has_listed = false;
	json_t *addresses;

	note_the_unseen(survey->plan);
	survey->plan->discovery_chap = "no";
	for (size_t i = 0; i < survey->host_count; i++)
		has_listed |= discover(survey, survey->hosts[i]);
	if (wanted && !json_object_size(survey->targets))
		take_target(survey, wanted, NULL);
	json_object_foreach(survey->targets, iqn, addresses)
		take_target(survey, iqn, addresses);
	if (json_object_size(survey->plan->sections[PLAN_TARGET]))
		return 0;
	if (has_listed && !wanted && !json_object_size(survey->targets)) {
		plan_fail(survey->plan,
			  "%s lists no target; give the name of a host that it lets in with "
			  "--initiator",
			  get_text(survey->parts, "portal"));
		return ERROR_NOT_FOUND;
	}
	if (!survey->error[0])
		return 0;
	plan_fail(survey->plan, "%s", survey->error);
	return survey->code;
}

int running_read(struct plan *plan, const char *url, const char *const *hosts, size_t count)
{
	static const char *const unnamed[] = { NULL };
	struct survey survey = { .plan = plan,
				 .url = url,
				 .hosts = count ? hosts : unnamed,
				 .host_count = count ? count : 1 };

	survey.parts = probe_parse_url(url, plan->error, sizeof(plan->error));
	if (!survey.parts)
		return ERROR_INVALID;
	survey.targets = json_object();
	if (!address_parse(get_text(survey.parts, "portal"), ISCSI_DEFAULT_PORT, &survey.asked))
		survey.asked = (struct address){ 0 };

	int status = survey_all(&survey);

	json_decref(survey.targets);
	json_decref(survey.parts);
	return status;
}
