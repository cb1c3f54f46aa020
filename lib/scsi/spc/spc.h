/* The commands and pages that every device type has (SPC), as rows for its table. */
#pragma once

#include "scsi/device_type.h"

/* A type lists this opcode table last. */
extern const struct command *const spc_commands[OPCODE_COUNT];

/* These are the VPD pages 00h, 80h, 83h and 86h. */
extern const struct vpd_page spc_supported_vpd_pages, spc_unit_serial_number,
	spc_device_identification, spc_extended_inquiry_data;

/* These are the mode pages 0Ah and 1Ch. */
extern const struct mode_page spc_control_page, spc_informational_exceptions_page;

/* These are the log pages 00h, 00h/FFh, 02h, 03h and 19h. */
extern const struct log_page spc_supported_log_pages, spc_supported_log_subpages,
	spc_write_error_counters, spc_read_error_counters, spc_general_statistics;

enum { OP_THIRD_PARTY_COPY_OUT = 0x83, OP_THIRD_PARTY_COPY_IN = 0x84 };

static inline bool lu_is_copy_manager(const struct lu *lu)
{
	return command_first(lu, OP_THIRD_PARTY_COPY_OUT);
}

/*
 * Adds the body of a VPD page of the usual 64 bytes. It returns the start of the whole page, so
 * that offsets are those of the standard.
 */
uint8_t *vpd_add_long_page(struct task *task);
