/*
 * Keeping hosts off an LU while its owner replaces all of its data. The record says throughout that
 * the medium is not whole, so that no crash can pass for success.
 */
#pragma once

#include "scsi/core/lu.h"

/* The owner keeps this from lu_restore_begin() to lu_restore_end(). */
struct lu_restore {
	struct lu_completion step; /* The owner initialises `done`. */
	bool is_given_up;	   /* The owner may set this, which keeps a save from beginning. */
	struct lu *lu;
	struct abort abort;
	bool is_whole;
};

/*
 * Makes the LU NOT READY, aborts its tasks and saves the record. The step ends when the owner may
 * write. The LU must have a store, and no long operation.
 */
void lu_restore_begin(struct lu *lu, struct lu_restore *restore);
/* Saves the record once the new data is durable. */
void lu_restore_commit(struct lu_restore *restore);
/* Lets hosts back, who can use the LU if its record allows. No step may be under way. */
void lu_restore_end(struct lu_restore *restore);
