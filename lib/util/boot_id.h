/* What tells a restart from a reboot. */
#pragma once

#include "util/base.h"

enum { BOOT_ID_SIZE = 40 };

/* Returns false, and an empty text, if the system does not show it. */
bool read_boot_id(char id[BOOT_ID_SIZE]);
