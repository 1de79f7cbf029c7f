// Finds the entries of a list that contain a pattern's tail, which is every segment after the first.
// Scanning compares the pattern with each entry. The index answers for all entries at once, with bit sets.

import type { Spend } from "../../support/scheduler.js";
import type { Entry } from "../rules/entry.js";
import { ANY_SEGMENT, type Pattern, type Segment, segmentContains } from "../rules/pattern.js";

export type TailFinder = (inner: Pattern) => Entry[];

/** A list of up to this many entries is quicker to scan than to index. */
const SHORT_LIST = 16;
/** Building the index costs about as much as this many of the slowest scans. */
const FEW_QUERIES = 4;

export function scanning(entries: readonly Entry[]): TailFinder {
  return (inner) =>
    entries.filter(({ path }) =>
      path.segments.every(
        (segment, depth) => depth === 0 || segmentContains(segment, inner.segments[depth] ?? ANY_SEGMENT),
      ),
    );
}

/** A set of entries, with a bit for each. Unlike a bigint, an array can be changed without copying it. */
type Members = number[];

/** Bits in each number of the array. Engines store integers of up to 30 bits without allocating. */
const BITS = 30;

function include(members: Members, entry: number): void {
  const word = Math.floor(entry / BITS);
  members[word] = (members[word] ?? 0) | (1 << (entry % BITS));
}

function has(members: Members, entry: number): boolean {
  return ((members[Math.floor(entry / BITS)] ?? 0) & (1 << (entry % BITS))) !== 0;
}

function includeAll(members: Members, others: Members): void {
  for (let word = 0; word < others.length; word++) members[word] = (members[word] ?? 0) | (others[word] ?? 0);
}

/** Sets of entries, each filed under a key. */
class Sets<Key> extends Map<Key, Members> {
  add(key: Key, entry: number, empty: Members): void {
    const members = this.get(key) ?? empty.slice();
    include(members, entry);
    this.set(key, members);
  }
}

/** Entries by the prefix of their wildcard, or by its suffix. */
class Ends {
  readonly #byText = new Sets<string>();
  /** For each length in use: the text of that length if there is only one, and otherwise undefined. */
  readonly #soleTexts = new Map<number, string | undefined>();

  add(text: string, entry: number, empty: Members): void {
    if (!this.#byText.has(text))
      this.#soleTexts.set(text.length, this.#soleTexts.has(text.length) ? undefined : text);
    this.#byText.add(text, entry, empty);
  }

  /** Adds to `found` the entries whose text `actual` starts with, or ends with. */
  collect(found: Members, actual: string, side: "start" | "end"): void {
    for (const [length, sole] of this.#soleTexts) {
      if (length > actual.length) continue;
      const part = side === "start" ? actual.slice(0, length) : actual.slice(actual.length - length);
      // Looking up a new text hashes it, which takes far longer than comparing it with one.
      if (sole !== undefined && sole !== part) continue;
      const members = this.#byText.get(sole ?? part);
      if (members) includeAll(found, members);
    }
  }
}

/** The segments that a list has at one depth. It answers as `segmentContains` does, for all of them at once. */
class Column {
  readonly #empty: Members;
  /** The entries that have a segment here, other than a bare `*`. */
  readonly #present: Members;
  readonly #loose: Members;
  readonly #byLiteral = new Sets<string>();
  readonly #byPrefix = new Ends();
  readonly #bySuffix = new Ends();
  readonly #byShortestMatch = new Sets<number>();
  /** Working sets that `ruleOut` reuses, and clears before it returns. */
  readonly #scratch: readonly [Members, Members, Members];

  constructor(empty: Members) {
    this.#empty = empty;
    this.#present = empty.slice();
    this.#loose = empty.slice();
    this.#scratch = [empty.slice(), empty.slice(), empty.slice()];
  }

  add(segment: Segment, entry: number): void {
    if (segment === ANY_SEGMENT) return;
    const { text, wild, prefix, suffix, loose } = segment;
    include(this.#present, entry);
    if (loose) include(this.#loose, entry);
    if (wild) {
      this.#byPrefix.add(prefix, entry, this.#empty);
      this.#bySuffix.add(suffix, entry, this.#empty);
      this.#byShortestMatch.add(text.length - 1, entry, this.#empty);
    } else this.#byLiteral.add(text, entry, this.#empty);
  }

  /** Adds to `ruledOut` the entries whose segment here does not contain this one. */
  ruleOut(ruledOut: Members, { text, wild, prefix, suffix, loose }: Segment): void {
    const [starting, ending, tooLong] = this.#scratch;
    this.#byPrefix.collect(starting, prefix, "start");
    this.#bySuffix.collect(ending, suffix, "end");
    // A prefix and a suffix must not overlap: `ab*ba` does not match `aba`.
    for (const [shortest, entries] of this.#byShortestMatch) {
      if (shortest > text.length) includeAll(tooLong, entries);
    }
    const equal = (!wild && this.#byLiteral.get(text)) || this.#empty;
    for (let word = 0; word < ruledOut.length; word++) {
      const fitting = (starting[word] ?? 0) & (ending[word] ?? 0) & ~(tooLong[word] ?? 0);
      const alike = loose ? (this.#loose[word] ?? 0) : ~(this.#loose[word] ?? 0);
      const containing = (fitting | (equal[word] ?? 0)) & alike;
      ruledOut[word] = (ruledOut[word] ?? 0) | ((this.#present[word] ?? 0) & ~containing);
      starting[word] = ending[word] = tooLong[word] = 0;
    }
  }
}

/** The time of a query grows with the length of the pattern, and hardly with the length of the list. */
export async function indexed(entries: readonly Entry[], spend: Spend): Promise<TailFinder> {
  const empty: Members = Array(Math.ceil(entries.length / BITS)).fill(0);
  const columns: Column[] = [];
  for (const [entry, { path }] of entries.entries()) {
    await spend(path.segments.length);
    for (const [depth, segment] of path.segments.slice(1).entries()) {
      columns[depth] ??= new Column(empty);
      columns[depth].add(segment, entry);
    }
  }
  return ({ segments }) => {
    const ruledOut = empty.slice();
    for (const [depth, column] of columns.entries())
      column.ruleOut(ruledOut, segments[depth + 1] ?? ANY_SEGMENT);
    return entries.filter((_, entry) => !has(ruledOut, entry));
  };
}

export function isWorthIndexing(entries: readonly Entry[], queries: number): boolean {
  return entries.length > SHORT_LIST && queries > FEW_QUERIES;
}
