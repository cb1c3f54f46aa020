// Joins the reports and the configuration into disks and hosts.
import { namesAt, reaches } from "./access.js";
import { byName, folderOf } from "./format.js";

/** The service may write here without any set-up. */
export const DEFAULT_FOLDER = "/srv/lunbox";

/**
 * @typedef {object} Disk
 * @property {string} id
 * @property {string} name
 * @property {Lun} lun
 * @property {Section | undefined} section
 * @property {string[]} allowed the names of hosts, or "any"
 */

/**
 * A host has a section, or else has logged in without one of its own.
 * @typedef {object} Host
 * @property {string} id
 * @property {string} name
 * @property {Section | undefined} section
 * @property {Session[]} sessions
 */

/**
 * @typedef {object} Model
 * @property {Status} status
 * @property {import("./config.js").Config} config
 * @property {Map<string, Disk>} disks by their id
 * @property {Map<string, Host>} hosts
 * @property {boolean} mayChange
 */

// An id is also the place of its page.

/** @param {string} name */
export function diskId(name) {
  return `#/disk?name=${encodeURIComponent(name)}`;
}

/** @param {string} name */
export function targetId(name) {
  return `#/disks?target=${encodeURIComponent(name)}`;
}

/** @typedef {{ host: string | null, initiator: string | null }} Named */

/**
 * The name of an initiator port ends with its session's identifier.
 * @param {Named} named
 */
export function hostName({ host, initiator }) {
  return host ?? initiator?.replace(/,i,0x[0-9a-f]{12}$/, "") ?? "an unknown host";
}

/** @param {Named} named */
export function hostId(named) {
  return `#/host?${named.host ? "name" : "iqn"}=${encodeURIComponent(hostName(named))}`;
}

/** @param {string} name */
export function sectionId(name) {
  return hostId({ host: name, initiator: null });
}

/**
 * @param {Map<string, Section>} initiators
 * @param {Session[]} sessions
 */
function findHosts(initiators, sessions) {
  /** @type {Map<string, Host>} */
  const hosts = new Map();
  for (const [name, section] of initiators)
    hosts.set(sectionId(name), { id: sectionId(name), name, section, sessions: [] });
  for (const session of sessions) {
    const id = hostId(session);
    if (!hosts.has(id))
      hosts.set(id, { id, name: hostName(session), section: undefined, sessions: [] });
    hosts.get(id)?.sessions.push(session);
  }
  return new Map([...hosts].sort(([, a], [, b]) => byName(a.name, b.name)));
}

/**
 * @param {Status} status
 * @param {Session[]} sessions
 * @param {import("./config.js").Config} config
 * @param {boolean} mayChange
 * @returns {Model}
 */
export function buildModel(status, sessions, config, mayChange) {
  const disks = status.luns.map((lun) => {
    const section = config.luns.get(lun.name);
    return {
      id: diskId(lun.name),
      name: lun.name,
      lun,
      section,
      allowed: namesAt(config, section),
    };
  });
  return {
    status,
    config,
    disks: new Map(disks.map((disk) => [disk.id, disk])),
    hosts: findHosts(config.initiators, sessions),
    mayChange,
  };
}

/**
 * @param {import("./config.js").Config} config
 * @param {Disk} disk
 * @param {Host} host
 */
export function isAllowed(config, disk, { name, section }) {
  return reaches(config, disk.section, section ? { name, iqn: section.keys.iqn } : { iqn: name });
}

/** @param {Lun} lun */
export function isBlockDevice(lun) {
  return lun.used_bytes === null && lun.path.startsWith("/dev/");
}

/**
 * It is known only of a folder that has a served image.
 * @param {Model} model
 * @param {string} path of a file there
 */
export function freeSpaceAt({ status }, path) {
  return status.luns.find((lun) => lun.file_system && folderOf(lun.path) === folderOf(path))
    ?.file_system?.free_bytes;
}
