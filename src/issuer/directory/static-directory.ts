// The users, roles and workloads of an instance that has no store. A credential id is a digest of the record, so
// every instance agrees on it, and an edit ends that record's tokens.

import { restrictionsOf } from "../../access/bindings/enforce.js";
import type { Grant } from "../../access/grant.js";
import { ADMIN, subjectOf } from "../../access/names.js";
import type { Role } from "../../access/roles.js";
import { formatRule, NO_RIGHTS } from "../../access/rules/rule.js";
import type { Settings } from "../../settings/definitions.js";
import type { StaticUser } from "../../settings/static-records.js";
import { StaticRecords } from "../../store/records.js";
import { rightsOf, type User, type UserDirectory } from "../../store/user-record.js";
import { utf8 } from "../../support/bytes.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { type Argon2id, hashPassword } from "../../support/password-hash.js";
import { assertLongEnough } from "../../support/password-strength.js";
import type { Issuer } from "../issuer.js";
import { digestOf } from "./digest.js";
import { ALL_RIGHTS } from "./first-admin.js";
import { LISTED_WORKLOAD, listedWorkloads } from "./static-workloads.js";

const LISTED = "listed.";
const CONFIGURED_ADMIN = "admin.";
/** Fixed, so that every instance arrives at the same hash. */
const ADMIN_SALT = utf8("taper system/admin");

type Listed = Omit<User, "credentialId" | "resourceVersion">;

function toUser(prefix: string, user: Listed): User {
  const { organization, name, passwordHash, accessRule, groups, manage, audience, allowedIps } = user;
  // These fields in this order are part of the stored format, since unexpired tokens carry the digest.
  const digest = digestOf({
    organization,
    name,
    passwordHash,
    accessRule,
    groups,
    manage,
    audience,
    allowedIps,
  });
  return { ...user, credentialId: prefix + digest, resourceVersion: "0" };
}

function listedUser(user: StaticUser, known: readonly Role[]): User {
  const { organization, name, passwordHash, groups = [] } = user;
  const roles = (user.roles ?? []).map((wanted) => {
    const role = known.find((one) => one.organization === organization && one.name === wanted);
    if (!role) throw invalid(`the roles setting has no ${organization}/${wanted}`);
    return role;
  });
  const rights = rightsOf(formatRule(user.accessRule ?? NO_RIGHTS), roles);
  const allowedIps = user.allowedIps?.length ? user.allowedIps : undefined;
  return toUser(LISTED, {
    organization,
    name,
    passwordHash,
    groups,
    allowedIps,
    ...rights,
    ...restrictionsOf(user),
  });
}

/** The administrator's password is hashed on first need, which spares most isolates the cost. */
function staticUsers(
  listed: readonly User[],
  adminPassword: string | undefined,
  argon2id: Argon2id,
): UserDirectory {
  const withoutAdmin = new StaticRecords(listed);
  let withAdmin: StaticRecords<User> | undefined;

  async function including(organization = ADMIN.organization): Promise<StaticRecords<User>> {
    if (organization !== ADMIN.organization || adminPassword === undefined) return withoutAdmin;
    if (withAdmin) return withAdmin;
    const passwordHash = await hashPassword(argon2id, adminPassword, ADMIN_SALT);
    const admin = { ...ADMIN, passwordHash, ownRule: ALL_RIGHTS, accessRule: ALL_RIGHTS, groups: [] };
    withAdmin = new StaticRecords([toUser(CONFIGURED_ADMIN, admin), ...listed]);
    return withAdmin;
  }

  const find: UserDirectory["find"] = async (user) => (await including(user.organization)).find(user);
  return {
    find,
    standingOf: find,
    credentialIdOf: async (user) => (await find(user))?.credentialId,
    names: async (range, limit) => (await including(range.organization)).names(range, limit),
    list: async (range, limit) => (await including(range.organization)).list(range, limit),
  };
}

export function staticDirectory(
  settings: Settings,
  argon2id: Argon2id,
): Pick<Issuer, "users" | "roles" | "workloads" | "revocations"> {
  const { roles = [], adminPassword } = settings;
  if (adminPassword) assertLongEnough(adminPassword, settings.minPasswordLength, "adminPassword");
  const listed = (settings.users ?? []).map((user) =>
    withErrorPrefix(`users: ${subjectOf(user)}`, () => listedUser(user, roles)),
  );
  const users = staticUsers(listed, adminPassword, argon2id);
  const workloads = listedWorkloads(settings);
  const currentIds = new Set([...listed, ...workloads].map(({ credentialId }) => credentialId));
  // An instance that lets nobody log in only verifies, and cannot tell which records there are.
  const knowsUsers = Boolean(settings.users || adminPassword);
  const knowsWorkloads = knowsUsers || Boolean(settings.workloads || settings.identityProviders);

  /** A token is dead once its record is not listed as it was when the token was issued. */
  async function isRevoked({ lineage: { credentialId: id } }: Grant): Promise<boolean> {
    if (id.startsWith(CONFIGURED_ADMIN)) return knowsUsers && id !== (await users.credentialIdOf(ADMIN));
    if (id.startsWith(LISTED_WORKLOAD)) return knowsWorkloads && !currentIds.has(id);
    return id.startsWith(LISTED) && settings.users !== undefined && !currentIds.has(id);
  }

  return {
    users,
    roles: new StaticRecords(roles),
    workloads: new StaticRecords(workloads),
    revocations: { isRevoked, anyRevoked: () => false, catchUp: async () => {}, assertReady() {} },
  };
}
