/*
 * A libcrypto without MD5, as in FIPS mode. Debian has no FIPS provider, so the fetch is replaced.
 */
#include <dlfcn.h>
#include <openssl/evp.h>
#include <strings.h>

#include "load.h"

#define HOST "[initiator a]\niqn = a\nchap_user = a\nchap_secret = twelve or more\n"

// NOLINTNEXTLINE(readability-identifier-naming)
EVP_MD *EVP_MD_fetch(OSSL_LIB_CTX *ctx, const char *algorithm, const char *properties)
{
	__typeof__(EVP_MD_fetch) *real = (__typeof__(real))dlsym(RTLD_NEXT, "EVP_MD_fetch");

	return strcasecmp(algorithm, "md5") ? real(ctx, algorithm, properties) : NULL;
}

TEST(by_default_it_is_just_not_offered)
{
	struct outcome outcome = load_text(HOST);

	assert_string_equal(outcome.warnings, "");
	assert_int_equal(config_initiator_at(outcome.config, 0)->chap.algorithms,
			 1 << CHAP_SHA1 | 1 << CHAP_SHA256 | 1 << CHAP_SHA3_256);
}

TEST(an_admin_who_names_it_is_told)
{
	assert_contains(load_text(HOST "chap_algorithms = md5, sha256").warnings,
			":5: this system's libcrypto does not have md5");
	assert_contains(load_text(HOST "chap_algorithms = md5").errors, "could never pass CHAP");
}
