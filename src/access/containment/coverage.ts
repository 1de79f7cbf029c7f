// Exact containment: does a list of entries, taken as a whole, match every request that one entry matches?
//
// The method: fill each `*` of the entry with a character that no entry contains. Only a wildcard can match that
// character, so whatever matches the resulting path matches all of the entry's paths of the same length. One path for
// each verb and length therefore settles the question. The exception is a first segment that names a reserved
// collection, which scopes skip. Those names are tracked one by one, as a bit set (see reserved.ts).

import type { Spend } from "../../support/scheduler.js";
import type { AccessRequest } from "../rules/decide.js";
import { DELETE, type Entry, type ListName, READ, WRITE } from "../rules/entry.js";
import { foldFully } from "../rules/loose.js";
import { findAllowing } from "../rules/match.js";
import { ANY_SEGMENT, excludes, type Pattern, type Segment, segmentContains } from "../rules/pattern.js";
import { escaped } from "../rules/spelling.js";
import {
  ALL_COLLECTIONS,
  collectionsIn,
  firstSpelling,
  LOWER_CASE_COLLECTIONS,
  OTHER_COLLECTION,
} from "./reserved.js";
import { indexed, isWorthIndexing, scanning, type TailFinder } from "./tail-index.js";

export const METHOD_BY_VERB = [
  [READ, "GET"],
  [WRITE, "PUT"],
  [DELETE, "DELETE"],
] as const;

/** Makes a request with `filler` in place of each wildcard. The list misses that request if no entry contains `filler`. */
type Gap = (filler: string) => AccessRequest;

/** An entry of the list that contains the later segments of the entry in question, and the first segments that it covers. */
interface Candidate {
  readonly verbs: number;
  readonly length: number;
  readonly below: boolean;
  readonly collections: bigint;
}

/** Which of the collections that `first` matches are also matched by `outer`. */
function collectionsCovered(outer: Pattern, first: Segment): bigint {
  // A loose segment may match a reserved collection in a spelling that the bit set does not track.
  if (first.loose && outer.excluded.length > 0) return 0n;
  const contained = segmentContains(outer.segments[0] ?? ANY_SEGMENT, first);
  if (first.wild) return contained ? collectionsIn(outer) : collectionsIn(outer) ^ OTHER_COLLECTION;
  return contained && !excludes(outer, first.text) ? OTHER_COLLECTION : 0n;
}

/** The shortest path length at which no candidate covers the verb for some wanted collection, and those collections. */
function firstShortfall(
  candidates: readonly Candidate[],
  verb: number,
  { segments, below }: Pattern,
  wanted: bigint,
): { length: number; missing: bigint } | undefined {
  const exactly: bigint[] = [];
  const onwards: bigint[] = [];
  for (const candidate of candidates) {
    if (!(candidate.verbs & verb)) continue;
    const table = candidate.below ? onwards : exactly;
    const length = candidate.below ? Math.max(candidate.length, segments.length) : candidate.length;
    if (table[length] !== candidate.collections)
      table[length] = (table[length] ?? 0n) | candidate.collections;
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

/** A request path of `length` segments that the pattern matches. `filler` must be percent-encoded already. */
function examplePath({ segments }: Pattern, length: number, filler: string, collection?: string): string {
  const parts = Array.from({ length }, (_, depth) => {
    const { wild, prefix, suffix } = segments[depth] ?? ANY_SEGMENT;
    return wild ? escaped(prefix) + filler + escaped(suffix) : escaped(prefix);
  });
  if (collection) parts[0] = escaped(collection);
  return `/${parts.join("/")}`;
}

/** A character that none of `entries` contains in any spelling, percent-encoded where a path needs that. */
export function unusedCharacter(entries: readonly Entry[]): string {
  if (!entries.some(({ text }) => text.includes("%24"))) return "$";
  const used = new Set<string>();
  for (const { path } of entries) {
    for (const { text } of path.segments) for (const character of text) used.add(character);
  }
  for (let code = 0x4e00; ; code++) {
    const character = String.fromCodePoint(code);
    if (!used.has(character) && /[\p{Lo}\p{Co}]/u.test(character) && foldFully(character) === character)
      return escaped(character);
  }
}

/** A list of entries, which can be asked whether it covers another entry, and if not, what it misses. */
export class Cover {
  readonly #entries: readonly Entry[];
  #findByTail: TailFinder;
  readonly #collections: bigint;

  /** Deny entries are matched against paths in lower case, so for them only that spelling of a collection counts. */
  constructor(entries: readonly Entry[], list: ListName = "allow") {
    this.#entries = entries;
    this.#findByTail = scanning(entries);
    this.#collections = list === "deny" ? LOWER_CASE_COLLECTIONS : ALL_COLLECTIONS;
  }

  /** Indexes the list, if that pays off for this many queries. It changes no answer. */
  async buildIndex(queries: number, spend: Spend): Promise<void> {
    if (isWorthIndexing(this.#entries, queries)) this.#findByTail = await indexed(this.#entries, spend);
  }

  /** A request that `entry` matches and no entry of the list does, or undefined when there is none. */
  gapIn(entry: Entry): AccessRequest | undefined {
    return this.#findGap(entry)?.(unusedCharacter([entry, ...this.#entries]));
  }

  /** Like `gapIn`, but with an `x` for each wildcard, unless the list happens to cover that request. */
  readableGapIn(entry: Entry): AccessRequest | undefined {
    const ordinary = this.#findGap(entry)?.("x");
    if (!ordinary) return undefined;
    const segments = ordinary.path.split("/").filter(Boolean).map(decodeURIComponent);
    const [verb = 0] = METHOD_BY_VERB.find(([, method]) => method === ordinary.method) ?? [];
    return findAllowing(this.#entries, verb, segments, ordinary.sla) ? this.gapIn(entry) : ordinary;
  }

  /** Whether the list matches every request that `entry` matches. Quicker than `gapIn`, which also writes an example. */
  covers(entry: Entry): boolean {
    return this.#findGap(entry) === undefined;
  }

  #findGap(entry: Entry): Gap | undefined {
    if (this.#entries.includes(entry)) return undefined;
    const usable = this.#findByTail(entry.path).filter(({ sla }) => sla === undefined || sla === entry.sla);
    const first = entry.path.segments[0];
    if (!first) return this.#gapAtRoot(entry, usable);

    const candidates: Candidate[] = [];
    for (const { verbs, path } of usable) {
      const collections = collectionsCovered(path, first);
      if (collections !== 0n)
        candidates.push({ verbs, length: path.segments.length, below: path.below, collections });
    }
    const wanted = first.wild ? collectionsIn(entry.path) & this.#collections : OTHER_COLLECTION;
    for (const [verb, method] of METHOD_BY_VERB) {
      const gap = entry.verbs & verb && firstShortfall(candidates, verb, entry.path, wanted);
      if (!gap) continue;
      return (filler) => {
        const collection = gap.missing & OTHER_COLLECTION ? undefined : firstSpelling(gap.missing);
        return { method, path: examplePath(entry.path, gap.length, filler, collection), sla: entry.sla };
      };
    }
    return undefined;
  }

  #gapAtRoot(entry: Entry, usable: readonly Entry[]): Gap | undefined {
    for (const [verb, method] of METHOD_BY_VERB) {
      const covered = usable.some(({ verbs, path }) => verbs & verb && path.segments.length === 0);
      if (entry.verbs & verb && !covered) return () => ({ method, path: "/", sla: entry.sla });
    }
    return entry.path.below
      ? this.#findGap({ ...entry, path: { ...entry.path, segments: [ANY_SEGMENT] } })
      : undefined;
  }
}
