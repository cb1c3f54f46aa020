// One host, or one section for a group of hosts.
import { isEditable, isGroup } from "../config.js";
import { h } from "../dom.js";
import { age, limits, number, size } from "../format.js";
import { addDisk, canHaveDisk } from "../jobs/add-disk.js";
import { limit } from "../jobs/limit.js";
import { removeHost } from "../jobs/remove-host.js";
import { isAllowed, targetId } from "../model.js";
import { charts } from "./charts.js";
import { diskTable } from "./lists.js";
import { missingView } from "./outage.js";
import { badge, card, facts, hostHealth, jobButton, note, readOnlyNotice } from "./parts.js";
import { table } from "./table.js";
import { troubleList } from "./troubles.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../model.js").Host} Host */

/**
 * @param {Model} model
 * @param {Host} host
 */
function jobs(model, host) {
  const { section } = host;
  return h(
    "div.buttons",
    {},
    section &&
      canHaveDisk(section) &&
      jobButton(model, "Add a disk for it", () => addDisk(model, { host: host.name })),
    section &&
      isEditable(section) && [
        jobButton(model, "Limit", () => limit(section)),
        jobButton(model, "Remove", () => removeHost(model, host), "danger"),
      ],
  );
}

/** @param {Host} host */
function identity({ name, section }) {
  if (!section)
    return [
      facts({ "iSCSI name": name }),
      note("It has no section of its own, and came in as one of a group or where any host may."),
    ];
  const { iqn, address, sas_address, chap_user, max_iops, max_bandwidth } = section.keys;
  const unlessOff = (/** @type {string | null | undefined} */ value) =>
    value === "off" ? null : value;
  return facts({
    "iSCSI name": iqn,
    "Only from": address,
    "SAS address": sas_address,
    Password: chap_user ? `Required, for the CHAP user ${chap_user}` : "None",
    Limit: limits({ iops: unlessOff(max_iops), bandwidth: unlessOff(max_bandwidth) }),
  });
}

/** @param {Host} host */
function sessionTable({ section, sessions }) {
  return table({
    name: "sessions",
    rows: sessions,
    key: ({ id }) => id,
    empty:
      section && isGroup(section)
        ? "The hosts of a group are listed under their own names."
        : "It is not connected.",
    columns: [
      { title: "Target", cell: ({ target }) => h("a", { href: targetId(target) }, target) },
      {
        title: "From",
        cell: ({ address, portal }) => [address, h("small", {}, `through portal ${portal}`)],
      },
      {
        title: "State",
        cell: (session) => [
          session.state,
          h("small", {}, `session ${session.id}, for ${age(session.age_ms)}`),
        ],
      },
      { title: "Commands waiting", isNumber: true, cell: ({ tasks }) => number(tasks) },
      { title: "Read", isNumber: true, cell: ({ read }) => size(read.bytes) },
      { title: "Written", isNumber: true, cell: ({ write }) => size(write.bytes) },
    ],
  });
}

/**
 * @param {Model} model
 * @param {string} id
 */
export function hostView(model, id) {
  const host = model.hosts.get(id);
  if (!host) return missingView("host");
  const disks = [...model.disks.values()].filter((disk) => isAllowed(model.config, disk, host));
  return [
    h(
      "div.heading",
      {},
      h("h2", {}, `Host ${host.name}`),
      badge(hostHealth(host)),
      jobs(model, host),
    ),
    troubleList(model, id),
    readOnlyNotice(host.section),
    card("Identity", identity(host)),
    charts(id, host.sessions.length > 0),
    card("Sessions", sessionTable(host)),
    card("Disks that allow it", diskTable(disks, "No disk allows it.", 10)),
  ];
}
