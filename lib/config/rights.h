/* What the allow lists give a host that has been let in. Only lib/config includes this. */
#pragma once

#include "config/config.h"

enum lu_access rights_to_target(const struct config_target *target, const struct iscsi_peer *peer);
