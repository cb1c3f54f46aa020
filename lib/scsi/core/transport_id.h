/*
 * SPC's TransportIDs, and the text that names an initiator port here and in saved state:
 *   iSCSI  "iqn.1993-08.org.debian:01:web1,i,0x00023d000001", or the name alone for every ISID
 *   SAS    "sas:5000c50012345678"
 */
#pragma once

#include "util/base.h"

enum { INITIATOR_NAME_SIZE = 256, MAX_TRANSPORT_ID = 4 + INITIATOR_NAME_SIZE };

#define ISID_SEPARATOR ",i,0x"
#define SAS_NAME_PREFIX "sas:"

/* Writes the TransportID for a name into zeroed memory, and returns its length. */
size_t transport_id_encode(const char *name, uint8_t id[MAX_TRANSPORT_ID]);
/* Returns how many of the `length` bytes it took, or 0 if they are no valid TransportID. */
size_t transport_id_decode(const uint8_t *id, size_t length, char name[INITIATOR_NAME_SIZE]);
/* Tells whether `pattern` is an iSCSI name without an ISID, and `name` one of its ports. */
bool initiator_is_port_of(const char *name, const char *pattern);
/* Tells whether both are ports of one iSCSI initiator. */
bool initiators_are_siblings(const char *a, const char *b);
bool initiator_is_sas(const char *name);
void initiator_name_sas(char name[INITIATOR_NAME_SIZE], uint64_t address);
