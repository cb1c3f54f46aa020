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
	struct iscsi_loop *iscsi;
	struct iscsi_origin *origin;
	const char *const *offers;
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

static bool offers_method(const struct exchange *exchange, const char *method)
{
	return text_choose(exchange->offers[KEY_AUTH_METHOD], &method, 1) >= 0;
}

/* Where CHAP is optional, a host that merely offers it may have another target's secret. */
static struct verdict choose_method(const struct exchange *exchange)
{
	const struct chap_terms *terms = exchange->chap->terms;
	bool uses_chap = terms->required || (terms->algorithms && !offers_method(exchange, "None"));
	const char *method = uses_chap ? "CHAP" : "None";

	if (!offers_method(exchange, method))
		return failed(uses_chap ? "it must use CHAP, and does not offer it"
					: "it insists on authentication, and no secret is "
					  "configured for it");
	text_add_pair(exchange->answer, key_name(KEY_AUTH_METHOD), "%s", method);
	exchange->chap->state = uses_chap ? CHAP_AWAITS_ALGORITHM : CHAP_OVER;
	return passed;
}

static int choose_algorithm(const struct exchange *exchange, unsigned set)
{
	const char *accepted[ARRAY_SIZE(algorithms)];

	for (size_t i = 0; i < ARRAY_SIZE(algorithms); i++)
		accepted[i] = set >> i & 1 ? algorithms[i].number : NULL;
	return text_choose(exchange->offers[KEY_CHAP_A], accepted, ARRAY_SIZE(accepted));
}

/* The account is named only later, so an algorithm that suits all of them comes first. */
static struct verdict send_challenge(const struct exchange *exchange)
{
	struct runtime *runtime = &exchange->iscsi->loop->runtime;
	struct chap *chap = exchange->chap;
	int choice = choose_algorithm(exchange, chap->terms->common_algorithms);

	if (choice < 0)
		choice = choose_algorithm(exchange, chap->terms->algorithms);
	if (choice < 0)
		return failed("it offers none of the CHAP algorithms in chap_algorithms");
	chap->algorithm = (enum chap_algorithm)choice;
	if (!runtime_random(runtime, chap->challenge, sizeof(chap->challenge)) ||
	    !runtime_random(runtime, &chap->identifier, 1))
		return failed("there are no random numbers for a challenge");
	text_add_pair(exchange->answer, key_name(KEY_CHAP_A), "%d", choice);
	text_add_pair(exchange->answer, key_name(KEY_CHAP_I), "%u", chap->identifier);
	add_binary(exchange, KEY_CHAP_C, chap->challenge);
	chap->state = CHAP_AWAITS_RESPONSE;
	return passed;
}

static struct verdict prove_target(const struct exchange *exchange,
				   const struct chap_account *account)
{
	const struct chap *chap = exchange->chap;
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

struct response {
	const struct chap *chap;
	const char *user;
	uint8_t digest[MAX_BINARY_VALUE];
	const char *flaw; /* in view of the account that has come closest */
};

/* Several accounts may have one name, as when a host has a secret for each target. */
static bool is_answered(const struct chap_credentials *credentials, void *context)
{
	struct response *response = context;
	const struct chap *chap = response->chap;
	uint8_t expected[MAX_CHAP_DIGEST];

	if (strcmp(response->user, credentials->initiator.user) != 0)
		return false;
	if (!(credentials->algorithms >> chap->algorithm & 1))
		response->flaw = "the CHAP algorithm that it prefers is not in its chap_algorithms";
	else if (!compute(chap, chap->identifier, credentials->initiator.secret, chap->challenge,
			  digest_length(chap), expected))
		response->flaw = "the CHAP algorithm is not available";
	else if (CRYPTO_memcmp(response->digest, expected, digest_length(chap)))
		response->flaw = "its CHAP secret is wrong";
	else
		return true;
	return false;
}

static struct verdict check_response(const struct exchange *exchange)
{
	struct chap *chap = exchange->chap;
	const char *const *offers = exchange->offers;
	struct response response = { chap, offers[KEY_CHAP_N],
				     .flaw = "its CHAP user name is wrong" };

	if (!response.user ||
	    text_decode_binary(offers[KEY_CHAP_R], response.digest) != digest_length(chap))
		return out_of_step("its CHAP_N or CHAP_R is missing or not valid");

	const struct chap_credentials *credentials = exchange->iscsi->policy->find_account(
		exchange->iscsi, exchange->origin, is_answered, &response);

	if (!credentials)
		return failed(response.flaw);
	exchange->origin->peer.proven = credentials->initiator;
	chap->state = CHAP_OVER;
	return offers[KEY_CHAP_I] || offers[KEY_CHAP_C]
		       ? prove_target(exchange, &credentials->target)
		       : passed;
}

struct verdict chap_step(struct chap *chap, struct iscsi_loop *iscsi, struct iscsi_origin *origin,
			 const char *const offers[KEY_COUNT], struct text *answer)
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
	struct exchange exchange = { chap, iscsi, origin, offers, answer };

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
