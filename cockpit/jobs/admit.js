// Lets a host that was refused into a target.
import { namesAt, passesLun, targetNameOf } from "../access.js";
import {
  allowed,
  entries,
  isEditable,
  isPattern,
  placeOf,
  readConfig,
  sectionWithIqn,
} from "../config.js";
import { Failure, put } from "../ctl.js";
import { h } from "../dom.js";
import { some } from "../format.js";
import { state } from "../monitor.js";
import { settle } from "../refusals.js";
import { alert, facts, note, withCommands } from "../views/parts.js";
import { together } from "./changes.js";
import { connectJob } from "./connect.js";
import { showDialog } from "./dialog.js";
import { checkField, NAME, selectField, textField } from "./fields.js";
import { keysForHost, nameForHost, passwordField } from "./new-host.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("./fields.js").Values} Values */

/**
 * A name with a wildcard would admit others too, and one with odd characters is not what it seems.
 * A known name from another address needs its section corrected.
 * @param {Model} model
 * @param {Refusal} refusal
 */
export function canAdmit({ config }, { kind, initiator, host }) {
  return (
    (host !== null || !sectionWithIqn(config, initiator)) &&
    ["authorization", "discovery"].includes(kind) &&
    initiator !== null &&
    !isPattern(initiator) &&
    !/[\p{C}\s,\ufffd]/u.test(initiator)
  );
}

/**
 * Gives the LUs that the host would get.
 * @param {import("../config.js").Config} config
 * @param {Refusal} refusal
 * @param {Values} values
 */
function wouldSee(config, { initiator }, { name = "", target }) {
  const who = { name: name.toLowerCase(), iqn: initiator };
  return [...config.luns.values()].filter(
    (lun) => targetNameOf(lun) === target && passesLun(config, lun, who),
  );
}

/**
 * @param {Refusal} refusal
 * @param {Values} values
 * @param {Section[]} shown the LUs that the admin was told of
 */
async function letIn(refusal, values, shown) {
  const { name = "", target = "", list = "", pinned, chap } = values;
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
  const isShown = (/** @type {Section} */ lun) =>
    shown.some((one) => one.name === lun.name && one.keys.path === lun.keys.path);
  if (!wouldSee(config, refusal, values).every(isShown))
    throw new Failure("The disks of that target have changed meanwhile. Look again");
  const keys =
    !refusal.host && (await keysForHost(config, { name: host, iqn, hasPassword: Boolean(chap) }));
  const { warnings } = await together(async (add) => {
    if (keys)
      await add("initiator", host, { ...keys, ...(pinned && { address: refusal.address }) });
    return put("target", target, { [list]: [...entries(section, list), host].join(", ") });
  });
  settle(refusal);
  return connectJob({ title: `Host ${host} is admitted`, target, host, warnings });
}

/**
 * @param {import("../config.js").Config} config
 * @param {Section[]} seen
 * @param {Values} values
 */
function consequences(config, seen, { name, list }) {
  const others = [...new Set(seen.flatMap((lun) => namesAt(config, lun)))].filter(
    (other) => other !== name?.toLowerCase(),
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
  let { config } = model;
  /** @type {Section[]} */
  let shown = [];
  /** @type {Values} */
  const values = {
    name: refusal.host ?? nameForHost(config, refusal.initiator ?? ""),
    target: refusal.target ?? "",
    list: "allow",
    chap: "yes",
  };
  const target = () => config.targets.get(values.target ?? "");
  const choices = [...config.targets.keys()].map(
    (name) => /** @type {[string, string]} */ ([name, name]),
  );
  const body = () => {
    config = state.model?.config ?? config;
    shown = wouldSee(config, refusal, values);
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
        isEditable(chosen) && [
          passwordField(values),
          checkField(values, "pinned", { label: `Only from ${refusal.address}` }),
        ],
      chosen && [
        consequences(config, shown, values),
        !isEditable(chosen) && byHand(chosen, refusal, values),
      ],
    ];
  };
  const action = { label: "Admit", run: () => letIn(refusal, values, shown) };
  showDialog({
    title: "Admit a host",
    body,
    get action() {
      return target() && !isEditable(target()) ? undefined : action;
    },
  });
}
