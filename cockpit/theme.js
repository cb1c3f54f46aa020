// Follows the choice of light or dark in Cockpit's session menu.
import { redraw } from "./dom.js";

const prefersDark = window.matchMedia("(prefers-color-scheme: dark)");

/** @param {Event} [event] */
function apply(event) {
  const announced = event instanceof CustomEvent ? event.detail?.style : null;
  const style = announced ?? localStorage.getItem("shell:style") ?? "auto";
  const isDark = style === "auto" ? prefersDark.matches : style === "dark";
  document.documentElement.classList.toggle("dark", isDark);
  redraw();
}

export function followTheme() {
  window.addEventListener("storage", apply);
  window.addEventListener("cockpit-style", apply);
  prefersDark.addEventListener("change", apply);
  apply();
}
