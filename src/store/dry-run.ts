// A store that keeps its writes to itself, so that the real use cases can be tried on it. D1 has no transaction that
// could be rolled back. It has one user at a time, so no write of its own loses a race.

import { type QualifiedName, subjectOf } from "../access/names.js";
import type { Role } from "../access/roles.js";
import type { Kind } from "../contract/records.js";
import { sizeOf } from "../support/cache.js";
import { type ApiKey, type ApiKeyTable, differenceBetween } from "./api-keys.js";
import type { Driver } from "./database.js";
import { Budget, Draft } from "./draft.js";
import { foldedOf } from "./records.js";
import type { RoleTable } from "./roles.js";
import { type Store, tablesOn } from "./store.js";
import { countsDeletionsOf, type Quota, usageOf } from "./usage.js";
import { roleNamesOf, type User, type UserRecord, withRoles } from "./user-record.js";
import type { UserTable } from "./users.js";
import type { Workload, WorkloadTable } from "./workloads.js";

type Members = Awaited<ReturnType<RoleTable["memberVersions"]>>;
type Write = (write: () => Promise<boolean>) => Promise<boolean>;

/** It asks each question once, and drops every write, so even a method that is not replaced below changes nothing. */
function readOnly({ dialect, read }: Driver, budget: Budget): Driver {
  const answers = new Map<string, unknown[]>();
  return {
    dialect,
    async read(statement, kind) {
      const question = JSON.stringify([statement.sql, statement.parameters]);
      const known = answers.get(question);
      if (known) return known;
      budget.spend("queries", 1);
      const rows = await read(statement, kind);
      answers.set(question, rows);
      return rows;
    },
    write: async () => [],
    batch: async (statements) => statements.map(() => []),
    async close() {},
  };
}

export class DryRun {
  readonly store: Store;
  readonly #budget: Budget;
  readonly #stored: Store;
  readonly #drafts: {
    readonly users: Draft<UserRecord>;
    readonly roles: Draft<Role>;
    readonly apiKeys: Draft<ApiKey>;
    readonly workloads: Draft<Workload>;
  };

  constructor({ db }: Store, isOverdue: () => boolean) {
    this.#budget = new Budget(isOverdue);
    this.#stored = tablesOn(readOnly(db.driver, this.#budget));
    const { users, roles, apiKeys, workloads } = this.#stored;
    this.#drafts = {
      users: new Draft(users, this.#budget),
      roles: new Draft(roles, this.#budget),
      apiKeys: new Draft(apiKeys, this.#budget),
      workloads: new Draft(workloads, this.#budget),
    };
    this.store = this.#storeWith((write) => write());
  }

  /** Reads many records at once, which spares a query for each. */
  load(kind: Kind, names: readonly QualifiedName[]): Promise<void> {
    return this.#drafts[kind].load(names);
  }

  #storeWith(checked: Write): Store {
    const store = tablesOn(this.#stored.db.driver);
    Object.assign(store.users, this.#users(checked));
    Object.assign(store.roles, this.#roles(checked));
    Object.assign(store.apiKeys, this.#apiKeys(checked));
    Object.assign(store.workloads, this.#workloads(checked));
    const within = (organization: string, quotas: readonly Quota[]): Store =>
      this.#storeWith(async (write) => {
        for (const quota of quotas) await this.#assertWithin(organization, quota);
        return write();
      });
    return { ...store, within };
  }

  async #assertWithin(organization: string, { measure, most, refusal }: Quota): Promise<void> {
    let used = await usageOf(this.#stored.db, organization, measure);
    for (const [kind, { added }] of Object.entries(this.#drafts)) {
      if (measure !== "tokens" && (measure !== "deletions" || countsDeletionsOf(kind)))
        used += added[measure];
    }
    if (used > most) throw refusal();
  }

  #users(checked: Write): Partial<UserTable> {
    const { users, roles } = this.#drafts;
    const findMany = async (names: readonly QualifiedName[]): Promise<Map<string, User>> => {
      const found = new Map<string, User>();
      for (const [subject, record] of await users.findMany(names))
        found.set(subject, withRoles(record, await roles.findMany(roleNamesOf(record))));
      return found;
    };
    const replace = (user: UserRecord): Promise<boolean> => checked(() => users.replace(user, user));
    return {
      findMany,
      find: async (name) => (await findMany([name])).get(subjectOf(name)),
      credentialIdOf: async (name) => (await users.find(name))?.credentialId,
      create: (user) =>
        checked(
          async () => (await this.#stored.users.takesSpelling(user.organization)) && users.create(user),
        ),
      replace,
      respell: replace,
      remove: (name) => users.replace(name),
    };
  }

  #roles(checked: Write): Partial<RoleTable> {
    const { roles } = this.#drafts;
    const replace = (role: Role): Promise<boolean> => checked(() => roles.replace(role, role));
    return {
      find: (name) => roles.find(name),
      findMany: (names) => roles.findMany(names),
      firstMember: async (role) => (await this.#members(role, "", 1))[0]?.name,
      memberVersions: async (role, after, limit) => {
        const members = await this.#members(role, after, limit);
        await this.load("users", members);
        return members;
      },
      create: (role) => checked(() => roles.create(role)),
      replace,
      setComment: replace,
      remove: (name) => roles.replace(name),
    };
  }

  /** The stored members that this run has not changed, with the users whom it has left in the role. */
  async #members(role: QualifiedName, after: string, limit: number): Promise<Members> {
    const { written } = this.#drafts.users;
    const stored = await this.#stored.roles.memberVersions(role, after, limit + written.size);
    this.#budget.spend("bytesRead", sizeOf(stored));
    this.#budget.spend("bytesJudged", written.size);
    const left = [...written.values()].flatMap((user) =>
      user?.roles?.includes(role.name) && user.name > after ? [user] : [],
    );
    return [...stored.filter((member) => !written.has(foldedOf(member))), ...left]
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .slice(0, limit);
  }

  #apiKeys(checked: Write): Partial<ApiKeyTable> {
    const { apiKeys } = this.#drafts;
    return {
      find: (name) => apiKeys.find(name),
      create: (key) => checked(() => apiKeys.create(key)),
      async replace(before, after) {
        await checked(() => apiKeys.replace(before, after));
        if (differenceBetween(before, after) === "bindings") apiKeys.added.deletions++;
        return after;
      },
      async revoke(name) {
        const key = await apiKeys.find(name);
        await apiKeys.replace(name);
        return key?.id;
      },
    };
  }

  #workloads(checked: Write): Partial<WorkloadTable> {
    const { workloads } = this.#drafts;
    return {
      find: (name) => workloads.find(name),
      create: (workload) => checked(() => workloads.create(workload)),
      replace: (workload) => checked(() => workloads.replace(workload, workload)),
      remove: (name) => workloads.replace(name),
    };
  }
}
