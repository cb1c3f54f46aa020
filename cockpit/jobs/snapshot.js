// Writes an image of a disk while its hosts go on.
import { run } from "../ctl.js";
import { h, redraw } from "../dom.js";
import { folderOf, latency, quoteForShell, size } from "../format.js";
import { DEFAULT_FOLDER, freeSpaceAt } from "../model.js";
import { alert, note } from "../views/parts.js";
import { checkSameDisk } from "./changes.js";
import { showDialog } from "./dialog.js";
import { textField } from "./fields.js";

/** @typedef {{ done_bytes: number, total_bytes: number }} Progress */

/** @param {Lun} lun */
function proposePath({ name, path, used_bytes }) {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60000);
  const time = local.toISOString().slice(0, 19).replaceAll(":", "").replace("T", "-");
  return `${used_bytes === null ? DEFAULT_FOLDER : folderOf(path)}/snapshot-${name.replace("/", "-")}-${time}.img`;
}

/** @param {Progress} progress */
function progressBar({ done_bytes, total_bytes }) {
  const text =
    done_bytes < total_bytes
      ? `${size(done_bytes)} of ${size(total_bytes)}`
      : "Waiting for the storage to have it all";
  return h(
    "div",
    {},
    h("progress", { max: total_bytes || 1, value: done_bytes, "aria-label": "Progress" }),
    h("small", {}, text),
  );
}

/**
 * A copy beside images takes from the space that their hosts need.
 * @param {import("../model.js").Model} model
 * @param {Lun} lun
 * @param {string} path
 */
function warnOfSpace(model, { used_bytes, size_bytes }, path) {
  const needed = used_bytes ?? size_bytes;
  const free = freeSpaceAt(model, path) ?? Infinity;
  return (
    needed > free / 2 &&
    alert(
      "warning",
      `It may take ${size(needed)}, and ${size(free)} are free there`,
      h("p", {}, "If that file system fills, the writes of hosts fail. Another one is safer."),
    )
  );
}

/**
 * @param {import("../model.js").Model} model
 * @param {import("../model.js").Disk} disk
 */
export function snapshot(model, { name, lun }) {
  const values = { path: proposePath(lun) };
  /** @type {Progress | null} */
  let progress = null;
  const body = () => [
    note(
      "A snapshot is an image file of the whole disk at one moment. Hosts keep working meanwhile.",
    ),
    textField(values, "path", {
      label: "Save as",
      required: true,
      pattern: "/.+",
      title: "A path that starts with /",
      help: "Keep Cockpit open until it ends. One that is cut short leaves no file.",
    }),
    progress ? progressBar(progress) : warnOfSpace(model, lun, values.path),
  ];
  const take = async (/** @type {AbortSignal} */ signal) => {
    await checkSameDisk(lun);
    signal.throwIfAborted();
    const onProgress = (/** @type {Progress} */ next) => ((progress = next), redraw());
    const { images } = await run("snapshot", [name, values.path, "--progress"], {
      signal,
      onProgress,
    }).finally(() => (progress = null));
    return {
      title: "The snapshot is saved",
      body: () =>
        images.map(({ path, pause_ms }) => [
          h(
            "p",
            {},
            "It is in ",
            h("code", {}, path),
            `. Hosts were held for ${latency(pause_ms)}.`,
          ),
          h(
            "p",
            {},
            "To go back to it, log the hosts out and run ",
            h("code", {}, `lunboxctl restore ${name} ${quoteForShell(path)}`),
            ".",
          ),
        ]),
    };
  };
  showDialog({
    title: `Snapshot of disk ${name}`,
    body,
    action: { label: "Take snapshot", run: take, canStop: true },
  });
}
