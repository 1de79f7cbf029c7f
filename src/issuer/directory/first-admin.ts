// The administrator that a new store starts with.

import { ADMIN } from "../../access/names.js";
import type { AccessRule } from "../../access/rules/rule.js";
import type { Settings } from "../../settings/definitions.js";
import type { Store } from "../../store/store.js";
import type { UserRecord } from "../../store/user-record.js";
import { newId } from "../../support/bytes.js";
import { type Argon2id, hashPassword } from "../../support/password-hash.js";
import { assertLongEnough } from "../../support/password-strength.js";

export const ALL_RIGHTS: AccessRule = { allow: ["all:*"], deny: [] };

export async function newAdmin(argon2id: Argon2id, password: string): Promise<UserRecord> {
  return {
    ...ADMIN,
    passwordHash: await hashPassword(argon2id, password),
    ownRule: ALL_RIGHTS,
    groups: [],
    credentialId: newId(),
    resourceVersion: newId(),
  };
}

export async function hasHadAdmin(store: Store): Promise<boolean> {
  return (await store.facts.get("adminCreated")) !== undefined;
}

/** Only once for a store, so that a restart does not bring back an administrator who was removed. */
export async function createFirstAdmin(
  store: Store,
  argon2id: Argon2id,
  { adminPassword, minPasswordLength }: Settings,
): Promise<void> {
  if (!adminPassword || (await hasHadAdmin(store))) return;
  assertLongEnough(adminPassword, minPasswordLength, "adminPassword");
  await store.users.create(await newAdmin(argon2id, adminPassword));
  await store.facts.settle("adminCreated", "true");
}
