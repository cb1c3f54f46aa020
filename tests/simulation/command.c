/* Random commands, and their CDBs and data. */
#include <string.h>

#include "simulation/world.h"
#include "util/bytes.h"

enum { KEYS = 4, NACA = 0x04, FUA = 0x08, PAGE_FORMAT = 0x10, SENSE_LENGTH = 18 };

static const struct {
	const char *name;
	unsigned weight;
	uint8_t opcode, control; /* where its CONTROL byte is */
} kinds[KIND_COUNT] = {
	[READ] = { "READ", 14, 0x28, 9 },
	[WRITE] = { "WRITE", 20, 0x2a, 9 },
	[COMPARE_AND_WRITE] = { "COMPARE AND WRITE", 4, 0x89, 15 },
	[SYNCHRONIZE] = { "SYNCHRONIZE CACHE", 3, 0x35, 9 },
	[TEST_READY] = { "TEST UNIT READY", 3, 0x00, 5 },
	[REQUEST_SENSE] = { "REQUEST SENSE", 5, 0x03, 5 },
	[UNKNOWN_COMMAND] = { "an unknown command", 1, 0x02, 5 },
	[SELECT_CONTROL] = { "MODE SELECT of the Control page", 1, 0x15, 5 },
	[SELECT_CACHING] = { "MODE SELECT of the Caching page", 1, 0x15, 5 },
	[RESERVE_6] = { "RESERVE(6)", 1, 0x16, 5 },
	[RELEASE_6] = { "RELEASE(6)", 3, 0x17, 5 },
	[RESERVE_OUT] = { "PERSISTENT RESERVE OUT", 8, 0x5f, 9 },
};

struct modes choose_modes(void)
{
	return (struct modes){ .tas = chance(128),
			       .tst = chance(64),
			       .qerr = chance(192) ? 0 : (uint8_t)(1 + 2 * pick(2)),
			       .interlock = chance(224) ? 0 : (uint8_t)(2 + pick(2)),
			       .wce = chance(192) };
}

static enum kind choose_kind(void)
{
	enum kind kind = READ;

	for (unsigned left = pick(64); left >= kinds[kind].weight; kind++)
		left -= kinds[kind].weight;
	return kind;
}

/* Mostly with the keys that would work. */
static void choose_reserve_out(struct op *op)
{
	static const enum action actions[] = {
		REGISTER, RESERVE,  RESERVE,	       RELEASE,		 CLEAR,
		PREEMPT,  REGISTER, PREEMPT_AND_ABORT, PREEMPT_AND_ABORT
	};
	static const unsigned types[] = { 1, 3, 5, 6, 7, 8 };
	const struct persistent *state = &model.units[op->lun].persistent;

	op->key = chance(240) ? state->keys[op->host] : pick(KEYS);
	op->action = op->key || chance(32) ? actions[pick(ARRAY_SIZE(actions))] : REGISTER_ANYWAY;
	op->action_key = op->action == PREEMPT_AND_ABORT ? state->keys[pick(HOSTS)] : pick(KEYS);
	op->type = state->type && chance(160) ? state->type : types[pick(ARRAY_SIZE(types))];
}

void choose_command(struct op *op)
{
	const struct unit *unit = &model.units[op->lun];
	bool sensing = unit->attentions[op->host] && chance(128);

	op->kind = sensing ? REQUEST_SENSE : choose_kind();
	op->queueing = chance(unit->aca[op->host] ? 128 : 1) ? ACA
		       : chance(224)			     ? SIMPLE
							     : ORDERED + pick(2);
	op->naca = chance(24);
	op->modes = choose_modes();
	if (op->kind == RESERVE_OUT)
		choose_reserve_out(op);
	if (op->kind > COMPARE_AND_WRITE)
		return;
	op->span = op->kind == COMPARE_AND_WRITE ? 1 : 1 + pick(MAX_SPAN);
	op->lba = pick(BLOCKS - op->span + 1);
	op->fua = chance(32);
	op->stamp = world.last_tag;
	op->compared = unit->medium[op->lba];
}

static uint32_t encode_blocks(const struct op *op, uint8_t *cdb, uint8_t *data)
{
	bool compares = op->kind == COMPARE_AND_WRITE;

	cdb[1] = op->fua ? FUA : 0;
	cdb[compares ? 9 : 5] = (uint8_t)op->lba;
	cdb[compares ? 13 : 8] = (uint8_t)op->span;
	for (unsigned i = 0; i < op->span + compares; i++)
		put_be32(data + i * BLOCK, compares && !i ? op->compared : op->stamp);
	return (op->span + compares) * BLOCK;
}

static uint32_t encode_page(const struct op *op, uint8_t *cdb, uint8_t *data)
{
	const struct modes *modes = &op->modes;
	bool restricted = model.setting.restricted_reordering;
	const uint8_t caching[20] = { 0x08, 18, (uint8_t)(modes->wce << 2) };
	const uint8_t control[12] = { 0x0a,
				      10,
				      (uint8_t)(modes->tst << 5 | 0x02),
				      (uint8_t)(!restricted << 4 | modes->qerr << 1),
				      (uint8_t)(modes->interlock << 4),
				      (uint8_t)(modes->tas << 6),
				      [8] = 0xff,
				      0xff };
	const uint8_t *page = op->kind == SELECT_CONTROL ? control : caching;

	memcpy(data + 4, page, 2U + page[1]);
	cdb[1] = PAGE_FORMAT;
	return cdb[4] = (uint8_t)(4 + 2 + page[1]);
}

void encode_command(struct flight *flight)
{
	static const enum task_attribute attributes[] = { ATTRIBUTE_SIMPLE, ATTRIBUTE_ORDERED,
							  ATTRIBUTE_HEAD_OF_QUEUE, ATTRIBUTE_ACA };
	const struct op *op = flight->op;
	struct task *task = &flight->task;
	uint32_t length = 0;

	task->lun[1] = world_lun_for(op->host, op->lun);
	task->attribute = attributes[op->queueing];
	task->cdb[0] = kinds[op->kind].opcode;
	task->cdb[kinds[op->kind].control] = op->naca ? NACA : 0;
	if (op->span) {
		length = encode_blocks(op, task->cdb, flight->data);
	} else if (op->kind == SELECT_CONTROL || op->kind == SELECT_CACHING) {
		length = encode_page(op, task->cdb, flight->data);
	} else if (op->kind == REQUEST_SENSE) {
		length = task->cdb[4] = SENSE_LENGTH;
	} else if (op->kind == RESERVE_OUT) {
		task->cdb[1] = (uint8_t)op->action;
		task->cdb[2] = (uint8_t)op->type;
		length = task->cdb[8] = 24;
		put_be64(flight->data, op->key);
		put_be64(flight->data + 8, op->action_key);
	}
	if (op->kind == READ || op->kind == REQUEST_SENSE)
		task->data_in_size = length;
	else
		task->data_out_size = length;
}

void tell_command(const struct op *op)
{
	static const char *const queueings[] = { "", " ORDERED", " HEAD OF QUEUE", " ACA" };
	static const char *const actions[] = { "REGISTER",
					       "RESERVE",
					       "RELEASE",
					       "CLEAR",
					       "PREEMPT",
					       "PREEMPT AND ABORT",
					       "REGISTER AND IGNORE EXISTING KEY" };

	tell("host %d sends #%d to LU %d: %s%s%s%s%s", op->host, slot_of(op), op->lun,
	     kinds[op->kind].name, queueings[op->queueing], op->naca ? " NACA" : "",
	     op->fua ? " FUA" : "", op->overlaps ? ", with a tag that is in use" : "");
	if (op->span)
		tell("  blocks %u to %u, value %u", op->lba, op->lba + op->span - 1, op->stamp);
	else if (op->kind == RESERVE_OUT)
		tell("  %s, type %u, key %d, service action key %d", actions[op->action], op->type,
		     (int)op->key, (int)op->action_key);
	else if (op->kind == SELECT_CONTROL || op->kind == SELECT_CACHING)
		tell("  TAS %d, TST %d, QERR %d, UA_INTLCK_CTRL %d; WCE %d", op->modes.tas,
		     op->modes.tst, op->modes.qerr, op->modes.interlock, op->modes.wce);
}
