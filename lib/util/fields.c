/* Carries the plain members of a structure into a handover and out of it, by a table. */
#include <stdlib.h>
#include <string.h>

#include "util/handover.h"

union number {
	uint8_t u8;
	uint16_t u16;
	uint32_t u32;
	uint64_t u64;
};

static uint64_t load(const struct field *field, const void *place)
{
	union number number = { 0 };

	memcpy(&number, place, field->size);
	return field->size == 1	  ? number.u8
	       : field->size == 2 ? number.u16
	       : field->size == 4 ? number.u32
				  : number.u64;
}

/* Returns false if the value is out of the field's range. */
static bool store(const struct field *field, void *place, uint64_t value)
{
	uint64_t most = field->most ? field->most : UINT64_MAX >> (64 - 8 * field->size);
	union number number = { .u64 = value };

	if (value < field->least || value > most)
		return false;
	if (field->size == 1)
		number.u8 = (uint8_t)value;
	else if (field->size == 2)
		number.u16 = (uint16_t)value;
	else if (field->size == 4)
		number.u32 = (uint32_t)value;
	memcpy(place, &number, field->size);
	return true;
}

static bool is_all_zeros(const uint8_t *bytes, size_t length)
{
	return !bytes[0] && !memcmp(bytes, bytes + 1, length - 1);
}

/* JSON holds only UTF-8, and a path or a secret any bytes. */
static json_t *export_text(struct handover *handover, const char *text)
{
	json_t *string = text[0] ? json_string(text) : json_null();

	return string ? string : handover_put_bytes(handover, text, strlen(text));
}

static json_t *export_numbers(struct handover *handover, const uint64_t *numbers, size_t count)
{
	json_t *list = json_array();

	while (count && !numbers[count - 1])
		count--;
	for (size_t i = 0; i < count; i++)
		handover_add(handover, list, json_integer((json_int_t)numbers[i]));
	return list;
}

static json_t *export_field(struct handover *handover, const struct field *field, const void *place)
{
	char text[ADDRESS_TEXT_SIZE];

	if (field->part)
		return fields_export(handover, field->part, place);
	if (field->names)
		return json_string(field->names[load(field, place)]);
	switch (field->kind) {
	case FIELD_FLAG:
		return json_true();
	case FIELD_TEXT:
		return export_text(handover, place);
	case FIELD_ALLOCATED_TEXT:
		return export_text(handover, *(char *const *)place);
	case FIELD_BYTES:
		return handover_put_bytes(handover, place, field->size);
	case FIELD_NUMBERS:
		return export_numbers(handover, place, field->size / sizeof(uint64_t));
	case FIELD_ADDRESS:
		return export_text(handover, address_format(place, text));
	default:
		return json_integer((json_int_t)load(field, place));
	}
}

json_t *fields_export(struct handover *handover, const struct field *table, const void *from)
{
	json_t *object = json_object();

	for (const struct field *field = table; field->name; field++) {
		const uint8_t *place = (const uint8_t *)from + field->offset;

		if (!is_all_zeros(place, field->size))
			handover_set(handover, object, field->name,
				     export_field(handover, field, place));
	}
	return object;
}

static bool import_text(struct handover *handover, const struct field *field, void *place,
			const json_t *object)
{
	const json_t *value = json_object_get(object, field->name);
	size_t length = json_string_length(value);
	const char *text =
		json_is_string(value)
			? json_string_value(value)
			: (const char *)handover_bytes(handover, object, field->name, &length);
	char address[ADDRESS_TEXT_SIZE], **allocated = place;
	size_t size = field->kind == FIELD_ADDRESS ? sizeof(address) : field->size;

	if (memchr(text, '\0', length) || length < field->least)
		return false;
	if (field->kind == FIELD_ALLOCATED_TEXT) {
		free(*allocated);
		*allocated = length ? strndup(text, length) : NULL;
		return *allocated || !length;
	}
	if (length >= size)
		return false;
	memset(place, 0, field->size);
	*(char *)mempcpy(field->kind == FIELD_ADDRESS ? address : place, text, length) = '\0';
	return field->kind != FIELD_ADDRESS || !length || address_parse(address, 0, place);
}

static bool import_bytes(struct handover *handover, const struct field *field, void *place,
			 const json_t *object)
{
	size_t length;
	const uint8_t *bytes = handover_bytes(handover, object, field->name, &length);

	if (length > field->size)
		return false;
	memset(place, 0, field->size);
	memcpy(place, bytes, length);
	return true;
}

static bool import_numbers(const struct field *field, uint64_t *numbers, const json_t *list)
{
	size_t count = field->size / sizeof(uint64_t);

	for (size_t i = 0; i < count; i++)
		numbers[i] = (uint64_t)json_integer_value(json_array_get(list, i));
	return !list || (json_is_array(list) && json_array_size(list) <= count);
}

static bool import_name(const struct field *field, void *place, const json_t *value)
{
	const char *name = value ? json_string_value(value) : field->names[0];

	for (size_t i = 0; name && field->names[i]; i++)
		if (!strcmp(field->names[i], name))
			return store(field, place, i);
	return false;
}

static bool import_field(struct handover *handover, const struct field *field, void *place,
			 const json_t *object)
{
	const json_t *value = json_object_get(object, field->name);

	if (field->part)
		return (!value || json_is_object(value)) &&
		       fields_import(handover, field->part, place, value);
	if (field->names)
		return import_name(field, place, value);
	switch (field->kind) {
	case FIELD_NUMBER:
		return (!value || json_is_integer(value)) &&
		       store(field, place, (uint64_t)json_integer_value(value));
	case FIELD_FLAG:
		return (!value || json_is_boolean(value)) &&
		       store(field, place, json_is_true(value));
	case FIELD_BYTES:
		return import_bytes(handover, field, place, object);
	case FIELD_NUMBERS:
		return import_numbers(field, place, value);
	default:
		return import_text(handover, field, place, object);
	}
}

bool fields_import(struct handover *handover, const struct field *table, void *to,
		   const json_t *object)
{
	for (const struct field *field = table; field->name && handover_is_sound(handover); field++)
		if (!import_field(handover, field, (uint8_t *)to + field->offset, object))
			handover_reject(handover, field->name);
	return handover_is_sound(handover);
}
