// An outage fails every request alike, and a caller can cause some faults at will. Neither may flood the log.

import { utf8 } from "./bytes.js";
import { copyString } from "./cache.js";
import type { Clock } from "./clock.js";
import { printable } from "./text.js";

const PERIOD_MS = 10_000;
const BYTES_PER_PERIOD = 64 * 1024;
/** Room for a stack trace. With no limit, one long fault could use up a period. */
const LONGEST_FAULT = 4096;
const TOO_MANY = `there are too many faults, so the rest of these ${PERIOD_MS / 1000} s are left out`;

/** In each period it lets a fault through once, and only so many bytes in all, which also bounds its memory. */
export class FaultFilter {
  readonly #clock: Pick<Clock, "elapsed">;
  readonly #seen = new Set<string>();
  #bytes = 0;
  #endsAtMs = Number.NEGATIVE_INFINITY;

  constructor(clock: Pick<Clock, "elapsed">) {
    this.#clock = clock;
  }

  /** What to write for `fault`, if anything. It is safe for a terminal. */
  lineFor(fault: string): string | undefined {
    const nowMs = this.#clock.elapsed();
    if (nowMs >= this.#endsAtMs) {
      this.#seen.clear();
      [this.#bytes, this.#endsAtMs] = [0, nowMs + PERIOD_MS];
    }
    if (this.#bytes > BYTES_PER_PERIOD) return undefined;
    const line = printable(fault.slice(0, LONGEST_FAULT));
    if (this.#seen.has(line)) return undefined;
    this.#bytes += utf8(line).length;
    if (this.#bytes > BYTES_PER_PERIOD) return TOO_MANY;
    this.#seen.add(copyString(line));
    return line;
  }
}
