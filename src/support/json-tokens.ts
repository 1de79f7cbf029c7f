// JSON's strings, numbers and literals (RFC 8259) as a state machine over bytes, so that a chunk may end anywhere.

export interface TokenState {
  /** By byte. A byte that leads nowhere is not part of the token. */
  readonly next: (TokenState | undefined)[];
  /** Whether a token may end here. */
  readonly isWhole: boolean;
}

const DIGITS = "0123456789";

const state = (isWhole: boolean): TokenState => ({ next: new Array(256).fill(undefined), isWhole });

function link(from: TokenState, characters: string, to: TokenState = state(false)): TokenState {
  for (const character of characters) from.next[character.charCodeAt(0)] = to;
  return to;
}

export const IN_STRING: TokenState = state(false);

/** Passes over the bytes that lead from `IN_STRING` back to it. They are most of any large text, and this is quicker. */
export function endOfPlainText(bytes: Uint8Array, start: number): number {
  let at = start;
  for (; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    if (byte < 0x20 || byte === 0x22 || byte === 0x5c) break;
  }
  return at;
}

function addString(start: TokenState): void {
  const inside = link(start, '"', IN_STRING);
  inside.next.fill(inside, 0x20);
  link(inside, '"', state(true));
  const escaping = link(inside, "\\");
  link(escaping, '"\\/bfnrt', inside);
  const hex = `${DIGITS}abcdefABCDEF`;
  link(link(link(link(link(escaping, "u"), hex), hex), hex), hex, inside);
}

function addNumber(start: TokenState): void {
  const [zero, integer, fraction, exponent] = [state(true), state(true), state(true), state(true)];
  for (const from of [start, link(start, "-")]) {
    link(from, DIGITS, integer);
    link(from, "0", zero);
  }
  for (const digits of [integer, fraction, exponent]) link(digits, DIGITS, digits);
  const [point, e] = [state(false), state(false)];
  for (const from of [zero, integer]) link(from, ".", point);
  for (const from of [zero, integer, fraction]) link(from, "eE", e);
  link(point, DIGITS, fraction);
  for (const from of [e, link(e, "+-")]) link(from, DIGITS, exponent);
}

function addLiteral(start: TokenState, word: string): void {
  let from = start;
  for (const [at, letter] of [...word].entries()) from = link(from, letter, state(at === word.length - 1));
}

export const TOKEN_START: TokenState = state(false);
addString(TOKEN_START);
addNumber(TOKEN_START);
for (const word of ["true", "false", "null"]) addLiteral(TOKEN_START, word);
