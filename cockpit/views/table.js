// A table that sorts, filters and pages, so that its cost does not grow with its rows.
import { h, redraw } from "../dom.js";
import { byName, number } from "../format.js";
import { note } from "./parts.js";

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => import("../dom.js").Child} cell
 * @property {(row: Row) => number | string} [order] the lowest comes first
 * @property {boolean} [isNumber]
 */

/**
 * @template Row
 * @typedef {object} Table
 * @property {string} name
 * @property {Column<Row>[]} columns
 * @property {Row[]} rows
 * @property {string} empty what stands in its place without rows
 * @property {(row: Row) => string | number} [key]
 * @property {(row: Row) => string} [text] what the filter searches
 * @property {number} [pageSize]
 */

/** @typedef {{ filter: string, page: number, column: string, direction: number }} Choice */

/** @type {Map<string, Choice>} */
const choices = new Map();

/** @param {string} name */
function choiceFor(name) {
  const key = `${location.hash} ${name}`;
  const choice = choices.get(key) ?? { filter: "", page: 0, column: "", direction: 1 };
  choices.set(key, choice);
  return choice;
}

/**
 * @param {Choice} choice
 * @param {Partial<Choice>} change
 */
function choose(choice, change) {
  Object.assign(choice, { page: 0 }, change);
  redraw();
}

/**
 * @template Row
 * @param {Table<Row>} spec
 * @param {Choice} choice
 */
function select({ rows, columns, text }, { filter, column, direction }) {
  const wanted = filter.trim().toLowerCase();
  const found = rows.filter((row) => !wanted || text?.(row).toLowerCase().includes(wanted));
  const order = columns.find(({ title }) => title === column)?.order;
  if (!order) return found;
  return found
    .map((row) => ({ row, value: order(row) }))
    .sort(
      ({ value: a }, { value: b }) =>
        direction * (typeof a === "number" ? a - Number(b) : byName(a, String(b))),
    )
    .map(({ row }) => row);
}

/**
 * @template Row
 * @param {Column<Row>} column
 * @param {Choice} choice
 */
function heading({ title, order, isNumber }, choice) {
  const isChosen = Boolean(title) && choice.column === title;
  const onclick = () =>
    choose(choice, { column: title, direction: isChosen ? -choice.direction : 1 });
  const isAscending = choice.direction > 0 !== Boolean(isNumber);
  return h(
    "th",
    {
      scope: "col",
      class: isNumber && "number",
      "aria-sort": isChosen && (isAscending ? "ascending" : "descending"),
    },
    order ? h("button.sort", { type: "button", onclick }, title) : title,
  );
}

/**
 * @param {Choice} choice
 * @param {number} total
 * @param {number} pageSize
 */
function pager(choice, total, pageSize) {
  const first = choice.page * pageSize;
  const end = Math.min(first + pageSize, total);
  // A button that is really disabled would drop the keyboard's focus.
  /** @type {(label: string, step: number, isOff: boolean) => import("../dom.js").Child} */
  const turn = (label, step, isOff) =>
    h(
      "button.link",
      {
        type: "button",
        "aria-disabled": isOff && "true",
        onclick: () => isOff || choose(choice, { page: choice.page + step }),
      },
      label,
    );
  return h(
    "div.pager",
    {},
    `${number(first + 1)}–${number(end)} of ${number(total)}`,
    turn("Previous", -1, !first),
    turn("Next", 1, end === total),
  );
}

/**
 * @template Row
 * @param {Table<Row>} spec
 */
export function table(spec) {
  const { name, columns, key, text, pageSize = 10 } = spec;
  if (!spec.rows.length) return note(spec.empty);
  const choice = choiceFor(name);
  const rows = select(spec, choice);
  choice.page = Math.max(Math.min(choice.page, Math.ceil(rows.length / pageSize) - 1), 0);
  const filter =
    text &&
    (spec.rows.length > 10 || choice.filter) &&
    h("input", {
      type: "search",
      placeholder: "Filter",
      "aria-label": `Filter ${name}`,
      value: choice.filter,
      oninput: (/** @type {{ target: HTMLInputElement }} */ { target }) =>
        choose(choice, { filter: target.value }),
    });
  const pages = rows.length > pageSize && pager(choice, rows.length, pageSize);
  return [
    (filter || pages) && h("div.toolbar", {}, filter, pages),
    h(
      "table",
      { "aria-label": name },
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          columns.map((column) => heading(column, choice)),
        ),
      ),
      h(
        "tbody",
        {},
        rows.slice(choice.page * pageSize, (choice.page + 1) * pageSize).map((row) =>
          h(
            "tr",
            { key: key?.(row) },
            columns.map(({ title, cell, isNumber }) =>
              h(
                "td",
                { "data-title": title, class: isNumber && "number" },
                h("div", {}, cell(row)),
              ),
            ),
          ),
        ),
      ),
    ),
    !rows.length && note("Nothing matches the filter."),
  ];
}
