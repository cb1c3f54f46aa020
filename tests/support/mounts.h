/* Loop devices and file systems that last for one case. Without root the case is skipped. */
#pragma once

#include "support/harness.h"

/* Returns the device, which goes away with its last user, however the test ends. */
const char *attach_loop(const char *file);
/* Returns the folder. The mount is private to this program and its children. */
const char *private_mount(const char *source, const char *type, const char *options);
