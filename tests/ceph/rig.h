/* Gateways to the cluster that the script "cluster" runs. Images are in its pool "disks". */
#pragma once

#include "support/control.h"
#include "support/login.h"

#define SIZED "size = 64M"
#define AUTOMATIC SIZED "\nfailover = auto"

enum { OBJECT = 4 << 20, OBJECT_BLOCKS = OBJECT / BLOCK, KEY = 0xabc, OTHER_KEY = 0xdef };
enum port_state { OPTIMIZED = 0x0, STANDBY = 0x2, UNAVAILABLE = 0x3, NOT_REPORTED = -1 };

const char *ceph_config(void);
/* These run Ceph's tools as the admin, and return the output. A failure fails the case. */
char *rbd(const char *words);
char *ceph(const char *words);
/* The address of the client that has the image's lock. */
char *lock_holder(const char *image);
/* "stop osd", "start mon" and so on. */
void cluster(const char *words);
/* What "rbd export" gives for an image of DISK_SIZE. */
uint8_t *exported(const char *image);

/* The lines of an LU on that image, with further `keys`. */
const char *image_keys(const char *image, const char *keys);
/* LU 0 is the image and LU 1 a file. The second gateway's portals have the tags 11 and 12. */
struct daemon *gateway_new(bool second, const char *image, const char *keys);
/* Returns once LU 0 is "ready" or, on the second, "standby". */
struct daemon *gateway(bool second, const char *image, const char *keys);

json_t *first_lu(const struct daemon *daemon);
/* A member of LU 0's status; empty if it is null. */
const char *status_of(const struct daemon *daemon, const char *member);
/* Waits for that member to have `part` in it, or to be null if `part` is empty. */
void await_status(const struct daemon *daemon, const char *member, const char *part);
uint64_t capacity(struct peer *peer);
enum port_state port_group_state(struct peer *peer, unsigned group);

/* These wait until a gateway knows of the other, in that state or as one that would take over. */
void await_peer(const struct daemon *daemon, const char *state);
void await_peers(const struct daemon *active, const struct daemon *standby);
void await_heir(const struct daemon *active);

void take_over(struct daemon *daemon);
/* The end of the case undoes each of these two. The second skips it unless it may filter. */
void freeze(struct daemon *daemon);
void cut_off(const struct daemon *daemon);
bool thaw(void *daemon);
void mend(void);
bool is_blocklisted_for_good(const char *address);

/* Registers with KEY, and reserves. */
void reserve(struct peer *peer, enum reservation_type type);
void check_reservation(struct peer *peer, uint64_t key, enum reservation_type type);
