#include "fuzz/fuzz.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/mmc/mmc.h"
#include "scsi/sat/sat.h"
#include "util/text.h"

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length);

static const char *seed_folder;
static FILE *seed;

void take_bytes(struct input *input, uint8_t *out, size_t length)
{
	size_t count = min_size(length, input->left);

	memcpy(out, input->bytes, count);
	memset(out + count, 0, length - count);
	input->bytes += count;
	input->left -= count;
}

uint8_t take_byte(struct input *input)
{
	uint8_t byte;

	take_bytes(input, &byte, 1);
	return byte;
}

uint16_t take_word(struct input *input)
{
	uint8_t bytes[2];

	take_bytes(input, bytes, sizeof(bytes));
	return get_be16(bytes);
}

static uint16_t first_two_swapped(const struct lu *lu, const struct nexus *nexus)
{
	(void)nexus;
	return lu->number < 2 ? lu->number ^ 1 : lu->number;
}

void take_lus(struct input *input)
{
	uint8_t modes = take_byte(input), kinds = take_byte(input), limits = take_byte(input);

	stage.type = kinds & 0x10 ? &sat_disk : kinds & 0x40 ? &mmc_cdrom : NULL;
	stage.target->lun_for = limits & 8 ? first_two_swapped : NULL;
	for (uint16_t i = 0; i < STAGE_LUS; i++)
		stage_add_lu(i,
			     &(struct lu_settings){
				     .block_size = stage.type == &mmc_cdrom ? 2048
						   : i == 1 && kinds & 1    ? 4096
									    : 512,
				     .queue_depth = limits & 1 ? 2 : 1024,
				     .read_only = i == 2,
				     .thin = !(kinds & 2),
				     .removable = !(kinds & 4),
				     .sanitize = true,
				     .stoppable = kinds & 0x80,
				     .ata_abort_retry = !(kinds & 0x20),
				     .control_page_per_nexus = kinds & 8,
				     .mode.field = { [MODE_TAS] = !(modes & 1),
						     [MODE_TST] = modes >> 1 & 1,
						     [MODE_QERR] = modes & 4 ? modes >> 2 & 3 : 0,
						     [MODE_D_SENSE] = modes >> 4 & 1,
						     [MODE_WCE] = !(modes & 0x20) } },
			     i ? 32 * KIB : 320 * KIB);
	if (limits & 2)
		stage.budget.account_limit = 8 * KIB;
	if (limits & 4)
		stage.budget.limit = 64 * KIB;
}

void take_store_move(struct input *input)
{
	static const int errors[] = { 0, 0, EIO, ENOSPC };
	uint8_t choice = take_byte(input);

	if (!choice)
		stage.holding = true;
	else if (choice == 1)
		stage_complete_all();
	else if (stage.held_count)
		stage_complete(choice % stage.held_count, errors[choice >> 6]);
}

void seed_add(const void *bytes, size_t length)
{
	static unsigned count;
	char path[PATH_MAX];

	if (!seed) {
		text_format(path, sizeof(path), "%s/seed-%u", seed_folder, count++);
		seed = fopen(path, "we");
	}
	REQUIRE(seed && fwrite(bytes, 1, length, seed) == length);
}

void seed_end(void)
{
	REQUIRE(!fclose(seed));
	seed = NULL;
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
	(void)argc, (void)argv;
	seed_folder = getenv("LUNBOX_FUZZ_SEEDS");
	if (seed_folder)
		fuzz_seeds();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
	fuzz_one(&(struct input){ bytes, length });
	return 0;
}
