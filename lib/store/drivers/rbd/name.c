#include "store/drivers/rbd/name.h"

#include <string.h>

#include "util/text.h"

bool path_is_image(const char *path)
{
	return !strncmp(path, IMAGE_PREFIX, strlen(IMAGE_PREFIX));
}

/* Takes the part after the separator that `*rest` points to. */
static bool take_part(const char **rest, char part[IMAGE_PART_SIZE])
{
	const char *start = *rest + 1;
	size_t length = strcspn(start, "/@");

	*rest = start + length;
	return length && text_format(part, IMAGE_PART_SIZE, "%.*s", (int)length, start);
}

bool image_name_parse(const char *path, struct image_name *name)
{
	const char *rest = strchr(path, ':');

	*name = (struct image_name){ 0 };
	if (!path_is_image(path) || !take_part(&rest, name->pool) || *rest != '/' ||
	    !take_part(&rest, name->image))
		return false;
	if (*rest == '/') {
		memcpy(name->space, name->image, sizeof(name->space));
		if (!take_part(&rest, name->image))
			return false;
	}
	return (*rest != '@' || take_part(&rest, name->snapshot)) && !*rest;
}
