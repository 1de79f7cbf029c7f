// Scopes skip the reserved collections in any spelling, while path entries match one spelling at a time.
// So containment must consider each spelling apart. A set of spellings is a bigint with a bit for each.

import {
  foldCase,
  LOOKALIKES,
  type Pattern,
  RESERVED_COLLECTIONS,
  type Segment,
  segmentContains,
  toSegment,
} from "./pattern.js";

function spellingsOf(word: string): string[] {
  const [letter] = word;
  if (!letter) return [""];
  const lookalikes = Object.keys(LOOKALIKES).filter((other) => LOOKALIKES[other] === letter);
  const endings = spellingsOf(word.slice(1));
  return [letter, letter.toUpperCase(), ...lookalikes].flatMap((first) =>
    endings.map((rest) => first + rest),
  );
}

const SPELLINGS: readonly Segment[] = [
  ...new Set([...RESERVED_COLLECTIONS, ...RESERVED_COLLECTIONS.flatMap(spellingsOf)]),
].map(toSegment);

const memo = new WeakMap<object, bigint>();

function spellingsWhere(key: object, test: (spelling: Segment) => boolean): bigint {
  let set = memo.get(key);
  if (set === undefined) {
    set = BigInt(`0b${SPELLINGS.reduce((bits, spelling) => (test(spelling) ? "1" : "0") + bits, "")}`);
    memo.set(key, set);
  }
  return set;
}

/** A bit beyond every spelling, free to stand for one more collection. */
export const OTHER_COLLECTION: bigint = 1n << BigInt(SPELLINGS.length);
export const ALL_SPELLINGS: bigint = OTHER_COLLECTION - 1n;
export const LOWER_CASE_SPELLINGS: bigint = (1n << BigInt(RESERVED_COLLECTIONS.length)) - 1n;

/** The spellings with which a path that matches `pattern` can start. */
export function reservedSpellingsIn({ segments: [first], excluded }: Pattern): bigint {
  if (!first) return ALL_SPELLINGS;
  const matched = spellingsWhere(first, (spelling) => segmentContains(first, spelling));
  if (excluded.length === 0) return matched;
  return matched & spellingsWhere(excluded, ({ text }) => !excluded.includes(foldCase(text)));
}

/** One member of a set, in lower case if it has such a one. */
export function firstSpelling(set: bigint): string | undefined {
  return SPELLINGS[(set & -set).toString(2).length - 1]?.text;
}
