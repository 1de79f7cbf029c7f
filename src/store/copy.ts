import { sql } from "kysely";
import type { Database, Statement } from "./database.js";
import { formatOf, raisingFormat } from "./formats.js";
import { NAMED_USAGE, numberedRevocations } from "./revocations.js";
import { RECORD_TABLES, type Tables } from "./tables.js";

/** Typed so that a new table cannot be forgotten here. */
const KEY_BY_TABLE: Record<Exclude<keyof Tables, "schemaVersions">, readonly string[]> = {
  facts: ["name"],
  // Before the tables that it counts.
  usage: ["organization", "kind"],
  users: ["folded"],
  roles: ["folded"],
  roleMembers: ["organization", "role", "member"],
  roleVersions: ["organization"],
  apiKeys: ["id"],
  retiredSecrets: ["folded"],
  workloads: ["folded"],
  pairs: ["seq"],
  revocations: ["seq"],
  counters: ["id"],
  serviceTokens: ["seq"],
  providerKeys: ["provider"],
};

const TABLES = Object.keys(KEY_BY_TABLE) as (keyof typeof KEY_BY_TABLE)[];

type Row = Record<string, unknown>;

async function* pagesOf(db: Database, table: keyof typeof KEY_BY_TABLE): AsyncGenerator<Row[]> {
  const columns = KEY_BY_TABLE[table];
  const key = sql.join(columns.map((column) => sql.id(column)));
  // A record can be large. Other rows have well under 1 KB.
  const limit = RECORD_TABLES.some((name) => name === table) ? 100 : 5000;
  const source =
    table === "revocations"
      ? sql`(select seq, id, "expiresAt", generation from ${numberedRevocations(db)}) as rows_in_order`
      : sql.table(table);
  let after = sql`true`;
  for (;;) {
    const page = await db.all(
      db.rawSelect(sql<Row>`select * from ${source} where ${after} order by ${key} limit ${limit}`),
    );
    yield page;
    if (page.length < limit) return;
    after = sql`(${key}) > (${sql.join(columns.map((column) => page.at(-1)?.[column]))})`;
  }
}

export async function isEmpty(db: Database): Promise<boolean> {
  for (const table of TABLES) {
    if (await db.findsAny(db.rawSelect(sql`select 1 from ${sql.table(table)} limit 1`))) return false;
  }
  return true;
}

/** The inserts that put every row of `from` into `to`. Each page is added to `counts` as it is read. */
export async function* copyStatements(
  from: Database,
  to: Database,
  counts: Record<string, number>,
): AsyncGenerator<Statement> {
  for (const table of TABLES) {
    for await (const page of pagesOf(from, table)) {
      counts[table] = (counts[table] ?? 0) + page.length;
      // The target numbers rows afresh, in the same order, and its triggers count them as they arrive.
      const rows = page.map(({ seq: _, ...row }) =>
        table === "usage" && row.kind !== NAMED_USAGE ? { ...row, count: 0, bytes: 0 } : row,
      );
      yield* to.insertMany(table, rows).map((insert) => insert.compile());
    }
  }
  yield* raisingFormat(to, await formatOf(to), await formatOf(from)).map((change) => change.compile());
}
