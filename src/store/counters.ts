// The uses left to a use-limited login or service token.

import { sql } from "kysely";
import { Table } from "./database.js";
import type { CounterRow } from "./tables.js";

export class CounterTable extends Table {
  async create(counter: CounterRow): Promise<void> {
    await this.db.write(this.db.build.insertInto("counters").values(counter));
  }

  /** False when none is left. */
  async spend(id: string): Promise<boolean> {
    const update = this.db.build.updateTable("counters").set({ usesLeft: sql`"usesLeft" - 1` });
    return this.db.changesAny(update.where("id", "=", id).where("usesLeft", ">", 0).returning("id"));
  }

  async usesLeft(id: string): Promise<number> {
    const query = this.db.build.selectFrom("counters").select("usesLeft").where("id", "=", id);
    return (await this.db.first(query))?.usesLeft ?? 0;
  }
}
