/* Login, CHAP and discovery. With a secret that the seeds do not know, nobody may get in. */
#include <openssl/evp.h>
#include <string.h>

#include "fuzz/link.h"
#include "transport/iscsi/pdu.h"
#include "util/text.h"

#define SECRET "a secret for the seeds"
#define NAMES "InitiatorName=iqn.2026-12.org.example:host\nTargetName=iqn.2026-12.org.example:t\n"
#define LOGIN(flags) HEADER(IMMEDIATE | OP_LOGIN_REQUEST, flags)

enum guard { OPEN, KNOWN_SECRET, UNKNOWN_SECRET, GUARD_COUNT };
enum { IN_SECURITY = 0x00, TO_OPERATIONAL = 0x81, IN_OPERATIONAL = 0x04, TO_FULL_FEATURE = 0x87 };
enum { MD5_SIZE = 16 };

void fuzz_one(struct input *input)
{
	static const struct chap_account accounts[GUARD_COUNT] = {
		[KNOWN_SECRET] = { "user", SECRET },
		[UNKNOWN_SECRET] = { "user", "one that no input has" },
	};
	enum guard guard = take_byte(input) % GUARD_COUNT;

	links_open(&(struct scene){
		.chap = { accounts[guard], { "target", "the other way" }, 0xf << CHAP_MD5 },
		.impassable = guard == UNKNOWN_SECRET });
	links_play(input);
}

/* The stage's first challenge is all zeros, and its identifier is 1. */
static void seed_chap(enum guard guard, bool base64, const char *more)
{
	uint8_t message[1 + sizeof(SECRET) - 1 + MD5_SIZE] = "\1" SECRET, digest[MD5_SIZE];
	char response[2 * MD5_SIZE + 1], keys[256];

	REQUIRE(EVP_Digest(message, sizeof(message), digest, NULL, EVP_md5(), NULL));
	if (base64)
		EVP_EncodeBlock((uint8_t *)response, digest, MD5_SIZE);
	else
		text_hex(response, digest, MD5_SIZE);
	text_format(keys, sizeof(keys), "CHAP_N=user\nCHAP_R=0%c%s\n%s", base64 ? 'b' : 'x',
		    response, more);
	SEED((uint8_t)guard);
	seed_text(0, 0, LOGIN(IN_SECURITY), NAMES "AuthMethod=CHAP,None\n");
	seed_text(0, 0, LOGIN(IN_SECURITY), "CHAP_A=5,6,7,8\n");
	seed_text(0, 0, LOGIN(TO_OPERATIONAL), keys);
	seed_text(0, 0, LOGIN(TO_FULL_FEATURE), "MaxRecvDataSegmentLength=0x2000\n");
	seed_end();
}

void fuzz_seeds(void)
{
	seed_chap(KNOWN_SECRET, false, "");
	seed_chap(KNOWN_SECRET, true, "CHAP_I=7\nCHAP_C=0bAQIDBA==\n");
	seed_chap(UNKNOWN_SECRET, false, "CHAP_I=7\nCHAP_C=0x123\n");

	SEED(OPEN);
	seed_text(0, 0, LOGIN(TO_OPERATIONAL), NAMES "SessionType=Normal\nAuthMethod=None\n");
	seed_text(0, 0, LOGIN(IN_OPERATIONAL | CONTINUE), "HeaderDigest=CRC32C,None\nDataDi");
	seed_text(0, QUIRK_SPLIT, LOGIN(TO_FULL_FEATURE),
		  "gest=None\nMaxConnections=4\nInitialR2T=No\nImmediateData=Yes\n"
		  "MaxBurstLength=4096\nFirstBurstLength=8192\nDefaultTime2Wait=2\n"
		  "DefaultTime2Retain=0\nMaxOutstandingR2T=8\nDataPDUInOrder=No\n"
		  "DataSequenceInOrder=Yes\nErrorRecoveryLevel=2\nTaskReporting=FastAbort\n"
		  "iSCSIProtocolLevel=2\nIFMarker=No\nOFMarkInt=1~2\nX-a.b=c\n");
	SEED(STEP(0, MOVE_TIME), 1);
	seed_text(1, 0, LOGIN(TO_FULL_FEATURE), NAMES);
	seed_end();

	SEED(OPEN);
	seed_text(0, 0, LOGIN(TO_FULL_FEATURE),
		  "InitiatorName=a\nSessionType=Discovery\nMaxRecvDataSegmentLength=512\n");
	seed_text(0, 0, HEADER(OP_TEXT_REQUEST, FINAL, NO_TTT), "SendTargets=All\n");
	seed_text(0, 0, HEADER(OP_TEXT_REQUEST, FINAL, [AT_TTT + 3] = 1), "");
	seed_text(0, 0, HEADER(OP_LOGOUT_REQUEST, FINAL), "");
	seed_end();
}
