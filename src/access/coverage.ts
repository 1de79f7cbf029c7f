// Exact containment: does a list of entries, taken as a whole, match every request that one entry matches?
//
// Put a character that no entry may contain in place of each `*`. Whatever matches that one path matches
// every path of its length that the entry stands for. So one path for each verb and length settles the
// question, apart from the reserved collections, which scopes skip and which are followed one by one.

import type { AccessRequest } from "./decide.js";
import { DELETE, type Entry, type ListName, READ, WRITE } from "./entry.js";
import { ANY_SEGMENT, foldCase, type Pattern, type Segment, segmentContains } from "./pattern.js";
import {
  ALL_SPELLINGS,
  firstSpelling,
  LOWER_CASE_SPELLINGS,
  OTHER_COLLECTION,
  reservedSpellingsIn,
} from "./reserved.js";

const OUTSIDER = "$";

const METHOD_BY_VERB = [
  [READ, "GET"],
  [WRITE, "PUT"],
  [DELETE, "DELETE"],
] as const;

/** An entry of the list that helps, and the collections for which it does. */
interface Helper {
  readonly verbs: number;
  readonly length: number;
  readonly below: boolean;
  readonly collections: bigint;
}

function containsAfterFirst(outer: Pattern, inner: Pattern): boolean {
  for (let depth = outer.segments.length - 1; depth > 0; depth--) {
    const segment = outer.segments[depth] as Segment;
    if (segment !== ANY_SEGMENT && !segmentContains(segment, inner.segments[depth] ?? ANY_SEGMENT))
      return false;
  }
  return true;
}

function collectionsCovered(outer: Pattern, first: Segment): bigint {
  const contained =
    segmentContains(outer.segments[0] ?? ANY_SEGMENT, first) &&
    !outer.excluded.includes(foldCase(first.text));
  return (contained ? OTHER_COLLECTION : 0n) | (first.wild ? reservedSpellingsIn(outer) : 0n);
}

/** The first path length at which some wanted collection lacks a helper. */
function firstShortfall(
  helpers: readonly Helper[],
  { segments, below }: Pattern,
  wanted: bigint,
): { length: number; missing: bigint } | undefined {
  const exactly: bigint[] = [];
  const onwards: bigint[] = [];
  for (const helper of helpers) {
    const table = helper.below ? onwards : exactly;
    const length = helper.below ? Math.max(helper.length, segments.length) : helper.length;
    table[length] = (table[length] ?? 0n) | helper.collections;
  }
  let open = wanted;
  for (let length = segments.length; open !== 0n; length++) {
    open &= ~(onwards[length] ?? 0n);
    const missing = open & ~(exactly[length] ?? 0n);
    if (missing !== 0n) return { length, missing };
    if (!below) break;
  }
  return undefined;
}

function examplePath({ segments }: Pattern, length: number, collection: string | undefined): string {
  const parts = Array.from(
    { length },
    (_, depth) => segments[depth]?.text.replace("*", OUTSIDER) ?? OUTSIDER,
  );
  if (collection) parts[0] = encodeURIComponent(collection);
  return `/${parts.join("/")}`;
}

function gapAtRoot(entry: Entry, usable: readonly Entry[], list: ListName): AccessRequest | undefined {
  for (const [verb, method] of METHOD_BY_VERB) {
    const covered = usable.some(({ verbs, path }) => verbs & verb && path.segments.length === 0);
    if (entry.verbs & verb && !covered) return { method, path: "/", sla: entry.sla };
  }
  if (!entry.path.below) return undefined;
  return findGap({ ...entry, path: { ...entry.path, segments: [ANY_SEGMENT] } }, usable, list);
}

/**
 * A request that `entry` matches and no entry of `cover` does, or undefined when there is none.
 * With `list` "deny" both sides are in lower case, and so is every path that they will meet.
 */
export function findGap(
  entry: Entry,
  cover: readonly Entry[],
  list: ListName = "allow",
): AccessRequest | undefined {
  if (cover.includes(entry)) return undefined;
  const usable = cover.filter(
    ({ verbs, sla }) => verbs & entry.verbs && (sla === undefined || sla === entry.sla),
  );
  const first = entry.path.segments[0];
  if (!first) return gapAtRoot(entry, usable, list);

  const helpers: Helper[] = usable
    .filter(({ path }) => containsAfterFirst(path, entry.path))
    .map(({ verbs, path }) => ({
      verbs,
      length: path.segments.length,
      below: path.below,
      collections: collectionsCovered(path, first),
    }));
  const spellings = list === "deny" ? LOWER_CASE_SPELLINGS : ALL_SPELLINGS;
  const wanted = OTHER_COLLECTION | (first.wild ? reservedSpellingsIn(entry.path) & spellings : 0n);

  for (const [verb, method] of METHOD_BY_VERB) {
    if (!(entry.verbs & verb)) continue;
    const forVerb = helpers.filter(({ verbs }) => verbs & verb);
    const gap = firstShortfall(forVerb, entry.path, wanted);
    if (!gap) continue;
    const collection = gap.missing & OTHER_COLLECTION ? undefined : firstSpelling(gap.missing);
    return { method, path: examplePath(entry.path, gap.length, collection), sla: entry.sla };
  }
  return undefined;
}

/** The same gap with an ordinary letter for each wildcard, unless that request happens to be covered. */
export function readable(gap: AccessRequest, isCovered: (request: AccessRequest) => boolean): AccessRequest {
  const ordinary = { ...gap, path: gap.path.replaceAll(OUTSIDER, "x") };
  return isCovered(ordinary) ? gap : ordinary;
}
