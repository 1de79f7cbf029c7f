// Keeps one upstream's secret fresh. It has no timer of its own: only a request that was admitted causes a fetch.

import type { Observer } from "../../contract/audit.js";
import type { Clock } from "../../support/clock.js";
import { explain, TaperError } from "../../support/errors.js";
import { Flight } from "../../support/single-flight.js";
import { type Additions, type Credential, credentialOf, wholeHeadersOf } from "../additions.js";
import type { HiddenSecrets } from "./hidden.js";
import type { FetchedSecret, SecretSource } from "./source.js";
import { slipIn } from "./value.js";

export interface KeeperOptions {
  /** The upstream's. */
  readonly name: string;
  readonly source: SecretSource;
  readonly additions: Additions;
  readonly hidden: HiddenSecrets;
  readonly clock: Clock;
  readonly observer: Pick<Observer, "fault" | "warn">;
}

type KeepAlive = (work: Promise<unknown>) => void;

interface Held {
  readonly secret: FetchedSecret;
  readonly credential: Credential;
  readonly askedAt: { readonly nowMs: number; readonly elapsedMs: number };
  /** The age from which requests wait for a new secret. It is zero once this one is in doubt. */
  staleMs: number;
}

/** Shares of a lifetime. From the first a new secret is fetched in the background, and from the second it is waited for. */
const [RENEWED_AT, STALE_AT] = [0.75, 0.95];
/** For how long a fetch may hold up requests while the old secret still works. */
const PATIENCE_MS = 3000;
/** A fetch that has outlasted its own timeout by this much was cancelled with its request. */
const LOST_AFTER_MS = 1000;
const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [1000, 30_000];
/** GitHub may refuse a new token for five seconds. */
const FIRST_REJECTION_PAUSE_MS = 10_000;

async function fetchInTime(source: SecretSource, nowMs: number): Promise<FetchedSecret> {
  const stop = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(
      () => reject(new Error(`it took over ${source.timeoutMs / 1000} s`)),
      source.timeoutMs,
    );
  });
  try {
    return await Promise.race([source.fetch(stop.signal, nowMs), late]);
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

export class SecretKeeper {
  readonly #options: KeeperOptions;
  #held: Held | undefined;
  #flight: Flight<void> | undefined;
  /** Set while the source is down. */
  #outage: { readonly cause: Error; readonly pauseMs: number; readonly retryAtMs: number } | undefined;
  /** Set if the latest new secret was asked for because of a 401. */
  #rejection: { readonly pauseMs: number; readonly heedAtMs: number } | undefined;

  constructor(options: KeeperOptions) {
    this.#options = options;
    if (options.source.initial) this.#take(options.source.initial, this.#now());
  }

  /** Takes the secret of a keeper with the same settings, to fall back on if a reload finds the source down. */
  inherit(earlier: SecretKeeper): void {
    if (this.#held || !earlier.#held) return;
    this.#take(earlier.#held.secret, earlier.#held.askedAt).staleMs = 0;
  }

  /** The credential to send, or undefined if the request must wait for `obtain`. */
  ready(keepAlive: KeepAlive): Credential | undefined {
    const held = this.#held;
    if (!held) return undefined;
    const ageMs = this.#ageOf(held);
    if (ageMs >= held.staleMs) return undefined;
    if (ageMs >= (held.staleMs * RENEWED_AT) / STALE_AT) this.#renew(keepAlive);
    return held.credential;
  }

  /** It rejects with a 502 if the source fails, and no earlier secret is still good. */
  async obtain(keepAlive: KeepAlive): Promise<Credential> {
    const { name, source, clock } = this.#options;
    let flight = this.#renew(keepAlive);
    while (flight) {
      const waitMs = this.#unexpired() ? PATIENCE_MS : source.timeoutMs + LOST_AFTER_MS;
      const leftMs = flight.startedAtMs + waitMs - clock.elapsed();
      if (leftMs > 0) await flight.withTimeoutFallback(leftMs, () => {});
      flight = this.#flight && !this.#unexpired() ? this.#renew(keepAlive) : undefined;
    }
    const credential = this.#unexpired();
    if (credential) return credential;
    const message = `the gateway could not get a secret for the upstream ${name}; its log has the cause`;
    const cause = this.#outage?.cause ?? new Error(`${source.field}: the secret expired before it came`);
    throw new TaperError("bad_gateway", message, { cause });
  }

  /**
   * Takes the upstream's 401 to a request with `credential`. A caller may be able to cause those at will, so the pause
   * between the fetches that they cause doubles. Otherwise it could push a secret that still works out of the mask.
   */
  rejected(credential: Credential): void {
    const { name, source, clock, observer } = this.#options;
    observer.fault(new Error(`the upstream ${name} answered 401 to the secret from ${source.field}`));
    const [held, nowMs] = [this.#held, clock.elapsed()];
    if (held?.credential !== credential || held.staleMs === 0) return;
    if (this.#rejection && nowMs < this.#rejection.heedAtMs) return;
    const pauseMs = this.#rejection ? 2 * this.#rejection.pauseMs : FIRST_REJECTION_PAUSE_MS;
    this.#rejection = { pauseMs, heedAtMs: nowMs + pauseMs };
    held.staleMs = 0;
  }

  #now(): Held["askedAt"] {
    const { clock } = this.#options;
    return { nowMs: clock.now(), elapsedMs: clock.elapsed() };
  }

  /** By both clocks, since one can be set back and the other stops while a laptop sleeps. */
  #ageOf({ askedAt }: Held): number {
    const { clock } = this.#options;
    return Math.max(clock.now() - askedAt.nowMs, clock.elapsed() - askedAt.elapsedMs);
  }

  #unexpired(): Credential | undefined {
    const held = this.#held;
    return held && this.#ageOf(held) < held.secret.lifetimeMs ? held.credential : undefined;
  }

  /** Gives the fetch that is under way, or starts one. There is none in the pause after a failure. */
  #renew(keepAlive: KeepAlive): Flight<void> | undefined {
    const { source, clock } = this.#options;
    const nowMs = clock.elapsed();
    if (this.#flight && nowMs < this.#flight.startedAtMs + source.timeoutMs + LOST_AFTER_MS)
      return this.#flight;
    if (this.#outage && nowMs < this.#outage.retryAtMs) return undefined;
    const askedAt = this.#now();
    const fetching = fetchInTime(source, askedAt.nowMs)
      .then((secret) => void this.#take(secret, askedAt))
      .catch((error: unknown) => this.#fail(error))
      .finally(() => {
        if (this.#flight === flight) this.#flight = undefined;
      });
    const flight: Flight<void> = new Flight(fetching, nowMs);
    this.#flight = flight;
    keepAlive(flight.result);
    return flight;
  }

  #take(secret: FetchedSecret, askedAt: Held["askedAt"]): Held {
    const { name, source, additions, hidden, observer } = this.#options;
    const { value, lifetimeMs, expires, fetchedWith } = secret;
    const earlier = this.#held;
    const isSame = earlier?.secret.value === value;
    const credential = isSame ? earlier.credential : credentialOf(additions, value);
    const slip = isSame ? undefined : slipIn(value, wholeHeadersOf(additions));
    if (slip) observer.warn(`${name}: ${source.field}: ${slip}`);
    if (!isSame || expires)
      hidden.add(
        credential.hidden.concat(fetchedWith ?? []),
        expires ? lifetimeMs : Number.POSITIVE_INFINITY,
      );
    if (earlier?.staleMs !== 0) this.#rejection = undefined;
    this.#outage = undefined;
    const staleMs = Math.min(lifetimeMs * STALE_AT, source.recheckMs ?? Number.POSITIVE_INFINITY);
    this.#held = { secret, credential, askedAt, staleMs };
    return this.#held;
  }

  #fail(error: unknown): void {
    const { name, source, clock, observer } = this.#options;
    const cause = new Error(`${source.field}: ${explain(error)}`);
    // Otherwise each request that is refused reports it.
    if (this.#unexpired() && cause.message !== this.#outage?.cause.message)
      observer.fault(
        new Error(`the secret of ${name} could not be renewed, so the old one is still used`, { cause }),
      );
    const doubledMs = this.#outage ? 2 * this.#outage.pauseMs : FIRST_RETRY_MS;
    const pauseMs = Math.min(doubledMs, source.recheckMs ?? LONGEST_RETRY_MS);
    this.#outage = { cause, pauseMs, retryAtMs: clock.elapsed() + pauseMs };
  }
}
