/* Who may reach what. */
#include "config/access.h"
#include "load.h"
#include "util/text.h"

#define SECRET "twelve or more"
#define HOSTS                                                                                      \
	"[portal wan]\nlisten = ::1\n"                                                             \
	"[initiator plain]\niqn = plain\n"                                                         \
	"[initiator tied]\niqn = tied\naddress = 192.0.2.7\n"                                      \
	"[initiator net]\naddress = 192.0.2.0/24, 2001:db8::/32\n"                                 \
	"[initiator chap]\niqn = chap\naddress = 192.0.2.0/24\nchap_user = u\nchap_secret "        \
	"= " SECRET "\n"                                                                           \
	"[initiator open]\niqn = open\ndiscovery_chap = no\nchap_user = u\nchap_secret = " SECRET  \
	"\n"                                                                                       \
	"[initiator guarded]\naddress = 198.51.100.0/24\nchap_user = u\nchap_secret = " SECRET     \
	"\n"
#define INSIDE "192.0.2.1"
#define OUTSIDE "203.0.113.1"
#define GUARDED "198.51.100.1"

enum {
	REFUSED = -1,
	NONE = LU_ACCESS_NONE,
	READ = LU_ACCESS_READ_ONLY,
	WRITE = LU_ACCESS_READ_WRITE
};

static const struct config *with(const char *target, const char *lun)
{
	return load_good(text(PORTAL HOSTS TARGET "%s\n[lun store/0]\npath = a\n%s", target, lun));
}

static const struct iscsi_peer *peer_of(const char *name, const char *address, const char *secret)
{
	struct iscsi_peer *peer = scratch(sizeof(*peer));

	*peer = (struct iscsi_peer){ 0 };
	text_copy(peer->name, sizeof(peer->name), name);
	assert_true(address_parse(address, 1, &peer->address));
	if (secret) {
		text_copy(peer->proven.user, sizeof(peer->proven.user), "u");
		text_copy(peer->proven.secret, sizeof(peer->proven.secret), secret);
	}
	return peer;
}

static const struct {
	const char *name, *target, *lun, *peer, *address, *secret;
	int right;
} rights[] = {
	{ "nobody by default", "", "", "plain", INSIDE, NULL, REFUSED },
	{ "empty list", "allow =", "", "plain", INSIDE, NULL, REFUSED },
	{ "any", "allow = any", "", "other", OUTSIDE, NULL, WRITE },
	{ "by name", "allow = plain", "", "plain", OUTSIDE, NULL, WRITE },
	{ "another name", "allow = plain", "", "plain2", INSIDE, NULL, REFUSED },
	{ "by IPv6 range", "allow = net", "", "other", "2001:db8::5", NULL, WRITE },
	{ "outside the range", "allow = net", "", "other", OUTSIDE, NULL, REFUSED },
	{ "name and address", "allow = tied", "", "tied", "192.0.2.7", NULL, WRITE },
	{ "name without address", "allow = tied", "", "tied", INSIDE, NULL, REFUSED },
	{ "proven", "allow = chap", "", "chap", INSIDE, SECRET, WRITE },
	{ "unproven", "allow = chap", "", "chap", INSIDE, NULL, REFUSED },
	{ "longer secret", "allow = chap", "", "chap", INSIDE, SECRET "!", REFUSED },
	{ "proven elsewhere", "allow = chap", "", "chap", OUTSIDE, SECRET, REFUSED },
	{ "any keeps CHAP", "allow = any", "", "chap", INSIDE, NULL, REFUSED },
	{ "any keeps CHAP elsewhere", "allow = any", "", "chap", OUTSIDE, NULL, REFUSED },
	{ "a range keeps CHAP", "allow = net", "", "chap", INSIDE, NULL, REFUSED },
	{ "range with a secret", "allow = guarded", "", "plain", GUARDED, SECRET, WRITE },
	{ "range unproven", "allow = guarded", "", "plain", GUARDED, NULL, REFUSED },
	{ "a name spares a range's secret", "allow = guarded plain", "", "plain", GUARDED, NULL,
	  WRITE },
	{ "unlisted range", "allow = any", "", "other", GUARDED, NULL, WRITE },
	{ "read-only grants entry", "allow_read_only = plain", "", "plain", INSIDE, NULL, READ },
	{ "named reader beats any", "allow = any\nallow_read_only = plain", "", "plain", INSIDE,
	  NULL, READ },
	{ "named writer beats any", "allow = plain\nallow_read_only = any", "", "plain", INSIDE,
	  NULL, WRITE },
	{ "named twice", "allow = plain\nallow_read_only = net", "", "plain", INSIDE, NULL, READ },
	{ "LU hides", "allow = any", "allow = tied", "plain", INSIDE, NULL, NONE },
	{ "LU with an empty list", "allow = any", "allow =", "plain", INSIDE, NULL, NONE },
	{ "LU narrows", "allow = any", "allow_read_only = plain", "plain", INSIDE, NULL, READ },
	{ "LU cannot widen", "allow_read_only = any", "allow = plain", "plain", INSIDE, NULL,
	  READ },
	{ "read-only LU", "allow = any", "read_only = yes", "plain", INSIDE, NULL, READ },
	{ "other portal", "allow = any\nportals = wan", "", "plain", INSIDE, NULL, REFUSED },
};

TEST_EACH(right, rights)
{
	const struct config *config = with(row->target, row->lun);
	const struct iscsi_peer *peer = peer_of(row->peer, row->address, row->secret);
	bool refused =
		access_refusal(config, config_target_at(config, 0), config->portals[0], peer);

	assert_int_equal(refused ? REFUSED
				 : (int)access_to_lun(config_lun_at(config, 0), peer).access,
			 row->right);
}

static const struct {
	const char *name, *target, *peer, *address, *secret;
	bool challenged, shown;
} discoveries[] = {
	{ "allowed", "allow = plain", "plain", INSIDE, NULL, false, true },
	{ "stranger", "allow = plain", "other", INSIDE, NULL, false, false },
	{ "unproven", "allow = chap", "chap", INSIDE, NULL, true, false },
	{ "proven", "allow = chap", "chap", INSIDE, SECRET, true, true },
	{ "proven but not allowed", "allow = plain", "chap", INSIDE, SECRET, true, false },
	{ "without discovery_chap", "allow = open", "open", INSIDE, NULL, false, true },
	{ "without discovery_chap or a right", "allow = plain", "open", INSIDE, NULL, false,
	  false },
	{ "range with a secret", "allow = guarded", "other", GUARDED, SECRET, true, true },
};

static void note_shown(const struct config_target *target, void *shown)
{
	*(const struct config_target **)shown = target;
}

static bool is_listed(const struct config *config, const struct config_target *target,
		      const struct iscsi_peer *peer)
{
	const struct config_target *shown = NULL;

	access_discover(config, target, peer, note_shown, (void *)&shown);
	return shown == target;
}

TEST_EACH(discovery, discoveries)
{
	const struct config *config = with(row->target, "");
	const struct iscsi_peer *peer = peer_of(row->peer, row->address, row->secret);

	assert_int_equal(access_chap_terms(config, NULL, peer).required, row->challenged);
	assert_int_equal(access_refusal(config, NULL, config->portals[0], peer) != NULL,
			 row->challenged && !row->secret);
	assert_int_equal(is_listed(config, config_target_at(config, 0), peer), row->shown);
}

TEST(a_host_may_have_a_secret_for_each_target)
{
	const struct config *config = with(
		"allow = chap",
		"[initiator chap2]\niqn = chap\nchap_user = v\nchap_secret = another long one\n"
		"[target other]\niqn = iqn.2026-12.a:b\nallow = chap2");
	const struct iscsi_peer *peer = peer_of("chap", INSIDE, SECRET);

	assert_null(access_refusal(config, config_target_at(config, 0), config->portals[0], peer));
	assert_non_null(
		access_refusal(config, config_target_at(config, 1), config->portals[0], peer));
	assert_true(is_listed(config, config_target_at(config, 1), peer));

	struct iscsi_peer other = *peer;

	other.proven = (struct chap_account){ "v", "another long one" };
	assert_non_null(
		access_refusal(config, config_target_at(config, 0), config->portals[0], &other));
	assert_null(
		access_refusal(config, config_target_at(config, 1), config->portals[0], &other));
}
