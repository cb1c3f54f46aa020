// The picture of hosts, portals, targets and disks. Of a large server it shows those that matter most.
import { allowed, portalsOf } from "../config.js";
import { h, redraw } from "../dom.js";
import { byName, count, number, size } from "../format.js";
import { isAllowed, sectionId, targetId } from "../model.js";
import { card, diskHealth, hostHealth, icon, rankOf } from "./parts.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../model.js").Disk} Disk */
/** @typedef {import("../model.js").Host} Host */
/** @typedef {{ id: string, name: string, detail: string, tone?: import("./parts.js").Tone }} Box */
/** @typedef {{ boxes: (Box | undefined)[], isLive: boolean }} Way from a host to a disk */

const MOST_ROWS = 8;
const ANY = { id: "any", name: "Any host", detail: "No name is checked" };

/** The id of the box under the pointer or with the focus, whose ways stand out. */
let chosen = "";

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T) => number} rank
 */
function foremost(items, rank) {
  const ranked = items.map((item) => ({ item, rank: rank(item) })).sort((a, b) => a.rank - b.rank);
  const best = new Set(ranked.slice(0, MOST_ROWS).map(({ item }) => item));
  return items.filter((item) => best.has(item));
}

/**
 * @param {Model} model
 * @param {string} name
 * @returns {Box}
 */
function portalBox({ status }, name) {
  const portal = status.portals.find((one) => one.name === name);
  const detail = portal?.listen ?? "SAS port";
  return { id: `portal ${name}`, name, detail, ...(portal?.problem && { tone: "warning" }) };
}

/** @param {Host} host */
function hostBox(host) {
  const { tone, label } = hostHealth(host);
  return { id: host.id, name: host.name, detail: label, tone };
}

/**
 * Gives each host that is logged in to a target or allowed there, once for each portal.
 * @param {Model} model
 * @param {string} target
 */
function entrances(model, target) {
  const section = model.config.targets.get(target);
  const sas = model.status.sas_ports
    .filter((port) => port.target === target)
    .map(({ name }) => name);
  const portals = [...portalsOf(model.config, section), ...sas];
  const names = allowed(section);
  const named = new Set(names.map(sectionId));
  return {
    portals,
    isOpen: names.includes("any"),
    hosts: [...model.hosts.values()].filter(
      (host) => named.has(host.id) || host.sessions.some((session) => session.target === target),
    ),
  };
}

/**
 * @param {Model} model
 * @param {Status["targets"][0]} target
 * @param {Disk[]} disks those of the picture
 * @param {Set<Host>} hosts likewise
 * @returns {Way[]}
 */
function waysThrough(model, target, disks, hosts) {
  const here = entrances(model, target.name);
  const own = disks.filter(({ lun }) => lun.target === target.name);
  const total = model.status.luns.filter((lun) => lun.target === target.name).length;
  const targetBox = { id: targetId(target.name), name: target.name, detail: count(total, "disk") };
  const diskBox = (/** @type {Disk} */ disk) => {
    const { tone, label } = diskHealth(disk);
    return { id: disk.id, name: disk.name, detail: `${label}, ${size(disk.lun.size_bytes)}`, tone };
  };
  /** @type {(host: Box | undefined, portal: Box | undefined, seen: Disk[], isLive: boolean) => Way[]} */
  const ways = (host, portal, seen, isLive) =>
    (seen.length ? seen.map(diskBox) : [undefined]).map((disk) => ({
      boxes: [host, portal, targetBox, disk],
      isLive,
    }));
  return [
    ...ways(undefined, undefined, own, false),
    ...here.portals.slice(0, MOST_ROWS).flatMap((name) => {
      const portal = portalBox(model, name);
      const uses = (/** @type {Session} */ one) =>
        one.target === target.name && one.portal === name;
      return [
        ...here.hosts
          .filter((host) => hosts.has(host))
          .flatMap((host) =>
            ways(
              hostBox(host),
              portal,
              own.filter((disk) => isAllowed(model.config, disk, host)),
              host.sessions.some(uses),
            ),
          ),
        ...ways(
          here.isOpen ? ANY : undefined,
          portal,
          own.filter((disk) => disk.allowed.includes("any")),
          false,
        ),
      ];
    }),
  ];
}

/** @param {Model} model */
function findWays(model) {
  const inUse = new Set(
    model.status.targets.filter(({ sessions }) => sessions).map(({ name }) => name),
  );
  const disks = foremost(
    [...model.disks.values()],
    (disk) => (rankOf(diskHealth(disk)) < 2 ? 0 : 2) + (inUse.has(disk.lun.target) ? 0 : 1),
  );
  const withDisks = new Set(disks.map(({ lun }) => lun.target));
  const isWhole = disks.length === model.disks.size && model.status.targets.length <= MOST_ROWS;
  const targets = model.status.targets.filter(({ name }) => isWhole || withDisks.has(name));
  const near = new Set(targets.flatMap(({ name }) => entrances(model, name).hosts));
  const hosts = new Set(foremost([...near], (host) => rankOf(hostHealth(host))));
  return targets.flatMap((target) => waysThrough(model, target, disks, hosts));
}

/**
 * @param {Box} box
 * @param {boolean} isFaint
 */
function drawBox({ id, name, detail, tone }, isFaint) {
  const choose = (/** @type {string} */ next) => () => ((chosen = next), redraw());
  const events = { onmouseenter: choose(id), onmouseleave: choose("") };
  const isLink = id.startsWith("#");
  return h(
    "li",
    { key: id, class: isFaint && "faint" },
    h(
      isLink ? "a.box" : "div.box",
      {
        ...events,
        ...(isLink && { href: id, onfocus: choose(id), onkeydown: choose("") }),
        class: tone,
        title: `${name}\n${detail}`,
      },
      tone && icon(tone),
      h("span", {}, h("span.name", {}, name), h("small", {}, detail)),
    ),
  );
}

/**
 * Draws the lines between a column and the next. A unit of its height is a row.
 * @param {Way[]} ways
 * @param {Set<Way>} lit
 * @param {Box[][]} columns
 * @param {number} at
 */
function drawLines(ways, lit, columns, at) {
  const rows = Math.max(...columns.map(({ length }) => length));
  const height = (/** @type {Way} */ way, /** @type {number} */ column) =>
    (columns[column] ?? []).findIndex(({ id }) => id === way.boxes[column]?.id) + 0.5;
  /** @type {Map<string, Way[]>} */
  const lines = new Map();
  for (const way of ways.filter(({ boxes }) => boxes[at] && boxes[at + 1])) {
    const [from, to] = [height(way, at), height(way, at + 1)];
    const d = `M0,${from} C0.5,${from} 0.5,${to} 1,${to}`;
    lines.set(d, [...(lines.get(d) ?? []), way]);
  }
  return h(
    "svg",
    { viewBox: `0 0 1 ${rows}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    [...lines].map(([d, along]) => {
      const shown = along.filter((way) => lit.has(way));
      return h("path", {
        d,
        class: !shown.length ? "faint" : shown.some(({ isLive }) => isLive) && "live",
      });
    }),
  );
}

/** @param {Model} model */
export function picture(model) {
  const { status } = model;
  const ways = findWays(model);
  const through = ways.filter(({ boxes }) => boxes.some((box) => box?.id === chosen));
  const lit = new Set(through.length ? through : ways);
  const litIds = new Set([...lit].flatMap(({ boxes }) => boxes.map((box) => box?.id)));
  const kinds = [
    { title: "Hosts", total: model.hosts.size, list: "#/hosts" },
    { title: "Portals", total: status.portals.length + status.sas_ports.length },
    { title: "Targets", total: status.targets.length, list: "#/disks" },
    { title: "Disks", total: model.disks.size, list: "#/disks" },
  ];
  const columns = kinds.map((_, at) => [
    ...new Map(
      ways.flatMap(({ boxes }) => (boxes[at] ? [[boxes[at].id, boxes[at]]] : [])),
    ).values(),
  ]);
  // The others are in the order of their targets, so that few lines cross.
  columns[1]?.sort((a, b) => byName(a.name, b.name));
  const rows = Math.max(...columns.map(({ length }) => length));
  return card(
    "Who reaches what",
    h(
      "div.picture",
      { style: `--rows: ${rows}` },
      kinds.map(({ title, total, list }, at) => {
        const boxes = columns[at] ?? [];
        const rest = total - boxes.filter((box) => box !== ANY).length;
        return [
          h(
            "div",
            {},
            h("h4", {}, title),
            h(
              "ul",
              { "aria-label": title },
              boxes.map((box) => drawBox(box, !litIds.has(box.id))),
            ),
            rest > 0 &&
              h(list ? "a.rest" : "span.rest", { href: list }, `${number(rest)} not shown`),
          ),
          at < kinds.length - 1 && drawLines(ways, lit, columns, at),
        ];
      }),
    ),
    h(
      "p.key",
      {},
      h("span.line.live", {}, "Connected"),
      h("span.line", {}, "Allowed"),
      h(
        "span",
        {},
        "A portal is an address of this server. A target is a set of disks that a host logs in to.",
      ),
    ),
  );
}
