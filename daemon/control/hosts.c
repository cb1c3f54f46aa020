/* What the reports say of hosts: their sections' names, and what each has imposed on the others. */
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
