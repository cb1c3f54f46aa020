/* IDENTIFY DEVICE data. It announces only what drive.c has a row for. */
#include <string.h>

#include "scsi/sat/drive.h"

enum word {
	GENERAL_CONFIGURATION = 0,
	SPECIFIC_CONFIGURATION = 2,
	SERIAL_NUMBER = 10,
	FIRMWARE_REVISION = 23,
	MODEL_NUMBER = 27,
	MULTIPLE_LIMIT = 47,
	CAPABILITIES = 49,
	MORE_CAPABILITIES = 50,
	FIELD_VALIDITY = 53,
	SECTORS_28 = 60,
	MULTIWORD_DMA_MODES = 63,
	PIO_MODES = 64,
	CYCLE_TIMES = 65,
	ADDITIONAL_SUPPORTED = 69,
	QUEUE_DEPTH = 75,
	SATA_CAPABILITIES = 76,
	MAJOR_VERSION = 80,
	FEATURES_SUPPORTED = 82,
	FEATURES_ENABLED = 85,
	ULTRA_DMA_MODES = 88,
	SECTORS_48 = 100,
	MAX_TRIM_PAGES = 105,
	SECTOR_SIZES = 106,
	WORLD_WIDE_NAME = 108,
	WORDS_PER_SECTOR = 117,
	DATA_SET_MANAGEMENT = 169,
	ALIGNMENT = 209,
	ROTATION_RATE = 217,
	TRANSPORT_VERSION = 222,
	INTEGRITY = 255,
};

enum { VALID = 0x4000, MAX_SECTORS_28 = 0x0fffffff, INTEGRITY_SIGNATURE = 0xa5 };

static const struct {
	enum word word;
	uint16_t value;
} constants[] = {
	{ GENERAL_CONFIGURATION, 0x0040 },  /* a fixed disk */
	{ SPECIFIC_CONFIGURATION, 0xc837 }, /* this data is complete */
	{ MULTIPLE_LIMIT, 0x8000 },	    /* no READ MULTIPLE */
	{ CAPABILITIES, 0x0b00 },	    /* IORDY, LBA and DMA */
	{ MORE_CAPABILITIES, VALID },
	{ FIELD_VALIDITY, 0x0006 }, /* of words 64 to 70, and 88 */
	{ MULTIWORD_DMA_MODES, 0x0007 },
	{ PIO_MODES, 0x0003 },
	{ CYCLE_TIMES, 120 }, /* in ns, which Serial ATA prescribes */
	{ CYCLE_TIMES + 1, 120 },
	{ CYCLE_TIMES + 2, 120 },
	{ CYCLE_TIMES + 3, 120 },
	{ QUEUE_DEPTH, ATA_TAGS - 1 },
	{ SATA_CAPABILITIES, 0x010e }, /* NCQ, and three generations of speed */
	{ MAJOR_VERSION, 0x0300 },     /* ATA8-ACS and ACS-2 */
	{ ULTRA_DMA_MODES, 0x407f },   /* up to mode 6, which is selected */
	{ ALIGNMENT, VALID },
	{ TRANSPORT_VERSION, 0x1020 }, /* Serial ATA 3.0 */
};

void ata_seal_page(uint8_t page[ATA_PAGE])
{
	uint8_t sum = 0;

	for (size_t i = 0; i < ATA_PAGE - 1; i++)
		sum += page[i];
	page[ATA_PAGE - 1] = (uint8_t)-sum;
}

static void put_words(uint8_t *page, size_t word, size_t count, uint64_t value)
{
	ata_put(page + 2 * word, 2 * count, value);
}

/* The first character of each pair is its word's high byte. */
static void put_text(uint8_t *page, size_t word, size_t count, const char *text)
{
	for (size_t i = 0; i < 2 * count; i++)
		page[2 * word + (i ^ 1)] = *text ? (uint8_t)*text++ : ' ';
}

static void put_features(const struct drive *drive, uint8_t *page)
{
	enum { SMART = 0x0001, WRITE_CACHE = 0x0020 };
	enum { ADDRESS_48 = 0x0400, FLUSH_CACHE = 0x1000, FLUSH_CACHE_EXT = 0x2000 };
	enum { ERROR_LOG = 0x0001, GENERAL_LOGGING = 0x0020, FUA_EXT = 0x0040, HAS_NAME = 0x0100 };
	unsigned second = ADDRESS_48 | FLUSH_CACHE | FLUSH_CACHE_EXT;
	unsigned third = VALID | ERROR_LOG | GENERAL_LOGGING | FUA_EXT |
			 (drive->label.world_wide_name ? HAS_NAME : 0);

	put_words(page, FEATURES_SUPPORTED, 1, SMART | WRITE_CACHE);
	put_words(page, FEATURES_SUPPORTED + 1, 1, VALID | second);
	put_words(page, FEATURES_SUPPORTED + 2, 1, third);
	put_words(page, FEATURES_ENABLED, 1,
		  (drive->smart_disabled ? 0 : SMART) | (drive->write_cache ? WRITE_CACHE : 0));
	put_words(page, FEATURES_ENABLED + 1, 1, second);
	put_words(page, FEATURES_ENABLED + 2, 1, third);
}

static void put_medium(const struct drive *drive, uint8_t *page)
{
	enum { LONG_SECTORS = 0x1000, SEVERAL_PER_PHYSICAL = 0x2000 };
	enum { DETERMINISTIC_TRIM = 0x4000, ZEROS_AFTER_TRIM = 0x0020 };
	size_t size = (size_t)1 << drive->sector_shift;

	put_words(page, SECTORS_28, 2, min_u64(drive->sectors, MAX_SECTORS_28));
	put_words(page, SECTORS_48, 4, drive->sectors);
	put_words(page, SECTOR_SIZES, 1,
		  VALID | (size > ATA_PAGE ? LONG_SECTORS : 0) |
			  (drive->physical_exponent ? SEVERAL_PER_PHYSICAL : 0) |
			  drive->physical_exponent);
	put_words(page, WORDS_PER_SECTOR, 2, size > ATA_PAGE ? size / 2 : 0);
	put_words(page, ROTATION_RATE, 1, drive->rotation_rate);
	if (drive->trim_frees) {
		put_words(page, DATA_SET_MANAGEMENT, 1, DSM_TRIM);
		put_words(page, MAX_TRIM_PAGES, 1, ATA_MAX_TRIM_PAGES);
	}
	if (drive->trim_leaves_zeros)
		put_words(page, ADDITIONAL_SUPPORTED, 1, DETERMINISTIC_TRIM | ZEROS_AFTER_TRIM);
}

void drive_identify(const struct drive *drive, uint8_t page[ATA_PAGE])
{
	memset(page, 0, ATA_PAGE);
	for (size_t i = 0; i < ARRAY_SIZE(constants); i++)
		put_words(page, constants[i].word, 1, constants[i].value);
	put_text(page, SERIAL_NUMBER, 10, drive->label.serial);
	put_text(page, FIRMWARE_REVISION, 4, drive->label.firmware);
	put_text(page, MODEL_NUMBER, 20, drive->label.model);
	for (size_t i = 0; i < 4; i++)
		put_words(page, WORLD_WIDE_NAME + i, 1,
			  drive->label.world_wide_name >> 16 * (3 - i));
	put_features(drive, page);
	put_medium(drive, page);
	put_words(page, INTEGRITY, 1, INTEGRITY_SIGNATURE);
	ata_seal_page(page);
}
