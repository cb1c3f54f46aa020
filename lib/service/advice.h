/* Settings of an LU that cannot be honoured, or that look wrong for its disk. */
#pragma once

#include "config/config.h"
#include "store/store.h"

/* Appends a line for each to the text in `out`. It depends on nothing but its arguments. */
void advice_append(char *out, size_t size, const struct config_lun *lun,
		   const struct store_info *info);
