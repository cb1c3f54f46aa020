#include "support/login.h"

#include "support/chap.h"

/* The defaults of RFC 7143 §13. */
enum { DEFAULT_SEGMENT = 8192, DEFAULT_FIRST_BURST = 65536, DEFAULT_MAX_BURST = 262144 };
enum { ISID_RANDOM = 0x80, LOGIN_TAG = 1, STAGE_FULL_FEATURE = 3, MAX_ROUNDS = 64 };

void pdu_put_keys(struct pdu *pdu, const char *keys)
{
	char *data = text("%s", keys);

	pdu->data = (uint8_t *)data;
	pdu->length = (uint32_t)strlen(keys);
	for (uint32_t i = 0; i < pdu->length; i++)
		if (data[i] == '\n')
			data[i] = '\0';
}

static const char *pdu_keys(const struct pdu *pdu)
{
	char *keys = scratch(pdu->length);

	for (uint32_t i = 0; i < pdu->length; i++)
		keys[i] = (char)(pdu->data[i] ? pdu->data[i] : '\n');
	return keys;
}

const char *key_value(const char *keys, const char *name)
{
	const char *found = strstr(text("\n%s", keys), text("\n%s=", name));

	if (!found)
		return NULL;
	found = strchr(found, '=') + 1;
	return text("%.*s", (int)strcspn(found, "\n"), found);
}

static uint32_t key_number(const char *keys, const char *name, uint32_t otherwise)
{
	const char *value = key_value(keys, name);
	uint32_t number = value ? (uint32_t)strtoul(value, NULL, 0) : 0;

	return number ? number : otherwise;
}

static bool key_is(const char *keys, const char *name, const char *value)
{
	const char *found = key_value(keys, name);

	return found && strcmp(found, value) == 0;
}

static void enter_full_feature_phase(struct peer *peer)
{
	const char *keys = peer->negotiated;

	peer->wire.header_digest = key_is(keys, "HeaderDigest", "CRC32C");
	peer->wire.data_digest = key_is(keys, "DataDigest", "CRC32C");
	peer->initial_r2t = !key_is(keys, "InitialR2T", "No");
	peer->immediate_data = !key_is(keys, "ImmediateData", "No");
	peer->send_segment = key_number(keys, "MaxRecvDataSegmentLength", DEFAULT_SEGMENT);
	peer->receive_segment =
		key_number(peer->options.keys, "MaxRecvDataSegmentLength", DEFAULT_SEGMENT);
	peer->max_burst = key_number(keys, "MaxBurstLength", DEFAULT_MAX_BURST);
	peer->first_burst =
		min_u32(key_number(keys, "FirstBurstLength", DEFAULT_FIRST_BURST), peer->max_burst);
	peer->max_r2ts = key_number(keys, "MaxOutstandingR2T", 1);
}

struct peer *peer_connect(const struct daemon *daemon, const struct peer_options *options)
{
	struct peer *peer = scratch(sizeof(*peer));

	peer->options = *options;
	if (!options->keys)
		peer->options.keys = "";
	peer->iqn = text(TEST_IQN("%s"), options->name ? options->name : "peer");
	peer->negotiated = "";
	peer->cmd_sn = options->cmd_sn;
	wire_connect(&peer->wire, &options->route, daemon->port[options->portal]);
	return peer;
}

const char *login_identity(const struct peer *peer)
{
	if (peer->options.discovery)
		return text("InitiatorName=%s\nSessionType=Discovery\n", peer->iqn);
	return text("InitiatorName=%s\nSessionType=Normal\nTargetName=%s\n", peer->iqn,
		    peer->options.target ? peer->options.target : STORE_IQN);
}

struct pdu login_pdu(struct peer *peer, uint8_t flags, const char *keys)
{
	struct pdu pdu = peer_pdu(peer, PDU_LOGIN | PDU_IMMEDIATE, flags);

	pdu.header[AT_ISID] = ISID_RANDOM;
	put_be16(pdu.header + AT_ISID + 4, peer->options.isid);
	put_be16(pdu.header + AT_TSIH, peer->tsih);
	pdu_put(&pdu, AT_TAG, LOGIN_TAG);
	pdu_put_keys(&pdu, keys);
	return pdu;
}

static bool ends_login(uint8_t flags)
{
	return flags & FLAG_FINAL && (flags & STAGE_FULL_FEATURE) == STAGE_FULL_FEATURE;
}

struct login_reply login_receive(struct peer *peer)
{
	struct pdu pdu;

	if (!wire_receive(&peer->wire, &pdu))
		return (struct login_reply){ .status = LOGIN_CLOSED, .keys = "" };
	assert_int_equal(pdu_opcode(&pdu), PDU_LOGIN_RESPONSE);
	assert_true(pdu.length <= DEFAULT_SEGMENT);

	struct login_reply reply = { .status = get_be16(pdu.header + AT_LOGIN_STATUS),
				     .flags = pdu.header[AT_FLAGS],
				     .keys = pdu_keys(&pdu) };

	if (reply.status != LOGIN_OK)
		return reply;
	assert_int_equal(pdu_get(&pdu, AT_TAG), LOGIN_TAG);
	assert_int_equal(get_be16(pdu.header + AT_ISID + 4), peer->options.isid);
	assert_int_equal(pdu_get(&pdu, AT_EXP_CMD_SN), peer->cmd_sn);
	peer->negotiated = text("%s%s", peer->negotiated, reply.keys);
	peer->exp_stat_sn = pdu_get(&pdu, AT_STAT_SN) + 1;
	peer->exp_cmd_sn = pdu_get(&pdu, AT_EXP_CMD_SN);
	peer->max_cmd_sn = pdu_get(&pdu, AT_MAX_CMD_SN);
	if (ends_login(reply.flags)) {
		peer->tsih = get_be16(pdu.header + AT_TSIH);
		assert_int_not_equal(peer->tsih, 0);
		enter_full_feature_phase(peer);
	}
	return reply;
}

struct login_reply login_step(struct peer *peer, uint8_t flags, const char *keys)
{
	struct pdu pdu = login_pdu(peer, flags, keys);

	wire_send(&peer->wire, &pdu);
	return login_receive(peer);
}

enum login_status peer_login(struct peer *peer)
{
	const char *keys = peer->options.keys;

	if (peer->options.chap.user) {
		enum login_status status = chap_authenticate(peer);

		if (status != LOGIN_OK)
			return status;
	} else {
		keys = text("%s%s", login_identity(peer), keys);
	}
	for (unsigned round = 0; round < MAX_ROUNDS; round++, keys = "") {
		struct login_reply reply = login_step(peer, OPERATIONAL_TO_FULL_FEATURE, keys);

		if (reply.status != LOGIN_OK || ends_login(reply.flags))
			return reply.status;
	}
	give_up("the login never ends");
}

struct peer *peer_open(const struct daemon *daemon, const struct peer_options *options)
{
	struct peer *peer = peer_connect(daemon, options);
	enum login_status status = peer_login(peer);

	if (status != LOGIN_OK)
		give_up("login status %04x:\n%s", status, file_text(daemon->log));
	for (uint16_t lun = 0; lun < 2 && !options->discovery && !options->keep_attentions; lun++)
		peer_take_attentions(peer, lun);
	return peer;
}

const char *peer_text(struct peer *peer, const char *keys, unsigned *pdus)
{
	struct pdu request = peer_pdu(peer, PDU_TEXT, FLAG_FINAL);
	const char *all = "";

	pdu_put_keys(&request, keys);
	for (unsigned count = 1;; count++) {
		const struct pdu *answer = &task_wait(peer_send(peer, &request))->answer;

		assert_int_equal(pdu_opcode(answer), PDU_TEXT_RESPONSE);
		all = text("%s%s", all, pdu_keys(answer));
		if (pdus)
			*pdus = count;
		if (answer->header[AT_FLAGS] & FLAG_FINAL) {
			assert_int_equal(pdu_get(answer, AT_TRANSFER_TAG), NO_TAG);
			return all;
		}
		assert_int_not_equal(pdu_get(answer, AT_TRANSFER_TAG), NO_TAG);
		request = peer_pdu(peer, PDU_TEXT, FLAG_FINAL);
		memcpy(request.header + AT_LUN, answer->header + AT_LUN, AT_CMD_SN - AT_LUN);
	}
}
