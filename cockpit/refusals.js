// Which refused logins are trouble, and what to say of them.
import { sectionWithIqn } from "./config.js";
import { age, count } from "./format.js";
import { hostId, hostName } from "./model.js";

const NEWS_MS = 60 * 60 * 1000;
const IF_KNOWN = "If you know this host, admit it to existing disks or add a disk for it.";

/** @type {Record<string, string>} */
const WAYS_IN = {
  discovery: IF_KNOWN,
  authorization: IF_KNOWN,
  authentication: "Compare the CHAP user and password on the host with those here.",
  no_such_target:
    "The host remembers a target that is not here. Run 'iscsiadm -m node' there " +
    "to find it, and delete it or correct its name.",
  resources: "If lunbox has reached a limit, raise it; 'man lunbox.conf' lists them.",
};

/** @type {Refusal[]} */
let latest = [];
/**
 * The count at which the admin has dealt with each, which hides it until it happens again.
 * @type {Map<string, number | undefined>}
 */
let settled = new Map();

/** @param {Refusal} refusal */
export function keyOf({ initiator, address, target_iqn }) {
  return JSON.stringify([initiator, address, target_iqn]);
}

/**
 * Hides all that is known so far of that host.
 * @param {Refusal} refusal
 */
export function settle({ initiator }) {
  for (const one of latest) if (one.initiator === initiator) settled.set(keyOf(one), one.count);
}

/** @param {Refusal} refusal */
function describe({ address, target, target_iqn, kind, reason, count: times, age_ms }) {
  const goal = target_iqn ? `to log in to target ${target ?? target_iqn}` : "to find its disks";
  const often = times > 1 ? ` (${count(times, "time")} in all)` : "";
  const why = kind === "discovery" ? "" : `: ${reason}`;
  return `${age(age_ms)} ago it tried from ${address} ${goal}${often}${why}`;
}

/**
 * @param {import("./config.js").Config} config
 * @param {Refusal} refusal
 */
function wayIn(config, { host, initiator, kind }) {
  const known = host ? undefined : sectionWithIqn(config, initiator);
  if (known)
    return `Host ${known.name} has this name, but may come only from ${known.keys.address}. If it has moved, correct its 'address' setting.`;
  return WAYS_IN[kind] ?? "Check the settings on the host, and the network.";
}

/**
 * Port scanners and health checks give no name, and are no trouble.
 * @param {import("./model.js").Model} model
 * @returns {import("./trouble.js").Trouble[]}
 */
export function ofRefusals({ status, config }) {
  latest = status.recent_refusals ?? [];
  settled = new Map(latest.map((one) => [keyOf(one), settled.get(keyOf(one))]));
  return latest
    .filter((one) => one.initiator && one.age_ms < NEWS_MS && settled.get(keyOf(one)) !== one.count)
    .map((refusal) => ({
      kind: "refusal",
      key: keyOf(refusal),
      severity: "warning",
      label: "Refused",
      title: `Host ${hostName(refusal)} ${refusal.kind === "discovery" ? "is not allowed any disk" : "was refused"}`,
      cause: describe(refusal),
      wayOut: wayIn(config, refusal),
      about: [hostId(refusal)],
      refusal,
    }));
}
