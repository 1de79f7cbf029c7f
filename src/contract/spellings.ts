// Each of these gives one text for all the ways of writing a thing. It is for comparing, and is never shown or stored.

import { parseNetwork } from "../access/address.js";
import type { ListName } from "../access/rules/entry.js";
import { type ClaimValue, stepsTo } from "../access/workloads/claims.js";

/** Such as `acme/orders/*`. A scope covers what lies below it anyway, but `acme` alone reaches further than `acme/*`. */
const SCOPE_WITH_IDLE_STAR = /^([^/{}]+\/[^{}]+)(?<!\/\*)\/\*$/;

/** `entry` is as `formatRule` gives it. This works on the text, since parsing a long rule would hold up other requests. */
export function entryMeaning(entry: string, list: ListName): string {
  const [verb, written = "", ...sla] = entry.split(":");
  const resource = written
    .replace(/\*\*$/, "*")
    .replace(/^\/\*$/, "*")
    .replace(SCOPE_WITH_IDLE_STAR, "$1");
  return [verb, list === "deny" ? resource.toLowerCase() : resource, ...sla].join(":");
}

/** The leading bits, which are all that `10.0.0.1/8` or `127.0.0.1` says. */
export function networkMeaning(text: string): string {
  const { ip, bits } = parseNetwork(text);
  const binary = ip.toByteArray().map((byte) => byte.toString(2).padStart(8, "0"));
  return `${ip.kind()} ${binary.join("").slice(0, bits)}`;
}

export function claimMeaning(name: string, alternatives: readonly ClaimValue[]): string {
  const values = alternatives.map((value) => JSON.stringify(value).replace(/\*+/g, "*"));
  return JSON.stringify([stepsTo(name), [...new Set(values)].sort()]);
}
