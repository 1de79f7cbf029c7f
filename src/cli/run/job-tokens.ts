// The tokens that one `taper run` has made for its command.
//
// None is revoked before the command ends, since the command's own children descend from the token of their moment.
// One that has expired is forgotten: its descendants have expired with it, and revocations are rate-limited.

import { setTimeout as sleep } from "node:timers/promises";
import type { Issued, Narrowing, TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { explain } from "../../support/errors.js";
import { askNoContent } from "../../tools/calls.js";
import { isStoreless, statusOf } from "../../tools/refusals.js";

/** In seconds: how far the clocks of two instances may differ. */
export const CLOCK_SKEW = 10;
const RETRY_MS = 500;
/** The server limits revocations per minute, so a throttled one passes within this time. */
const THROTTLED_TIMEOUT_MS = 65_000;

/** A 501 says that the server cannot revoke at all, so waiting would not help. */
function isOutage(error: unknown): boolean {
  const status = statusOf(error) ?? 503;
  return status >= 500 && status !== 501;
}

export class JobTokens {
  readonly parent: TaperClient;
  readonly #holder: TaperClient;
  #held = "";
  /** Newest first. */
  #made: Issued[] = [];

  constructor(parent: TaperClient, clientWith: (token: () => string) => TaperClient) {
    this.parent = parent;
    // Made once, since the file of a private CA may be gone by the end of a long job.
    this.#holder = clientWith(() => this.#held);
  }

  async make(narrowing: Narrowing, from: TaperClient = this.parent): Promise<Issued> {
    const issued = await from.narrow(narrowing);
    this.#made = [issued, ...this.#withMoreSecondsThan(-CLOCK_SKEW)];
    return issued;
  }

  secondsUntil(time: string): number {
    return this.parent.secondsUntil(time);
  }

  /** A client that presents `token`. There is only one, so each use must end before the next begins. */
  holderOf(token: string): TaperClient {
    this.#held = token;
    return this.#holder;
  }

  /** Warns on standard error if a token may still work. It then returns false, unless the server has no store. */
  async revokeAll(outageTimeoutMs: number): Promise<boolean> {
    const startMs = performance.now();
    const mayRetry = (error: unknown): boolean => {
      const waitedMs = performance.now() - startMs;
      return statusOf(error) === 429
        ? waitedMs < THROTTLED_TIMEOUT_MS
        : isOutage(error) && waitedMs < outageTimeoutMs;
    };
    let pending = this.#withMoreSecondsThan(-CLOCK_SKEW);
    for (let round = 0; ; round++) {
      const outcomes = await Promise.allSettled(pending.map(({ token }) => this.#revoke(token)));
      pending = pending.filter((_, index) => outcomes[index]?.status === "rejected");
      const failure = outcomes.find((outcome) => outcome.status === "rejected");
      const live = pending.find(({ expiresAtTime }) => !(this.secondsUntil(expiresAtTime) <= 0));
      if (!failure || !live) return true;
      const cause = explain(failure.reason);
      if (!mayRetry(failure.reason)) {
        notice(
          `the command's token could not be revoked, and may work until ${live.expiresAtTime}: ${cause}`,
        );
        return isStoreless(failure.reason);
      }
      if (round === 0) notice(`waiting to revoke the command's token: ${cause}`);
      await sleep(statusOf(failure.reason) === 429 ? 10 * RETRY_MS : RETRY_MS);
    }
  }

  #withMoreSecondsThan(seconds: number): Issued[] {
    return this.#made.filter(({ expiresAtTime }) => !(this.secondsUntil(expiresAtTime) <= seconds));
  }

  async #revoke(token: string): Promise<void> {
    try {
      await this.parent.revoke(token);
    } catch (error) {
      if (isOutage(error) || isStoreless(error)) throw error;
      // The command may have used up its holder's allowance of revocations, but not its parent's.
      await askNoContent(this.parent, "POST", "/revoke", { token }).catch(() => Promise.reject(error));
    }
  }
}
