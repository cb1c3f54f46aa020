/*
 * The same as bios.s, as a UEFI application. Of the specification's structures, only the members
 * that it uses have names.
 */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EFIAPI __attribute__((ms_abi))

enum { TAIL_PORT = 0xe9, IBFT_PORT = 0xea, EXIT_PORT = 0xf4 };
enum { BOOTED = 0x10, READ_FAILED = 0x11 };
enum { TAIL_SIZE = 0x8000, BY_PROTOCOL = 2, RSDP_XSDT = 24, IBFT = 0x54464269 };

struct guid {
	uint64_t low, high;
};

struct media {
	uint32_t id;
	bool removable, present, partition, read_only, caching;
	uint32_t block_size, alignment;
	uint64_t last_block;
};

struct block_io {
	uint64_t revision;
	struct media *media;
	void *reset;
	size_t(EFIAPI *read)(struct block_io *, uint32_t id, uint64_t lba, size_t size, void *data);
};

struct boot_services {
	void *before[19];
	size_t(EFIAPI *handle_protocol)(void *handle, const struct guid *, struct block_io **);
	void *between[19];
	size_t(EFIAPI *locate_handles)(int how, const struct guid *, void *key, size_t *, void ***);
};

struct system_table {
	void *before[12];
	struct boot_services *boot;
	size_t table_count;
	struct {
		struct guid guid;
		char *address;
	} * tables;
};

struct __attribute__((packed)) acpi_table {
	uint32_t signature, length;
	char rest_of_header[28];
	struct acpi_table *entries[];
};

static void put(uint16_t port, const void *data, size_t size)
{
	__asm__ volatile("rep outsb" : "+S"(data), "+c"(size) : "d"(port) : "memory");
}

/* The machine has no drive of its own, so the one whole medium is the LU. */
static bool show_tail(const struct boot_services *boot)
{
	static const struct guid block_io = { 0x11d26459964e5b21, 0x3b7269c9a000398e };
	static _Alignas(4096) char tail[TAIL_SIZE];
	struct block_io *io;
	size_t count;
	void **handles;

	if (boot->locate_handles(BY_PROTOCOL, &block_io, NULL, &count, &handles))
		return false;
	for (size_t i = 0; i < count; i++) {
		if (boot->handle_protocol(handles[i], &block_io, &io) || io->media->partition)
			continue;

		uint64_t lba = io->media->last_block + 1 - TAIL_SIZE / io->media->block_size;

		if (io->read(io, io->media->id, lba, TAIL_SIZE, tail))
			return false;
		put(TAIL_PORT, tail, TAIL_SIZE);
	}
	return true;
}

static void show_ibft(const struct acpi_table *xsdt)
{
	for (size_t i = 0; i < (xsdt->length - sizeof(*xsdt)) / sizeof(void *); i++)
		if (xsdt->entries[i]->signature == IBFT)
			put(IBFT_PORT, xsdt->entries[i], xsdt->entries[i]->length);
}

EFIAPI void start(void *image __attribute__((unused)), const struct system_table *system)
{
	static const struct guid acpi = { 0x11d3e4f18868e871, 0x81883cc7800022bc };
	uint8_t verdict = show_tail(system->boot) ? BOOTED : READ_FAILED;

	for (size_t i = 0; i < system->table_count; i++)
		if (system->tables[i].guid.low == acpi.low &&
		    system->tables[i].guid.high == acpi.high)
			show_ibft(*(struct acpi_table **)(system->tables[i].address + RSDP_XSDT));
	put(EXIT_PORT, &verdict, 1);
}
