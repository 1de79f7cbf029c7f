// Finds secrets in text, as they are or in base64, with any of their characters escaped. A first pass finds the few
// places where one may end. From each of those, this compares the whole secret, backwards.

import { isAlphanumeric, readEscapes, startsEscape } from "./escapes.js";
import { isFiller, type Pattern, type SecretPatterns, variantOf } from "./patterns.js";
import { TailFinder } from "./tails.js";

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** One way to read the character that ends at some place. */
interface Reading {
  readonly code: number;
  readonly start: number;
  readonly other: Reading | undefined;
}

/** For each pattern. No text costs this much, unless a secret is mostly one piece, repeated. */
const STEPS_PER_BYTE = 4;

/** A stretch of text, to be read backwards. */
class Readings {
  readonly bytes: Uint8Array;
  readonly #from: number;
  readonly #escapes: (Reading | undefined)[];

  constructor(bytes: Uint8Array, from: number, to: number) {
    this.bytes = bytes;
    this.#from = from;
    this.#escapes = new Array(to - from + 1);
    for (let at = from; at < to; at++) if (startsEscape(bytes[at] as number)) readEscapes(bytes, at, this);
  }

  onEscape(code: number, start: number, end: number): void {
    this.#escapes[end - this.#from] = { code, start, other: this.escapeBefore(end) };
  }

  escapeBefore(end: number): Reading | undefined {
    return this.#escapes[end - this.#from];
  }

  /** The last byte of an escape can also be read as itself. */
  before(end: number): Reading {
    return { code: this.bytes[end - 1] as number, start: end - 1, other: this.escapeBefore(end) };
  }
}

/** A search of one text, which may come in parts. */
export class Search {
  readonly #patterns: SecretPatterns;
  readonly #tails: TailFinder;
  #stepsLeft: number;

  constructor(patterns: SecretPatterns) {
    this.#patterns = patterns;
    this.#tails = new TailFinder(patterns);
    this.#stepsLeft = this.#stepsFor(patterns.longest);
  }

  /**
   * Gives the copies that end in the new part. `bytes` start with the last `repeated` bytes of the earlier parts, and no
   * copy is found that starts before those. It throws if the search would take too long.
   */
  next(bytes: Uint8Array, repeated = 0): Span[] {
    const { all, longest } = this.#patterns;
    this.#stepsLeft =
      Math.min(this.#stepsLeft, this.#stepsFor(longest)) + this.#stepsFor(bytes.length - repeated);
    const ends = this.#tails.endsIn(bytes, repeated);
    if (ends.length === 0) return [];
    const text = new Readings(bytes, Math.max(0, (ends[0] as number) - longest), ends.at(-1) as number);
    const spans: Span[] = [];
    for (const end of ends)
      for (const pattern of all) {
        const start = this.#startOf(pattern, text, end);
        if (start !== undefined) spans.push({ start, end });
      }
    return spans;
  }

  #stepsFor(bytes: number): number {
    return bytes * STEPS_PER_BYTE * this.#patterns.all.length;
  }

  #spend(steps: number): void {
    this.#stepsLeft -= steps;
    if (this.#stepsLeft < 0)
      throw new Error("the text nearly repeats a secret too often to be searched for it");
  }

  #startOf({ text: wanted, isBase64 }: Pattern, text: Readings, end: number): number | undefined {
    const least = Math.max(0, end - this.#patterns.longest);
    let starts = [end];
    for (let place = wanted.length - 1; place >= 0; place--) {
      const code = wanted.charCodeAt(place);
      const at = starts[0] as number;
      const isPlain = starts.length === 1 && at > least && text.bytes[at - 1] === code;
      if (isPlain && !isFiller(code, isBase64) && !text.escapeBefore(at)) {
        this.#spend(1);
        starts[0] = at - 1;
        continue;
      }
      if (place < wanted.length - 1) this.#addFillers(starts, text, least, isBase64);
      starts = this.#startsOfCharacter(code, variantOf(code, isBase64), starts, text, least);
      if (starts.length === 0) return undefined;
    }
    const start = Math.min(...starts);
    // A backslash that escapes the first character goes too, or JSON would be left with `\*`.
    if (isAlphanumeric(text.bytes[start] as number)) return start;
    this.#addFillers(starts, text, least, false);
    return Math.min(...starts);
  }

  #addFillers(ends: number[], text: Readings, least: number, isBase64: boolean): void {
    for (const end of ends) {
      this.#spend(ends.length);
      for (let one: Reading | undefined = text.before(end); one; one = one.other)
        if (one.start >= least && isFiller(one.code, isBase64) && !ends.includes(one.start))
          ends.push(one.start);
    }
  }

  #startsOfCharacter(code: number, variant: number, ends: number[], text: Readings, least: number): number[] {
    const starts: number[] = [];
    for (const end of ends)
      for (let one: Reading | undefined = text.before(end); one; one = one.other)
        if (one.start >= least && (one.code === code || one.code === variant) && !starts.includes(one.start))
          starts.push(one.start);
    return starts;
  }
}
