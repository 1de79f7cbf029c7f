// While Taper's last answer about a credential is fresh, the guard allows requests without asking again.
// It never refuses by itself: it asks Taper, so that every refusal is in Taper's audit log.

import { type AccessRequest, decide } from "../../access/rules/decide.js";
import type { CredentialHeaders } from "../../contract/credentials.js";
import type { Clock } from "../../support/clock.js";
import { TaperError } from "../../support/errors.js";
import { SingleFlight } from "../../support/single-flight.js";
import type { Checker } from "../checker.js";
import { type CheckedVisit, hasSpent, noteSpent } from "../visit.js";
import { AnswerCache, type CachedAnswer, cacheKeyOf, type RemoteAnswer } from "./answer-cache.js";
import { ask, type GuardQuery, type Remote } from "./ask.js";

/** The share of `timeoutMs` for which a request waits for another's call to Taper, before it makes its own. */
const WAIT_SHARE = 1 / 3;

const ignore = (): void => {};

/** Only a token is cached, so there is no use in waiting for the answer about any other credential. */
function looksLikeToken({ authorization = "", apiToken }: CredentialHeaders): boolean {
  return apiToken !== undefined || /^bearer +eyJ/i.test(authorization);
}

function permits({ terms }: CachedAnswer, request: AccessRequest | undefined): boolean {
  return !request || decide(terms.rule, request, terms.policy).allowed;
}

export type { RemoteAnswer };
export type RemoteChecker = (...asked: Parameters<Checker>) => Promise<RemoteAnswer>;

/** Makes a call to Taper, perhaps more than once, within `timeoutMs`. `maySpend` says that each could spend a use. */
export type Persistence = (
  call: (timeoutMs: number) => Promise<RemoteAnswer>,
  timeoutMs: number,
  maySpend: boolean,
) => Promise<RemoteAnswer>;

const once: Persistence = (call, timeoutMs) => call(timeoutMs);

export function remoteChecker(
  remote: Remote,
  clock: Clock,
  cacheBytes?: number,
  persist: Persistence = once,
): RemoteChecker {
  const cache = new AnswerCache(cacheBytes);
  const flights = new SingleFlight<void>(() => clock.elapsed());
  const longestWaitMs = remote.timeoutMs * WAIT_SHARE;
  let warned = false;

  async function askAndCache(
    key: string,
    query: GuardQuery,
    timeoutMs = remote.timeoutMs,
  ): Promise<RemoteAnswer> {
    const call = async (leftMs: number): Promise<RemoteAnswer> => {
      const askedAtMs = clock.elapsed();
      return { ...(await ask(remote, query, leftMs)), askedAtMs };
    };
    // A token whose uses are counted is never cached.
    const maySpend = query.request !== undefined && !cache.get(key, query.headers);
    const answer = await persist(call, timeoutMs, maySpend).catch((error: unknown) => {
      if (error instanceof TaperError && error.status === 401) cache.delete(key, query.headers);
      throw error;
    });
    if (!answer.trusted && query.address && !warned) {
      warned = true;
      console.warn(
        "taper: warning: this service is not in Taper's trustedProxies, so Taper cannot tell its clients apart",
      );
    }
    cache.set(key, query.headers, answer);
    return answer;
  }

  /** Lets other requests wait for `asking`. Its answer is about one request, so they use only what it leaves in the cache. */
  function share(key: string, asking: Promise<RemoteAnswer>): Promise<void> {
    return flights.start(key, asking.then(ignore, ignore));
  }

  /** Waits for a call about the same credentials, if one is under way. Asks by itself unless that allows this request. */
  async function waitOrAsk(key: string, query: GuardQuery): Promise<RemoteAnswer> {
    const startedAtMs = clock.elapsed();
    const flight = flights.get(key);
    const waitMs = flight ? flight.startedAtMs + longestWaitMs - startedAtMs : 0;
    if (!flight || waitMs <= 0) {
      const asking = askAndCache(key, query);
      share(key, asking);
      return asking;
    }
    await flight.withTimeoutFallback(waitMs, ignore);
    const cached = cache.get(key, query.headers);
    const nowMs = clock.elapsed();
    if (cached && nowMs < cached.untilMs && permits(cached, query.request)) return cached;
    return askAndCache(key, query, Math.max(1, Math.ceil(remote.timeoutMs - (nowMs - startedAtMs))));
  }

  /** Gets the answer for a request that the cache did not allow, and notes whether that spent a use of its token. */
  async function onCacheMiss(
    key: string,
    asked: Omit<GuardQuery, "spent">,
    visit: CheckedVisit,
    mayWait: boolean,
  ): Promise<RemoteAnswer> {
    const query = { ...asked, spent: hasSpent(visit, asked.headers) };
    const answer = await (mayWait ? waitOrAsk(key, query) : askAndCache(key, query));
    // Taper lets any live token be cached, unless its uses are counted. So this answer has spent one.
    if (asked.request && answer.principal.via === "token" && answer.cacheMs === 0)
      noteSpent(visit, asked.headers);
    return answer;
  }

  return async (headers, origin, request, visit) => {
    const address = origin.address?.text;
    const key = cacheKeyOf(headers, address);
    const cached = cache.get(key, headers);
    const nowMs = clock.elapsed();
    if (!cached || nowMs >= cached.untilMs) {
      const isCacheable = cached !== undefined || looksLikeToken(headers);
      return onCacheMiss(key, { headers, address, request }, visit, isCacheable);
    }
    if (!permits(cached, request)) return onCacheMiss(key, { headers, address, request }, visit, false);
    if (nowMs >= cached.renewAtMs) {
      // Renew only once. If that fails, the cached answer expires, and the next request asks and sees the error.
      cached.renewAtMs = cached.untilMs;
      visit.keepAlive(share(key, askAndCache(key, { headers, address, request, spent: false })));
    }
    return cached;
  };
}
