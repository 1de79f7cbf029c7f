// What a search for secrets looks for: each secret as it is, and in base64 at each of three alignments.

import { fromLatin1, utf8 } from "../bytes.js";
import { BACKSLASH, startsEscape } from "./escapes.js";

export interface Pattern {
  /** One character for each byte. */
  readonly text: string;
  readonly isBase64: boolean;
}

/** How many times longer escapes may make a secret. `%26%2347%3B` is one slash. */
const MOST_GROWTH = 12;
/** A search has a bit for each character of the tail, and three to spare, in a number that V8 keeps unboxed. */
const LONGEST_TAIL = 27;
/** Encoders wrap base64 at 60 to 76 columns. A lower number would take in lines that end in a SHA-1 or a UUID. */
export const SHORTEST_WRAPPED_LINE = 48;
export const SPACE = 0x20;
const [PLUS, MINUS, SLASH, UNDERSCORE] = [0x2b, 0x2d, 0x2f, 0x5f];
/**
 * A search skips text that is outside the first of these alphabets to hold its secrets. Nearly every key is written in
 * the first, so the time that this saves tells nothing of use.
 */
const ALPHABETS = [/^[\w+/=.~-]*$/, /^[\w+/=.~:|!$*@-]*$/];
const IN_ESCAPES_AND_GAPS = "%\\&#;\t\n\r ";

export const [PLAIN, STARTS_ESCAPE, IN_NO_COPY] = [0, 1, 2];

/** What may stand for a pattern's character: a form has + for a space, and base64url has its own punctuation. */
export function variantOf(code: number, isBase64: boolean): number {
  if (!isBase64) return code === SPACE ? PLUS : code;
  return code === PLUS ? MINUS : code === SLASH ? UNDERSCORE : code;
}

/** What may come between two of a pattern's characters: a backslash that escapes the second, or white space in base64. */
export function isFiller(code: number, isBase64: boolean): boolean {
  return (
    code === BACKSLASH || (isBase64 && (code === SPACE || code === 0x09 || code === 0x0a || code === 0x0d))
  );
}

function patternsOf(secret: string): Pattern[] {
  const text = fromLatin1(utf8(secret));
  // Base64 takes three bytes at a time. Its characters that also depend on the bytes around the secret are left out.
  const inBase64 = [0, 1, 2].map((offset) =>
    btoa(" ".repeat(offset) + text).slice(
      Math.ceil((offset * 4) / 3),
      Math.floor(((offset + text.length) * 4) / 3),
    ),
  );
  return [{ text, isBase64: false }, ...inBase64.map((one) => ({ text: one, isBase64: true }))];
}

/** Make it once for a set of secrets, and then start a `Search` for each text. */
export class SecretPatterns {
  readonly all: readonly Pattern[];
  /** The fewest and the most bytes that a copy can have. */
  readonly shortest: number;
  readonly longest: number;
  /** By byte: `PLAIN`, `STARTS_ESCAPE` or `IN_NO_COPY`. */
  readonly kinds: Uint8Array;
  /** By byte: a bit for each place at which it stands in the tail of any pattern. */
  readonly places: Int32Array = new Int32Array(256);
  /** By byte: the places after which it may be a filler. */
  readonly fillers: Int32Array;
  readonly lastPlace: number;
  /** `places` for four bytes at a time. Three more bits keep a match in sight, and a byte that needs more care is -1. */
  readonly placesInWord: Int32Array;

  /** It needs at least one secret, and each must have at least 8 bytes. */
  constructor(secrets: readonly string[]) {
    this.all = [...new Set(secrets)].flatMap(patternsOf);
    const lengths = this.all.map(({ text }) => text.length);
    this.shortest = Math.min(...lengths);
    this.longest = Math.max(...lengths) * MOST_GROWTH;
    const alphabet = ALPHABETS.find((one) => secrets.every((secret) => one.test(secret)));
    this.kinds = new Uint8Array(256).map((_, byte) => {
      if (startsEscape(byte)) return STARTS_ESCAPE;
      const character = String.fromCharCode(byte);
      return !alphabet || alphabet.test(character) || IN_ESCAPES_AND_GAPS.includes(character)
        ? PLAIN
        : IN_NO_COPY;
    });
    const tail = Math.min(this.shortest, LONGEST_TAIL);
    this.lastPlace = 1 << (tail - 1);
    this.fillers = new Int32Array(256).map((_, byte) => (isFiller(byte, true) ? this.lastPlace - 1 : 0));
    for (const { text, isBase64 } of this.all)
      for (let place = 0; place < tail; place++) {
        const code = text.charCodeAt(text.length - tail + place);
        for (const one of [code, variantOf(code, isBase64)])
          this.places[one] = (this.places[one] as number) | (1 << place);
      }
    this.placesInWord = this.places.map((places, byte) =>
      this.kinds[byte] === PLAIN && !isFiller(byte, true) ? places | (this.lastPlace * 0b1110) : -1,
    );
  }
}
