// Comparisons between whole rules. Each answers with the reason why the first goes beyond the second.

import { Cover, readable } from "./coverage.js";
import { decide, describeRequest } from "./decide.js";
import type { Entry } from "./entry.js";
import { intersectPatterns, type Pattern, toSegment } from "./pattern.js";
import type { Rule } from "./rule.js";

/** Bounds the segments that one comparison of deny lists can be made to look at. */
const MOST_WORK = 500_000;

/** Exact: undefined if and only if `cover` matches every request that `entries` match. */
export function beyondAllowList(entries: readonly Entry[], cover: readonly Entry[]): string | undefined {
  const covering = new Cover(cover);
  for (const entry of entries) {
    const gap = covering.gapIn(entry);
    if (!gap) continue;
    const example = readable(gap, (request) => decide({ allow: cover, deny: [] }, request).allowed);
    return `'${entry.text}' would permit ${describeRequest(example)}`;
  }
  return undefined;
}

function inLowerCase(path: Pattern): Pattern {
  return { ...path, segments: path.segments.map(({ text }) => toSegment(text.toLowerCase())) };
}

function escapedDenial(rule: Rule, denials: readonly Entry[]): string | undefined {
  const ownDenials = new Cover(rule.deny, "deny");
  const notRepeated = denials.filter((denial) => ownDenials.gapIn(denial));
  if (notRepeated.length === 0) return undefined;
  let work = 0;
  for (const entry of rule.allow) {
    const reach = inLowerCase(entry.path);
    for (const denial of notRepeated) {
      const verbs = entry.verbs & denial.verbs;
      const path = verbs && intersectPatterns(reach, denial.path);
      work +=
        Math.max(reach.segments.length, denial.path.segments.length) * (path ? 1 + rule.deny.length : 1);
      if (work > MOST_WORK)
        return `the rules are too large to compare unless the deny entry '${denial.text}' is repeated`;
      if (path && ownDenials.gapIn({ ...denial, verbs, path })) {
        return `'${entry.text}' reaches into the deny entry '${denial.text}'`;
      }
    }
  }
  return undefined;
}

/**
 * Undefined only if `bound` allows every request that `rule` allows, both deny lists counted.
 * Where wildcards cross in unusual ways it errs towards a refusal; repeating the deny entry settles that.
 */
export function beyondRule(rule: Rule, bound: Rule): string | undefined {
  return beyondAllowList(rule.allow, [...bound.allow, ...rule.deny]) ?? escapedDenial(rule, bound.deny);
}
