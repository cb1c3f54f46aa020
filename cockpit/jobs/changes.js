// What the jobs that change the configuration share.
import { asFailure, Failure, put, report, run } from "../ctl.js";

/** @typedef {(kind: string, name: string, keys: Record<string, string>) => Promise<PutResult>} Add */

/**
 * lunbox does each put wholly or not at all, but not a series. If `work` fails, this deletes
 * the sections that it has added.
 * @template T
 * @param {(add: Add) => Promise<T>} work
 */
export async function together(work) {
  /** @type {[string, string][]} */
  const added = [];
  try {
    return await work(async (kind, name, keys) => {
      const result = await put(kind, name, keys, "--new");
      added.unshift([kind, result.name]);
      return result;
    });
  } catch (error) {
    /** @type {string[]} */
    const left = [];
    for (const section of added)
      await run("delete", section).catch(() => left.push(section.join(" ")));
    if (!left.length) throw error;
    throw new Failure(
      `${asFailure(error).message}. These were added and may still be there: ${left.join(", ")}`,
    );
  }
}

/**
 * While a dialog is open, another admin may put another disk under the same name.
 * @param {Lun} lun
 * @returns {Promise<Lun>} the disk as it is now
 */
export async function checkSameDisk({ name, path }) {
  const now = (await report("status")).luns.find((lun) => lun.name === name);
  if (!now) throw new Failure(`There is no disk ${name} any more`, "not_found");
  if (now.path !== path)
    throw new Failure(`${name} is another disk now, at ${now.path}`, "conflict");
  return now;
}
