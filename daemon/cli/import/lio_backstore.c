/*
 * A backstore of LIO as the keys of a [lun]. The defaults and derivations are those of Linux 6.1.
 */
#include <ctype.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/import/lio.h"
#include "util/text.h"

#define DEFAULT_ALUA_GROUP "default_tg_pt_gp"

enum { NAA_DIGITS = 32, ALIAS_SIZE = 16, SMALL_BLOCK = 512 };

static const char members[] = "name plugin dev wwn size readonly write_back buffered_mode aio "
			      "attributes alua_tpgs exists";

static const char usual_attributes[] =
	/* These become keys. */
	"block_size emulate_model_alias emulate_tas emulate_tpu emulate_tpws "
	"emulate_ua_intlck_ctrl emulate_write_cache is_nonrot "
	/* lunbox always keeps the order, and the kernel has long ignored the other three. */
	"emulate_rest_reord emulate_dpo emulate_fua_read emulate_fua_write "
	/* The kernel takes these limits from the disk, so a change does not show. */
	"fabric_max_sectors max_unmap_block_desc_count max_unmap_lba_count max_write_same_len "
	"optimal_sectors queue_depth unmap_granularity unmap_granularity_alignment "
	"unmap_zeroes_data "
	"alua_support=1 emulate_3pc=1 emulate_caw=1 emulate_pr=1 emulate_rsoc=1 enforce_pr_isids=1 "
	"force_pr_aptpl=0 pgr_support=1 pi_prot_format=0 pi_prot_type=0 pi_prot_verify=0 "
	"submit_type=0";

/* NAA 6 with OpenFabrics' company ID, and the serial number's hexadecimal digits while they fit. */
static void derive_naa(char naa[NAA_DIGITS + 1], const char *serial)
{
	text_copy(naa, NAA_DIGITS + 1, "6001405");

	size_t length = strlen(naa);

	for (; *serial && length < NAA_DIGITS; serial++)
		if (isxdigit((uint8_t)*serial))
			naa[length++] = (char)tolower((uint8_t)*serial);
	memset(naa + length, '0', NAA_DIGITS - length);
	naa[NAA_DIGITS] = '\0';
}

static void take_identity(struct lio *lio, const json_t *store, bool is_file, json_t *keys)
{
	const char *serial = lio_text(lio, store, "wwn", "");
	char naa[NAA_DIGITS + 1], product[ALIAS_SIZE];

	if (*serial) {
		derive_naa(naa, serial);
		set_text(keys, "naa", naa);
		set_text(keys, "serial", serial);
	} else {
		lio_note(lio, "it has no wwn, so hosts will see a new disk");
	}
	if (lio_number(lio, lio_object(lio, store, "attributes"), "emulate_model_alias", 0))
		text_copy(product, sizeof(product), lio_name(lio, store, "name"));
	else
		text_copy(product, sizeof(product), is_file ? "FILEIO" : "IBLOCK");
	set_text(keys, "vendor", "LIO-ORG");
	set_text(keys, "product", product);
	set_text(keys, "revision", "4.0");
}

/*
 * LIO shows hosts the size in its configuration, and lunbox that of the file. The key is written
 * only where it is needed, since with it a wrong path would give a new, empty disk.
 */
static void take_size(struct lio *lio, const char *path, long long size, long long block,
		      json_t *keys)
{
	struct stat status;

	if (size <= 0 || block <= 0)
		return;
	if (stat(path, &status))
		lio_note(lio,
			 "its size is left out, since %s is not to be seen here; check that "
			 "it has %lld bytes",
			 path, size);
	else if (S_ISREG(status.st_mode) && status.st_size / block < size / block)
		set_number(keys, "size", size - size % block);
	else if (S_ISREG(status.st_mode) && status.st_size / block > size / block)
		lio_note(lio, "hosts saw only %lld bytes of %s, and will see all %lld", size, path,
			 (long long)status.st_size);
}

static void take_blocks(struct lio *lio, const json_t *store, bool is_file, json_t *keys)
{
	long long block = lio_number(lio, lio_object(lio, store, "attributes"), "block_size", 0);

	if (block)
		set_number(keys, "block_size", block);
	else
		set_text(keys, "block_size", "auto");
	/* Only for a block backstore does LIO report the device's physical blocks. */
	if (block > SMALL_BLOCK || (block && is_file))
		set_number(keys, "physical_block_size", block);
	if (is_file)
		take_size(lio, get_text(keys, "path"), lio_number(lio, store, "size", 0),
			  block ? block : SMALL_BLOCK, keys);
}

static void take_behaviour(struct lio *lio, const json_t *store, bool is_file, json_t *keys)
{
	const json_t *attributes = lio_object(lio, store, "attributes");
	long long interlock = lio_number(lio, attributes, "emulate_ua_intlck_ctrl", 0);
	bool is_thin = lio_number(lio, attributes, "emulate_tpu", 0) ||
		       lio_number(lio, attributes, "emulate_tpws", 0);

	set_text(keys, "thin", is_thin ? "yes" : "no");
	set_text(keys, "rotation_rate",
		 lio_number(lio, attributes, "is_nonrot", 0) ? "ssd" : "unknown");
	if (lio_flag(lio, store, "readonly", false))
		set_text(keys, "read_only", "yes");
	/* A block backstore has no cache but the device's own. */
	if (!is_file || lio_flag(lio, store, "aio", false))
		set_text(keys, "direct", "yes");
	if (is_file && !lio_flag(lio, store, "write_back", false))
		set_text(keys, "write_cache", "no");
	if (!lio_number(lio, attributes, "emulate_tas", 1))
		set_text(keys, "tas", "no");
	if (interlock)
		set_text(keys, "ua_intlck_ctrl", interlock == 1 ? "2" : "3");
}

static void note_alua(struct lio *lio, const json_t *store, const json_t *lun)
{
	static const char *const states[] = { "optimized", "non-optimized", "standby",
					      "unavailable" };
	const char *name = lio_text(lio, lun, "alua_tg_pt_gp_name", DEFAULT_ALUA_GROUP);
	json_t *groups = lio_list(lio, store, "alua_tpgs"), *group;
	size_t i;

	json_array_foreach(groups, i, group) {
		size_t state = (size_t)lio_number(lio, group, "alua_access_state", 0);

		if (!strcmp(lio_name(lio, group, "name"), name) &&
		    (state || strcmp(name, DEFAULT_ALUA_GROUP) != 0))
			lio_note(lio,
				 "its ALUA group %s, which is %s, is left out; each path is "
				 "optimized unless you set alua in its [portal]",
				 name, state < ARRAY_SIZE(states) ? states[state] : "not in use");
	}
}

static json_t *describe(struct lio *lio, json_t *store, bool is_file)
{
	const char *path = lio_name(lio, store, "dev");

	/* After a symbolic link, lunbox and the kernel would take ".." to different folders. */
	if (*path != '/' || strstr(path, "/../")) {
		lio_note(lio, "it is left out, since %s is not a plain path from /", path);
		return NULL;
	}

	json_t *keys = json_object();

	set_text(keys, "path", path);
	take_identity(lio, store, is_file, keys);
	take_blocks(lio, store, is_file, keys);
	take_behaviour(lio, store, is_file, keys);
	lio_note_changed(lio, lio_object(lio, store, "attributes"), usual_attributes);
	lio_note_unknown(lio, store, members);
	return keys;
}

json_t *lio_backstore(struct lio *lio, const json_t *lun)
{
	const char *path = lio_name(lio, lun, "storage_object");
	json_t *store = json_object_get(lio->backstores, path);
	const char *plugin = lio_text(lio, store, "plugin", "");
	bool is_file = !strcmp(plugin, "fileio");

	json_object_set_new(lio->used, path, json_null());
	if (!is_file && strcmp(plugin, "block") != 0) {
		lio_note(lio, "it is left out, since %s %s", path,
			 store ? "is neither a fileio nor a block backstore"
			       : "is not in the file");
		return NULL;
	}
	note_alua(lio, store, lun);
	lio_at(lio, "%s", path);
	return describe(lio, store, is_file);
}
