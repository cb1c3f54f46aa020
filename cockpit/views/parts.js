// Small pieces that several views and dialogs use.
import { isEditable, isGroup, placeOf } from "../config.js";
import { h } from "../dom.js";
import { size } from "../format.js";
import { hostId, hostName, sectionId } from "../model.js";
import { state } from "../monitor.js";

/** @typedef {import("../dom.js").Child} Child */
/** @typedef {import("../model.js").Model} Model */
/** @typedef {"danger" | "warning" | "info" | "good" | "idle"} Tone */

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function card(title, ...children) {
  return h("section.card", { "aria-label": title }, h("h3", {}, title), children);
}

/**
 * @param {Tone} tone
 * @param {Child} title
 * @param {Child[]} children
 */
export function alert(tone, title, ...children) {
  return h(`div.alert.${tone}`, {}, icon(tone), h("div", {}, h("strong", {}, title), children));
}

/** @param {Tone} tone */
export function icon(tone) {
  return h(`span.icon.${tone}`, { "aria-hidden": "true" });
}

/** @param {Child[]} children */
export function muted(...children) {
  return h("span.muted", {}, children);
}

/** @param {Child[]} children */
export function note(...children) {
  return h("p.muted", {}, children);
}

/**
 * Shows what stands in 'single quotes' as a command.
 * @param {string} text
 */
export function withCommands(text) {
  return text
    .split(/(?<!\w)'([^']+)'(?!\w)/)
    .map((part, index) => (index % 2 ? h("code", {}, part) : part));
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 */
export function button(label, onclick, style = "secondary") {
  return h(`button.${style}`, { type: "button", onclick }, label);
}

/**
 * A button that is off for those who may not make changes.
 * @param {Model} model
 * @param {string} label
 * @param {() => unknown} onclick
 */
export function jobButton({ mayChange }, label, onclick, style = "secondary") {
  const title = !mayChange && "This needs administrative access.";
  return h(`button.${style}`, { type: "button", onclick, disabled: !mayChange, title }, label);
}

/** @param {Record<string, Child>} rows those without a value are left out */
export function facts(rows) {
  return h(
    "dl",
    {},
    Object.entries(rows).map(([term, value]) =>
      value ? h("div", { key: term }, h("dt", {}, term), h("dd", {}, value)) : null,
    ),
  );
}

/**
 * @param {Model} model
 * @param {import("../model.js").Named} named
 */
export function hostLink(model, named) {
  const id = hostId(named);
  return model.hosts.has(id) ? h("a", { href: id }, hostName(named)) : hostName(named);
}

/** @param {string[]} names from allow lists */
export function allowedLinks(names, most = 3) {
  if (!names.length) return muted("None");
  if (names.includes("any")) return "Any host";
  return [
    names
      .slice(0, most)
      .map((name, index) => [index > 0 && ", ", h("a", { href: sectionId(name) }, name)]),
    names.length > most && ` and ${names.length - most} more`,
  ];
}

/** @param {Section | undefined} section */
export function origin(section) {
  return section && !isEditable(section) && h("small", {}, `Defined in ${placeOf(section)}`);
}

/** @param {Section | undefined} section */
export function readOnlyNotice(section) {
  return (
    section &&
    !isEditable(section) &&
    alert(
      "info",
      `Defined in ${placeOf(section)}`,
      h(
        "p",
        {},
        withCommands(
          "This page never changes your files. Edit it there, and run 'lunboxctl reload'.",
        ),
      ),
    )
  );
}

/** @typedef {{ tone: Tone, label: string }} Health */

/**
 * @param {string} id
 * @returns {Health | undefined}
 */
function worstTrouble(id) {
  const worst = state.troubles.about.get(id)?.[0];
  return worst && { tone: worst.severity, label: worst.label };
}

/**
 * @param {import("../model.js").Disk} disk
 * @returns {Health}
 */
export function diskHealth({ id, lun }) {
  const label = lun.state.charAt(0).toUpperCase() + lun.state.slice(1);
  return worstTrouble(id) ?? { tone: lun.state === "ready" ? "good" : "idle", label };
}

/**
 * @param {import("../model.js").Host} host
 * @returns {Health}
 */
export function hostHealth({ id, section, sessions }) {
  const idle = section && isGroup(section) ? "Group of hosts" : "Not connected";
  return (
    worstTrouble(id) ??
    (sessions.length ? { tone: "good", label: "Connected" } : { tone: "idle", label: idle })
  );
}

/**
 * Orders the worst first.
 * @param {Health} health
 */
export function rankOf({ tone }) {
  return ["danger", "warning", "good", "idle"].indexOf(tone);
}

/** @param {Health} health */
export function badge({ tone, label }) {
  return h("span.badge", {}, icon(tone), label);
}

/**
 * @param {number} used
 * @param {number} total
 */
export function usage(used, total) {
  const share = total ? Math.min((100 * used) / total, 100) : 0;
  return h(
    "span.usage",
    {},
    `${size(used)} used of ${size(total)}`,
    h("span.bar", {}, h("span", { style: `width: ${share.toFixed(1)}%` })),
  );
}
