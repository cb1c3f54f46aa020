/* The admin's snapshots, restores and freezes, which meet whatever else happens to their LUs. */
#include "service/backup.h"
#include "simulation/life/life.h"

enum kind { FREEZE, SNAPSHOT, RESTORE };
enum { CLIENTS = 3 };

static struct client {
	struct backup *backup; /* NULL while it is free */
	struct work news;
	enum kind kind;
	int slot;
	unsigned self;
	uint64_t left; /* of a restore's image */
	bool has_ended, has_piece;
} clients[CLIENTS];

static void release(struct client *client)
{
	work_cancel(&client->news);
	backup_release(client->backup);
	client->backup = NULL;
}

static void on_news(struct work *work)
{
	struct client *client = container_of(work, struct client, news);
	enum backup_stage now = client->backup->stage;

	if (now == BACKUP_PAUSED)
		check_no_write_at_store(client->slot, "the pause of a backup");
	if (now < BACKUP_FINISHING && client->self != world.slots[client->slot].self)
		violation("a backup outlives its LU");
	if (now < BACKUP_DONE)
		return;
	TELL("  the backup of slot %d ends: %s", client->slot, client->backup->problem);
	release(client);
}

static void begin(struct served_lu *served, void *context)
{
	struct client *client = context;

	TELL("the admin begins a backup of kind %d on slot %d", client->kind, client->slot);
	work_init(&client->news, on_news);
	client->backup = client->kind == FREEZE ? backup_freeze(served, 2 * SECOND, &client->news)
			 : client->kind == SNAPSHOT
				 ? backup_snapshot(served, 16 * KIB, &client->news)
				 : backup_restore(served, client->left, true, &client->news);
	REQUIRE(client->backup);
}

static bool begin_on(struct client *client, enum kind kind, int slot)
{
	char name[] = { 't', (char)('0' + slot / LUNS), '/', (char)('0' + slot % LUNS), '\0' };

	if (client->backup || world.service.context.stopping)
		return false;
	*client = (struct client){ .kind = kind,
				   .slot = slot,
				   .self = world.slots[slot].self,
				   .left = (uint64_t)LEAST_BLOCKS * BLOCK };
	return service_with_lu(&world.service, name, begin, client);
}

/* A disk with half an image is of no use to the hosts, so it is soon restored again. */
bool step_back_up(void)
{
	int slot = (int)pick(SLOTS), disk = world.slots[slot].disk;
	bool restores = chance(32) || (disk != NO_DISK && world.disks[disk].is_unfinished);

	return begin_on(&clients[pick(CLIENTS)], restores ? RESTORE : (enum kind)pick(RESTORE),
			slot);
}

static bool feed(struct client *client)
{
	if (client->left) {
		uint64_t taken = backup_put(client->backup, NULL, min_u64(client->left, 2 * KIB));

		client->left -= taken;
		return taken;
	}
	if (client->has_ended)
		return false;
	client->has_ended = true;
	backup_put_end(client->backup);
	return true;
}

/* The call that gives no piece has still put the last one back. */
static bool take_piece(struct client *client)
{
	bool had_piece = client->has_piece;

	client->has_piece = backup_next_piece(client->backup);
	return had_piece || client->has_piece;
}

static bool drive(struct client *client)
{
	struct backup *backup = client->backup;

	if (served_lu_is_leaving(backup->served) && backup->stage < BACKUP_FINISHING)
		violation("a backup goes on although its LU has been removed");
	if (backup->stage == BACKUP_READY)
		backup_pause(backup);
	else if (backup->stage == BACKUP_PAUSED)
		backup_resume(backup, false);
	else if (backup->stage != BACKUP_RUNNING)
		return false;
	else if (client->kind == RESTORE)
		return feed(client);
	else
		return take_piece(client);
	return true;
}

bool step_drive_backup(void)
{
	for (unsigned first = pick(CLIENTS), i = first; i < first + CLIENTS; i++)
		if (clients[i % CLIENTS].backup && drive(&clients[i % CLIENTS]))
			return true;
	return false;
}

bool step_interrupt_backup(void)
{
	struct client *client = &clients[pick(CLIENTS)];

	if (!client->backup)
		return false;
	TELL("the admin interrupts the backup of slot %d", client->slot);
	release(client);
	return true;
}

void check_no_backup_is_left(void)
{
	for (size_t i = 0; i < CLIENTS; i++)
		if (clients[i].backup)
			violation("a backup never ends");
}
