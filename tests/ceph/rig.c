#include "rig.h"

static const char *variable(const char *name)
{
	const char *value = getenv(name);

	if (!value)
		give_up("%s is not set; run these cases with tests/run ceph", name);
	return value;
}

const char *ceph_config(void)
{
	return text("%s/ceph.conf", variable("LUNBOX_CEPH"));
}

static char *must_run(const char *words)
{
	char *output;

	if (run_words(words, &output) != 0)
		give_up("%s failed: %s", words, output);
	return output;
}

char *rbd(const char *words)
{
	return must_run(text("rbd --conf %s %s", ceph_config(), words));
}

char *ceph(const char *words)
{
	return must_run(text("ceph --conf %s %s", ceph_config(), words));
}

void cluster(const char *words)
{
	must_run(text("%s/tests/ceph/cluster %s", variable("LUNBOX_SOURCE"), words));
}

char *lock_holder(const char *image)
{
	char *address = strstr(rbd(text("lock ls disks/%s", image)), "127.0.0.1:");

	assert_non_null(address);
	return strsep(&address, " \n");
}

uint8_t *exported(const char *image)
{
	const char *path = text("%s/export", temporary_folder());
	uint8_t *data = scratch(DISK_SIZE);

	rbd(text("export disks/%s %s", image, path));

	FILE *file = fopen(path, "re");

	assert_non_null(file);
	assert_int_equal(fread(data, 1, DISK_SIZE + 1, file), DISK_SIZE);
	fclose(file);
	return data;
}

const char *image_keys(const char *image, const char *keys)
{
	return text("path = rbd:disks/%s\nceph_config = %s\nceph_user = lunbox\n%s\n", image,
		    ceph_config(), keys);
}

struct daemon *gateway_new(bool second, const char *image, const char *keys)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon,
			 LAYOUT(.lun0 = image_keys(image, keys), .tag_offset = second ? 10 : 0));
	return daemon;
}

struct daemon *gateway(bool second, const char *image, const char *keys)
{
	struct daemon *daemon = gateway_new(second, image, keys);

	daemon_start(daemon);
	await_status(daemon, "state", second ? "standby" : "ready");
	return daemon;
}

const char *status_of(const struct daemon *daemon, const char *member)
{
	json_t *lu = json_array_get(json_object_get(control_json(daemon, "status"), "luns"), 0);
	json_t *value = json_object_get(lu, member);

	assert_non_null(value);
	return json_is_null(value) ? "" : json_string_value(value);
}

void await_status(const struct daemon *daemon, const char *member, const char *part)
{
	for (struct patience wait = { 0 };; keep_waiting(&wait)) {
		const char *now = status_of(daemon, member);

		if (part[0] ? strstr(now, part) != NULL : !now[0])
			return;
		wait.what = text("the %s \"%s\"; it is \"%s\". The log:\n%s", member, part, now,
				 file_text(daemon->log));
	}
}

uint64_t capacity(struct peer *peer)
{
	return (get_be64(EXPECT_GOOD(peer, cmd_read_capacity())->data) + 1) * BLOCK;
}
