/* ATA's registers and codes (ACS). */
#pragma once

#include "util/base.h"

enum ata_opcode {
	ATA_NOP = 0x00, /* always aborted */
	ATA_DATA_SET_MANAGEMENT = 0x06,
	ATA_READ_SECTORS = 0x20,
	ATA_READ_SECTORS_EXT = 0x24,
	ATA_READ_DMA_EXT = 0x25,
	ATA_READ_LOG_EXT = 0x2f,
	ATA_WRITE_SECTORS = 0x30,
	ATA_WRITE_SECTORS_EXT = 0x34,
	ATA_WRITE_DMA_EXT = 0x35,
	ATA_WRITE_DMA_FUA_EXT = 0x3d,
	ATA_READ_VERIFY_SECTORS = 0x40,
	ATA_READ_VERIFY_SECTORS_EXT = 0x42,
	ATA_READ_FPDMA_QUEUED = 0x60,
	ATA_WRITE_FPDMA_QUEUED = 0x61,
	ATA_SMART = 0xb0,
	ATA_READ_DMA = 0xc8,
	ATA_WRITE_DMA = 0xca,
	ATA_CHECK_POWER_MODE = 0xe5,
	ATA_FLUSH_CACHE = 0xe7,
	ATA_FLUSH_CACHE_EXT = 0xea,
	ATA_IDENTIFY_DEVICE = 0xec,
	ATA_SET_FEATURES = 0xef,
};

/* These are the values of the FEATURES register, a line for each command. */
enum { DSM_TRIM = 0x01 };
enum { SET_WRITE_CACHE_ON = 0x02, SET_TRANSFER_MODE = 0x03, SET_WRITE_CACHE_OFF = 0x82 };
enum {
	SMART_READ_DATA = 0xd0,
	SMART_READ_THRESHOLDS = 0xd1,
	SMART_READ_LOG = 0xd5,
	SMART_ENABLE = 0xd8,
	SMART_DISABLE = 0xd9,
	SMART_RETURN_STATUS = 0xda,
};

enum { ATA_STATUS_READY = 0x50, ATA_STATUS_ERROR = 0x01 };
enum { ATA_ERROR_ABORT = 0x04, ATA_ERROR_ID_NOT_FOUND = 0x10, ATA_ERROR_UNCORRECTABLE = 0x40 };
enum { ATA_DEVICE_LBA = 0x40, ATA_DEVICE_FUA = 0x80, ATA_DEVICE_LBA_BITS = 0x0f };

enum {
	/* IDENTIFY DEVICE data, a log page and a block of TRIM ranges all have this size. */
	ATA_PAGE = 512,
	ATA_TAGS = 32,
	ATA_TAG_SHIFT = 3, /* The tag lies in the COUNT register. */
	ATA_RANGE_SIZE = 8,
	ATA_LBA_BITS = 48,
	ATA_MAX_TRIM_PAGES = 8,
};

#define ATA_MAX_LBA ((UINT64_C(1) << ATA_LBA_BITS) - 1)

/* The drive sets the last two. A 28-bit command has the top of its LBA in `device`. */
struct ata_registers {
	uint8_t command, device;
	uint16_t features, count;
	uint64_t lba;
	uint8_t status, error;
};

/* ATA's data is little-endian. */
static inline void ata_put(uint8_t *field, size_t size, uint64_t value)
{
	for (size_t i = 0; i < size; i++)
		field[i] = (uint8_t)(value >> 8 * i);
}

static inline uint64_t ata_get(const uint8_t *field, size_t size)
{
	uint64_t value = 0;

	while (size--)
		value = value << 8 | field[size];
	return value;
}
