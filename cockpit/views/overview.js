// Trouble first, then the load, then who reaches what.
import { h } from "../dom.js";
import { age, count, size } from "../format.js";
import { addDisk } from "../jobs/add-disk.js";
import { state } from "../monitor.js";
import { charts } from "./charts.js";
import { alert, jobButton, note } from "./parts.js";
import { picture } from "./picture.js";
import { troubleList } from "./troubles.js";

/** @typedef {import("../model.js").Model} Model */

/** @param {Model} model */
export function firstDisk(model) {
  return h(
    "section.card.empty",
    {},
    h("h2", {}, "No disks yet"),
    note(
      "A disk is a file or a volume on this server that another machine, the host, uses as its " +
        "own drive over the network.",
    ),
    jobButton(model, "Add the first disk", () => addDisk(model), "primary"),
  );
}

/** @param {Model} model */
function allIsWell({ status, hosts }) {
  const total = status.luns.reduce((sum, lun) => sum + lun.size_bytes, 0);
  const connected = [...hosts.values()].filter(({ sessions }) => sessions.length).length;
  return alert(
    "good",
    "All is well",
    h(
      "p",
      {},
      `${count(status.luns.length, "disk")} with ${size(total)}, and ${count(connected, "host")} connected.`,
    ),
  );
}

/** @param {Model} model */
export function overview(model) {
  const { status, disks } = model;
  return [
    h("p.unseen", { role: "status" }, count(state.troubles.all.length, "problem")),
    troubleList(model, "") || (disks.size > 0 && allIsWell(model)),
    disks.size ? [charts(""), picture(model)] : !status.silent_loops.length && firstDisk(model),
    h("footer", {}, `lunbox ${status.version}, up for ${age(status.uptime_ms)}`),
  ];
}
