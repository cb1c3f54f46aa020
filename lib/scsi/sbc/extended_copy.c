/* EXTENDED COPY (LID1), from block device to block device. */
#include <string.h>

#include "scsi/sbc/copy.h"
#include "scsi/sbc/handlers.h"

enum {
	HEADER = 16,
	LIST_ID_USAGE = 0x18,
	NO_LIST_ID = 0x18,

	NUL = 0x20,
	DEVICE_TYPE = 0x1f,
	CODE_SET_BINARY = 0x1,
	ASSOCIATION_AND_TYPE = 0x3f,
	LU_NAA = 0x03,
	DESTINATION_COUNT = 0x02,
};

void cscd_describe(const struct lu *lu, uint8_t descriptor[CSCD_LENGTH])
{
	struct lu_identity identity = lu_identity(lu);

	descriptor[0] = IDENTIFICATION_DESCRIPTOR;
	descriptor[4] = CODE_SET_BINARY;
	descriptor[5] = LU_NAA;
	descriptor[7] = identity.naa_length;
	memcpy(descriptor + 8, identity.naa, identity.naa_length);
	put_be24(descriptor + 29, lu->settings.block_size);
}

static size_t cscd_bytes(const struct task *task)
{
	return get_be16(task_data(task) + 2);
}

static size_t segment_bytes(const struct task *task)
{
	return get_be32(task_data(task) + 8);
}

static const uint8_t *segment_at(const struct task *task, size_t index)
{
	return task_data(task) + HEADER + cscd_bytes(task) + index * SEGMENT_LENGTH;
}

static struct lu *find_designated(const struct task *task, const uint8_t *descriptor)
{
	if (descriptor[1] & NUL || (descriptor[5] & ASSOCIATION_AND_TYPE) != LU_NAA)
		return NULL;
	list_for_each(lu, &task->target->lus, struct lu, in_target) {
		struct lu_identity identity = lu_identity(lu);

		if (identity.naa_length && descriptor[7] == identity.naa_length &&
		    !memcmp(descriptor + 8, identity.naa, identity.naa_length) &&
		    nexus_may_reach(task->nexus, lu) && lu_is_copy_manager(lu))
			return lu;
	}
	return NULL;
}

/* The functions below give 0 or a sense code. */

static uint32_t check_lengths(const struct task *task)
{
	if (task->data_length < HEADER)
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;

	size_t cscds = cscd_bytes(task), segments = segment_bytes(task);
	size_t inline_data = get_be32(task_data(task) + 12);

	if ((uint64_t)HEADER + cscds + segments + inline_data > task->data_length ||
	    cscds + segments > MAX_DESCRIPTOR_LIST)
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;
	if (cscds > (size_t)MAX_CSCD_DESCRIPTORS * CSCD_LENGTH)
		return SENSE_TOO_MANY_TARGET_DESCRIPTORS;
	if (segments > (size_t)MAX_SEGMENT_DESCRIPTORS * SEGMENT_LENGTH)
		return SENSE_TOO_MANY_SEGMENT_DESCRIPTORS;
	if (inline_data)
		return SENSE_INLINE_DATA_LENGTH_EXCEEDED;
	return cscds % CSCD_LENGTH ? SENSE_PARAMETER_LIST_LENGTH_ERROR : 0;
}

/* One that names no LU is an error only if a segment uses it. */
static uint32_t read_cscds(struct task *task, struct copy *copy)
{
	for (size_t i = 0; i < cscd_bytes(task) / CSCD_LENGTH; i++) {
		const uint8_t *descriptor = task_data(task) + HEADER + i * CSCD_LENGTH;
		uint32_t block_size = get_be24(descriptor + 29);

		if (descriptor[0] != IDENTIFICATION_DESCRIPTOR)
			return SENSE_UNSUPPORTED_TARGET_DESCRIPTOR;

		const struct lu *lu = find_designated(task, descriptor);

		if (!lu)
			continue;
		if (descriptor[1] & DEVICE_TYPE ||
		    (block_size && block_size != lu->settings.block_size))
			return SENSE_INCORRECT_COPY_TARGET_TYPE;
		copy->extended.cscds[i] = copy_end_at(lu, 0);
	}
	return 0;
}

static const struct lu *cscd_lu(const struct task *task, size_t index)
{
	const struct copy *copy = copy_of(task);

	return index < MAX_CSCD_DESCRIPTORS ? copy_end_lu(task, &copy->extended.cscds[index])
					    : NULL;
}

static uint32_t read_segment(const struct task *task, size_t index, struct copy_run *run)
{
	const uint8_t *segment = segment_at(task, index);

	if (segment[0] != BLOCK_TO_BLOCK)
		return SENSE_UNSUPPORTED_SEGMENT_DESCRIPTOR;
	if ((index + 1) * SEGMENT_LENGTH > segment_bytes(task))
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;
	if (get_be16(segment + 2) != SEGMENT_LENGTH - 4)
		return SENSE_INVALID_FIELD_IN_PARAMETER_LIST;

	const struct lu *from = cscd_lu(task, get_be16(segment + 4));
	const struct lu *to = cscd_lu(task, get_be16(segment + 6));
	uint64_t from_lba = get_be64(segment + 12), to_lba = get_be64(segment + 20);

	if (!from || !to || !from->store || !to->store)
		return SENSE_COPY_TARGET_NOT_REACHABLE;

	uint64_t length =
		lu_bytes(segment[1] & DESTINATION_COUNT ? to : from, get_be16(segment + 10));

	if (length % from->settings.block_size || length % to->settings.block_size)
		return SENSE_UNEXPECTED_INEXACT_SEGMENT;
	if (!lu_has_range(from, from_lba, lu_blocks_in(from, length)) ||
	    !lu_has_range(to, to_lba, lu_blocks_in(to, length)))
		return SENSE_COPY_ABORTED;
	*run = (struct copy_run){ .source = copy_end_at(from, lu_bytes(from, from_lba)),
				  .destination = copy_end_at(to, lu_bytes(to, to_lba)),
				  .length = length };
	return 0;
}

static bool has_segment(const struct task *task, size_t index)
{
	return index * SEGMENT_LENGTH < segment_bytes(task);
}

static void next_segment(struct task *task)
{
	struct copy *copy = copy_of(task);
	struct copy_run run;

	if (copy->result)
		copy->result->segments = (uint16_t)copy->extended.next_segment;
	if (!has_segment(task, copy->extended.next_segment)) {
		task_good(task);
		return;
	}

	uint32_t problem = read_segment(task, copy->extended.next_segment++, &run);

	if (problem)
		task_fail(task, problem);
	else
		copy_start_run(task, run, next_segment);
}

/* An end on another LU gives an empty range, since commands have an order only within an LU. */
static struct listed_range own_range(const struct task *task, const struct copy_end *end,
				     uint64_t length, bool written)
{
	if (end->lu_instance != task->lu->instance)
		return (struct listed_range){ 0 };
	return (struct listed_range){ lu_blocks_in(task->lu, end->offset),
				      lu_blocks_in(task->lu, length), written };
}

/* Checks every segment before any is copied, and finds which of the task's own blocks they use. */
static void survey_segments(struct task *task)
{
	struct listed_range ranges[2 * MAX_SEGMENT_DESCRIPTORS];
	size_t count = 0;

	for (size_t i = 0; has_segment(task, i); i++) {
		struct copy_run run;
		uint32_t problem = read_segment(task, i, &run);

		if (problem) {
			task_fail(task, problem);
			return;
		}
		ranges[count++] = own_range(task, &run.source, run.length, false);
		ranges[count++] = own_range(task, &run.destination, run.length, true);
	}
	task_await_ranges(task, ranges, count, next_segment);
}

void extended_copy(struct task *task)
{
	const uint8_t *list = task_data(task);

	if (!task->data_length) {
		task_good(task);
		return;
	}

	uint32_t problem = check_lengths(task);

	if (!problem) {
		struct copy *copy =
			copy_begin(task, (list[1] & LIST_ID_USAGE) != NO_LIST_ID, list[0]);

		if (!copy)
			return;
		problem = read_cscds(task, copy);
	}
	if (problem)
		task_fail(task, problem);
	else
		survey_segments(task);
}
