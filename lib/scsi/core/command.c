/* Finds the row of a command in the opcode tables of its LU's device type. */
#include "scsi/device_type.h"

uint32_t cdb_field(const uint8_t *cdb, struct cdb_field field)
{
	uint32_t value = 0;

	for (size_t i = 0; i < field.size; i++)
		value = value << 8 | cdb[field.at + i];
	return value;
}

const struct command *command_rows(const struct device_type *type, uint8_t opcode)
{
	for (size_t i = 0; i < MAX_OPCODE_TABLES && type->commands[i]; i++)
		if (type->commands[i][opcode])
			return type->commands[i][opcode];
	return NULL;
}

static const struct command *offered_from(const struct lu *lu, const struct command *row)
{
	while (row && row->name && row->offered && !row->offered(lu))
		row++;
	return row && row->name ? row : NULL;
}

const struct command *command_first(const struct lu *lu, uint8_t opcode)
{
	return offered_from(lu, command_rows(lu->type, opcode));
}

const struct command *command_next(const struct lu *lu, const struct command *command)
{
	return offered_from(lu, command + 1);
}

const struct command *command_find(const struct lu *lu, const uint8_t *cdb)
{
	const struct command *row = command_first(lu, cdb[0]);

	while (row && row->flags & HAS_SERVICE_ACTION &&
	       row->service_action != (cdb[1] & CDB_SERVICE_ACTION))
		row = command_next(lu, row);
	return row;
}

bool command_has_service_actions(const struct lu *lu, uint8_t opcode)
{
	const struct command *row = command_first(lu, opcode);

	return row && row->flags & HAS_SERVICE_ACTION;
}
