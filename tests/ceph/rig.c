#include "rig.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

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

/* The packet filter tells a gateway's connections by this. A new group clears the signal. */
static void join_own_group(const struct daemon *daemon)
{
	if (!setgid(daemon->port[0]))
		prctl(PR_SET_PDEATHSIG, SIGKILL);
}

struct daemon *gateway_new(bool second, const char *image, const char *keys)
{
	struct daemon *daemon = daemon_new();

	daemon->before_exec = join_own_group;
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

json_t *first_lu(const struct daemon *daemon)
{
	return json_array_get(json_object_get(control_json(daemon, "status"), "luns"), 0);
}

const char *status_of(const struct daemon *daemon, const char *member)
{
	json_t *value = json_object_get(first_lu(daemon), member);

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

void take_over(struct daemon *daemon)
{
	assert_contains(control(daemon, "takeover store/0"), "Took over store/0");
}

void reserve(struct peer *peer, enum reservation_type type)
{
	EXPECT_GOOD(peer, cmd_register(KEY));
	EXPECT_GOOD(peer, cmd_reserve_out(PR_RESERVE, type, KEY, 0));
}

void check_reservation(struct peer *peer, uint64_t key, enum reservation_type type)
{
	const uint8_t *data = EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_RESERVATION))->data;

	assert_int_equal(get_be64(data + 8), key);
	assert_int_equal(data[21], type);
}

bool thaw(void *daemon)
{
	pid_t pid = ((struct daemon *)daemon)->pid;

	return !pid || kill(pid, SIGCONT) == 0;
}

void freeze(struct daemon *daemon)
{
	assert_int_equal(kill(daemon->pid, SIGSTOP), 0);
	defer(thaw, daemon);
	assert_int_equal(waitpid(daemon->pid, NULL, WUNTRACED), daemon->pid);
}

static bool mend_all(void *unused)
{
	(void)unused;
	mend();
	return true;
}

void cut_off(const struct daemon *daemon)
{
	if (!getenv("LUNBOX_CEPH_NETWORK"))
		skip();
	defer(mend_all, NULL);
	cluster(text("cut %u", daemon->port[0]));
}

void mend(void)
{
	cluster("mend");
}

bool is_blocklisted_for_good(const char *address)
{
	enum { MOST_OF_A_YEAR = 360 * 24 * 3600 };
	const char *entry = strstr(ceph("osd blocklist ls"), text("%s ", address));
	struct tm until = { 0 };

	return entry && strptime(strchr(entry, ' '), " %Y-%m-%d", &until) &&
	       timegm(&until) > time(NULL) + MOST_OF_A_YEAR;
}

void await_peer(const struct daemon *daemon, const char *state)
{
	for (struct patience wait = { .what = text("a peer that is %s", state) };;
	     keep_waiting(&wait)) {
		const json_t *peer = json_array_get(json_object_get(first_lu(daemon), "peers"), 0);

		if (peer && !strcmp(json_string_value(json_object_get(peer, "state")), state))
			return;
	}
}

void await_peers(const struct daemon *active, const struct daemon *standby)
{
	await_peer(active, "standby");
	await_peer(standby, "active");
}

void await_heir(const struct daemon *active)
{
	for (struct patience wait = { .what = "a gateway that would take over" };
	     !json_integer_value(json_object_get(first_lu(active), "automatic_peers"));)
		keep_waiting(&wait);
}

enum port_state port_group_state(struct peer *peer, unsigned group)
{
	enum { HEADER = 4, DESCRIPTOR = 12 };
	const struct result *result =
		EXPECT_GOOD(peer, cmd_report(OP_MAINTENANCE_IN, SA_REPORT_PORT_GROUPS, 0, KIB));

	for (size_t at = HEADER; at < result->length; at += DESCRIPTOR)
		if (get_be16(result->data + at + 2) == group)
			return (enum port_state)result->data[at];
	return NOT_REPORTED;
}
