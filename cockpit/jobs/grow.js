// Makes a disk larger.
import { Failure, put } from "../ctl.js";
import { h } from "../dom.js";
import { quoteForShell, size } from "../format.js";
import { isBlockDevice } from "../model.js";
import { alert, withCommands } from "../views/parts.js";
import { checkSameDisk } from "./changes.js";
import { showDialog, warningsOf } from "./dialog.js";
import { mebibytesOf, sizeField, sizeValues } from "./fields.js";

const ON_THE_HOST =
  "On each host, run 'iscsiadm -m session --rescan', and then grow the file system, as with 'resize2fs' or 'xfs_growfs'.";

/**
 * @param {Lun} lun
 * @param {number} mebibytes
 */
async function resize(lun, mebibytes) {
  const now = await checkSameDisk(lun);
  if (mebibytes * 2 ** 20 <= now.size_bytes)
    throw new Failure(`The disk has ${size(now.size_bytes)} already, and can only grow`);
  const { size_bytes, warnings } = await put("lun", lun.name, { size: `${mebibytes}M` });
  return {
    title: `Disk ${lun.name} has ${size(size_bytes)} now`,
    body: () => [warningsOf(warnings), h("p", {}, withCommands(ON_THE_HOST))],
  };
}

/** @param {import("../model.js").Disk} disk */
export function grow({ name, lun }) {
  const title = `Grow disk ${name}`;
  if (isBlockDevice(lun)) {
    const command = h("code", {}, `lvextend -L +10G ${quoteForShell(lun.path)}`);
    const advice = h(
      "p",
      {},
      "It is a block device. Grow that, as with ",
      command,
      ", and lunbox notices by itself.",
    );
    showDialog({ title, body: () => [advice, h("p", {}, withCommands(ON_THE_HOST))] });
    return;
  }
  const values = sizeValues(lun.size_bytes);
  const free = lun.file_system?.free_bytes ?? Infinity;
  const body = () => [
    sizeField(values, {
      label: "New size",
      help: `It has ${size(lun.size_bytes)} now, and can never shrink again. Hosts keep working meanwhile.`,
    }),
    mebibytesOf(values) * 2 ** 20 - (lun.used_bytes ?? 0) > free &&
      alert(
        "warning",
        `Its file system has only ${size(free)} free`,
        h("p", {}, "Writes will fail before the disk is full."),
      ),
  ];
  showDialog({
    title,
    body,
    action: { label: "Grow", run: () => resize(lun, mebibytesOf(values)) },
  });
}
