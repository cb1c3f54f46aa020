#include "scsi/sbc/copy.h"
#include "scsi/sbc/sbc.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

/* SPC's fields, and ours in the part that it leaves to the copy manager. */
enum {
	AT_LENGTH = 6,
	AT_IDENTIFIER = 8,
	AT_CREATOR = 16,
	AT_BYTE_COUNT = 56,
	AT_BLOCK_LENGTH = 96,
	AT_LUN = 472,
	AT_SECRET = 480,
	SECRET_SIZE = 32,
};

static struct tokens *tokens_of(const struct lu *lu)
{
	return lu->type_state;
}

void tokens_init(struct lu *lu)
{
	list_init(&tokens_of(lu)->all);
}

static void destroy(struct token *token)
{
	token->lu->io.watched = --tokens_of(token->lu)->count;
	list_remove(&token->link);
	free(token);
}

void tokens_free(struct lu *lu)
{
	list_for_each(token, &tokens_of(lu)->all, struct token, link)
		destroy(token);
}

static bool has_expired(const struct token *token, uint64_t now)
{
	return now - token->last_used > token->timeout;
}

static void make_room(struct lu *lu, uint64_t now)
{
	struct token *victim = list_first(&tokens_of(lu)->all, struct token, link);

	list_for_each(token, &tokens_of(lu)->all, struct token, link) {
		if (token->death || has_expired(token, now)) {
			victim = token;
			break;
		}
	}
	if (victim)
		destroy(victim);
}

static void add(struct lu *lu, struct token *token, uint64_t now)
{
	token->lu = lu;
	for (size_t i = 0; i < token->range_count; i++)
		token->length += token->ranges[i].length;
	if (tokens_of(lu)->count == MAX_TOKENS)
		make_room(lu, now);
	list_append(&tokens_of(lu)->all, &token->link);
	tokens_of(lu)->count++;
	lu->io.watched = true;
}

struct token *token_create(struct lu *lu, const struct extent *ranges, size_t count,
			   uint64_t timeout)
{
	struct runtime *runtime = lu->target->runtime;
	struct token *token = calloc(1, sizeof(*token));

	if (!token || !runtime_random(runtime, token->bytes + AT_SECRET, SECRET_SIZE)) {
		free(token);
		return NULL;
	}
	token->timeout = timeout;
	token->last_used = runtime_now(runtime);
	token->range_count = count;
	memcpy(token->ranges, ranges, count * sizeof(*ranges));
	add(lu, token, token->last_used);
	put_be32(token->bytes, ROD_TYPE_CHANGE_VULNERABLE);
	put_be16(token->bytes + AT_LENGTH, TOKEN_SIZE - AT_IDENTIFIER);
	put_be64(token->bytes + AT_IDENTIFIER, ++lu->target->last_ticket);
	cscd_describe(lu, token->bytes + AT_CREATOR);
	put_be64(token->bytes + AT_BYTE_COUNT, token->length);
	put_be32(token->bytes + AT_BLOCK_LENGTH, lu->settings.block_size);
	put_be16(token->bytes + AT_LUN, lu->number);
	return token;
}

static uint32_t use(struct token *token, const uint8_t *bytes, uint64_t now)
{
	if (CRYPTO_memcmp(token->bytes, bytes, TOKEN_SIZE))
		return SENSE_TOKEN_CORRUPT;
	if (!token->death && has_expired(token, now))
		token->death = SENSE_TOKEN_EXPIRED;
	token->last_used = now;
	return token->death;
}

uint32_t token_find(struct nexus *nexus, const uint8_t bytes[TOKEN_SIZE], struct token **found)
{
	struct lu *lu = target_find_lu(nexus->target, get_be16(bytes + AT_LUN));

	if (get_be16(bytes + AT_LENGTH) != TOKEN_SIZE - AT_IDENTIFIER)
		return SENSE_INVALID_TOKEN_LENGTH;
	if (get_be32(bytes) != ROD_TYPE_CHANGE_VULNERABLE)
		return SENSE_UNSUPPORTED_TOKEN_TYPE;
	if (!lu || lu->type != &sbc_disk || !nexus_may_reach(nexus, lu))
		return SENSE_TOKEN_UNKNOWN;
	list_for_each(token, &tokens_of(lu)->all, struct token, link) {
		if (token_identifier(token) == get_be64(bytes + AT_IDENTIFIER)) {
			*found = token;
			return use(token, bytes, runtime_now(nexus->target->runtime));
		}
	}
	return SENSE_TOKEN_UNKNOWN;
}

uint64_t token_identifier(const struct token *token)
{
	return get_be64(token->bytes + AT_IDENTIFIER);
}

bool token_overlaps(const struct token *token, uint64_t offset, uint64_t length)
{
	for (size_t i = 0; i < token->range_count; i++) {
		const struct extent *range = &token->ranges[i];

		if (offset < range->offset + range->length && range->offset < offset + length)
			return true;
	}
	return false;
}

void tokens_revoke(struct lu *lu, uint64_t offset, uint64_t length)
{
	uint64_t now = runtime_now(lu->target->runtime);

	list_for_each(token, &tokens_of(lu)->all, struct token, link) {
		/* A dead token stays for a while to say why, but must not slow writes for ever. */
		if (now - token->last_used > 2 * token->timeout + 60 * SECOND)
			destroy(token);
		else if (!token->death && token_overlaps(token, offset, length))
			token->death = SENSE_TOKEN_REVOKED;
	}
}

/* Across an upgrade */

static const struct field token_fields[] = {
	FIELD(struct token, bytes, "bytes"),
	FIELD(struct token, death, "death"),
	FIELD(struct token, timeout, "timeout", .most = MAX_TOKEN_TIMEOUT * SECOND),
	FIELD(struct token, last_used, "last_used"),
	{ 0 },
};

static const struct field extent_fields[] = {
	FIELD(struct extent, offset, "offset", .most = INT64_MAX),
	FIELD(struct extent, length, "length", .most = MAX_TOKEN_TRANSFER),
	{ 0 },
};

json_t *tokens_export(const struct lu *lu, struct handover *handover)
{
	json_t *object = json_object(), *list = json_array();

	list_for_each(token, &tokens_of(lu)->all, struct token, link) {
		json_t *item = fields_export(handover, token_fields, token), *ranges = json_array();

		for (size_t i = 0; i < token->range_count; i++)
			handover_add(handover, ranges,
				     fields_export(handover, extent_fields, &token->ranges[i]));
		handover_set(handover, item, "ranges", ranges);
		handover_add(handover, list, item);
	}
	handover_set(handover, object, "tokens", list);
	return object;
}

void tokens_import(struct lu *lu, const json_t *object, struct handover *handover)
{
	handover_for_each(item, handover, object, "tokens") {
		struct token *token = calloc(1, sizeof(*token));

		if (!token) {
			handover_fail(handover, "out of memory");
			return;
		}
		fields_import(handover, token_fields, token, item);
		handover_for_each(range, handover, item, "ranges") {
			if (token->range_count < MAX_TOKEN_RANGES)
				fields_import(handover, extent_fields,
					      &token->ranges[token->range_count++], range);
			else
				handover_reject(handover, "ranges");
		}
		add(lu, token, runtime_now(lu->target->runtime));
	}
}
