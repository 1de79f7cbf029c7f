import { Table } from "../database.js";
import type { ProviderKeyRow } from "../tables.js";

export class ProviderKeyTable extends Table {
  /** All or nothing, replacing any key that a provider has. */
  async put(keys: readonly ProviderKeyRow[]): Promise<void> {
    const providers = keys.map(({ provider }) => provider);
    const removal = this.db.build.deleteFrom("providerKeys").where(this.db.among("provider", providers));
    // There is one insert for all the keys, or none if the list is empty.
    for (const insert of this.db.insertMany("providerKeys", keys))
      await this.db.exclusiveBatch([removal, insert]);
  }

  findMany(providers: readonly string[]): Promise<ProviderKeyRow[]> {
    const query = this.db.build.selectFrom("providerKeys").selectAll();
    return this.db.all(query.where(this.db.among("provider", providers)));
  }

  any(): Promise<boolean> {
    return this.db.findsAny(this.db.build.selectFrom("providerKeys").select("provider").limit(1));
  }

  /** Gives the providers that had one. */
  async remove(providers: readonly string[]): Promise<string[]> {
    const removal = this.db.build.deleteFrom("providerKeys").where(this.db.among("provider", providers));
    return (await this.db.write(removal.returning("provider"))).map(({ provider }) => provider);
  }
}
