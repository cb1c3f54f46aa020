/* POPULATE TOKEN and WRITE USING TOKEN. Both finish before their status, whatever IMMED says. */
#include <string.h>

#include "scsi/sbc/copy.h"
#include "scsi/sbc/handlers.h"

enum {
	AT_LIST_ID = 6,
	RANGE_LENGTH = 16,
	RTV = 0x02,
	DEL_TKN = 0x02,
	POPULATE_AT_TIMEOUT = 4,
	POPULATE_AT_TYPE = 8,
	POPULATE_AT_RANGES = 16,
	WRITE_AT_OFFSET = 8,
	WRITE_AT_TOKEN = 16,
	WRITE_AT_RANGES = 536,
};

/* Both lists end in the length of their range descriptors, and then those. */
static size_t range_count(const struct task *task, size_t at)
{
	return get_be16(task_data(task) + at - 2) / RANGE_LENGTH;
}

static struct extent range_at(const struct task *task, size_t at, size_t index)
{
	const uint8_t *range = task_data(task) + at + index * RANGE_LENGTH;

	return (struct extent){ lu_bytes(task->lu, get_be64(range)),
				lu_bytes(task->lu, get_be32(range + 8)) };
}

/* Gives 0 or a sense code. */
static uint32_t check_ranges(const struct task *task, size_t at)
{
	uint64_t total = 0;

	if (task->data_length < at || at + range_count(task, at) * RANGE_LENGTH > task->data_length)
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;
	if (!range_count(task, at) || get_be16(task_data(task) + at - 2) % RANGE_LENGTH)
		return SENSE_INVALID_FIELD_IN_PARAMETER_LIST;
	if (range_count(task, at) > MAX_TOKEN_RANGES)
		return SENSE_TOO_MANY_SEGMENT_DESCRIPTORS;
	for (size_t i = 0; i < range_count(task, at); i++) {
		const uint8_t *range = task_data(task) + at + i * RANGE_LENGTH;
		uint64_t lba = get_be64(range), blocks = get_be32(range + 8);

		if (!lu_has_range(task->lu, lba, blocks))
			return SENSE_LBA_OUT_OF_RANGE;
		total += blocks;
	}
	return total > lu_blocks_in(task->lu, MAX_TOKEN_TRANSFER)
		       ? SENSE_INVALID_FIELD_IN_PARAMETER_LIST
		       : 0;
}

static struct listed_range in_blocks(const struct lu *lu, struct extent range, bool written)
{
	return (struct listed_range){ lu_blocks_in(lu, range.offset),
				      lu_blocks_in(lu, range.length), written };
}

/* Returns how many there are. */
static size_t list_ranges(const struct task *task, size_t at, bool written,
			  struct listed_range *ranges)
{
	size_t count = range_count(task, at);

	for (size_t i = 0; i < count; i++)
		ranges[i] = in_blocks(task->lu, range_at(task, at, i), written);
	return count;
}

/* NULL if it has ended the task. */
static struct copy *begin(struct task *task, size_t ranges_at)
{
	if (!task->data_length) {
		task_good(task);
		return NULL;
	}

	struct copy *copy = copy_begin(task, true, get_be32(task->cdb + AT_LIST_ID));
	uint32_t problem = copy ? check_ranges(task, ranges_at) : 0;

	if (problem)
		task_fail(task, problem);
	return problem ? NULL : copy;
}

static void make_token(struct task *task)
{
	struct copy_result *result = copy_of(task)->result;
	uint32_t seconds = get_be32(task_data(task) + POPULATE_AT_TIMEOUT);
	struct extent ranges[MAX_TOKEN_RANGES];
	size_t count = range_count(task, POPULATE_AT_RANGES);

	for (size_t i = 0; i < count; i++)
		ranges[i] = range_at(task, POPULATE_AT_RANGES, i);

	const struct token *token = token_create(
		task->lu, ranges, count, (seconds ? seconds : DEFAULT_TOKEN_TIMEOUT) * SECOND);

	if (!token) {
		task_fail(task, SENSE_INSUFFICIENT_RESOURCES_FOR_TOKEN);
		return;
	}
	memcpy(result->token, token->bytes, TOKEN_SIZE);
	result->has_token = true;
	result->bytes = token->length;
	task_good(task);
}

void populate_token(struct task *task)
{
	struct listed_range ranges[MAX_TOKEN_RANGES];

	if (!begin(task, POPULATE_AT_RANGES))
		return;

	const uint8_t *list = task_data(task);
	uint32_t seconds = get_be32(list + POPULATE_AT_TIMEOUT);
	uint32_t type = list[2] & RTV ? get_be32(list + POPULATE_AT_TYPE) : 0;

	if (seconds > MAX_TOKEN_TIMEOUT)
		task_invalid_parameter(task, POPULATE_AT_TIMEOUT, -1);
	else if (type && type != ROD_TYPE_POINT_IN_TIME && type != ROD_TYPE_CHANGE_VULNERABLE)
		task_invalid_parameter(task, POPULATE_AT_TYPE, -1);
	else
		task_await_ranges(task, ranges,
				  list_ranges(task, POPULATE_AT_RANGES, false, ranges), make_token);
}

static bool uses_zero_token(const struct task *task)
{
	return get_be32(task_data(task) + WRITE_AT_TOKEN) == ROD_TYPE_ZERO;
}

/* Gives 0 or a sense code. The token stays NULL if it is the one that stands for zeros. */
static uint32_t find_token(struct task *task, struct token **token)
{
	*token = NULL;
	return uses_zero_token(task)
		       ? 0
		       : token_find(task->nexus, task_data(task) + WRITE_AT_TOKEN, token);
}

/* A write to the source during a piece may have torn it. */
static uint32_t check_token(struct task *task)
{
	struct token *token;

	return find_token(task, &token);
}

/* Cuts the run to the token's range that it starts in. */
static void locate_source(const struct token *token, uint64_t position, struct copy_run *run)
{
	for (size_t i = 0; i < token->range_count; i++) {
		const struct extent *range = &token->ranges[i];

		if (position < range->length) {
			run->source = copy_end_at(token->lu, range->offset + position);
			run->length = min_u64(run->length, range->length - position);
			return;
		}
		position -= range->length;
	}
}

/* The next part of the destination, of length 0 if there is none. */
static struct copy_run next_destination(struct task *task)
{
	struct copy *copy = copy_of(task);

	for (; copy->token.range < range_count(task, WRITE_AT_RANGES);
	     copy->token.range++, copy->token.range_done = 0) {
		struct extent range = range_at(task, WRITE_AT_RANGES, copy->token.range);

		if (copy->token.range_done < range.length)
			return (struct copy_run){
				.destination = copy_end_at(task->lu,
							   range.offset + copy->token.range_done),
				.length = range.length - copy->token.range_done,
			};
	}
	return (struct copy_run){ 0 };
}

static void next_run(struct task *task)
{
	struct copy *copy = copy_of(task);
	struct copy_run run = next_destination(task);
	struct token *token;
	uint32_t problem = find_token(task, &token);

	if (problem) {
		task_fail(task, problem);
		return;
	}
	run.zeros = !token;
	if (token)
		locate_source(token, copy->token.source_done, &run);
	if (!run.length) {
		if (token && task_data(task)[2] & DEL_TKN)
			token->death = SENSE_TOKEN_DELETED;
		task_good(task);
	} else if (run.length % task->lu->settings.block_size ||
		   (token && (run.length | run.source.offset) % token->lu->settings.block_size)) {
		task_fail(task, SENSE_UNEXPECTED_INEXACT_SEGMENT);
	} else {
		copy->token.range_done += run.length;
		copy->token.source_done += run.length;
		copy_start_run(task, run, next_run);
	}
}

/* Windows takes GOOD to mean that every block has been written. */
static bool runs_out(const struct task *task, const struct token *token, uint64_t skipped)
{
	uint64_t end = lu_bytes(task->lu, skipped);

	for (size_t i = 0; i < range_count(task, WRITE_AT_RANGES); i++)
		end += range_at(task, WRITE_AT_RANGES, i).length;
	return end > token->length;
}

/* Such a copy would revoke its own token half way. */
static bool overwrites_source(const struct task *task, const struct token *token)
{
	for (size_t i = 0; token->lu == task->lu && i < range_count(task, WRITE_AT_RANGES); i++) {
		struct extent range = range_at(task, WRITE_AT_RANGES, i);

		if (token_overlaps(token, range.offset, range.length))
			return true;
	}
	return false;
}

/*
 * A block beyond any medium stands for the token, so that a command that deletes it keeps its order
 * among those that use it.
 */
static struct listed_range range_for_token(const struct task *task, const struct token *token)
{
	return (struct listed_range){ UINT64_MAX - 1 - (uint32_t)token_identifier(token), 1,
				      task_data(task)[2] & DEL_TKN };
}

/* A write to any of the token's blocks would revoke it, so the copy is ordered against all. */
static void await_both_ends(struct task *task, const struct token *token)
{
	struct listed_range ranges[2 * MAX_TOKEN_RANGES + 1];
	size_t count = list_ranges(task, WRITE_AT_RANGES, true, ranges);

	if (token)
		ranges[count++] = range_for_token(task, token);
	for (size_t i = 0; token && token->lu == task->lu && i < token->range_count; i++)
		ranges[count++] = in_blocks(task->lu, token->ranges[i], false);
	task_await_ranges(task, ranges, count, next_run);
}

void write_using_token(struct task *task)
{
	struct copy *copy = begin(task, WRITE_AT_RANGES);
	struct token *token;

	if (!copy)
		return;

	uint64_t skipped = get_be64(task_data(task) + WRITE_AT_OFFSET);
	uint32_t problem = find_token(task, &token);

	if (problem) {
		task_fail(task, problem);
	} else if (token && skipped >= lu_blocks_in(task->lu, token->length)) {
		task_invalid_parameter(task, WRITE_AT_OFFSET, -1);
	} else if (token && runs_out(task, token, skipped)) {
		task_fail(task, SENSE_COPY_DATA_UNDERRUN);
	} else if (token && overwrites_source(task, token)) {
		task_invalid_parameter(task, WRITE_AT_RANGES, -1);
	} else {
		copy->token.source_done = lu_bytes(task->lu, skipped);
		copy->check = check_token;
		await_both_ends(task, token);
	}
}
