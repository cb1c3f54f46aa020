/* What the fuzzers share. Each defines fuzz_one() and fuzz_seeds(). */
#pragma once

#include "simulation/stage.h"
#include "util/bytes.h"

/* It reads as zeros after its end. */
struct input {
	const uint8_t *bytes;
	size_t left;
};

void fuzz_one(struct input *input);
/* Builds each seed with seed_add(), and ends it with seed_end(). */
void fuzz_seeds(void);

uint8_t take_byte(struct input *input);
uint16_t take_word(struct input *input);
void take_bytes(struct input *input, uint8_t *out, size_t length);
/* Three LUs whose settings come from the input, where zeros give plain disks. */
void take_lus(struct input *input);
/* 0: the stores hold their requests; 1: they complete them all; else they complete or fail one. */
void take_store_move(struct input *input);

void seed_add(const void *bytes, size_t length);
void seed_end(void);
#define SEED(...) seed_add((const uint8_t[]){ __VA_ARGS__ }, sizeof((uint8_t[]){ __VA_ARGS__ }))
#define WORD(value) (uint8_t)((value) >> 8), (uint8_t)(value)
#define PLAIN_LUS 0, 0, 0
#define SATA_LUS 0, 0x10, 0
#define CDROM_LUS 0, 0x40, 0
