// A new request waits for a Taper that is restarting, for as long as it would wait for a slow one.

import type { Persistence } from "../guard/remote/checker.js";
import type { Clock } from "../support/clock.js";
import { TaperError } from "../support/errors.js";

const FIRST_PAUSE_MS = 100;
/** With pauses this long, 3 s take nine calls. On Workers each of them is a subrequest. */
const LONGEST_PAUSE_MS = 500;
/** A call with less time than this would only hide the cause behind a timeout. */
const SHORTEST_CALL_MS = 100;

/** Whether Taper failed to say yes or no. */
export function isNoVerdict(error: unknown): boolean {
  return error instanceof TaperError && error.status >= 500;
}

/** After any other failure, Taper may have acted on the question and lost only its answer. */
function wasNeverSent(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return ("code" in error && error.code === "ECONNREFUSED") || wasNeverSent(error.cause);
}

export function patience(clock: Clock): Persistence {
  return async (call, timeoutMs, maySpend) => {
    const endMs = clock.elapsed() + timeoutMs;
    let leftMs = timeoutMs;
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
      try {
        return await call(leftMs);
      } catch (error) {
        leftMs = Math.min(leftMs, Math.floor(endMs - clock.elapsed()));
        const waitMs = Math.min(pauseMs, leftMs - SHORTEST_CALL_MS);
        if (waitMs <= 0 || !isNoVerdict(error) || (maySpend && !wasNeverSent(error))) throw error;
        await new Promise((resolve) => setTimeout(resolve, waitMs));
        leftMs -= waitMs;
      }
    }
  };
}
