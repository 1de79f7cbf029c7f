// Reads the escapes with which URLs, JSON and HTML write a character. An escape may be escaped in its turn, as when a
// URL is in HTML that is a string in JSON.

const [HASH, PERCENT, AMPERSAND, SEMICOLON, ZERO, LETTER_U, LETTER_X] = [
  0x23, 0x25, 0x26, 0x3b, 0x30, 0x75, 0x78,
];
export const BACKSLASH = 0x5c;
const LOWER_CASE = 0x20;
const MOST_LAYERS = 3;
const MOST_DIGITS = 7;
/** In bytes, with all its layers. */
export const LONGEST_ESCAPE = 48;

/** A character and the length of its escape. It is one number, since a hostile text may be nothing but escapes. */
type Decoded = number;
const NONE: Decoded = -1;
const decoded = (code: number, length: number): Decoded => (code > 0xff ? NONE : (length << 8) | code);
const codeOf = (found: Decoded): number => found & 0xff;
const lengthOf = (found: Decoded): number => found >> 8;

const DIGITS = Int8Array.from({ length: 256 }, (_, byte) => {
  const value = Number.parseInt(String.fromCharCode(byte), 36);
  return Number.isNaN(value) ? -1 : value;
});
const AFTER_BACKSLASH = new Map(
  Array.from(["n\n", "r\r", "t\t"], (pair) => [pair.charCodeAt(0), pair.charCodeAt(1)]),
);

/** A collision could only find a secret in one more spelling. */
const hashed = (hash: number, letter: number): number => (Math.imul(hash, 37) + letter) & 0xfffffff;

/** HTML's names for ASCII characters, in either case. Each is written after its character. */
const ENTITIES = new Map(
  (
    "\ttab \nnewline !excl \"quot #num $dollar %percnt &amp 'apos (lpar )rpar *ast *midast +plus ,comma .period /sol " +
    ":colon ;semi <lt =equals >gt ?quest @commat [lsqb [lbrack \\bsol ]rsqb ]rbrack ^hat _lowbar _underbar `grave " +
    "`diacriticalgrave {lcub {lbrace |vert |verbar |verticalline }rcub }rbrace"
  )
    .split(" ")
    .map((entity) => {
      const letters = Array.from(entity.slice(1), (letter) => Number.parseInt(letter, 36));
      return [letters.reduce(hashed, 0), entity.charCodeAt(0)];
    }),
);

export function startsEscape(code: number): boolean {
  return code === PERCENT || code === BACKSLASH || code === AMPERSAND;
}

export function isAlphanumeric(byte: number): boolean {
  return DIGITS[byte] !== -1;
}

const byteAt = (bytes: Uint8Array, at: number): number => (at < bytes.length ? (bytes[at] as number) : 0);
/** From 0 to 35, or -1. */
const digitAt = (bytes: Uint8Array, at: number): number => DIGITS[byteAt(bytes, at)] as number;

function readHex(bytes: Uint8Array, at: number, skipped: number): Decoded {
  const high = digitAt(bytes, at + skipped);
  const low = digitAt(bytes, at + skipped + 1);
  return (high | low) >> 4 === 0 ? decoded(high * 16 + low, skipped + 2) : NONE;
}

function readAfterBackslash(bytes: Uint8Array, at: number): Decoded {
  const letter = byteAt(bytes, at);
  if (letter === LETTER_X) return readHex(bytes, at, 1);
  if (letter === LETTER_U)
    return byteAt(bytes, at + 1) === ZERO && byteAt(bytes, at + 2) === ZERO ? readHex(bytes, at, 3) : NONE;
  const code = isAlphanumeric(letter) ? AFTER_BACKSLASH.get(letter) : undefined;
  return code === undefined ? NONE : decoded(code, 1);
}

/** The length of the punctuation mark `wanted` at `at`, which outer layers may have escaped. Zero if it is not there. */
function lengthOfMark(bytes: Uint8Array, at: number, wanted: number, layers: number): number {
  let code = byteAt(bytes, at);
  let length = 1;
  for (let left = layers; code !== wanted; left--) {
    if (left === 0 || !startsEscape(code)) return 0;
    const found = readAfter(code, bytes, at + length, left - 1);
    if (found === NONE) return 0;
    code = codeOf(found);
    length += lengthOf(found);
  }
  return length;
}

function readEntity(bytes: Uint8Array, start: number, layers: number): Decoded {
  let at = start + lengthOfMark(bytes, start, HASH, layers);
  let code: number | undefined = 0;
  if (at === start) {
    let hash = 0;
    for (; digitAt(bytes, at) >= 10 && at - start < LONGEST_ESCAPE; at++)
      hash = hashed(hash, digitAt(bytes, at));
    code = at === start ? undefined : ENTITIES.get(hash);
  } else {
    const radix = (byteAt(bytes, at) | LOWER_CASE) === LETTER_X ? 16 : 10;
    if (radix === 16) at++;
    for (const last = at + MOST_DIGITS; at < last && digitAt(bytes, at) >>> 0 < radix; at++)
      code = code * radix + digitAt(bytes, at);
  }
  if (!code) return NONE;
  const last = lengthOfMark(bytes, at, SEMICOLON, layers);
  return last === 0 ? NONE : decoded(code, at + last - start);
}

/** The rest of an escape that began with the character `first`. */
function readAfter(first: number, bytes: Uint8Array, at: number, layers: number): Decoded {
  if (first === PERCENT) return readHex(bytes, at, 0);
  return first === BACKSLASH ? readAfterBackslash(bytes, at) : readEntity(bytes, at, layers);
}

/**
 * Reports each character that an escape at `start` can stand for, with where it then ends: `%252F` is a percent sign
 * or a slash. A backslash before punctuation, as in `\/`, is left to the caller, who can pass over it.
 */
export function readEscapes(
  bytes: Uint8Array,
  start: number,
  listener: { onEscape(code: number, start: number, end: number): void },
): void {
  let code = bytes[start] as number;
  let end = start + 1;
  for (let left = MOST_LAYERS; left > 0 && startsEscape(code); left--) {
    const next = readAfter(code, bytes, end, MOST_LAYERS - 1);
    code = codeOf(next);
    end += lengthOf(next);
    if (next === NONE || end - start > LONGEST_ESCAPE) return;
    listener.onEscape(code, start, end);
  }
}
