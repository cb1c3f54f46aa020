/*
 * Whatever the access rules, discovery lists a target exactly when that host's login would succeed.
 * Each seed makes random rules for a real daemon, and each host tries every account everywhere.
 *
 *	LUNBOX_TEST_SEEDS  how many seeds to try
 */
#include "support/control.h"
#include "support/login.h"

enum { SECTIONS = 5, TARGETS = 3, HOSTS = 4, DEFAULT_SEEDS = 40, NO_ACCOUNT = SECTIONS };
enum discovery_chap { NO, YES, ONLY };

static const struct host {
	const char *name, *address;
} hosts[HOSTS] = {
	{ "pc1", "127.0.1.1" },
	{ "pc1", "127.0.2.1" },
	{ "pc2", "127.0.1.2" },
	{ "web", "127.0.2.2" },
};

static const struct name {
	const char *line;
	bool is_own;
} names[] = {
	{ "", false },
	{ "iqn = " TEST_IQN("pc1"), true },
	{ "iqn = " TEST_IQN("pc2"), true },
	{ "iqn = " TEST_IQN("pc*"), false },
};

static const char *const ranges[] = { "127.0.0.0/8", "127.0.1.0/24", "127.0.2.0/24" };

struct section {
	bool has_secret, is_own;
	enum discovery_chap discovery_chap;
};

static struct {
	struct daemon *daemon;
	unsigned seed, state;
	const char *rules;
	struct section sections[SECTIONS];
	unsigned listed, hidden;
} scene;

static unsigned pick(size_t count)
{
	return (unsigned)rand_r(&scene.state) % (unsigned)count;
}

static const char *make_section(unsigned number)
{
	static const char *const words[] = { "no", "yes", "only" };
	static const enum discovery_chap choices[] = { NO, YES, YES, YES, ONLY };
	const struct name *name = &names[pick(ARRAY_SIZE(names))];
	struct section *section = &scene.sections[number];
	const char *lines = text("[initiator s%u]\n%s\naddress = %s\n", number, name->line,
				 ranges[pick(ARRAY_SIZE(ranges))]);

	*section = (struct section){ pick(3), name->is_own, YES };
	if (!section->has_secret)
		return lines;
	section->discovery_chap = choices[pick(ARRAY_SIZE(choices))];
	return text("%schap_user = u%u\nchap_secret = secret number %u\ndiscovery_chap = %s\n",
		    lines, number / 2, number, words[section->discovery_chap]);
}

static const char *make_lists(void)
{
	const char *lists[] = { "allow =", "allow_read_only =" };

	for (unsigned i = 0; i <= SECTIONS; i++) {
		unsigned list = pick(i < SECTIONS ? 6 : 10);

		if (list < 2 && (i == SECTIONS || scene.sections[i].discovery_chap != ONLY))
			lists[list] = i < SECTIONS ? text("%s s%u", lists[list], i)
						   : text("%s any", lists[list]);
	}
	return text("%s\n%s\n", lists[0], lists[1]);
}

static void make_rules(void)
{
	scene.state = scene.seed;
	scene.rules = "";
	for (unsigned i = 0; i < SECTIONS; i++)
		scene.rules = text("%s%s", scene.rules, make_section(i));
	for (unsigned i = 0; i < TARGETS; i++) {
		scene.rules = text("%s[target t%u]\niqn = " TEST_IQN("t%u") "\n%s", scene.rules, i,
				   i, make_lists());
		scene.rules = text("%s[lun t%u/0]\npath = t%u.img\nsize = 1M\n%s", scene.rules, i,
				   i, pick(2) ? make_lists() : "");
	}
	daemon_configure(scene.daemon, LAYOUT(.target = "", .sections = scene.rules));
	control(scene.daemon, "reload");
}

/* A NULL target is discovery. Returns NULL if the login is refused. */
static struct peer *try_login(const struct host *host, unsigned account, const char *target)
{
	struct chap_options chap = { .user = text("u%u", account / 2),
				     .secret = text("secret number %u", account) };
	struct peer *peer =
		CONNECT(scene.daemon, .name = host->name, .route.source = host->address,
			.target = target, .discovery = !target,
			.chap = account == NO_ACCOUNT ? (struct chap_options){ 0 } : chap);

	return peer_login(peer) == LOGIN_OK ? peer : NULL;
}

static bool exists(unsigned account)
{
	return account == NO_ACCOUNT || scene.sections[account].has_secret;
}

/* Bit N says that account N gets the host in. */
static unsigned accounts_for(const struct host *host, const char *target)
{
	unsigned accounts = 0;

	for (unsigned account = 0; account <= NO_ACCOUNT; account++)
		if (exists(account) && try_login(host, account, target))
			accounts |= 1U << account;
	return accounts;
}

/*
 * A host has every secret, unless discovery knows it only as one of a group. Then it has that one.
 */
static unsigned keyring(unsigned account, bool is_required)
{
	if (!is_required || scene.sections[account].is_own ||
	    scene.sections[account].discovery_chap == ONLY)
		return ~0U;
	return 1U << account | 1U << NO_ACCOUNT;
}

static void check_host(void *context)
{
	const struct host *host = context;
	unsigned admitted[TARGETS];
	bool is_required = !try_login(host, NO_ACCOUNT, NULL);

	for (unsigned i = 0; i < TARGETS; i++)
		admitted[i] = accounts_for(host, text(TEST_IQN("t%u"), i));
	for (unsigned account = 0; account <= NO_ACCOUNT; account++) {
		struct peer *peer = exists(account) ? try_login(host, account, NULL) : NULL;
		const char *found = peer ? peer_text(peer, "SendTargets=All\n", NULL) : NULL;

		for (unsigned i = 0; found && i < TARGETS; i++) {
			bool is_listed = strstr(found, text(TEST_IQN("t%u"), i));

			++*(is_listed ? &scene.listed : &scene.hidden);
			if (is_listed != !!(admitted[i] & keyring(account, is_required)))
				give_up("seed %u: %s at %s with account %u: t%u is %s, and takes "
					"the "
					"accounts %#x\n%s",
					scene.seed, host->name, host->address, account, i,
					is_listed ? "listed" : "hidden", admitted[i], scene.rules);
		}
	}
}

TEST(a_target_is_listed_exactly_when_the_login_would_succeed)
{
	const char *wanted = getenv("LUNBOX_TEST_SEEDS");
	unsigned seeds = wanted ? (unsigned)strtoul(wanted, NULL, 10) : DEFAULT_SEEDS;

	scene.daemon = SERVE(0);
	for (scene.seed = 1; scene.seed <= seeds; scene.seed++) {
		make_rules();
		for (size_t i = 0; i < HOSTS; i++)
			run_round(check_host, (void *)&hosts[i]);
	}
	assert_true(scene.listed > seeds && scene.hidden > seeds);
}
