// The charts of IOPS, throughput and latency, drawn by the system's Chart.js.
import { h } from "../dom.js";
import * as format from "../format.js";
import { loadOf, samplesOf, SPAN_MS } from "../history.js";
import { muted } from "./parts.js";

/** @typedef {import("../history.js").Sample} Sample */
/** @typedef {"read" | "write"} Way */

/**
 * @typedef {object} Measure
 * @property {string} title
 * @property {(sample: Sample, way: Way) => number} of NaN leaves a gap
 * @property {keyof ReturnType<typeof loadOf>} total
 * @property {(value: number) => string} show
 * @property {(highest: number) => number} top the end of the axis, of which half is round too
 */

/** @param {number} value */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => unit * step >= value) ?? 10);
}

/** @type {Measure[]} */
const MEASURES = [
  {
    title: "Commands a second (IOPS)",
    of: (sample, way) => sample[`${way}Iops`],
    total: "iops",
    show: format.number,
    top: (highest) => roundUp(Math.max(highest, 10)),
  },
  {
    title: "Throughput",
    of: (sample, way) => sample[`${way}Bytes`],
    total: "bytes",
    show: format.throughput,
    top: (highest) => 2 ** Math.ceil(Math.log2(Math.max(highest, 1 << 20))),
  },
  {
    title: "Mean latency",
    of: (sample, way) => sample[`${way}Wait`] / sample[`${way}Iops`],
    total: "latency",
    show: format.latency,
    top: (highest) => roundUp(Math.max(highest, 0.1)),
  },
];

const WAYS = /** @type {const} */ (["read", "write"]);
/** The page was hidden or the daemon away, if samples lie further apart. */
const GAP_MS = 30000;
const SPANS_MS = [60000, 120000, SPAN_MS];

/**
 * @param {Measure} measure
 * @param {Sample[]} samples
 * @param {Way} way
 */
function pointsOf(measure, samples, way) {
  const now = samples.at(-1)?.time ?? 0;
  return samples.flatMap((sample, index) => {
    const point = { x: sample.time - now, y: measure.of(sample, way) };
    const isAfterGap = sample.time - (samples[index - 1] ?? sample).time > GAP_MS;
    return isAfterGap ? [{ x: point.x, y: NaN }, point] : [point];
  });
}

/** @param {number} ms */
function ago(ms) {
  if (!ms) return "now";
  return ms % 60000 ? `${format.age(-ms)} ago` : `${-ms / 60000} min ago`;
}

/**
 * @param {Measure} measure
 * @param {{ x: number, y: number }[]} points
 * @param {(name: string) => string} colour
 * @returns {import("chart.js").ChartOptions<"line">}
 */
function optionsFor(measure, points, colour) {
  const top = measure.top(Math.max(0, ...points.map(({ y }) => y || 0)));
  const span = SPANS_MS.find((ms) => points.every(({ x }) => -x <= ms)) ?? SPAN_MS;
  const ticks = { color: colour("--muted"), font: { family: colour("--font"), size: 12 } };
  const grid = { color: colour("--grid"), borderColor: colour("--grid"), tickColor: "transparent" };
  return {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: "index", intersect: false },
    plugins: {
      legend: { display: false },
      tooltip: {
        callbacks: {
          title: ([item]) => (item ? ago(item.parsed.x) : ""),
          label: ({ dataset, parsed }) => `${dataset.label}: ${measure.show(parsed.y || 0)}`,
        },
      },
    },
    scales: {
      x: {
        type: "linear",
        min: -span,
        max: 0,
        grid: { ...grid, display: false },
        ticks: {
          ...ticks,
          stepSize: span,
          maxRotation: 0,
          align: "inner",
          callback: (ms) => ago(Number(ms)),
        },
      },
      y: {
        min: 0,
        max: top,
        grid,
        ticks: { ...ticks, stepSize: top / 2, callback: (y) => measure.show(Number(y)) },
      },
    },
  };
}

/** Its property `plot` says what it draws. Chart.js owns what is inside. */
class LoadChart extends HTMLElement {
  /** @type {import("chart.js").Chart<"line"> | null} */
  #chart = null;
  /** @type {unknown[]} */
  #drawn = [];

  /** @param {{ measure: Measure, samples: Sample[] }} plot */
  set plot({ measure, samples }) {
    const wanted = [samples, document.documentElement.className];
    if (wanted.every((value, index) => value === this.#drawn[index])) return;
    this.#drawn = wanted;

    const style = getComputedStyle(this);
    const colour = (/** @type {string} */ name) => style.getPropertyValue(name).trim();
    const datasets = WAYS.map((way) => {
      const data = pointsOf(measure, samples, way);
      const isAlone = (/** @type {number} */ at) =>
        [-1, 1].every((step) => isNaN(data[at + step]?.y ?? NaN));
      return {
        label: way === "read" ? "Read" : "Write",
        data,
        borderColor: colour(`--${way}`),
        backgroundColor: colour(`--${way}`),
        borderWidth: 2,
        pointRadius: data.map((_, at) => (isAlone(at) ? 1.5 : 0)),
      };
    });
    const options = optionsFor(
      measure,
      datasets.flatMap(({ data }) => data),
      colour,
    );
    if (this.#chart) Object.assign(this.#chart, { data: { datasets }, options }).update();
    else this.#chart = new Chart(this.#addCanvas(), { type: "line", data: { datasets }, options });
  }

  #addCanvas() {
    const frame = this.attachShadow({ mode: "open" }).appendChild(document.createElement("div"));
    frame.style.cssText = "position: absolute; inset: 0";
    return frame.appendChild(document.createElement("canvas"));
  }

  disconnectedCallback() {
    this.#chart?.destroy();
  }
}
customElements.define("load-chart", LoadChart);

/**
 * @param {Measure} measure
 * @param {Sample[]} samples
 * @param {boolean} isLive
 */
function chart(measure, samples, isLive) {
  const last = isLive ? samples.at(-1) : undefined;
  const show = (/** @type {number | null} */ value) =>
    value === null || isNaN(value) ? "–" : measure.show(value);
  return h(
    "section.card.chart",
    { "aria-label": measure.title },
    h("h3", {}, measure.title),
    h(
      "p.figures",
      {},
      h("span.total", {}, show(last ? loadOf(last)[measure.total] : null)),
      WAYS.map((way) =>
        h(`span.legend.${way}`, {}, muted(`${way} `), show(last ? measure.of(last, way) : null)),
      ),
    ),
    "Chart" in window
      ? h("load-chart", { "aria-hidden": "true", plot: { measure, samples } })
      : h(
          "small",
          {},
          "The chart needs Chart.js 3 on the server, as in the package libjs-chart.js.",
        ),
  );
}

/**
 * @param {string} series the id of a disk or a host, or "" for all disks
 * @param {boolean} isLive a host that has logged out has only a past
 */
export function charts(series, isLive = true) {
  return h(
    "div.charts",
    {},
    MEASURES.map((measure) => chart(measure, samplesOf(series), isLive)),
  );
}
