import { type RawBuilder, sql } from "kysely";
import type { Database } from "./database.js";
import { numberedRevocations } from "./revocations.js";

/** Rows outlive their tokens by this many seconds, so that an instance whose clock is behind revives none. */
export const CLOCK_MARGIN = 3600;

/** Rows in one statement. D1 answers nothing else while it runs one. */
const ROWS_PER_DELETE = 5000;

const EXPIRING = [
  { table: "pairs", key: "seq", end: "endsAt" },
  { table: "counters", key: "id", end: "expiresAt" },
  { table: "serviceTokens", key: "seq", end: "expiresAt" },
  { table: "revocations", key: "id", end: "expiresAt" },
] as const;

type Expiring = (typeof EXPIRING)[number];

function expiredKeys(
  db: Database,
  { table, key, end }: Expiring,
  now: number,
  limit: number,
): RawBuilder<unknown> {
  // Instances use the newest revocation as a bookmark, and would take its absence for a restore. So it stays.
  const exceptNewest =
    table === "revocations"
      ? sql`and id <> (select id from ${numberedRevocations(db)} order by seq desc limit 1)`
      : sql``;
  return sql`select ${sql.id(key)} from ${sql.table(table)} where ${sql.id(end)} < ${now - CLOCK_MARGIN} ${exceptNewest} limit ${limit}`;
}

/**
 * Removes expired rows in at most `queries` queries, and tells whether any are left. The first query counts the expired
 * rows, so that the rest are spent only where there is work. Those go round the tables, one batch for each at a time.
 */
export async function sweepWithin(
  db: Database,
  now: number,
  queries: number,
  batch = ROWS_PER_DELETE,
): Promise<boolean> {
  const counts = EXPIRING.map(
    (expiring) =>
      sql`(select count(*) from (${expiredKeys(db, expiring, now, queries * batch)}) as expired) as ${sql.id(expiring.table)}`,
  );
  const [found] = await db.scan(
    db.rawSelect(sql<Record<Expiring["table"], number>>`select ${sql.join(counts)}`),
  );
  const schedule = Array.from({ length: queries }, (_, round) =>
    EXPIRING.filter(({ table }) => (found?.[table] ?? 0) > round * batch),
  ).flat();
  for (const expiring of schedule.slice(0, queries - 1)) {
    const keys = expiredKeys(db, expiring, now, batch);
    await db.write(
      db.raw(sql`delete from ${sql.table(expiring.table)} where ${sql.id(expiring.key)} in (${keys})`),
    );
  }
  return schedule.length >= queries;
}

/** A short round of small batches, which keep other writes waiting only briefly. Tells whether rows are left. */
export function sweepOnce(db: Database, now: number): Promise<boolean> {
  return sweepWithin(db, now, 1 + EXPIRING.length, 1000);
}
