/* Ranges of a disk whose blocks say which write they came from, so that any loss shows. */
#pragma once

#include "support/login.h"

/* It has one command in flight at most. Version 0 is zeros. */
struct range {
	uint16_t lun;
	uint32_t lba, blocks;
	uint32_t oldest, newest; /* the versions that it may hold */
	uint32_t last_sent;
	struct task *task;
};

void range_write(struct range *range, struct peer *peer, enum attribute attribute);
void range_read(struct range *range, struct peer *peer, enum attribute attribute);
/* Takes its command's result, if any came. What was read must be legal, and from now on stay. */
void range_settle(struct range *range);

/* From a seed that is printed, and that LUNBOX_TEST_SEED sets. */
uint32_t random_below(uint32_t limit);
unsigned long number_from_environment(const char *name, unsigned long fallback);
