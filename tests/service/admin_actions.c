/*
 * What an admin does, when, and to a file or a device. Disk A is at LUN 0 and B at LUN 1, and each
 * is fenced. Afterwards each LUN's identity, fence and data are checked.
 */
#include <fcntl.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

enum { LUNS = 3, SIZE = MIB, VPD_HEADER = 4, SEED_A = 1, SEED_B, SEED_OTHER };
enum when { SERVED, STOPPED, BETWEEN_RELOADS, WHENS };
enum kind { FILES, DEVICES, KINDS };

/* A device's path is a link to it, as under /dev/disk and /dev/mapper. */
struct scene {
	struct daemon *daemon;
	enum kind kind;
	const char *target, *paths[LUNS]; /* as the configuration has them */
	const char *backing_of_a;
	const struct result *identities[2];
};

static const char *at(const struct scene *scene, const char *name)
{
	return daemon_path(scene->daemon, name);
}

/* Returns the file that has its bytes. */
static const char *put_disk(const struct scene *scene, const char *name, uint32_t seed)
{
	const char *file = scene->kind == FILES ? at(scene, "new") : blank_image(SIZE);
	int fd = open(file, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);

	assert_int_equal(write(fd, pattern(SIZE, seed), SIZE), SIZE);
	close(fd);
	if (scene->kind == DEVICES)
		assert_int_equal(symlink(attach_loop(file), at(scene, "new")), 0);
	assert_int_equal(rename(at(scene, "new"), at(scene, name)), 0);
	return scene->kind == FILES ? at(scene, name) : file;
}

static void configure(const struct scene *scene, const char *const paths[LUNS])
{
	const char *lines = text("[daemon]\nstate_dir = state\ncontrol_socket = control.sock\n"
				 "[portal a]\nlisten = 127.0.0.1:%u\n"
				 "[target %s]\niqn = " STORE_IQN "\nallow = any\n",
				 scene->daemon->port[0], scene->target);

	for (int lun = 0; lun < LUNS; lun++)
		if (paths[lun])
			lines = text("%s[lun %s/%d]\npath = %s\nsize = %d\n", lines, scene->target,
				     lun, paths[lun], SIZE);
	file_put(scene->daemon->config, lines);
}

static void reload(const struct scene *scene, const char *const paths[LUNS])
{
	configure(scene, paths);
	control(scene->daemon, "reload");
}

/* The actions */

static void move(struct scene *scene)
{
	assert_int_equal(rename(at(scene, "a"), at(scene, "c")), 0);
	scene->paths[0] = "c";
}

static void move_and_renumber(struct scene *scene)
{
	move(scene);
	scene->paths[0] = NULL;
	scene->paths[2] = "c";
}

static void move_and_refill(struct scene *scene)
{
	move_and_renumber(scene);
	put_disk(scene, "a", SEED_OTHER);
	scene->paths[0] = "a";
}

static void delete (struct scene *scene)
{
	assert_int_equal(unlink(at(scene, "a")), 0);
}

static void move_far(struct scene *scene)
{
	put_disk(scene, "c", SEED_A);
	delete (scene);
	scene->paths[0] = "c";
}

static void copy(struct scene *scene)
{
	put_disk(scene, "c", SEED_A);
	scene->paths[2] = "c";
}

static void replace(struct scene *scene)
{
	put_disk(scene, "a", SEED_OTHER);
}

static void cut_short(struct scene *scene)
{
	if (scene->kind == FILES)
		assert_int_equal(truncate(scene->backing_of_a, SIZE / 2), 0);
	else
		resize_loop(at(scene, "a"), scene->backing_of_a, SIZE / 2);
}

static void renumber(struct scene *scene)
{
	memcpy(scene->paths, (const char *[LUNS]){ "b", NULL, "a" }, sizeof(scene->paths));
}

static void rename_target(struct scene *scene)
{
	scene->target = "renamed";
}

static void mistype(struct scene *scene)
{
	scene->paths[0] = "typo";
}

static void mistype_for_another(struct scene *scene)
{
	put_disk(scene, "typo", SEED_OTHER);
	mistype(scene);
}

static void move_and_mistype(struct scene *scene)
{
	move(scene);
	mistype(scene);
}

static void swap(struct scene *scene)
{
	assert_int_equal(
		renameat2(AT_FDCWD, at(scene, "a"), AT_FDCWD, at(scene, "b"), RENAME_EXCHANGE), 0);
}

static void remove_and_add(struct scene *scene)
{
	scene->paths[0] = NULL;
	if (scene->daemon->pid)
		reload(scene, scene->paths);
	put_disk(scene, "c", SEED_OTHER);
	scene->paths[0] = "c";
}

/* What follows an action */

static void reopen(struct scene *scene)
{
	/* Each of two that are swapped waits until the other has let go. */
	for (int lun = 0; lun < 2; lun++)
		control_try(scene->daemon, text("reopen store/%d", lun), NULL);
}

static void correct(struct scene *scene)
{
	scene->paths[0] = access(at(scene, "a"), F_OK) ? "c" : "a";
	reload(scene, scene->paths);
}

static void add_a_again(struct scene *scene)
{
	scene->paths[2] = "a";
	reload(scene, scene->paths);
}

/*
 * An outcome has a letter for each LUN, and then those after `then`:
 *
 *	A, B  that disk's identity, fence and data
 *	R     A's identity and fence, on the other data
 *	a, o  a new identity without a fence, on A's data or the other data
 *	0     the same on zeros
 *	!     NOT READY
 *	-     no LU
 *
 * An outcome that is left out is that of the one before it. Once a section has gone, nothing ties a
 * file at a new path to it. A device that is being served stays so, whatever its link does.
 */
static const struct action {
	const char *name;
	void (*run)(struct scene *scene), (*then)(struct scene *scene);
	const char *outcomes[KINDS][WHENS];
} actions[] = {
	// clang-format off
	{ "move", move, NULL, { { "AB-" }, { "AB-" } } },
	{ "move and renumber", move_and_renumber, NULL, { { "-BA" }, { "-BA" } } },
	{ "move, and put another there", move_and_refill, reopen, { { "!B! oBA", "oBA oBA" }, { "AB! oBA", "oBA oBA" } } },
	{ "move to another file system", move_far, NULL, { { "AB-", "AB-", "aB-" }, { "aB-" } } },
	{ "copy", copy, NULL, { { "ABa" }, { "ABa" } } },
	{ "replace", replace, reopen, { { "!B- RB-", "RB- RB-" }, { "AB- oB-", "oB- oB-" } } },
	{ "delete", delete, reopen, { { "!B- !B-" }, { "AB- AB-", "!B- !B-" } } },
	{ "truncate", cut_short, reopen, { { "!B- AB-" }, { "!B- AB-" } } },
	{ "renumber", renumber, NULL, { { "B-A" }, { "B-A" } } },
	{ "rename", rename_target, NULL, { { "AB-" }, { "AB-" } } },
	{ "mistype", mistype, correct, { { "0B- AB-" }, { "0B- AB-" } } },
	{ "mistype for another disk", mistype_for_another, correct, { { "oB- AB-" }, { "oB- AB-" } } },
	{ "move and mistype", move_and_mistype, correct, { { "!B- AB-", "!B- AB-", "0B- AB-" }, { "0B- AB-" } } },
	{ "swap", swap, reopen, { { "!!- BA-", "BA- BA-" }, { "AB- BA-", "BA- BA-" } } },
	{ "remove and add", remove_and_add, add_a_again, { { "oB- oBA" }, { "oB- oBA" } } },
	// clang-format on
};

static const struct result *ask(struct peer *peer, uint16_t lun, struct request request)
{
	for (;;) {
		const struct result *result =
			&task_wait(peer_submit(peer, on_lun(lun, request)))->result;

		if (outcome_key(result->outcome) != KEY_UNIT_ATTENTION)
			return result;
	}
}

static char letter_of(const struct scene *scene, struct peer *stranger, uint16_t lun)
{
	const struct result *read = ask(stranger, lun, cmd_read(0, 1));

	if (read->outcome != GOOD)
		return read->outcome == LU_NOT_SUPPORTED	     ? '-'
		       : outcome_key(read->outcome) == KEY_NOT_READY ? '!'
								     : '?';

	const struct result *identity = ask(stranger, lun, cmd_vpd(0x80));
	bool fenced =
		ask(stranger, lun, cmd_write(0, 1, read->data))->outcome == RESERVATION_CONFLICT;
	uint64_t key = get_be64(ask(stranger, lun, cmd_reserve_in(PR_READ_KEYS))->data + 8);
	uint32_t data = SEED_OTHER, known = SEED_B;

	while (data && memcmp(read->data, pattern(SIZE, data), BLOCK) != 0)
		data--;
	while (known && memcmp(identity->data, scene->identities[known - SEED_A]->data,
			       identity->length) != 0)
		known--;
	if (fenced != !!known || key != known)
		return '?';
	return (const char *[]){ "0a?o", "?A?R", "??B?" }[known][data];
}

/* An LU may have to try again before it gets what another has let go of. */
static void await(const struct scene *scene, const char *outcome)
{
	struct peer *stranger = LOGIN(scene->daemon, .name = "stranger", .keep_attentions = true);
	char seen[LUNS + 1] = "";

	for (struct patience wait = { 0 };; keep_waiting(&wait)) {
		for (int lun = 0; lun < LUNS; lun++)
			seen[lun] = letter_of(scene, stranger, (uint16_t)lun);
		for (int lun = 0; lun < LUNS; lun++)
			if (seen[lun] != outcome[lun] && seen[lun] != '!')
				give_up("the LUNs are %s, and not %.3s. The log:\n%s", seen,
					outcome, file_text(scene->daemon->log));
		if (!strncmp(seen, outcome, LUNS))
			break;
		wait.what = text("%.3s, and not %s", outcome, seen);
	}
	peer_logout(stranger);
}

static void fence(struct scene *scene)
{
	struct peer *owner = LOGIN(scene->daemon, .name = "owner");

	for (uint16_t lun = 0; lun < 2; lun++) {
		EXPECT_GOOD(owner, on_lun(lun, cmd_register(SEED_A + lun)));
		EXPECT_GOOD(owner, on_lun(lun, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE,
							       SEED_A + lun, 0)));
		scene->identities[lun] = EXPECT_GOOD(owner, on_lun(lun, cmd_vpd(0x80)));
	}
	peer_logout(owner);
}

static struct row {
	const struct action *action;
	enum when when;
	enum kind kind;
} rows[ARRAY_SIZE(actions)][WHENS][KINDS];

static void act(struct scene *scene, const struct row *row)
{
	if (row->when == STOPPED)
		daemon_stop(scene->daemon);
	if (row->when == BETWEEN_RELOADS)
		reload(scene, (const char *[LUNS]){ NULL });
	row->action->run(scene);
	configure(scene, scene->paths);
	if (row->when == STOPPED)
		daemon_start(scene->daemon);
	else
		control(scene->daemon, "reload");
}

static void play(void **state)
{
	const struct row *row = *state;
	const char *const *outcomes = row->action->outcomes[row->kind];
	struct scene scene = { daemon_new(), row->kind, "store", { "a", "b" }, NULL, { NULL } };
	enum when when = row->when;

	while (!outcomes[when])
		when--;

	const char *last = outcomes[when] + strlen(outcomes[when]) - LUNS;

	scene.backing_of_a = put_disk(&scene, "a", SEED_A);
	put_disk(&scene, "b", SEED_B);
	configure(&scene, scene.paths);
	daemon_start(scene.daemon);
	fence(&scene);
	act(&scene, row);
	await(&scene, outcomes[when]);
	if (row->action->then) {
		row->action->then(&scene);
		await(&scene, last);
	}
	/* What was decided is in the records, and not only in memory. */
	daemon_kill(scene.daemon);
	daemon_start(scene.daemon);
	await(&scene, row->action->run == delete ? "!B-" : last);
}

__attribute__((constructor)) static void add_rows(void)
{
	static const char *const whens[WHENS] = { "served", "stopped", "between two reloads" };

	for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
		for (enum when when = 0; when < WHENS; when++) {
			for (enum kind kind = 0; kind < KINDS; kind++) {
				rows[i][when][kind] = (struct row){ &actions[i], when, kind };
				harness_add(play, &rows[i][when][kind], "%s: %s, %s",
					    actions[i].name, kind == FILES ? "a file" : "a device",
					    whens[when]);
			}
		}
	}
}
