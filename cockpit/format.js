// Numbers and names for people.

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const byName = new Intl.Collator("en", { numeric: true }).compare;

/** @param {number} value */
export function number(value) {
  return value >= 100 ? WHOLE.format(value) : THREE_DIGITS.format(Math.round(value * 10) / 10);
}

/** @param {number} bytes */
export function size(bytes) {
  const power = bytes < 1 ? 0 : Math.floor(Math.log2(bytes) / 10);
  const value = bytes / 1024 ** power;
  return `${(value >= 100 || !power ? WHOLE : THREE_DIGITS).format(value)} ${SIZE_UNITS[power]}`;
}

/** @param {number} bytes */
export function throughput(bytes) {
  return `${size(bytes)}/s`;
}

/** @param {number} ms */
export function latency(ms) {
  if (ms >= 1000) return `${THREE_DIGITS.format(ms / 1000)} s`;
  return ms >= 1 || !ms ? `${THREE_DIGITS.format(ms)} ms` : `${THREE_DIGITS.format(ms * 1000)} µs`;
}

/** @param {number} ms */
export function age(ms) {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86400)} days`;
}

/**
 * @param {number} amount
 * @param {string} noun
 */
export function count(amount, noun) {
  return `${WHOLE.format(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/**
 * Gives "a, b and 7 more".
 * @param {string[]} names
 */
export function some(names, most = 3) {
  const shown = names.slice(0, most).join(", ");
  return names.length > most ? `${shown} and ${number(names.length - most)} more` : shown;
}

/**
 * A first word that looks like a name or a key keeps its case.
 * @param {string} text
 */
export function sentence(text) {
  const start = text.replace(/^[a-z](?=[a-z]*([ ,]|$))/, (letter) => letter.toUpperCase());
  return text.endsWith(".") ? start : `${start}.`;
}

/**
 * @param {{ iops: string | null | undefined, bandwidth: string | null | undefined }} limits
 */
export function limits({ iops, bandwidth }) {
  const parts = [iops && `${iops} commands a second`, bandwidth && `${bandwidth} a second`];
  return parts.filter(Boolean).join(", ") || "None";
}

/** @param {string} word */
export function quoteForShell(word) {
  return /^[\w.,:/@%+=-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @param {string} path */
export function folderOf(path) {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

/**
 * Spells a path as lunbox does, without "//", "." and "..".
 * @param {string} typed
 */
export function normalPath(typed) {
  const path = typed.trim();
  if (!path.startsWith("/")) return path;
  const names = [];
  for (const name of path.split("/"))
    if (name === "..") names.pop();
    else if (name && name !== ".") names.push(name);
  return `/${names.join("/")}`;
}
