// How many rows one user may write in a minute, shared out so that no holder can use up another's.
//
// A write counts against the token that makes it, and against each token above it. A token and its descendants
// may use three quarters of what is left to its parent's family. So a flood always leaves some to the parent and the
// siblings, and no number of children or of levels adds to the total.
//
// Those who share one secret look alike, so one of them can spend their whole allowance. A reserve is kept for that
// case, and each address that has written little may draw on it.

import { type Address, rateLimitPrefix } from "../../access/address.js";
import { type Grant, tokenIdsOf } from "../../access/grant.js";
import { Cache, MEBIBYTE } from "../../support/cache.js";
import { TaperError } from "../../support/errors.js";

const MINUTE_MS = 60_000;
const SHARE = 0.75;
/** The reserve is as large as the allowance, and one address may use this much of it. */
const RESERVE_SHARE = 0.01;
const CACHE_BYTES = 16 * MEBIBYTE;
/** One entry of `used`, with its id. */
const COUNT_BYTES = 100;
const EVERYONE = "";
const RESERVE = "reserve";

interface Minute {
  readonly endsAtMs: number;
  /** By the id at the head of each family, and by address. */
  readonly used: Map<string, number>;
}

/**
 * The families that `grant` belongs to, widest first. A pair is a family, or each refresh would give a token with no
 * parent and so a new share. They are read from the lineage, since a signed token has its pair's id nowhere else.
 */
function familiesOf(grant: Grant): string[] {
  const pair = grant.lineage.keyAndPairIds.filter((id) => id !== grant.bindings.key);
  return [EVERYONE, ...pair, ...tokenIdsOf(grant)];
}

/**
 * Each outside identity of a workload has an allowance, and so has each API key that is sent beside a password.
 * A password or key counts apart from its tokens, so none of them can block it.
 */
function holderOf({ subject, lineage, bindings, id }: Grant): string {
  return [subject, lineage.identityId, bindings.key, id === undefined ? "itself" : "tokens"].join(" ");
}

export class Allowance {
  readonly #perMinute: number;
  readonly #complaint: string;
  readonly #elapsedMs: () => number;
  readonly #minutes = new Cache<Minute>(CACHE_BYTES);

  constructor(perMinute: number, complaint: string, elapsedMs: () => number) {
    this.#perMinute = perMinute;
    this.#complaint = complaint;
    this.#elapsedMs = elapsedMs;
  }

  /** Counts one write, or throws. Only a write that comes with its `address` may draw on the reserve. */
  take(grant: Grant, address?: Address): void {
    const key = holderOf(grant);
    const nowMs = this.#elapsedMs();
    const known = this.#minutes.get(key);
    const { endsAtMs, used } =
      known && nowMs < known.endsAtMs ? known : { endsAtMs: nowMs + MINUTE_MS, used: new Map() };
    const families = familiesOf(grant);
    const places = address ? [`address ${rateLimitPrefix(address)}`] : [];
    const hasRoom = this.#hasRoom(families, used);
    if (!hasRoom && !places.some((place) => this.#hasReserve(place, used))) {
      const retryAfter = Math.ceil((endsAtMs - nowMs) / 1000);
      throw new TaperError("throttled", `${this.#complaint}; try again in ${retryAfter} s`, { retryAfter });
    }
    for (const name of [...(hasRoom ? families : [RESERVE]), ...places])
      used.set(name, (used.get(name) ?? 0) + 1);
    // The cache would drop a value that is larger than itself, and so reset the count.
    this.#minutes.set(key, { endsAtMs, used }, Math.min(used.size * COUNT_BYTES, CACHE_BYTES / 2));
  }

  #hasReserve(place: string, used: Minute["used"]): boolean {
    return (
      (used.get(place) ?? 0) < this.#perMinute * RESERVE_SHARE && (used.get(RESERVE) ?? 0) < this.#perMinute
    );
  }

  #hasRoom(families: readonly string[], used: Minute["used"]): boolean {
    let left = this.#perMinute - (used.get(EVERYONE) ?? 0);
    for (const family of families.slice(1)) {
      if (left < 1) return false;
      const own = used.get(family) ?? 0;
      left = Math.max(1, Math.floor((left + own) * SHARE)) - own;
    }
    return left >= 1;
  }
}
