// Finds the entry of a list that matches a path, given as decoded segments.

import type { Entry } from "./entry.js";
import { foldFully, hasEnds } from "./loose.js";
import { excludes, foldCase, type Pattern, type Segment, segmentFits } from "./pattern.js";

/** Matches a loose segment (see loose.ts). `folded` is the result of `foldFully`. */
export function looselyMatches({ text, wild, loose }: Segment, folded: string): boolean {
  return wild && loose ? hasEnds(loose, folded) : text === folded;
}

function pathMatches(
  pattern: Pattern,
  actual: readonly string[],
  foldedAt?: (depth: number) => string,
): boolean {
  const { segments, below } = pattern;
  if (below ? actual.length < segments.length : actual.length !== segments.length) return false;
  // From the end, since the entries of a list often start alike.
  for (let depth = segments.length - 1; depth >= 0; depth--) {
    const segment = segments[depth] as Segment;
    const fits = segment.loose
      ? foldedAt && looselyMatches(segment, foldedAt(depth))
      : segmentFits(segment, actual[depth] ?? "");
    if (!fits) return false;
  }
  return !excludes(pattern, actual[0] ?? "");
}

export function findAllowing(
  entries: readonly Entry[],
  verb: number,
  segments: readonly string[],
  sla: string | undefined,
): Entry | undefined {
  for (const entry of entries) {
    const applies = entry.verbs & verb && (entry.sla === undefined || entry.sla === sla);
    if (applies && pathMatches(entry.path, segments)) return entry;
  }
  return undefined;
}

/** Full folding is slow, and only loose segments need it. */
function foldingOnDemand(segments: readonly string[]): (depth: number) => string {
  let folded: readonly string[] | undefined;
  return (depth) => {
    folded ??= segments.map(foldFully);
    return folded[depth] ?? "";
  };
}

export function findDenying(
  entries: readonly Entry[],
  verb: number,
  segments: readonly string[],
): Entry | undefined {
  let lowerCase: readonly string[] | undefined;
  let foldedAt: ((depth: number) => string) | undefined;
  for (const entry of entries) {
    if (!(entry.verbs & verb)) continue;
    lowerCase ??= segments.map(foldCase);
    foldedAt ??= foldingOnDemand(segments);
    if (pathMatches(entry.path, lowerCase, foldedAt)) return entry;
  }
  return undefined;
}
