// Sets or lifts the limits of a disk or a host.
import { put } from "../ctl.js";
import { note } from "../views/parts.js";
import { checkSameDisk } from "./changes.js";
import { showDialog, unlessEmpty } from "./dialog.js";
import { textField } from "./fields.js";

/**
 * @param {Section} section an LU's or an initiator's
 * @param {Lun} [lun]
 */
export function limit({ kind, name, keys }, lun) {
  /** @type {Record<string, string>} */
  const shown = { max_iops: keys.max_iops ?? "", max_bandwidth: keys.max_bandwidth ?? "" };
  const values = { ...shown };
  const title = `Limit ${kind === "lun" ? "disk" : "host"} ${name}`;
  const body = () => [
    note(
      `It holds at once, for all its ${kind === "lun" ? "hosts" : "disks"} together. Commands beyond it wait. ` +
        "Leave a field empty for no limit.",
    ),
    textField(values, "max_iops", {
      label: "IOPS",
      help: "Commands a second, such as 5000.",
      inputmode: "numeric",
    }),
    textField(values, "max_bandwidth", {
      label: "Throughput",
      help: "Bytes a second, such as 100M or 1.5G.",
    }),
  ];
  const run = async () => {
    if (lun) await checkSameDisk(lun);
    // Another admin may have changed the other limit since the page read it.
    const edited = Object.entries(values)
      .filter(([key, value]) => value.trim() !== shown[key])
      .map(([key, value]) => [key, value.trim()]);
    if (!edited.length) return;
    const { warnings } = await put(kind, name, Object.fromEntries(edited));
    return unlessEmpty("The limit is saved", warnings);
  };
  showDialog({ title, body, action: { label: "Save", run } });
}
