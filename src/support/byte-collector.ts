import { concatBytes } from "@noble/hashes/utils.js";

/** Each chunk costs a hundred bytes or more to keep, and a sender can make every byte a chunk. */
const MOST_LOOSE_CHUNKS = 256;

/** Gathers the chunks of a body, in about as much memory as they have bytes. */
export class ByteCollector {
  #joined: Uint8Array[] = [];
  #loose: Uint8Array[] = [];
  #length = 0;

  get length(): number {
    return this.#length;
  }

  push(chunk: Uint8Array): void {
    this.#length += chunk.length;
    if (this.#loose.push(chunk) < MOST_LOOSE_CHUNKS) return;
    this.#joined.push(concatBytes(...this.#loose));
    this.#loose = [];
  }

  /** Gives all that it has, and is empty again. */
  take(): Uint8Array {
    const chunks = this.#joined.concat(this.#loose);
    const length = this.#length;
    [this.#joined, this.#loose, this.#length] = [[], [], 0];
    if (chunks.length === 1) return chunks[0] as Uint8Array;
    const whole = new Uint8Array(length);
    let at = 0;
    for (const chunk of chunks) {
      whole.set(chunk, at);
      at += chunk.length;
    }
    return whole;
  }
}
