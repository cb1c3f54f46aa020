/* From tgt's parameters of an LU to the keys of a [lun] section. */
#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "cli/tgtadm/bridge.h"
#include "store/drivers/rbd/name.h"

/* tgt cuts what is longer. */
enum { ID_LENGTH = 36, VENDOR_LENGTH = 8, PRODUCT_LENGTH = 16, REVISION_LENGTH = 4 };
enum { NAA_DIGITS = 32, DEFAULT_BLOCK = 512, MAX_BLOCK_EXPONENT = 15 };

/* The Caching mode page as tgt has it, around the byte with the bit for the write cache. */
#define CACHING_PAGE(byte)                                                                         \
	"8:0:18:" byte ":0:0xff:0xff:0:0:0xff:0xff:0xff:0xff:0x80:0x14:0:0:0:0:0:0"

struct draft {
	json_t *keys;
	const json_t *section; /* NULL for a new LU */
	bool is_image;
};

struct parameter {
	const char *name;
	/* False means that lunbox cannot honour the value. */
	bool (*take)(struct draft *draft, const struct parameter *parameter, char *value);
	const char *key; /* for take_fixed(), the one value */
	size_t length;
};

static bool set(struct draft *draft, const char *key, const char *value)
{
	return !json_object_set_new(draft->keys, key, json_string(value));
}

static bool take_text(struct draft *draft, const struct parameter *parameter, char *value)
{
	if (parameter->length)
		value[strnlen(value, parameter->length)] = '\0';
	return *value && set(draft, parameter->key, value);
}

static bool take_flag(struct draft *draft, const struct parameter *parameter, char *value)
{
	uint64_t number;

	return text_parse_number(value, &number) &&
	       set(draft, parameter->key, number ? "yes" : "no");
}

static bool take_fixed(struct draft *draft, const struct parameter *parameter, char *value)
{
	(void)draft;
	return parameter->key && !strcmp(value, parameter->key);
}

/* The last characters are taken for hexadecimal digits, and any other for 0. */
static bool take_id(struct draft *draft, const struct parameter *parameter, char *value)
{
	size_t length = strnlen(value, ID_LENGTH);
	char naa[NAA_DIGITS + 1] = "6";

	(void)parameter;
	for (size_t back = 1; back < NAA_DIGITS; back++) {
		uint8_t digit = back <= length ? (uint8_t)value[length - back] : '0';

		naa[NAA_DIGITS - back] = (char)(isxdigit(digit) ? tolower(digit) : '0');
	}
	return set(draft, "naa", naa);
}

static bool take_serial(struct draft *draft, const struct parameter *parameter, char *value)
{
	char serial[ID_LENGTH + 1];

	(void)parameter;
	text_format(serial, sizeof(serial), "%*s", ID_LENGTH, value);
	return set(draft, "serial", serial);
}

static bool take_mode_page(struct draft *draft, const struct parameter *parameter, char *value)
{
	bool caches = !strcasecmp(value, CACHING_PAGE("0x14"));

	return (caches || !strcasecmp(value, CACHING_PAGE("0x10"))) &&
	       set(draft, parameter->key, caches ? "yes" : "no");
}

static bool take_exponent(struct draft *draft, const struct parameter *parameter, char *value)
{
	uint64_t exponent, block = DEFAULT_BLOCK;

	text_parse_size(key_text(draft->section, "block_size"), &block);
	return text_parse_number(value, &exponent) && exponent <= MAX_BLOCK_EXPONENT &&
	       !json_object_set_new(draft->keys, parameter->key,
				    json_sprintf("%" PRIu64, block << exponent));
}

static bool take_disc(struct draft *draft, const struct parameter *parameter, char *value)
{
	return !strcmp(key_text(draft->section, "type"), "cdrom") && *value == '/' &&
	       set(draft, parameter->key, value);
}

static bool take_store_type(struct draft *draft, const struct parameter *parameter, char *value)
{
	(void)parameter;
	draft->is_image = !strcmp(value, "rbd");
	if (!strcmp(value, "aio"))
		return set(draft, "direct", "yes");
	if (!strcmp(value, "mmc"))
		return json_object_get(draft->keys, "type");
	return draft->is_image || !strcmp(value, "rdwr");
}

static bool take_open_flags(struct draft *draft, const struct parameter *parameter, char *value)
{
	bool known = true;

	(void)parameter;
	for (struct item item; known && wire_next_item(&value, ':', &item);)
		known = !item.value &&
			(!strcmp(item.key, "sync")
				 ? set(draft, "write_cache", "no")
				 : !strcmp(item.key, "direct") && set(draft, "direct", "yes"));
	return known;
}

static bool take_store_options(struct draft *draft, const struct parameter *parameter, char *value)
{
	bool known = true;

	(void)parameter;
	for (struct item item; known && wire_next_item(&value, ';', &item);)
		known = item.value &&
			(!strcmp(item.key, "conf")
				 ? set(draft, "ceph_config", item.value)
				 : !strcmp(item.key, "id") && set(draft, "ceph_user", item.value));
	return known;
}

static const struct parameter of_new[] = {
	{ "path", take_text, "path", 0 },	   { "blocksize", take_text, "block_size", 0 },
	{ "bstype", take_store_type, NULL, 0 },	   { "bsoflags", take_open_flags, NULL, 0 },
	{ "bsopts", take_store_options, NULL, 0 }, { NULL, NULL, NULL, 0 },
};

static const struct parameter of_update[] = {
	{ "scsi_id", take_id, NULL, 0 },
	{ "scsi_sn", take_serial, NULL, 0 },
	{ "vendor_id", take_text, "vendor", VENDOR_LENGTH },
	{ "product_id", take_text, "product", PRODUCT_LENGTH },
	{ "product_rev", take_text, "revision", REVISION_LENGTH },
	{ "thin_provisioning", take_flag, "thin", 0 },
	{ "readonly", take_flag, "read_only", 0 },
	{ "removable", take_flag, "removable", 0 },
	{ "sense_format", take_flag, "d_sense", 0 },
	{ "swp", take_flag, "swp", 0 },
	{ "mode_page", take_mode_page, "write_cache", 0 },
	{ "lbppbe", take_exponent, "physical_block_size", 0 },
	{ "path", take_disc, "path", 0 },
	{ "online", take_fixed, "1", 0 },
	{ "la_lba", take_fixed, "0", 0 },
	{ "optimal_xfer_gran", take_fixed, NULL, 0 },
	{ "optimal_xfer_len", take_fixed, NULL, 0 },
	{ NULL, NULL, NULL, 0 },
};

static enum tgt_error take_all(struct job *job, struct draft *draft, const struct parameter *table)
{
	char *rest = job->request.text;

	for (struct item item; wire_next_item(&rest, ',', &item);) {
		const struct parameter *parameter = table;

		while (parameter->name && strcmp(parameter->name, item.key) != 0)
			parameter++;
		if (!parameter->name || !item.value)
			return refuse(job, TGT_UNKNOWN_PARAMETER, "%s is no parameter with a value",
				      item.key);
		if (!parameter->take(draft, parameter, item.value))
			return refuse(job, TGT_UNSUPPORTED, "lunbox cannot honour this value of %s",
				      item.key);
	}
	return TGT_OK;
}

/* What an LU of tgt's is until an update says otherwise. */
static void set_defaults(struct draft *draft, const struct request_header *header)
{
	bool is_cdrom = header->device_type == DEVICE_CDROM;
	char text[ID_LENGTH + 1];

	text_format(text, sizeof(text), "IET     %04x%04" PRIx64, (unsigned)header->tid,
		    header->lun);
	take_id(draft, NULL, text);
	text_format(text, sizeof(text), "beaf%d%" PRIu64, header->tid, header->lun);
	take_serial(draft, NULL, text);
	set(draft, "vendor", "IET");
	set(draft, "product", is_cdrom ? "VIRTUAL-CDROM" : "VIRTUAL-DISK");
	if (is_cdrom)
		set(draft, "type", "cdrom");
	else
		set(draft, "thin", "no");
}

enum tgt_error lu_keys_for_new(struct job *job, json_t *keys)
{
	const struct request_header *header = &job->request.header;
	struct draft draft = { .keys = keys };

	if (header->device_type != DEVICE_DISK && header->device_type != DEVICE_CDROM)
		return refuse(job, TGT_UNSUPPORTED, "lunbox serves only disks and CD-ROMs");
	set_defaults(&draft, header);

	enum tgt_error error = take_all(job, &draft, of_new);
	const char *path = member_text(keys, "path");

	if (!error && draft.is_image)
		json_object_set_new(keys, "path", json_sprintf(IMAGE_PREFIX "%s", path));
	else if (!error && *path != '/')
		return refuse(job, TGT_INVALID, "an LU needs a path that starts with /");
	return error;
}

enum tgt_error lu_keys_for_update(struct job *job, const json_t *section, json_t *keys)
{
	return take_all(job, &(struct draft){ .keys = keys, .section = section }, of_update);
}
