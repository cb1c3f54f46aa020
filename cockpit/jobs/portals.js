// The addresses at which a host finds a target.
import { portalsOf } from "../config.js";

export const UNKNOWN_ADDRESS = "SERVER";
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

/**
 * Gives the browser's name for the server, unless that is a tunnel's or of the other family.
 * @param {boolean} isIpv6
 */
function serverName(isIpv6) {
  const relayed = cockpit.transport.host.replace(/.*@/, "").replace(/^([^:]*|\[.*\]):\d+$/, "$1");
  const name = relayed === "localhost" ? location.hostname : relayed;
  const isOtherFamily = isIpv6 ? /^[\d.]+$/.test(name) : name.startsWith("[");
  return LOOPBACK.test(name) || isOtherFamily ? UNKNOWN_ADDRESS : name;
}

/**
 * @param {import("../config.js").Config} config
 * @param {Portal} portal
 */
function locate(config, { name, listen, tag }) {
  const [, bound = "", port] = /^(.*):(\d+)$/.exec(listen) ?? [];
  const isWildcard = ["0.0.0.0", "[::]"].includes(bound);
  const host =
    config.portals.get(name)?.keys.advertise ?? (isWildcard ? serverName(bound === "[::]") : bound);
  const rank = LOOPBACK.test(host) ? 2 : Number(host === UNKNOWN_ADDRESS);
  return {
    address: /:\d+$/.test(host) ? host : `${host}:${port}`,
    tag,
    rank,
    isIpv6: bound === "[::]",
  };
}

/**
 * Gives each as "address:port,tag". One that is unknown or on loopback counts only if all are.
 * @param {import("../model.js").Model} model
 * @param {string} target
 */
export function addressesOf({ config, status }, target) {
  const names = portalsOf(config, config.targets.get(target));
  const all = status.portals
    .filter(({ name }) => names.includes(name))
    .map((portal) => locate(config, portal));
  const best = all.filter(({ rank }) => all.every((other) => rank <= other.rank));
  // Both wildcards have the server's one name, which is taken for IPv4.
  return best
    .filter(
      (one) => !one.isIpv6 || !best.some((other) => !other.isIpv6 && other.address === one.address),
    )
    .map(({ address, tag }) => `${address},${tag}`);
}
