/* CDBs and parameter lists, from three hosts at once and with no transport in between. */
#include <stdlib.h>
#include <string.h>

#include "fuzz/fuzz.h"
#include "scsi/device_type.h"
#include "scsi/mmc/mmc.h"
#include "scsi/sbc/sbc.h"
#include "scsi/sbc/token.h"

enum { HOSTS = 3, MAX_MOVES = 100, MAX_LIST = 2048, AT_TOKEN = 16 };
enum move { COMMAND, FUNCTION, STORE, TIME, RECONNECT, ADMIN, MOVE_COUNT };

enum quirk {
	LUN = 0x03,
	KEEPS_ATTENTIONS = 1 << 2,
	KEEPS_INVALID_BITS = 1 << 3,
	USES_TOKEN = 1 << 4, /* the last that any host was given */
	SIZES_UNKNOWN = 1 << 5,
	ATTRIBUTE_SHIFT = 6,
};

struct host {
	struct nexus *nexus;
	bool lost;
};

struct sent {
	struct task task;
	size_t known;
	uint8_t list[MAX_LIST];
};

static struct host hosts[HOSTS];
static uint8_t token[TOKEN_SIZE];
static unsigned open_count, last_tag;

static bool take_data(struct task *task)
{
	REQUIRE(task->data_length <= task->buffer->capacity);
	REQUIRE(task->sizes_unknown || task->data_length <= task->data_in_size);
	if (task->cdb[0] == 0x84 && task->data_length > TOKEN_SIZE)
		memcpy(token, task_data(task) + task->data_length - TOKEN_SIZE, TOKEN_SIZE);
	return true;
}

static bool give_data(struct task *task)
{
	const struct sent *sent = container_of(task, struct sent, task);

	REQUIRE(task->sizes_unknown || task->data_length <= task->data_out_size);
	memset(task_data(task), 0, task->data_length);
	memcpy(task_data(task), sent->list, min_size(sent->known, task->data_length));
	return true;
}

static bool stop_data(struct task *task)
{
	return task != NULL;
}

static void end_command(struct task *task)
{
	uint8_t sense[SENSE_MAX_LENGTH];

	REQUIRE(task->silent ||
		!!task_sense_data(task, sense) == (task->status == STATUS_CHECK_CONDITION));
	buffer_put(task->buffer);
	free(task);
	open_count--;
}

static void end_function(struct tmf *tmf)
{
	free(tmf);
	open_count--;
}

static void keep_valid_bits(struct task *task)
{
	const struct command *command = command_find(task->lu, task->cdb);
	size_t length = cdb_length(task->cdb[0]);

	for (size_t i = 1; command && i < length; i++)
		task->cdb[i] &= command_usage(command, length, i);
}

/* Its arguments: quirks, the CDB, the buffer's size, and a word N before N bytes of data. */
static void move_command(struct host *host, struct input *input)
{
	struct sent *sent = calloc(1, sizeof(*sent));
	uint8_t quirks = take_byte(input);

	REQUIRE(sent);

	struct task *task = &sent->task;

	take_bytes(input, task->cdb, CDB_SIZE);
	task->data_in_size = task->data_out_size = take_word(input);
	task->sizes_unknown = quirks & SIZES_UNKNOWN;
	task->attribute = quirks >> ATTRIBUTE_SHIFT;
	task->tag = ++last_tag;
	lun_encode(task->lun, quirks & LUN);
	sent->known = take_word(input) % MAX_LIST;
	take_bytes(input, sent->list, sent->known);
	if (quirks & USES_TOKEN)
		memcpy(sent->list + AT_TOKEN, token, TOKEN_SIZE);
	open_count++;
	task_announce(host->nexus, task);
	if (!(quirks & KEEPS_INVALID_BITS))
		keep_valid_bits(task);
	if (!(quirks & KEEPS_ATTENTIONS))
		task->itl->attentions = 0;
	task_start(task);
}

static void move_function(struct host *host, struct input *input)
{
	struct tmf *tmf = calloc(1, sizeof(*tmf));
	uint8_t choice = take_byte(input);

	REQUIRE(tmf);
	tmf->function = (choice & 0x0f) % TMF_FUNCTION_COUNT;
	tmf->managed_tag = last_tag - (choice >> 6);
	lun_encode(tmf->lun, choice >> 4 & LUN);
	open_count++;
	tmf_start(host->nexus, tmf);
}

static void move_store(struct host *host, struct input *input)
{
	(void)host;
	take_store_move(input);
}

static void move_time(struct host *host, struct input *input)
{
	(void)host;
	stage_pass_time(take_byte(input) * SECOND);
}

static void on_lost(struct nexus *nexus)
{
	((struct host *)nexus_session(nexus))->lost = true;
}

static void join(struct host *host)
{
	static const char *const names[HOSTS] = { "iqn.a,i,0x000000000001",
						  "iqn.b,i,0x000000000001",
						  "iqn.a,i,0x000000000001" };
	size_t index = (size_t)(host - hosts);

	*host = (struct host){ .nexus = nexus_open(
				       &stage.ports[index / 2], names[index],
				       (struct nexus_terms){ .session = host, .peer = host }) };
	REQUIRE(host->nexus);
}

static void leave(struct host *host)
{
	nexus_lose(host->nexus, ABORT_BY_NEXUS_LOSS, on_lost);
	for (stage_pass_time(0); !host->lost && stage.held_count; stage_pass_time(0))
		stage_complete(0, 0);
	REQUIRE(host->lost);
	nexus_close(host->nexus);
}

static void move_reconnect(struct host *host, struct input *input)
{
	(void)input;
	leave(host);
	join(host);
}

static void move_admin(struct host *host, struct input *input)
{
	uint8_t choice = take_byte(input);
	struct lu *lu = target_find_lu(stage.target, choice >> 2 & 1);

	if (choice % 4 == 0)
		target_expect_power_loss(stage.target);
	else if (choice % 4 == 1)
		port_set_alua(host->nexus->port, choice >> 2 & 3);
	else if (lu && choice % 4 == 2)
		lu_set_standby(lu, !lu->standby);
	else if (lu)
		stage_remove_lu(lu->number);
	target_review_access(stage.target);
}

void fuzz_one(struct input *input)
{
	static const struct port_ops ops = { .send_data_in = take_data,
					     .receive_data_out = give_data,
					     .terminate_data_transfer = stop_data,
					     .command_complete = end_command,
					     .function_executed = end_function };
	static void (*const moves[MOVE_COUNT])(struct host *, struct input *) = {
		move_command, move_function, move_store, move_time, move_reconnect, move_admin,
	};

	last_tag = 0;
	memset(token, 0, sizeof(token));
	stage_open(NULL, &ops);
	take_lus(input);
	for (size_t i = 0; i < HOSTS; i++)
		join(&hosts[i]);
	for (unsigned count = 0; input->left && count < MAX_MOVES; count++) {
		uint8_t step = take_byte(input);

		moves[step / HOSTS % MOVE_COUNT](&hosts[step % HOSTS], input);
		stage_pass_time(0);
	}
	/* Once nothing holds them up, all tasks end by themselves. */
	for (unsigned round = 0; open_count; round++) {
		REQUIRE(round <= MAX_MOVES);
		stage_complete_all();
		stage_pass_time(stage.target->power_loss_timeout);
		for (size_t i = 0; i < (size_t)HOSTS * STAGE_LUS; i++)
			move_function(&hosts[i % HOSTS],
				      &(struct input){ &(uint8_t){ (uint8_t)(i / HOSTS << 4 |
									     TMF_CLEAR_ACA) },
						       1 });
	}
	for (size_t i = 0; i < HOSTS; i++)
		leave(&hosts[i]);
	stage_close();
}

#define CDB(...) ((const uint8_t[CDB_SIZE]){ __VA_ARGS__ })
#define LIST(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((uint8_t[]){ __VA_ARGS__ })

static void seed_command(uint8_t host, uint8_t quirks, const uint8_t *cdb, const uint8_t *list,
			 size_t length)
{
	SEED(COMMAND * HOSTS + host, quirks | SIZES_UNKNOWN);
	seed_add(cdb, CDB_SIZE);
	SEED(WORD(0), WORD(length));
	seed_add(list, length);
}

/* Every row of the opcode table, with lengths that are small and not zero. */
static void seed_rows(const struct device_type *type, uint8_t opcode)
{
	for (const struct command *row = command_rows(type, opcode); row && row->name; row++) {
		uint8_t cdb[CDB_SIZE] = { opcode, row->service_action };
		struct cdb_field field =
			row->parameter_length.size ? row->parameter_length : row->allocation_length;
		size_t length = cdb_length(opcode);

		if (field.size)
			cdb[field.at + field.size - 1] = row->parameter_length.size ? 24 : 255;
		else if (row->flags & HAS_RANGE)
			cdb[length - (length > 10 ? 3 : 2)] = 2;
		if (type == &mmc_cdrom)
			SEED(CDROM_LUS);
		else
			SEED(PLAIN_LUS);
		seed_command(0, 0, cdb, LIST(0));
		seed_end();
	}
}

static void seed_reservations(uint8_t action)
{
	SEED(PLAIN_LUS);
	seed_command(
		0, 0, CDB(0x5f, 0, [8] = 40),
		LIST([15] = 1, [20] = 0x09, [27] = 12, 0x05, 0, 0, 8, 'i', 'q', 'n', '.', 'c'));
	seed_command(1, 0, CDB(0x5f, 0, [8] = 24), LIST([15] = 2, [20] = 0x04));
	seed_command(1, 0, CDB(0x5f, 1, 5, [8] = 24), LIST([7] = 2));
	seed_command(action != 5, 0, CDB(0x5f, action, 5, [8] = action == 7 ? 36 : 24),
		     LIST([7] = action == 5 ? 1 : 2, [15] = 2, [19] = 1, [23] = 12, 0x05, 0, 0, 8,
			  'i', 'q', 'n', '.', 'd'));
	seed_command(2, 0, CDB(0x5e, 3, [7] = 8), LIST(0));
	seed_end();
}

/* The stage makes the NAA identifier of LU N from the byte N. */
static void seed_copies(void)
{
	SEED(PLAIN_LUS, STORE * HOSTS, 0);
	seed_command(0, 0, CDB(0x83, 0, [13] = 108),
		     LIST([3] = 64, [11] = 28, [16] = 0xe4, [20] = 1, 3, 0, 16, 0x60,
			  0x20, [48] = 0xe4, [52] = 1, 3, 0, 16, 0x61, 0x21, 1, 1, 1, 1, 1, 1, 1, 1,
			  1, 1, 1, 1, 1, 1, [80] = 2, 0, 0, 24, 0, 0, 0, 1, 0, 0, 0, 8));
	seed_command(0, 0, CDB(0x84, 0, [13] = 12), LIST(0));
	seed_end();

	SEED(PLAIN_LUS);
	seed_command(0, 0, CDB(0x83, 0x10, [13] = 32), LIST([1] = 30, [15] = 16, [27] = 8));
	seed_command(0, 0, CDB(0x84, 0x07, [12] = 4), LIST(0));
	seed_command(1, USES_TOKEN | 1, CDB(0x83, 0x11, [12] = WORD(552)),
		     LIST(WORD(550), [535] = 16, [547] = 8));
	seed_end();
}

/* IDENTIFY DEVICE, SMART, TRIM, and queued commands of which one is aborted. */
static void seed_sata(void)
{
	SEED(SATA_LUS);
	seed_command(0, 0, CDB(0x85, 0x08, 0x0e, [6] = 1, [14] = 0xec), LIST(0));
	seed_command(0, 0, CDB(0xa1, 0x08, 0x2e, 0xd0, 1, 0, 0x4f, 0xc2, 0, 0xb0), LIST(0));
	seed_command(0, 0, CDB(0x85, 0x0d, 0x06, 0, 1, 0, 1, [13] = 0x40, 0x06), LIST([6] = 8));
	SEED(STORE * HOSTS, 0);
	seed_command(1, 0, CDB(0x2a, [8] = 2), LIST(0));
	seed_command(0, 0, CDB(0x85, 0x19, 0x0d, 0, 1, [8] = 9, [13] = 0x40, 0x60), LIST(0));
	SEED(FUNCTION * HOSTS, TMF_ABORT_TASK, STORE * HOSTS, 1);
	seed_end();
}

void fuzz_seeds(void)
{
	for (unsigned opcode = 0; opcode < OPCODE_COUNT; opcode++) {
		seed_rows(&sbc_disk, (uint8_t)opcode);
		seed_rows(&mmc_cdrom, (uint8_t)opcode);
	}
	for (uint8_t action = 2; action <= 7; action++)
		seed_reservations(action);
	seed_copies();
	seed_sata();

	SEED(PLAIN_LUS);
	seed_command(0, 0, CDB(0x15, 0x11, [4] = 16),
		     LIST([4] = 0x0a, 10, 0x22, [12] = 0xff, 0xff));
	seed_command(1, KEEPS_ATTENTIONS, CDB(0x1a, 0, 0x3f, 0xff, 0xff), LIST(0));
	seed_command(1, 0, CDB(0x12, 1, 0x83, 1), LIST(0));
	seed_command(1, 0, CDB(0x42, [8] = 24), LIST(0, 22, 0, 16, [19] = 9));
	seed_command(1, 1, CDB(0x48, 0x81, [8] = 6), LIST(0x82, 0, 0, 2, 1, 2));
	seed_end();
}
