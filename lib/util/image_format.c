#include "util/image_format.h"

#include <string.h>

#define MAGIC(text) text, sizeof(text) - 1

static const struct image_format formats[] = {
	{ "qcow", "qcow", false, 0, MAGIC("QFI\xfb\0\0\0\1") },
	{ "qcow2", "qcow2", false, 0, MAGIC("QFI\xfb") },
	{ "QED", "qed", false, 0, MAGIC("QED\0") },
	{ "VMDK", "vmdk", false, 0, MAGIC("KDMV") },
	{ "VMDK", "vmdk", false, 0, MAGIC("COWD") },
	{ "VMDK", "vmdk", false, 0, MAGIC("# Disk DescriptorFile") },
	{ "VHD", "vpc", false, 0, MAGIC("conectix") },
	{ "VHDX", "vhdx", false, 0, MAGIC("vhdxfile") },
	{ "VDI", "vdi", false, 64, MAGIC("\x7f\x10\xda\xbe") },
	{ "VHD", "vpc", true, 0, MAGIC("conectix") },
};

const struct image_format *image_format_of(const uint8_t *first, const uint8_t *last)
{
	for (const struct image_format *format = formats; format < formats + ARRAY_SIZE(formats);
	     format++)
		if (!memcmp((format->in_last_sector ? last : first) + format->offset, format->magic,
			    format->length))
			return format;
	return NULL;
}
