// All disks and all hosts, those in trouble first.
import { isEditable } from "../config.js";
import { h } from "../dom.js";
import * as format from "../format.js";
import { loadOf, samplesOf } from "../history.js";
import { keyOf } from "../refusals.js";
import { firstDisk } from "./overview.js";
import {
  allowedLinks,
  badge,
  card,
  diskHealth,
  hostHealth,
  hostLink,
  muted,
  rankOf,
  usage,
} from "./parts.js";
import { table } from "./table.js";
import { refusalButtons } from "./troubles.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../model.js").Disk} Disk */
/** @typedef {import("../model.js").Host} Host */

const PAGE_SIZE = 50;

/**
 * @template {{ id: string }} Row
 * @param {(row: Row) => boolean} isLive
 * @returns {import("./table.js").Column<Row>[]}
 */
function loadColumns(isLive) {
  /** @type {[string, keyof ReturnType<typeof loadOf>, (value: number) => string][]} */
  const measures = [
    ["IOPS", "iops", format.number],
    ["Throughput", "bytes", format.throughput],
    ["Latency", "latency", format.latency],
  ];
  return measures.map(([title, measure, show]) => {
    const value = (/** @type {Row} */ row) =>
      (isLive(row) && loadOf(samplesOf(row.id).at(-1))[measure]) || 0;
    return {
      title,
      isNumber: true,
      order: (row) => -value(row),
      cell: (row) => (value(row) ? show(value(row)) : h("span.muted.nothing", {}, "–")),
    };
  });
}

/**
 * @template Row
 * @param {Iterable<Row>} rows
 * @param {(row: Row) => import("./parts.js").Health} health
 */
function troubleFirst(rows, health) {
  return [...rows]
    .map((row) => ({ row, rank: Math.min(rankOf(health(row)), 2) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ row }) => row);
}

/**
 * @param {Disk | Host} row
 * @param {string} detail
 */
function nameCell({ id, name, section }, detail) {
  return [
    h("a", { href: id }, name),
    section &&
      !isEditable(section) &&
      h("span.tag", { title: `Defined in ${section.file}` }, "from a file"),
    h("small", {}, detail),
  ];
}

/**
 * @param {Iterable<Disk>} disks
 * @param {string} empty
 */
export function diskTable(disks, empty, pageSize = PAGE_SIZE) {
  return table({
    name: "disks",
    rows: troubleFirst(disks, diskHealth),
    key: ({ id }) => id,
    text: (disk) =>
      `${disk.name} ${disk.lun.path} ${disk.allowed.join(" ")} ${diskHealth(disk).label}`,
    empty,
    pageSize,
    columns: [
      { title: "Disk", order: ({ name }) => name, cell: (disk) => nameCell(disk, disk.lun.path) },
      {
        title: "State",
        order: (disk) => rankOf(diskHealth(disk)),
        cell: (disk) => badge(diskHealth(disk)),
      },
      {
        title: "Size",
        order: ({ lun }) => lun.size_bytes,
        cell: ({ lun }) =>
          lun.used_bytes !== null
            ? usage(lun.used_bytes, lun.size_bytes)
            : lun.size_bytes
              ? format.size(lun.size_bytes)
              : muted("–"),
      },
      { title: "Allowed hosts", cell: ({ allowed }) => allowedLinks(allowed) },
      ...loadColumns((/** @type {Disk} */ { lun }) => lun.state === "ready"),
    ],
  });
}

/**
 * @param {Model} model
 * @param {string | null} target
 */
export function diskList(model, target) {
  if (!model.disks.size) return firstDisk(model);
  const disks = [...model.disks.values()].filter(({ lun }) => !target || lun.target === target);
  return card(target ? `Disks of target ${target}` : "Disks", diskTable(disks, "It has no disks."));
}

/** @param {Host} host */
function identityOf({ section, sessions }) {
  const keys = section?.keys;
  return keys?.iqn ?? keys?.address ?? keys?.sas_address ?? sessions[0]?.address ?? "";
}

/** @param {Model} model */
function refusalTable(model) {
  return table({
    name: "refused logins",
    rows: model.status.recent_refusals ?? [],
    key: keyOf,
    empty: "No login has been refused lately.",
    columns: [
      {
        title: "Host",
        cell: (one) => [
          one.initiator ? hostLink(model, one) : muted("No name given"),
          h("small", {}, one.address),
        ],
      },
      { title: "Target", cell: ({ target, target_iqn }) => target ?? target_iqn ?? muted("–") },
      { title: "Reason", cell: ({ reason }) => format.sentence(reason) },
      {
        title: "Last",
        cell: ({ age_ms, count }) => [
          `${format.age(age_ms)} ago`,
          h("small", {}, format.count(count, "time")),
        ],
      },
      { title: "", cell: (one) => h("div.buttons", {}, refusalButtons(model, one)) },
    ],
  });
}

/** @param {Model} model */
export function hostList(model) {
  return [
    card(
      "Hosts",
      table({
        name: "hosts",
        rows: troubleFirst(model.hosts.values(), hostHealth),
        key: ({ id }) => id,
        text: (host) => `${host.name} ${identityOf(host)} ${hostHealth(host).label}`,
        empty: "No hosts yet. Adding a disk also adds its host.",
        pageSize: PAGE_SIZE,
        columns: [
          {
            title: "Host",
            order: ({ name }) => name,
            cell: (host) => nameCell(host, identityOf(host)),
          },
          {
            title: "State",
            order: (host) => rankOf(hostHealth(host)),
            cell: (host) => badge(hostHealth(host)),
          },
          {
            title: "Sessions",
            isNumber: true,
            order: ({ sessions }) => -sessions.length,
            cell: ({ sessions }) => sessions.length,
          },
          ...loadColumns((/** @type {Host} */ { sessions }) => sessions.length > 0),
        ],
      }),
    ),
    card("Refused logins", refusalTable(model)),
  ];
}
