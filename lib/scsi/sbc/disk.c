/* The table that makes a disk of the files in this folder. */
#include "scsi/sbc/copy.h"
#include "scsi/sbc/handlers.h"
#include "scsi/sbc/sbc.h"

static const struct vpd_page *const vpd_pages[] = {
	&spc_supported_vpd_pages,
	&spc_unit_serial_number,
	&spc_device_identification,
	&spc_extended_inquiry_data,
	&sbc_third_party_copy,
	&sbc_block_limits,
	&sbc_block_device_characteristics,
	&sbc_logical_block_provisioning,
	NULL,
};

static const struct mode_page error_recovery_page = MODE_PAGE(0x01, 12, 0);
static const struct mode_page caching_page = MODE_PAGE(MODE_PAGE_CACHING, 20, 0);

const struct mode_page *const sbc_mode_pages[] = {
	&error_recovery_page,
	&caching_page,
	&spc_control_page,
	&spc_informational_exceptions_page,
	NULL,
};

const struct log_page *const sbc_log_pages[] = {
	&spc_supported_log_pages, &spc_supported_log_subpages, &spc_write_error_counters,
	&spc_read_error_counters, &spc_general_statistics,     NULL,
};

const struct device_type sbc_disk = {
	.name = "disk",
	SBC_BLOCK_DEVICE,
	.commands = { sbc_further_commands, sbc_basic_commands, spc_commands },
	.vpd_pages = vpd_pages,
	.state_size = sizeof(struct tokens),
	.create = tokens_init,
	.destroy = tokens_free,
	.reset_itl = copy_results_free,
	.export = tokens_export,
	.import = tokens_import,
	.export_itl = copy_results_export,
	.import_itl = copy_results_import,
	.data_changes = tokens_revoke,
};
