/* Builds the parameter data of a command. */
#include <string.h>

#include "scsi/core/task.h"

/* The largest holds READ FULL STATUS of every registration. */
enum { LEAST_ROOM = 3 << 10, MOST_ROOM = (512 << 10) - MAX_REPLY_PART };

static uint32_t allocation_length(const struct task *task)
{
	const struct command *command = task->command;

	return command->flags & FIXED_REPLY
		       ? LEAST_ROOM
		       : min_u32(cdb_field(task->cdb, command->allocation_length), MOST_ROOM);
}

static size_t room(const struct task *task)
{
	return (size_t)max_u64(allocation_length(task), LEAST_ROOM);
}

void reply_begin(struct task *task, task_step *handler)
{
	task_reserve(task, room(task) + MAX_REPLY_PART, handler);
}

uint8_t *reply_add(struct task *task, size_t length)
{
	uint8_t *part = task_data(task) + min_size(reply_length(task), room(task));

	assert_in_step(task);
	assert(length <= MAX_REPLY_PART);
	core_of(task)->transfer.reply_length += (uint32_t)length;
	return memset(part, 0, length);
}

void reply_add_bytes(struct task *task, const void *bytes, size_t length)
{
	memcpy(reply_add(task, length), bytes, length);
}

void put_ascii(uint8_t *field, size_t size, const char *text)
{
	memset(field, ' ', size);
	memcpy(field, text, strnlen(text, size));
}

uint32_t reply_length(const struct task *task)
{
	return core_of(task)->transfer.reply_length;
}

void reply_send(struct task *task)
{
	task_send(task, min_u32(reply_length(task), allocation_length(task)));
}
