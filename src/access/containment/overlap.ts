// The paths that both an allow entry and a deny entry match. An answer may include too many paths, but never too few.

import { memoize } from "../../support/memo.js";
import type { Entry } from "../rules/entry.js";
import { foldFully, withoutMarks } from "../rules/loose.js";
import { looselyMatches } from "../rules/match.js";
import {
  ANY_SEGMENT,
  foldSegment,
  mapSegment,
  type Pattern,
  type Segment,
  segmentContains,
} from "../rules/pattern.js";

/** A segment of an allow entry, with its case folded for comparing it with deny entries. */
interface FoldedSegment {
  readonly lowerCase: Segment;
  /** For loose deny segments. Filled in when the first is met. */
  folded?: Segment;
  readonly written: Segment;
}

export interface FoldedAllowPattern extends Omit<Pattern, "segments"> {
  readonly segments: readonly FoldedSegment[];
}

const ANYTHING: FoldedSegment = { lowerCase: ANY_SEGMENT, written: ANY_SEGMENT };

export function foldAllowPattern(allowed: Pattern): FoldedAllowPattern {
  const segments = allowed.segments.map((written) => ({ written, lowerCase: foldSegment(written) }));
  return { ...allowed, segments };
}

function intersect(a: Segment, b: Segment): Segment | undefined {
  if (segmentContains(a, b)) return b;
  if (segmentContains(b, a)) return a;
  const startsAlike = a.prefix.startsWith(b.prefix) || b.prefix.startsWith(a.prefix);
  const endsAlike = a.suffix.endsWith(b.suffix) || b.suffix.endsWith(a.suffix);
  return a.wild && b.wild && startsAlike && endsAlike ? b : undefined;
}

const bareLetters = memoize((folded: Segment) => mapSegment(folded, withoutMarks));

function overlapAt(allowed: FoldedSegment, denied: Segment): Segment | undefined {
  if (!denied.loose) return intersect(allowed.lowerCase, denied);
  allowed.folded ??= mapSegment(allowed.written, foldFully);
  // Marks move across a wildcard when text is normalised, so there only the letters can tell two segments apart.
  const meets = allowed.folded.wild
    ? intersect(bareLetters(allowed.folded), bareLetters(denied))
    : looselyMatches(denied, allowed.folded.text);
  return meets ? denied : undefined;
}

/** A deny pattern that matches at least the paths that both patterns match, or undefined when they share none. */
export function overlapOf(allowed: FoldedAllowPattern, denied: Pattern): Pattern | undefined {
  const length = Math.max(allowed.segments.length, denied.segments.length);
  if ([allowed, denied].some((pattern) => !pattern.below && pattern.segments.length < length))
    return undefined;
  const segments: Segment[] = [];
  for (let depth = 0; depth < length; depth++) {
    const shared = overlapAt(allowed.segments[depth] ?? ANYTHING, denied.segments[depth] ?? ANY_SEGMENT);
    if (!shared) return undefined;
    segments.push(shared);
  }
  const excluded = allowed.excluded.length > denied.excluded.length ? allowed.excluded : denied.excluded;
  const [first] = segments;
  if (first && !first.loose && excluded.includes(first.text)) return undefined;
  return { segments, below: allowed.below && denied.below, excluded };
}

/** The deny entries that may match some request that `allowed` matches. */
export function deniesOverlapping(allowed: Entry, deny: readonly Entry[]): Entry[] {
  const folded = foldAllowPattern(allowed.path);
  return deny.filter(({ verbs, path }) => verbs & allowed.verbs && overlapOf(folded, path));
}
