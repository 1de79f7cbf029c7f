// Overwrites an upstream's secret with stars wherever its reply repeats it. Lengths stay as they are.

import { concatBytes } from "@noble/hashes/utils.js";
import { type BodyFilter, NO_BYTES } from "../guard/protocols/protocol.js";

const [SPACE, STAR, TILDE] = [0x20, 0x2a, 0x7e];
/** Used for searching, since it is quick, and leaves ASCII as it is even among bytes that are not UTF-8. */
const UTF8 = new TextDecoder();

export class Mask {
  readonly #spellings: readonly string[];
  readonly #shortest: number;
  readonly #longest: number;
  readonly #lowestByte: number;
  readonly #onFound: () => void;

  constructor(spellings: readonly string[], onFound: () => void) {
    this.#spellings = spellings;
    this.#shortest = Math.min(...spellings.map(({ length }) => length));
    this.#longest = Math.max(...spellings.map(({ length }) => length));
    this.#lowestByte = spellings.some((spelling) => spelling.includes(" ")) ? SPACE : SPACE + 1;
    this.#onFound = onFound;
  }

  isIn(text: string): boolean {
    return text.length >= this.#shortest && this.#spellings.some((spelling) => text.includes(spelling));
  }

  text(text: string): string {
    if (!this.isIn(text)) return text;
    this.#onFound();
    return this.#spellings.reduce((masked, one) => masked.replaceAll(one, "*".repeat(one.length)), text);
  }

  /** For one body, whose chunks may split the secret anywhere. */
  filter(): BodyFilter {
    let held: Uint8Array = NO_BYTES;
    return {
      push: (chunk) => {
        const bytes = this.#bytes(held.length > 0 ? concatBytes(held, chunk) : chunk);
        const safe = this.#safeLength(bytes);
        // A copy, so that an idle stream does not keep its last chunk alive.
        held = safe === bytes.length ? NO_BYTES : new Uint8Array(bytes.subarray(safe));
        return safe === bytes.length ? bytes : bytes.subarray(0, safe);
      },
      end: () => held,
    };
  }

  #bytes(bytes: Uint8Array): Uint8Array {
    if (!this.isIn(UTF8.decode(bytes))) return bytes;
    // With one character for each byte, a place in the text is a place in the bytes.
    const masked = this.text(UTF8.decode(bytes.map((byte) => (byte > TILDE ? 0 : byte))));
    return bytes.map((byte, at) => (masked.charCodeAt(at) === STAR ? STAR : byte));
  }

  /**
   * Holds back the last word, whatever its letters are, so an event that ends with a newline passes at once.
   * Holding back only what matches the secret's start would let a caller guess it letter by letter, from an echo.
   */
  #safeLength(bytes: Uint8Array): number {
    const least = Math.max(0, bytes.length - this.#longest + 1);
    let length = bytes.length;
    for (; length > least; length--) {
      const byte = bytes[length - 1] as number;
      if (byte < this.#lowestByte || byte > TILDE) break;
    }
    return length;
  }
}
