// Lets a host that was refused into a target.
import {
  allowed,
  allowedAtLun,
  entries,
  isEditable,
  isPattern,
  placeOf,
  readConfig,
} from "../config.js";
import { Failure, put } from "../ctl.js";
import { h } from "../dom.js";
import { some } from "../format.js";
import { settle } from "../refusals.js";
import { alert, facts, note, withCommands } from "../views/parts.js";
import { checkNewHost, nameForHost, together } from "./changes.js";
import { connectJob } from "./connect.js";
import { showDialog } from "./dialog.js";
import { checkField, NAME, selectField, textField } from "./fields.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("./fields.js").Values} Values */

/**
 * A name with a wildcard would admit others too, and one with odd characters is not what it seems.
 * @param {Refusal} refusal
 */
export function canAdmit({ kind, initiator }) {
  return (
    ["authorization", "discovery"].includes(kind) &&
    initiator !== null &&
    !isPattern(initiator) &&
    !/[\p{C}\s,\ufffd]/u.test(initiator)
  );
}

/**
 * @param {Refusal} refusal
 * @param {Values} values
 */
async function letIn(refusal, { name = "", target = "", list = "", pinned }) {
  const config = await readConfig();
  const section = config.targets.get(target);
  const host = name.toLowerCase();
  const iqn = refusal.initiator ?? "";
  if (!section) throw new Failure(`There is no target ${target} any more`);
  if (!isEditable(section)) throw new Failure(`Only you can change ${placeOf(section)}`);
  if (allowed(section).includes(host) && refusal.host)
    throw new Failure(
      `The target allows ${host} already, so the cause is another: ${refusal.reason}`,
    );
  if (!refusal.host) checkNewHost(config, iqn);
  const { warnings } = await together(async (add) => {
    const address = refusal.address.replace(/[[\]]|%.*/g, "");
    if (!refusal.host) await add("initiator", host, { iqn, ...(pinned && { address }) });
    return put("target", target, { [list]: [...entries(section, list), host].join(", ") });
  });
  settle(refusal);
  return connectJob({ title: `Host ${host} is admitted`, target, host, warnings });
}

/**
 * @param {Model} model
 * @param {Section} target
 * @param {Values} values
 */
function consequences({ disks }, target, { name = "", list }) {
  const host = name.toLowerCase();
  const seen = [...disks.values()].filter(
    ({ lun, section }) => lun.target === target.name && allowedAtLun(section, [host]).length,
  );
  const others = [...new Set(seen.flatMap((disk) => disk.allowed))].filter(
    (other) => other !== host,
  );
  if (!seen.length)
    return alert(
      "warning",
      "It would see no disk there",
      h("p", {}, "The target has none, or each has a list of its own hosts."),
    );
  return [
    h(
      "p",
      {},
      `It can then ${list === "allow" ? "read and overwrite" : "read"} ${some(
        seen.map((disk) => disk.name),
        6,
      )}.`,
    ),
    others.length > 0 &&
      list === "allow" &&
      alert(
        "warning",
        `It shares that with ${others.includes("any") ? "any host" : some(others)}`,
        h(
          "p",
          {},
          "Two hosts that mount one disk destroy its file system, unless they are a cluster made for that.",
        ),
      ),
  ];
}

/**
 * @param {Section} target
 * @param {Refusal} refusal
 * @param {Values} values
 */
function byHand(target, refusal, { name, list }) {
  return alert(
    "info",
    `This target is defined in ${placeOf(target)}`,
    h(
      "p",
      {},
      "This page never changes your files. ",
      !refusal.host && [
        "Add a section ",
        h("code", {}, `[initiator ${name}]`),
        " there, with the iSCSI name above as its ",
        h("code", {}, "iqn"),
        ". ",
      ],
      withCommands(
        `Add '${name}' to the '${list}' line of the target, and run 'lunboxctl reload'.`,
      ),
    ),
  );
}

/**
 * @param {Model} model
 * @param {Refusal} refusal
 */
export function admit(model, refusal) {
  const { config } = model;
  /** @type {Values} */
  const values = {
    name: refusal.host ?? nameForHost(config, refusal.initiator ?? ""),
    target: refusal.target ?? "",
    list: "allow",
  };
  const target = () => config.targets.get(values.target ?? "");
  const choices = [...config.targets.keys()].map(
    (name) => /** @type {[string, string]} */ ([name, name]),
  );
  const body = () => {
    const chosen = target();
    return [
      facts({
        "iSCSI name": refusal.initiator,
        "Came from": refusal.address,
        "Known as": refusal.host,
      }),
      note("Any machine can claim any name. Admit it only if you expect it from that address."),
      !refusal.host && textField(values, "name", { label: "Host name", ...NAME }),
      selectField(values, "target", {
        label: "Target",
        required: true,
        choices: [["", "Choose…"], ...choices],
      }),
      selectField(values, "list", {
        label: "It may",
        choices: [
          ["allow", "Read and write"],
          ["allow_read_only", "Only read"],
        ],
      }),
      !refusal.host &&
        isEditable(chosen) &&
        checkField(values, "pinned", { label: `Only from ${refusal.address}` }),
      chosen && [
        consequences(model, chosen, values),
        !isEditable(chosen) && byHand(chosen, refusal, values),
      ],
    ];
  };
  const action = { label: "Admit", run: () => letIn(refusal, values) };
  showDialog({
    title: "Admit a host",
    body,
    get action() {
      return target() && !isEditable(target()) ? undefined : action;
    },
  });
}
