// Adds a disk for a host, and with it what is missing of the host and a portal.
//
// Each disk gets a target with a name that no host has seen. At a LUN of an older target, a host that
// still has a device for the disk that was there before would carry on writing to the new one.
import { freeName, isGroup, readConfig } from "../config.js";
import { Failure, report, run } from "../ctl.js";
import { redraw } from "../dom.js";
import { folderOf, normalPath, size } from "../format.js";
import { DEFAULT_FOLDER, freeSpaceAt } from "../model.js";
import { state } from "../monitor.js";
import { settle } from "../refusals.js";
import { withCommands } from "../views/parts.js";
import { together } from "./changes.js";
import { connectJob } from "./connect.js";
import { showDialog } from "./dialog.js";
import { mebibytesOf, NAME, selectField, sizeField, textField } from "./fields.js";
import { keysForHost, nameForHost, passwordField, randomText } from "./new-host.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../config.js").Config} Config */
/** @typedef {import("./fields.js").Values} Values */

/** No section can have this name. */
const NEW_HOST = "+";

/** The service has these to itself or loses its files there, whenever it stops. */
const FLEETING = /^\/(tmp|var\/tmp|dev\/shm|run|var\/run)\//;

/**
 * Tells whether the section stands for one iSCSI host, and lasts.
 * @param {Section} section
 */
export function canHaveDisk(section) {
  const { until_reboot, keys } = section;
  return Boolean(keys.iqn) && !isGroup(section) && !until_reboot && keys.discovery_chap !== "only";
}

/**
 * Gives the folder in which most images are.
 * @param {Model} model
 */
function usualFolder({ status }) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const { path, used_bytes, read_only } of status.luns)
    if (used_bytes !== null && !read_only)
      counts.set(folderOf(path), (counts.get(folderOf(path)) ?? 0) + 1);
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0] ?? DEFAULT_FOLDER;
}

/**
 * A host tells targets apart by name alone, so the names of two servers must not be the same.
 * @param {Config} config
 * @param {string} name
 */
function newTargetIqn(config, name) {
  const prefixes = [...config.targets.values()].map(
    ({ keys }) => /^iqn\.\d{4}-\d\d\.[^:]+/i.exec(keys.iqn ?? "")?.[0],
  );
  return `${prefixes.find(Boolean) ?? "iqn.2026-12.org.lunbox"}:${name.replaceAll("_", "-")}.${randomText(6)}`;
}

/** @param {Values} values */
function hostOf({ host = "", name = "" }) {
  return host === NEW_HOST ? name.toLowerCase() : host;
}

/**
 * A file at a former disk's path gets that disk's identity, and multipath would send it the writes
 * that it still holds for that disk. Only the admin knows whether it is the same.
 * @param {Values} values
 * @param {string} path
 * @returns {Promise<boolean>} whether the record must go
 */
async function isInPlaceOfAnother(values, path) {
  const { records } = await report("records");
  if (values.source === "new" || !records.some((record) => record.path === path)) return false;
  if (values.asked === path && values.identity) return values.identity === "another";
  Object.assign(values, { asked: path, identity: "" });
  throw new Failure(
    "A disk was served from this path before. Say below whether this is the same one",
  );
}

/**
 * @param {Values} values
 * @param {string} target
 * @param {string} path
 */
async function create(values, target, path) {
  if (FLEETING.test(path))
    throw new Failure(
      `An image in ${folderOf(path)} would be lost when lunbox stops. Put it in ${DEFAULT_FOLDER}`,
    );
  const mustForget = await isInPlaceOfAnother(values, path);
  const config = await readConfig();
  const host = hostOf(values);
  const iqn = (values.iqn ?? "").trim().replace(/^InitiatorName\s*=\s*/i, "");
  const keys =
    values.host === NEW_HOST &&
    (await keysForHost(config, { name: host, iqn, hasPassword: Boolean(values.chap) }));
  const result = await together(async (add) => {
    if (keys) await add("initiator", host, keys);
    if (!config.portals.size) await add("portal", "main", { listen: values.listen ?? "" });
    await add("target", target, { iqn: newTargetIqn(config, target), allow: host });
    if (mustForget) await run("forget", [path]);
    return add("lun", target, {
      path,
      ...(values.source === "new" && { size: `${mebibytesOf(values)}M` }),
    });
  });
  const title = `Disk ${result.name} is ready, with ${size(result.size_bytes)}`;
  return connectJob({ title, disk: result.name, host, warnings: result.warnings });
}

/**
 * @param {Model} model
 * @param {Values} values
 */
function hostFields({ config }, values) {
  const names = [...config.initiators.values()]
    .filter(canHaveDisk)
    .map(({ name }) => /** @type {[string, string]} */ ([name, name]));
  return [
    names.length > 0 &&
      selectField(values, "host", {
        label: "For host",
        required: true,
        choices: [["", "Choose…"], [NEW_HOST, "A new host"], ...names],
      }),
    values.host === NEW_HOST && [
      textField(values, "name", {
        label: "Host name",
        help: "What you call the machine that will use the disk.",
        ...NAME,
      }),
      textField(values, "iqn", {
        label: "Its iSCSI name",
        help: withCommands("On a Linux host, 'cat /etc/iscsi/initiatorname.iscsi' shows it."),
        placeholder: "iqn.…",
        // A name that a host has really used may have any form.
        pattern:
          values.iqn !== values.used &&
          "\\s*(InitiatorName\\s*=\\s*)?(iqn|eui|naa|IQN|EUI|NAA)\\.\\S+\\s*",
        title: "A name that starts with iqn., eui. or naa.",
        required: true,
      }),
      passwordField(values),
    ],
  ];
}

/**
 * @param {Model} model
 * @param {Values} values
 * @param {{ target: string, path: string }} proposal
 */
function diskFields(model, values, { target, path }) {
  const isNew = values.source === "new";
  const free = freeSpaceAt(model, path);
  return [
    textField(values, "target", { label: "Disk name", value: target, ...NAME }),
    selectField(values, "source", {
      label: "Stored in",
      choices: [
        ["new", "A new, empty image file"],
        ["existing", "An existing image or block device"],
      ],
    }),
    isNew &&
      sizeField(values, {
        label: "Size",
        help: `It takes space only as the host writes.${free === undefined ? "" : ` The folder has ${size(free)} free.`}`,
      }),
    textField(values, isNew ? "path" : "existing", {
      label: "Path",
      value: path,
      required: true,
      pattern: "\\s*(/|rbd:).+",
      title: "A path that starts with /",
      help: withCommands(
        isNew
          ? `The service can write in ${DEFAULT_FOLDER}, unless you have given it more.`
          : "The host can read and overwrite all that is on it. Give a file to the service with " +
              "'chown lunbox: FILE'. For a device, see 'man lunbox-allow'.",
      ),
    }),
    !isNew &&
      values.asked === normalPath(path) &&
      selectField(values, "identity", {
        label: "It is",
        required: true,
        choices: [
          ["", "Choose…"],
          ["same", "The same disk, or a restored copy of it"],
          ["another", "Another disk"],
        ],
        help: "Hosts know the same disk again, with its reservations, and may go on writing where they stopped.",
      }),
    !model.config.portals.size &&
      textField(values, "listen", {
        label: "Listen on",
        required: true,
        help: "lunbox has no address yet. 0.0.0.0 opens the port on every network of this server.",
      }),
  ];
}

/**
 * @param {Model} model
 * @param {{ host?: string, refusal?: Refusal }} wish
 */
export function addDisk(model, { host, refusal } = {}) {
  const { config, status } = model;
  const isNewHost = refusal ? !refusal.host : ![...config.initiators.values()].some(canHaveDisk);
  /** @type {Values} */
  const values = {
    host: isNewHost ? NEW_HOST : (host ?? refusal?.host ?? ""),
    name: refusal?.initiator ? nameForHost(config, refusal.initiator) : "",
    iqn: refusal?.initiator ?? "",
    used: refusal?.initiator ?? "",
    chap: "yes",
    source: "new",
    size: "10",
    unit: "GiB",
    listen: "0.0.0.0:3260",
  };
  // A file at the path of a former disk would pass for a restored copy of that.
  const taken = new Set(status.luns.map(({ path }) => path));
  report("records").then(
    ({ records }) => (records.forEach(({ path }) => taken.add(path ?? "")), redraw()),
    () => {},
  );
  const folder = usualFolder(model).replace(/\/$/, "");
  const now = () => state.model ?? model;
  const target = () =>
    values.target ?? (hostOf(values) && freeName(hostOf(values), now().config.targets));
  const path = () => {
    if (values.source !== "new") return values.existing ?? "";
    for (let number = 0; values.path === undefined; number++) {
      const proposal = `${folder}/${target().toLowerCase() || "disk"}-${number}.img`;
      if (!taken.has(proposal)) return proposal;
    }
    return values.path;
  };
  showDialog({
    title: "Add a disk",
    body: () => [
      hostFields(now(), values),
      diskFields(now(), values, { target: target(), path: path() }),
    ],
    action: {
      label: "Add",
      run: async () => {
        const next = await create(values, target().toLowerCase(), normalPath(path()));
        if (refusal) settle(refusal);
        return next;
      },
    },
  });
}
