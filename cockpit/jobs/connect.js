// The iscsiadm lines with which a Linux host gets a disk.
import { report } from "../ctl.js";
import { h, redraw } from "../dom.js";
import { quoteForShell } from "../format.js";
import { diskId, sectionId } from "../model.js";
import { state } from "../monitor.js";
import { alert, button, note, withCommands } from "../views/parts.js";
import { showDialog, warningsOf } from "./dialog.js";
import { selectField } from "./fields.js";
import { addressesOf, UNKNOWN_ADDRESS } from "./portals.js";

/** @typedef {import("../model.js").Model} Model */
/** @typedef {Section["keys"]} Keys */
/** @typedef {{ disk?: string, target?: string, host: string, secrets: Keys }} Wish */

/** The start of lunbox's keys, the end of open-iscsi's, and the stand-in for an unknown secret. */
const ACCOUNTS = [
  { key: "chap", suffix: "", standIn: "SECRET" },
  { key: "mutual", suffix: "_in", standIn: "MUTUAL_SECRET" },
];

/**
 * Gives a host's keys with their secrets, or none to those who may not see them.
 * @param {string} host
 * @returns {Promise<Keys>}
 */
function readSecrets(host) {
  return report("get", "initiator", host, "--secrets").then(
    ({ sections }) => sections[0]?.keys ?? {},
    () => ({}),
  );
}

/**
 * These make the host's record by hand, since discovery would need the secret as well.
 * @param {string[]} addresses
 * @param {Keys} keys
 */
function loginLines(addresses, keys) {
  const accounts = ACCOUNTS.filter(({ key }) => keys[`${key}_user`]).flatMap(
    ({ key, suffix, standIn }) => [
      [`node.session.auth.username${suffix}`, keys[`${key}_user`]],
      [`node.session.auth.password${suffix}`, keys[`${key}_secret`] ?? standIn],
    ],
  );
  const settings = [
    ...(accounts.length ? [["node.session.auth.authmethod", "CHAP"], ...accounts] : []),
    ["node.startup", "automatic"],
  ];
  return [
    ...addresses.map((address) => `-p ${quoteForShell(address)} -o new`),
    ...settings.map(([name, value]) => `-o update -n ${name} -v ${quoteForShell(value ?? "")}`),
    "--login",
  ];
}

/**
 * Says what the admin must still do about the lines.
 * @param {string[]} addresses
 * @param {Keys} keys
 */
function gapsIn(addresses, keys) {
  const secrets = ACCOUNTS.filter(({ key }) => keys[`${key}_user`] && !keys[`${key}_secret`]);
  return [
    addresses.some((address) => address.startsWith(`${UNKNOWN_ADDRESS}:`)) &&
      alert("warning", `Put the address of this server in place of ${UNKNOWN_ADDRESS}`),
    secrets.map(({ key, standIn }) => {
      const source =
        keys[`${key}_secret_file`] ??
        keys[`${key}_secret_credential`] ??
        `the host's ${key}_secret`;
      return alert("warning", `Put the password from ${source} in place of ${standIn}`);
    }),
    addresses.length > 1 &&
      alert(
        "info",
        "The host gets a device for each portal",
        h(
          "p",
          {},
          withCommands(
            "Install multipath-tools there first, and use the disk in '/dev/mapper'. Or keep only one of the lines with '-o new'.",
          ),
        ),
      ),
  ];
}

let copied = "";

/** @param {string} text */
function codeBlock(text) {
  const copy = () => {
    getSelection()?.selectAllChildren(
      /** @type {Element} */ (document.querySelector("dialog pre")),
    );
    // A page that came without TLS has no navigator.clipboard.
    if (document.execCommand("copy")) copied = text;
    redraw();
  };
  return h(
    "div.code",
    {},
    button(copied === text ? "Copied" : "Copy", copy, "link"),
    h("pre", { tabindex: 0 }, text),
  );
}

/**
 * @param {Model} model
 * @param {Wish} wish
 */
function instructions(model, { disk, target, host: name, secrets }) {
  const lun = model.disks.get(diskId(disk ?? ""))?.lun;
  const found = model.status.targets.find((one) => one.name === (lun?.target ?? target));
  if (!found) return note("It is no longer there.");
  const addresses = addressesOf(model, found.name);
  if (!addresses.length)
    return alert("warning", "Its target has no portal, so no host can reach it over iSCSI");
  const host = model.hosts.get(sectionId(name));
  const keys = { ...host?.section?.keys, ...secrets };
  const lines = loginLines(addresses, keys).map(
    (line) => `iscsiadm -m node -T ${quoteForShell(found.iqn)} ${line}`,
  );
  const isIn = host?.sessions.some((session) => session.target === found.name);
  const device =
    lun?.naa && lun.type !== "cdrom" && h("code", {}, `/dev/disk/by-id/wwn-0x${lun.naa}`);
  return [
    isIn &&
      alert(
        "good",
        `${name} is connected`,
        h(
          "p",
          {},
          withCommands("If it does not show the disk, run 'iscsiadm -m session --rescan' there."),
        ),
      ),
    h(
      "p",
      {},
      `Paste these lines into a root shell on ${host ? name : "the host"}, which needs open-iscsi:`,
    ),
    codeBlock(lines.join("\n")),
    gapsIn(addresses, keys),
    device && h("p", {}, "The disk then appears as ", device, "."),
  ];
}

/**
 * It follows the daemon, so it shows when the host has come in.
 * @param {{ title: string, warnings: string[] } & Omit<Wish, "secrets">} wish
 * @returns {Promise<import("./dialog.js").Job>}
 */
export async function connectJob(wish) {
  const secrets = await readSecrets(wish.host);
  /** @type {Model | null} */
  let model = null;
  const body = () => {
    model = state.model ?? model;
    return [
      warningsOf(wish.warnings),
      model ? instructions(model, { ...wish, secrets }) : note("Waiting for lunbox…"),
    ];
  };
  return { title: wish.title, isWide: true, body };
}

/**
 * @param {Model} model
 * @param {import("../model.js").Disk} disk
 */
export function showConnect(model, { name, allowed }) {
  const values = { host: allowed[0] ?? "" };
  const choices = allowed.map(
    (one) => /** @type {[string, string]} */ ([one, one === "any" ? "Any other host" : one]),
  );
  /** @type {Map<string, Keys>} */
  const secrets = new Map();
  const secretsOf = (/** @type {string} */ host) => {
    if (!secrets.has(host)) {
      secrets.set(host, {});
      readSecrets(host).then((keys) => (secrets.set(host, keys), redraw()));
    }
    return secrets.get(host) ?? {};
  };
  const body = () => [
    allowed.length > 1 && selectField(values, "host", { label: "Host", choices }),
    allowed.length
      ? instructions(state.model ?? model, {
          disk: name,
          host: values.host,
          secrets: secretsOf(values.host),
        })
      : note("No host is allowed to use it."),
  ];
  showDialog({ title: `Connect a host to disk ${name}`, isWide: true, body });
}
