// Asks the daemon again and again, also after a failure, so that the page recovers by itself.
import { readConfig } from "./config.js";
import { asFailure, Failure, mayChange, report } from "./ctl.js";
import { redraw } from "./dom.js";
import * as history from "./history.js";
import { buildModel, diskId, hostId } from "./model.js";
import { findTroubles } from "./trouble.js";

const INTERVAL_MS = 2000;
/** A report holds the daemon's loops up for a time that grows with the disks, so ask less often. */
const INTERVAL_MS_PER_DISK = 5;
const CONFIG_INTERVALS = 5;

/**
 * @typedef {object} Detail
 * @property {string} name the disk's
 * @property {SessionAtLun[]} sessions
 * @property {Task[]} tasks
 * @property {Reservation | undefined} reservation
 */

export const state = {
  /** @type {import("./model.js").Model | null} */
  model: null,
  /** @type {import("./trouble.js").Troubles} */
  troubles: { all: [], about: new Map() },
  /** @type {Detail | null} */
  detail: null,
  /** @type {Failure | null} */
  outage: null,
};

let watchedDisk = "";
let configAge = 0;
let timer = 0;
let latest = Promise.resolve();

/**
 * @param {Lun} lun
 * @returns {Promise<Detail>}
 */
export async function readDetail({ name, target }) {
  const reports = await Promise.all([
    report("sessions", name),
    report("tasks", name),
    report("reservations"),
  ]);
  // A silent loop adds nothing to a list, which would look like a disk that nobody uses.
  if (reports.some((one) => one.silent_loops.some(({ targets }) => targets.includes(target))))
    throw new Failure(`lunbox cannot tell now who uses ${name}. Try again`, "busy");
  const [{ sessions }, { tasks }, { reservations }] = reports;
  return { name, sessions, tasks, reservation: reservations.find(({ lu }) => lu === name) };
}

/** @param {Status} status */
async function currentConfig(status) {
  const { model } = state;
  const isFresh =
    model?.status.pid === status.pid &&
    ++configAge < CONFIG_INTERVALS &&
    status.luns.every(({ name }) => model.config.luns.has(name));
  if (isFresh) return model.config;
  configAge = 0;
  return readConfig();
}

/**
 * @param {Status} status
 * @param {Session[]} sessions
 */
function recordLoad(status, sessions) {
  const disks = status.luns.map((lun) => ({
    id: lun.name,
    counted: lun,
    series: ["", diskId(lun.name)],
  }));
  const hosts = sessions.map((one) => ({ id: `${one.id}`, counted: one, series: [hostId(one)] }));
  history.record([...disks, ...hosts], status.uptime_ms);
}

async function read() {
  const [status, { sessions }] = await Promise.all([report("status"), report("sessions")]);
  if (!status.recent_refusals) throw new Failure(`It is version ${status.version}.`, "too_old");
  const watched = status.luns.find(({ name }) => name === watchedDisk);
  const [config, isOwner, detail] = await Promise.all([
    currentConfig(status),
    mayChange(),
    // The disk may go meanwhile, which the next status tells.
    watched ? readDetail(watched).catch(() => null) : null,
  ]);
  recordLoad(status, sessions);
  state.model = buildModel(status, sessions, config, isOwner);
  state.troubles = findTroubles(state.model);
  state.detail = detail;
  state.outage = null;
}

async function poll() {
  clearTimeout(timer);
  try {
    await read();
  } catch (error) {
    state.outage = asFailure(error);
    state.model = null;
    history.interrupt();
  }
  const interval = Math.max(INTERVAL_MS, INTERVAL_MS_PER_DISK * (state.model?.disks.size ?? 0));
  timer = setTimeout(() => cockpit.hidden || refresh(), interval);
  redraw();
}

/** Ends once the page shows what was true at the call. */
export function refresh() {
  latest = latest.then(poll);
  return latest;
}

/** Does the same after the page has changed the configuration. */
export function refreshAll() {
  latest = latest.then(() => void (configAge = CONFIG_INTERVALS));
  return refresh();
}

/**
 * Has `state.detail` follow one disk, or none.
 * @param {string} name
 */
export function watchDisk(name) {
  const isNew = name && name !== watchedDisk;
  watchedDisk = name;
  if (isNew) refresh();
}

export function startMonitor() {
  cockpit.addEventListener("visibilitychange", () => cockpit.hidden || refreshAll());
  refresh();
}
