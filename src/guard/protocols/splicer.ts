// Passes a stream on with some spans replaced, and every other byte as it came. Positions count from its start.

import { ByteCollector } from "../../support/byte-collector.js";
import { utf8 } from "../../support/bytes.js";
import { type HeldBytes, NO_BYTES } from "./protocol.js";

/** The most that one stream may have waiting. */
const MOST_HELD_BYTES = 16 * 1024 * 1024;
/** About what a waiting edit takes, beside its text. */
const EDIT_BYTES = 100;

interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

export class Splicer {
  readonly #allowance: HeldBytes;
  readonly #holds = new Map<object, number>();
  readonly #held = new ByteCollector();
  #edits: Edit[] = [];
  #editBytes = 0;
  #counted = 0;
  /** All before this position has been passed on. */
  #passed = 0;

  constructor(allowance: HeldBytes) {
    this.#allowance = allowance;
  }

  /** The position of the next chunk. */
  get position(): number {
    return this.#passed + this.#held.length;
  }

  /** Keeps back the bytes from `start` on, until `owner` holds from a later position or releases them. */
  hold(owner: object, start: number): void {
    this.#holds.set(owner, start);
  }

  release(owner: object): void {
    this.#holds.delete(owner);
  }

  /** The span must be held, or lie in the next chunk. An edit that lies within another is lost with it. */
  replace(start: number, end: number, text: string): void {
    if (start < this.#passed) throw new Error("a part of a reply had to be changed after it was sent");
    this.#edits.push({ start, end, text });
    this.#editBytes += EDIT_BYTES + text.length;
  }

  /** Takes a chunk whose holds and edits have been made, and gives what may now be sent. */
  pass(chunk: Uint8Array): Uint8Array {
    const start = this.position;
    const upTo = Math.min(start + chunk.length, ...this.#holds.values());
    const ready = chunk.subarray(0, Math.max(0, upTo - start));
    let output = NO_BYTES;
    if (upTo > this.#passed) {
      if (ready.length > 0) this.#held.push(ready);
      output = this.#edited(this.#held.take(), upTo);
    }
    // A copy, since the chunk's writer may use it again.
    if (ready.length < chunk.length) this.#held.push(new Uint8Array(chunk.subarray(ready.length)));
    this.#count(this.#held.length + this.#editBytes);
    return output;
  }

  /** `bytes` start at the first position that has not been passed on. Those from `upTo` on are held again. */
  #edited(bytes: Uint8Array, upTo: number): Uint8Array {
    const first = this.#passed;
    const span = (start: number, end: number): Uint8Array => bytes.subarray(start - first, end - first);
    const output = new ByteCollector();
    const edits = this.#edits.sort((a, b) => a.start - b.start || b.end - a.end);
    [this.#edits, this.#editBytes] = [[], 0];
    let at = first;
    for (const { start, end, text } of edits) {
      if (start >= upTo) this.replace(start, end, text);
      else if (start >= at) {
        output.push(span(at, start));
        output.push(utf8(text));
        at = end;
      }
    }
    output.push(span(at, upTo));
    if (upTo - first < bytes.length) this.#held.push(new Uint8Array(bytes.subarray(upTo - first)));
    this.#passed = upTo;
    return output.take();
  }

  #count(bytes: number): void {
    if (bytes > MOST_HELD_BYTES)
      throw new Error(`a part of a reply that must be read whole has more than ${MOST_HELD_BYTES} bytes`);
    if (bytes > this.#counted) this.#allowance.take(bytes - this.#counted);
    else this.#allowance.release(this.#counted - bytes);
    this.#counted = bytes;
  }
}
