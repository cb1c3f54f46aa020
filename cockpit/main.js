// The frame of the page, and which view a place shows.
import { h, redraw, render } from "./dom.js";
import { count } from "./format.js";
import { addDisk } from "./jobs/add-disk.js";
import { drawDialog } from "./jobs/dialog.js";
import { diskId, hostId } from "./model.js";
import { startMonitor, state, watchDisk } from "./monitor.js";
import { followTheme } from "./theme.js";
import { diskView } from "./views/disk.js";
import { hostView } from "./views/host.js";
import { diskList, hostList } from "./views/lists.js";
import { outageView } from "./views/outage.js";
import { overview } from "./views/overview.js";
import { alert, jobButton } from "./views/parts.js";

/** @typedef {import("./model.js").Model} Model */
/** @typedef {{ tab: string, view: (model: Model, options: URLSearchParams) => import("./dom.js").Child }} Route */

/** @type {Route} */
const HOME = { tab: "", view: overview };

/** @type {Map<string, Route>} */
const ROUTES = new Map([
  ["disks", { tab: "disks", view: (model, options) => diskList(model, options.get("target")) }],
  ["hosts", { tab: "hosts", view: hostList }],
  [
    "disk",
    { tab: "disks", view: (model, options) => diskView(model, diskId(options.get("name") ?? "")) },
  ],
  [
    "host",
    {
      tab: "hosts",
      view: (model, options) =>
        hostView(model, hostId({ host: options.get("name"), initiator: options.get("iqn") })),
    },
  ],
]);

function place() {
  const [, path = "", query] = /^#\/([^?]*)\??(.*)/.exec(location.hash) ?? [];
  return { path, route: ROUTES.get(path) ?? HOME, options: new URLSearchParams(query) };
}

/**
 * @param {Model} model
 * @param {string} current
 */
function navigation(model, current) {
  const tabs = {
    "": "Overview",
    disks: count(model.disks.size, "disk"),
    hosts: count(model.hosts.size, "host"),
  };
  return [
    h(
      "nav",
      { "aria-label": "Views" },
      Object.entries(tabs).map(([tab, label]) =>
        h("a", { href: `#/${tab}`, "aria-current": tab === current && "page" }, label),
      ),
    ),
    jobButton(model, "Add disk", () => addDisk(model), "primary"),
  ];
}

function draw() {
  const { model, outage } = state;
  const { route, options } = place();
  render(
    /** @type {Element} */ (document.getElementById("page")),
    h("header", {}, h("h1", {}, "iSCSI disks"), model && navigation(model, route.tab)),
    h(
      "main",
      { key: location.hash, tabindex: -1 },
      model &&
        !model.mayChange &&
        alert(
          "info",
          "You can look, but not make changes",
          h("p", {}, "For that, turn on administrative access at the top of the window."),
        ),
      model ? route.view(model, options) : outageView(outage),
    ),
  );
  drawDialog();
}

function arrive() {
  const { path, options } = place();
  watchDisk(path === "disk" ? (options.get("name") ?? "") : "");
  redraw();
  window.scrollTo(0, 0);
  // The link that had the focus has gone with its view.
  if (document.hasFocus() && document.activeElement === document.body)
    document.querySelector("main")?.focus({ preventScroll: true });
}

window.addEventListener("redraw", draw);
window.addEventListener("hashchange", arrive);
followTheme();
arrive();
startMonitor();
