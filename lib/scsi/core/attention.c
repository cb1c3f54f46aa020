#include "scsi/core/attention.h"

#include "scsi/device_type.h"

/* ASC and ASCQ. */
static const uint16_t codes[UA_COUNT] = {
	[UA_POWER_ON_OR_RESET] = 0x2900,
	[UA_POWER_ON] = 0x2901,
	[UA_HARD_RESET] = 0x2902,
	[UA_LU_RESET] = 0x2903,
	[UA_NEXUS_LOSS] = 0x2907,
	[UA_CLEARED_BY_POWER_LOSS] = 0x2f01,
	[UA_CLEARED_BY_ANOTHER] = 0x2f00,
	[UA_MEDIUM_CHANGED] = 0x2800,
	[UA_MODE_PARAMETERS_CHANGED] = 0x2a01,
	[UA_RESERVATIONS_PREEMPTED] = 0x2a03,
	[UA_RESERVATIONS_RELEASED] = 0x2a04,
	[UA_REGISTRATIONS_PREEMPTED] = 0x2a05,
	[UA_ACCESS_STATE_CHANGED] = 0x2a06,
	[UA_CAPACITY_CHANGED] = 0x2a09,
	[UA_PREVIOUS_BUSY] = 0x2c07,
	[UA_PREVIOUS_TASK_SET_FULL] = 0x2c08,
	[UA_PREVIOUS_RESERVATION_CONFLICT] = 0x2c09,
	[UA_INQUIRY_DATA_CHANGED] = 0x3f03,
	[UA_LUNS_CHANGED] = 0x3f0e,
};

/*
 * Linux takes any unit attention of a drive for a new medium, and fails its reads. These say
 * nothing that a host needs to know of a drive, or does not learn otherwise.
 */
static bool is_withheld(const struct lu *lu, enum attention attention)
{
	return lu->type->is_drive && (attention == UA_NEXUS_LOSS || attention == UA_LUNS_CHANGED ||
				      attention == UA_ACCESS_STATE_CHANGED);
}

void attention_establish(struct itl *itl, enum attention attention)
{
	if (attention != UA_NONE && !itl->lu->absent && !is_withheld(itl->lu, attention))
		itl->attentions |= 1U << attention;
}

void attention_broadcast(struct lu *lu, const struct itl *except, enum attention attention)
{
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl != except)
			attention_establish(itl, attention);
}

enum attention attention_first(const struct itl *itl)
{
	return itl->attentions ? (enum attention)__builtin_ctz(itl->attentions) : UA_NONE;
}

bool attention_clear(struct itl *itl, enum attention attention)
{
	bool pending = itl->attentions & 1U << attention;

	itl->attentions &= ~(1U << attention);
	return pending;
}

/*
 * After 29h a host reads capacity, inventory, modes and paths anew, and UEFI gives a disk up at any
 * other unit attention. What it would not read anew stays: that it was fenced, or has a new medium.
 */
void attention_drop_stale(struct itl *itl)
{
	uint32_t resets = (2U << UA_NEXUS_LOSS) - 1;
	uint32_t kept = resets | 1U << UA_RESERVATIONS_PREEMPTED | 1U << UA_RESERVATIONS_RELEASED |
			1U << UA_REGISTRATIONS_PREEMPTED |
			(itl->lu->settings.removable ? 1U << UA_MEDIUM_CHANGED : 0);

	if (itl->attentions & resets || itl->lu->type->is_drive)
		itl->attentions &= kept;
}

unsigned attention_count(const struct itl *itl)
{
	return (unsigned)__builtin_popcount(itl->attentions);
}

uint32_t attention_sense(enum attention attention)
{
	return (uint32_t)KEY_UNIT_ATTENTION << 16 | codes[attention];
}
