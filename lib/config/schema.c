#include <string.h>

#include "config/internal.h"

enum { MAX_THREADS = 256, MAX_COUNT = 1000000, MAX_QUEUE_DEPTH = 65535 };

#define FIELD(type, member) .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define DAEMON(member) FIELD(struct config_daemon, member)
#define PORTAL(member) FIELD(struct config_portal, member)
#define INITIATOR(member) FIELD(struct config_initiator, member)
#define TARGET(member) FIELD(struct config_target, member)
#define LUN(member) FIELD(struct config_lun, member)
#define SAS_PORT(member) FIELD(struct config_sas_port, member)
#define MODE(name) LUN(settings.mode.field[MODE_##name])

#define CHOICES(...) .choices = ((const struct config_choice[]){ __VA_ARGS__, { NULL, 0 } })
#define TIMEOUT .min = 10 * MILLISECOND, .max = 3600 * SECOND
#define COUNT .min = 1, .max = MAX_COUNT
#define IOPS .fallback = "off", .min = 1, .max = 100 * MAX_COUNT, .zero = "off"
#define BANDWIDTH .fallback = "off", .min = 4096, .max = UINT64_C(1) << 40, .zero = "off"
#define BUFFER(least) .min = (least)*MIB, .max = UINT64_C(1) << 40

const char *const config_alua_names[ALUA_STATE_COUNT] = {
	[ALUA_OPTIMIZED] = "optimized",
	[ALUA_NON_OPTIMIZED] = "non-optimized",
	[ALUA_STANDBY] = "standby",
	[ALUA_UNAVAILABLE] = "unavailable",
};

static const struct config_key daemon_keys[] = {
	{ "state_dir", &type_path, DAEMON(state_dir), .fallback = CONFIG_SYSTEM_STATE_DIR },
	{ "control_socket", &type_path, DAEMON(control_socket), .fallback = CONFIG_SYSTEM_SOCKET },
	{ "threads", &type_number, DAEMON(threads), .fallback = "auto", .min = 1,
	  .max = MAX_THREADS, .zero = "auto" },
	{ "io_engine", &type_choice, DAEMON(io_engine), .fallback = "auto",
	  CHOICES({ "auto", IO_ENGINE_AUTO }, { "io_uring", IO_ENGINE_IO_URING },
		  { "threads", IO_ENGINE_THREADS }) },
	{ "poll", &type_time, DAEMON(poll), .fallback = "off", .max = MILLISECOND, .zero = "off" },
	{ "log_level", &type_choice, DAEMON(log_level), .fallback = "info",
	  CHOICES({ "error", CONFIG_LOG_ERROR }, { "warning", CONFIG_LOG_WARNING },
		  { "info", CONFIG_LOG_INFO }, { "debug", CONFIG_LOG_DEBUG }) },
	{ "log_rate", &type_number, DAEMON(log_rate), .fallback = "200", COUNT },
	{ "metrics_listen", &type_listen, DAEMON(metrics_listen), .fallback = "off",
	  .zero = "off" },
	{ "login_timeout", &type_time, DAEMON(login_timeout), .fallback = "15s", TIMEOUT },
	{ "ping_interval", &type_time, DAEMON(ping_interval), .fallback = "15s", TIMEOUT,
	  .zero = "off" },
	{ "ping_timeout", &type_time, DAEMON(ping_timeout), .fallback = "15s", TIMEOUT },
	{ "stop_timeout", &type_time, DAEMON(stop_timeout), .fallback = "10s", TIMEOUT },
	/* SAS reports it in a 16-bit field of milliseconds. */
	{ "power_loss_timeout", &type_time, DAEMON(power_loss_timeout), .fallback = "2s",
	  .min = 10 * MILLISECOND, .max = UINT16_MAX * MILLISECOND },
	{ "max_logins", &type_number, DAEMON(max_logins), .fallback = "1024", COUNT },
	{ "max_logins_per_address", &type_number, DAEMON(max_logins_per_address), .fallback = "256",
	  COUNT },
	{ "max_sessions", &type_number, DAEMON(max_sessions), .fallback = "4096", COUNT },
	/* Only the first half serves large transfers, which take up to 32 MiB. */
	{ "buffer_limit", &type_size, DAEMON(buffer_limit), .fallback = "384M", BUFFER(128) },
	{ "session_buffer_limit", &type_size, DAEMON(session_buffer_limit), .fallback = "64M",
	  BUFFER(32) },
};

static const struct config_key portal_keys[] = {
	{ "listen", &type_listen, PORTAL(listen), .required = "0.0.0.0:3260" },
	{ "advertise", &type_advertise, PORTAL(advertise) },
	{ "tag", &type_number, PORTAL(tag), .min = 1, .max = UINT16_MAX },
	{ "alua", &type_choice, PORTAL(alua), .fallback = "optimized",
	  CHOICES({ "optimized", ALUA_OPTIMIZED }, { "non-optimized", ALUA_NON_OPTIMIZED },
		  { "standby", ALUA_STANDBY }, { "unavailable", ALUA_UNAVAILABLE }) },
};

static const struct config_key initiator_keys[] = {
	{ "iqn", &type_initiator_name, INITIATOR(iqn) },
	{ "address", &type_ranges, .offset = offsetof(struct config_initiator, ranges) },
	{ "sas_address", &type_sas_address, INITIATOR(sas_address) },
	{ "chap_user", &type_user, INITIATOR(chap.initiator.user) },
	{ "chap_secret", &type_secret, INITIATOR(chap.initiator.secret) },
	{ "chap_secret_file", &type_secret_file, INITIATOR(chap.initiator.secret) },
	{ "chap_secret_credential", &type_secret_credential, INITIATOR(chap.initiator.secret) },
	{ "mutual_user", &type_user, INITIATOR(chap.target.user) },
	{ "mutual_secret", &type_secret, INITIATOR(chap.target.secret) },
	{ "mutual_secret_file", &type_secret_file, INITIATOR(chap.target.secret) },
	{ "mutual_secret_credential", &type_secret_credential, INITIATOR(chap.target.secret) },
	{ "chap_algorithms", &type_choice_bits, INITIATOR(chap.algorithms),
	  .fallback = "md5, sha1, sha256, sha3-256",
	  CHOICES({ "md5", CHAP_MD5 }, { "sha1", CHAP_SHA1 }, { "sha256", CHAP_SHA256 },
		  { "sha3-256", CHAP_SHA3_256 }) },
	{ "discovery_chap", &type_bool, INITIATOR(discovery_chap), .fallback = "yes",
	  CHOICES({ "only", DISCOVERY_CHAP_ONLY }, { "never", DISCOVERY_CHAP_NEVER }) },
	{ "ping", &type_bool, INITIATOR(ping), .fallback = "yes" },
	{ "max_iops", &type_number, INITIATOR(limits.iops), IOPS },
	{ "max_bandwidth", &type_size, INITIATOR(limits.bandwidth), BANDWIDTH },
};

static const struct config_key target_keys[] = {
	{ "iqn", &type_target_name, TARGET(shown_iqn),
	  .required = "iqn.2026-12.org.example:store" },
	{ "keep_case", &type_bool, TARGET(keep_case), .fallback = "no" },
	{ "alias", &type_text, TARGET(alias), .max = 255 },
	{ "allow", &type_allow, TARGET(allow) },
	{ "allow_read_only", &type_allow, TARGET(allow_read_only) },
	{ "portals", &type_portals, .offset = offsetof(struct config_target, portals) },
};

static const struct config_key lun_keys[] = {
	{ "path", &type_store, LUN(path), .required = "/srv/lunbox/disk0.img" },
	{ "size", &type_size, LUN(size), .min = 512, .max = UINT64_C(1) << 62 },
	{ "type", &type_choice, LUN(type), .fallback = "disk",
	  CHOICES({ "disk", LUN_TYPE_DISK }, { "sata", LUN_TYPE_SATA },
		  { "cdrom", LUN_TYPE_CDROM }) },
	{ "ata_abort_retry", &type_bool, LUN(settings.ata_abort_retry), .fallback = "yes" },
	{ "block_size", &type_choice, LUN(settings.block_size), .fallback = "512",
	  CHOICES({ "512", 512 }, { "4096", 4096 }, { "4K", 4096 }, { "auto", 0 }) },
	{ "physical_block_size", &type_choice, LUN(settings.physical_block_size),
	  .fallback = "auto",
	  CHOICES({ "auto", 0 }, { "512", 512 }, { "4096", 4096 }, { "4K", 4096 }) },
	/* SBC and ATA have codes for no other rates. */
	{ "rotation_rate", &type_choice_or_number, LUN(settings.rotation_rate), .fallback = "auto",
	  .min = 1025, .max = 65534,
	  CHOICES({ "auto", ROTATION_AUTO }, { "unknown", ROTATION_UNKNOWN },
		  { "ssd", ROTATION_NONE }) },
	{ "read_only", &type_bool, LUN(settings.read_only), .fallback = "no" },
	{ "allow", &type_allow, LUN(allow) },
	{ "allow_read_only", &type_allow, LUN(allow_read_only) },
	{ "serial", &type_ascii, LUN(settings.identity.serial) },
	{ "naa", &type_naa, .offset = offsetof(struct config_lun, settings.identity) },
	{ "vendor", &type_ascii, LUN(settings.vendor), .fallback = "LUNBOX" },
	{ "product", &type_ascii, LUN(settings.product), .fallback = "DISK" },
	{ "revision", &type_ascii, LUN(settings.revision), .fallback = "0001" },
	{ "thin", &type_bool, LUN(settings.thin), .fallback = "yes" },
	{ "write_cache", &type_bool, MODE(WCE), .fallback = "yes" },
	{ "direct", &type_bool, LUN(direct), .fallback = "no" },
	{ "ceph_config", &type_path, LUN(ceph_config), .fallback = "/etc/ceph/ceph.conf" },
	{ "ceph_user", &type_ceph_user, LUN(ceph_user), .fallback = "admin" },
	{ "failover", &type_choice, LUN(fails_over), .fallback = "manual",
	  CHOICES({ "manual", false }, { "auto", true }) },
	{ "removable", &type_bool, LUN(settings.removable), .fallback = "no" },
	{ "sanitize", &type_bool, LUN(settings.sanitize), .fallback = "no" },
	{ "stoppable", &type_bool, LUN(settings.stoppable), .fallback = "no" },
	{ "wait_for_spinup", &type_bool, LUN(settings.wait_for_spinup), .fallback = "no" },
	{ "queue_depth", &type_number, LUN(settings.queue_depth), .fallback = "1024", .min = 1,
	  .max = MAX_QUEUE_DEPTH },
	{ "max_iops", &type_number, LUN(settings.limits.iops), IOPS },
	{ "max_bandwidth", &type_size, LUN(settings.limits.bandwidth), BANDWIDTH },
	{ "tas", &type_bool, MODE(TAS), .fallback = "yes" },
	{ "tst", &type_choice, MODE(TST), .fallback = "shared",
	  CHOICES({ "shared", 0 }, { "per_nexus", 1 }, { "0", 0 }, { "1", 1 }) },
	{ "qerr", &type_choice, MODE(QERR), .fallback = "0",
	  CHOICES({ "0", 0 }, { "1", 1 }, { "3", 3 }) },
	{ "ua_intlck_ctrl", &type_choice, MODE(UA_INTLCK_CTRL), .fallback = "0",
	  CHOICES({ "0", 0 }, { "2", 2 }, { "3", 3 }) },
	{ "tmf_only", &type_bool, MODE(TMF_ONLY), .fallback = "no" },
	{ "d_sense", &type_bool, MODE(D_SENSE), .fallback = "no" },
	{ "swp", &type_bool, MODE(SWP), .fallback = "no" },
	{ "queue_algorithm_modifier", &type_choice, MODE(QUEUE_ALGORITHM_MODIFIER),
	  .fallback = "restricted",
	  CHOICES({ "restricted", 0 }, { "unrestricted", 1 }, { "0", 0 }, { "1", 1 }) },
	{ "control_page", &type_choice, LUN(settings.control_page_per_nexus), .fallback = "shared",
	  CHOICES({ "shared", false }, { "per_nexus", true }) },
};

static const struct config_key sas_port_keys[] = {
	{ "target", &type_target, .offset = offsetof(struct config_sas_port, target),
	  .required = "store" },
	{ "socket", &type_path, SAS_PORT(socket), .required = "/run/lunbox/sas0.sock" },
	{ "address", &type_sas_address, SAS_PORT(address) },
	{ "tag", &type_number, SAS_PORT(tag), .min = 1, .max = UINT16_MAX },
};

#define KIND(name, example)                                                                        \
	{                                                                                          \
#name, example, sizeof(struct config_##name), name##_keys,                         \
			ARRAY_SIZE(name##_keys), check_##name                                      \
	}

const struct config_kind config_kinds[KIND_COUNT] = {
	[KIND_DAEMON] = KIND(daemon, NULL),
	[KIND_PORTAL] = KIND(portal, "lan"),
	[KIND_INITIATOR] = KIND(initiator, "web1"),
	[KIND_TARGET] = KIND(target, "store"),
	[KIND_LUN] = KIND(lun, "store/0"),
	[KIND_SAS_PORT] = { "sas-port", "sas0", sizeof(struct config_sas_port), sas_port_keys,
			    ARRAY_SIZE(sas_port_keys), check_sas_port },
};

enum config_kind_id config_find_kind(const char *name)
{
	enum config_kind_id kind = 0;

	while (kind < KIND_COUNT && strcasecmp(config_kinds[kind].name, name) != 0)
		kind++;
	return kind;
}

const struct config_key *config_find_key(const struct config_kind *kind, const char *name)
{
	for (size_t i = 0; i < kind->key_count; i++)
		if (!strcmp(kind->keys[i].name, name))
			return &kind->keys[i];
	return NULL;
}
