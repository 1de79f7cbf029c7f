// An upstream has two capacities: of bytes in memory, and of open requests. A subject may use all of one while nobody
// else wants any. Once it is full, whoever holds the most gives way to whoever would still hold less.

import type { Clock } from "../support/clock.js";
import { TaperError } from "../support/errors.js";
import { type Member, Roster } from "../support/roster.js";

const HEARTBEAT_MS = 1000;
const LONGEST_SILENCE_MS = 10_000;

/** What one request has of a capacity. */
export interface Hold {
  /** Throws a 503 if there is no room, or if the hold has ended. */
  take(amount: number): void;
  release(amount: number): void;
  /** Releases all, for good. */
  end(): void;
}

interface Holder extends Member<Holder> {
  readonly subject: string;
  readonly cut: (error: TaperError) => void;
  amount: number;
  isOver: boolean;
  heartbeat: ReturnType<typeof setInterval> | undefined;
  seenAtMs: number;
}

/** What one subject has. */
interface Share {
  amount: number;
  /** The oldest is first. */
  readonly holders: Roster<Holder>;
}

/** Of equals, the last. */
function largest<Item extends { readonly amount: number }>(items: Iterable<Item>): Item | undefined {
  let found: Item | undefined;
  for (const item of items) if (!found || item.amount >= found.amount) found = item;
  return found;
}

export class Capacity {
  /** Lowering it cuts nothing off. */
  limit: number;
  readonly #whenFull: (limit: number) => string;
  readonly #heartbeatClock: Clock | undefined;
  readonly #shares = new Map<string, Share>();
  #used = 0;
  #sweptAtMs = 0;

  /**
   * `heartbeatClock` is for Workers. There a request that is cancelled runs no more code, and so releases nothing, and
   * no request may touch another's streams. So each holder has a timer, which shows that it lives and cuts it off.
   */
  constructor(limit: number, whenFull: (limit: number) => string, heartbeatClock?: Clock) {
    this.limit = limit;
    this.#whenFull = whenFull;
    this.#heartbeatClock = heartbeatClock;
  }

  get used(): number {
    return this.#used;
  }

  /** `cut` is called if the request must give way to another subject's. Its hold has ended by then. */
  holdFor(subject: string, cut: (error: TaperError) => void): Hold {
    const holder: Holder = {
      subject,
      cut,
      amount: 0,
      isOver: false,
      heartbeat: undefined,
      seenAtMs: 0,
      link: undefined,
    };
    return {
      take: (amount) => this.#take(holder, amount),
      release: (amount) => this.#add(holder, -Math.min(amount, holder.amount)),
      end: () => {
        clearInterval(holder.heartbeat);
        this.#end(holder);
      },
    };
  }

  #take(holder: Holder, amount: number): void {
    if (this.#heartbeatClock) this.#forgetSilent(this.#heartbeatClock.elapsed());
    if (holder.isOver) throw this.#gaveWay();
    // Under a limit that was lowered, one request displaces no more than it needs for itself.
    const limit = Math.max(this.limit, this.#used);
    while (this.#used + amount > limit) this.#displaceFor(holder, amount);
    this.#add(holder, amount);
    if (this.#heartbeatClock) holder.heartbeat ??= this.#startHeartbeat(holder, this.#heartbeatClock);
  }

  /** The largest request goes, so that few do. Of equals it is the newest, which has the least to lose. */
  #displaceFor({ subject }: Holder, amount: number): void {
    const wanted = (this.#shares.get(subject)?.amount ?? 0) + amount;
    const richest = largest(this.#shares.values());
    const displaced = richest && richest.amount > wanted ? largest(richest.holders.members()) : undefined;
    if (!displaced) throw new TaperError("unavailable", this.#whenFull(this.limit), { retryAfter: 1 });
    this.#end(displaced);
    if (!this.#heartbeatClock) displaced.cut(this.#gaveWay());
  }

  #gaveWay(): TaperError {
    const message = `${this.#whenFull(this.limit)}; this subject had the most, so its request gave way to another's`;
    return new TaperError("unavailable", message, { retryAfter: 1 });
  }

  #add(holder: Holder, amount: number): void {
    if (amount === 0) return;
    const share = this.#shares.get(holder.subject) ?? { amount: 0, holders: new Roster<Holder>() };
    holder.amount += amount;
    share.amount += amount;
    this.#used += amount;
    if (holder.amount > 0) share.holders.add(holder);
    else share.holders.delete(holder);
    if (share.amount > 0) this.#shares.set(holder.subject, share);
    else this.#shares.delete(holder.subject);
  }

  #end(holder: Holder): void {
    holder.isOver = true;
    this.#add(holder, -holder.amount);
  }

  #startHeartbeat(holder: Holder, clock: Clock): Holder["heartbeat"] {
    holder.seenAtMs = clock.elapsed();
    return setInterval(() => {
      holder.seenAtMs = clock.elapsed();
      if (!holder.isOver) return;
      clearInterval(holder.heartbeat);
      holder.cut(this.#gaveWay());
    }, HEARTBEAT_MS);
  }

  #forgetSilent(nowMs: number): void {
    if (nowMs - this.#sweptAtMs < HEARTBEAT_MS) return;
    this.#sweptAtMs = nowMs;
    for (const { holders } of this.#shares.values())
      for (const holder of holders.members())
        if (nowMs - holder.seenAtMs > LONGEST_SILENCE_MS) this.#end(holder);
  }
}
