// What is wrong, in plain words and with the way out. In `wayOut`, a command is in 'quotes'.
import { age, count, folderOf, sentence, size, some } from "./format.js";
import { samplesOf, SPAN_MS } from "./history.js";
import { diskId, hostId, hostName, isAllowed } from "./model.js";
import { ofRefusals } from "./refusals.js";

/** @typedef {import("./model.js").Model} Model */

/**
 * @typedef {object} Trouble
 * @property {string} kind those of one kind are folded when there are many
 * @property {string} key
 * @property {"danger" | "warning"} severity
 * @property {string} label a word or two for a table
 * @property {string} title
 * @property {string} [cause]
 * @property {string} [wayOut]
 * @property {string[]} about the ids of disks and hosts
 * @property {Refusal} [refusal]
 */

/** @typedef {{ all: Trouble[], about: Map<string, Trouble[]> }} Troubles */
/** @typedef {Omit<Trouble, "kind" | "key" | "about"> & { host?: string }} Finding */

/** `lunboxctl status` has the same bound. */
const STALL_MS = 1000;
/** Linux gives a command up after this long. */
const HOST_PATIENCE_MS = 30000;
const NEARLY_FULL = 0.9;
const FULL = 0.98;
const FAILED_STATES = [
  "opening",
  "out of service",
  "format failed",
  "sanitize failed",
  "restore failed",
];
const GIVING_UP = ["abort_task", "lu_reset", "warm_reset"];
/** @type {Record<string, string>} */
const HOST_LABELS = { failed: "Its disk has failed", stalled: "Its disk is stalled" };

/**
 * The daemon tells by these words that no gateway has a Ceph image, since a dead one keeps its lock.
 * @param {Lun} lun
 */
function hasFailed({ state, problem }) {
  return FAILED_STATES.includes(state) || Boolean(problem?.startsWith("no gateway serves it"));
}

/** @type {Record<string, (lun: Lun) => Finding | false | undefined>} */
const DISK_CHECKS = {
  failed: (lun) =>
    hasFailed(lun) && {
      severity: "danger",
      label: lun.state === "standby" ? "Not served" : sentence(lun.state).slice(0, -1),
      title: `Hosts cannot use disk ${lun.name}`,
      cause: lun.problem?.replace(/^out of service: /, "") ?? `its state is “${lun.state}”`,
    },
  stalled: (lun) =>
    lun.oldest_io_ms >= STALL_MS && {
      severity: lun.oldest_io_ms >= HOST_PATIENCE_MS ? "danger" : "warning",
      label: "Stalled",
      title: `Disk ${lun.name} is stalled`,
      cause: `the storage under ${lun.path} has not answered for ${age(lun.oldest_io_ms)}, so hosts wait`,
      wayOut: lun.faults
        ? `The injected fault may be the cause: 'lunboxctl fault ${lun.name} clear' ends it.`
        : "Check that storage; 'dmesg' often says why. The disk goes on by itself once the " +
          "storage answers. A restart of lunbox does not help.",
    },
  standby: (lun) =>
    lun.standby_ready === false &&
    !hasFailed(lun) && {
      severity: "warning",
      label: "Cannot take over",
      title: `This gateway could not take over disk ${lun.name}`,
      cause: lun.problem ?? "",
      wayOut: "Mend that now, or hosts lose the disk when the active gateway fails.",
    },
  problem: (lun) =>
    lun.problem !== null &&
    !hasFailed(lun) &&
    lun.standby_ready !== false && {
      severity: "warning",
      label: "Needs attention",
      title: `Disk ${lun.name} needs attention`,
      cause: lun.problem,
    },
  peer: (lun) => {
    const peer = lun.peers.find(({ state, problem }) => state === "standby" && problem);
    return (
      peer && {
        severity: "warning",
        label: "Standby in trouble",
        title: `The standby for disk ${lun.name} reports a problem`,
        cause: `gateway ${peer.name} says: ${peer.problem}`,
        wayOut: "Mend that on the other gateway, or hosts may lose the disk when this one fails.",
      }
    );
  },
  imposed: (lun) => {
    const imposed = lun.imposed.find(({ harmful }) => harmful);
    return (
      imposed && {
        severity: "warning",
        label: "Blocked by a host",
        title: `A host has blocked disk ${lun.name}`,
        cause: `host ${hostName(imposed)} ${imposed.text}`,
      }
    );
  },
  errors: (lun) => {
    const errors = samplesOf(diskId(lun.name)).reduce((sum, sample) => sum + sample.errors, 0);
    return (
      errors > 0 &&
      lun.state === "ready" && {
        severity: "warning",
        label: "I/O errors",
        title: `Hosts got errors from disk ${lun.name}`,
        cause: `${count(errors, "command")} to read or write failed in the last ${age(SPAN_MS)}`,
        wayOut: `Check the storage and its free space. 'journalctl LUNBOX_LU=${lun.name}' shows the log.`,
      }
    );
  },
  aborts: (lun) => {
    const abort = lun.recent_aborts.find(
      ({ cause, tasks, age_ms }) => tasks && age_ms < SPAN_MS && GIVING_UP.includes(cause),
    );
    return (
      abort && {
        severity: "warning",
        label: "Timeouts",
        title: `A host gave up on commands to disk ${lun.name}`,
        cause: `host ${hostName(abort)} aborted ${count(abort.tasks, "command")} ${age(abort.age_ms)} ago`,
        wayOut:
          "Hosts do that when a command takes too long. Look for slow storage or a tight limit.",
        host: hostId(abort),
      }
    );
  },
  fault: (lun) =>
    lun.faults > 0 &&
    lun.oldest_io_ms < STALL_MS && {
      severity: "warning",
      label: "Fault injected",
      title: `Disk ${lun.name} has an injected fault`,
      wayOut: `Unless a test is under way, end it with 'lunboxctl fault ${lun.name} clear'.`,
    },
};

/**
 * @param {Model} model
 * @returns {Trouble[]}
 */
function ofDisks({ disks }) {
  return Object.entries(DISK_CHECKS).flatMap(([kind, check]) =>
    [...disks.values()].flatMap(({ id, lun }) => {
      const found = check(lun);
      return found
        ? [{ ...found, kind, key: id, about: found.host ? [id, found.host] : [id] }]
        : [];
    }),
  );
}

/**
 * @param {Model} model
 * @returns {Trouble[]}
 */
function ofFileSystems({ status }) {
  /** @type {Map<number, { space: FileSystemSpace, folder: string, names: string[], unwritten: number }>} */
  const all = new Map();
  for (const { name, path, file_system: space, size_bytes, used_bytes, read_only } of status.luns) {
    const unwritten = size_bytes - (used_bytes ?? size_bytes);
    if (!space || read_only || unwritten <= 0) continue;
    const entry = all.get(space.id) ?? { space, folder: folderOf(path), names: [], unwritten: 0 };
    entry.names.push(name);
    entry.unwritten += unwritten;
    all.set(space.id, entry);
  }
  return [...all.values()].flatMap(({ space, folder, names, unwritten }) => {
    const filled = 1 - space.free_bytes / space.size_bytes;
    if (filled < NEARLY_FULL || unwritten <= space.free_bytes) return [];
    return [
      {
        kind: "space",
        key: `${space.id}`,
        severity: filled >= FULL ? "danger" : "warning",
        label: "Low on space",
        title: `The file system under ${folder} is ${Math.floor(100 * filled)}% full`,
        cause:
          `it has ${size(space.free_bytes)} left, but ${some(names)} could take ${size(unwritten)} more. ` +
          "Writes that find no room fail",
        wayOut:
          "Free some space there, or grow the file system. 'fstrim -a' on the hosts gives " +
          "back what they no longer use.",
        about: names.map(diskId),
      },
    ];
  });
}

/**
 * A host is in trouble too while a disk that it is connected to has failed or stalls.
 * @param {Model} model
 * @param {Trouble[]} troubles
 * @returns {[string, Trouble][]} each with the host's id
 */
function hostsHitBy({ config, disks, hosts }, troubles) {
  const connected = [...hosts.values()].filter(({ sessions }) => sessions.length);
  return troubles.flatMap((trouble) => {
    const label = HOST_LABELS[trouble.kind];
    const disk = disks.get(trouble.key);
    if (!label || !disk) return [];
    return connected
      .filter(
        (host) =>
          host.sessions.some(({ target }) => target === disk.lun.target) &&
          isAllowed(config, disk, host),
      )
      .map(({ id }) => /** @type {[string, Trouble]} */ ([id, { ...trouble, label }]));
  });
}

/**
 * @param {Model} model
 * @returns {Trouble[]}
 */
function ofServer({ status }) {
  const common = { label: "", about: [] };
  return [
    ...status.silent_loops.map(({ targets, silent_ms }, index) => ({
      ...common,
      kind: "loop",
      key: `${index}`,
      severity: /** @type {const} */ ("danger"),
      title: "A part of lunbox does not answer",
      cause:
        `nothing has come for ${age(silent_ms)} from the loop that serves ` +
        `${some(targets) || "no target"}, so those disks are missing from this page`,
      wayOut:
        "Check that the server has processor time and memory. After 30 s systemd restarts lunbox.",
    })),
    ...status.closing_luns
      .filter(({ closing_ms }) => closing_ms >= STALL_MS)
      .map((lun) => ({
        ...common,
        kind: "closing",
        key: lun.name,
        about: [diskId(lun.name)],
        severity: /** @type {const} */ ("warning"),
        title: `The former disk ${lun.name} is still being closed`,
        cause: `the storage under ${lun.path} has not answered for ${age(lun.closing_ms)}`,
        wayOut: "It may still be written to, so do not use it elsewhere yet. Check that storage.",
      })),
    ...status.portals
      .filter(({ problem }) => problem)
      .map((portal) => ({
        ...common,
        kind: "portal",
        key: portal.name,
        severity: /** @type {const} */ ("warning"),
        title: `Hosts cannot reach portal ${portal.name} at ${portal.listen}`,
        cause: portal.problem ?? "",
        wayOut: "Bring that address up, or correct the listen line of the portal.",
      })),
  ];
}

/**
 * Gives them with the worst first.
 * @param {Model} model
 * @returns {Troubles}
 */
export function findTroubles(model) {
  const all = [ofServer, ofDisks, ofFileSystems, ofRefusals].flatMap((find) => find(model));
  all.sort((a, b) => Number(b.severity === "danger") - Number(a.severity === "danger"));
  /** @type {Map<string, Trouble[]>} */
  const about = new Map();
  const own = all.flatMap((trouble) =>
    trouble.about.map((id) => /** @type {const} */ ([id, trouble])),
  );
  for (const [id, trouble] of [...hostsHitBy(model, all), ...own])
    if (!about.get(id)?.push(trouble)) about.set(id, [trouble]);
  return { all, about };
}
