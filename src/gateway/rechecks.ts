// Asks Taper again about a request that is still open.

import type { RemoteAnswer } from "../guard/remote/checker.js";
import type { Clock } from "../support/clock.js";

export interface TimedAnswer {
  readonly answer: RemoteAnswer;
  /** When to ask again, by `Clock.elapsed`. */
  readonly untilMs: number;
}

export function timed(answer: RemoteAnswer, askedAtMs: number): TimedAnswer {
  return { answer, untilMs: answer.untilMs ?? askedAtMs + (answer.recheckMs ?? answer.cacheMs) };
}

export type Recheck = (key: string, ask: () => Promise<RemoteAnswer>) => Promise<TimedAnswer>;

/**
 * With `shared`, all streams with one key wait for one call to Taper, however long it takes. Workers cannot do that.
 * This is no `SingleFlight`, whose waiters give up and each ask for themselves, and which forgets flights when it is
 * full. With thousands of streams, either would swamp a Taper that is already slow.
 */
export function rechecker(clock: Clock, shared: boolean): Recheck {
  const underWay = new Map<string, Promise<TimedAnswer>>();
  const alone: Recheck = async (_, ask) => {
    const askedAtMs = clock.elapsed();
    return timed(await ask(), askedAtMs);
  };
  if (!shared) return alone;
  return (key, ask) => {
    const asking = underWay.get(key) ?? alone(key, ask).finally(() => underWay.delete(key));
    underWay.set(key, asking);
    return asking;
  };
}
