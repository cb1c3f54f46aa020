#include "service/advice.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

enum { SIZE_TEXT = 32 };

struct review {
	const struct config_lun *lun;
	const struct store_info *info;
	uint32_t block_size;
	bool read_only;
	char *out;
	size_t size;
};

#define advise(review, format, ...)                                                                \
	text_append((review)->out, (review)->size, format "\n", __VA_ARGS__)

static void review_block_size(const struct review *review)
{
	uint32_t own = review->info->device_block;
	uint32_t physical = review->lun->settings.physical_block_size;

	if (own > review->block_size)
		advise(review,
		       "%s has %u-byte blocks and is served with %u-byte ones, so hosts misread "
		       "what was partitioned elsewhere, and small writes are slow%s",
		       review->lun->path, own, review->block_size,
		       review->block_size == SCSI_MIN_BLOCK
			       ? "; set block_size = auto, unless hosts have formatted it as it is"
			       : "");
	if (physical && physical < review->block_size)
		advise(review,
		       "physical_block_size has no effect, since the blocks have %u bytes; remove "
		       "the line",
		       review->block_size);
}

static void review_last_block(const struct review *review)
{
	uint64_t rest = review->info->size % review->block_size;

	if (rest)
		advise(review,
		       "hosts do not see the last %" PRIu64 " bytes of %s, which are less than a "
		       "block of %u; check block_size, or grow the disk to whole blocks",
		       rest, review->lun->path, review->block_size);
}

static void review_size(const struct review *review)
{
	uint64_t wanted = review->lun->size, actual = review->info->size;
	char wanted_text[SIZE_TEXT], actual_text[SIZE_TEXT];

	text_size(wanted_text, sizeof(wanted_text), wanted);
	text_size(actual_text, sizeof(actual_text), actual);
	if (wanted && wanted < actual - actual % review->block_size)
		advise(review,
		       "size = %s is less than the %s of %s, which is never shrunk and is served "
		       "whole; raise the size, or remove the line",
		       wanted_text, actual_text, review->lun->path);
	else if (wanted > actual && (review->info->device_block || review->read_only))
		advise(review,
		       "size = %s is more than the %s of %s, and lunboxd cannot grow a %s; grow it "
		       "yourself, or remove the line",
		       wanted_text, actual_text, review->lun->path,
		       review->info->device_block ? "block device" : "read-only disk");
}

static void review_write_protection(const struct review *review)
{
	if (review->info->write_protected && !review->lun->settings.read_only)
		advise(review,
		       "%s is a read-only device, so hosts cannot write to it; set read_only = "
		       "yes, "
		       "or make it writable and run 'lunboxctl reopen %s'",
		       review->lun->path, review->lun->section.name);
}

/* The default asks for it only where it is possible, so that an ordinary hard disk is no fault. */
static void review_thin(const struct review *review)
{
	if (review->lun->insists_on_thin && !review->read_only &&
	    !review->info->discard_granularity)
		advise(review,
		       "thin = yes has no effect, since %s cannot give space back; remove the line",
		       review->lun->path);
}

/* The kernel numbers these in the order in which it finds them. */
static const struct {
	const char *pattern, *stable;
} kernel_names[] = {
	{ "/dev/[hsv]d[a-z]*", "/dev/disk/by-id" }, { "/dev/xvd[a-z]*", "/dev/disk/by-id" },
	{ "/dev/nvme[0-9]*", "/dev/disk/by-id" },   { "/dev/mmcblk[0-9]*", "/dev/disk/by-id" },
	{ "/dev/dm-[0-9]*", "/dev/mapper" },	    { "/dev/md12[0-9]*", "/dev/md" },
	{ "/dev/zd[0-9]*", "/dev/zvol" },	    { "/dev/rbd[0-9]*", "/dev/rbd" },
};

static void review_name(const struct review *review)
{
	for (size_t i = 0; i < ARRAY_SIZE(kernel_names); i++)
		if (!fnmatch(kernel_names[i].pattern, review->lun->path, FNM_PATHNAME))
			advise(review,
			       "%s may be another disk after a reboot; use its name under %s",
			       review->lun->path, kernel_names[i].stable);
}

/* The unit's PrivateTmp=, RemoveIPC= and RuntimeDirectory= empty these. */
static const char *const fleeting_paths[] = { "/tmp/*", "/var/tmp/*", "/dev/shm/*", "/run/shm/*",
					      "/run/lunbox/*" };

/* Any program that systemd starts has INVOCATION_ID, but only the unit has this folder. */
static bool is_the_service(void)
{
	const char *folder = getenv("RUNTIME_DIRECTORY");

	return folder && !strcmp(folder, "/run/lunbox");
}

static void review_place(const struct review *review)
{
	if (review->info->device_block || !is_the_service())
		return;
	for (size_t i = 0; i < ARRAY_SIZE(fleeting_paths); i++)
		if (!fnmatch(fleeting_paths[i], review->lun->path, 0))
			advise(review,
			       "%s may be deleted when the service stops; to keep its data, have "
			       "hosts unmount it and log out, run 'lunboxctl snapshot %s "
			       "/srv/lunbox/NAME.img' and 'chown lunbox: /srv/lunbox/NAME.img', "
			       "and change path to that",
			       review->lun->path, review->lun->section.name);
}

void advice_append(char *out, size_t size, const struct config_lun *lun,
		   const struct store_info *info)
{
	static void (*const reviews[])(const struct review *) = {
		review_block_size, review_last_block, review_size,  review_write_protection,
		review_thin,	   review_name,	      review_place,
	};
	struct review review = {
		.lun = lun,
		.info = info,
		.block_size = info->block_size ? info->block_size : lun->settings.block_size,
		.read_only = lun->settings.read_only || info->write_protected,
		.size = size,
	};

	review.out = out;
	assert(review.block_size);
	for (size_t i = 0; i < ARRAY_SIZE(reviews); i++)
		reviews[i](&review);
}
