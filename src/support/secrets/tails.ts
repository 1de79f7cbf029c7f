// The first pass of a search: it finds where the last characters of any secret end, by the Shift-And algorithm.
// It does the same work whatever the secrets' letters are, so a guess that is partly right takes no longer than a wrong one.

import { LONGEST_ESCAPE, readEscapes } from "./escapes.js";
import {
  IN_NO_COPY,
  PLAIN,
  type SecretPatterns,
  SHORTEST_WRAPPED_LINE,
  SPACE,
  STARTS_ESCAPE,
} from "./patterns.js";

/** The state that escapes lead to, by where they end, modulo 64. It is all zeros between calls. */
const arriving = new Int32Array(64);
/** After so many plain bytes, more are likely. */
const LONG_WORD = 32;

/**
 * Where the next word starts that is long enough for a copy, or for a line of one in base64. Failing that, where the
 * last word starts, which the next part may continue. It looks at only a few bytes of most text.
 */
function startOfLongWord(bytes: Uint8Array, from: number, { kinds, shortest }: SecretPatterns): number {
  const length = Math.min(shortest, SHORTEST_WRAPPED_LINE);
  let start = from;
  for (let checked = from; ; ) {
    const end = Math.min(start + length, bytes.length);
    let at = end;
    while (at > checked && bytes[at - 1] !== SPACE && kinds[bytes[at - 1] as number] !== IN_NO_COPY) at--;
    if (at === checked) return start;
    start = at;
    checked = end;
  }
}

export class TailFinder {
  readonly #patterns: SecretPatterns;
  /** Bit n is set if the latest bytes match the first n + 1 characters of a tail. */
  #state = 0;
  /** The latest escapes, which the next part may complete: how far from the end each starts, and the state there. */
  #unfinished: { back: number; state: number }[] = [];
  #stateAtEscape = 0;
  #repeated = 0;
  #lastArrival = 0;

  constructor(patterns: SecretPatterns) {
    this.#patterns = patterns;
  }

  /** It may give an end where there is no secret. The arguments are those of `Search.next`. */
  endsIn(bytes: Uint8Array, repeated: number): number[] {
    const { kinds, lastPlace } = this.#patterns;
    const ends: number[] = [];
    const unfinished = this.#unfinished;
    this.#unfinished = [];
    this.#repeated = repeated;
    this.#lastArrival = 0;
    for (const { back, state } of unfinished)
      if (back <= repeated) this.#readAhead(bytes, repeated - back, state);
    for (let at = repeated; at < bytes.length; ) {
      const byte = bytes[at] as number;
      const kind = kinds[byte];
      if (kind === IN_NO_COPY) {
        this.#state = 0;
        at = this.#passWord(bytes, startOfLongWord(bytes, at + 1, this.#patterns));
      } else if (kind === PLAIN && at >= this.#lastArrival) at = this.#passPlain(bytes, at);
      else {
        if (kind === STARTS_ESCAPE) this.#readAhead(bytes, at, this.#state);
        at++;
        this.#state = this.#after(this.#state, byte) | (arriving[at & 63] as number);
        arriving[at & 63] = 0;
      }
      if (this.#state >= lastPlace) ends.push(at);
    }
    return ends;
  }

  #after(state: number, code: number): number {
    const { places, fillers } = this.#patterns;
    return (((state << 1) | 1) & (places[code] as number)) | (state & (fillers[code] as number));
  }

  /** `#after` in a tight loop, for bytes that are in no escape. It stops at the end of a tail. */
  #passPlain(bytes: Uint8Array, from: number): number {
    const { kinds, places, fillers, lastPlace } = this.#patterns;
    const end = Math.min(from + LONG_WORD, bytes.length);
    let state = this.#state | 0;
    let at = from | 0;
    while (at < end && kinds[bytes[at] as number] === PLAIN) {
      const byte = bytes[at++] as number;
      state = (((state << 1) | 1) & (places[byte] as number)) | (state & (fillers[byte] as number));
      if (state >= lastPlace) break;
    }
    this.#state = state;
    return at === end && state < lastPlace ? this.#passWord(bytes, at) : at;
  }

  /** `#after` for four bytes at once, which is three times as fast. It stops short of anything that needs more care. */
  #passWord(bytes: Uint8Array, from: number): number {
    const { placesInWord, lastPlace } = this.#patterns;
    let state = this.#state | 0;
    let at = from | 0;
    for (const last = bytes.length - 4; at <= last; at += 4) {
      const a = placesInWord[bytes[at] as number] as number;
      const b = placesInWord[bytes[at + 1] as number] as number;
      const c = placesInWord[bytes[at + 2] as number] as number;
      const d = placesInWord[bytes[at + 3] as number] as number;
      const next = ((state << 4) | 15) & ((a << 3) | 7) & ((b << 2) | 3) & ((c << 1) | 1) & d;
      if ((a | b | c | d) < 0 || next >= lastPlace) break;
      state = next;
    }
    this.#state = state;
    return at;
  }

  #readAhead(bytes: Uint8Array, start: number, state: number): void {
    this.#stateAtEscape = state;
    readEscapes(bytes, start, this);
    const back = bytes.length - start;
    if (back < LONGEST_ESCAPE) this.#unfinished.push({ back, state });
  }

  onEscape(code: number, _: number, end: number): void {
    if (end <= this.#repeated) return;
    arriving[end & 63] = (arriving[end & 63] as number) | this.#after(this.#stateAtEscape, code);
    this.#lastArrival = Math.max(this.#lastArrival, end);
  }
}
