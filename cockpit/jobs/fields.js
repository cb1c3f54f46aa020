// The fields of a form. Each shows and changes one member of an object of values.
import { h, redraw } from "../dom.js";

/** @typedef {import("../dom.js").Child} Child */
/** @typedef {import("../dom.js").Props} Props */
/** @typedef {Record<string, string>} Values */

const UNITS = ["MiB", "GiB", "TiB"];

/** A section's name, which must not look like an option either. */
export const NAME = {
  required: true,
  pattern: "(?![Aa][Nn][Yy]$)\\w[\\w.\\-]*",
  maxlength: 64,
  title: "Letters, digits, hyphens and dots, and not “any”",
};

/**
 * @param {Values} values
 * @param {string} name
 */
function bind(values, name) {
  const oninput = (/** @type {{ target: HTMLInputElement }} */ { target }) => {
    values[name] = target.type === "checkbox" ? (target.checked ? "yes" : "") : target.value;
    redraw();
  };
  return {
    id: `field-${name}`,
    name,
    "aria-describedby": `help-${name}`,
    oninput,
    onchange: oninput,
  };
}

/**
 * @param {string} name
 * @param {string} label
 * @param {Child} help
 * @param {Child[]} controls
 */
function field(name, label, help, ...controls) {
  return h(
    "div.field",
    { key: name },
    h("label", { for: `field-${name}` }, label),
    h("div", {}, h("div.controls", {}, controls), h("small", { id: `help-${name}` }, help)),
  );
}

/**
 * @param {Values} values
 * @param {string} name
 * @param {Props & { label: string, help?: Child }} options the rest are props of the input
 */
export function textField(values, name, { label, help, ...props }) {
  const plain = { type: "text", autocomplete: "off", spellcheck: "false" };
  return field(
    name,
    label,
    help,
    h("input", { ...plain, value: values[name] ?? "", ...bind(values, name), ...props }),
  );
}

/**
 * @param {Values} values
 * @param {string} name
 * @param {[string, string][]} choices the value and the label of each
 * @param {Props} props
 */
function select(values, name, choices, props = {}) {
  return h(
    "select",
    { ...bind(values, name), value: values[name], ...props },
    choices.map(([value, label]) => h("option", { key: value, value }, label)),
  );
}

/**
 * @param {Values} values
 * @param {string} name
 * @param {{ label: string, help?: Child, choices: [string, string][], required?: boolean }} options
 */
export function selectField(values, name, { label, help, choices, required }) {
  return field(name, label, help, select(values, name, choices, { required }));
}

/**
 * The value is "yes" or empty.
 * @param {Values} values
 * @param {string} name
 * @param {{ label: string, help?: Child, required?: boolean }} options
 */
export function checkField(values, name, { label, help, required }) {
  const input = h("input", {
    type: "checkbox",
    checked: Boolean(values[name]),
    required,
    ...bind(values, name),
  });
  return h(
    "div.check",
    { key: name },
    h("label", {}, input, label),
    h("small", { id: `help-${name}` }, help),
  );
}

/**
 * It uses the members `size` and `unit`.
 * @param {Values} values
 * @param {{ label: string, help?: Child }} options
 */
export function sizeField(values, { label, help }) {
  return field(
    "size",
    label,
    help,
    h("input", {
      type: "number",
      min: 0.001,
      step: "any",
      required: true,
      value: values.size,
      ...bind(values, "size"),
    }),
    select(
      values,
      "unit",
      UNITS.map((unit) => [unit, unit]),
      { "aria-label": "Unit", "aria-describedby": false },
    ),
  );
}

/**
 * Gives what sizeField() holds, in whole MiB.
 * @param {Values} values
 */
export function mebibytesOf({ size, unit = "" }) {
  return Math.ceil(Number(size) * 1024 ** UNITS.indexOf(unit));
}

/**
 * Gives the values with which sizeField() shows a size.
 * @param {number} bytes
 */
export function sizeValues(bytes) {
  const mebibytes = Math.ceil(bytes / 2 ** 20);
  const power = [2, 1].find((one) => mebibytes && mebibytes % 1024 ** one === 0) ?? 0;
  return { size: `${mebibytes / 1024 ** power}`, unit: UNITS[power] ?? "" };
}
