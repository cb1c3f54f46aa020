/* A file as people save it means what a clean one does. */
#include <iconv.h>

#include "load.h"

#define CLEAN                                                                                      \
	"[portal lan]\nlisten = 127.0.0.1:3260\n"                                                  \
	"[initiator web1]\niqn = iqn.1993-08.org.debian:01:web1\nchap_user = web1\n"               \
	"chap_secret = correct horse battery\n"                                                    \
	"[target store]\niqn = iqn.2026-12.org.example:store\nallow = web1\n"                      \
	"[lun store/0]\npath = données 💾/disk 0.img\nsize = 1536G\nsanitize = yes\n"

static const char *replace(const char *content, const char *from, const char *to)
{
	const char *at = strstr(content, from);

	return at ? text("%.*s%s%s", (int)(at - content), content, to,
			 replace(at + strlen(from), from, to))
		  : content;
}

static void assert_like_clean(struct outcome outcome)
{
	assert_string_equal(outcome.errors, "");
	assert_string_equal(outcome.warnings, "");
	assert_string_equal(changes_between(load_good(CLEAN), outcome.config), "");
}

TEST(the_clean_file_is_read_rightly)
{
	const struct config *config = load_good(CLEAN);

	assert_string_equal(config_lun_at(config, 0)->path, "/etc/lunbox/données 💾/disk 0.img");
	assert_int_equal(config_lun_at(config, 0)->size, UINT64_C(1536) << 30);
	assert_true(config_lun_at(config, 0)->settings.sanitize);
	assert_string_equal(config_initiator_at(config, 0)->chap.initiator.secret,
			    "correct horse battery");
	assert_ptr_equal(config_target_at(config, 0)->allow.grants[0].initiator,
			 config_initiator_at(config, 0));
}

static const struct {
	const char *name, *from, *to;
} forms[] = {
	{ "byte-order mark", "[portal", "\xef\xbb\xbf[portal" },
	{ "mark of a joined file", "[target", "\xef\xbb\xbf[target" },
	{ "CRLF", "\n", "\r\n" },
	{ "CR", "\n", "\r" },
	{ "tabs", " = ", "\t=\t" },
	{ "no blanks", " = ", "=" },
	{ "no-break spaces", " = ", "\xc2\xa0=\xc2\xa0" },
	{ "colons", " = ", ": " },
	{ "indented lines", "\n", "\n \t " },
	{ "trailing blanks", "\n", " \t\n" },
	{ "blank and comment lines", "\n", "\n\n  # one\n; caf\xe9\n" },
	{ "upper-case key", "chap_secret", "CHAP_Secret" },
	{ "upper-case iSCSI names", "iqn.1993", "IQN.1993" },
	{ "upper-case section", "[target store]", "[Target STORE]" },
	{ "upper-case reference", "allow = web1", "allow = WEB1," },
	{ "blanks in a header", "[lun store/0]", "[ lun \t store/00 ] ; first" },
	{ "double quotes", "correct horse battery", "\"correct horse battery\"" },
	{ "single quotes", "1536G", "'1536G'" },
	{ "curly quotes", "données 💾/disk 0.img", "“données 💾/disk 0.img”" },
	{ "comment after quotes", "correct horse battery", "\"correct horse battery\" ; \"old\"" },
	{ "comment after a path", "0.img", "0.img ; was /srv/old.img" },
	{ "comment after a size", "1536G", "1536G\t#big" },
	{ "size with a blank", "1536G", "1536 GiB" },
	{ "size with a fraction", "1536G", "1.5T" },
	{ "size in lower case", "1536G", "1536gb" },
	{ "true", "yes", "True" },
	{ "on", "yes", "ON" },
	{ "one", "yes", "1" },
	{ "no last newline", "yes\n", "yes" },
	{ "default port", ":3260", "" },
	{ "roundabout path", "path = ", "path = ../lunbox/.//" },
};

TEST_EACH(same_result, forms)
{
	assert_contains(CLEAN, row->from);
	assert_like_clean(load_text(replace(CLEAN, row->from, row->to)));
}

static const struct {
	const char *name, *encoding, *mark;
} encodings[] = {
	{ "little-endian", "UTF-16LE", "\xef\xbb\xbf" },
	{ "big-endian", "UTF-16BE", "\xef\xbb\xbf" },
	{ "little-endian without a mark", "UTF-16LE", "" },
	{ "big-endian without a mark", "UTF-16BE", "" },
};

TEST_EACH(utf16, encodings)
{
	char *in = text("%s%s", row->mark, replace(CLEAN, "\n", "\r\n"));
	size_t left = strlen(in), room = 2 * left;
	char *bytes = scratch(room), *out = bytes;
	iconv_t converter = iconv_open(row->encoding, "UTF-8");

	assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
	iconv_close(converter);
	assert_like_clean(load_bytes(bytes, (size_t)(out - bytes)));
	assert_contains(load_bytes(bytes, (size_t)(out - bytes) - 1).errors, "not text");
}

TEST(long_lines_are_read_whole)
{
	const char *name = text("iqn.2026-12.org.example:%0199d", 7);

	assert_like_clean(load_text(replace(CLEAN, "allow =", text("allow =%500000s", ""))));
	assert_string_equal(config_target_at(load_good(text("[target a]\niqn = %s", name)), 0)->iqn,
			    name);
	assert_contains(load_text(text("[target a]\niqn = %s0", name)).errors, "shorten it to 223");
	assert_contains(load_text(text(BASE "path = %2000000s", "a")).errors,
			":7: this line is longer");
	assert_contains(load_text(text("[target %0129d]", 1)).errors, "longer than 128 characters");
	assert_contains(load_text(text("[initiator a]\nchap_secret = %0256d", 1)).errors,
			"shorten it to 255");
}

static const struct {
	const char *name, *written, *meant;
} secrets[] = {
	{ "signs inside a word", "a;b#c=d:e", "a;b#c=d:e" },
	{ "quoted signs", "\" a ;b #c \"", " a ;b #c " },
	{ "quotes inside", "it's \"so\"", "it's \"so\"" },
	{ "quotes inside quotes", "'it's \"so\"'", "it's \"so\"" },
	{ "backslashes", "\"a\\n\\\"", "a\\n\\" },
};

TEST_EACH(secret_is_kept_whole, secrets)
{
	const struct config *config =
		load_good(replace(CLEAN, "correct horse battery", row->written));

	assert_string_equal(config_initiator_at(config, 0)->chap.initiator.secret, row->meant);
}

static const struct {
	const char *name, *from, *to, *message;
} ambiguous[] = {
	{ "semicolon in a secret", "horse", ";horse", ":6: a comment sign (; or #) would cut" },
	{ "secret after a sign", "correct", "#correct", ":6: a comment sign" },
	{ "sign in a path", "disk 0", "disk #0", ":11: a comment sign" },
	{ "open quote", "correct", "\"correct",
	  ":6: the value of chap_secret starts with a quote" },
	{ "wrapped secret", " horse", "\nhorse", ":7: this line has no =" },
	{ "wrapped secret with =", " horse", "\nhorse=", ":7: unknown key" },
	{ "secret without =", "= correct horse", "horse =", ":6: unknown key" },
	{ "repeated key", "sanitize", "size = 1G\nsanitize", ":13: size is repeated from line 12" },
	{ "Latin-1", "é", "\xe9", ":11: the value of path is not valid UTF-8" },
	{ "control character", "horse", "\033horse",
	  ":6: the value of chap_secret holds a control" },
	{ "decimal comma", "1536G", "1,5T", ":12: size = 1,5T: not a size" },
};

TEST_EACH(ambiguity_is_named, ambiguous)
{
	const char *errors = load_text(replace(CLEAN, row->from, row->to)).errors;

	assert_contains(errors, row->message);
	assert_null(strstr(errors, "horse"));
}

TEST(a_zero_byte_does_not_end_the_file_quietly)
{
	static const char content[] = PORTAL "\0" TARGET;

	assert_contains(load_bytes(content, sizeof(content) - 1).errors, "not text");
}
