// The users of an instance that has no store.

import { ADMIN, type QualifiedName, subjectOf } from "../access/names.js";
import { formatRule, NO_RIGHTS } from "../access/rule.js";
import type { Settings } from "../settings/definitions.js";
import type { StaticUser } from "../settings/static-users.js";
import type { User, UserDirectory } from "../store/users.js";
import { fingerprint } from "../support/bytes.js";
import type { Argon2id } from "../support/password-hash.js";
import { newAdmin } from "./admin.js";

const LISTED = "listed.";

/** The credential id is a digest of the record, so every instance agrees on it and any edit changes it. */
function toUser({ organization, name, passwordHash, accessRule = NO_RIGHTS, groups = [] }: StaticUser): User {
  const record = { organization, name, passwordHash, accessRule: formatRule(accessRule), groups };
  const digest = fingerprint(JSON.stringify(record)).slice(0, 32);
  return { ...record, credentialId: LISTED + digest, resourceVersion: "0" };
}

export class StaticDirectory implements UserDirectory {
  readonly #users: Map<string, User>;
  readonly #listedIds: Set<string> | undefined;
  readonly #makeAdmin: (() => Promise<User>) | undefined;

  constructor({ users, adminPassword }: Settings, argon2id: Argon2id) {
    const listed = users?.map(toUser);
    this.#users = new Map(listed?.map((user) => [subjectOf(user), user]));
    this.#listedIds = listed && new Set(listed.map(({ credentialId }) => credentialId));
    this.#makeAdmin = adminPassword === undefined ? undefined : () => newAdmin(argon2id, adminPassword);
  }

  /** Whether `id` belongs to a record that has since been edited or removed. */
  hasOutdated(id: string): boolean {
    return id.startsWith(LISTED) && this.#listedIds?.has(id) === false;
  }

  async find(user: QualifiedName): Promise<User | undefined> {
    return (await this.#including(user.organization)).get(subjectOf(user));
  }

  async names(organization: string, after: string, limit: number): Promise<string[]> {
    const members = [...(await this.#including(organization)).values()].filter(
      (user) => user.organization === organization && user.name > after,
    );
    return members
      .map(({ name }) => name)
      .sort()
      .slice(0, limit);
  }

  /** The administrator's password is hashed on first use, which spares every other isolate the cost. */
  async #including(organization: string): Promise<Map<string, User>> {
    if (organization === ADMIN.organization && this.#makeAdmin && !this.#users.has(subjectOf(ADMIN))) {
      this.#users.set(subjectOf(ADMIN), await this.#makeAdmin());
    }
    return this.#users;
  }
}
