/*
 * The service's part in an upgrade. All of this is for the main loop.
 *
 * The old daemon holds more and more back until nothing is under way, and then exports. From there
 * until the outcome is known, the loops of both daemons are parked: they run nothing at all.
 */
#pragma once

#include "service/service.h"

/* hold.c */
/* Returns whether any login is under way. It may be repeated, and HOLD_NOTHING ends it. */
bool service_hold(struct service *service, enum hold hold);
/*
 * Returns whether something stands in the way of the next step, and describes it. What is found at
 * HOLD_NOTHING will not be over in a moment.
 */
bool service_find_obstacle(struct service *service, char text[HANDOVER_PROBLEM_SIZE]);
/* Does the same on the loop itself. */
bool service_loop_find_obstacle(const struct service_loop *loop, char text[HANDOVER_PROBLEM_SIZE]);

/* handover.c */
/* Lists the RBD images that are open. They are to be opened anew, which can be tried beforehand. */
json_t *service_list_images(struct service *service, struct handover *handover);
/* Tries one of that list. This blocks, and needs no service. */
bool service_rehearse(const struct config *config, const json_t *image, struct handover *handover);

/*
 * Adds members to `state`, and changes nothing. It fails if an obstacle has come up meanwhile.
 * service_unpark() is due either way, unless the process ends.
 */
bool service_export(struct service *service, json_t *state, struct handover *handover);
/* This comes before the first service_prepare(), which then has nothing to bind. */
bool service_import_listeners(struct service *service, struct config *config, const json_t *state,
			      struct handover *handover);
/*
 * Stands in for the first service_apply(), and touches no disk and no socket. service_unpark() is
 * due either way, and then service_open_rest() or the stop.
 */
bool service_import(struct service *service, struct config *config, const json_t *state,
		    struct handover *handover);
