import { type Entry, isShort, parseEach, parseEntry } from "./entry.js";

export interface Rule {
  readonly allow: readonly Entry[];
  readonly deny: readonly Entry[];
}

/** A rule as it is sent and stored. */
export interface AccessRule {
  allow: string[];
  deny: string[];
}

export const NO_RIGHTS: Rule = { allow: [], deny: [] };

/** This blocks until it is done. While serving a request, use `parseRuleAsync`. */
export function parseRule({ allow, deny }: AccessRule): Rule {
  return {
    allow: allow.map((text) => parseEntry(text, "allow")),
    deny: deny.map((text) => parseEntry(text, "deny")),
  };
}

export async function parseRuleAsync({ allow, deny }: AccessRule): Promise<Rule> {
  if (isShort(allow) && isShort(deny)) return parseRule({ allow, deny });
  return {
    allow: await parseEach(allow, (text) => parseEntry(text, "allow")),
    deny: await parseEach(deny, (text) => parseEntry(text, "deny")),
  };
}

export function formatRule({ allow, deny }: Rule): AccessRule {
  return { allow: allow.map(({ text }) => text), deny: deny.map(({ text }) => text) };
}

/** The work of going through a list grows with this number. */
export function countSegments(entries: readonly Entry[]): number {
  return entries.reduce((count, { path }) => count + path.segments.length, 0);
}
