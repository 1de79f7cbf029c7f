// How much one organisation stores. Triggers keep the totals, so reading them takes the same time at any size.

import { type RawBuilder, sql } from "kysely";
import type { Database, Statement } from "./database.js";
import { failingIf } from "./precondition.js";
import { type Store, tablesOn } from "./store.js";
import { RECORD_TABLES } from "./tables.js";

const RECORDS = [...RECORD_TABLES, "providerKeys"];

const MEASURES = {
  records: { column: "count", tables: RECORDS },
  bytes: { column: "bytes", tables: RECORDS },
  tokens: { column: "count", tables: ["pairs", "serviceTokens", "counters"] },
  // Each of these deletions leaves a revocation that never expires.
  deletions: { column: "deleted", tables: ["users", "apiKeys", "workloads"] },
} as const;

export type Measure = keyof typeof MEASURES;

export function countsDeletionsOf(table: string): boolean {
  return MEASURES.deletions.tables.some((counted) => counted === table);
}

export interface Quota {
  readonly measure: Measure;
  /** The most that may be in use before the write. */
  readonly most: number;
  refusal(): Error;
}

function total(organization: string, measure: Measure): RawBuilder<number> {
  const { column, tables } = MEASURES[measure];
  return sql`(select cast(coalesce(sum(${sql.id(column)}), 0) as bigint) from usage
    where organization = ${organization} and kind in (${sql.join(tables.map(sql.lit))}))`;
}

export async function usageOf(db: Database, organization: string, measure: Measure): Promise<number> {
  const query = sql<{ used: number }>`select ${total(organization, measure)} as used`;
  return (await db.first(db.rawSelect(query)))?.used ?? 0;
}

/** `store`, for one write, which is refused while the organisation is over one of `quotas`. */
export function storeWithin({ db, within }: Store, organization: string, quotas: readonly Quota[]): Store {
  if (within) return within(organization, quotas);
  const { driver } = db;
  const excesses = quotas.map(({ measure, most }) => sql`${total(organization, measure)} > ${most}`);
  const check = failingIf(db, sql.join(excesses, sql` or `)).compile();
  let accepted = false;

  async function batch(statements: readonly Statement[], exclusive: boolean): Promise<unknown[][]> {
    // Any later batch of the same change only removes the rows that it revoked, which no quota must stop.
    if (accepted) return driver.batch(statements, exclusive);
    try {
      const rows = await driver.batch([check, ...statements], exclusive);
      accepted = true;
      return rows.slice(1);
    } catch (error) {
      for (const { measure, most, refusal } of quotas) {
        if ((await usageOf(db, organization, measure).catch(() => most)) > most) throw refusal();
      }
      throw error;
    }
  }

  return tablesOn({
    ...driver,
    write: async (statement) => (await batch([statement], true))[0] ?? [],
    batch,
  });
}
