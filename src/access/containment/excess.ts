// Whether one rule goes beyond another. Each comparison gives the reason why it does, or undefined if it does not.
// The largest rules take tens of milliseconds to compare, so the work is paced.

import { paced, type Spend } from "../../support/scheduler.js";
import { describeRequest } from "../rules/decide.js";
import type { Entry } from "../rules/entry.js";
import { countSegments, type Rule } from "../rules/rule.js";
import { WORK_LIMITS } from "../rules/work-limits.js";
import { Cover } from "./coverage.js";
import { type Approach, approachesTo } from "./detours.js";
import { foldAllowPattern, overlapOf } from "./overlap.js";

type Excess = string | undefined;

/** Exact: undefined if and only if `bound` matches every request that `entries` match. */
export function beyondAllowList(entries: readonly Entry[], bound: readonly Entry[]): Promise<Excess> {
  return paced((spend) => uncoveredEntry(entries, bound, spend));
}

/**
 * Undefined only if `bound` allows every request that `rule` allows, with both deny lists counted, and their detours.
 * It leaves out two detours that would refuse nearly every rule: see "What the check leaves out" in the rules' reference.
 * Where wildcards overlap in unusual ways it may refuse wrongly. Repeating the deny entry in `rule` cures that.
 */
export function beyondRule(rule: Rule, bound: Rule): Promise<Excess> {
  return paced(async (spend) => {
    const uncovered = await uncoveredEntry(rule.allow, [...bound.allow, ...rule.deny], spend);
    return uncovered ?? escapedDenial(rule, bound.deny, spend);
  });
}

async function uncoveredEntry(
  entries: readonly Entry[],
  bound: readonly Entry[],
  spend: Spend,
): Promise<Excess> {
  // The caller has usually just parsed both lists, in this same slice.
  await spend(countSegments(entries) + countSegments(bound));
  const cover = new Cover(bound);
  await cover.buildIndex(entries.length, spend);
  for (const entry of entries) {
    await spend(bound.length + entry.path.segments.length);
    const gap = cover.readableGapIn(entry);
    if (gap) return `'${entry.text}' would permit ${describeRequest(gap)}`;
  }
  return undefined;
}

/** Looks for a request that `rule` allows and one of `denials` refuses. */
async function escapedDenial(rule: Rule, denials: readonly Entry[], spend: Spend): Promise<Excess> {
  const ownDenials = new Cover(rule.deny, "deny");
  await ownDenials.buildIndex(denials.length * Math.max(rule.allow.length, 1), spend);
  const notRepeated: Approach[] = [];
  for (const denial of denials) {
    await spend(rule.deny.length + denial.path.segments.length);
    if (!ownDenials.covers(denial)) notRepeated.push(...approachesTo(denial));
  }
  if (notRepeated.length === 0) return undefined;
  let work = 0;
  for (const entry of rule.allow) {
    const workBefore = work;
    const folded = foldAllowPattern(entry.path);
    // An entry that matches longer paths matches any last segment after its own.
    const length = entry.path.segments.length + (entry.path.below ? 1 : 0);
    for (const approach of notRepeated) {
      const { denial } = approach;
      const verbs = entry.verbs & approach.verbs;
      const path = verbs && overlapOf(folded, approach.from(length));
      work +=
        Math.max(entry.path.segments.length, denial.path.segments.length) * (path ? 1 + rule.deny.length : 1);
      if (work > WORK_LIMITS.denyComparisonSegments)
        return `the rules are too large to compare unless the deny entry '${denial.text}' is repeated`;
      if (path && !ownDenials.covers({ ...denial, verbs, path: approach.to(path) }))
        return describeOverlap(entry, denial) + describeDetour(approach);
    }
    await spend(notRepeated.length + entry.path.segments.length + work - workBefore);
  }
  return undefined;
}

export function describeOverlap(allowed: Entry, denial: Entry): string {
  return `'${allowed.text}' reaches into the deny entry '${denial.text}'`;
}

function describeDetour({ servers: [server] }: Approach): string {
  if (!server) return "";
  const how = server === "git" ? "adds .git to a name" : "runs the last segment of a longer path";
  return `, since a ${server} server ${how}; repeat that deny entry`;
}
