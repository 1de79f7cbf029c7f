// Deny entries match in any case and in either Unicode normal form. A segment of a deny entry that has characters
// outside ASCII is called "loose". Normalising reorders combining marks, even across a wildcard, so a loose segment
// cannot be matched by comparing its prefix and suffix alone.

import { WORK_LIMITS } from "./work-limits.js";

/** A Greek iota counts as a mark, since a subscript one becomes a full one in upper case. */
const MARK = "[\\p{M}\u03b9]";
const DOT_ABOVE = "\u0307";

const RUN_TO_SORT = new RegExp(`\\p{M}{1,${WORK_LIMITS.normalisedMarks}}`, "gu");
/** The combining grapheme joiner. Normalising moves no mark across it. */
const STOP_SORTING = "\u034f";

const MARKS_AFTER = new RegExp(`${MARK}{0,${WORK_LIMITS.marksBesideWildcard}}`, "uy");
const MARKS_BEFORE = new RegExp(`(?<=(i?)(${MARK}{0,${WORK_LIMITS.marksBesideWildcard}}))`, "uy");
const IS_MARK = new RegExp(MARK, "u");
const MARKS = new RegExp(`${MARK}+`, "gu");

export function isAscii(text: string): boolean {
  return !/[^\0-\x7f]/.test(text);
}

/** Decomposes `text` and folds its case. What a letter gives in ASCII never depends on its neighbours. */
export function foldLetters(text: string): string {
  return text
    .replace(RUN_TO_SORT, (run) => (run.length < WORK_LIMITS.normalisedMarks ? run : run + STOP_SORTING))
    .normalize("NFD")
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .replaceAll("\u03c2", "\u03c3");
}

/** The same result for every case and normal form of `text`. Turkish İ and ı are both `i`. */
export function foldFully(text: string): string {
  if (isAscii(text)) return text.toLowerCase();
  return foldLetters(text).replace(/i\p{M}+/gu, (letter) => letter.replaceAll(DOT_ABOVE, ""));
}

export function withoutMarks(folded: string): string {
  return folded.replace(MARKS, "");
}

/**
 * The two sides of a wildcard, with the marks that touch it set apart. Normalising may sort other marks in among
 * those: `é` and a dot below becomes `e`, the dot, and then the acute.
 */
export interface LooseEnds {
  readonly start: string;
  readonly marksAfterStart: string;
  readonly marksBeforeEnd: string;
  readonly end: string;
}

export function looseEnds(prefix: string, suffix: string): LooseEnds {
  const isLetter = (character: string): boolean => !IS_MARK.test(character);
  const start = Array.from(prefix);
  const end = Array.from(suffix);
  const marksAfterStart = start.splice(start.findLastIndex(isLetter) + 1).join("");
  const marksBeforeEnd = end.splice(0, end.some(isLetter) ? end.findIndex(isLetter) : end.length).join("");
  return { start: start.join(""), marksAfterStart, marksBeforeEnd, end: end.join("") };
}

function hasMarks(run: string, wanted: string): boolean {
  if (run.length >= WORK_LIMITS.marksBesideWildcard) return true;
  for (const mark of wanted) if (!run.includes(mark)) return false;
  return true;
}

/** Whether a fully folded text matches the wildcard that has these ends. */
export function hasEnds({ start, marksAfterStart, marksBeforeEnd, end }: LooseEnds, folded: string): boolean {
  if (folded.length < start.length + end.length || !folded.startsWith(start) || !folded.endsWith(end))
    return false;
  MARKS_AFTER.lastIndex = start.length;
  if (marksAfterStart && !hasMarks(MARKS_AFTER.exec(folded)?.[0] ?? "", marksAfterStart)) return false;
  if (!marksBeforeEnd) return true;
  MARKS_BEFORE.lastIndex = folded.length - end.length;
  const [, dotted, run = ""] = MARKS_BEFORE.exec(folded) ?? [];
  return hasMarks(dotted ? run + DOT_ABOVE : run, marksBeforeEnd);
}
