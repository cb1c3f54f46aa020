// Gives a host that has none a section of its own.
import { freeName, isPattern, sectionWithIqn } from "../config.js";
import { Failure, report } from "../ctl.js";
import { checkField } from "./fields.js";

/** @typedef {import("../config.js").Config} Config */

/** @param {number} length */
export function randomText(length) {
  // The number of letters divides 256, so each is as likely as any other.
  const letters = "abcdefghijkmnpqrstuvwxyz23456789";
  return [...crypto.getRandomValues(new Uint8Array(length))]
    .map((byte) => letters[byte % letters.length])
    .join("");
}

/**
 * Proposes a section's name from the end of an iSCSI name.
 * @param {Config} config
 * @param {string} iqn
 */
export function nameForHost(config, iqn) {
  const end = iqn.replace(/.*:/, "").toLowerCase().slice(0, 40);
  return freeName(/^\w[\w.-]*$/.test(end) && end !== "any" ? end : "host", config.initiators);
}

/** @param {import("./fields.js").Values} values */
export function passwordField(values) {
  return checkField(values, "chap", {
    label: "Require a password (CHAP)",
    help: values.chap
      ? "One is made for you, and shown in the next step."
      : "Any machine that claims this name gets in.",
  });
}

/**
 * Gives the keys of its section, unless they would stand for other hosts or cut this one off.
 * @param {Config} config
 * @param {{ name: string, iqn: string, hasPassword: boolean }} host
 * @returns {Promise<Record<string, string>>}
 */
export async function keysForHost(config, { name, iqn, hasPassword }) {
  if (isPattern(iqn))
    throw new Failure("An iSCSI name with *, ? or [ in it would let a whole group of hosts in");
  const known = sectionWithIqn(config, iqn);
  if (known) throw new Failure(`The host with this iSCSI name is here already, as ${known.name}`);
  if (!hasPassword) return { iqn };
  const { sessions } = await report("sessions");
  if (sessions.some(({ initiator }) => initiator === iqn.toLowerCase()))
    throw new Failure(
      "This host uses other disks now, and a password of its own would cut it off from those. Go on without one",
    );
  // Windows takes a secret of 12 to 16 characters.
  return { iqn, chap_user: name, chap_secret: randomText(16) };
}
