// Removes a disk or a host, after saying whom that hits.
import {
  ALLOW_KEYS,
  allowed,
  entries,
  isEditable,
  nameIn,
  placeOf,
  readConfig,
} from "../config.js";
import { asFailure, Failure, put, run } from "../ctl.js";
import { h } from "../dom.js";
import { count, some } from "../format.js";
import { hostName } from "../model.js";
import { readDetail, state } from "../monitor.js";
import { alert, note, withCommands } from "../views/parts.js";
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
          h(
            "p",
            {},
            withCommands(
              "What a host has not written yet is lost. Unmount the disk there first, and run " +
                "'echo 1 >/sys/block/sdX/device/delete' with its name for sdX.",
            ),
          ),
        )
      : detail && h("p", {}, "No host is connected to it now."),
    keys.length > 0 &&
      alert(
        "warning",
        `It has reservation keys of ${some(keys, MOST_NAMED)}`,
        h("p", {}, "It seems to belong to a cluster."),
      ),
  ];
}

/** @param {import("../model.js").Disk} disk */
export function removeDisk({ name, lun }) {
  const values = { forget: "", sure: "" };
  let detail = state.detail?.name === name ? state.detail : null;
  // After "busy" the hosts have lost the disk, and the delete is repeated until it is closed.
  let hasBegun = false;
  const body = () => [
    whoUsesIt(detail),
    h("p", {}, "Its data is not deleted, and stays in ", h("code", {}, lun.path), "."),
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
    detail = await readDetail(name);
    if (usersOf(detail).every((user) => named.includes(user))) return;
    values.sure = "";
    throw new Failure("A host is using the disk that was not named here before. Look again");
  };
  const remove = async () => {
    await (hasBegun ? checkSameDisk(lun).catch(unlessGone) : check());
    hasBegun = true;
    await run("delete", ["lun", name, ...(values.forget ? ["--forget"] : [])]).catch(unlessGone);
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

/**
 * Takes a host out of every list, and deletes it with the empty targets that were only its own.
 * @param {string} host
 */
async function deleteHost(host) {
  const { luns, targets } = await readConfig();
  const naming = [...luns.values(), ...targets.values()].filter((section) =>
    allowed(section).includes(host),
  );
  const fixed = naming.find((section) => !isEditable(section));
  if (fixed) throw new Failure(`${placeOf(fixed)} names it; take it out there first, and reload`);
  for (const section of naming) {
    const isEmpty =
      section.kind === "target" &&
      ![...luns.keys()].some((lun) => lun.startsWith(`${section.name}/`));
    const lists = ALLOW_KEYS.filter((key) => section.keys[key] !== undefined).map((key) => [
      key,
      entries(section, key)
        .filter((entry) => nameIn(entry) !== host)
        .join(", "),
    ]);
    await put(section.kind, section.name, Object.fromEntries(lists));
    if (isEmpty && allowed(section).length === 1) await run("delete", ["target", section.name]);
  }
  await run("delete", ["initiator", host]);
  location.hash = "#/hosts";
}

/** @param {import("../model.js").Host} host */
export function removeHost({ id, name }) {
  const values = { sure: "" };
  const body = () => {
    const sessions = state.model?.hosts.get(id)?.sessions ?? [];
    const disks = [...(state.model?.disks.values() ?? [])].filter((disk) =>
      disk.allowed.includes(name),
    );
    return [
      sessions.length > 0 &&
        alert(
          "danger",
          `It is connected, with ${count(sessions.length, "session")}`,
          h("p", {}, "What it has not written yet is lost. Unmount its disks first."),
        ),
      disks.length > 0 &&
        h(
          "p",
          {},
          `It loses ${some(
            disks.map((disk) => disk.name),
            MOST_NAMED,
          )}.`,
        ),
      note(
        "The disks and their data stay. Where any host or a group of its own is allowed, it can still log in.",
      ),
      sessions.length > 0 && checkField(values, "sure", { label: "Cut it off", required: true }),
    ];
  };
  showDialog({
    title: `Remove host ${name}?`,
    body,
    action: { label: "Remove", isDangerous: true, run: () => deleteHost(name) },
  });
}
