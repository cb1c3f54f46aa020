/*
 * Every cause of an abort, with TAS on and off, against a task in every state. Each case checks how
 * the task ends, which unit attentions each nexus gets, that the other LU is left alone, and that
 * the medium does not change once the abort is confirmed.
 */
#pragma once

#include <stdbool.h>

struct abort_setting {
	const char *name;		 /* goes before each case's */
	bool owner_on_sas, actor_on_sas; /* otherwise on iSCSI */
	bool sata;			 /* only for a task that is held at the store */
};

/* Adds the rows that make sense in the setting, which must last. Call it from a constructor. */
void abort_table_add(const struct abort_setting *setting);
