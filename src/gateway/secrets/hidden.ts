// The secrets that are masked in one upstream's replies: its present one, and earlier ones that may still work.

import type { Clock } from "../../support/clock.js";
import { Mask } from "../masking.js";

/** Each one slows the search a little. */
export const MOST_HIDDEN = 16;
/** A server may take a token for a while after its expiry, to allow for clocks that differ. */
const LEEWAY_MS = 300_000;

interface Entry {
  readonly parts: readonly string[];
  /** By `Clock.elapsed`. */
  readonly expiresAtMs: number;
}

export class HiddenSecrets {
  readonly #clock: Clock;
  readonly #onFound: () => void;
  /** The oldest is first. */
  #entries: readonly Entry[] = [];
  #mask: Mask | undefined;

  constructor(clock: Clock, onFound: () => void) {
    this.#clock = clock;
    this.#onFound = onFound;
  }

  /** Undefined until there has been a secret. After that it is always the same one, so open streams learn of new secrets. */
  get mask(): Mask | undefined {
    return this.#mask;
  }

  /** `parts` are a secret, and then whatever goes with it. */
  add(parts: readonly string[], lifetimeMs: number): void {
    const nowMs = this.#clock.elapsed();
    const others = this.#entries.filter(
      (entry) => entry.expiresAtMs + LEEWAY_MS > nowMs && entry.parts.join("\n") !== parts.join("\n"),
    );
    this.#entries = [...others, { parts, expiresAtMs: nowMs + lifetimeMs }].slice(-MOST_HIDDEN);
    const all = this.#entries.flatMap((entry) => entry.parts);
    if (this.#mask) this.#mask.lookFor(all);
    else this.#mask = new Mask(all, this.#onFound);
  }
}
