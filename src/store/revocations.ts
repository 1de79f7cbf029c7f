import { type Expression, type RawBuilder, sql } from "kysely";
import { subjectScopedId } from "../access/grant.js";
import { splitSubject } from "../access/names.js";
import { NEVER } from "../access/time.js";
import { type Database, precompiled, type Query, type Select, Table } from "./database.js";
import { markingFormat2 } from "./formats.js";
import { CURRENT_GENERATION, revokingGroup } from "./generations.js";
import type { RevocationRow } from "./tables.js";

export type NumberedRevocation = readonly [
  seq: number,
  id: string,
  expiresAt: number,
  generation?: number | null,
];

/** For each revoked id, the generation below which its tokens are revoked. That is infinite unless it names a group. */
export type RevokedBelow = ReadonlyMap<string, number>;

/** How many tokens of one subject can be revoked by their ids alone. Each such row is kept for ever. */
export const MOST_NAMED = 10_000;

/** The `kind` in the `usage` table that counts those rows. No trigger keeps it, since that would slow every logout. */
export const NAMED_USAGE = "revokedIds";

export function revokesAny(revoked: RevokedBelow, ids: readonly string[], generation: number): boolean {
  return ids.some((id) => generation < (revoked.get(id) ?? 0));
}

/** The table, with its numbering as `seq`. Format 3 renames that column, and does so while instances run. */
export function numberedRevocations(db: Database): RawBuilder<unknown> {
  return db.driver.dialect === "postgres"
    ? sql`revocations as log (seq)`
    : sql`(select rowid as seq, * from revocations) as log`;
}

/** Selects the first `limit` of the ids that `addNamed` has stored for a subject. '!' follows the space. */
function namedIdsOf(subject: string, limit: number): RawBuilder<unknown> {
  return sql`select id from revocations where id > ${`${subject} `} and id < ${`${subject}!`} order by id limit ${sql.lit(limit)}`;
}

function namedUsageOf(subject: string): RawBuilder<boolean> {
  return sql`organization = ${splitSubject(subject).organization} and kind = ${NAMED_USAGE}`;
}

/** Revokes the `id` and `expiresAt` pairs that `selection` gives. It belongs in `Database.exclusiveBatch`. */
export function revokeSelected(db: Database, selection: Expression<unknown>): Query {
  return db.build
    .insertInto("revocations")
    .columns(["id", "expiresAt"])
    .expression(selection)
    .onConflict((conflict) => conflict.doNothing());
}

export class RevocationTable extends Table {
  readonly #selectPage: (seq: number, limit: number) => Select<{ json: string | null }>;

  constructor(db: Database) {
    super(db);
    const gather =
      db.driver.dialect === "postgres"
        ? sql`cast(json_agg(json_build_array(seq, id, "expiresAt", generation)) as text)`
        : sql`json_group_array(json_array(seq, id, "expiresAt", generation))`;
    // SQLite plans a statement again on each run when its limit is a bare parameter.
    const page = sql`select * from ${numberedRevocations(db)} where seq >= ${0} order by seq limit cast(${0} as integer)`;
    // A guard that cannot write may find a store with no `generation` column yet, and naming a missing column is an
    // error. SQL looks for such a name in the enclosing query next, so that has a `generation` that is always null.
    const json = sql`(select ${gather} from (${page}) as page)`;
    this.#selectPage = precompiled(
      db.rawSelect(
        sql<{
          json: string | null;
        }>`select ${json} as json from (select cast(null as bigint) as generation) as absent`,
      ),
    );
  }

  async generation(): Promise<number> {
    const query = sql<{ generation: number }>`select ${CURRENT_GENERATION} as generation`;
    return (await this.db.first(this.db.rawSelect(query)))?.generation ?? 0;
  }

  async add(row: RevocationRow): Promise<void> {
    const insert = this.db.build.insertInto("revocations").values(row);
    await this.db.exclusiveBatch([insert.onConflict((conflict) => conflict.doNothing())]);
  }

  /** Revokes a token by its id alone, which a format 1 reader would not see. Nothing says when that token expires. */
  async addNamed(subject: string, tokenId: string): Promise<void> {
    const row = { id: subjectScopedId(subject, tokenId), expiresAt: NEVER };
    const insert = this.db.build.insertInto("revocations").values(row);
    await this.db.exclusiveBatch([
      markingFormat2(this.db),
      this.db.raw(sql`insert into usage (organization, kind, count, bytes, deleted)
        select ${splitSubject(subject).organization}, ${NAMED_USAGE}, 1, 0, 0
        where not exists (select 1 from revocations where id = ${row.id})
        on conflict (organization, kind) do update set count = usage.count + 1`),
      insert.onConflict((conflict) => conflict.doNothing()),
    ]);
  }

  /** Whether the subject has MOST_NAMED such rows, or its organisation has `mostInOrganization`. */
  async hasMostNamed(subject: string, mostInOrganization: number): Promise<boolean> {
    const query = sql`select 1 as found
      where (select count(*) from (${namedIdsOf(subject, MOST_NAMED)}) as named) = ${sql.lit(MOST_NAMED)}
      or exists (select 1 from usage where ${namedUsageOf(subject)} and count >= ${mostInOrganization})`;
    return this.db.findsAny(this.db.rawSelect(query));
  }

  /** Revokes all of a subject's tokens, in place of those that were named. Only for a store of format 3. */
  async replaceNamed(subject: string): Promise<void> {
    const named = namedIdsOf(subject, 2 * MOST_NAMED);
    // Rows that an earlier release stored were never counted.
    const left = sql`count - (select count(*) from (${named}) as named)`;
    await this.db.exclusiveBatch([
      ...revokingGroup(this.db, subject),
      this.db.raw(
        sql`update usage set count = case when ${left} > 0 then ${left} else 0 end where ${namedUsageOf(subject)}`,
      ),
      this.db.raw(sql`delete from revocations where id in (${named})`),
    ]);
  }

  /** In the order in which they were committed, starting at `seq`. As one value, since rows cost far more to fetch. */
  async from(seq: number, limit: number): Promise<NumberedRevocation[]> {
    const [page] = await this.db.poll(this.#selectPage(seq, limit));
    const rows: NumberedRevocation[] = JSON.parse(page?.json ?? "[]");
    return rows.sort(([a], [b]) => a - b);
  }

  /**
   * Changes when the log may have gone back in time, which its rows need not show: after a restore it can grow again
   * and end in the same row. A SQLite store is restored only while nobody has it open.
   */
  async incarnation(): Promise<string> {
    if (this.db.driver.dialect !== "postgres") return "";
    // pg_restore and `truncate` give the index a new file, and a physical restore or a failover starts a server.
    // pg_restore makes indexes after it has loaded all rows, so until then this fails, and no half of a log is used.
    const [row] = await this.db.poll(
      this.db.rawSelect(
        sql<{
          value: string;
        }>`select concat_ws(' ', pg_relation_filepath('revocations_pkey'), extract(epoch from pg_postmaster_start_time())) as value`,
      ),
    );
    return row?.value ?? "";
  }

  async findMany(ids: readonly string[]): Promise<RevokedBelow> {
    const query = this.db.build.selectFrom("revocations").selectAll().where(this.db.among("id", ids));
    const rows = await this.db.all(query);
    return new Map(rows.map(({ id, generation }) => [id, generation ?? Number.POSITIVE_INFINITY]));
  }
}
