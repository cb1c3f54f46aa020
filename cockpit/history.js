// Rates from one report to the next. They are kept only while the page is open.

export const SPAN_MS = 5 * 60 * 1000;

/**
 * @typedef {object} Sample
 * @property {number} time
 * @property {number} readIops
 * @property {number} writeIops
 * @property {number} readBytes
 * @property {number} writeBytes
 * @property {number} readWait the milliseconds that reads took, in each second
 * @property {number} writeWait
 * @property {number} errors since the sample before
 */

/** @typedef {{ id: string, counted: Counted, series: string[] }} Source */

/** @type {Map<string, Sample[]>} */
let series = new Map();
/** @type {{ uptime: number, counters: Map<string, Counted> } | null} */
let last = null;

/** @param {number} time */
function emptySample(time) {
  const rates = { readIops: 0, writeIops: 0, readBytes: 0, writeBytes: 0 };
  return { time, ...rates, readWait: 0, writeWait: 0, errors: 0 };
}

/**
 * @param {Sample} sample
 * @param {Counted} now
 * @param {Counted} before
 * @param {number} seconds
 */
function add(sample, now, before, seconds) {
  for (const way of /** @type {const} */ (["read", "write"])) {
    // A disk that is reopened counts from 0 again.
    const grown = (/** @type {keyof Counters} */ name) =>
      now[way][name] - (now[way].commands < before[way].commands ? 0 : before[way][name]);
    sample[`${way}Iops`] += Math.max(grown("commands"), 0) / seconds;
    sample[`${way}Bytes`] += Math.max(grown("bytes"), 0) / seconds;
    sample[`${way}Wait`] += Math.max(grown("latency_ns"), 0) / 1e6 / seconds;
    sample.errors += Math.max(grown("errors"), 0);
  }
}

/**
 * Adds a sample to each series that a source names. One that is new counts from the next time on.
 * @param {Source[]} sources
 * @param {number} uptime the daemon's
 */
export function record(sources, uptime) {
  const time = Date.now();
  const seconds = last ? (uptime - last.uptime) / 1000 : 0;
  /** @type {Map<string, Sample>} */
  const samples = new Map();
  // The report that follows a click can come too soon for a rate that means anything.
  if (seconds > 0 && seconds < 1) return;
  for (const source of seconds > 0 && seconds < SPAN_MS / 1000 ? sources : []) {
    const before = last?.counters.get(source.id) ?? source.counted;
    for (const name of source.series) {
      const sample = samples.get(name) ?? emptySample(time);
      add(sample, source.counted, before, seconds);
      samples.set(name, sample);
    }
  }
  last = { uptime, counters: new Map(sources.map(({ id, counted }) => [id, counted])) };

  const old = series;
  series = new Map();
  for (const name of new Set([...old.keys(), ...samples.keys()])) {
    const kept = (old.get(name) ?? []).filter((sample) => time - sample.time <= SPAN_MS);
    const sample = samples.get(name);
    if (sample) kept.push(sample);
    if (kept.length) series.set(name, kept);
  }
}

/** After an outage the counters may be those of another daemon. */
export function interrupt() {
  last = null;
}

/** @param {string} name */
export function samplesOf(name) {
  return series.get(name) ?? [];
}

/** @param {Sample | undefined} sample */
export function loadOf(sample = emptySample(0)) {
  const iops = sample.readIops + sample.writeIops;
  const latency = iops ? (sample.readWait + sample.writeWait) / iops : null;
  return { iops, bytes: sample.readBytes + sample.writeBytes, latency };
}
