// Watches a request's token, from when Taper first accepts it until the request ends.

import type { RemoteAnswer } from "../guard/remote/checker.js";
import type { Clock } from "../support/clock.js";
import { asTaperError, type TaperError } from "../support/errors.js";
import { type TimedAnswer, timed } from "./rechecks.js";

export interface WatchedRequest {
  /** The answer by which the token was accepted. */
  readonly answer: RemoteAnswer;
  readonly askedAtMs: number;
  /** Rejects if the request would now be refused. It spends no use. */
  recheck(): Promise<TimedAnswer>;
}

/** A slow answer may have expired by the time it arrives. Without this, Taper would then be asked with no pause. */
const SHORTEST_WAIT_MS = 10;

/** Until `stop`, asks again each time that Taper's answer runs out. Anything but a yes cuts the request. */
export class Watch {
  readonly #request: WatchedRequest;
  readonly #clock: Clock;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #listener: ((error: TaperError) => void) | undefined;
  #error: TaperError | undefined;
  #isOver = false;

  constructor(request: WatchedRequest, clock: Clock) {
    this.#request = request;
    this.#clock = clock;
    this.#wait(timed(request.answer, request.askedAtMs));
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
    clearTimeout(this.#timer);
  }

  #wait({ untilMs }: TimedAnswer): void {
    if (this.#isOver) return;
    const waitMs = Math.max(SHORTEST_WAIT_MS, Math.ceil(untilMs - this.#clock.elapsed()));
    this.#timer = setTimeout(() => this.#ask(), waitMs);
  }

  #ask(): void {
    this.#request.recheck().then(
      (fresh) => this.#wait(fresh),
      (error: unknown) => this.cut(asTaperError(error)),
    );
  }
}
