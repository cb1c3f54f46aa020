/* The configuration file. Either it loads, or an error is reported. */
#include <string.h>

#include "config/config.h"
#include "fuzz/fuzz.h"

static const char example[] =
	"[daemon]\nthreads = 2\npoll = 50us\nbuffer_limit = 1.5G\nmetrics_listen = [::1]:9260\n"
	"[portal lan]\nlisten = 127.0.0.1:3260\nadvertise = a.example:1\nalua = standby\ntag = 1\n"
	"[initiator web]\niqn = iqn.1993-08.org.debian:01:web\naddress = 192.0.2.0/24, ::1\n"
	"chap_user = web\nchap_secret = correct horse battery\nchap_algorithms = md5, sha256\n"
	"mutual_user = store\nmutual_secret = \"another ; long secret\"\n"
	"[target store]\niqn = iqn.2026-12.org.example:store\nallow = web\nportals = lan\n"
	"[lun store/0]\npath = a.img\nsize = 10G\nnaa = 0x6001405000000000000000000000abcd\n"
	"qerr = 3\nserial = s1\nallow_read_only = any\n"
	"[lun store/1]\ntype = cdrom\npath = a.iso\nallow = web:2, all:3\n"
	"[initiator all]\niqn = iqn.*\nping = no\ndiscovery_chap = no\n"
	"[portal link]\nlisten = [fe80::1%eth0]\n[target old]\niqn = Old\nkeep_case = yes\n"
	"; The end.\n";

static void count_errors(void *count, bool is_error, const char *message)
{
	REQUIRE(message[0] && !strchr(message, '\n'));
	*(unsigned *)count += is_error;
}

static void count_changes(void *count, const char *line)
{
	count_errors(count, true, line);
}

void fuzz_one(struct input *input)
{
	static struct config *known;
	unsigned errors = 0, changes = 0;

	if (!known)
		known = config_load_text("/a.conf", example, strlen(example), count_errors,
					 &errors);
	REQUIRE(known);

	struct config *config =
		config_load_text("/a.conf", input->bytes, input->left, count_errors, &errors);

	REQUIRE(!config == !!errors);
	if (!config)
		return;
	config_describe_changes(config, config, count_changes, &changes);
	REQUIRE(!changes);
	config_describe_changes(known, config, count_changes, &changes);
	config_unref(config);
}

void fuzz_seeds(void)
{
	seed_add(example, strlen(example));
	seed_end();
}
