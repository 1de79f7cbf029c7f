// A Worker can neither poll nor hold the whole revoked set. So it asks the store, and trusts the answer for a short time.

import { type Grant, revocationIdsOf } from "../../access/grant.js";
import { type RevocationTable, type RevokedBelow, revokesAny } from "../../store/revocations.js";
import { Cache, MEBIBYTE } from "../../support/cache.js";
import { FLIGHT_BYTES, Flight } from "../../support/single-flight.js";
import type { Revocations } from "./revocations.js";

/** How long a check waits for another request's query before it sends its own. */
const PATIENCE_MS = 1000;
const EPOCH_MS = 60_000;

/** Gives the revoked ones among some ids. Every check of those ids shares it, while it runs and for a short time after. */
type Query = Flight<RevokedBelow>;

export class RevocationLookup implements Revocations {
  readonly readsStore = true;
  readonly #table: Pick<RevocationTable, "findMany">;
  readonly #trustMs: number;
  readonly #elapsedMs: () => number;
  readonly #latestById = new Cache<Query>(2 * MEBIBYTE);

  /** Uses half of the lag, and leaves the rest to guards that cache this instance's answers. */
  constructor(table: Pick<RevocationTable, "findMany">, revocationLag: number, elapsedMs: () => number) {
    this.#table = table;
    this.#trustMs = (revocationLag * 1000) / 2;
    this.#elapsedMs = elapsedMs;
  }

  /** Looking up single ids cannot show that the store was restored, so the epoch rises every minute just in case. */
  get epoch(): number {
    return Math.floor(this.#elapsedMs() / EPOCH_MS);
  }

  isRevoked(grant: Grant): Promise<boolean> {
    return this.anyRevoked(revocationIdsOf(grant), grant.lineage.generation);
  }

  async anyRevoked(ids: readonly string[], generation = 0): Promise<boolean> {
    const nowMs = this.#elapsedMs();
    const recent = new Set<Query>();
    const doubtful: string[] = [];
    for (const id of ids) {
      const query = this.#latestById.get(id);
      if (query && nowMs - query.startedAtMs < this.#trustMs) recent.add(query);
      else doubtful.push(id);
    }
    const answers = [...recent].map((query) => query.withTimeoutFallback(PATIENCE_MS, () => this.#ask(ids)));
    if (doubtful.length > 0) answers.push(this.#ask(doubtful));
    return (await Promise.all(answers)).some((revoked) => revokesAny(revoked, ids, generation));
  }

  /** Also forgets the queries under way, since they may have read the store before the change. */
  async catchUp(): Promise<void> {
    this.#latestById.clear();
  }

  async assertReady(): Promise<void> {
    await this.anyRevoked([""]);
  }

  async #ask(ids: readonly string[]): Promise<RevokedBelow> {
    const startedAtMs = this.#elapsedMs();
    const query = new Flight(this.#table.findMany(ids), startedAtMs);
    for (const id of ids) this.#latestById.set(id, query, FLIGHT_BYTES);
    try {
      return await query.result;
    } catch (error) {
      for (const id of ids) if (this.#latestById.get(id) === query) this.#latestById.delete(id);
      throw error;
    }
  }
}
