// A scope such as `all:acme` skips the reserved collections in every spelling (`users`, `Users`, ...), while a path
// entry matches one spelling. So containment must track each spelling. A set of them is a bigint with a bit for each.

import { memoize } from "../../support/memo.js";
import {
  foldCase,
  foldSegment,
  LOOKALIKES,
  type Pattern,
  RESERVED_COLLECTIONS,
  type Segment,
  segmentContains,
  segmentFits,
  toSegment,
} from "../rules/pattern.js";

/** Every process builds the list as it starts, so the spellings of each ending are worked out only once. */
const knownSpellings = new Map<string, string[]>();

function spellingsOf(word: string): string[] {
  const [letter] = word;
  if (!letter) return [""];
  const known = knownSpellings.get(word);
  if (known) return known;
  const starts = Object.entries({ [letter]: letter, [letter.toUpperCase()]: letter, ...LOOKALIKES });
  const spellings = starts
    .filter(([, plain]) => word.startsWith(plain))
    .flatMap(([first, plain]) => spellingsOf(word.slice(plain.length)).map((rest) => first + rest));
  knownSpellings.set(word, spellings);
  return spellings;
}

export const SPELLINGS: readonly Segment[] = [
  ...new Set([...RESERVED_COLLECTIONS, ...RESERVED_COLLECTIONS.flatMap(spellingsOf)]),
].map(toSegment);

/** One more bit, which stands for all the collections that are not reserved. */
export const OTHER_COLLECTION: bigint = 1n << BigInt(SPELLINGS.length);
export const ALL_COLLECTIONS: bigint = 2n * OTHER_COLLECTION - 1n;
export const LOWER_CASE_COLLECTIONS: bigint =
  OTHER_COLLECTION | ((1n << BigInt(RESERVED_COLLECTIONS.length)) - 1n);

function collectionsWhere(test: (spelling: Segment) => boolean): bigint {
  let set = OTHER_COLLECTION;
  for (const [bit, spelling] of SPELLINGS.entries()) if (test(spelling)) set |= 1n << BigInt(bit);
  return set;
}

const collectionsMatching = memoize((segment: Segment) => {
  // Most segments match no reserved name in any case, which saves testing each of the hundreds of spellings.
  const folded = foldSegment(segment);
  if (!RESERVED_COLLECTIONS.some((name) => segmentFits(folded, name))) return OTHER_COLLECTION;
  return collectionsWhere((spelling) => segmentContains(segment, spelling));
});

const collectionsExcept = memoize((excluded: readonly string[]) =>
  collectionsWhere(({ text }) => !excluded.includes(foldCase(text))),
);

/** The spellings with which a path that matches the pattern can start, and OTHER_COLLECTION. */
export function collectionsIn({ segments: [first], excluded }: Pattern): bigint {
  if (!first) return ALL_COLLECTIONS;
  const matched = collectionsMatching(first);
  return excluded.length === 0 ? matched : matched & collectionsExcept(excluded);
}

/** One spelling from the set, in lower case if possible. */
export function firstSpelling(set: bigint): string | undefined {
  return SPELLINGS[(set & -set).toString(2).length - 1]?.text;
}
