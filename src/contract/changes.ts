// How two definitions of a record differ in meaning, and whose tokens a change ends. Order and spelling do not count.

import type { ListName } from "../access/rules/entry.js";
import { parseLifetime } from "../access/time.js";
import type { Action, Definition, Kind } from "./records.js";
import { claimMeaning, entryMeaning, networkMeaning } from "./spellings.js";

export interface Difference {
  /** A field of the record, or `allow` or `deny` for a list of its rule. */
  readonly field: string;
  readonly removed: readonly string[];
  readonly added: readonly string[];
}

/** The items of a field as they were written, each under its meaning. */
type Items = ReadonlyMap<string, string>;

function itemsOf(
  written: string | readonly string[] = [],
  meaningOf = (text: string): unknown => text,
): Items {
  return new Map(
    [written]
      .flat()
      .filter(Boolean)
      .map((text) => [String(meaningOf(text)), text]),
  );
}

function claimsOf({ claims = {} }: Definition): Items {
  return new Map(
    Object.entries(claims).map(([name, wanted]) => {
      const alternatives = [wanted].flat();
      const written = new Set(alternatives.map((value) => JSON.stringify(value)));
      return [claimMeaning(name, alternatives), `${name}=${[...written].sort().join(" or ")}`];
    }),
  );
}

function contentsOf(definition: Definition): Record<keyof Definition | ListName, Items> {
  const { accessRule } = definition;
  const entriesOf = (list: ListName): Items =>
    itemsOf(accessRule?.[list], (entry) => entryMeaning(entry, list));
  return {
    provider: itemsOf(definition.provider),
    claims: claimsOf(definition),
    // A key with an empty rule can still log in by itself, and one with no rule cannot.
    accessRule: itemsOf(accessRule && accessRule.allow.length + accessRule.deny.length === 0 ? "empty" : []),
    allow: entriesOf("allow"),
    deny: entriesOf("deny"),
    roles: itemsOf(definition.roles),
    groups: itemsOf(definition.groups),
    lifetime: itemsOf(definition.lifetime, parseLifetime),
    expiresAtTime: itemsOf(definition.expiresAtTime),
    manage: itemsOf(String(definition.manage !== false)),
    audience: itemsOf(definition.audience),
    allowedIps: itemsOf(definition.allowedIps, networkMeaning),
    comment: itemsOf(definition.comment),
  };
}

function onlyIn(items: Items, others: Items): string[] {
  return [...items].filter(([meaning]) => !others.has(meaning)).map(([, text]) => text);
}

export function differencesBetween(before: Definition, after: Definition): Difference[] {
  const wanted = new Map(Object.entries(contentsOf(after)));
  const differences = Object.entries(contentsOf(before))
    .map(([field, old]) => {
      const items = wanted.get(field) ?? old;
      return { field, removed: onlyIn(old, items), added: onlyIn(items, old) };
    })
    .filter(({ removed, added }) => removed.length + added.length > 0);
  const showsEntries = differences.some(({ field }) => field === "allow" || field === "deny");
  return differences.filter(({ field }) => field !== "accessRule" || !showsEntries);
}

/** The fields of a record that hold these differences. */
export function fieldsChangedBy(differences: readonly Difference[]): Set<string> {
  return new Set(
    differences.map(({ field }) => (field === "allow" || field === "deny" ? "accessRule" : field)),
  );
}

/**
 * "own" stands for the record's tokens or, for a role, those of its members. An API key's rule is only in its own
 * tokens, but its bindings are also in those of the users who sent it beside their password.
 */
export function tokensEndedBy(
  kind: Kind,
  action: Action,
  differences: readonly Difference[],
): "own" | "also users'" | undefined {
  if (action === "create") return undefined;
  // Replacing a workload, even as it is, is a way to end its tokens.
  if (kind === "workloads") return "own";
  const changed = [...fieldsChangedBy(differences)].filter((field) => field !== "comment");
  // Only a role that has no members can be deleted.
  if (action === "delete" ? kind === "roles" : changed.length === 0) return undefined;
  const reachesBindings = action === "delete" || changed.some((field) => field !== "accessRule");
  return kind === "apiKeys" && reachesBindings ? "also users'" : "own";
}
