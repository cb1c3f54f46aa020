/* A SATA disk behind a SCSI-to-ATA translation layer (SAT), as a device server. */
#pragma once

#include "scsi/core/lu.h"

extern const struct device_server sat_server;
