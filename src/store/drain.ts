// Each database makes one write at a time, so a write that removed a million rows would hold up every organisation.
// Pairs and service tokens are therefore removed in batches, after the write that revoked them.

import { type RawBuilder, sql } from "kysely";
import type { Database, Query } from "./database.js";

/** Rows in one write. This many take well under a second, even on a busy machine. */
export const BATCH = 2000;

/** Longer than a SQLite writer in another process sleeps between two tries for the lock. */
const PAUSE_MS = 30;

/** Some rows of a table. An index must lead to them, in the order of `seq`. */
export interface RowSelection {
  readonly table: "pairs" | "serviceTokens";
  readonly where: RawBuilder<unknown>;
}

export function letOtherWritersIn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
}

/** Removes the newest batch of `rows`, which is usually all of them. It belongs in the write that revokes them. */
export function removingBatch(
  db: Database,
  { table, where }: RowSelection,
  applies: RawBuilder<unknown> = sql`true`,
): Query {
  const newest = sql`select seq from ${sql.table(table)} where ${where} order by seq desc limit ${sql.lit(BATCH)}`;
  return db.raw(sql`delete from ${sql.table(table)} where seq in (${newest}) and ${applies}`);
}

/** The `seq` of the newest row. Undefined when there are no more than `count` rows. */
async function newestIfMoreThan(
  db: Database,
  { table, where }: RowSelection,
  count: number,
): Promise<number | undefined> {
  const matches = sql`select seq from ${sql.table(table)} where ${where}`;
  const newest = sql<{ seq: number }>`select (${matches} order by seq desc limit 1) as seq
    where exists (${matches} limit 1 offset ${sql.lit(count)})`;
  return (await db.first(db.rawSelect(newest)))?.seq;
}

async function drain(db: Database, rows: RowSelection): Promise<void> {
  while ((await newestIfMoreThan(db, rows, 0)) !== undefined) {
    await letOtherWritersIn();
    await db.exclusiveBatch([removingBatch(db, rows)]);
  }
}

/**
 * Runs `revoke`, a write that includes `removingBatch` for each of `selections`. If it gives true, removes the rows
 * that did not fit in that batch. Rows that were added after it are kept.
 */
export async function revokeAndDrain(
  db: Database,
  selections: readonly RowSelection[],
  revoke: () => Promise<boolean>,
): Promise<boolean> {
  const backlog: RowSelection[] = [];
  for (const rows of selections) {
    // Half a batch leaves room for the rows that arrive before `revoke` commits.
    const last = await newestIfMoreThan(db, rows, BATCH / 2);
    if (last !== undefined) backlog.push({ ...rows, where: sql`${rows.where} and seq <= ${last}` });
  }
  if (!(await revoke())) return false;
  // A service token for a name that was no user has no credential id to revoke, so it may live until its row is
  // removed. These rows therefore go first, and a failure is reported.
  for (const rows of backlog.filter(({ table }) => table === "serviceTokens")) await drain(db, rows);
  // The pairs are dead already, and the sweep removes any that are left. A failure here, as when a Worker runs out of
  // queries, must not report a committed change as failed, or keep it from the audit log.
  for (const rows of backlog.filter(({ table }) => table === "pairs")) await drain(db, rows).catch(() => {});
  return true;
}

/** Whether `rows` are too many for one write. */
export async function exceedBatch(db: Database, rows: RowSelection): Promise<boolean> {
  return (await newestIfMoreThan(db, rows, BATCH)) !== undefined;
}
