import type { Expression } from "kysely";
import type { Database, Query } from "./database.js";
import type { RevocationRow } from "./tables.js";

/** Revokes the `id` and `expiresAt` pairs that `selection` gives. It belongs in `Database.inTurn`. */
export function revokeSelected(db: Database, selection: Expression<unknown>): Query {
  return db.build
    .insertInto("revocations")
    .columns(["id", "expiresAt"])
    .expression(selection)
    .onConflict((conflict) => conflict.doNothing());
}

export class RevocationTable {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  async add(row: RevocationRow): Promise<void> {
    const insert = this.#db.build.insertInto("revocations").values(row);
    await this.#db.inTurn([insert.onConflict((conflict) => conflict.doNothing())]);
  }

  /** In the order in which they were committed, starting at `seq`. */
  from(seq: number, limit: number): Promise<(RevocationRow & { seq: number })[]> {
    const rows = this.#db.build.selectFrom("revocations").selectAll();
    return this.#db.all(rows.where("seq", ">=", seq).orderBy("seq").limit(limit));
  }

  async revokedAmong(ids: readonly string[]): Promise<string[]> {
    const query = this.#db.build.selectFrom("revocations").select("id").where(this.#db.among("id", ids));
    return (await this.#db.all(query)).map(({ id }) => id);
  }
}
