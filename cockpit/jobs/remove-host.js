// Removes a host, after saying what it loses and what it keeps.
import { reaches, targetNameOf } from "../access.js";
import {
  ALLOW_KEYS,
  allowed,
  entries,
  isEditable,
  isGroup,
  nameIn,
  placeOf,
  readConfig,
} from "../config.js";
import { Failure, put, report, run } from "../ctl.js";
import { h, redraw } from "../dom.js";
import { count, some } from "../format.js";
import { isAllowed } from "../model.js";
import { state } from "../monitor.js";
import { alert, note } from "../views/parts.js";
import { showDialog, unlessEmpty } from "./dialog.js";
import { checkField } from "./fields.js";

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
  if (fixed)
    throw new Failure(`It is named in ${placeOf(fixed)}; take it out there first, and reload`);
  const inUse = new Set([...luns.values()].map(targetNameOf));
  const warnings = [];
  for (const section of naming) {
    const lists = ALLOW_KEYS.filter((key) => section.keys[key] !== undefined).map((key) => [
      key,
      entries(section, key)
        .filter((entry) => nameIn(entry) !== host)
        .join(", "),
    ]);
    warnings.push(...(await put(section.kind, section.name, Object.fromEntries(lists))).warnings);
    if (section.kind === "target" && !inUse.has(section.name) && allowed(section).length === 1)
      await run("delete", ["target", section.name]);
  }
  await run("delete", ["initiator", host]);
  location.hash = "#/hosts";
  return unlessEmpty(`Host ${host} is removed`, warnings);
}

/**
 * Gives the names of the disks that it would lose, and of those that it would still reach.
 * @param {import("../model.js").Model} model
 * @param {import("../model.js").Host} host
 */
function fateOfDisks({ config, disks }, host) {
  const own = [...disks.values()].filter((disk) => isAllowed(config, disk, host));
  const { name: without, section: itself } = host;
  const who = { iqn: itself?.keys.iqn, isVague: itself && isGroup(itself), without };
  const kept = own.filter(({ section }) => reaches(config, section, who));
  const names = (/** @type {typeof own} */ list) => list.map(({ name }) => name);
  return { lost: names(own.filter((disk) => !kept.includes(disk))), kept: names(kept) };
}

/**
 * @param {import("../model.js").Model} model
 * @param {import("../model.js").Host} host
 */
export function removeHost(model, host) {
  const { id, name } = host;
  const values = { sure: "" };
  /** @type {string[]} */
  let reserved = [];
  report("reservations").then(
    ({ reservations }) => {
      reserved = reservations
        .filter((one) => one.registrations.some((key) => key.host === name))
        .map(({ lu }) => lu);
      redraw();
    },
    () => {},
  );
  const body = () => {
    const now = state.model ?? model;
    const sessions = now.hosts.get(id)?.sessions.length ?? 0;
    const { lost, kept } = fateOfDisks(now, host);
    return [
      sessions > 0 &&
        lost.length > 0 &&
        alert(
          "danger",
          `It is connected, with ${count(sessions, "session")}`,
          h("p", {}, "What it has not written yet is lost. Unmount its disks first."),
        ),
      lost.length > 0 && h("p", {}, `It loses ${some(lost, 10)}.`),
      kept.length > 0 &&
        alert(
          "danger",
          `It can still reach ${some(kept, 10)}`,
          h(
            "p",
            {},
            "Any host is allowed there, or another section that may describe it. Its own password and limits " +
              "no longer apply, and where it could only read, it may then write.",
          ),
        ),
      reserved.length > 0 &&
        alert(
          "warning",
          `Its reservation keys stay on ${some(reserved, 10)}`,
          h("p", {}, "They can keep other hosts from writing. Have it give them up first."),
        ),
      note("The disks and their data stay."),
      sessions + kept.length + reserved.length > 0 &&
        checkField(values, "sure", { label: "Remove it all the same", required: true }),
    ];
  };
  showDialog({
    title: `Remove host ${name}?`,
    body,
    action: { label: "Remove", isDangerous: true, run: () => deleteHost(name) },
  });
}
