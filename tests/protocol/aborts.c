/* The table of aborts over iSCSI. */
#include "support/abort_table.h"

__attribute__((constructor)) static void add_rows(void)
{
	static const struct abort_setting iscsi = { .name = "" };

	abort_table_add(&iscsi);
}
