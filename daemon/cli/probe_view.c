/* What a probe has found, for people. */
#include <stdio.h>
#include <string.h>

#include "cli/probe.h"
#include "util/text.h"

static const char *member(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text && *text ? text : "-";
}

static void print_targets(const json_t *targets)
{
	const json_t *target, *portal;
	size_t i, j;

	json_array_foreach(targets, i, target) {
		printf("%s\n", member(target, "iqn"));
		json_array_foreach(json_object_get(target, "portals"), j, portal)
			printf("  at %s\n", json_string_value(portal));
	}
}

static void print_lun(const json_t *lun, int serial_width)
{
	const json_t *size = json_object_get(lun, "size"),
		     *read_only = json_object_get(lun, "read_only");
	char bytes[32] = "-", block[32] = "-";

	if (size) {
		text_size(bytes, sizeof(bytes), (uint64_t)json_integer_value(size));
		text_format(block, sizeof(block), "%lld",
			    json_integer_value(json_object_get(lun, "block_size")));
	}
	printf("%-5lld  %-10s  %-5s  %-6s  %-*s  %-32s  %s\n",
	       json_integer_value(json_object_get(lun, "lun")), bytes, block,
	       !read_only		 ? "-"
	       : json_is_true(read_only) ? "ro"
					 : "rw",
	       serial_width, member(lun, "serial"), member(lun, "naa"),
	       json_is_true(json_object_get(lun, "ready")) ? "ready" : member(lun, "reason"));
}

static void print_luns(const json_t *luns)
{
	size_t i, width = strlen("SERIAL");
	const json_t *lun;

	json_array_foreach(luns, i, lun)
		width = max_u64(width, strlen(member(lun, "serial")));
	printf("%-5s  %-10s  %-5s  %-6s  %-*s  %-32s  %s\n", "LUN", "SIZE", "BLOCK", "ACCESS",
	       (int)width, "SERIAL", "NAA", "STATE");
	json_array_foreach(luns, i, lun)
		print_lun(lun, (int)width);
}

void probe_print(const json_t *result)
{
	const json_t *targets = json_object_get(result, "targets"),
		     *luns = json_object_get(result, "luns");

	if (json_array_size(targets))
		print_targets(targets);
	else if (json_array_size(luns))
		print_luns(luns);
	else
		printf("%s logs in but sees no %s; check the allow lines, or give a host's name "
		       "with --initiator\n",
		       member(result, "initiator"), targets ? "target" : "LU");
}
