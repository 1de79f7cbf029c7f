import { ApiKeyTable } from "./api-keys.js";
import { ProviderKeyTable } from "./arrowhead/provider-keys.js";
import { ServiceTokenTable } from "./arrowhead/service-tokens.js";
import { CounterTable } from "./counters.js";
import { Database, type Driver } from "./database.js";
import { FactTable } from "./facts.js";
import type { WantedFormat } from "./formats.js";
import { migrate } from "./migrations.js";
import { PairTable } from "./pairs.js";
import { RevocationTable } from "./revocations.js";
import { RoleTable } from "./roles.js";
import type { Quota } from "./usage.js";
import { UserTable } from "./users.js";
import { WorkloadTable } from "./workloads.js";

export interface Store {
  readonly db: Database;
  readonly facts: FactTable;
  readonly users: UserTable;
  readonly roles: RoleTable;
  readonly apiKeys: ApiKeyTable;
  readonly workloads: WorkloadTable;
  readonly pairs: PairTable;
  readonly revocations: RevocationTable;
  readonly counters: CounterTable;
  readonly serviceTokens: ServiceTokenTable;
  readonly providerKeys: ProviderKeyTable;
  /** Only a dry run's store has this, since its writes reach no database that could check a quota. */
  within?(organization: string, quotas: readonly Quota[]): Store;
  close(): Promise<void>;
}

/**
 * Brings the schema up to date. The store owns `driver` from here on, and closes it if that fails.
 * Only an issuer may create one: a guard that made its own by mistake would never see a revocation.
 */
export async function openStore(driver: Driver, mayCreate: boolean, format?: WantedFormat): Promise<Store> {
  const store = tablesOn(driver);
  try {
    await migrate(store.db, mayCreate, format);
  } catch (error) {
    await driver.close();
    throw error;
  }
  return store;
}

export function tablesOn(driver: Driver): Store {
  const db = new Database(driver);
  return {
    db,
    facts: new FactTable(db),
    users: new UserTable(db),
    roles: new RoleTable(db),
    apiKeys: new ApiKeyTable(db),
    workloads: new WorkloadTable(db),
    pairs: new PairTable(db),
    revocations: new RevocationTable(db),
    counters: new CounterTable(db),
    serviceTokens: new ServiceTokenTable(db),
    providerKeys: new ProviderKeyTable(db),
    close: () => driver.close(),
  };
}
