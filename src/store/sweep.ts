import { sql } from "kysely";
import type { Database } from "./database.js";

/** Rows outlive their tokens by this many seconds, so that an instance whose clock is behind revives none. */
export const CLOCK_MARGIN = 3600;

const BATCH = 1000;

const EXPIRING = [
  { table: "pairs", key: "seq", end: "endsAt" },
  { table: "counters", key: "id", end: "expiresAt" },
  { table: "serviceTokens", key: "seq", end: "expiresAt" },
  { table: "revocations", key: "seq", end: "expiresAt" },
] as const;

/** Removes one batch of expired rows from each table, and tells whether more may be left. */
export async function sweepOnce(db: Database, now: number): Promise<boolean> {
  let more = false;
  for (const { table, key, end } of EXPIRING) {
    const [name, id] = [sql.table(table), sql.id(key)];
    // Instances find their place in the revocations by the newest one, so it stays.
    const sparing = table === "revocations" ? sql`and seq < (select max(seq) from revocations)` : sql``;
    const expired = sql`select ${id} from ${name} where ${sql.id(end)} < ${now - CLOCK_MARGIN} ${sparing} limit ${BATCH}`;
    const removed = await db.all(
      db.raw(sql`delete from ${name} where ${id} in (${expired}) returning ${id}`),
    );
    more ||= removed.length === BATCH;
  }
  return more;
}
