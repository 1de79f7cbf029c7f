// Watches a request's token, from when Taper first accepts it until the request ends. It says when Taper must be asked
// again and when the request must be cut off, and a `Watcher` sees to both. All its times are by `Clock.elapsed`.

import type { RemoteAnswer } from "../guard/remote/checker.js";
import { TaperError } from "../support/errors.js";
import type { Link, Member } from "../support/roster.js";
import { type Acceptance, acceptanceOf, type Question } from "./rechecks.js";
import type { GatewaySettings, UpstreamRoute } from "./route.js";

export interface WatchedRequest {
  readonly question: Question;
  /** The answer by which the token was accepted. */
  readonly answer: RemoteAnswer;
  /** Its upstream as it is now. It throws if a reloaded file no longer allows the request. */
  currentRoute(): UpstreamRoute;
}

const NEVER = Number.POSITIVE_INFINITY;
/** A question that got no answer is repeated after a quarter of the usual interval, but no sooner than this. */
const SHORTEST_RETRY_MS = 500;

export class Watch implements Member<Watch> {
  link: Link<Watch> | undefined;
  readonly request: WatchedRequest;
  /** `NEVER` while a question is under way. */
  askAtMs = NEVER;
  /** From when it may be asked about early, beside others. */
  mayAskAtMs = NEVER;
  readonly #settings: GatewaySettings;
  readonly #onStop: (watch: Watch) => void;
  #latest: Acceptance;
  /** When the first question since `#latest` was asked. */
  #waitingSinceMs = NEVER;
  #outage: TaperError | undefined;
  #text: string | undefined;
  #listener: ((error: TaperError) => void) | undefined;
  #error: TaperError | undefined;
  #isOver = false;

  constructor(request: WatchedRequest, settings: GatewaySettings, onStop: (watch: Watch) => void) {
    this.request = request;
    this.#settings = settings;
    this.#onStop = onStop;
    this.#latest = acceptanceOf(request.answer, settings.clock);
    this.accepted(this.#latest);
  }

  /** Replaces any earlier listener. If the request has been cut already, `listener` is called at once. */
  onCut(listener: (error: TaperError) => void): void {
    this.#listener = listener;
    if (this.#error) listener(this.#error);
  }

  /** Settles as `work` does, unless the request is cut first. It replaces the listener. */
  during<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onCut(reject);
      work.then(resolve, reject);
    });
  }

  cut(error: TaperError): void {
    if (this.#isOver) return;
    this.stop();
    this.#error = error;
    this.#listener?.(error);
  }

  stop(): void {
    this.#isOver = true;
    this.#onStop(this);
  }

  /** The question as JSON. Most requests end before it is needed. */
  get text(): string {
    this.#text ??= JSON.stringify(this.request.question);
    return this.#text;
  }

  get batchSize(): number {
    return this.#latest.batchSize;
  }

  get cutAtMs(): number {
    return Math.min(this.#expiresAtMs, this.#givesUpAtMs);
  }

  get wakeAtMs(): number {
    return Math.min(this.askAtMs, this.cutAtMs);
  }

  asking(nowMs: number): void {
    this.askAtMs = this.mayAskAtMs = NEVER;
    this.#waitingSinceMs = Math.min(this.#waitingSinceMs, nowMs);
  }

  accepted(acceptance: Acceptance): void {
    this.#latest = acceptance;
    this.#waitingSinceMs = NEVER;
    this.#outage = undefined;
    this.#askAfter(acceptance.askedAtMs, this.#intervalMs);
  }

  unanswered(outage: TaperError): void {
    this.#outage = outage;
    this.#askAfter(this.#settings.clock.elapsed(), Math.max(SHORTEST_RETRY_MS, this.#intervalMs / 4));
  }

  /** Why the request is cut off at `cutAtMs`. */
  lapse(): TaperError {
    if (this.#expiresAtMs <= this.#givesUpAtMs)
      return new TaperError("expired_token", "the token has expired");
    const message = "Taper gave no verdict for too long, so the request is cut off";
    return new TaperError("unavailable", message, { cause: this.#outage?.cause, retryAfter: 1 });
  }

  get #intervalMs(): number {
    return Math.max(this.#latest.recheckMs, this.#settings.recheckMs ?? 0);
  }

  get #expiresAtMs(): number {
    return this.#latest.askedAtMs + this.#latest.expiresInMs;
  }

  /**
   * Taper's `staleMs` allows for its own interval, so a longer one is added. And Taper always has its whole timeout to
   * answer in, which is all that an older one gets.
   */
  get #givesUpAtMs(): number {
    const { askedAtMs, staleMs, recheckMs } = this.#latest;
    const staleAtMs = askedAtMs + staleMs + (this.#intervalMs - recheckMs);
    return Math.max(staleAtMs, this.#waitingSinceMs + this.#settings.taper.timeoutMs);
  }

  #askAfter(fromMs: number, waitMs: number): void {
    this.askAtMs = fromMs + waitMs;
    this.mayAskAtMs = fromMs + waitMs / 2;
  }
}
