// Removes a disk, after saying whom that hits.
import { isEditable } from "../config.js";
import { asFailure, Failure, run } from "../ctl.js";
import { h } from "../dom.js";
import { quoteForShell, some } from "../format.js";
import { hostName } from "../model.js";
import { readDetail, state } from "../monitor.js";
import { alert, withCommands } from "../views/parts.js";
import { checkSameDisk } from "./changes.js";
import { showDialog } from "./dialog.js";
import { checkField } from "./fields.js";

/** @typedef {import("../monitor.js").Detail} Detail */

const MOST_NAMED = 10;

/** @param {Detail | null} detail */
function usersOf(detail) {
  const names = (detail?.sessions ?? []).map(
    (one) => `${hostName(one)} (${one.address.replace(/:\d+$/, "")})`,
  );
  return [...new Set(names)];
}

/** @param {Detail | null} detail */
function whoUsesIt(detail) {
  const users = usersOf(detail);
  const keys = [...new Set(detail?.reservation?.registrations.map(hostName))];
  return [
    users.length
      ? alert(
          "danger",
          `In use by ${some(users, MOST_NAMED)}`,
          h("p", {}, "What a host has not written yet is lost."),
        )
      : detail &&
        h(
          "p",
          {},
          "No host is connected to it now, but one that has lost its connection may still have it mounted.",
        ),
    keys.length > 0 &&
      alert(
        "warning",
        `It has reservation keys of ${some(keys, MOST_NAMED)}`,
        h("p", {}, "It seems to belong to a cluster."),
      ),
  ];
}

/**
 * Gives the disk's target if that can go with it.
 * @param {import("../model.js").Model} model
 * @param {Lun} lun
 */
function targetOnlyFor({ config, status }, { name, target }) {
  const isShared =
    status.luns.some((lun) => lun.target === target && lun.name !== name) ||
    status.sas_ports.some((port) => port.target === target);
  return isEditable(config.targets.get(target)) && !isShared
    ? status.targets.find((one) => one.name === target)
    : undefined;
}

/** @param {string} [iqn] that of a target that goes too */
function lettingGo(iqn) {
  const node = `iscsiadm -m node -T ${quoteForShell(iqn ?? "")}`;
  return h(
    "p",
    {},
    "On each host, first unmount the disk and run ",
    iqn
      ? h("code", {}, `${node} --logout; ${node} -o delete`)
      : withCommands("'echo 1 >/sys/block/sdX/device/delete' with its name for sdX."),
  );
}

/**
 * @param {import("../model.js").Model} model
 * @param {import("../model.js").Disk} disk
 */
export function removeDisk(model, { name, lun }) {
  const target = targetOnlyFor(model, lun);
  const values = { forget: "", sure: "", whole: target ? "yes" : "" };
  let detail = state.detail?.name === name ? state.detail : null;
  // After "busy" the hosts have lost the disk, and the delete is repeated until it is closed.
  let hasBegun = false;
  const body = () => [
    whoUsesIt(detail),
    lettingGo(values.whole && target?.iqn),
    h("p", {}, "Its data is not deleted, and stays in ", h("code", {}, lun.path), "."),
    target &&
      checkField(values, "whole", {
        label: `Remove target ${target.name} too, which has no other disk`,
      }),
    lun.type !== "cdrom" &&
      !lun.path.startsWith("rbd:") &&
      checkField(values, "forget", {
        label: "Forget its identity and reservations too",
        help: "Choose this if the disk will not come back. Otherwise hosts know it again when you add it anew.",
      }),
    usersOf(detail).length > 0 &&
      checkField(values, "sure", { label: "Take it away from these hosts", required: true }),
  ];
  const check = async () => {
    const named = usersOf(detail);
    await checkSameDisk(lun);
    detail = await readDetail(lun);
    if (usersOf(detail).every((user) => named.includes(user))) return;
    values.sure = "";
    throw new Failure("A host is using the disk that was not named here before. Look again");
  };
  const remove = async () => {
    await (hasBegun ? checkSameDisk(lun).catch(unlessGone) : check());
    hasBegun = true;
    await run("delete", ["lun", name, ...(values.forget ? ["--forget"] : [])]).catch(unlessGone);
    if (values.whole) await run("delete", ["target", lun.target]).catch(unlessGone);
    location.hash = "#/disks";
  };
  showDialog({
    title: `Remove disk ${name}?`,
    body,
    action: { label: "Remove", isDangerous: true, run: remove },
  });
}

/** @param {unknown} error */
function unlessGone(error) {
  if (asFailure(error).code !== "not_found") throw error;
}
