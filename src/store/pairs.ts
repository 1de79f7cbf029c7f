import { type Expression, type RawBuilder, type SqlBool, sql } from "kysely";
import { type Database, type Query, Table } from "./database.js";
import type { RowSelection } from "./drain.js";
import { revokeSelected } from "./revocations.js";
import type { PairRow } from "./tables.js";

export type PairTime = "createdAt" | "accessExpiresAt" | "refreshExpiresAt" | "endsAt";

export interface PairFilter {
  readonly id?: string | undefined;
  readonly keyId?: Expression<unknown> | undefined;
  readonly organization?: string | undefined;
  readonly userName?: string | undefined;
  /** Inclusive bounds. */
  readonly times?: readonly (readonly [PairTime, ">=" | "<=", number])[];
  /** Sequence numbers, as `list` gives them. */
  readonly seqs?: readonly number[];
}

export interface ListedPair extends Pick<PairRow, "id" | "organization" | "userName" | PairTime> {
  readonly seq: number;
  readonly keyName: string | null;
}

export interface PairCount extends Pick<PairRow, "organization" | "userName"> {
  readonly count: number;
}

/** The column that holds a pair's turn. */
const TURN = "generation";

export interface Pair extends Omit<PairRow, typeof TURN> {
  /** How often it has been refreshed. Only the refresh token of this turn can still be spent. */
  readonly turn: number;
}

export type Rotation = Omit<Pair, "organization" | "userName" | "createdAt">;

/** The turn of a pair that is being removed. No refresh token has it. */
const CLOSING = sql.lit(-1);

function matching({ times = [], seqs, ...equal }: PairFilter): RawBuilder<SqlBool> {
  const conditions = [
    ...Object.entries(equal).flatMap(([column, value]) =>
      value === undefined ? [] : [sql`${sql.id("pairs", column)} = ${value}`],
    ),
    // The + 0 keeps the database off the index of times, from which it would sort every match for each page.
    ...times.map(
      ([column, operator, time]) => sql`${sql.id("pairs", column)} + 0 ${sql.raw(operator)} ${time}`,
    ),
    ...(seqs ? [sql`pairs.seq in (${sql.join(seqs.map(sql.lit))})`] : []),
  ];
  return sql`${sql.join([sql`true`, ...conditions], sql` and `)}`;
}

export function pairsMatching(filter: PairFilter): RowSelection {
  return { table: "pairs", where: matching(filter) };
}

/**
 * The statements that remove matching pairs and revoke those that end after `deadBy`. They belong in
 * `Database.exclusiveBatch`. With a `limit`, the last gives the ids; leave it out only where the pairs are few.
 */
export function endingPairs(
  db: Database,
  filter: PairFilter,
  deadBy: number,
  limit?: number,
): [Query, Query, Query] {
  const matches = db.build.selectFrom("pairs").select("seq").where(matching(filter));
  const chosen = limit === undefined ? matches : matches.orderBy("seq").limit(limit);
  const closing = db.build.selectFrom("pairs").where(TURN, "=", CLOSING);
  const removal = db.build.deleteFrom("pairs").where(TURN, "=", CLOSING);
  return [
    // The revocation is kept only until just after `endsAt`, and a refresh at this moment could raise that. So the
    // pairs are first given a turn that no refresh can match.
    db.build
      .updateTable("pairs")
      .set({ [TURN]: CLOSING })
      .where("seq", "in", chosen)
      .where(matching(filter)),
    revokeSelected(db, closing.select(["id", "endsAt"]).where("endsAt", ">", deadBy)),
    limit === undefined ? removal : removal.returning("id"),
  ];
}

export class PairTable extends Table {
  async create({ turn, ...pair }: Pair): Promise<void> {
    await this.db.write(this.db.build.insertInto("pairs").values({ ...pair, [TURN]: turn }));
  }

  find(id: string): Promise<Pair | undefined> {
    return this.db.first(
      this.db.build.selectFrom("pairs").selectAll().select(`${TURN} as turn`).where("id", "=", id),
    );
  }

  /** Moves the pair on from the turn before. Of any number of callers, exactly one gets true. */
  async rotate({ id, turn, endsAt, ...next }: Rotation): Promise<boolean> {
    const update = this.db.build
      .updateTable("pairs")
      .set({
        ...next,
        [TURN]: turn,
        endsAt: sql`case when "endsAt" > ${endsAt} then "endsAt" else ${endsAt} end`,
      })
      .where((eb) => eb.and({ id, [TURN]: turn - 1 }));
    return this.db.changesAny(update.returning("id"));
  }

  list(filter: PairFilter, afterSeq: number, limit: number): Promise<ListedPair[]> {
    return this.db.scan(
      this.db.build
        .selectFrom("pairs")
        .leftJoin("apiKeys", "apiKeys.id", "pairs.keyId")
        .select(["seq", "pairs.id", "pairs.organization", "userName", "apiKeys.name as keyName"])
        .select(["pairs.createdAt", "accessExpiresAt", "refreshExpiresAt", "endsAt"])
        .where(matching(filter))
        .where("seq", ">", afterSeq)
        .orderBy("seq")
        .limit(limit),
    );
  }

  async count(filter: PairFilter): Promise<number> {
    const query = this.db.build.selectFrom("pairs").select(sql<number>`count(*)`.as("count"));
    return (await this.db.scan(query.where(matching(filter))))[0]?.count ?? 0;
  }

  /** Largest first. */
  countByUser(filter: PairFilter, offset: number, limit: number): Promise<PairCount[]> {
    return this.db.scan(
      this.db.build
        .selectFrom("pairs")
        .select(["organization", "userName", sql<number>`count(*)`.as("count")])
        .where(matching(filter))
        .groupBy(["organization", "userName"])
        .orderBy("count", "desc")
        .orderBy("organization")
        .orderBy("userName")
        .limit(limit)
        .offset(offset),
    );
  }

  /** Removes up to `limit` pairs, oldest first, revokes those that end after `deadBy`, and gives their ids. */
  async end(filter: PairFilter, deadBy: number, limit = 1): Promise<string[]> {
    const ended = await this.db.exclusiveBatch(endingPairs(this.db, filter, deadBy, limit));
    return (ended as { id: string }[]).map(({ id }) => id);
  }
}
