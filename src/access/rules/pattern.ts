// The set of paths that an entry's resource stands for.

import { foldFully, foldLetters, isAscii, type LooseEnds, looseEnds } from "./loose.js";

/** A literal, or `prefix*suffix`. Its texts are decoded, so only `wild` tells a wildcard from a literal star. */
export interface Segment {
  readonly text: string;
  readonly wild: boolean;
  readonly prefix: string;
  readonly suffix: string;
  /** Set for a deny segment with characters outside ASCII (see loose.ts). Its texts are then fully folded. */
  readonly loose: LooseEnds | undefined;
}

export interface Pattern {
  readonly segments: readonly Segment[];
  /** Whether longer paths match too. */
  readonly below: boolean;
  /** Collections, in lower case, that the first segment never matches. Only a scope has any. */
  readonly excluded: readonly string[];
}

export const NO_COLLECTIONS: readonly string[] = [];
export const SYSTEM_COLLECTION: readonly string[] = ["system"];
export const RESERVED_COLLECTIONS: readonly string[] = ["system", "users", "tokens", "apikeys"];

/** The letters outside ASCII that `foldCase` turns into a part of a reserved collection. */
export const LOOKALIKES: Readonly<Record<string, string>> = {
  "\u0130": "i",
  "\u0131": "i",
  "I\u0307": "i",
  "i\u0307": "i",
  "\u0131\u0307": "i",
  "\u017f": "s",
  "\u212a": "k",
  "\ufb05": "st",
  "\ufb06": "st",
};

/** Turkish İ, once it is decomposed and in lower case. */
const DOTTED_I = /i\u0307(?!\p{M})/gu;

/**
 * Folds case for comparing with a reserved collection, or with a deny segment in ASCII. Unlike `foldFully`, it maps
 * only a finite number of spellings to each ASCII word, so that comparing rules can list them all.
 */
export function foldCase(text: string): string {
  return isAscii(text) ? text.toLowerCase() : foldLetters(text).replace(DOTTED_I, "i");
}

/** Folding at most halves a text, so a longer one cannot be a reserved collection. */
const LONGEST_RESERVED = 2 * Math.max(...RESERVED_COLLECTIONS.map(({ length }) => length));

/** Whether the pattern is a scope that skips this collection. */
export function excludes({ excluded }: Pattern, collection: string): boolean {
  return (
    excluded.length > 0 && collection.length <= LONGEST_RESERVED && excluded.includes(foldCase(collection))
  );
}

export const ANY_SEGMENT: Segment = { text: "*", wild: true, prefix: "", suffix: "", loose: undefined };

/**
 * Equal segments share one object, so that a repetitive rule which deflates into a small token stays small when opened.
 * This is not a `Cache`: one large rule replaces all of it, and evicting one segment at a time would double the cost
 * of parsing. No segment is longer than an entry, so the count bounds the bytes.
 */
const interned = new Map<string, Segment>();
const MOST_INTERNED = 5000;

function intern(prefix: string, suffix: string | undefined, isLoose: boolean): Segment {
  // No segment contains a slash or a backslash, so different segments get different keys.
  const key = (isLoose ? "\\" : "") + (suffix === undefined ? prefix : `${prefix}/${suffix}`);
  let segment = key === "/" ? ANY_SEGMENT : interned.get(key);
  if (!segment) {
    const wild = suffix !== undefined;
    const loose = isLoose ? looseEnds(wild ? prefix : "", suffix ?? "") : undefined;
    segment = { text: wild ? `${prefix}*${suffix}` : prefix, wild, prefix, suffix: suffix ?? prefix, loose };
    if (interned.size >= MOST_INTERNED) interned.clear();
    interned.set(key, segment);
  }
  return segment;
}

/** The literal `prefix`, or `prefix*suffix` if there is a suffix. */
export function segmentOf(prefix: string, suffix?: string): Segment {
  return intern(prefix, suffix, false);
}

export function looseSegmentOf(prefix: string, suffix?: string): Segment {
  return intern(foldFully(prefix), suffix && foldFully(suffix), true);
}

/** `text` has at most one `*`, which is a wildcard. */
export function toSegment(text: string): Segment {
  const star = text.indexOf("*");
  return star < 0 ? segmentOf(text) : segmentOf(text.slice(0, star), text.slice(star + 1));
}

export function mapSegment({ wild, prefix, suffix }: Segment, change: (text: string) => string): Segment {
  return segmentOf(change(prefix), wild ? change(suffix) : undefined);
}

/** A segment that matches the `foldCase` of all that this one matches. A dot above after the `*` may vanish into an İ. */
export function foldSegment({ wild, prefix, suffix }: Segment): Segment {
  return segmentOf(foldCase(prefix), wild ? foldCase(suffix).replace(/^\u0307/, "") : undefined);
}

/** Whether `actual` equals the literal, or has the wildcard's prefix and suffix. A long `actual` takes no more time. */
export function segmentFits({ text, wild, prefix, suffix }: Segment, actual: string): boolean {
  if (!wild) return text === actual;
  return actual.length >= text.length - 1 && actual.startsWith(prefix) && actual.endsWith(suffix);
}

/**
 * Whether `outer` matches all that `inner` matches. No glob library answers this.
 * A loose segment matches more than its own text, so only another loose one or a bare `*` can contain it.
 */
export function segmentContains(outer: Segment, inner: Segment): boolean {
  if (!outer.loose !== !inner.loose) return outer === ANY_SEGMENT;
  if (!outer.wild) return !inner.wild && outer.text === inner.text;
  return (
    inner.prefix.startsWith(outer.prefix) &&
    inner.suffix.endsWith(outer.suffix) &&
    inner.text.length >= outer.text.length - 1
  );
}
