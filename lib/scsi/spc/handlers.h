/* The first step of each command in this folder. */
#pragma once

#include "scsi/spc/spc.h"

/* inquiry.c and vpd.c */
task_step inquiry, inquiry_vpd;
/* Returns the first byte of INQUIRY data: the peripheral qualifier and device type. */
uint8_t peripheral_byte(const struct lu *lu);

/* log_sense.c */
task_step log_sense;

/* mode_pages.c */
task_step mode_sense, mode_select_pages;

/* pr_in.c, pr_out.c and reserve.c */
task_step pr_read_keys, pr_read_reservation, pr_report_capabilities, pr_read_full_status;
task_step persistent_reserve_out, reserve, release;

/* report.c */
task_step report_luns, report_supported_opcodes, report_supported_functions;
task_step report_target_port_groups;

/* unit.c */
task_step test_unit_ready, request_sense, send_diagnostic;
