/* Where a configuration comes from: files, memory or the command line. */
#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "config/internal.h"
#include "util/text.h"

static void load_file(struct loader *loader, char *file)
{
	const char *problem;
	char *text = source_read(loader, file, &problem);

	if (text)
		syntax_parse(loader, file, text);
	else
		report_error(loader, (struct place){ file, 0 },
			     "cannot read this configuration file: %s; it must be a text file that "
			     "the daemon's user can read",
			     problem);
}

/* Editors keep their lock and swap files under hidden names. */
static int is_conf(const struct dirent *entry)
{
	return !fnmatch("*.conf", entry->d_name, FNM_PERIOD);
}

/* alphasort() would depend on the locale. */
static int by_bytes(const struct dirent **a, const struct dirent **b)
{
	return strcmp((*a)->d_name, (*b)->d_name);
}

static void load_folder(struct loader *loader, char *folder)
{
	struct dirent **entries;
	int count = scandir(folder, &entries, is_conf, by_bytes);

	if (count < 0) {
		if (errno != ENOENT && errno != ENOTDIR)
			report_error(loader, (struct place){ folder, 0 },
				     "cannot list this folder: %s; let the daemon's user read it",
				     strerror(errno));
		return;
	}
	for (int i = 0; i < count; i++) {
		size_t size = strlen(folder) + strlen(entries[i]->d_name) + sizeof("/");
		char *file = loader_allocate(loader, size);

		if (file && text_format(file, size, "%s/%s", folder, entries[i]->d_name) &&
		    strcmp(file, loader->model->config.file) != 0)
			load_file(loader, file);
		free(entries[i]);
	}
	free(entries);
}

static char *start_with_file(struct loader *loader, const char *file)
{
	if (!loader_start(loader))
		return NULL;
	loader->model->config.file = source_absolute(loader, NULL, file);
	if (!loader->model->config.file)
		report_error(loader, (struct place){ NULL, 0 },
			     "cannot find the full path of %s; give one that starts with /", file);
	return loader->model->config.file;
}

static struct config *load(const char *file, const struct config *running, bool reads_journal,
			   config_report *report, void *context)
{
	struct loader loader;
	char *path = start_with_file(&loader, file);

	loader.may_open_files = true;
	if (path) {
		char *folder = source_absolute(&loader, path, "conf.d");

		load_file(&loader, path);
		if (folder)
			load_folder(&loader, folder);
		loader_check_daemon(&loader);
		/* After an error, what was put would only add complaints of what it misses. */
		if (!loader.failure && reads_journal)
			journal_load(&loader, running);
		else if (!loader.failure)
			journal_pass_over(&loader, running);
		loader_check(&loader);
		if (loader.has_faulty_put && !running)
			report_warning(
				&loader, (struct place){ loader.model->journal->path, 0 },
				"this has what was put. If lunboxd cannot start because of a "
				"section, remove each line here that has its name");
	}
	return loader_finish(&loader, report, context);
}

struct config *config_load(const char *file, config_report *report, void *context)
{
	return load(file, NULL, true, report, context);
}

struct config *config_reload(const struct config *running, bool reads_journal,
			     config_report *report, void *context)
{
	return load(running->file, running, reads_journal, report, context);
}

struct config *config_load_text(const char *file, const void *bytes, size_t length,
				config_report *report, void *context)
{
	struct loader loader;
	const char *problem = NULL;
	char *path = start_with_file(&loader, file);
	char *text = path ? source_decode(&loader, bytes, length, &problem) : NULL;

	if (text)
		syntax_parse(&loader, path, text);
	else if (path)
		report_error(&loader, (struct place){ path, 0 }, "%s; save it as UTF-8", problem);
	return loader_finish(&loader, report, context);
}

/* The XDG specification says to ignore a relative path. */
static bool below_variable(char *out, size_t size, const char *variable, const char *below)
{
	const char *folder = getenv(variable);

	return folder && *folder == '/' && text_format(out, size, "%s/%s", folder, below);
}

static bool default_state_dir(char *out, size_t size)
{
	if (!geteuid())
		return text_copy(out, size, CONFIG_SYSTEM_STATE_DIR);
	return below_variable(out, size, "XDG_STATE_HOME", "lunbox") ||
	       below_variable(out, size, "HOME", ".local/state/lunbox");
}

bool config_default_socket(char *out, size_t size)
{
	if (!geteuid())
		return text_copy(out, size, CONFIG_SYSTEM_SOCKET);
	return below_variable(out, size, "XDG_RUNTIME_DIR", "lunbox/control.sock") ||
	       (default_state_dir(out, size) && text_append(out, size, "/control.sock"));
}

static const struct place command_line;

static void open_section(struct loader *loader, const char *title)
{
	char *header = loader_scratch_copy(loader, title);

	if (header)
		loader_section(loader, command_line, header);
}

static void set(struct loader *loader, const char *name, const char *text)
{
	const struct config_key *key =
		loader->out_of_memory ? NULL : loader_key(loader, command_line, name);

	if (key && text)
		loader_set(loader, command_line, key, text);
}

static void describe_daemon(struct loader *loader)
{
	char state[PATH_MAX], socket[PATH_MAX];

	if (!default_state_dir(state, sizeof(state)) ||
	    !config_default_socket(socket, sizeof(socket))) {
		report_error(loader, command_line,
			     "there is no folder for the state; set HOME or XDG_STATE_HOME");
		return;
	}
	open_section(loader, "daemon");
	set(loader, "state_dir", state);
	set(loader, "control_socket", socket);
}

struct config *config_from_files(const char *listen, const char *size, char *const *files,
				 size_t count, config_report *report, void *context)
{
	struct loader loader;

	if (!loader_start(&loader))
		return loader_finish(&loader, report, context);
	describe_daemon(&loader);
	open_section(&loader, "portal default");
	set(&loader, "listen", listen ? listen : "127.0.0.1");
	open_section(&loader, "target disks");
	set(&loader, "iqn", "iqn.2026-12.org.lunbox:disks");
	set(&loader, "allow", "any");
	for (size_t i = 0; i < count; i++) {
		char title[sizeof("lun disks/") + 20];

		text_format(title, sizeof(title), "lun disks/%zu", i);
		open_section(&loader, title);
		set(&loader, "path", files[i]);
		set(&loader, "size", size);
	}
	return loader_finish(&loader, report, context);
}
