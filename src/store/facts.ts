// Values that a store has one of, and that never change once set. generations.ts keeps its counter in the same table.

import { Table } from "./database.js";

type Fact = "adminCreated" | "signingKey";

export class FactTable extends Table {
  async get(name: Fact): Promise<string | undefined> {
    return (await this.db.first(this.db.build.selectFrom("facts").select("value").where("name", "=", name)))
      ?.value;
  }

  /** Stores `value` unless the fact is set already. Gives what is stored, which may be another instance's value. */
  async settle(name: Fact, value: string): Promise<string> {
    const insert = this.db.build.insertInto("facts").values({ name, value });
    await this.db.write(insert.onConflict((conflict) => conflict.doNothing()));
    return (await this.get(name)) ?? value;
  }
}
