// The iscsiadm lines with which a Linux host gets a disk.
import { portalsOf } from "../config.js";
import { h, redraw } from "../dom.js";
import { quoteForShell } from "../format.js";
import { diskId, sectionId } from "../model.js";
import { state } from "../monitor.js";
import { alert, button, note, withCommands } from "../views/parts.js";
import { showDialog, warningsOf } from "./dialog.js";
import { selectField } from "./fields.js";

/** @typedef {import("../model.js").Model} Model */

const UNKNOWN_ADDRESS = "SERVER";
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

/** The browser's name for the server, unless it comes through a tunnel. */
function serverName() {
  const relayed = cockpit.transport.host.replace(/.*@/, "").replace(/^([^:]*|\[.*\]):\d+$/, "$1");
  const name = relayed === "localhost" ? location.hostname : relayed;
  return LOOPBACK.test(name) ? UNKNOWN_ADDRESS : name;
}

/**
 * @param {Model} model
 * @param {Portal} portal
 */
function addressOf({ config }, { name, listen, tag }) {
  const [, address = "", port] = /^(.*):(\d+)$/.exec(listen) ?? [];
  const advertised = config.portals.get(name)?.keys.advertise;
  const host = advertised ?? (["0.0.0.0", "[::]"].includes(address) ? serverName() : address);
  return `${/:\d+$/.test(host) ? host : `${host}:${port}`},${tag}`;
}

/**
 * These make the host's record by hand, since discovery would need the secret as well.
 * @param {Model} model
 * @param {string} target
 * @param {Section | undefined} host
 * @param {string} secret
 */
function loginLines(model, target, host, secret) {
  const names = portalsOf(model.config, model.config.targets.get(target));
  const portals = model.status.portals.filter(({ name }) => names.includes(name));
  const addresses = portals.map((portal) => addressOf(model, portal));
  const remote = addresses.filter((address) => !LOOPBACK.test(address.replace(/:\d+,\d+$/, "")));
  const user = host?.keys.chap_user;
  const settings = {
    ...(user && {
      "node.session.auth.authmethod": "CHAP",
      "node.session.auth.username": user,
      "node.session.auth.password": secret || "SECRET",
    }),
    "node.startup": "automatic",
  };
  return [
    ...new Set(
      (remote.length ? remote : addresses).map((address) => `-p ${quoteForShell(address)} -o new`),
    ),
    ...Object.entries(settings).map(
      ([name, value]) => `-o update -n ${name} -v ${quoteForShell(value)}`,
    ),
    "--login",
  ];
}

let copied = "";

/** @param {string} text */
function codeBlock(text) {
  const copy = async () => {
    const block = /** @type {Element} */ (document.querySelector("dialog pre"));
    getSelection()?.selectAllChildren(block);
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
 * @param {{ disk?: string, target?: string, host: string, secret?: string }} wish
 */
function instructions(model, { disk, target, host: name, secret = "" }) {
  const lun = model.disks.get(diskId(disk ?? ""))?.lun;
  const found = model.status.targets.find((one) => one.name === (lun?.target ?? target));
  if (!found) return note("It is no longer there.");
  const host = model.hosts.get(sectionId(name));
  const isIn = host?.sessions.some((session) => session.target === found.name);
  const lines = isIn ? ["--rescan"] : loginLines(model, found.name, host?.section, secret);
  const text = lines
    .map((line) => `iscsiadm -m node -T ${quoteForShell(found.iqn)} ${line}`)
    .join("\n");
  const hasPortals = portalsOf(model.config, model.config.targets.get(found.name)).length > 0;
  if (!hasPortals)
    return alert("warning", "Its target has no portal, so no host can reach it over iSCSI");
  return [
    h(
      "p",
      {},
      isIn
        ? `${name} is connected. If it does not show the disk yet, run this there as root:`
        : `Paste these lines into a root shell on ${host ? name : "the host"}, which needs open-iscsi:`,
    ),
    codeBlock(text),
    text.includes(` ${UNKNOWN_ADDRESS}:`) &&
      alert("warning", `Put the address of this server in place of ${UNKNOWN_ADDRESS}`),
    text.includes("-v SECRET\n") &&
      alert(
        "warning",
        "Put the password of the host in place of SECRET",
        h(
          "p",
          {},
          withCommands(`On this server, 'lunboxctl get initiator ${name} --secrets' shows it.`),
        ),
      ),
    lun?.naa &&
      lun.type !== "cdrom" &&
      h(
        "p",
        {},
        "The disk then appears as ",
        h("code", {}, `/dev/disk/by-id/wwn-0x${lun.naa}`),
        ".",
      ),
  ];
}

/**
 * It follows the daemon, so it shows when the host has come in.
 * @param {{ title: string, warnings: string[] } & Parameters<typeof instructions>[1]} wish
 * @returns {import("./dialog.js").Job}
 */
export function connectJob(wish) {
  /** @type {Model | null} */
  let model = null;
  const body = () => {
    model = state.model ?? model;
    return [
      warningsOf(wish.warnings),
      model ? instructions(model, wish) : note("Waiting for lunbox…"),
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
  const body = () => [
    allowed.length > 1 && selectField(values, "host", { label: "Host", choices }),
    allowed.length
      ? instructions(state.model ?? model, { disk: name, host: values.host })
      : note("No host is allowed to use it."),
  ];
  showDialog({ title: `Connect a host to disk ${name}`, isWide: true, body });
}
