#include "transport/iscsi/chap.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

#include "util/text.h"

static const struct {
	const char *number;
	const EVP_MD *(*digest)(void);
	size_t length;
} algorithms[] = {
	[CHAP_MD5] = { "5", EVP_md5, 16 },
	[CHAP_SHA1] = { "6", EVP_sha1, 20 },
	[CHAP_SHA256] = { "7", EVP_sha256, 32 },
	[CHAP_SHA3_256] = { "8", EVP_sha3_256, 32 },
};

struct exchange {
	struct chap *chap;
	const struct chap_credentials *credentials;
	const char *const *offers;
	struct runtime *runtime;
	struct text *answer;
};

static const struct verdict passed = { LOGIN_SUCCESS, NULL };

static struct verdict failed(const char *reason)
{
	return (struct verdict){ LOGIN_AUTHENTICATION_FAILED, reason };
}

/* §9.2: keys that do not fit the step are the initiator's error, not a failure to authenticate. */
static struct verdict out_of_step(const char *reason)
{
	return (struct verdict){ LOGIN_INITIATOR_ERROR, reason };
}

static size_t digest_length(const struct chap *chap)
{
	return algorithms[chap->algorithm].length;
}

/* RFC 1994: the hash of the identifier, the secret and the challenge. */
static bool compute(const struct chap *chap, uint8_t identifier, const char *secret,
		    const uint8_t *challenge, size_t length, uint8_t out[MAX_CHAP_DIGEST])
{
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool done = context &&
		    EVP_DigestInit_ex(context, algorithms[chap->algorithm].digest(), NULL) &&
		    EVP_DigestUpdate(context, &identifier, 1) &&
		    EVP_DigestUpdate(context, secret, strlen(secret)) &&
		    EVP_DigestUpdate(context, challenge, length) &&
		    EVP_DigestFinal_ex(context, out, NULL);

	EVP_MD_CTX_free(context);
	return done;
}

static void add_binary(const struct exchange *exchange, enum key key, const uint8_t *bytes)
{
	char hex[2 * MAX_CHAP_DIGEST + 1];

	text_hex(hex, bytes, digest_length(exchange->chap));
	text_add_pair(exchange->answer, key_name(key), "0x%s", hex);
}

static struct verdict choose_method(const struct exchange *exchange)
{
	bool required = chap_is_required(exchange->credentials);
	const char *method = required ? "CHAP" : "None";

	if (text_choose(exchange->offers[KEY_AUTH_METHOD], &method, 1) < 0)
		return failed(required ? "it must use CHAP, and does not offer it"
				       : "it insists on authentication, and no secret is "
					 "configured for it");
	text_add_pair(exchange->answer, key_name(KEY_AUTH_METHOD), "%s", method);
	exchange->chap->state = required ? CHAP_AWAITS_ALGORITHM : CHAP_OVER;
	return passed;
}

static struct verdict send_challenge(const struct exchange *exchange)
{
	struct chap *chap = exchange->chap;
	const char *accepted[ARRAY_SIZE(algorithms)];

	for (size_t i = 0; i < ARRAY_SIZE(algorithms); i++)
		accepted[i] =
			exchange->credentials->algorithms >> i & 1 ? algorithms[i].number : NULL;

	int choice = text_choose(exchange->offers[KEY_CHAP_A], accepted, ARRAY_SIZE(accepted));

	if (choice < 0)
		return failed("it offers none of the CHAP algorithms in chap_algorithms");
	chap->algorithm = (enum chap_algorithm)choice;
	if (!runtime_random(exchange->runtime, chap->challenge, sizeof(chap->challenge)) ||
	    !runtime_random(exchange->runtime, &chap->identifier, 1))
		return failed("there are no random numbers for a challenge");
	text_add_pair(exchange->answer, key_name(KEY_CHAP_A), "%d", choice);
	text_add_pair(exchange->answer, key_name(KEY_CHAP_I), "%u", chap->identifier);
	add_binary(exchange, KEY_CHAP_C, chap->challenge);
	chap->state = CHAP_AWAITS_RESPONSE;
	return passed;
}

static struct verdict prove_target(const struct exchange *exchange)
{
	const struct chap *chap = exchange->chap;
	const struct chap_account *account = &exchange->credentials->target;
	const char *const *offers = exchange->offers;
	uint8_t challenge[MAX_BINARY_VALUE], response[MAX_CHAP_DIGEST];
	size_t length = offers[KEY_CHAP_C] ? text_decode_binary(offers[KEY_CHAP_C], challenge) : 0;
	uint64_t identifier;

	if (!length || !offers[KEY_CHAP_I] || !text_parse_number(offers[KEY_CHAP_I], &identifier) ||
	    identifier > UINT8_MAX)
		return out_of_step("its CHAP_I or CHAP_C is missing or not valid");
	if (length == digest_length(chap) && !memcmp(challenge, chap->challenge, length))
		return failed("it sent our own challenge back");
	if (!account->user[0])
		return failed("it asks for mutual CHAP, and no mutual_secret is configured for it");
	if (!compute(chap, (uint8_t)identifier, account->secret, challenge, length, response))
		return failed("the CHAP algorithm is not available");
	text_add_pair(exchange->answer, key_name(KEY_CHAP_N), "%s", account->user);
	add_binary(exchange, KEY_CHAP_R, response);
	return passed;
}

static struct verdict check_response(const struct exchange *exchange)
{
	struct chap *chap = exchange->chap;
	const struct chap_account *account = &exchange->credentials->initiator;
	const char *const *offers = exchange->offers;
	uint8_t given[MAX_BINARY_VALUE], expected[MAX_CHAP_DIGEST];
	size_t length = digest_length(chap);

	if (!offers[KEY_CHAP_N] || text_decode_binary(offers[KEY_CHAP_R], given) != length)
		return out_of_step("its CHAP_N or CHAP_R is missing or not valid");
	if (!compute(chap, chap->identifier, account->secret, chap->challenge, length, expected))
		return failed("the CHAP algorithm is not available");

	bool right = !CRYPTO_memcmp(given, expected, length);

	if (strcmp(offers[KEY_CHAP_N], account->user) != 0)
		return failed("its CHAP user name is wrong");
	if (!right)
		return failed("its CHAP secret is wrong");
	chap->state = CHAP_OVER;
	return offers[KEY_CHAP_I] || offers[KEY_CHAP_C] ? prove_target(exchange) : passed;
}

struct verdict chap_step(struct chap *chap, const struct chap_credentials *credentials,
			 const char *const offers[KEY_COUNT], struct runtime *runtime,
			 struct text *answer)
{
	static const struct {
		enum chap_state state;
		enum key key;
		struct verdict (*run)(const struct exchange *exchange);
	} steps[] = {
		{ CHAP_UNDECIDED, KEY_AUTH_METHOD, choose_method },
		{ CHAP_AWAITS_ALGORITHM, KEY_CHAP_A, send_challenge },
		{ CHAP_AWAITS_RESPONSE, KEY_CHAP_R, check_response },
	};
	struct exchange exchange = { chap, credentials, offers, runtime, answer };

	if (!offers[KEY_CHAP_R] && (offers[KEY_CHAP_N] || offers[KEY_CHAP_I] || offers[KEY_CHAP_C]))
		return out_of_step("its CHAP keys came out of order");
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		if (!offers[steps[i].key])
			continue;

		struct verdict verdict = chap->state == steps[i].state
						 ? steps[i].run(&exchange)
						 : out_of_step("its CHAP keys came out of order");

		if (verdict.status)
			return verdict;
	}
	return passed;
}
