/* Finds what has claimed a block device: a mount, swap, a device on top of it, or another LU. */
#include "store/drivers/file/holder.h"

#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "store/drivers/file/sysfs.h"

enum { LINE_SIZE = 4096 };

/* Each of these writes what follows "it" in a sentence. */
typedef bool finder(dev_t device, void *out);

static bool is_node_of(const char *path, dev_t device)
{
	struct stat status;

	/* Any other path might lie on a dead mount. */
	return !strncmp(path, "/dev/", strlen("/dev/")) && !stat(path, &status) &&
	       S_ISBLK(status.st_mode) && status.st_rdev == device;
}

/*
 * A line is "ID PARENT MAJOR:MINOR ROOT PLACE ... - TYPE SOURCE ...". Btrfs has only SOURCE right.
 */
static bool line_mounts(char *line, dev_t device, char *out)
{
	enum { NUMBERS = 2, PLACE = 4, WORDS };
	char numbers[32], *words[WORDS], *rest = NULL, *tail = strstr(line, " - ");

	if (!tail || !strtok_r(tail + strlen(" - "), " ", &rest))
		return false;

	const char *source = strtok_r(NULL, " ", &rest);

	for (size_t i = 0; i < WORDS; i++) {
		words[i] = strtok_r(i ? NULL : line, " ", &rest);
		if (!words[i])
			return false;
	}
	text_format(numbers, sizeof(numbers), "%u:%u", major(device), minor(device));
	if (strcmp(words[NUMBERS], numbers) != 0 && !(source && is_node_of(source, device)))
		return false;
	text_format(out, HOLDER_SIZE, "is mounted at %s; unmount it", words[PLACE]);
	return true;
}

static bool line_swaps(char *line, dev_t device, char *out)
{
	line[strcspn(line, " \t")] = '\0';
	return is_node_of(line, device) &&
	       text_copy(out, HOLDER_SIZE, "is in use as swap; see swapoff(8)");
}

static bool search_lines(const char *path, bool (*fits)(char *, dev_t, char *), dev_t device,
			 char *out)
{
	FILE *file = fopen(path, "re");
	char line[LINE_SIZE];
	bool found = false;

	if (!file)
		return false;
	while (!found && fgets(line, sizeof(line), file))
		found = fits(line, device, out);
	(void)fclose(file);
	return found;
}

static bool find_mount(dev_t device, void *out)
{
	return search_lines("/proc/self/mountinfo", line_mounts, device, out);
}

static bool find_swap(dev_t device, void *out)
{
	return search_lines("/proc/swaps", line_swaps, device, out);
}

/* These file systems list their devices in sysfs, whichever mount namespace has them. */
static bool find_hidden_mount(dev_t device, void *out)
{
	static const char *const types[] = { "ext4", "xfs" };
	char name[SYSFS_TEXT_SIZE], path[SYSFS_PATH_SIZE];

	sysfs_name(name, device);
	for (size_t i = 0; name[0] && i < ARRAY_SIZE(types); i++) {
		text_format(path, sizeof(path), "/sys/fs/%s/%s", types[i], name);
		if (!access(path, F_OK))
			return text_copy(out, HOLDER_SIZE,
					 "is mounted where lunboxd cannot see, as in a container; "
					 "unmount it");
	}
	return false;
}

/* The first row fits whose text begins the device-mapper's UUID, or else the kernel's name. */
static const struct stacker {
	const char *prefix, *kind, *cure;
} stackers[] = {
	{ "LVM-", "the LVM volume",
	  "; if that belongs to a host, deactivate its volume group with 'vgchange -an', and hide "
	  "the disk from this machine's LVM with its devices file or global_filter (see "
	  "devices.md)" },
	{ "mpath-", "the multipath device", "; serve that instead" },
	{ "CRYPT-", "the encrypted device", "; serve that instead, or close it" },
	{ "md", "the RAID array", "; if that belongs to a host, stop it with 'mdadm --stop'" },
	{ "", "the device", "" },
};

static bool describe_stacked(dev_t upper, void *out)
{
	char name[SYSFS_TEXT_SIZE], mark[SYSFS_TEXT_SIZE];
	const struct stacker *stacker = stackers;
	bool mapped = sysfs_text(name, upper, "dm/name");

	if (!mapped)
		sysfs_name(name, upper);
	if (!sysfs_text(mark, upper, "dm/uuid"))
		sysfs_name(mark, upper);
	while (strncmp(mark, stacker->prefix, strlen(stacker->prefix)) != 0)
		stacker++;
	text_format(out, HOLDER_SIZE, "is held by %s /dev/%s%s%s", stacker->kind,
		    mapped ? "mapper/" : "", name, stacker->cure);
	return true;
}

static bool describe_top(dev_t upper, void *out);

static bool find_stacked(dev_t device, void *out)
{
	return sysfs_any(device, "holders", describe_top, out);
}

/* A partition that kpartx has mapped is only a step to whatever uses that. */
static bool describe_top(dev_t upper, void *out)
{
	char mark[SYSFS_TEXT_SIZE];

	sysfs_text(mark, upper, "dm/uuid");
	return (!strncmp(mark, "part", strlen("part")) && find_stacked(upper, out)) ||
	       describe_stacked(upper, out);
}

static bool find_lu(dev_t device, void *out)
{
	char name[HOLDER_SIZE];

	if (!holder_lu(name, &(struct stat){ .st_mode = S_IFBLK, .st_rdev = device }, false))
		return false;
	text_format(out, HOLDER_SIZE, "is served by %s", name);
	return true;
}

static bool find_user(dev_t device, const char *subject, char *out)
{
	static finder *const finders[] = { find_lu, find_mount, find_swap, find_stacked,
					   find_hidden_mount };
	char predicate[HOLDER_SIZE];

	for (size_t i = 0; i < ARRAY_SIZE(finders); i++)
		if (finders[i](device, predicate)) {
			text_format(out, HOLDER_SIZE, "%s %s", subject, predicate);
			return true;
		}
	return false;
}

static bool find_user_of_kin(dev_t device, const char *kinship, char *out)
{
	char name[SYSFS_TEXT_SIZE], subject[HOLDER_SIZE];

	text_format(subject, sizeof(subject), "its %s /dev/%s", kinship, sysfs_name(name, device));
	return find_user(device, subject, out);
}

struct partition_search {
	dev_t disk;
	char *out;
};

static bool find_user_of_partition(dev_t entry, void *context)
{
	const struct partition_search *search = context;

	return sysfs_disk(entry) == search->disk &&
	       find_user_of_kin(entry, "partition", search->out);
}

/* A claim on a partition also keeps others from the whole disk, and the other way round. */
bool holder_of_device(char out[HOLDER_SIZE], const char *path)
{
	char process[HOLDER_SIZE];
	struct stat status;

	if (stat(path, &status) || !S_ISBLK(status.st_mode))
		return false;

	dev_t device = status.st_rdev, disk = sysfs_disk(device);

	if (find_user(device, "it", out) ||
	    (disk != device && find_user_of_kin(disk, "disk", out)) ||
	    sysfs_any(device, ".", find_user_of_partition,
		      &(struct partition_search){ device, out }))
		return true;
	if (!holder_process(process, path, &status, HAS_IT_OPEN))
		return false;
	text_format(out, HOLDER_SIZE, "it is open in %s", process);
	return true;
}
