/*
 * The configuration, as lunbox.conf(5) describes it. Once loaded it is valid, has its defaults
 * filled in and its paths absolute, and never changes, so any thread may read it.
 */
#pragma once

#include "config/credentials.h"
#include "scsi/core/settings.h"

enum {
	CONFIG_MAX_NAME = SCSI_MAX_SECTION_NAME,
	CONFIG_NAME_SIZE = CONFIG_MAX_NAME + sizeof("/16383"),
	CONFIG_TITLE_SIZE = CONFIG_MAX_NAME + 32,
};

#define CONFIG_SYSTEM_STATE_DIR "/var/lib/lunbox"
#define CONFIG_SYSTEM_SOCKET "/run/lunbox/control.sock"

enum config_io_engine { IO_ENGINE_AUTO, IO_ENGINE_IO_URING, IO_ENGINE_THREADS };
enum config_log_level { CONFIG_LOG_ERROR, CONFIG_LOG_WARNING, CONFIG_LOG_INFO, CONFIG_LOG_DEBUG };

struct config_daemon {
	char *state_dir;
	char *control_socket;
	uint32_t threads; /* 0: one for each core */
	enum config_io_engine io_engine;
	uint64_t poll; /* how long a busy loop may spin before it sleeps */
	enum config_log_level log_level;
	uint32_t log_rate;	       /* lines a second */
	struct address metrics_listen; /* off while the port is 0 */
	uint64_t ping_interval;	       /* 0: no pings */
	uint64_t login_timeout, ping_timeout, stop_timeout, power_loss_timeout;
	uint32_t max_logins, max_logins_per_address, max_sessions;
	uint64_t buffer_limit, session_buffer_limit;
};

/* A key as it was given, but with its path absolute. */
struct config_setting {
	const struct config_key *key;
	const char *text;
	unsigned line;
};

/* A section may name only those that last as long as it does. */
enum config_origin { FROM_FILE, PUT, PUT_UNTIL_REBOOT };

/* What every named section starts with. */
struct config_section {
	char *name;  /* "store"; "store/0" for an LU */
	char *title; /* "target store" */
	const struct config_kind *kind;
	enum config_origin origin;
	char *file; /* or the command that has put it */
	unsigned line;
	struct config_setting *settings;
	size_t setting_count;

	/* These are lib/config's own. */
	uint64_t order;
	struct part *part;
	struct index_entry *entries;
};

struct config_portal {
	struct config_section section;
	struct address listen;
	char *advertise; /* "HOST:PORT", or NULL */
	uint32_t tag;	 /* 0: the daemon picks one */
	enum alua_state alua;
};

enum config_discovery_chap {
	DISCOVERY_CHAP_NO,
	DISCOVERY_CHAP_YES,
	DISCOVERY_CHAP_ONLY,
	DISCOVERY_CHAP_NEVER
};

struct config_initiator {
	struct config_section section;
	char *iqn; /* NULL: any name, if there are ranges */
	bool has_wildcard;
	struct address_range *ranges;
	size_t range_count;   /* 0: any address */
	uint64_t sas_address; /* 0: it is no SAS initiator */
	struct chap_credentials chap;
	enum config_discovery_chap discovery_chap;
	bool ping;
	struct rate_limits limits;
};

enum { OWN_LUN = UINT16_MAX };

/* An entry of an allow list. */
struct config_grant {
	const struct config_initiator *initiator;
	uint16_t lun; /* at which it sees the LU, or OWN_LUN */
};

struct config_allow {
	bool set; /* the key is there, perhaps with an empty list */
	bool any;
	struct config_grant *grants; /* by the sections' names */
	size_t count;
};

/* How one host sees an LU. */
struct lu_view {
	enum lu_access access;
	uint16_t lun;
};

enum config_lun_type { LUN_TYPE_DISK, LUN_TYPE_SATA, LUN_TYPE_CDROM };

struct config_lun {
	struct config_section section;
	const struct config_target *target;
	uint16_t number;
	char *path;    /* or that of an RBD image */
	uint64_t size; /* 0: as it is */
	bool direct;
	bool insists_on_thin; /* thin = yes is written out, and not just the default */
	enum config_lun_type type;
	char *ceph_config, *ceph_user;
	bool fails_over; /* failover = auto */
	struct config_allow allow, allow_read_only;
	bool has_host_luns; /* Those lists give some host a LUN. */
	struct lu_settings settings;
};

struct config_target {
	struct config_section section;
	char *iqn;	 /* in lower case */
	char *shown_iqn; /* as discovery reports it */
	bool keep_case;
	char *alias; /* or NULL */
	struct config_allow allow, allow_read_only;
	const struct config_portal **portals; /* all of them unless the file names some */
	size_t portal_count;
	const struct config_lun **luns; /* by rising number */
	size_t lun_count;
};

struct config_sas_port {
	struct config_section section;
	const struct config_target *target;
	char *socket;
	uint64_t address, device_name;
	uint32_t tag; /* 0: the daemon picks one */
};

/* Sections are in the order of the files, and then in that in which they were put. */
struct config {
	char *file; /* NULL if made by config_from_files() */
	struct config_daemon daemon;
	struct config_portal **portals;
	size_t portal_count;
	struct config_sas_port **sas_ports;
	size_t sas_port_count;
	size_t initiator_count, target_count, lun_count;
};

/* All that may differ between two configurations, where that is not just anything. */
struct config_scope {
	const char **iqns; /* of the targets, in either of the two */
	size_t target_count;
	const char *lun; /* Only this LU's own keys may differ. It may be NULL. */
	bool accepts;	 /* what is at its path, as lunboxctl reopen does */
	bool concerns_every_session;
};

/* Takes one finished line, such as "FILE:LINE: cause; fix". It never holds a secret. */
typedef void config_report(void *context, bool is_error, const char *message);

/*
 * Reads `file`, the conf.d beside it, and what was put. Reports every problem, and returns NULL
 * after any error.
 */
struct config *config_load(const char *file, config_report *report, void *context);
/*
 * Does the same for a daemon that runs, whose state folder stays where it is. Unless it
 * `reads_journal`, it keeps what was put as it runs, and stays out of that folder.
 */
struct config *config_reload(const struct config *running, bool reads_journal,
			     config_report *report, void *context);
/* Works as config_load() does, but `file` holds the given bytes and no file is opened. */
struct config *config_load_text(const char *file, const void *bytes, size_t length,
				config_report *report, void *context);
/* Makes the one open target that serves files from the command line. `listen` and `size` may be
 * NULL. */
struct config *config_from_files(const char *listen, const char *size, char *const *files,
				 size_t count, config_report *report, void *context);
/* Writes the control socket that config_from_files() chooses. Returns whether it fits. */
bool config_default_socket(char *out, size_t size);
/*
 * Gives each portal and SAS port that has no tag the one that it had in `old`, under whatever name,
 * or else the lowest free one. `old` may be NULL. This is the last change to a configuration.
 */
void config_assign_tags(struct config *config, const struct config *old);

/* References are atomic; a new configuration has one. */
struct config *config_ref(struct config *config);
void config_unref(struct config *config);

/* Each takes logarithmic time, and returns NULL if there is none. */
const struct config_initiator *config_initiator_at(const struct config *config, size_t position);
const struct config_target *config_target_at(const struct config *config, size_t position);
const struct config_lun *config_lun_at(const struct config *config, size_t position);
/* Read-only LUs may share a file. */
const struct config_lun *config_lun_with_path(const struct config *config, const char *path,
					      size_t position);
const struct config_portal *config_find_portal(const struct config *config, const char *name);
const struct config_initiator *config_find_initiator(const struct config *config, const char *name);
const struct config_target *config_find_target(const struct config *config, const char *name);
const struct config_target *config_find_target_by_iqn(const struct config *config, const char *iqn);
const struct config_lun *config_find_lun(const struct config *config, const char *name);
const struct config_sas_port *config_find_sas_port(const struct config *config, const char *name);

/* Gives UTF-8 with \n line ends, however an editor saved it, or NULL. The caller frees it. */
char *config_decode_text(const void *bytes, size_t length);
/* Writes a value as a file needs it, in quotes if need be. Returns false if there is no way. */
bool config_format_value(char *out, size_t size, const char *text);

/* Writes how a message about the section begins: "FILE:LINE: ", or the put that has made it. */
void config_locate(char *out, size_t size, const struct config_section *section);

/* The values of the alua key. */
extern const char *const config_alua_names[ALUA_STATE_COUNT];

/*
 * Describes how `next` differs from `old`, one line for each section, such as "add lun store/1" or
 * "change initiator web1: chap_secret, address". It names keys, never values.
 */
void config_describe_changes(const struct config *old, const struct config *next,
			     void (*line)(void *context, const char *text), void *context);
