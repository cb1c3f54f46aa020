/* A disk that two gateways can reach: what each tells the other, and what it makes of that. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "disk.h"
#include "util/text.h"

/* A label is "gw1 (portal tags 1 2)". Gateways of other versions read it. */
#define TAGS " (portal tags"

void disk_make_label(const struct disk *disk, char label[STORE_NAME_SIZE])
{
	const struct config_target *target = disk->lun->target;
	char host[HOST_NAME_MAX + 1] = "";

	(void)gethostname(host, sizeof(host) - 1);
	text_format(label, STORE_NAME_SIZE, "%s" TAGS, host);
	for (size_t i = 0; i < target->portal_count; i++)
		text_append(label, STORE_NAME_SIZE, " %u", target->portals[i]->tag);
	text_append(label, STORE_NAME_SIZE, ")");
}

static bool label_has_tag(const char *label, uint32_t tag)
{
	const char *tags = strstr(label, TAGS);
	char inner[16], last[16];

	text_format(inner, sizeof(inner), " %u ", tag);
	text_format(last, sizeof(last), " %u)", tag);
	return tags && (strstr(tags, inner) || strstr(tags, last));
}

/* A tag is also the number of a target port group, and a host keeps one state for each number. */
static const struct config_portal *find_clash(const struct disk *disk)
{
	const struct config_target *target = disk->lun->target;

	for (size_t i = 0; i < target->portal_count; i++)
		if (label_has_tag(disk->store->info->holder, target->portals[i]->tag))
			return target->portals[i];
	return NULL;
}

static const char *find_trouble(const struct disk *disk, char text[STORE_MESSAGE_SIZE])
{
	const struct config_portal *clash = find_clash(disk);

	if (disk->store->info->trouble || !disk->store->info->standby)
		return disk->store->info->trouble;
	if (!disk->store->info->holder[0])
		text_format(text, STORE_MESSAGE_SIZE,
			    "no gateway serves it; 'lunboxctl takeover %s' makes this one do so",
			    disk->lu->name);
	else if (clash)
		text_format(
			text, STORE_MESSAGE_SIZE,
			"the active gateway also has a portal with tag %u, so hosts cannot tell "
			"its path from this one; give [portal %s] another tag",
			clash->tag, clash->section.name);
	else
		return NULL;
	return text;
}

void disk_follow_store(struct disk *disk)
{
	struct log_scope scope = disk_log_scope(disk);
	struct lu *lu = disk->lu;
	char text[STORE_MESSAGE_SIZE];

	/* Only a takeover ends standby, since the record must be read again. */
	if (disk->store->info->standby && !lu->standby) {
		log_warning(&scope, "lost the lock of %s, and is in standby now", disk->lun->path);
		lu_set_standby(lu, true);
	}
	if (disk->store->info->size >> lu->block_shift != lu->blocks) {
		log_info(&scope, "%s has %s now", disk->lun->path,
			 text_size(text, sizeof(text), disk->store->info->size));
		lu_update_capacity(lu);
	}
	disk_set_trouble(disk, find_trouble(disk, text));
}
