/* A drive for CD-ROMs and DVD-ROMs (MMC), whose medium is an image of one data track. */
#pragma once

#include "scsi/device_type.h"

extern const struct device_type mmc_cdrom;
