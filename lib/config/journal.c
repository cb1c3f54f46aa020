#include "config/journal.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/internal.h"
#include "store/records/folder.h"
#include "util/files.h"
#include "util/volumes.h"

enum { FORMAT = 1, SPARE_LINES = 256 };

const struct journal *config_journal(const struct config *config)
{
	return model_of(config)->journal;
}

static uint64_t time_of(const struct stat *status)
{
	return (uint64_t)status->st_mtim.tv_sec * SECOND + (uint64_t)status->st_mtim.tv_nsec;
}

static void remember(struct journal *journal, const struct stat *status)
{
	journal->exists = true;
	journal->inode = status->st_ino;
	journal->size = (uint64_t)status->st_size;
	journal->modified = time_of(status);
}

static bool is_unmounted(const struct journal *journal)
{
	char volume[PATH_MAX];

	return find_unmounted_volume(journal->path, volume);
}

/* Reading */

struct replay {
	struct loader *loader;
	struct journal *journal;
	struct place place;
	json_t *sections; /* the last word on each, in the order in which they came */
};

static bool has_only_texts(json_t *keys)
{
	const char *key;
	json_t *value;

	json_object_foreach(keys, key, value)
		if (!json_is_string(value))
			return false;
	return json_is_object(keys);
}

static bool decode_change(json_t *change, struct config_edit *edit, const char **boot_id)
{
	const char *kind;

	*edit = (struct config_edit){ 0 };
	*boot_id = NULL;
	if (json_unpack(change, "{ss ss so s?s}", "kind", &kind, "name", &edit->name, "keys",
			&edit->keys, "boot_id", boot_id))
		return false;
	edit->kind = config_find_kind(kind);
	edit->origin = *boot_id ? PUT_UNTIL_REBOOT : PUT;
	if (json_is_null(edit->keys))
		edit->keys = NULL;
	return edit->kind != KIND_COUNT && edit->kind != KIND_DAEMON &&
	       (!edit->keys || has_only_texts(edit->keys));
}

static bool replay_change(struct replay *replay, json_t *line)
{
	char sum[JSON_CHECKSUM_SIZE], title[CONFIG_TITLE_SIZE];
	const char *saved_sum, *boot_id;
	struct config_edit edit;
	json_t *change;

	if (json_unpack(line, "{ss so}", "crc32", &saved_sum, "section", &change) ||
	    !decode_change(change, &edit, &boot_id))
		return false;
	if (!json_checksum(change, sum))
		return loader_lacks_memory(replay->loader);
	if (strcmp(sum, saved_sum) != 0 ||
	    !text_format(title, sizeof(title), "%s %s", config_kinds[edit.kind].name, edit.name))
		return false;
	if (!edit.keys || (boot_id && strcmp(boot_id, replay->journal->boot_id) != 0))
		json_object_del(replay->sections, title);
	else if (json_object_set(replay->sections, title, change))
		return loader_lacks_memory(replay->loader);
	return true;
}

static bool check_header(const struct replay *replay, const json_t *line)
{
	const json_t *format = json_object_get(line, "format");

	return json_integer_value(format) == FORMAT ||
	       report_error(
		       replay->loader, replay->place, "%s",
		       format ? "its format version is unknown to this lunboxd, which may be "
				"too old"
			      : "this file is damaged; restore it, or move it away to drop all "
				"that 'lunboxctl put' has made");
}

/* Only the last line can have been cut short by a crash, and then it was never confirmed. */
static void replay_lines(struct replay *replay, const char *text, size_t length)
{
	struct journal *journal = replay->journal;

	do {
		const char *start = text + journal->sound_length;
		const char *end = memchr(start, '\n', length - journal->sound_length);
		json_t *line = end ? json_loadb(start, (size_t)(end - start), 0, NULL) : NULL;
		bool is_first = !replay->place.line++;
		bool is_sound = is_first ? check_header(replay, line) : replay_change(replay, line);
		bool is_torn = !line && (!end || end + 1 == text + length);

		json_decref(line);
		if (!is_sound && !is_first && is_torn)
			report_warning(replay->loader, replay->place,
				       "the last change was not written whole, and is left out");
		else if (!is_sound && !is_first)
			report_error(
				replay->loader, replay->place,
				"this line is damaged; restore the file, or delete the line to "
				"drop that one change");
		if (!is_sound || !end)
			return;
		journal->sound_length = (uint64_t)(end + 1 - text);
		journal->lines++;
	} while (journal->sound_length < length);
}

void journal_replay(struct loader *loader, const char *text, size_t length)
{
	struct journal *journal = loader->model->journal;
	struct replay replay = { loader, journal, { journal->path, 0 }, json_object() };
	const char *title, *boot_id;
	struct config_edit edit;
	json_t *change;

	replay_lines(&replay, text, length);
	journal->sections = json_object_size(replay.sections);
	json_object_foreach(replay.sections, title, change)
		if (decode_change(change, &edit, &boot_id))
			edit_add_section(loader, &edit, 0);
	json_decref(replay.sections);
}

static int read_file(struct loader *loader, int fd)
{
	struct stat status;

	if (fstat(fd, &status))
		return errno;

	size_t length = (size_t)status.st_size;
	char *text = loader_scratch(loader, length + 1);
	int error = text ? file_read_all(fd, (uint8_t *)text, length, 0) : ENOMEM;

	if (error)
		return error;
	remember(loader->model->journal, &status);
	journal_replay(loader, text, length);
	return 0;
}

/* Returns how many there are. */
static size_t keep_running_sections(struct loader *loader, const struct config *running)
{
	const struct config_section *section;
	size_t count = 0;

	for (enum config_kind_id kind = 0; kind < KIND_COUNT; kind++) {
		for (size_t i = 0; (section = config_section_at(running, kind, i)); i++) {
			if (section->origin != FROM_FILE)
				edit_copy_section(loader, section, 0);
			count += section->origin != FROM_FILE;
		}
	}
	return count;
}

void journal_pass_over(struct loader *loader, const struct config *running)
{
	struct journal *journal = loader_allocate(loader, sizeof(*journal));

	if (!journal)
		return;
	loader->model->journal = journal;
	journal->is_unread = true;
	text_copy(journal->path, sizeof(journal->path), config_journal(running)->path);
	keep_running_sections(loader, running);
	report_warning(loader, (struct place){ journal->path, 0 },
		       "storage is slow to answer, so this was not read again");
}

void journal_load(struct loader *loader, const struct config *running)
{
	struct journal *journal = loader_allocate(loader, sizeof(*journal));

	if (!journal)
		return;

	struct place place = { journal->path, 0 };

	loader->model->journal = journal;
	if (running)
		text_copy(journal->path, sizeof(journal->path), config_journal(running)->path);
	else if (!text_format(journal->path, sizeof(journal->path), "%s/" JOURNAL_NAME,
			      loader->model->config.daemon.state_dir))
		return;
	read_boot_id(journal->boot_id);

	int fd = open(journal->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	int error = fd < 0 ? errno : read_file(loader, fd);

	if (fd >= 0)
		close(fd);
	/* Where the folder cannot be had, each LU says so, and nothing can be put. */
	if (error && access(journal->path, F_OK)) {
		journal->awaits_volume = is_unmounted(journal);
		/* Hosts must not lose their disks because the file has gone. */
		journal->is_lost = running && keep_running_sections(loader, running);
		if (journal->is_lost)
			report_warning(
				loader, place,
				"this file is missing, so a restart would lose what was put; "
				"restore it, or repeat any put to write it anew");
		if (error == EACCES)
			report_warning(loader, place,
				       "this user may not look into the state folder, so whatever "
				       "'lunboxctl put' has made is left out");
	} else if (error) {
		report_error(loader, place,
			     "cannot read what 'lunboxctl put' has made: %s; only root and the "
			     "daemon's user may",
			     strerror(error));
	}
}

/* Writing */

/* `section` is NULL for one that has gone. */
static bool print_change(FILE *out, const struct journal *journal, enum config_kind_id kind,
			 const char *name, const struct config_section *section)
{
	char sum[JSON_CHECKSUM_SIZE];
	json_t *change =
		json_pack("{ss ss so ss*}", "kind", config_kinds[kind].name, "name", name, "keys",
			  section ? config_section_keys(section, true) : json_null(), "boot_id",
			  section && section->origin == PUT_UNTIL_REBOOT ? journal->boot_id : NULL);
	json_t *line = change && json_checksum(change, sum)
			       ? json_pack("{ss sO}", "crc32", sum, "section", change)
			       : NULL;
	bool printed = line && !json_dumpf(line, out, JSON_COMPACT) && fputc('\n', out) != EOF;

	json_decref(line);
	json_decref(change);
	return printed;
}

static bool print_all(FILE *out, struct journal *journal, const struct config *config)
{
	const struct config_section *section;
	bool printed = fprintf(out, "{\"format\":%d}\n", FORMAT) > 0;

	journal->sections = 0;
	for (enum config_kind_id kind = 0; kind < KIND_COUNT; kind++) {
		for (size_t i = 0; printed && (section = config_section_at(config, kind, i)); i++) {
			if (section->origin == FROM_FILE)
				continue;
			printed = print_change(out, journal, kind, section->name, section);
			journal->sections++;
		}
	}
	journal->lines = journal->sections + 1;
	return printed;
}

static int replace_file(struct journal *journal, const char *text, size_t length)
{
	char folder[PATH_MAX];
	struct stat status;

	text_format(folder, sizeof(folder), "%.*s",
		    (int)(strlen(journal->path) - strlen("/" JOURNAL_NAME)), journal->path);

	int error = is_unmounted(journal) ? ENOMEDIUM : make_folders(folder, 0750);

	if (!error)
		error = folder_write(folder, JOURNAL_NAME, text, length);
	if (!error && stat(journal->path, &status))
		error = errno;
	if (error)
		return error;
	remember(journal, &status);
	journal->sound_length = journal->size;
	return 0;
}

static int append(struct journal *journal, const char *text, size_t length)
{
	int fd = open(journal->path, O_WRONLY | O_CLOEXEC | O_NONBLOCK);
	off_t end = (off_t)journal->sound_length;
	struct stat status;

	if (fd < 0)
		return errno;

	int error = journal->size > journal->sound_length && ftruncate(fd, end) ? errno : 0;

	if (!error)
		error = file_write_all(fd, (const uint8_t *)text, length, journal->sound_length);
	if (!error && fdatasync(fd))
		error = errno;
	/* A change that is refused must not come back with the next start. */
	if (error && !ftruncate(fd, end))
		(void)fdatasync(fd);
	if (!error) {
		journal->sound_length += length;
		journal->lines++;
	}
	if (!fstat(fd, &status))
		remember(journal, &status);
	close(fd);
	return error;
}

/* Without a name it writes the file anew. */
static int write_out(struct journal *journal, const struct config *config, enum config_kind_id kind,
		     const char *name)
{
	struct journal next = *journal;
	char *text = NULL;
	size_t length = 0;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return ENOMEM;

	bool printed = name ? print_change(out, journal, kind, name,
					   config_find_section(config, kind, name))
			    : print_all(out, &next, config);
	int error = fclose(out) || !printed ? ENOMEM : 0;

	if (!error)
		error = name ? append(journal, text, length) : replace_file(&next, text, length);
	if (!error && !name)
		*journal = next;
	if (text)
		explicit_bzero(text, length);
	free(text);
	return error;
}

int journal_note(struct journal *journal, const struct config *config, enum config_kind_id kind,
		 const char *name)
{
	struct stat status;

	if (stat(journal->path, &status))
		return errno == ENOENT ? write_out(journal, config, kind, NULL) : errno;
	if (!journal->exists || journal->inode != status.st_ino ||
	    journal->size != (uint64_t)status.st_size || journal->modified != time_of(&status))
		return ESTALE;

	int error = name ? write_out(journal, config, kind, name) : 0;

	/* It has doubled since it was last written whole, so each change bears a fixed share. */
	if (!error && journal->lines > 2 * journal->sections + SPARE_LINES)
		(void)write_out(journal, config, kind, NULL);
	return error;
}
