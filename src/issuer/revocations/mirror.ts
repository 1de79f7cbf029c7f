// The whole revoked set in memory, so that a check reads no database. The runtime calls `catchUp` on a timer.

import { type Grant, groupIdsOf, idsOf, scopedIdsOf, subjectOfScopedId } from "../../access/grant.js";
import type { NumberedRevocation, RevocationTable } from "../../store/revocations.js";
import { CLOCK_MARGIN } from "../../store/sweep.js";
import { TaperError } from "../../support/errors.js";
import { yieldToEventLoop } from "../../support/scheduler.js";
import { IdSet } from "./id-set.js";
import type { Revocations } from "./revocations.js";

const PAGE = 2000;

type Log = Pick<RevocationTable, "from" | "incarnation">;

/** What has been read of one incarnation of the store's log. */
class LogCopy {
  readonly ids = new IdSet();
  /** The generation in which each group was last revoked. */
  readonly #generationByGroup = new Map<string, number>();
  /** The ids from `subjectScopedId`. They are kept apart, to be dropped when their subject is revoked as a whole. */
  readonly #namedBySubject = new Map<string, IdSet>();
  readonly incarnation: string;
  #newest: NumberedRevocation | undefined;

  constructor(incarnation: string) {
    this.incarnation = incarnation;
  }

  /** The next page starts with the newest row again, as a bookmark. */
  get position(): number {
    return this.#newest?.[0] ?? 0;
  }

  /**
   * Whether these rows are from the log that this copy has been following. The bookmark's row may have been swept, but
   * only once later rows exist. So a log with nothing from there on, or with another id there, has been replaced.
   */
  isContinuedBy([first]: readonly NumberedRevocation[]): boolean {
    if (!this.#newest) return true;
    const [seq, id] = this.#newest;
    return first !== undefined && (first[0] > seq || first[1] === id);
  }

  get size(): number {
    let size = this.ids.size + this.#generationByGroup.size;
    for (const named of this.#namedBySubject.values()) size += named.size;
    return size;
  }

  revokes(id: string, generation: number): boolean {
    const subject = subjectOfScopedId(id);
    if (subject !== undefined) return this.#namedBySubject.get(subject)?.has(id) ?? false;
    return this.ids.has(id) || this.#revokesGroup(id, generation);
  }

  /** The same as `revokes` for each of its ids. It is quicker, since it looks for each only where its kind is kept. */
  revokesGrant(grant: Grant): boolean {
    const named = this.#namedBySubject.get(grant.subject);
    return (
      idsOf(grant).some((id) => this.ids.has(id)) ||
      groupIdsOf(grant.subject).some((id) => this.#revokesGroup(id, grant.lineage.generation)) ||
      (named !== undefined && scopedIdsOf(grant).some((id) => named.has(id)))
    );
  }

  #revokesGroup(id: string, generation: number): boolean {
    return generation < (this.#generationByGroup.get(id) ?? 0);
  }

  add(rows: readonly NumberedRevocation[]): void {
    for (const [, id, expiresAt, generation] of rows) {
      if (generation) {
        this.#generationByGroup.set(id, generation);
        this.#namedBySubject.delete(id);
      } else this.#setFor(id).add(id, expiresAt);
    }
    this.#newest = rows.at(-1);
  }

  #setFor(id: string): IdSet {
    const subject = subjectOfScopedId(id);
    if (subject === undefined) return this.ids;
    const named = this.#namedBySubject.get(subject) ?? new IdSet(1);
    this.#namedBySubject.set(subject, named);
    return named;
  }
}

export class RevocationMirror implements Revocations {
  readonly #table: Log;
  readonly #maxStalenessMs: number;
  readonly #elapsedMs: () => number;
  #inUse = new LogCopy("");
  /**
   * The copy that new rows go into. That is the one in use, except after a restore: checks then keep to the old copy
   * until the new one is complete.
   */
  #loading = this.#inUse;
  #epoch = 0;
  #currentAtMs = Number.NEGATIVE_INFINITY;
  #reading: Promise<void> = Promise.resolve();
  #queued: Promise<void> | undefined;

  constructor(table: Log, maxStaleness: number, elapsedMs: () => number) {
    this.#table = table;
    this.#maxStalenessMs = maxStaleness * 1000;
    this.#elapsedMs = elapsedMs;
  }

  get size(): number {
    return this.#inUse.size;
  }

  get epoch(): number {
    return this.#epoch;
  }

  get stalenessMs(): number {
    return this.#elapsedMs() - this.#currentAtMs;
  }

  assertReady(): void {
    if (this.stalenessMs <= this.#maxStalenessMs) return;
    throw new TaperError(
      "unavailable",
      "revocations are stale: the store has been out of reach beyond maxStaleness",
      {
        retryAfter: 1,
      },
    );
  }

  anyRevoked(ids: readonly string[], generation = 0): boolean {
    this.assertReady();
    return ids.some((id) => this.#inUse.revokes(id, generation));
  }

  isRevoked(grant: Grant): boolean {
    this.assertReady();
    return this.#inUse.revokesGrant(grant);
  }

  /** A read already under way may have missed the caller's write, so callers share the next one. */
  catchUp(): Promise<void> {
    this.#queued ??= this.#reading.then(() => {
      this.#queued = undefined;
      const read = this.#read();
      this.#reading = read.catch(() => {});
      return read;
    });
    return this.#queued;
  }

  forgetExpired(now: number): Promise<void> {
    return this.#inUse.ids.removeExpiredBefore(now - CLOCK_MARGIN);
  }

  async #read(): Promise<void> {
    for (;;) {
      const startedAtMs = this.#elapsedMs();
      const rows = await this.#table.from(this.#loading.position, PAGE);
      // Asked after the rows. If it were asked before, a restore between the two would pass its rows off as the old
      // log's.
      const incarnation = await this.#table.incarnation();
      if (incarnation !== this.#loading.incarnation || !this.#loading.isContinuedBy(rows)) {
        this.#loading = new LogCopy(incarnation);
        this.#epoch++;
        continue;
      }
      this.#loading.add(rows);
      if (rows.length < PAGE) {
        this.#inUse = this.#loading;
        this.#currentAtMs = startedAtMs;
        return;
      }
      // Awaiting SQLite lets no request run, since it answers an indexed read at once.
      await yieldToEventLoop();
    }
  }
}
