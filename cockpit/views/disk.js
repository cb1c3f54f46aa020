// One disk.
import { readersAt } from "../access.js";
import { isEditable, portalsOf } from "../config.js";
import { h } from "../dom.js";
import { age, count, latency, limits, number, sentence, size } from "../format.js";
import { showConnect } from "../jobs/connect.js";
import { grow } from "../jobs/grow.js";
import { limit } from "../jobs/limit.js";
import { removeDisk } from "../jobs/remove-disk.js";
import { snapshot } from "../jobs/snapshot.js";
import { hostName } from "../model.js";
import { state } from "../monitor.js";
import { abortTable } from "./aborts.js";
import { charts } from "./charts.js";
import { missingView } from "./outage.js";
import {
  allowedLinks,
  badge,
  button,
  card,
  diskHealth,
  facts,
  hostLink,
  jobButton,
  muted,
  note,
  origin,
  readOnlyNotice,
  usage,
  withCommands,
} from "./parts.js";
import { table } from "./table.js";
import { troubleList } from "./troubles.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../model.js").Disk} Disk */

/**
 * @param {Model} model
 * @param {Disk} disk
 */
function jobs(model, disk) {
  const isDisk = disk.lun.type !== "cdrom";
  const { section } = disk;
  const isOwn = isEditable(section);
  return h(
    "div.buttons",
    {},
    button("How to connect", () => showConnect(model, disk)),
    isOwn &&
      isDisk &&
      !disk.lun.read_only &&
      disk.lun.state === "ready" &&
      jobButton(model, "Grow", () => grow(disk)),
    isOwn && section && jobButton(model, "Limit", () => limit(section, disk.lun)),
    isDisk && jobButton(model, "Snapshot", () => snapshot(model, disk)),
    isOwn && jobButton(model, "Remove", () => removeDisk(model, disk), "danger"),
  );
}

/** @param {Lun} lun */
function remarks(lun) {
  const lines = [
    ...lun.under_way.map((job) => `A ${job} is under way.`),
    ...(lun.holder ? [`Gateway ${lun.holder} has its lock.`] : []),
    ...lun.peers.map((peer) => `Gateway ${peer.name}: ${peer.state}.`),
    ...lun.imposed
      .filter(({ harmful }) => !harmful)
      .map((one) => `Host ${hostName(one)} ${one.text}.`),
  ];
  const all = [...lines, ...lun.warnings.map((text) => withCommands(sentence(text)))];
  return all.length > 0 && all.map((line) => h("p", {}, line));
}

/** @param {Disk} disk */
function storage({ lun, section }) {
  const space = lun.file_system;
  const limited = limits({
    iops: lun.max_iops ? number(lun.max_iops) : null,
    bandwidth: lun.max_bandwidth ? size(lun.max_bandwidth) : null,
  });
  return card(
    "Storage",
    facts({
      Size: `${lun.size_bytes ? size(lun.size_bytes) : "Unknown"}${lun.read_only ? ", read-only" : ""}`,
      Space:
        lun.used_bytes === null
          ? muted("How much is used is known only for an image file in service")
          : usage(lun.used_bytes, lun.size_bytes),
      [lun.type === "cdrom" ? "CD-ROM image" : "Path"]: lun.path,
      "File system": space && `${size(space.free_bytes)} free of ${size(space.size_bytes)}`,
      Limit: [
        limited,
        lun.throttled_tasks > 0 &&
          h("small", {}, `Waiting for a limit now: ${count(lun.throttled_tasks, "command")}`),
      ],
      Lasts: section?.until_reboot && "Until the server reboots",
      Remarks: remarks(lun),
    }),
  );
}

/**
 * @param {Model} model
 * @param {Disk} disk
 */
function access({ status, config }, { lun, allowed, section }) {
  const sas = status.sas_ports.filter((port) => port.target === lun.target);
  const readers = readersAt(config, section).filter((name) => allowed.includes(name));
  const target = config.targets.get(lun.target);
  const portals = portalsOf(config, target).map((name) => config.portals.get(name));
  return card(
    "Access",
    facts({
      "Allowed hosts": allowedLinks(allowed, 20),
      "Only to read": readers.length > 0 && allowedLinks([...new Set(readers)], 20),
      Target: [status.targets.find(({ name }) => name === lun.target)?.iqn, origin(target)],
      Portals: portals.length
        ? portals.map((portal) => h("div", {}, portal?.keys.listen, origin(portal)))
        : muted("None"),
      "SAS ports": sas.map(({ name }) => name).join(", "),
      "On Linux": lun.naa && lun.type !== "cdrom" && `/dev/disk/by-id/wwn-0x${lun.naa}`,
    }),
  );
}

/**
 * @param {Model} model
 * @param {SessionAtLun[]} sessions
 */
function sessionTable(model, sessions) {
  return table({
    name: "connected hosts",
    rows: sessions,
    key: ({ id }) => id,
    empty: "No host is connected.",
    columns: [
      { title: "Host", cell: (session) => hostLink(model, session) },
      {
        title: "From",
        cell: ({ address, portal }) => [address, h("small", {}, `through portal ${portal}`)],
      },
      {
        title: "Sees it as",
        cell: ({ lun, read_only }) => `LUN ${lun}${read_only ? ", read-only" : ""}`,
      },
      { title: "For", cell: ({ age_ms }) => age(age_ms) },
    ],
  });
}

/**
 * @param {Model} model
 * @param {Reservation | undefined} reservation
 */
function reservations(model, reservation) {
  if (!reservation)
    return note("None. The hosts of a cluster use reservations to keep each other out.");
  const { type, reserved_by, reserved_by_host, registrations } = reservation;
  return [
    reserved_by &&
      h(
        "p",
        {},
        hostLink(model, { host: reserved_by_host, initiator: reserved_by }),
        " has reserved the disk for itself alone.",
      ),
    type
      ? h("p", {}, `The disk is reserved, with the type “${type}”.`)
      : !reserved_by && h("p", {}, "The disk is not reserved."),
    table({
      name: "keys",
      rows: registrations,
      empty: "No key is registered.",
      columns: [
        { title: "Key", cell: ({ key }) => h("code", {}, key) },
        { title: "Host", cell: (entry) => hostLink(model, entry) },
        { title: "Portal", cell: ({ port }) => port },
        { title: "Role", cell: ({ holder }) => (holder ? "Holds the reservation" : "Registered") },
      ],
    }),
  ];
}

/**
 * @param {Model} model
 * @param {Task[]} tasks
 */
function taskTable(model, tasks) {
  return table({
    name: "oldest commands",
    rows: tasks.slice(0, 5),
    empty: "No command is waiting.",
    columns: [
      { title: "Command", cell: ({ command }) => command },
      { title: "Host", cell: (task) => hostLink(model, task) },
      {
        title: "State",
        cell: (task) => [
          task.state === "at the store" ? "waiting for the storage" : task.state,
          task.aborted && ", aborted",
        ],
      },
      {
        title: "Age",
        isNumber: true,
        cell: ({ age_ms }) => (age_ms < 1000 ? latency(age_ms) : age(age_ms)),
      },
    ],
  });
}

/**
 * @param {Model} model
 * @param {string} id
 */
export function diskView(model, id) {
  const disk = model.disks.get(id);
  if (!disk) return [troubleList(model, id), missingView("disk")];
  const detail = state.detail?.name === disk.name ? state.detail : null;
  const loading = note("Asking lunbox…");
  return [
    h(
      "div.heading",
      {},
      h("h2", {}, `Disk ${disk.name}`),
      badge(diskHealth(disk)),
      jobs(model, disk),
    ),
    troubleList(model, id),
    readOnlyNotice(disk.section),
    h("div.pair", {}, storage(disk), access(model, disk)),
    charts(id),
    h(
      "div.pair",
      {},
      card("Connected hosts", detail ? sessionTable(model, detail.sessions) : loading),
      card("Reservations and keys", detail ? reservations(model, detail.reservation) : loading),
    ),
    card("Oldest commands", detail ? taskTable(model, detail.tasks) : loading),
    card("Recent aborts", abortTable(model, disk.lun.recent_aborts)),
  ];
}
