// The first pass of a search: it finds where the last characters of any secret end, by the Shift-And algorithm.
// It does the same work whatever the secrets' letters are, so a guess that is partly right takes no longer than a wrong one.

import { LONGEST_ESCAPE, readEscapes } from "./escapes.js";
import { IN_NO_COPY, PLAIN, type SecretPatterns, STARTS_ESCAPE } from "./patterns.js";

/** The state that escapes lead to, by where they end, modulo 64. It is all zeros between calls. */
const arriving = new Int32Array(64);
/** After so many plain bytes, more are likely. */
const LONG_WORD = 128;

/** Where the next run of `length` bytes that could be a copy starts, or else the last run, which the next part may continue. */
function startOfLongRun(bytes: Uint8Array, from: number, kinds: Uint8Array, length: number): number {
  let start = from;
  for (let checked = from; ; ) {
    const end = Math.min(start + length, bytes.length);
    let at = end;
    while (at > checked && kinds[bytes[at - 1] as number] !== IN_NO_COPY) at--;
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
    const { kinds, lastPlace, shortest } = this.#patterns;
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
        at = startOfLongRun(bytes, at + 1, kinds, shortest);
        continue;
      }
      if (kind === PLAIN && at >= this.#lastArrival) at = this.#passPlain(bytes, at);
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

  /** `#after` in a tight loop, which stops at the end of a tail. */
  #passPlain(bytes: Uint8Array, from: number): number {
    const { kinds, places, fillers, lastPlace } = this.#patterns;
    const end = Math.min(from + LONG_WORD, bytes.length);
    let state = this.#state;
    for (let at = from; at < end; at++) {
      const byte = bytes[at] as number;
      if (kinds[byte] !== PLAIN || (at > from && state >= lastPlace)) {
        this.#state = state;
        return at;
      }
      state = (((state << 1) | 1) & (places[byte] as number)) | (state & (fillers[byte] as number));
    }
    this.#state = state;
    return state >= lastPlace || end === bytes.length ? end : this.#passWord(bytes, end);
  }

  /** Four steps at once, which is three times as fast on a file in base64. It stops short of the end of a tail. */
  #passWord(bytes: Uint8Array, from: number): number {
    const { placesInWord, lastPlace } = this.#patterns;
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let state = this.#state | 0;
    let at = from | 0;
    for (const last = bytes.length - 4; at <= last; at += 4) {
      const four = view.getInt32(at, true);
      const a = placesInWord[four & 0xff] as number;
      const b = placesInWord[(four >> 8) & 0xff] as number;
      const c = placesInWord[(four >> 16) & 0xff] as number;
      const d = placesInWord[four >>> 24] as number;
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
