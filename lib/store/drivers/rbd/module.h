/*
 * The RBD store is a module that is loaded with the first image. So only who uses Ceph needs its
 * libraries, and pays for them in memory. The module calls back into what `exports` lists.
 */
#pragma once

#include "store/open.h"

struct store_module {
	const char *version; /* stays first: the rest may differ between versions */
	/* It blocks, and works as the function in a row of store/open.c does. */
	void (*open)(struct store_opening *opening);
};

/* The module's one symbol. */
extern const struct store_module lunbox_rbd_module;

/* Returns NULL, or why this lunboxd cannot serve images. It does not load the module. */
const char *module_absence(void);
/* It blocks, and needs the stack of one of the engine's `library_workers`. */
void module_open(struct store_opening *opening);
