/* The table of aborts over SAS, between SAS and iSCSI, and on a SATA disk. */
#include "support/abort_table.h"
#include "util/base.h"

__attribute__((constructor)) static void add_rows(void)
{
	static const struct abort_setting settings[] = {
		{ "SAS: ", .owner_on_sas = true, .actor_on_sas = true },
		{ "SAS on iSCSI: ", .actor_on_sas = true },
		{ "iSCSI on SAS: ", .owner_on_sas = true },
		{ "SATA: ", .sata = true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		abort_table_add(&settings[i]);
}
