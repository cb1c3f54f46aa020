/* GET CONFIGURATION: the drive's features, and which of them its medium makes current. */
#include <string.h>

#include "scsi/mmc/handlers.h"

enum profile { PROFILE_NONE = 0x00, PROFILE_CD_ROM = 0x08, PROFILE_DVD_ROM = 0x10 };
enum requested_type { ALL_FEATURES, CURRENT_FEATURES, ONE_FEATURE, REQUESTED_TYPE };
enum { CURRENT = 0x01, PERSISTENT = 0x02, VERSION_SHIFT = 2 };

static enum profile profile_of(const struct task *task)
{
	return !has_medium(task)  ? PROFILE_NONE
	       : is_dvd(task->lu) ? PROFILE_DVD_ROM
				  : PROFILE_CD_ROM;
}

static void add_profiles(struct task *task)
{
	static const enum profile profiles[] = { PROFILE_DVD_ROM, PROFILE_CD_ROM };

	for (size_t i = 0; i < ARRAY_SIZE(profiles); i++) {
		uint8_t *descriptor = reply_add(task, 4);

		put_be16(descriptor, profiles[i]);
		descriptor[2] = profile_of(task) == profiles[i];
	}
}

static void add_core(struct task *task)
{
	enum { SCSI_FAMILY = 1 };

	put_be32(reply_add(task, 4), SCSI_FAMILY);
}

static void add_removable_medium(struct task *task)
{
	enum { TRAY_WITH_LOAD_EJECT_AND_LOCK = 0x39 };

	*reply_add(task, 4) = TRAY_WITH_LOAD_EJECT_AND_LOCK;
}

static void add_random_readable(struct task *task)
{
	enum { BLOCKS_OF_DVD_ECC = 16, PAGE_PRESENT = 0x01 };
	uint8_t *data = reply_add(task, 8);

	put_be32(data, task->lu->settings.block_size);
	put_be16(data + 4, profile_of(task) == PROFILE_DVD_ROM ? BLOCKS_OF_DVD_ECC : 1);
	data[6] = PAGE_PRESENT;
}

static void add_no_options(struct task *task)
{
	reply_add(task, 4);
}

static void add_serial_number(struct task *task)
{
	struct lu_identity identity = lu_identity(task->lu);
	size_t length = round_up(strlen(identity.serial), 4);

	put_ascii(reply_add(task, length), length, identity.serial);
}

/* They are in the order of their codes. A feature without profiles is always current. */
static const struct feature {
	uint16_t code;
	uint8_t version;
	unsigned profiles;
	void (*add)(struct task *task);
} features[] = {
	{ 0x0000, 0, 0, add_profiles },
	{ 0x0001, 0, 0, add_core },
	{ 0x0002, 0, 0, add_no_options }, /* Morphing, by polling alone */
	{ 0x0003, 2, 0, add_removable_medium },
	{ 0x0010, 0, PROFILE_CD_ROM | PROFILE_DVD_ROM, add_random_readable },
	{ 0x001e, 2, PROFILE_CD_ROM, add_no_options },	/* CD Read */
	{ 0x001f, 1, PROFILE_DVD_ROM, add_no_options }, /* DVD Read */
	{ 0x0108, 0, 0, add_serial_number },
};

static void add_feature(struct task *task, const struct feature *feature, bool is_current)
{
	uint8_t *header = reply_add(task, 4);
	uint32_t start = reply_length(task);

	put_be16(header, feature->code);
	header[2] = (uint8_t)(feature->version << VERSION_SHIFT |
			      (feature->profiles ? 0 : PERSISTENT) | (is_current ? CURRENT : 0));
	feature->add(task);
	header[3] = (uint8_t)(reply_length(task) - start);
}

void get_configuration(struct task *task)
{
	unsigned type = task->cdb[1] & REQUESTED_TYPE, first = get_be16(task->cdb + 2);

	if (type > ONE_FEATURE) {
		task_invalid_cdb(task, 1, 1);
		return;
	}

	uint8_t *header = reply_add(task, 8);

	put_be16(header + 6, profile_of(task));
	for (const struct feature *feature = features; feature < features + ARRAY_SIZE(features);
	     feature++) {
		bool is_current = !feature->profiles || feature->profiles & profile_of(task);

		if (type == ONE_FEATURE
			    ? feature->code == first
			    : feature->code >= first && (type == ALL_FEATURES || is_current))
			add_feature(task, feature, is_current);
	}
	put_be32(header, reply_length(task) - 4);
	reply_send(task);
}
