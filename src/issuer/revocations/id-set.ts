// A million ids as strings in a Map cost 100 MB, and slow every garbage collection. Here each is 64 bits of hash and
// an expiry, in one typed array. A collision could only refuse a live token, never accept a revoked one. A caller can
// choose an id to revoke, so the hashes start from values that only this process knows.

import { mapInSlices } from "../../support/scheduler.js";

const [HIGH, LOW, EXPIRY, SLOT] = [0, 1, 2, 3];
const FEWEST_SLOTS = 16;
/** Growing or pruning a table copies it, so the set is kept in this many parts, each quick to copy. */
const PARTS = 256;
const PARTS_PER_SLICE = 8;
/** Stands for any later expiry too, and is never reached. */
const LATEST = 0xffffffff;

const [HIGH_SEED = 0, LOW_SEED = 0] = crypto.getRandomValues(new Int32Array(2));

interface Hash {
  readonly high: number;
  readonly low: number;
}

function hashOf(id: string): Hash {
  let high = HIGH_SEED;
  let low = LOW_SEED;
  for (let at = 0; at < id.length; at++) {
    const code = id.charCodeAt(at);
    high = Math.imul(high ^ code, 0x9e3779b1);
    high ^= high >>> 15;
    low = Math.imul(low ^ code, 0x85ebca6b);
    low ^= low >>> 15;
  }
  return { high: high >>> 0, low: low >>> 0 };
}

/** Open addressing over a power of two, never more than half full. An expiry of 0 marks a free slot. */
class Part {
  #slots = new Uint32Array(FEWEST_SLOTS * SLOT);
  #size = 0;

  get size(): number {
    return this.#size;
  }

  has({ high, low }: Hash): boolean {
    return this.#slots[this.#find(high, low) + EXPIRY] !== 0;
  }

  add({ high, low }: Hash, expiresAt: number): void {
    if (this.#size * 2 * SLOT >= this.#slots.length) this.#rebuild(this.#slots.length * 2, 0);
    this.#put(high, low, Math.min(Math.max(expiresAt, 1), LATEST));
  }

  removeExpiredBefore(time: number): void {
    this.#rebuild(this.#slots.length, Math.min(time, LATEST));
  }

  /** Where the entry is, or else where it would go. */
  #find(high: number, low: number): number {
    const slots = this.#slots;
    let at = (low & (slots.length / SLOT - 1)) * SLOT;
    while (slots[at + EXPIRY] !== 0 && (slots[at + HIGH] !== high || slots[at + LOW] !== low))
      at = (at + SLOT) % slots.length;
    return at;
  }

  #put(high: number, low: number, expiry: number): void {
    const at = this.#find(high, low);
    const known = this.#slots[at + EXPIRY] ?? 0;
    if (known === 0) this.#size++;
    this.#slots[at + HIGH] = high;
    this.#slots[at + LOW] = low;
    this.#slots[at + EXPIRY] = Math.max(known, expiry);
  }

  #rebuild(length: number, keepFrom: number): void {
    const old = this.#slots;
    this.#slots = new Uint32Array(length);
    this.#size = 0;
    for (let at = 0; at < old.length; at += SLOT) {
      const expiry = old[at + EXPIRY] ?? 0;
      if (expiry !== 0 && expiry >= keepFrom) this.#put(old[at + HIGH] ?? 0, old[at + LOW] ?? 0, expiry);
    }
  }
}

export class IdSet {
  readonly #parts: readonly Part[];

  /** `parts` is a power of two. A set that stays small needs only one. */
  constructor(parts = PARTS) {
    this.#parts = Array.from({ length: parts }, () => new Part());
  }

  get size(): number {
    return this.#parts.reduce((sum, part) => sum + part.size, 0);
  }

  has(id: string): boolean {
    const hash = hashOf(id);
    return this.#partFor(hash).has(hash);
  }

  add(id: string, expiresAt: number): void {
    const hash = hashOf(id);
    this.#partFor(hash).add(hash, expiresAt);
  }

  async removeExpiredBefore(time: number): Promise<void> {
    await mapInSlices(this.#parts, (part) => part.removeExpiredBefore(time), PARTS_PER_SLICE);
  }

  #partFor({ high }: Hash): Part {
    return this.#parts[high & (this.#parts.length - 1)] as Part;
  }
}
