// Overwrites an upstream's secrets with stars wherever its reply repeats one. Lengths stay as they are.

import { type BodyFilter, NO_BYTES } from "../guard/protocols/protocol.js";
import { SecretPatterns, SHORTEST_WRAPPED_LINE } from "../support/secrets/patterns.js";
import { Search, type Span } from "../support/secrets/search.js";

const [TAB, LINE_FEED, RETURN, SPACE, STAR, TILDE] = [0x09, 0x0a, 0x0d, 0x20, 0x2a, 0x7e];
/** Between two lines of base64: a line break and an indent. */
const LONGEST_GAP = 34;
/** By byte: whether it can be in base64 whose punctuation is escaped. */
const IN_BASE64 = Array.from({ length: 256 }, (_, byte) => /[\w+/%\\&#;-]/.test(String.fromCharCode(byte)));

/** If the bytes before `end` are a line of base64 and the white space that would lead to another, where that line ends. */
function endOfWrappedLine(bytes: Uint8Array, end: number): number | undefined {
  let at = end;
  while (end - at <= LONGEST_GAP && (bytes[at - 1] === SPACE || bytes[at - 1] === TAB)) at--;
  if (bytes[at - 1] === LINE_FEED) at--;
  if (bytes[at - 1] === RETURN) at--;
  if (at === end || end - at > LONGEST_GAP || at < SHORTEST_WRAPPED_LINE) return undefined;
  for (let back = 1; back <= SHORTEST_WRAPPED_LINE; back++)
    if (!IN_BASE64[bytes[at - back] as number]) return undefined;
  return at;
}

function bytesOf(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = Math.min(text.charCodeAt(at), 0xff);
  return bytes;
}

/** Bytes that wait for the next chunk. There is room after them, so that many tiny chunks do not each copy them all. */
class HeldBack {
  #bytes: Uint8Array = NO_BYTES;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  followedBy(chunk: Uint8Array): Uint8Array {
    if (this.#length === 0) return chunk;
    const length = this.#length + chunk.length;
    if (length > this.#bytes.length) this.#move(this.#bytes.subarray(0, this.#length), length);
    this.#bytes.set(chunk, this.#length);
    return this.#bytes.subarray(0, length);
  }

  /** `bytes` are what `followedBy` gave. */
  keep(bytes: Uint8Array, from: number): void {
    const length = bytes.length - from;
    if (length === 0) this.#bytes = NO_BYTES;
    // A copy, so that an idle stream does not keep its last chunk alive.
    else if (this.#length === 0 || from > length) this.#move(bytes.subarray(from), length);
    else this.#bytes = this.#bytes.subarray(from);
    this.#length = length;
  }

  #move(bytes: Uint8Array, needed: number): void {
    this.#bytes = new Uint8Array(needed + this.#length);
    this.#bytes.set(bytes);
  }
}

export class Mask {
  #patterns!: SecretPatterns;
  #lowestByte!: number;
  readonly #onFound: () => void;

  /** Each secret is printable ASCII. */
  constructor(secrets: readonly string[], onFound: () => void) {
    this.lookFor(secrets);
    this.#onFound = onFound;
  }

  /** Replaces the secrets, also for the bodies that are under way. */
  lookFor(secrets: readonly string[]): void {
    this.#patterns = new SecretPatterns(secrets);
    this.#lowestByte = secrets.some((secret) => secret.includes(" ")) ? SPACE : SPACE + 1;
  }

  isIn(text: string): boolean {
    return this.#spansIn(text).length > 0;
  }

  text(text: string): string {
    const spans = this.#spansIn(text);
    if (spans.length === 0) return text;
    this.#onFound();
    const characters = text.split("");
    for (const { start, end } of spans) characters.fill("*", start, end);
    return characters.join("");
  }

  /** For one body, whose chunks may split a secret anywhere. */
  filter(): BodyFilter {
    let patterns = this.#patterns;
    let search = new Search(patterns);
    // These get their stars only as they leave, since a copy that ends later may overlap one that has been found.
    const held = new HeldBack();
    let spans: Span[] = [];
    const release = (bytes: Uint8Array, length: number): Uint8Array => {
      held.keep(bytes, length);
      const released = length === bytes.length ? bytes : bytes.subarray(0, length);
      if (spans.length === 0) return released;
      const masked = new Uint8Array(released);
      for (const { start, end } of spans) masked.fill(STAR, Math.max(0, start), end);
      spans = spans
        .filter(({ end }) => end > length)
        .map(({ start, end }) => ({ start: start - length, end: end - length }));
      return masked;
    };
    return {
      push: (chunk) => {
        const bytes = held.followedBy(chunk);
        let searched = held.length;
        if (patterns !== this.#patterns)
          [patterns, search, searched] = [this.#patterns, new Search(this.#patterns), 0];
        const found = search.next(bytes, searched);
        if (found.length > 0) {
          this.#onFound();
          spans = spans.concat(found);
        }
        return release(bytes, this.#safeLength(bytes, held.length));
      },
      end: () => release(held.followedBy(NO_BYTES), held.length),
    };
  }

  #spansIn(text: string): readonly Span[] {
    return text.length < this.#patterns.shortest ? [] : new Search(this.#patterns).next(bytesOf(text));
  }

  /**
   * Holds back the last word, whatever its letters are, so an event or a line of JSON passes at once. Wrapped base64
   * is one word. Holding back only what matches a secret's start would let a caller guess it letter by letter, from an echo.
   */
  #safeLength(bytes: Uint8Array, heldLength: number): number {
    const least = Math.max(0, bytes.length - this.#patterns.longest);
    let length = bytes.length;
    while (length > Math.max(least, heldLength)) {
      const byte = bytes[length - 1] as number;
      const next = byte >= this.#lowestByte && byte <= TILDE ? length - 1 : endOfWrappedLine(bytes, length);
      if (next === undefined) return length;
      length = next;
    }
    return least;
  }
}
