// Adds a disk for a host, and with it whatever is missing: the host, its target, and a portal.
import { allowed, entries, freeName, portalsOf, readConfig } from "../config.js";
import { report } from "../ctl.js";
import { redraw } from "../dom.js";
import { folderOf, size } from "../format.js";
import { settle } from "../refusals.js";
import { withCommands } from "../views/parts.js";
import { checkNewHost, nameForHost, together } from "./changes.js";
import { connectJob } from "./connect.js";
import { showDialog } from "./dialog.js";
import { checkField, mebibytesOf, NAME, selectField, sizeField, textField } from "./fields.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {import("../config.js").Config} Config */
/** @typedef {import("./fields.js").Values} Values */

/** The service may write here without any set-up. */
export const DEFAULT_FOLDER = "/srv/lunbox";
/** No section can have this name. */
const NEW_HOST = "+";

/** @param {number} length */
function randomText(length) {
  // The number of letters divides 256, so each is as likely as any other.
  const letters = "abcdefghijkmnpqrstuvwxyz23456789";
  return [...crypto.getRandomValues(new Uint8Array(length))]
    .map((byte) => letters[byte % letters.length])
    .join("");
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
 * Finds a target that only this host can reach, so that no other sees the new disk.
 * @param {Config} config
 * @param {string} host
 */
function ownTarget(config, host) {
  return [...config.targets.values()].find(
    (target) =>
      !target.until_reboot &&
      allowed(target).join() === host &&
      !entries(target, "allow_read_only").length &&
      portalsOf(config, target).length > 0,
  );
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
 * @param {Values} values
 * @param {string} path
 */
async function create(values, path) {
  const config = await readConfig();
  const host = hostOf(values);
  const iqn = (values.iqn ?? "").trim().replace(/^InitiatorName\s*=\s*/i, "");
  // Windows takes a secret of 12 to 16 characters.
  const secret = values.host === NEW_HOST && values.chap ? randomText(16) : "";
  if (values.host === NEW_HOST) checkNewHost(config, iqn);
  const result = await together(async (add) => {
    if (values.host === NEW_HOST)
      await add("initiator", host, {
        iqn,
        ...(secret && { chap_user: host, chap_secret: secret }),
      });
    if (!config.portals.size) await add("portal", "main", { listen: values.listen ?? "" });
    const target = ownTarget(config, host)?.name ?? freeName(host, config.targets);
    if (!config.targets.has(target))
      await add("target", target, { iqn: newTargetIqn(config, target), allow: host });
    return add("lun", target, {
      path,
      ...(values.source === "new" && { size: `${mebibytesOf(values)}M` }),
    });
  });
  const title = `Disk ${result.name} is ready, with ${size(result.size_bytes)}`;
  return connectJob({ title, disk: result.name, host, secret, warnings: result.warnings });
}

/**
 * @param {Model} model
 * @param {Values} values
 */
function hostFields({ config }, values) {
  const names = [...config.initiators.values()]
    .filter(
      ({ until_reboot, keys }) =>
        !until_reboot && keys.discovery_chap !== "only" && (keys.iqn || keys.address),
    )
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
        required: true,
      }),
      checkField(values, "chap", {
        label: "Require a password (CHAP)",
        help: values.chap
          ? "One is made for you, and shown in the next step."
          : "Any machine that claims this name can use the disk.",
      }),
    ],
  ];
}

/**
 * @param {Model} model
 * @param {Values} values
 * @param {string} path
 */
function diskFields({ status, config }, values, path) {
  const isNew = values.source === "new";
  const space = status.luns.find(
    (lun) => lun.file_system && folderOf(lun.path) === folderOf(path),
  )?.file_system;
  return [
    selectField(values, "source", {
      label: "Disk",
      choices: [
        ["new", "A new, empty image file"],
        ["existing", "An existing image or block device"],
      ],
    }),
    isNew &&
      sizeField(values, {
        label: "Size",
        help: `It takes space only as the host writes.${space ? ` The folder has ${size(space.free_bytes)} free.` : ""}`,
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
          : "The host can read and overwrite all that is on it. For a device, see 'man lunbox-allow' first.",
      ),
    }),
    !config.portals.size &&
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
  const isNewHost = refusal ? !refusal.host : !config.initiators.size;
  /** @type {Values} */
  const values = {
    host: isNewHost ? NEW_HOST : (host ?? refusal?.host ?? ""),
    name: refusal?.initiator ? nameForHost(config, refusal.initiator) : "",
    iqn: refusal?.initiator ?? "",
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
  const path = () => {
    if (values.source !== "new") return values.existing ?? "";
    for (let number = 0; values.path === undefined; number++) {
      const proposal = `${folder}/${hostOf(values) || "disk"}-${number}.img`;
      if (!taken.has(proposal)) return proposal;
    }
    return values.path;
  };
  showDialog({
    title: "Add a disk",
    body: () => [hostFields(model, values), diskFields(model, values, path())],
    action: {
      label: "Add",
      run: async () => {
        const next = await create(values, path().trim());
        if (refusal) settle(refusal);
        return next;
      },
    },
  });
}
