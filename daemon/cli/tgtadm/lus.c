/* The LUs of a target. LUN 1 of target 7 is [lun tgt-7/1]. */
#include <inttypes.h>
#include <string.h>

#include "cli/tgtadm/bridge.h"
#include "util/log.h"

/* tgt has a controller there, which lunbox does not need. */
enum { CONTROLLER_LUN = 0 };

struct lookup {
	char name[SECTION_NAME_SIZE];
	json_t *section;
	bool is_leaving; /* deleted, but its disk is still open */
};

static json_t *find_named(const json_t *list, const char *name)
{
	json_t *entry;
	size_t i;

	json_array_foreach(list, i, entry)
		if (!strcmp(member_text(entry, "name"), name))
			return entry;
	return NULL;
}

static enum tgt_error list(struct job *job, json_t **result)
{
	char name[SECTION_NAME_SIZE];

	return api_get(job, "lun", name_of_tid(name, job->request.header.tid), result);
}

static enum tgt_error look_up(struct job *job, struct lookup *lu)
{
	enum tgt_error error = target_find(job);
	json_t *result;

	if (error || (error = list(job, &result)))
		return error;
	name_of_tid(lu->name, job->request.header.tid);
	text_append(lu->name, sizeof(lu->name), "/%" PRIu64, job->request.header.lun);
	lu->section = find_named(json_object_get(result, "sections"), lu->name);
	lu->is_leaving = find_named(json_object_get(result, "leaving"), lu->name);
	return TGT_OK;
}

/* tgt's serial number is the same for target 1, LUN 11 and for target 11, LUN 1. */
static enum tgt_error make_serial_unique(struct job *job, json_t *keys)
{
	const struct request_header *header = &job->request.header;
	json_t *result, *section;
	enum tgt_error error = api_get(job, "lun", NULL, &result);
	size_t i;

	json_array_foreach(json_object_get(result, "sections"), i, section) {
		if (strcmp(key_text(section, "serial"), member_text(keys, "serial")) != 0)
			continue;
		json_object_set_new(keys, "serial",
				    json_sprintf("beaf%d-%" PRIu64, header->tid, header->lun));
		log_warning(NULL, "[lun %s] has tgt's serial number for this LU, so it gets %s",
			    member_text(section, "name"), member_text(keys, "serial"));
		break;
	}
	return error;
}

enum tgt_error lu_new(struct job *job)
{
	json_t *keys = keep(job, json_object());
	struct lookup lu;
	enum tgt_error error = look_up(job, &lu);

	if (error)
		return error;
	if (lu.section || lu.is_leaving || job->request.header.lun == CONTROLLER_LUN)
		return TGT_LUN_EXISTS;
	if ((error = lu_keys_for_new(job, keys)) || (error = make_serial_unique(job, keys)))
		return error;
	return api_create(job, "lun", lu.name, keys);
}

enum tgt_error lu_update(struct job *job)
{
	json_t *keys = keep(job, json_object());
	struct lookup lu;
	enum tgt_error error = look_up(job, &lu);

	if (error)
		return error;
	if (job->request.header.lun == CONTROLLER_LUN)
		return refuse(job, TGT_UNSUPPORTED, "there is no controller at LUN 0");
	if (!lu.section)
		return TGT_NO_LU;
	error = lu_keys_for_update(job, lu.section, keys);
	return error ? error : api_change(job, "lun", lu.name, keys);
}

enum tgt_error lu_delete(struct job *job)
{
	struct lookup lu;
	enum tgt_error error = look_up(job, &lu);

	if (error)
		return error;
	if (lu.section || lu.is_leaving)
		return api_delete(job, "lun", lu.name);
	return job->request.header.lun == CONTROLLER_LUN ? TGT_INVALID : TGT_NO_LU;
}

/* It goes on after a stuck disk, so that no host can still write to the others. */
enum tgt_error lu_delete_all(struct job *job)
{
	static const char *const lists[] = { "sections", "leaving" };
	json_t *result, *lu;
	enum tgt_error error = list(job, &result);
	size_t i;

	for (size_t which = 0; which < ARRAY_SIZE(lists); which++) {
		json_array_foreach(json_object_get(result, lists[which]), i, lu) {
			enum tgt_error own = api_delete(job, "lun", member_text(lu, "name"));

			if (own && own != TGT_LU_ACTIVE)
				return own;
			error = error ? error : own;
		}
	}
	return error;
}
