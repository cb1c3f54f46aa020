/* Who is logging in, and what it has to prove. Plain data. */
#pragma once

#include "util/address.h"

enum {
	ISCSI_MAX_NAME = 223,
	ISCSI_DEFAULT_PORT = 3260,
	CHAP_MAX_NAME = 255,
	CHAP_MAX_SECRET = 255
};

/* The numbers of CHAP_A. */
enum chap_algorithm { CHAP_MD5 = 5, CHAP_SHA1 = 6, CHAP_SHA256 = 7, CHAP_SHA3_256 = 8 };

/* Unset while the user is empty. */
struct chap_account {
	char user[CHAP_MAX_NAME + 1];
	char secret[CHAP_MAX_SECRET + 1];
};

struct chap_credentials {
	struct chap_account initiator; /* what the initiator proves */
	struct chap_account target;    /* what the target proves when asked: mutual CHAP */
	unsigned algorithms;	       /* bit N is set if algorithm N is accepted */
};

/* What a login must prove, before its CHAP_N has named an account. */
struct chap_terms {
	bool required;
	/* These are sets as above: what any of the peer's accounts accepts, and what all do. */
	unsigned algorithms, common_algorithms;
};

/* Tells whether an account is the one that is looked for. */
typedef bool chap_account_test(const struct chap_credentials *credentials, void *context);

struct iscsi_peer {
	char name[ISCSI_MAX_NAME + 1]; /* in lower case */
	struct address address;
	struct chap_account proven; /* unset unless it passed CHAP */
};
