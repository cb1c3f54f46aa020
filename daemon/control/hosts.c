/* What the reports say of hosts: their sections' names, and what each has done to the others. */
#include <string.h>

#include "config/hosts.h"
#include "control/control.h"
#include "service/served_lu.h"
#include "util/json.h"

json_t *report_host(const struct config *config, const char *initiator_port, const char *address)
{
	char name[INITIATOR_NAME_SIZE];
	struct address from;
	uint64_t sas_address;

	if (!initiator_port)
		return json_null();
	if (initiator_is_sas(initiator_port) &&
	    text_parse_sas_address(initiator_port + strlen(SAS_NAME_PREFIX), &sas_address))
		return json_text(host_section_name(config, NULL, NULL, sas_address));
	text_format(name, sizeof(name), "%.*s", (int)strcspn(initiator_port, ","), initiator_port);
	return json_text(host_section_name(
		config, name, address && address_parse(address, 0, &from) ? &from : NULL, 0));
}

json_t *report_imposed(const struct served_lu *served)
{
	json_t *list = json_array();
	struct imposition entry;

	for (unsigned kind = 0; served_lu_is_in_service(served) && kind < IMPOSED_KIND_COUNT;
	     kind++)
		if (imposed_describe(served->lu, kind, &entry))
			json_array_append_new(
				list, json_pack("{ss ss sb ss? so}", "kind", entry.kind, "text",
						entry.text, "harmful", entry.is_harmful,
						"initiator", entry.initiator, "host",
						report_host(served->target->loop->config,
							    entry.initiator, NULL)));
	return list;
}

static json_t *describe_abort(const struct config *config, const struct recent_abort *entry,
			      uint64_t now)
{
	const char *actor = entry->actor[0] ? entry->actor : NULL;
	const char *victim = entry->victim[0] ? entry->victim : NULL;

	return json_pack("{ss sI so so so so sI sI}", "cause", abort_cause_label(entry->cause),
			 "tasks", (json_int_t)entry->tasks, "initiator", json_text(actor), "host",
			 report_host(config, actor, NULL), "victim", json_text(victim),
			 "victim_host", report_host(config, victim, NULL), "victims",
			 (json_int_t)entry->victims, "age_ms",
			 (json_int_t)((now - entry->time) / MILLISECOND));
}

json_t *report_recent_aborts(const struct served_lu *served)
{
	const struct lu *lu = served->lu;
	json_t *list = json_array();

	for (struct recent_abort *entry = lu->abort_history.newest; entry; entry = entry->older)
		json_array_append_new(list, describe_abort(served->target->loop->config, entry,
							   runtime_now(lu->target->runtime)));
	return list;
}
