// The one dialog, in which every job asks, works and tells the result.
import { asFailure } from "../ctl.js";
import { h, redraw, render } from "../dom.js";
import { sentence } from "../format.js";
import { refreshAll } from "../monitor.js";
import { alert, button, withCommands } from "../views/parts.js";

/** @typedef {import("../dom.js").Child} Child */

/**
 * @typedef {object} Job
 * @property {string} title
 * @property {() => Child} body
 * @property {Action} [action] without one it only tells something
 * @property {boolean} [isWide]
 */

/**
 * @typedef {object} Action
 * @property {string} label
 * @property {(signal: AbortSignal) => Promise<Job | void>} run gives what to show next
 * @property {boolean} [isDangerous]
 * @property {boolean} [canStop] it heeds the signal
 */

const dialog = /** @type {HTMLDialogElement} */ (document.querySelector("dialog"));

/** @type {{ job: Job, error: string, running: AbortController | null } | null} */
let open = null;

/** @param {Job} job */
export function showDialog(job) {
  open = { job, error: "", running: null };
  redraw();
  if (!dialog.open) dialog.showModal();
  // The first field, or else the harmless button.
  const first = dialog.querySelector(
    job.action && !job.action.isDangerous ? "input, select" : "h2",
  );
  if (first instanceof HTMLElement) first.focus();
}

/** @param {Event} event */
async function submit(event) {
  event.preventDefault();
  const current = open;
  if (!current?.job.action || current.running) return;
  const running = new AbortController();
  Object.assign(current, { running, error: "" });
  redraw();
  let next;
  let failure = "";
  try {
    next = await current.job.action.run(running.signal);
  } catch (error) {
    if (!running.signal.aborted) failure = asFailure(error).message || "lunbox gave no answer";
  }
  await refreshAll();
  Object.assign(current, { running: null, error: failure });
  if (next) showDialog(next);
  else if (!current.error) dialog.close();
  redraw();
  if (current.error)
    /** @type {HTMLElement | null} */ (dialog.querySelector("[role=alert]"))?.focus();
}

function cancel() {
  if (!open?.running) dialog.close();
  else if (open.job.action?.canStop) open.running.abort();
}

// Escape must not hide work that goes on, and a browser lets the second one through.
dialog.addEventListener("cancel", (event) => open?.running && event.preventDefault());
dialog.addEventListener("close", () => {
  if (open?.running) dialog.showModal();
  else if (!dialog.open) open = null;
  redraw();
});

export function drawDialog() {
  if (!open) return render(dialog);
  const { job, error, running } = open;
  const { action } = job;
  dialog.classList.toggle("wide", Boolean(job.isWide));
  return render(
    dialog,
    h(
      "form",
      { key: job.title, onsubmit: submit },
      h("h2", { id: "dialog-title", tabindex: -1 }, job.title),
      error &&
        h(
          "div",
          { role: "alert", tabindex: -1 },
          alert("danger", "That did not work", h("p", {}, withCommands(sentence(error)))),
        ),
      h("fieldset", { disabled: Boolean(running) }, job.body()),
      h(
        "div.buttons",
        {},
        action &&
          h(
            "button",
            {
              type: "submit",
              class: action.isDangerous ? "primary danger" : "primary",
              "aria-disabled": Boolean(running) && "true",
            },
            running && h("span.spinner"),
            action.label,
          ),
        (!running || action?.canStop) &&
          button(action ? "Cancel" : "Close", cancel, action ? "link" : "primary"),
      ),
    ),
  );
}

/** @param {string[]} warnings the daemon's */
export function warningsOf(warnings) {
  return warnings.map((text) =>
    alert("warning", "Please note", h("p", {}, withCommands(sentence(text)))),
  );
}

/**
 * Gives a last step that shows the daemon's warnings, if there are any.
 * @param {string} title
 * @param {string[]} warnings
 */
export function unlessEmpty(title, warnings) {
  return warnings.length ? { title, body: () => warningsOf(warnings) } : undefined;
}
