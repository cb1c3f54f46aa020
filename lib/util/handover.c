#include "util/handover.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void handover_free(struct handover *handover)
{
	if (handover->bytes)
		explicit_bzero(handover->bytes, handover->length);
	free(handover->bytes);
	free(handover->fds);
	*handover = (struct handover){ 0 };
}

bool handover_fail(struct handover *handover, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (handover_is_sound(handover))
		(void)vsnprintf(handover->problem, sizeof(handover->problem), format, args);
	va_end(args);
	return false;
}

bool handover_reject(struct handover *handover, const char *member)
{
	return handover_fail(handover, "\"%s\" is not valid in what was handed over", member);
}

void handover_set(struct handover *handover, json_t *object, const char *member, json_t *value)
{
	if (json_is_null(value) || json_is_false(value) ||
	    (json_is_array(value) && !json_array_size(value)) ||
	    (json_is_object(value) && !json_object_size(value)))
		json_decref(value);
	else if (json_object_set_new_nocheck(object, member, value))
		handover_fail(handover, "out of memory");
}

void handover_add(struct handover *handover, json_t *list, json_t *value)
{
	if (json_array_append_new(list, value))
		handover_fail(handover, "out of memory");
}

json_t *handover_put_fd(struct handover *handover, int fd)
{
	if (handover->fd_count == handover->fd_room) {
		size_t room = 2 * handover->fd_room + 16;
		int *fds = reallocarray(handover->fds, room, sizeof(*fds));

		if (!fds)
			return NULL;
		handover->fds = fds;
		handover->fd_room = room;
	}
	handover->fds[handover->fd_count] = fd;
	return json_integer((json_int_t)handover->fd_count++);
}

void handover_append(struct handover *handover, const void *bytes, size_t length)
{
	if (length > handover->room - handover->length) {
		size_t room = 2 * (handover->length + length);
		uint8_t *more = realloc(handover->bytes, room);

		if (!more) {
			handover_fail(handover, "out of memory");
			return;
		}
		handover->bytes = more;
		handover->room = room;
	}
	if (length)
		memcpy(handover->bytes + handover->length, bytes, length);
	handover->length += length;
}

json_t *handover_since(const struct handover *handover, size_t start)
{
	return start == handover->length ? json_null()
					 : json_pack("[II]", (json_int_t)start,
						     (json_int_t)(handover->length - start));
}

json_t *handover_put_bytes(struct handover *handover, const void *bytes, size_t length)
{
	size_t start = handover->length;

	handover_append(handover, bytes, length);
	return handover_since(handover, start);
}

int handover_take_fd(struct handover *handover, const json_t *object, const char *member)
{
	const json_t *value = json_object_get(object, member);
	size_t index = (size_t)json_integer_value(value);
	int fd = json_is_integer(value) && index < handover->fd_count ? handover->fds[index] : -1;

	if (fd < 0)
		handover_reject(handover, member);
	else
		handover->fds[index] = -1;
	return fd;
}

const uint8_t *handover_bytes(struct handover *handover, const json_t *object, const char *member,
			      size_t *length)
{
	const json_t *value = json_object_get(object, member);
	size_t start = (size_t)json_integer_value(json_array_get(value, 0));

	*length = (size_t)json_integer_value(json_array_get(value, 1));
	if (*length && start < handover->length && *length <= handover->length - start)
		return handover->bytes + start;
	if (value)
		handover_reject(handover, member);
	*length = 0;
	return (const uint8_t *)"";
}

const json_t *handover_list(struct handover *handover, const json_t *object, const char *member)
{
	const json_t *value = json_object_get(object, member);

	if (json_is_array(value))
		return value;
	if (value)
		handover_reject(handover, member);
	return NULL;
}
