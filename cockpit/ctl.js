// The page's only way to the server: lunboxctl --json, started by Cockpit without a shell.

/** A report takes 2 s for each loop that is silent, so this is far beyond any that will come. */
const REPORT_PATIENCE_MS = 15000;

// lunboxctl has no code for these, so they are known by their text or by Cockpit's word for them.
/** @type {[RegExp, string][]} */
const CODES = [
  [/cannot reach lunboxd at .*: Permission denied|only root and the daemon's user/, "denied"],
  [/cannot reach lunboxd at|closed the connection without|cannot send to lunboxd/, "stopped"],
  [/^not-found$/, "not_installed"],
  [/^timeout$/, "silent"],
];

/** An error of a put begins with its section, which a dialog has no need of. */
const SUBJECT = /^(put \S+ \S+|lun \S+: out of service): /;

export class Failure extends Error {
  /**
   * @param {string} message
   * @param {string} [code] one of lunboxctl(8), or of CODES
   */
  constructor(message, code = "") {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error */
export function asFailure(error) {
  return error instanceof Failure ? error : new Failure(String(error));
}

/**
 * @typedef {object} Options
 * @property {string} [input]
 * @property {AbortSignal} [signal]
 * @property {(progress: { done_bytes: number, total_bytes: number }) => void} [onProgress]
 */

/** @param {{ problem?: string | null, message?: string }} error Cockpit's */
function failureOf({ problem, message }) {
  const text = (message ?? "").replace(/^lunboxctl: /gm, "").trim();
  return new Failure(text, CODES.find(([pattern]) => pattern.test(problem || text))?.[1]);
}

/**
 * @template {keyof Results} Command
 * @param {Command} command
 * @param {string[]} words
 * @param {Options} options
 * @returns {Promise<Results[Command]>}
 */
export async function run(command, words, { input = "", signal, onProgress } = {}) {
  const socket = cockpit.manifests.lunbox?.socket;
  const process = cockpit.spawn(
    ["lunboxctl", "--json", ...(socket ? ["--socket", socket] : []), command, ...words],
    { superuser: "try", err: "message" },
  );
  /** @type {ReturnType<typeof JSON.parse>} */
  let last;
  let rest = "";
  process.stream((data) => {
    const lines = data.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    for (const line of lines) {
      last = JSON.parse(line);
      if ("done_bytes" in last) onProgress?.(last);
    }
  });
  process.input(input);
  signal?.addEventListener("abort", () =>
    process.close(signal.reason.name === "TimeoutError" ? "timeout" : "cancelled"),
  );
  // Cockpit's own promises lose what their callbacks throw.
  await Promise.resolve(process).catch((error) => {
    throw last?.error ? new Failure(last.error.replace(SUBJECT, ""), last.code) : failureOf(error);
  });
  return last;
}

/**
 * Runs a command that only reads, and gives up on a daemon that hangs.
 * @template {keyof Results} Command
 * @param {Command} command
 * @param {string[]} words
 */
export async function report(command, ...words) {
  const patience = new AbortController();
  const timer = setTimeout(
    () => patience.abort(new DOMException("", "TimeoutError")),
    REPORT_PATIENCE_MS,
  );
  return run(command, words, { signal: patience.signal }).finally(() => clearTimeout(timer));
}

/**
 * The values go through the standard input, where ps(1) shows no secret and none can pass for an
 * option. An empty one takes its key away.
 * @param {string} kind
 * @param {string} name
 * @param {Record<string, string>} keys
 * @param {string[]} flags
 */
export async function put(kind, name, keys, ...flags) {
  const values = Object.values(keys).filter(Boolean);
  if (values.some((value) => /\p{Cc}/u.test(value)))
    throw new Failure("A setting must not hold a line break or another control character.");
  const words = Object.entries(keys).map(([key, value]) => `${key}=${value && "-"}`);
  const input = values.map((value) => `${value}\n`).join("");
  return run("put", [kind, name, ...words, ...flags], { input });
}

/** Only those who may change the daemon get its secrets, and its own section has none. */
export async function mayChange() {
  try {
    await report("get", "daemon", "--secrets");
    return true;
  } catch (error) {
    if (asFailure(error).code === "denied") return false;
    throw error;
  }
}
