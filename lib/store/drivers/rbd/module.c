#include "store/drivers/rbd/module.h"

#include <dlfcn.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "util/text.h"

#define MODULE_NAME "lunbox-rbd.so"

/* In a build folder it lies beside the program. */
static const char *find_module(char path[PATH_MAX])
{
	char program[PATH_MAX] = "";
	const char *slash = readlink("/proc/self/exe", program, sizeof(program) - 1) > 0
				    ? strrchr(program, '/')
				    : NULL;

	if (!HAVE_RBD)
		return "this lunboxd was built without Ceph support; build it with -Drbd=enabled";
	if (slash &&
	    text_format(path, PATH_MAX, "%.*s/" MODULE_NAME, (int)(slash - program), program) &&
	    !access(path, F_OK))
		return NULL;
	text_copy(path, PATH_MAX, MODULE_FOLDER "/" MODULE_NAME);
	return access(path, F_OK) ? "Ceph support is not installed; install the package lunbox-rbd"
				  : NULL;
}

const char *module_absence(void)
{
	char path[PATH_MAX];

	return find_module(path);
}

/* It is never unloaded, since Ceph's libraries do not expect that. */
void module_open(struct store_opening *opening)
{
	char path[PATH_MAX];
	const char *absence = find_module(path);
	void *library = absence ? NULL : dlopen(path, RTLD_NOW | RTLD_LOCAL);
	const struct store_module *module = library ? dlsym(library, "lunbox_rbd_module") : NULL;

	if (absence)
		text_copy(opening->problem, sizeof(opening->problem), absence);
	else if (!module)
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot load Ceph support: %s", dlerror());
	else if (strcmp(module->version, LUNBOX_VERSION) != 0)
		text_format(opening->problem, sizeof(opening->problem),
			    "%s has version %s and this lunboxd " LUNBOX_VERSION
			    "; install both in one version and restart",
			    path, module->version);
	else
		module->open(opening);
}
