#include "util/json.h"

#include <isa-l/crc.h>
#include <stdlib.h>
#include <string.h>

bool json_checksum(const json_t *value, char hex[JSON_CHECKSUM_SIZE])
{
	char *text = json_dumps(value, JSON_COMPACT | JSON_SORT_KEYS);

	if (!text)
		return false;
	text_format(hex, JSON_CHECKSUM_SIZE, "%08x",
		    crc32_gzip_refl(0, (const uint8_t *)text, strlen(text)));
	free(text);
	return true;
}
