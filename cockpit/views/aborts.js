// A disk's recent aborts, with who caused each.
import { h } from "../dom.js";
import { age, number } from "../format.js";
import { hostLink, muted } from "./parts.js";
import { table } from "./table.js";

/**
 * The plain words and the standard's name for each label of a cause.
 * @type {Record<string, [string, string?]>}
 */
const CAUSES = {
  abort_task: ["Gave up on a command", "ABORT TASK"],
  abort_task_set: ["Gave up on all its commands", "ABORT TASK SET"],
  clear_task_set: ["Cleared the commands of all hosts", "CLEAR TASK SET"],
  clear_aca: ["Ended its error handling", "CLEAR ACA"],
  qerr: ["An error took other commands with it", "QERR"],
  overlapped_command: ["Sent two commands with one tag", "Overlapped command"],
  preempt_and_abort: ["Fenced a host", "PREEMPT AND ABORT"],
  lu_reset: ["Reset the disk", "LOGICAL UNIT RESET"],
  warm_reset: ["Reset the target", "TARGET WARM RESET"],
  cold_reset: ["Reset the target and its connections", "TARGET COLD RESET"],
  hard_reset: ["Reset the SAS port", "Hard reset"],
  nexus_reset: ["Reset its session", "I_T NEXUS RESET"],
  nexus_loss: ["A connection was lost"],
  logout: ["Logged out"],
  reinstatement: ["Logged in anew", "Session reinstatement"],
  power_loss: ["Power was about to fail"],
  ata_collateral: ["An abort took other commands of the SATA disk with it"],
  lu_removal: ["The disk was closed"],
  access_loss: ["A host lost its access"],
  standby: ["Another gateway took over"],
  restore: ["An image was restored"],
};

/**
 * @param {import("../model.js").Model} model
 * @param {Abort} abort
 */
function victimsOf(model, { victim, victim_host, victims, tasks, cause }) {
  if (!victim && cause === "preempt_and_abort")
    return muted("No other host that has used the disk since lunbox started");
  if (!victim) return muted(tasks ? "Only itself" : "Nobody");
  return [
    hostLink(model, { host: victim_host, initiator: victim }),
    victims > 1 && h("small", {}, `${victims} sessions in all`),
  ];
}

/**
 * @param {import("../model.js").Model} model
 * @param {Abort[]} aborts
 */
export function abortTable(model, aborts) {
  return table({
    name: "recent aborts",
    rows: aborts,
    empty: "No command has been aborted.",
    columns: [
      { title: "When", cell: ({ age_ms }) => `${age(age_ms)} ago` },
      {
        title: "Caused by",
        cell: (abort) => (abort.initiator ? hostLink(model, abort) : "This server"),
      },
      {
        title: "What happened",
        cell: ({ cause }) => [CAUSES[cause]?.[0] ?? cause, h("small", {}, CAUSES[cause]?.[1])],
      },
      { title: "Who was hit", cell: (abort) => victimsOf(model, abort) },
      { title: "Commands", isNumber: true, cell: ({ tasks }) => number(tasks) },
    ],
  });
}
