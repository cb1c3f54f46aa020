/* The types of single values. */
#include <ctype.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "config/internal.h"
#include "store/drivers/rbd/name.h"
#include "util/text.h"

#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789-._"

enum { PHRASE_SIZE = 512, MAX_HOST_NAME = 253, SHORT_NAA = 8, NAA_EXTENDED = 6 };

bool value_error(const struct value *value, const char *format, ...)
{
	char rest[PHRASE_SIZE];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(rest, sizeof(rest), format, args);
	va_end(args);
	return report_error(value->loader, value->place, "%s = %.256s: %s", value->key->name,
			    value->text, rest);
}

static bool store_integer(const struct value *value, uint64_t number)
{
	if (value->key->size == sizeof(uint8_t))
		*(uint8_t *)value->field = (uint8_t)number;
	else if (value->key->size == sizeof(uint32_t))
		*(uint32_t *)value->field = (uint32_t)number;
	else
		*(uint64_t *)value->field = number;
	return true;
}

static bool store_text(const struct value *value, const char *text)
{
	return (*(char **)value->field = loader_copy(value->loader, text));
}

static bool equal_text(const void *a, const void *b)
{
	const char *x = *(char *const *)a, *y = *(char *const *)b;

	return x && y ? !strcmp(x, y) : x == y;
}

/* The key may have one choice beside yes and no. */
static bool parse_bool(const struct value *value)
{
	static const char *const words[] = { "no", "yes", "false", "true", "off", "on", "0", "1" };
	const struct config_choice *other = value->key->choices;
	char all[PHRASE_SIZE] = "yes, no";

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		if (!strcasecmp(value->text, words[i]))
			return store_integer(value, i % 2);
	if (!other)
		return value_error(value, "not a truth value; write yes or no");
	for (; other->name; other++) {
		if (!strcasecmp(value->text, other->name))
			return store_integer(value, other->value);
		text_append(all, sizeof(all), "%s %s", other[1].name ? "," : " or", other->name);
	}
	return value_error(value, "not a known value; write %s", all);
}

/* In any letter case, and with - or _. */
static bool same_word(const char *a, const char *b)
{
	for (; *a && *b; a++, b++)
		if (tolower((uint8_t)*a) != tolower((uint8_t)*b) &&
		    !(strchr("-_", *a) && strchr("-_", *b)))
			return false;
	return *a == *b;
}

bool value_choose(const struct value *value, const char *word, unsigned *chosen)
{
	bool takes_numbers = value->key->type == &type_choice_or_number;
	char all[PHRASE_SIZE] = "";

	for (const struct config_choice *choice = value->key->choices; choice->name; choice++) {
		if (same_word(word, choice->name)) {
			*chosen = choice->value;
			return true;
		}
		text_append(all, sizeof(all), "%s%s",
			    !*all			      ? ""
			    : choice[1].name || takes_numbers ? ", "
							      : " or ",
			    choice->name);
	}
	return value_error(value, "not a known value; write %s%s", all,
			   takes_numbers ? " or a number" : "");
}

static bool parse_choice(const struct value *value)
{
	unsigned chosen = 0;

	return value_choose(value, value->text, &chosen) && store_integer(value, chosen);
}

static bool is_zero_word(const struct value *value)
{
	return value->key->zero && !strcasecmp(value->text, value->key->zero);
}

static const char *show_number(char *out, size_t size, uint64_t number)
{
	text_format(out, size, "%" PRIu64, number);
	return out;
}

static const char *show_time(char *out, size_t size, uint64_t time)
{
	bool whole = time % SECOND == 0;

	text_format(out, size, "%" PRIu64 "%s", time / (whole ? SECOND : MILLISECOND),
		    whole ? "s" : "ms");
	return out;
}

static bool parse_bounded(const struct value *value, bool (*parse)(const char *, uint64_t *),
			  const char *(*show)(char *, size_t, uint64_t), const char *problem)
{
	const struct config_key *key = value->key;
	char min[32], max[32];
	uint64_t number;

	if (is_zero_word(value))
		return store_integer(value, 0);
	if (!parse(value->text, &number))
		return value_error(value, "%s%s%s", problem, key->zero ? ", or " : "",
				   key->zero ? key->zero : "");
	if (number < key->min || number > key->max)
		return value_error(value, "out of range; give from %s to %s%s%s",
				   show(min, sizeof(min), key->min),
				   show(max, sizeof(max), key->max), key->zero ? ", or " : "",
				   key->zero ? key->zero : "");
	return store_integer(value, number);
}

static bool parse_number(const struct value *value)
{
	return parse_bounded(value, text_parse_number, show_number,
			     "not a whole number; write only digits");
}

static bool parse_choice_or_number(const struct value *value)
{
	return isdigit((unsigned char)value->text[0]) ? parse_number(value) : parse_choice(value);
}

static bool parse_size(const struct value *value)
{
	return parse_bounded(value, text_parse_size, text_size,
			     "not a size; write it like 512M, 10 GiB or 1.5T");
}

static bool parse_time(const struct value *value)
{
	return parse_bounded(value, text_parse_time, show_time,
			     "not a time; write it like 50us, 200ms or 15s");
}

static bool fits(const struct value *value, size_t max)
{
	return strlen(value->text) <= max ||
	       value_error(value, "too long; shorten it to %zu bytes", max);
}

static bool parse_text(const struct value *value)
{
	return fits(value, value->key->max) && store_text(value, value->text);
}

static bool parse_ascii(const struct value *value)
{
	for (const char *p = value->text; *p; p++)
		if (*p < ' ' || *p > '~')
			return value_error(value, "SCSI allows only printable ASCII here; replace "
						  "the other characters");
	return fits(value, value->key->size - 1) &&
	       text_copy(value->field, value->key->size, value->text);
}

static bool parse_path(const struct value *value)
{
	if (!strncmp(value->text, "~/", 2))
		return value_error(value, "~ is not expanded; write the whole path");
	*(char **)value->field = source_absolute(value->loader, value->place.file, value->text);
	return *(char **)value->field ||
	       value_error(value, "the full path is too long or unknown; give a shorter one that "
				  "starts with /");
}

static bool parse_store(const struct value *value)
{
	struct image_name name;

	if (!path_is_image(value->text))
		return parse_path(value);
	if (!image_name_parse(value->text, &name))
		return value_error(
			value, "not an RBD image; write rbd:POOL/IMAGE or "
			       "rbd:POOL/NAMESPACE/IMAGE, and @SNAPSHOT after it for a snapshot");
	return store_text(value, value->text);
}

/* Ceph's own tools take it with and without its type. */
static bool parse_ceph_user(const struct value *value)
{
	size_t type = strncmp(value->text, "client.", strlen("client.")) ? 0 : strlen("client.");

	return value->text[type] ? store_text(value, value->text + type)
				 : value_error(value, "the user's name is missing");
}

static bool parse_naa(const struct value *value)
{
	struct lu_identity *identity = value->field;
	const char *digits = value->text;

	if (!strncasecmp(digits, "0x", 2))
		digits += 2;
	else if (!strncasecmp(digits, "naa.", 4))
		digits += 4;
	if (text_parse_hex(digits, identity->naa, SCSI_MAX_NAA))
		identity->naa_length = SCSI_MAX_NAA;
	else if (text_parse_hex(digits, identity->naa, SHORT_NAA))
		identity->naa_length = SHORT_NAA;
	else
		return value_error(value,
				   "not an NAA identifier; give 16 or 32 hexadecimal digits%s",
				   *digits == '3' && strlen(digits) % 16 == 1
					   ? ", without the 3 that Linux puts in front"
					   : "");
	if ((identity->naa[0] >> 4 == NAA_EXTENDED) != (identity->naa_length == SCSI_MAX_NAA))
		report_warning(value->loader, value->place,
			       "hosts may ignore this naa; one of 32 digits starts with 6, and one "
			       "of 16 with 2, 3 or 5");
	return true;
}

static bool equal_naa(const void *a, const void *b)
{
	const struct lu_identity *x = a, *y = b;

	return x->naa_length == y->naa_length && !memcmp(x->naa, y->naa, x->naa_length);
}

static bool parse_sas_address(const struct value *value)
{
	return text_parse_sas_address(value->text, value->field) ||
	       value_error(value, "not a SAS address; give 16 hexadecimal digits, like "
				  "5000c50012345678");
}

/* Only portals have a well-known port. */
static bool parse_listen(const struct value *value)
{
	struct address *address = value->field;
	uint16_t port = value->draft->kind == KIND_PORTAL ? ISCSI_DEFAULT_PORT : 0;

	if (is_zero_word(value))
		return true;
	if (!address_parse(value->text, port, address) || !address->port)
		return value_error(value,
				   "not an IP address with a port from 1 to 65535; write it like "
				   "192.0.2.1:%u or [2001:db8::1]:%u",
				   port ? port : 9260, port ? port : 9260);
	if (address_is_link_local(address) && !address->interface[0])
		return value_error(value,
				   "a link-local address needs its interface; write it like "
				   "[fe80::1%%eth0]:%u",
				   address->port);
	return true;
}

static bool parse_advertise(const struct value *value)
{
	uint64_t port = ((struct config_portal *)value->draft->object)->listen.port;
	char out[MAX_HOST_NAME + sizeof(":65535")];
	struct address address;

	if (!port)
		port = ISCSI_DEFAULT_PORT;
	if (address_parse(value->text, (uint16_t)port, &address) && address.port)
		return address_is_wildcard(&address)
			       ? value_error(value, "no host can connect to that; give the address "
						    "that hosts use")
			       : store_text(value, address_format(&address, out));

	text_lower(value->text);

	size_t length = strspn(value->text, HOST_CHARACTERS);
	const char *rest = value->text + length;

	if (length > MAX_HOST_NAME || strspn(value->text, "0123456789.") >= length ||
	    (*rest && (*rest != ':' || !text_parse_number(rest + 1, &port))) || !port ||
	    port > UINT16_MAX)
		return value_error(value, "not a host name or address; write it like "
					  "san.example.org, 192.0.2.1:3260 or [2001:db8::1]:3260");
	text_format(out, sizeof(out), "%.*s:%u", (int)length, value->text, (unsigned)port);
	return store_text(value, out);
}

/* Hosts in the field do not all keep to RFC 7143 4.2.7, and their admins may have no say in it. */
static bool parse_initiator_name(const struct value *value)
{
	if (strpbrk(value->text, " \t,="))
		return value_error(value, "not a single iSCSI name; give just the name, and each "
					  "host a section of its own");
	text_lower(value->text);
	return fits(value, ISCSI_MAX_NAME) && store_text(value, value->text);
}

static bool is_iscsi_name(const char *name)
{
	uint8_t bytes[SCSI_MAX_NAA];

	if (!strncmp(name, "eui.", 4))
		return text_parse_hex(name + 4, bytes, SHORT_NAA);
	if (!strncmp(name, "naa.", 4))
		return text_parse_hex(name + 4, bytes, SHORT_NAA) ||
		       text_parse_hex(name + 4, bytes, SCSI_MAX_NAA);
	for (const char *p = name; *p; p++)
		if (!strchr(HOST_CHARACTERS ":", *p) && isascii((uint8_t)*p))
			return false;
	return !fnmatch("iqn.[0-9][0-9][0-9][0-9]-[0-9][0-9].?*", name, 0);
}

/* Other targets serve any name, and hosts that know one by it must find it here too. */
static bool parse_target_name(const struct value *value)
{
	struct config_target *target = value->draft->object;
	char escaped[ISCSI_MAX_NAME + 8];

	if (!fits(value, ISCSI_MAX_NAME))
		return false;
	text_escape(escaped, sizeof(escaped), value->text);
	if (strpbrk(value->text, " ,") || strcmp(escaped, value->text) != 0)
		return value_error(value,
				   "not an iSCSI name; write it like %s, without blanks or commas",
				   value->key->required);
	target->iqn =
		store_text(value, value->text) ? loader_copy(value->loader, value->text) : NULL;
	if (!target->iqn)
		return false;
	text_lower(target->iqn);
	if (!is_iscsi_name(target->iqn))
		report_warning(value->loader, value->place,
			       "%s is not a valid iSCSI name, so some hosts may refuse it; unless "
			       "hosts know it already, write it like %s",
			       value->text, value->key->required);
	return true;
}

const struct config_type type_bool = { .parse = parse_bool };
const struct config_type type_choice = { .parse = parse_choice };
const struct config_type type_number = { .parse = parse_number };
const struct config_type type_choice_or_number = { .parse = parse_choice_or_number };
const struct config_type type_size = { .parse = parse_size };
const struct config_type type_time = { .parse = parse_time };
const struct config_type type_text = { parse_text, equal_text, .content = CONTENT_FREE_TEXT };
const struct config_type type_ascii = { parse_ascii, .content = CONTENT_FREE_TEXT };
const struct config_type type_store = { parse_store, equal_text, .content = CONTENT_FREE_TEXT,
					.is_path = true };
const struct config_type type_ceph_user = { parse_ceph_user, equal_text, .content = CONTENT_WORDS };
const struct config_type type_path = { parse_path, equal_text, .content = CONTENT_FREE_TEXT,
				       .is_path = true };
const struct config_type type_naa = { parse_naa, .equal = equal_naa };
const struct config_type type_sas_address = { .parse = parse_sas_address };
const struct config_type type_listen = { .parse = parse_listen };
const struct config_type type_advertise = { parse_advertise, .equal = equal_text };
const struct config_type type_target_name = { parse_target_name, .equal = equal_text };
const struct config_type type_initiator_name = { parse_initiator_name, .equal = equal_text };
