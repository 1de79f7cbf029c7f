// A workload's rule, whose allow entries may have `{claim}` as a whole segment. A claim's value fills that one
// segment and is never read as a pattern, so every filled rule lies within `widestRule`.

import { invalid, withErrorPrefix } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { type Entry, parseEach, parseEntry, withoutRepeats } from "../rules/entry.js";
import { ANY_SEGMENT } from "../rules/pattern.js";
import type { AccessRule, Rule } from "../rules/rule.js";
import { literalSegment } from "../rules/spelling.js";
import { assertClaimName, type Claims, claimAt } from "./claims.js";

const PLACEHOLDER = /(?<=[:/])\{([^{}]*)\}(?=[:/]|$)/g;
const LONGEST_TEMPLATE = 512;
const BRACE = /[{}]/;

/** The entry that has any one segment in place of each claim. Its text is the template. */
export function widestEntry(written: string): Entry {
  if (!BRACE.test(written)) return parseEntry(written, "allow");
  const text = written.trim();
  return withErrorPrefix(quote(text), () => {
    if (text.length > LONGEST_TEMPLATE) throw invalid(`it is longer than ${LONGEST_TEMPLATE} characters`);
    if (BRACE.test(text.replace(PLACEHOLDER, ""))) throw invalid("a {claim} must be a whole segment");
    for (const [, name = ""] of text.matchAll(PLACEHOLDER)) assertClaimName(name);
    // Fill it twice with different values. The segments that differ are those of the claims.
    const one = parseEntry(text.replace(PLACEHOLDER, "x"), "allow");
    const other = parseEntry(text.replace(PLACEHOLDER, "y"), "allow");
    if (one.sla !== other.sla) throw invalid("a {claim} cannot be an SLA");
    const segments = one.path.segments.map((segment, at) =>
      segment.text === other.path.segments[at]?.text ? segment : ANY_SEGMENT,
    );
    return { ...one, text, path: { ...one.path, segments } };
  });
}

/** The names of the claims that fill a template's segments. */
export function claimsFilling({ allow }: AccessRule): string[] {
  return [...new Set(allow.flatMap((text) => [...text.matchAll(PLACEHOLDER)].map(([, name = ""]) => name)))];
}

export function refuseClaimsInDeny(written: string[]): string[] {
  const template = written.find((text) => BRACE.test(text));
  if (template) throw invalid(`${quote(template)}: only an allow entry can have a {claim}`);
  return written;
}

async function ruleFrom({ allow, deny }: AccessRule, toEntry: (template: string) => Entry): Promise<Rule> {
  return {
    allow: withoutRepeats(await parseEach(allow, toEntry)),
    deny: await parseEach(deny, (text) => parseEntry(text, "deny")),
  };
}

/** All that a token of the workload could ever be allowed, for comparing with its creator's rule. */
export function widestRule(template: AccessRule): Promise<Rule> {
  return ruleFrom(template, widestEntry);
}

function segmentFrom(claims: Claims, name: string): string {
  const value = claimAt(claims, name);
  if (value === undefined) throw invalid(`the identity token has no claim ${quote(name)}`);
  const segment = (typeof value === "string" || Number.isSafeInteger(value)) && literalSegment(`${value}`);
  if (!segment) throw invalid(`the claim ${quote(name)} cannot be one segment of a path`);
  return segment;
}

function fillEntry(template: string, claims: Claims): Entry {
  const names: string[] = [];
  const text = template.replace(PLACEHOLDER, (_, name: string) => {
    names.push(name);
    return segmentFrom(claims, name);
  });
  try {
    return parseEntry(text, "allow");
  } catch {
    throw invalid(`the claim ${names.map(quote).join(" or ")} is too long for an entry of the rule`);
  }
}

/** Throws, naming the claim, if one is missing or cannot be a segment. */
export function fillRule(template: AccessRule, claims: Claims): Promise<Rule> {
  return ruleFrom(template, (text) => fillEntry(text, claims));
}
