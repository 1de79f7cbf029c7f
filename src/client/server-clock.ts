/** A Date header counts whole seconds and takes a moment to arrive, so one that is this little behind agrees with us. */
const AGREEMENT_MS = 2000;

/** Taper's time, as the Date header of its latest answer gave it. Expiries are by that clock, not by ours. */
export class ServerClock {
  #aheadMs = 0;

  observe(headers: Pick<Headers, "get">): void {
    const aheadMs = Date.parse(headers.get("date") ?? "") - Date.now();
    if (!Number.isNaN(aheadMs)) this.#aheadMs = aheadMs <= 0 && aheadMs > -AGREEMENT_MS ? 0 : aheadMs;
  }

  now(): number {
    return Date.now() + this.#aheadMs;
  }
}
