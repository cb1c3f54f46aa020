#include "cli/url.h"

#include <stdlib.h>
#include <string.h>

#include "cli/probe.h"
#include "util/text.h"

#define SCHEME "iscsi://"

/* Ends `text` at `mark`, and returns what followed it. */
static char *cut_at(char *mark)
{
	if (mark)
		*mark++ = '\0';
	return mark;
}

static const char *or_variable(const char *value, const char *variable)
{
	return value ? value : getenv(variable);
}

static bool parse_options(struct url *url, char *options)
{
	for (char *option; (option = strsep(&options, "&"));) {
		const char *value = cut_at(strchr(option, '='));

		if (!strcmp(option, "target_user"))
			url->target_user = value;
		else if (!strcmp(option, "target_password"))
			url->target_secret = value;
		else
			return false;
	}
	return true;
}

/* libiscsi's own parser insists on a LUN, cuts long URLs and quotes secrets in its errors. */
bool url_parse(struct url *url, const char *text)
{
	uint64_t number = 0;

	if (!strncmp(text, SCHEME, strlen(SCHEME)))
		text += strlen(SCHEME);
	if (!text_copy(url->text, sizeof(url->text), text) ||
	    !parse_options(url, cut_at(strstr(url->text, "?target_"))))
		return false;

	char *portal = cut_at(strrchr(url->text, '@'));

	if (portal) {
		url->user = url->text;
		url->secret = cut_at(strpbrk(url->text, "%:"));
	} else {
		portal = url->text;
	}

	char *target = cut_at(strchr(portal, '/'));
	char *lun = target ? cut_at(strchr(target, '/')) : NULL;

	if (lun && *lun && (!text_parse_number(lun, &number) || number > LUN_NUMBER_MASK))
		return false;
	url->portal = portal;
	url->target = target && *target ? target : NULL;
	url->lun = lun && *lun ? (int)number : -1;
	url->user = or_variable(url->user, "LIBISCSI_CHAP_USERNAME");
	url->secret = or_variable(url->secret, "LIBISCSI_CHAP_PASSWORD");
	url->target_user = or_variable(url->target_user, "LIBISCSI_CHAP_TARGET_USERNAME");
	url->target_secret = or_variable(url->target_secret, "LIBISCSI_CHAP_TARGET_PASSWORD");
	return *portal && portal[strlen(portal) - 1] != ':' &&
	       !strpbrk(portal, *portal == '[' ? "? " : "%? ") &&
	       !(target && strchr(target, '?')) && !url->user == !url->secret &&
	       !url->target_user == !url->target_secret;
}

static void set_given(json_t *object, const char *member, const char *text)
{
	if (text)
		json_object_set_new(object, member, json_string_nocheck(text));
}

json_t *probe_parse_url(const char *url, char *error, size_t size)
{
	struct url parts = { 0 };
	json_t *result = url_parse(&parts, url) ? json_pack("{s{}}", "account") : NULL;
	json_t *account = json_object_get(result, "account");

	set_given(result, "portal", parts.portal);
	set_given(result, "target", parts.target);
	set_given(account, "chap_user", parts.user);
	set_given(account, "chap_secret", parts.secret);
	set_given(account, "mutual_user", parts.target_user);
	set_given(account, "mutual_secret", parts.target_secret);
	if (!result)
		text_copy(error, size, NOT_A_URL);
	explicit_bzero(&parts, sizeof(parts));
	return result;
}
