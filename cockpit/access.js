// Whom the allow lists let reach a disk, by the rules under ACCESS in lunbox.conf(5). The address
// from which a host will come is not known here, so a group by address is taken to include it.
import { ALLOW_KEYS, allowed, entries, isGroup, nameIn } from "./config.js";

/** @typedef {import("./config.js").Config} Config */

/**
 * @typedef {object} Who
 * @property {string} [name] its section's
 * @property {string | null} [iqn]
 * @property {boolean} [isVague] it stands for several hosts, so any group may include one of them
 * @property {string} [without] the name of a section that does not count
 */

/** @typedef {{ name: string, pattern: RegExp }} Group */

/** @type {WeakMap<Section, { names: Set<string>, byIqn: Map<string, string[]>, groups: Group[] }>} */
const lists = new WeakMap();

/**
 * From a bracket on it matches anything, which also errs on the side of access.
 * @param {Section} section
 * @returns {Group}
 */
function groupOf({ name, keys }) {
  const wildcards = { "*": ".*", "?": "." };
  const glob = (keys.iqn ?? "*").replace(/[[\\].*/, "*");
  const source = glob.replace(/\W/g, (sign) => Reflect.get(wildcards, sign) ?? `\\${sign}`);
  return { name, pattern: new RegExp(`^${source}$`, "i") };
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
  /** @type {Map<string, string[]>} */
  const byIqn = new Map();
  for (const { name, keys } of initiators) {
    const iqn = keys.iqn?.toLowerCase() ?? "";
    byIqn.set(iqn, [...(byIqn.get(iqn) ?? []), name]);
  }
  const list = { names: new Set(names), byIqn, groups: initiators.filter(isGroup).map(groupOf) };
  lists.set(section, list);
  return list;
}

/**
 * @param {Config} config
 * @param {Section | undefined} section
 * @param {Who} who
 */
function lets(config, section, { name = "", iqn, isVague, without }) {
  if (!section) return false;
  const { names, byIqn, groups } = listOf(config, section);
  if (names.has("any") || names.has(name)) return true;
  const own = (iqn && byIqn.get(iqn.toLowerCase())) || [];
  const including = groups.filter(({ pattern }) => isVague || (iqn && pattern.test(iqn)));
  return [...own, ...including.map((group) => group.name)].some((other) => other !== without);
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
