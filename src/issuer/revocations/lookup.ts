// For isolates, which have neither timers nor room for the whole set: ask the store, and trust "not revoked" briefly.

import { LRUCache } from "lru-cache";
import type { RevocationTable } from "../../store/revocations.js";
import type { Revocations } from "./revocations.js";

export class RevocationLookup implements Revocations {
  readonly #table: Pick<RevocationTable, "revokedAmong">;
  readonly #trustMs: number;
  readonly #elapsedMs: () => number;
  #aliveAtMs = RevocationLookup.#emptyCache();

  static #emptyCache(): LRUCache<string, number> {
    return new LRUCache({ max: 5000 });
  }

  /** Uses half of the lag, and leaves the rest to guards that cache this instance's answers. */
  constructor(table: Pick<RevocationTable, "revokedAmong">, revocationLag: number, elapsedMs: () => number) {
    this.#table = table;
    this.#trustMs = (revocationLag * 1000) / 2;
    this.#elapsedMs = elapsedMs;
  }

  async anyRevoked(ids: readonly string[]): Promise<boolean> {
    const aliveAtMs = this.#aliveAtMs;
    const askedAtMs = this.#elapsedMs();
    const doubtful = ids.filter(
      (id) => askedAtMs - (aliveAtMs.get(id) ?? Number.NEGATIVE_INFINITY) >= this.#trustMs,
    );
    if (doubtful.length === 0) return false;
    const revoked = await this.#table.revokedAmong(doubtful);
    for (const id of doubtful) {
      if (!revoked.includes(id)) aliveAtMs.set(id, askedAtMs);
    }
    return revoked.length > 0;
  }

  /** Replaces the cache, so that a look-up still in flight writes its old answer into the discarded one. */
  async catchUp(): Promise<void> {
    this.#aliveAtMs = RevocationLookup.#emptyCache();
  }

  async assertReady(): Promise<void> {
    await this.anyRevoked([""]);
  }
}
