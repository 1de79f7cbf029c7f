// A dry run holds its steps and records in memory, some 15 MB of them, and whoever may read an organisation can start
// one. So a subject has only a few at once, and each for a short time.

import { TaperError } from "../../support/errors.js";

const MOST_AT_ONCE = 4;
const LONGEST_MS = 20_000;

export interface DryRunSlot {
  isOverdue(): boolean;
  release(): void;
}

export class DryRunSlots {
  readonly #elapsedMs: () => number;
  readonly #taken = new Map<DryRunSlot, string>();

  constructor(elapsedMs: () => number) {
    this.#elapsedMs = elapsedMs;
  }

  take(subject: string): DryRunSlot {
    // On Workers a request that is cancelled runs no more code, and so releases nothing.
    for (const slot of this.#taken.keys()) if (slot.isOverdue()) slot.release();
    if ([...this.#taken.values()].filter((holder) => holder === subject).length >= MOST_AT_ONCE)
      throw new TaperError("throttled", `${subject} already has ${MOST_AT_ONCE} dry runs under way`, {
        retryAfter: 1,
      });
    const endsAtMs = this.#elapsedMs() + LONGEST_MS;
    const slot: DryRunSlot = {
      isOverdue: () => this.#elapsedMs() >= endsAtMs,
      release: () => void this.#taken.delete(slot),
    };
    this.#taken.set(slot, subject);
    return slot;
  }
}
