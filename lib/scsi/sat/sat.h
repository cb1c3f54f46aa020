/* A SATA disk behind a SCSI-to-ATA translation layer (SAT), as a device type. */
#pragma once

struct device_type;

extern const struct device_type sat_disk;
