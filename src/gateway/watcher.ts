// Keeps the time for a set of watches with one timer, so that their tokens can be asked about together.

import { asTaperError, TaperError } from "../support/errors.js";
import { Roster } from "../support/roster.js";
import { yieldToEventLoop } from "../support/scheduler.js";
import { isNoVerdict } from "./patience.js";
import { type Acceptance, type Recheck, recheckAll } from "./rechecks.js";
import type { GatewaySettings, UpstreamRoute } from "./route.js";
import { Watch, type WatchedRequest } from "./watch.js";

/** A slow answer may have run out by the time it arrives. Without this, Taper would then be asked with no pause. */
const SHORTEST_WAIT_MS = 10;
/** `setTimeout` fires at once if it is given more than 24 days. */
const LONGEST_WAIT_MS = 86_400_000;
/** A cut writes to the log and closes two sockets. */
const CUTS_PER_SLICE = 64;
const NEVER = Number.POSITIVE_INFINITY;

/** On Workers each request needs its own, since a timer ends with the request that set it. */
export class Watcher {
  readonly #settings: GatewaySettings;
  readonly #watches = new Roster<Watch>();
  /** Those that wait to be cut, each with its reason. */
  readonly #doomed = new Map<Watch, () => TaperError>();
  #cutting: Promise<void> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #wakeAtMs = NEVER;
  #reported: TaperError | undefined;
  #closedBy: TaperError | undefined;

  constructor(settings: GatewaySettings) {
    this.#settings = settings;
  }

  start(request: WatchedRequest): Watch {
    if (this.#closedBy) throw this.#closedBy;
    const watch = new Watch(request, this.#settings, this.#forget);
    this.#watches.add(watch);
    this.#wakeBy(watch.wakeAtMs);
    return watch;
  }

  /** Cuts every open request, and refuses any later one. */
  async close(error: TaperError): Promise<void> {
    this.#closedBy = error;
    for (const watch of this.#watches.members()) this.#doom(watch, () => error);
    await this.#cutting;
  }

  readonly #forget = (watch: Watch): void => {
    if (!this.#watches.delete(watch) || !this.#watches.isEmpty) return;
    clearTimeout(this.#timer);
    this.#wakeAtMs = NEVER;
  };

  #doom(watch: Watch, reason: () => TaperError): void {
    if (!this.#watches.has(watch)) return;
    this.#forget(watch);
    this.#doomed.set(watch, reason);
    this.#cutting ??= Promise.resolve().then(() => this.#cutDoomed());
  }

  async #cutDoomed(): Promise<void> {
    let count = 0;
    for (const [watch, reason] of this.#doomed) {
      this.#doomed.delete(watch);
      watch.cut(reason());
      if (++count % CUTS_PER_SLICE === 0) await yieldToEventLoop();
    }
    this.#cutting = undefined;
  }

  #wakeBy(atMs: number): void {
    if (atMs >= this.#wakeAtMs) return;
    const waitMs = Math.max(SHORTEST_WAIT_MS, Math.ceil(atMs - this.#settings.clock.elapsed()));
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#wake(), Math.min(waitMs, LONGEST_WAIT_MS));
    // A wait that is as short as it can be is not started again, or a run of slow answers could put it off for ever.
    this.#wakeAtMs = waitMs === SHORTEST_WAIT_MS ? Number.NEGATIVE_INFINITY : atMs;
  }

  #wake(): void {
    const nowMs = this.#settings.clock.elapsed();
    const ready: Watch[] = [];
    const due = new Set<string>();
    for (const watch of this.#watches.members()) {
      if (nowMs >= watch.cutAtMs) this.#doom(watch, () => watch.lapse());
      else if (nowMs >= watch.mayAskAtMs) {
        ready.push(watch);
        if (nowMs >= watch.askAtMs) due.add(watch.text);
      }
    }
    // Those that would soon be due come along if that takes no call of their own. From then on they keep in step.
    if (due.size > 0)
      this.#ask(
        ready.filter((watch) => watch.batchSize > 0 || due.has(watch.text)),
        nowMs,
      );
    let nextMs = NEVER;
    for (const watch of this.#watches.members()) nextMs = Math.min(nextMs, watch.wakeAtMs);
    this.#wakeAtMs = NEVER;
    this.#wakeBy(nextMs);
  }

  /** Requests with the same token, key and address share one question. */
  #ask(watches: readonly Watch[], nowMs: number): void {
    const byRoute = new Map<UpstreamRoute, Map<string, [Watch, ...Watch[]]>>();
    for (const watch of watches) {
      watch.asking(nowMs);
      try {
        const route = watch.request.currentRoute();
        const byText = byRoute.get(route) ?? new Map();
        byRoute.set(route, byText);
        const alike = byText.get(watch.text);
        if (alike) alike.push(watch);
        else byText.set(watch.text, [watch]);
      } catch (error) {
        this.#doom(watch, () => asTaperError(error));
      }
    }
    for (const [{ remote }, byText] of byRoute) {
      const rechecks = Array.from(byText.values(), (alike): Recheck => {
        const [{ request, text, batchSize }] = alike;
        return {
          question: request.question,
          text,
          batchSize,
          settle: (outcome) => this.#settle(alike, outcome),
        };
      });
      recheckAll(remote, rechecks, this.#settings.clock);
    }
  }

  /** All the questions of a batch fail with one error. Its own message is about a request that is refused. */
  #report(outage: TaperError): void {
    if (outage === this.#reported) return;
    this.#reported = outage;
    const message = "Taper gave no verdict about open requests, so it will be asked again";
    this.#settings.observer.fault(new Error(message, { cause: outage.cause }));
  }

  #settle(watches: readonly Watch[], outcome: Acceptance | TaperError): void {
    if (outcome instanceof TaperError && isNoVerdict(outcome)) this.#report(outcome);
    for (const watch of watches) {
      if (!(outcome instanceof TaperError)) watch.accepted(outcome);
      else if (isNoVerdict(outcome)) watch.unanswered(outcome);
      else this.#doom(watch, () => outcome);
      if (this.#watches.has(watch)) this.#wakeBy(watch.wakeAtMs);
    }
  }
}
