// Whom the allow lists let reach a disk, by the rules under ACCESS in lunbox.conf(5). The address
// from which a host will come is not known here, so a group by address is taken to include it.
import { ALLOW_KEYS, allowed, entries, isGroup, nameIn } from "./config.js";

/** @typedef {import("./config.js").Config} Config */
/** @typedef {{ name?: string, iqn?: string | null }} Who its section's name, and its iSCSI name */

/** @type {WeakMap<Section, { names: Set<string>, groups: RegExp[] }>} */
const lists = new WeakMap();

/**
 * A set in brackets is taken for any character, which also errs on the side of access.
 * @param {Section} group
 */
function patternOf({ keys }) {
  const wildcards = { "*": ".*", "?": "." };
  const source = (keys.iqn ?? "*").replace(/\[.+?\]|\W/g, (part) =>
    part.length > 1 ? "." : (Reflect.get(wildcards, part) ?? `\\${part}`),
  );
  return new RegExp(`^${source}$`, "i");
}

/**
 * @param {Config} config
 * @param {Section} section
 */
function listOf(config, section) {
  const known = lists.get(section);
  if (known) return known;
  const names = allowed(section);
  const initiators = names.flatMap((name) => config.initiators.get(name) ?? []);
  const list = { names: new Set(names), groups: initiators.filter(isGroup).map(patternOf) };
  lists.set(section, list);
  return list;
}

/**
 * @param {Config} config
 * @param {Section | undefined} section
 * @param {Who} who
 */
function lets(config, section, { name = "", iqn }) {
  if (!section) return false;
  const { names, groups } = listOf(config, section);
  return names.has("any") || names.has(name) || groups.some((group) => iqn && group.test(iqn));
}

/** @param {Section} lun */
function narrows(lun) {
  return ALLOW_KEYS.some((key) => lun.keys[key] !== undefined);
}

/** @param {Section} lun */
export function targetNameOf(lun) {
  return lun.name.replace(/\/.*/, "");
}

/**
 * Tells whether it would see an LU once it is in its target.
 * @param {Config} config
 * @param {Section} lun
 * @param {Who} who
 */
export function passesLun(config, lun, who) {
  return !narrows(lun) || lets(config, lun, who);
}

/**
 * @param {Config} config
 * @param {Section | undefined} lun
 * @param {Who} who
 */
export function reaches(config, lun, who) {
  if (!lun) return false;
  return lets(config, config.targets.get(targetNameOf(lun)), who) && passesLun(config, lun, who);
}

/**
 * Gives the names in the lists of an LU and its target that get through both, or "any".
 * @param {Config} config
 * @param {Section | undefined} lun
 */
export function namesAt(config, lun) {
  const target = lun && config.targets.get(targetNameOf(lun));
  if (!lun || !target) return [];
  const outer = listOf(config, target).names;
  if (!narrows(lun)) return [...outer];
  const own = listOf(config, lun);
  const isWide = own.names.has("any") || own.groups.length > 0;
  return [...new Set([...own.names, ...(isWide ? outer : [])])].filter((name) =>
    reaches(config, lun, { name, iqn: config.initiators.get(name)?.keys.iqn }),
  );
}

/**
 * Gives the names that an LU or its target lets only read.
 * @param {Config} config
 * @param {Section | undefined} lun
 */
export function readersAt(config, lun) {
  return [lun, lun && config.targets.get(targetNameOf(lun))].flatMap((section) =>
    entries(section, "allow_read_only").map(nameIn),
  );
}
