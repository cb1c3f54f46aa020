// The sections of the running configuration, and what their lists say. See lunbox.conf(5).
import { report } from "./ctl.js";

/** @typedef {Record<"portals" | "initiators" | "targets" | "luns", Map<string, Section>>} Config */

/** @param {string} kind */
async function readKind(kind) {
  const { sections } = await report("get", kind);
  return new Map(sections.map((section) => [section.name, section]));
}

/** @returns {Promise<Config>} */
export async function readConfig() {
  const [portals, initiators, targets, luns] = await Promise.all([
    readKind("portal"),
    readKind("initiator"),
    readKind("target"),
    readKind("lun"),
  ]);
  return { portals, initiators, targets, luns };
}

/**
 * @param {Section | undefined} section
 * @param {string} key
 */
export function entries(section, key) {
  return (section?.keys[key] ?? "")
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
}

/**
 * An entry of an LU's list may be "pc1:0".
 * @param {string} entry
 */
export function nameIn(entry) {
  return entry.replace(/:.*/, "");
}

export const ALLOW_KEYS = ["allow", "allow_read_only"];

/**
 * Gives the names in both allow lists, which may include "any".
 * @param {Section | undefined} section
 */
export function allowed(section) {
  return [...new Set(ALLOW_KEYS.flatMap((key) => entries(section, key)).map(nameIn))];
}

/**
 * @param {Config} config
 * @param {Section | undefined} target
 */
export function portalsOf(config, target) {
  const all = [...config.portals.keys()];
  if (target?.keys.portals === undefined) return all;
  return entries(target, "portals").filter((name) => all.includes(name));
}

/** @param {Section} initiator */
export function isGroup({ keys }) {
  return keys.iqn ? isPattern(keys.iqn) : Boolean(keys.address);
}

/** @param {string} iqn */
export function isPattern(iqn) {
  return /[*?[]/.test(iqn);
}

/** @param {Section | undefined} section */
export function isEditable(section) {
  return section?.origin === "put";
}

/** @param {Section} section */
export function placeOf({ file, line }) {
  return line ? `${file}, line ${line}` : "the command line of lunboxd";
}

/**
 * Gives the name, or the first of "name-2", "name-3" and so on that is free.
 * @param {string} name
 * @param {Map<string, Section>} sections
 */
export function freeName(name, sections) {
  let free = name;
  for (let number = 2; sections.has(free); number++) free = `${name}-${number}`;
  return free;
}

/**
 * @param {Config} config
 * @param {string | null} iqn
 */
export function sectionWithIqn({ initiators }, iqn) {
  return [...initiators.values()].find(
    ({ keys }) => iqn && keys.iqn?.toLowerCase() === iqn.toLowerCase(),
  );
}
