// Whether a change of roles gives too much depends on several rows: the role, its members and their other roles. So the
// check is made against a version of them all, and the write fails if that version is stale. See "Role versions" in
// docs/internals/concurrency.md.

import { sql } from "kysely";
import type { Database, Query } from "./database.js";
import { failingIf } from "./precondition.js";
import type { RoleVersionRow } from "./tables.js";

type Counter = "rules" | "members";

/** The counters as they were read before the check. One that is left out is free to change. */
export type ExpectedVersion = Pick<RoleVersionRow, "organization"> & Partial<Pick<RoleVersionRow, Counter>>;

export async function roleVersionOf(db: Database, organization: string): Promise<RoleVersionRow> {
  const query = db.build.selectFrom("roleVersions").selectAll().where("organization", "=", organization);
  return (await db.first(query)) ?? { organization, rules: 0, members: 0 };
}

/** Runs `queries` as an exclusive batch, and increments `counter`. False when the last of them gave no row, or `expected` is stale. */
export async function changeIfCurrent(
  db: Database,
  expected: ExpectedVersion,
  counter: Counter,
  queries: readonly [...Query[], Query],
): Promise<boolean> {
  const { organization } = expected;
  const watched = (["rules", "members"] as const).filter((name) => expected[name] !== undefined);
  const checks = watched.map((name) =>
    failingIf(
      db,
      sql`coalesce((select ${sql.id(name)} from "roleVersions" where organization = ${organization}), 0) <> ${expected[name]}`,
    ),
  );
  const advance = db.build
    .insertInto("roleVersions")
    .values({ organization, rules: 0, members: 0, [counter]: 1 })
    .onConflict((conflict) =>
      conflict.column("organization").doUpdateSet({ [counter]: sql`${sql.id("roleVersions", counter)} + 1` }),
    );
  try {
    return await db.batchChangesAny([...checks, advance, ...queries]);
  } catch (error) {
    const current = await roleVersionOf(db, organization);
    if (watched.some((name) => current[name] !== expected[name])) return false;
    throw error;
  }
}
