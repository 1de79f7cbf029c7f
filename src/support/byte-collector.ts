import { concatBytes } from "@noble/hashes/utils.js";
import { sharingTurns } from "./scheduler.js";

/** Each chunk costs a hundred bytes or more to keep, and a sender can make every byte a chunk. */
const MOST_LOOSE_CHUNKS = 256;
const SMALL_BODY = 65_536;
const COPIED_BYTES_PER_STEP = 128;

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
    const length = this.#length;
    const chunks = this.#takeChunks();
    if (chunks.length === 1) return chunks[0] as Uint8Array;
    const whole = new Uint8Array(length);
    let at = 0;
    for (const chunk of chunks) {
      whole.set(chunk, at);
      at += chunk.length;
    }
    return whole;
  }

  /** Like `take`, but lets other requests run. Many large bodies may be complete in the same turn. */
  async takeInTurns(): Promise<Uint8Array> {
    if (this.#length <= SMALL_BODY) return this.take();
    const [whole, spend] = [new Uint8Array(this.#length), sharingTurns()];
    let at = 0;
    for (const chunk of this.#takeChunks()) {
      await spend(chunk.length / COPIED_BYTES_PER_STEP);
      whole.set(chunk, at);
      at += chunk.length;
    }
    return whole;
  }

  #takeChunks(): Uint8Array[] {
    const chunks = this.#joined.concat(this.#loose);
    this.clear();
    return chunks;
  }

  clear(): void {
    [this.#joined, this.#loose, this.#length] = [[], [], 0];
  }
}
