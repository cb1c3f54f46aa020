/* The types of CHAP names and secrets. No message here quotes a secret. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "config/internal.h"
#include "util/text.h"

enum { STRONG_SECRET = 12 }; /* the 96 bits of RFC 7143 9.2.1 */

static bool store(const struct value *value, const char *text)
{
	if (strlen(text) < value->key->size)
		return text_copy(value->field, value->key->size, text);
	return report_error(value->loader, value->place, "%s is too long; shorten it to %zu bytes",
			    value->key->name, value->key->size - 1);
}

static bool store_secret(const struct value *value, const char *secret)
{
	if (*(char *)value->field)
		return report_error(
			value->loader, value->place,
			"%s sets a secret that another key of [%s] has set; keep one of them",
			value->key->name, value->draft->title);
	if (strlen(secret) < STRONG_SECRET)
		report_warning(value->loader, value->place,
			       "the secret of %s is easy to guess, and Windows refuses it; use at "
			       "least %d bytes",
			       value->key->name, STRONG_SECRET);
	return store(value, secret);
}

static bool parse_user(const struct value *value)
{
	return store(value, value->text);
}

static bool parse_secret(const struct value *value)
{
	return store_secret(value, value->text);
}

static bool read_secret(const struct value *value, const char *path, const char *fix)
{
	const char *problem = "no files are opened for this configuration";
	char *text =
		value->loader->may_open_files ? source_read(value->loader, path, &problem) : NULL;

	/* The path is left out in case it is the secret itself, under the wrong key. */
	if (!text)
		return report_error(value->loader, value->place,
				    "cannot read what %s names: %s; %s", value->key->name, problem,
				    fix);

	char *end = text + strcspn(text, "\n");

	if (end == text || end[strspn(end, "\n")])
		return value_error(
			value, "the file is empty or has several lines; put only the secret in it");
	*end = '\0';
	return store_secret(value, text);
}

static bool parse_secret_file(const struct value *value)
{
	const char *path = source_absolute(value->loader, value->place.file, value->text);
	struct stat status;

	if (!read_secret(value, path ? path : "",
			 "check the path, and that the daemon's user may read it"))
		return false;
	if (path && !stat(path, &status) && (status.st_mode & S_IROTH))
		report_warning(value->loader, value->place,
			       "every user can read the secret in %s; run chmod o-r on it", path);
	return true;
}

static bool parse_secret_credential(const struct value *value)
{
	const char *folder = getenv("CREDENTIALS_DIRECTORY");
	char path[PATH_MAX];

	if (!folder)
		return report_error(value->loader, value->place,
				    "%s needs systemd credentials, and this process has none; add "
				    "LoadCredential= "
				    "with \"systemctl edit lunbox\" and restart, then check with "
				    "\"lunboxctl reload --dry-run\"",
				    value->key->name);
	if (strchr(value->text, '/') ||
	    !text_format(path, sizeof(path), "%s/%s", folder, value->text))
		return report_error(value->loader, value->place,
				    "%s is not a credential's name; give the part of "
				    "LoadCredential= before the colon",
				    value->key->name);
	return read_secret(value, path,
			   "add it as LoadCredential= with \"systemctl edit lunbox\" and restart");
}

/* A changed secret is reported once, under the key that would hold it directly. */
static bool compared_elsewhere(const void *a, const void *b)
{
	(void)a;
	(void)b;
	return true;
}

const struct config_type type_user = { parse_user, .content = CONTENT_FREE_TEXT };
const struct config_type type_secret = { parse_secret, .content = CONTENT_SECRET };
const struct config_type type_secret_file = { parse_secret_file, compared_elsewhere,
					      .content = CONTENT_FREE_TEXT, .is_path = true };
const struct config_type type_secret_credential = { parse_secret_credential,
						    .equal = compared_elsewhere };
