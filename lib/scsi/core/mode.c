#include "scsi/core/mode.h"

#include <string.h>

#include "scsi/core/task.h"
#include "util/text.h"

#define SHARED_KEY "shared"

enum { KEY_SIZE = PORT_NAME_SIZE + INITIATOR_NAME_SIZE, BIT = 0x3 };

const struct mode_field_layout mode_fields[MODE_FIELD_COUNT] = {
	[MODE_TAS] = { "tas", MODE_PAGE_CONTROL, 5, 0x40, BIT, false },
	[MODE_TST] = { "tst", MODE_PAGE_CONTROL, 2, 0xe0, BIT, true },
	[MODE_QERR] = { "qerr", MODE_PAGE_CONTROL, 3, 0x06, 0xb, false },
	[MODE_UA_INTLCK_CTRL] = { "ua_intlck_ctrl", MODE_PAGE_CONTROL, 4, 0x30, 0xd, false },
	[MODE_TMF_ONLY] = { "tmf_only", MODE_PAGE_CONTROL, 2, 0x10, BIT, false },
	[MODE_D_SENSE] = { "d_sense", MODE_PAGE_CONTROL, 2, 0x04, BIT, false },
	[MODE_SWP] = { "swp", MODE_PAGE_CONTROL, 4, 0x08, BIT, false },
	[MODE_QUEUE_ALGORITHM_MODIFIER] = { "queue_algorithm_modifier", MODE_PAGE_CONTROL, 3, 0xf0,
					    BIT, false },
	[MODE_WCE] = { "wce", MODE_PAGE_CACHING, 2, 0x04, BIT, true },
};

bool mode_is_shared(const struct lu *lu, size_t field)
{
	return mode_fields[field].always_shared || !lu->settings.control_page_per_nexus;
}

static void nexus_key(const struct nexus *nexus, char key[KEY_SIZE])
{
	text_format(key, KEY_SIZE, "%s %s", nexus->port ? nexus->port->name : "", nexus->initiator);
}

/* A NULL nexus gives the shared values. */
static struct mode_values saved_values(const struct lu *lu, const struct nexus *nexus)
{
	struct mode_values values = lu->settings.mode;
	char key[KEY_SIZE] = SHARED_KEY;

	if (!json_object_size(lu->state.saved_modes))
		return values;
	if (nexus)
		nexus_key(nexus, key);
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		json_t *page = json_object_get(lu->state.saved_modes,
					       mode_is_shared(lu, i) ? SHARED_KEY : key);
		json_t *value = json_object_get(page, mode_fields[i].name);

		if (value)
			values.field[i] = (uint8_t)json_integer_value(value);
	}
	return values;
}

struct mode_values mode_saved(const struct itl *itl)
{
	return saved_values(itl->lu, itl->nexus);
}

/* Returns whether that changed anything. */
static bool take_shared(struct itl *itl)
{
	struct mode_values before = itl->mode;

	for (size_t i = 0; i < MODE_FIELD_COUNT; i++)
		if (mode_is_shared(itl->lu, i))
			itl->mode.field[i] = itl->lu->mode.field[i];
	return memcmp(&before, &itl->mode, sizeof(before)) != 0;
}

void mode_init_itl(struct itl *itl)
{
	itl->mode = mode_saved(itl);
	take_shared(itl);
}

/* Each change ends with a look at the task set, since TST may have changed. */

void mode_restore(struct lu *lu)
{
	bool had_cache = lu->mode.field[MODE_WCE];
	struct mode_values saved = saved_values(lu, NULL);

	for (unsigned i = 0; i < MODE_FIELD_COUNT; i++)
		if (lu->mode.field[i] != saved.field[i])
			imposers_forget(&lu->imposers, i);
	lu->mode = saved;
	lu_flush_if_cache_went_off(lu, had_cache);
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		mode_init_itl(itl);
	task_set_changed(lu);
}

void mode_select(struct itl *actor, const struct mode_values *values)
{
	struct lu *lu = actor->lu;

	actor->mode = *values;
	for (unsigned i = 0; i < MODE_FIELD_COUNT; i++) {
		if (mode_is_shared(lu, i) && lu->mode.field[i] != values->field[i]) {
			lu->mode.field[i] = values->field[i];
			imposed_note(actor, i);
		}
	}
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (take_shared(itl))
			attention_establish(itl, UA_MODE_PARAMETERS_CHANGED);
	task_set_changed(lu);
}

static bool take_new_defaults(struct mode_values *values, const struct mode_values *old,
			      const struct mode_values *next)
{
	bool changed = false;

	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		if (old->field[i] == next->field[i] || values->field[i] == next->field[i])
			continue;
		values->field[i] = next->field[i];
		changed = true;
	}
	return changed;
}

void mode_defaults_changed(struct lu *lu, const struct lu_settings *old)
{
	bool had_cache = lu->mode.field[MODE_WCE];

	take_new_defaults(&lu->mode, &old->mode, &lu->settings.mode);
	lu_flush_if_cache_went_off(lu, had_cache);
	list_for_each(itl, &lu->itls, struct itl, in_lu) {
		bool changed = take_new_defaults(&itl->mode, &old->mode, &lu->settings.mode);

		if (take_shared(itl) || changed)
			attention_establish(itl, UA_MODE_PARAMETERS_CHANGED);
	}
	task_set_changed(lu);
}

static bool save_page(json_t *saved, const char *key, const struct lu *lu,
		      const struct mode_values *values, bool shared)
{
	json_t *page = json_object();

	if (json_object_set_new(saved, key, page))
		return false;
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++)
		if (mode_is_shared(lu, i) == shared &&
		    values->field[i] != lu->settings.mode.field[i] &&
		    json_object_set_new(page, mode_fields[i].name, json_integer(values->field[i])))
			return false;
	if (!json_object_size(page))
		json_object_del(saved, key);
	return true;
}

json_t *mode_saved_with(const struct itl *itl, const struct mode_values *values)
{
	const struct lu *lu = itl->lu;
	json_t *saved = lu->state.saved_modes ? json_copy(lu->state.saved_modes) : json_object();
	char key[KEY_SIZE];

	nexus_key(itl->nexus, key);
	if (saved && save_page(saved, SHARED_KEY, lu, values, true) &&
	    save_page(saved, key, lu, values, false) && json_object_size(saved) <= MAX_SAVED_PAGES)
		return saved;
	json_decref(saved);
	return NULL;
}

bool mode_key_port(const char *key, char port[PORT_NAME_SIZE])
{
	size_t length = strcspn(key, " ");

	return key[length] && text_format(port, PORT_NAME_SIZE, "%.*s", (int)length, key);
}

void mode_rename_ports(json_t *saved, const json_t *names)
{
	json_t *old = json_copy(saved), *page;
	char port[PORT_NAME_SIZE], next[KEY_SIZE];
	const char *key;

	/* Two ports may have swapped names, so all old keys go before any new one comes. */
	json_object_foreach(old, key, page)
		if (mode_key_port(key, port))
			json_object_del(saved, key);
	json_object_foreach(old, key, page)
		if (mode_key_port(key, port) &&
		    text_format(next, sizeof(next), "%s%s",
				json_string_value(json_object_get(names, port)),
				key + strlen(port)))
			json_object_set(saved, next, page);
	json_decref(old);
}

static bool page_is_valid(json_t *page)
{
	size_t known = 0;

	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		json_t *value = json_object_get(page, mode_fields[i].name);
		json_int_t number = json_is_integer(value) ? json_integer_value(value) : -1;

		known += number >= 0 && number < 8 && mode_fields[i].valid >> number & 1;
	}
	return json_is_object(page) && known == json_object_size(page);
}

bool mode_saved_is_valid(json_t *saved)
{
	const char *key;
	json_t *page;

	json_object_foreach(saved, key, page)
		if (!page_is_valid(page))
			return false;
	return json_is_object(saved);
}
