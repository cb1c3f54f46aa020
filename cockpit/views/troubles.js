// The list of what is wrong. Many of one kind are folded.
import { h, redraw } from "../dom.js";
import { number, sentence } from "../format.js";
import { addDisk } from "../jobs/add-disk.js";
import { admit, canAdmit } from "../jobs/admit.js";
import { refresh, state } from "../monitor.js";
import { settle } from "../refusals.js";
import { alert, button, jobButton, withCommands } from "./parts.js";

/** @typedef {import("../trouble.js").Trouble} Trouble */
/** @typedef {import("../model.js").Model} Model */

const FOLDED = 2;
const STEP = 20;

/** @type {Map<string, number>} */
const shownOfKind = new Map();

/**
 * @param {Model} model
 * @param {Refusal} refusal
 */
export function refusalButtons(model, refusal) {
  return (
    canAdmit(model, refusal) && [
      model.config.targets.size > 0 && jobButton(model, "Admit", () => admit(model, refusal)),
      jobButton(model, "Add a disk for it", () => addDisk(model, { refusal })),
    ]
  );
}

/**
 * @param {Model} model
 * @param {Trouble} trouble
 * @param {string} here
 */
function item(model, { kind, key, severity, title, cause, wayOut, about, refusal }, here) {
  const [id = ""] = about;
  const isLink = kind !== "space" && id !== here && (model.disks.has(id) || model.hosts.has(id));
  // A name from the wire must not be dressed up as a command to run.
  const isOwnText = !refusal && kind !== "aborts" && kind !== "imposed";
  return h(
    "li",
    { key: `${kind} ${key}` },
    alert(
      severity,
      isLink ? h("a", { href: id }, title) : title,
      cause && h("p", {}, isOwnText ? withCommands(sentence(cause)) : sentence(cause)),
      wayOut && h("p", {}, withCommands(wayOut)),
      refusal &&
        h(
          "div.buttons",
          {},
          refusalButtons(model, refusal),
          button("Dismiss", () => (settle(refusal), refresh()), "link"),
        ),
    ),
  );
}

/**
 * @param {Model} model
 * @param {string} here the id of a disk or a host, or "" for all trouble
 */
export function troubleList(model, here) {
  const troubles = here ? (state.troubles.about.get(here) ?? []) : state.troubles.all;
  const kinds = [...new Set(troubles.map(({ kind }) => kind))];
  return (
    troubles.length > 0 &&
    h(
      "ul.troubles",
      { "aria-label": "Trouble" },
      kinds.flatMap((kind) => {
        const all = troubles.filter((trouble) => trouble.kind === kind);
        const shown = shownOfKind.get(kind) ?? FOLDED;
        const unfold = () => (shownOfKind.set(kind, shown + STEP), redraw());
        return [
          ...all.slice(0, shown).map((trouble) => item(model, trouble, here)),
          all.length > shown &&
            h(
              "li.more",
              { key: kind },
              `${number(all.length - shown)} more like this.`,
              button("Show more", unfold, "link"),
            ),
        ];
      }),
    )
  );
}
