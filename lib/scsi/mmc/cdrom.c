/* The table of the device type: which commands and pages a CD-ROM drive has. */
#include "scsi/mmc/handlers.h"
#include "scsi/mmc/mmc.h"
#include "scsi/spc/handlers.h"

enum { CD_DVD_DEVICE = 0x05, VERSION_DESCRIPTOR_MMC5 = 0x0420, SAVE_PAGES = 0x01, RELADR = 0x01 };
enum { READS_DVD_ROM = 0x08, TRAY_WITH_EJECT_AND_LOCK = 0x29, SPEED_52X = 9173 };

// clang-format off

/* An empty drive answers these too. Hosts poll with the last kind, which reports no unit attention. */
#define OF_DRIVE (WITHOUT_STORE | IN_STANDBY)
#define POLLED (OF_DRIVE | NO_ATTENTION)
#define READS(more, bytes) .flags = NEEDS_MEDIUM | (more), .io_class = IO_READ, .cost = (bytes)

/* No host can change anything for another, so there is nothing to reserve. */
static const struct command *const commands[OPCODE_COUNT] = {
	[0x15] = ROWS({ .name = "MODE SELECT(6)", .run = mode_select_pages, .flags = OF_DRIVE,
			.parameter_length = { 4, 1 }, .usage = { 0x10, 0, 0, 0xff }, .unsupported = { SAVE_PAGES } }),
	[0x16] = NO_ROWS,
	[0x17] = NO_ROWS,
	[0x1a] = ROWS({ .name = "MODE SENSE(6)", .run = mode_sense, .flags = OF_DRIVE,
			.allocation_length = { 4, 1 }, .usage = { 0x08, FF2, 0xff } }),
	[0x1b] = ROWS({ .name = "START STOP UNIT", .run = move_tray, .flags = OF_DRIVE, .usage = { 0x01, 0, 0, 0xf3 } }),
	[0x1e] = ROWS({ .name = "PREVENT ALLOW MEDIUM REMOVAL", .run = lock_tray, .flags = OF_DRIVE,
			.usage = { 0, 0, 0, 0x03 } }),
	[0x25] = ROWS({ .name = "READ CAPACITY", .run = read_capacity_10, .flags = FIXED_REPLY | NEEDS_MEDIUM }),
	[0x28] = ROWS({ .name = "READ(10)", .run = read_blocks, READS(HAS_RANGE, cost_of_range),
			.usage = { 0x18, FF4, 0, FF2 }, .unsupported = { RELADR } }),
	[0x2b] = ROWS({ .name = "SEEK(10)", .run = seek, .flags = NEEDS_MEDIUM, .usage = { 0, FF4 } }),
	[0x35] = ROWS({ .name = "SYNCHRONIZE CACHE", .run = task_good, .flags = NEEDS_MEDIUM }),
	[0x43] = ROWS({ .name = "READ TOC/PMA/ATIP", .run = read_toc, .flags = NEEDS_MEDIUM,
			.allocation_length = { 7, 2 }, .usage = { 0x02, 0x0f, 0, 0, 0, 0xff, FF2 } }),
	[0x46] = ROWS({ .name = "GET CONFIGURATION", .run = get_configuration, .flags = POLLED,
			.allocation_length = { 7, 2 }, .usage = { 0x03, FF2, 0, 0, 0, FF2 } }),
	[0x4a] = ROWS({ .name = "GET EVENT STATUS NOTIFICATION", .run = get_event_status_notification, .flags = POLLED,
			.allocation_length = { 7, 2 }, .usage = { 0x01, 0, 0, 0xff, 0, 0, FF2 } }),
	[0x51] = ROWS({ .name = "READ DISC INFORMATION", .run = read_disc_information, .flags = NEEDS_MEDIUM,
			.allocation_length = { 7, 2 }, .usage = { 0, 0, 0, 0, 0, 0, FF2 }, .unsupported = { 0x07 } }),
	[0x52] = ROWS({ .name = "READ TRACK INFORMATION", .run = read_track_information, .flags = NEEDS_MEDIUM,
			.allocation_length = { 7, 2 }, .usage = { 0x03, FF4, 0, FF2 }, .unsupported = { 0x04 } }),
	[0x55] = ROWS({ .name = "MODE SELECT(10)", .run = mode_select_pages, .flags = OF_DRIVE,
			.parameter_length = { 7, 2 }, .usage = { 0x10, 0, 0, 0, 0, 0, FF2 }, .unsupported = { SAVE_PAGES } }),
	[0x56] = NO_ROWS,
	[0x57] = NO_ROWS,
	[0x5a] = ROWS({ .name = "MODE SENSE(10)", .run = mode_sense, .flags = OF_DRIVE,
			.allocation_length = { 7, 2 }, .usage = { 0x18, FF2, 0, 0, 0, FF2 } }),
	[0x5e] = NO_ROWS,
	[0x5f] = NO_ROWS,
	/* MMC does not have these two, but tools that are made for disks know no others. */
	[0x88] = ROWS({ .name = "READ(16)", .run = read_blocks, READS(HAS_RANGE, cost_of_range), .usage = { 0x18, FF8, FF4 } }),
	[0x9e] = ROWS({ .name = "READ CAPACITY(16)", .run = read_capacity_16, ACTION(0x10, NEEDS_MEDIUM),
			.allocation_length = { 10, 4 }, .usage = { [9] = FF4 } }),
	[0xa8] = ROWS({ .name = "READ(12)", .run = read_blocks, READS(HAS_RANGE, cost_of_range),
			.usage = { 0x18, FF4, FF4 }, .unsupported = { RELADR } }),
	[0xad] = ROWS({ .name = "READ DISC STRUCTURE", .run = read_disc_structure, .flags = NEEDS_MEDIUM,
			.allocation_length = { 8, 2 }, .usage = { 0, 0, 0, 0, 0, 0xff, 0xff, FF2 }, .unsupported = { 0x0f } }),
	[0xb9] = ROWS({ .name = "READ CD MSF", .run = read_cd_msf, READS(0, cost_of_read_cd_msf),
			.usage = { 0x1c, 0, 0xff, FF2, 0xff, FF2, 0x10 }, .unsupported = { [8] = 0xee, 0x07 } }),
	[0xbb] = ROWS({ .name = "SET CD SPEED", .run = task_good, .flags = OF_DRIVE }),
	[0xbd] = ROWS({ .name = "MECHANISM STATUS", .run = mechanism_status, .flags = OF_DRIVE,
			.allocation_length = { 8, 2 }, .usage = { [7] = FF2 } }),
	[0xbe] = ROWS({ .name = "READ CD", .run = read_cd, READS(0, cost_of_read_cd),
			.usage = { 0x1c, FF4, 0xff, FF2, 0x10 }, .unsupported = { RELADR, [8] = 0xee, 0x07 } }),
};

// clang-format on

static const struct vpd_page *const vpd_pages[] = {
	&spc_supported_vpd_pages,
	&spc_unit_serial_number,
	&spc_device_identification,
	&spc_extended_inquiry_data,
	NULL,
};

static const struct mode_page error_recovery_page = MODE_PAGE(0x01, 12, 0);
/*
 * Later versions of MMC have dropped this page, but Linux still learns from it what a drive can do.
 */
static const struct mode_page capabilities_page = MODE_PAGE(
	0x2a, 32, [2] = READS_DVD_ROM, [6] = TRAY_WITH_EJECT_AND_LOCK, [8] = SPEED_52X >> 8,
	SPEED_52X & 0xff, [14] = SPEED_52X >> 8, SPEED_52X & 0xff);

static const struct mode_page *const mode_pages[] = {
	&error_recovery_page,
	&spc_control_page,
	&capabilities_page,
	NULL,
};

static const struct log_page *const log_pages[] = { &spc_supported_log_pages,
						    &spc_supported_log_subpages,
						    &spc_read_error_counters, NULL };

const struct device_type mmc_cdrom = {
	.name = "cdrom",
	.peripheral_device_type = CD_DVD_DEVICE,
	.version_descriptor = VERSION_DESCRIPTOR_MMC5,
	.commands = { commands, spc_commands },
	.vpd_pages = vpd_pages,
	.mode_pages = mode_pages,
	.log_pages = log_pages,
	.is_drive = true,
};
