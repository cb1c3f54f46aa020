#include "support/chap.h"

#include <openssl/evp.h>

enum { FIRST_ALGORITHM = 5, OUR_IDENTIFIER = 77, OUR_CHALLENGE_SIZE = 32 };

static const char *const digest_names[] = { "MD5", "SHA1", "SHA256", "SHA3-256" };

uint8_t *binary_value(const char *value, size_t *size)
{
	assert_non_null(value);

	size_t length = strlen(value) - 2;
	uint8_t *bytes = scratch(length);

	if (strncasecmp(value, "0b", 2) == 0) {
		assert_true(EVP_DecodeBlock(bytes, (const uint8_t *)value + 2, (int)length) > 0);
		*size = strcspn(value + 2, "=") * 3 / 4;
		return bytes;
	}
	assert_int_equal(strncasecmp(value, "0x", 2), 0);
	*size = length / 2;
	for (size_t i = 0; i < *size; i++)
		bytes[i] = (uint8_t)strtoul(text("%.2s", value + 2 + 2 * i), NULL, 16);
	return bytes;
}

static const char *encode(const uint8_t *bytes, size_t size, bool base64)
{
	char *digits = scratch(2 * size + 4);

	if (base64)
		EVP_EncodeBlock((uint8_t *)digits, bytes, (int)size);
	for (size_t i = 0; !base64 && i < size; i++)
		snprintf(digits + 2 * i, 3, "%02x", bytes[i]);
	return text("0%c%s", base64 ? 'b' : 'x', digits);
}

static const char *proof(const struct peer *peer, uint8_t identifier, const char *secret,
			 const char *challenge)
{
	size_t challenge_size, secret_size = strlen(secret), size;
	const uint8_t *challenge_bytes = binary_value(challenge, &challenge_size);
	uint8_t *message = (uint8_t *)text("%c%s%*s", 1, secret, (int)challenge_size, "");
	uint8_t hash[EVP_MAX_MD_SIZE];

	message[0] = identifier;
	memcpy(message + 1 + secret_size, challenge_bytes, challenge_size);
	assert_true(EVP_Q_digest(NULL, digest_names[peer->chap_algorithm - FIRST_ALGORITHM], NULL,
				 message, 1 + secret_size + challenge_size, hash, &size));
	return encode(hash, size, peer->options.chap.base64);
}

static unsigned number(const char *keys, const char *name)
{
	const char *value = key_value(keys, name);

	assert_non_null(value);
	return (unsigned)strtoul(value, NULL, 0);
}

struct login_reply chap_get_challenge(struct peer *peer)
{
	const char *algorithms = peer->options.chap.algorithms;
	struct login_reply reply =
		login_step(peer, IN_SECURITY, text("%sAuthMethod=CHAP\n", login_identity(peer)));

	if (reply.status != LOGIN_OK)
		return reply;
	assert_contains(reply.keys, "AuthMethod=CHAP\n");
	reply = login_step(peer, IN_SECURITY, text("CHAP_A=%s\n", algorithms ? algorithms : "5"));
	if (reply.status != LOGIN_OK)
		return reply;
	peer->chap_algorithm = number(reply.keys, "CHAP_A");
	assert_in_range(peer->chap_algorithm - FIRST_ALGORITHM, 0, ARRAY_SIZE(digest_names) - 1);
	return reply;
}

const char *chap_answer(const struct peer *peer, const char *challenge_keys)
{
	return text("CHAP_N=%s\nCHAP_R=%s\n", peer->options.chap.user,
		    proof(peer, (uint8_t)number(challenge_keys, "CHAP_I"),
			  peer->options.chap.secret, key_value(challenge_keys, "CHAP_C")));
}

static void check_target(const struct peer *peer, const char *keys, const char *challenge)
{
	const struct chap_options *chap = &peer->options.chap;
	size_t size, expected_size;
	const uint8_t *response = binary_value(key_value(keys, "CHAP_R"), &size);
	const uint8_t *expected = binary_value(
		proof(peer, OUR_IDENTIFIER, chap->mutual_secret, challenge), &expected_size);

	assert_contains(keys, text("CHAP_N=%s\n", chap->mutual_user));
	assert_int_equal(size, expected_size);
	assert_memory_equal(response, expected, size);
}

enum login_status chap_authenticate(struct peer *peer)
{
	const struct chap_options *chap = &peer->options.chap;
	struct login_reply reply = chap_get_challenge(peer);

	if (reply.status != LOGIN_OK)
		return reply.status;

	const char *keys = chap_answer(peer, reply.keys);
	const char *challenge =
		encode(pattern(OUR_CHALLENGE_SIZE, new_tag()), OUR_CHALLENGE_SIZE, chap->base64);

	if (chap->mutual_user)
		keys = text("%sCHAP_I=%d\nCHAP_C=%s\n", keys, OUR_IDENTIFIER, challenge);
	reply = login_step(peer, SECURITY_TO_OPERATIONAL, keys);
	if (reply.status != LOGIN_OK)
		return reply.status;
	assert_int_equal(reply.flags, SECURITY_TO_OPERATIONAL);
	if (chap->mutual_user)
		check_target(peer, reply.keys, challenge);
	return LOGIN_OK;
}
