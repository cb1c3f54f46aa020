/* Gateways to the cluster that the script "cluster" runs. Images are in its pool "disks". */
#pragma once

#include "support/control.h"
#include "support/login.h"

#define SIZED "size = 64M"

enum { OBJECT = 4 << 20, OBJECT_BLOCKS = OBJECT / BLOCK };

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

/* A member of LU 0's status; empty if it is null. */
const char *status_of(const struct daemon *daemon, const char *member);
/* Waits for that member to have `part` in it, or to be null if `part` is empty. */
void await_status(const struct daemon *daemon, const char *member, const char *part);
uint64_t capacity(struct peer *peer);
