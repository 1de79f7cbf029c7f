import { sql } from "kysely";
import type { QualifiedName } from "../../access/names.js";
import { Table } from "../database.js";
import { type RowSelection, removingBatch, revokeAndDrain } from "../drain.js";
import type { ServiceTokenRow } from "../tables.js";

const FILTER_FIELDS = [
  "requester",
  "tokenType",
  "consumerCloud",
  "consumer",
  "provider",
  "targetType",
  "target",
] as const;

export interface ServiceTokenQuery {
  readonly organization: string;
  readonly filters: {
    readonly [Field in (typeof FILTER_FIELDS)[number]]?: readonly string[] | null | undefined;
  };
  readonly sortBy:
    | (typeof FILTER_FIELDS)[number]
    | "seq"
    | "variant"
    | "reference"
    | "createdAt"
    | "expiresAt";
  readonly direction: "asc" | "desc";
  readonly offset: number;
  readonly limit: number;
}

export interface CountedServiceToken extends ServiceTokenRow {
  readonly usesLeft: number | null;
}

export function serviceTokensHeldBy({ organization, name }: QualifiedName): RowSelection {
  return {
    table: "serviceTokens",
    where: sql`"consumerOrganization" = ${organization} and consumer = ${name}`,
  };
}

export class ServiceTokenTable extends Table {
  /** All or nothing, each use-limited one with its counter. */
  async create(tokens: readonly ServiceTokenRow[]): Promise<void> {
    if (tokens.length === 0) return;
    const counters = tokens
      .filter(({ usageLimit }) => usageLimit !== null)
      .map(({ reference, usageLimit, expiresAt }) => ({ id: reference, usesLeft: usageLimit, expiresAt }));
    await this.db.atomically([
      ...this.db.insertMany("serviceTokens", tokens),
      ...this.db.insertMany("counters", counters),
    ]);
  }

  findByHash(hash: string): Promise<ServiceTokenRow | undefined> {
    const query = this.db.build.selectFrom("serviceTokens").selectAll().where("hash", "=", hash);
    return this.db.first(query.limit(1));
  }

  async query(query: ServiceTokenQuery): Promise<{ page: CountedServiceToken[]; count: number }> {
    let matches = this.db.build.selectFrom("serviceTokens").where("organization", "=", query.organization);
    for (const field of FILTER_FIELDS) {
      const values = query.filters[field];
      if (values?.length) matches = matches.where(this.db.among(field, values));
    }
    // Only numbers are sorted and skipped. Whole rows and their counters are read for the page alone.
    const chosen = matches
      .select("seq")
      .orderBy(query.sortBy, query.direction)
      .orderBy("seq", query.direction)
      .limit(query.limit)
      .offset(query.offset);
    const page = this.db.build
      .selectFrom("serviceTokens")
      .selectAll()
      .select(sql<number | null>`(select "usesLeft" from counters where id = reference)`.as("usesLeft"))
      .where("seq", "in", chosen)
      .orderBy(query.sortBy, query.direction)
      .orderBy("seq", query.direction);
    const [total] = await this.db.scan(matches.select(sql<number>`count(*)`.as("count")));
    const count = total?.count ?? 0;
    return { page: query.offset < count ? await this.db.scan(page) : [], count };
  }

  /** Those of `names` that some token of the organisation has in `field`. */
  async namesAmong(
    organization: string,
    field: "requester" | "consumer",
    names: readonly string[],
  ): Promise<string[]> {
    const query = this.db.build
      .selectFrom("serviceTokens")
      .select(field)
      .distinct()
      .where("organization", "=", organization);
    return (await this.db.scan(query.where(this.db.among(field, names)))).map((row) => row[field]);
  }

  /** False when the consumer held none. */
  async removeHeldBy(consumer: QualifiedName): Promise<boolean> {
    const db = this.db;
    const held = serviceTokensHeldBy(consumer);
    if (!(await db.findsAny(db.rawSelect(sql`select 1 from "serviceTokens" where ${held.where} limit 1`))))
      return false;
    return revokeAndDrain(db, [held], async () => {
      await db.exclusiveBatch([removingBatch(db, held)]);
      return true;
    });
  }

  /** Gives the references that there were. */
  async remove(organization: string, references: readonly string[]): Promise<string[]> {
    const removal = this.db.build
      .deleteFrom("serviceTokens")
      .where(this.db.among("reference", references))
      // The || keeps SQLite from walking the whole organisation in place of the references.
      .where(sql`organization || ''`, "=", organization);
    return (await this.db.write(removal.returning("reference"))).map(({ reference }) => reference);
  }
}
