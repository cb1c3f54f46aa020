/* A disk (SBC), as a device type. */
#pragma once

struct device_type;

extern const struct device_type sbc_disk;
