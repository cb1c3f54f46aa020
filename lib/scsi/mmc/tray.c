/*
 * The tray, and the events that tell a host of its medium. Installers eject their disc when they
 * are done, while others may still be reading it. So each I_T nexus has a tray of its own, which
 * closes when its session ends.
 */
#include "scsi/mmc/handlers.h"

enum { START = 0x01, LOEJ = 0x02, POWER_CONDITION = 0xf0, PREVENT = 0x01, PERSISTENT = 0x02 };

/* Nothing spins, so only a load or an eject does anything. */
void move_tray(struct task *task)
{
	struct itl *itl = task->itl;
	bool moves = (task->cdb[4] & (POWER_CONDITION | LOEJ)) == LOEJ;
	bool ejects = !(task->cdb[4] & START);

	if (moves && ejects && itl->prevents_removal) {
		task_fail(task, SENSE_MEDIUM_REMOVAL_PREVENTED);
		return;
	}
	if (moves && !ejects && itl->has_ejected) {
		itl->medium_news = TOLD_OF_NO_MEDIUM;
		attention_establish(itl, UA_MEDIUM_CHANGED);
	}
	if (moves)
		itl->has_ejected = ejects;
	task_good(task);
}

/* A persistent lock would only disable the eject button, and there is none. */
void lock_tray(struct task *task)
{
	if (!(task->cdb[4] & PERSISTENT))
		task->itl->prevents_removal = task->cdb[4] & PREVENT;
	task_good(task);
}

enum { MEDIA_CLASS = 4, EVENT_HEADER = 4, MEDIA_EVENT_LENGTH = 4 };

static void add_media_event(struct task *task)
{
	enum { NO_CHANGE = 0, NEW_MEDIA = 2, MEDIA_REMOVAL = 3, DOOR_OPEN = 0x01, PRESENT = 0x02 };
	struct itl *itl = task->itl;
	bool is_present = has_medium(task);
	enum medium_news news = is_present ? TOLD_OF_THIS_MEDIUM : TOLD_OF_NO_MEDIUM;
	uint8_t *event = reply_add(task, MEDIA_EVENT_LENGTH);

	event[0] = news == itl->medium_news ? NO_CHANGE : is_present ? NEW_MEDIA : MEDIA_REMOVAL;
	event[1] = is_present ? PRESENT : itl->has_ejected ? DOOR_OPEN : 0;
	/* A host that asks only for the header has not been told. */
	if (cdb_field(task->cdb, task->command->allocation_length) > EVENT_HEADER)
		itl->medium_news = news;
}

void get_event_status_notification(struct task *task)
{
	enum { POLLED = 0x01, NO_EVENT_AVAILABLE = 0x80 };
	bool wants_media = task->cdb[4] >> MEDIA_CLASS & 1;

	if (!(task->cdb[1] & POLLED)) {
		task_invalid_cdb(task, 1, 0);
		return;
	}

	uint8_t *header = reply_add(task, EVENT_HEADER);

	header[2] = wants_media ? MEDIA_CLASS : NO_EVENT_AVAILABLE;
	header[3] = 1 << MEDIA_CLASS;
	if (wants_media)
		add_media_event(task);
	put_be16(header, reply_length(task) - 2);
	reply_send(task);
}

void mechanism_status(struct task *task)
{
	enum { LENGTH = 8, DOOR_OPEN = 0x10 };

	reply_add(task, LENGTH)[1] = task->itl->has_ejected ? DOOR_OPEN : 0;
	reply_send(task);
}
