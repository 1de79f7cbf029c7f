// One provider's public keys. Whatever callers send, it downloads them at most once in a cooldown.

import type { JWTVerifyGetKey } from "jose";
import type { Observer } from "../../../contract/audit.js";
import type { IdentityProvider } from "../../../settings/identity-providers.js";
import type { Clock } from "../../../support/clock.js";
import { explain, TaperError } from "../../../support/errors.js";
import { Flight } from "../../../support/single-flight.js";
import { printable } from "../../../support/text.js";
import { DOWNLOAD_TIMEOUT_MS, downloadKeySet, type Get } from "./download.js";
import { usableKeys } from "./usable-keys.js";

/** Longer than a download may take, so that two never overlap. */
const COOLDOWN_MS = 10_000;
/** How long a key that the provider has withdrawn is still trusted, and how long if the provider is down. */
const FRESH_MS = 10 * 60_000;
const OUTAGE_MS = 6 * 3_600_000;

export type KeySet = JWTVerifyGetKey;

export interface KeySource {
  readonly provider: IdentityProvider;
  /** The keys to try first. */
  current(observer: Observer): Promise<KeySet>;
  /** The keys to try when those do not have the token's. */
  newest(observer: Observer): Promise<KeySet>;
}

function warn(observer: Observer, { name }: IdentityProvider, message: string): void {
  observer.warn(printable(`identityProviders: ${name}: ${message}`));
}

class KeyCache implements KeySource {
  readonly provider: IdentityProvider;
  readonly #get: Get;
  readonly #clock: Clock;
  #good: { readonly keys: KeySet; readonly atMs: number } | undefined;
  #lastDownload: Flight<void> | undefined;
  /** Whether the last download to end was a failure. */
  #down = false;
  /** What the last download skipped, so that the log says it once. */
  #skipped: readonly string[] = [];

  constructor(provider: IdentityProvider, get: Get, clock: Clock) {
    this.provider = provider;
    this.#get = get;
    this.#clock = clock;
  }

  async current(observer: Observer): Promise<KeySet> {
    // In an outage, one login at a time waits to find out whether it is over.
    const inOutage = this.#down && this.#isWithin(this.#lastDownload?.startedAtMs, COOLDOWN_MS);
    if (!this.#isWithin(this.#good?.atMs, inOutage ? OUTAGE_MS : FRESH_MS)) await this.#refresh(observer);
    return this.#lastGood();
  }

  async newest(observer: Observer): Promise<KeySet> {
    await this.#refresh(observer);
    // The token may well be signed with a key that could not be fetched.
    if (this.#down) throw this.#unavailable();
    return this.#lastGood();
  }

  /** Uses the wall clock, which counts the time that a machine was suspended. That clock can also be set back. */
  #isWithin(atMs: number | undefined, ageMs: number): boolean {
    return atMs !== undefined && Math.abs(this.#clock.now() - atMs) < ageMs;
  }

  #lastGood(): KeySet {
    if (this.#good && this.#isWithin(this.#good.atMs, OUTAGE_MS)) return this.#good.keys;
    throw this.#unavailable();
  }

  #unavailable(): TaperError {
    const message = "the identity provider's keys cannot be fetched; Taper's log has the cause";
    return new TaperError("unavailable", message, { retryAfter: COOLDOWN_MS / 1000 });
  }

  async #refresh(observer: Observer): Promise<void> {
    if (this.#lastDownload && this.#isWithin(this.#lastDownload.startedAtMs, COOLDOWN_MS)) {
      // A download that never ends counts as a failure, and the next one starts after the cooldown.
      return this.#lastDownload.withTimeoutFallback(DOWNLOAD_TIMEOUT_MS, () => {
        this.#down = true;
      });
    }
    this.#lastDownload = new Flight(this.#download(observer), this.#clock.now());
    await this.#lastDownload.result;
  }

  async #download(observer: Observer): Promise<void> {
    try {
      const { keys, skipped } = await usableKeys(await downloadKeySet(this.#get, this.provider));
      for (const line of skipped) if (!this.#skipped.includes(line)) warn(observer, this.provider, line);
      this.#skipped = skipped;
      this.#good = { keys, atMs: this.#clock.now() };
      this.#down = false;
    } catch (error) {
      this.#down = true;
      warn(observer, this.provider, explain(error));
    }
  }
}

export async function keySourceOf(
  provider: IdentityProvider,
  get: Get,
  clock: Clock,
  observer: Observer,
): Promise<KeySource> {
  if (!provider.jwks) return new KeyCache(provider, get, clock);
  const { keys, skipped } = await usableKeys(provider.jwks);
  for (const line of skipped) warn(observer, provider, line);
  return { provider, current: async () => keys, newest: async () => keys };
}
