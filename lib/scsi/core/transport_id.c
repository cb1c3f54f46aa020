#include "scsi/core/transport_id.h"

#include <inttypes.h>
#include <string.h>

#include "scsi/transport.h"
#include "util/bytes.h"
#include "util/text.h"

enum { HEADER = 4, LEAST_LENGTH = 24, FORMAT_WITH_ISID = 0x40, ISID_BYTES = 6 };

bool initiator_is_sas(const char *name)
{
	uint8_t address[8];

	return !strncmp(name, SAS_NAME_PREFIX, strlen(SAS_NAME_PREFIX)) &&
	       text_parse_hex(name + strlen(SAS_NAME_PREFIX), address, sizeof(address));
}

void initiator_name_sas(char name[INITIATOR_NAME_SIZE], uint64_t address)
{
	text_format(name, INITIATOR_NAME_SIZE, SAS_NAME_PREFIX "%016" PRIx64, address);
}

bool initiator_is_port_of(const char *name, const char *pattern)
{
	size_t length = strlen(pattern);

	return !strncmp(name, pattern, length) &&
	       !strncmp(name + length, ISID_SEPARATOR, strlen(ISID_SEPARATOR));
}

bool initiators_are_siblings(const char *a, const char *b)
{
	const char *isid = strstr(a, ISID_SEPARATOR);

	return isid && !strncmp(a, b, (size_t)(isid - a) + strlen(ISID_SEPARATOR));
}

size_t transport_id_encode(const char *name, uint8_t id[MAX_TRANSPORT_ID])
{
	size_t length = (size_t)max_u64(HEADER + round_up(strlen(name) + 1, 4), LEAST_LENGTH);

	if (initiator_is_sas(name)) {
		id[0] = PROTOCOL_SAS;
		text_parse_hex(name + strlen(SAS_NAME_PREFIX), id + HEADER, 8);
		return LEAST_LENGTH;
	}
	id[0] = PROTOCOL_ISCSI | (strstr(name, ISID_SEPARATOR) ? FORMAT_WITH_ISID : 0);
	put_be16(id + 2, length - HEADER);
	memcpy(id + HEADER, name, strlen(name) + 1);
	return length;
}

static bool is_printable(const char *name)
{
	char escaped[INITIATOR_NAME_SIZE + 8];

	text_escape(escaped, sizeof(escaped), name);
	return name[0] && !strcmp(name, escaped);
}

size_t transport_id_decode(const uint8_t *id, size_t length, char name[INITIATOR_NAME_SIZE])
{
	uint8_t isid[ISID_BYTES];

	if (length >= LEAST_LENGTH && id[0] == PROTOCOL_SAS) {
		initiator_name_sas(name, get_be64(id + HEADER));
		return LEAST_LENGTH;
	}
	if (length < HEADER || (id[0] & ~FORMAT_WITH_ISID) != PROTOCOL_ISCSI)
		return 0;

	size_t size = get_be16(id + 2);

	if (size > length - HEADER ||
	    !text_format(name, INITIATOR_NAME_SIZE, "%.*s", (int)size, (const char *)id + HEADER))
		return 0;
	text_lower(name);

	const char *separator = strstr(name, ISID_SEPARATOR);
	bool valid = id[0] & FORMAT_WITH_ISID
			     ? separator && text_parse_hex(separator + strlen(ISID_SEPARATOR), isid,
							   sizeof(isid))
			     : !separator;

	return valid && is_printable(name) && !initiator_is_sas(name) ? HEADER + size : 0;
}
