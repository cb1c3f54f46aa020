/* The settings of a target, and those of the system. */
#include <string.h>

#include "cli/tgtadm/ledger.h"

struct fixed {
	const char *key, *value; /* NULL: lunbox has no such thing */
};

/* lunbox offers the same to every host, so only these values can be honoured. */
static const struct fixed target_keys[] = {
	{ "MaxRecvDataSegmentLength", "262144" },
	{ "HeaderDigest", "CRC32C,None" },
	{ "DataDigest", "CRC32C,None" },
	{ "InitialR2T", "No" },
	{ "MaxOutstandingR2T", "16" },
	{ "ImmediateData", "Yes" },
	{ "FirstBurstLength", "262144" },
	{ "MaxBurstLength", "1048576" },
	{ "DataPDUInOrder", "Yes" },
	{ "DataSequenceInOrder", "Yes" },
	{ "ErrorRecoveryLevel", "0" },
	{ "IFMarker", "No" },
	{ "OFMarker", "No" },
	{ "DefaultTime2Wait", "0" },
	{ "DefaultTime2Retain", "0" },
	{ "OFMarkInt", "Reject" },
	{ "IFMarkInt", "Reject" },
	{ "MaxConnections", "1" },
	{ "MaxXmitDataSegmentLength", NULL },
	{ "MaxQueueCmd", NULL },
	{ "nop_interval", NULL },
	{ "nop_count", NULL },
	{ NULL, NULL },
};

static const struct fixed system_keys[] = {
	{ "Debug", "off" },	  { "iSNS", "Off" },	      { "iSNSAccessControl", "Off" },
	{ "iSNSServerIP", NULL }, { "iSNSServerPort", NULL }, { NULL, NULL },
};

static enum tgt_error set_state(struct job *job, int tid, const char *state)
{
	char name[SECTION_NAME_SIZE];
	bool offline = !strcmp(state, "offline");

	if (!offline && strcmp(state, "ready") != 0)
		return refuse(job, TGT_INVALID, "a state is ready or offline");
	if (offline == is_offline(job, tid))
		return TGT_OK;
	return access_change(job, tid, note_name(name, tid, NOTE_OFFLINE, NULL),
			     offline ? blank_note(job) : NULL);
}

/* The text is one setting, whose value may have commas. */
static enum tgt_error update(struct job *job, int tid, const struct fixed *fixed)
{
	char *value = job->request.text, *key = strsep(&value, "=");

	if (!value)
		return refuse(job, TGT_INVALID, "an update takes --name and --value");
	if (!strcasecmp(key, "state"))
		return set_state(job, tid, value);
	while (fixed->key && strcasecmp(fixed->key, key) != 0)
		fixed++;
	if (!fixed->key)
		return refuse(job, TGT_UNKNOWN_PARAMETER, "there is no setting %s", key);
	if (!fixed->value)
		return refuse(job, TGT_UNSUPPORTED, "%s cannot be set; leave it out", key);
	if (strcasecmp(fixed->value, value) != 0)
		return refuse(job, TGT_UNSUPPORTED, "%s is always %s; leave it out", key,
			      fixed->value);
	return TGT_OK;
}

enum tgt_error target_update(struct job *job)
{
	enum tgt_error error = target_find(job);

	return error ? error : update(job, job->request.header.tid, target_keys);
}

enum tgt_error target_show_keys(struct job *job)
{
	for (const struct fixed *fixed = target_keys; fixed->value; fixed++)
		(void)fprintf(job->out, "%s=%s\n", fixed->key, fixed->value);
	return target_find(job);
}

enum tgt_error system_update(struct job *job)
{
	return update(job, SYSTEM_TID, system_keys);
}

/* tgtd exits if it has no targets, and so forgets its accounts. */
enum tgt_error system_delete(struct job *job)
{
	json_t *result, *section;
	enum tgt_error error = api_get(job, "target", NULL, &result);
	const char *rest;
	size_t i;

	json_array_foreach(json_object_get(result, "sections"), i, section)
		if (tid_of(section, &rest) > SYSTEM_TID && !*rest)
			return refuse(job, TGT_INVALID, "there are still targets");
	if (!error)
		error = notes_clear(job, SYSTEM_TID);
	if (!error)
		error = notes_clear(job, ACCOUNTS);
	job->ends_bridge = !error;
	return error;
}
