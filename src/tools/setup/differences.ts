// How two definitions of a record differ in meaning. Order and spelling do not count, so tidying a file ends no token.

import { parseLifetime } from "../../access/time.js";
import { type Definition, mayManage } from "../records.js";

export interface Difference {
  /** A field of the record, or `allow` or `deny` for a list of its rule. */
  readonly field: string;
  readonly removed: readonly string[];
  readonly added: readonly string[];
}

function claimsOf({ claims = {} }: Definition): string[] {
  return Object.entries(claims).map(([name, wanted]) => {
    const alternatives = new Set([wanted].flat().map((value) => JSON.stringify(value)));
    return `${name}=${[...alternatives].sort().join(" or ")}`;
  });
}

/** Each field as a set of texts. */
function contentsOf(definition: Definition): Record<string, readonly string[]> {
  const { provider, accessRule, roles, groups, lifetime, expiresAtTime, audience, allowedIps, comment } =
    definition;
  const single = (value: string | undefined): string[] => (value ? [value] : []);
  return {
    provider: single(provider),
    claims: claimsOf(definition),
    // A key with an empty rule can still log in by itself, and one with no rule cannot.
    accessRule: accessRule && accessRule.allow.length + accessRule.deny.length === 0 ? ["empty"] : [],
    allow: accessRule?.allow ?? [],
    deny: accessRule?.deny ?? [],
    roles: roles ?? [],
    groups: groups ?? [],
    lifetime: single(lifetime),
    expiresAtTime: single(expiresAtTime),
    manage: [String(mayManage(definition))],
    audience: audience ?? [],
    allowedIps: allowedIps ?? [],
    comment: single(comment),
  };
}

export function without<Item>(items: readonly Item[], others: readonly Item[]): Item[] {
  return items.filter((item) => !others.includes(item));
}

export function secondsOf({ lifetime }: Definition): number {
  return lifetime === undefined ? 0 : parseLifetime(lifetime);
}

export function differencesBetween(before: Definition, after: Definition): Difference[] {
  const [old, wanted] = [contentsOf(before), contentsOf(after)];
  const differences = Object.entries(wanted)
    .map(([field, items]) => ({
      field,
      removed: without(old[field] ?? [], items),
      added: without(items, old[field] ?? []),
    }))
    .filter(({ removed, added }) => removed.length + added.length > 0);
  const showsEntries = differences.some(({ field }) => field === "allow" || field === "deny");
  return differences.filter(({ field }) => {
    if (field === "lifetime") return secondsOf(before) !== secondsOf(after);
    return field !== "accessRule" || !showsEntries;
  });
}

/** The fields of a record that hold these differences. */
export function fieldsChangedBy(differences: readonly Difference[]): Set<string> {
  return new Set(
    differences.map(({ field }) => (field === "allow" || field === "deny" ? "accessRule" : field)),
  );
}
