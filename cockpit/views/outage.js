// What the page says while it has nothing to show.
import { h } from "../dom.js";
import { sentence } from "../format.js";
import { button, icon, note, withCommands } from "./parts.js";

const SERVICE = "/system/services#/lunbox.service";

/** @type {Record<string, { title: string, advice: string, showsService?: boolean }>} */
const OUTAGES = {
  stopped: {
    title: "lunbox is not running",
    advice: "Hosts cannot use their disks. Start the service; if it fails, its log says why.",
    showsService: true,
  },
  denied: {
    title: "You do not have the right to see lunbox",
    advice:
      "Turn on administrative access at the top of the window. Members of the group lunbox can look without it.",
  },
  silent: {
    title: "lunbox does not answer",
    advice:
      "The server may be badly short of processor time or memory. After 30 s systemd restarts lunbox.",
    showsService: true,
  },
  too_old: {
    title: "An older lunbox is still running",
    advice:
      "Run 'systemctl restart lunbox' to start the one that is installed. Hosts notice a short pause.",
  },
  not_installed: {
    title: "lunboxctl is not installed",
    advice: "Install the package lunbox on this server.",
  },
};

/** @param {import("../ctl.js").Failure | null} outage */
export function outageView(outage) {
  if (!outage) return h("section.card.empty", { role: "status" }, note("Asking lunbox…"));
  const { title, advice, showsService } = OUTAGES[outage.code] ?? {
    title: "lunbox cannot be asked",
    advice: "",
  };
  const isSaid = ["silent", "not_installed"].includes(outage.code);
  return h(
    "section.card.empty",
    { role: "alert" },
    icon(outage.code === "denied" ? "warning" : "danger"),
    h("h2", {}, title),
    h("p", {}, withCommands(advice)),
    showsService && button("Go to the service", () => cockpit.jump(SERVICE), "primary"),
    note("This page keeps trying, and comes back by itself."),
    !isSaid && h("small", {}, sentence(outage.message)),
  );
}

/** @param {string} kind */
export function missingView(kind) {
  return h(
    "section.card.empty",
    {},
    h("h2", {}, `There is no such ${kind} now`),
    h("a", { href: `#/${kind}s` }, `See all ${kind}s`),
  );
}
