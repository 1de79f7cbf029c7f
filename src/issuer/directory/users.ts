import { restrictionsOf } from "../../access/bindings/enforce.js";
import { type QualifiedName, splitSubject, subjectOf } from "../../access/names.js";
import { differencesBetween, tokensEndedBy } from "../../contract/changes.js";
import type { Definition } from "../../contract/records.js";
import type { ExpectedVersion } from "../../store/role-versions.js";
import type { User, UserRecord } from "../../store/user-record.js";
import { newId } from "../../support/bytes.js";
import { invalid, TaperError } from "../../support/errors.js";
import { hashPassword, onBehalfOf } from "../../support/password-hash.js";
import { assertLongEnough } from "../../support/password-strength.js";
import { aboutField, field, sentence, type Words } from "../../support/sentence.js";
import { tokensOf } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import { actingAs } from "../authorization/acting.js";
import { storeForChange, storeForRecords } from "../authorization/quotas.js";
import { type Issuer, requireStore } from "../issuer.js";
import { addressesAfter, givingOutsideRefusal, mayGiveTo } from "./addresses.js";
import { assertMayChange } from "./giving.js";
import { cutOffIdTokens } from "./lost-roles.js";
import { assertMayDeletePerson, assertSamePerson, refusePasswordFor } from "./people.js";
import { commit, notFound, type RecordSource, withRetries } from "./records.js";
import { CHANGING_USERS, checkChange, gainsAnything, rightsAfter, type UserChange } from "./user-change.js";

export const USERS: RecordSource<UserRecord> = { kind: "users", directoryOf: (issuer) => issuer.users };

function hashFor({ argon2id, settings }: Issuer, { grant }: Caller, password: string): Promise<string> {
  assertLongEnough(password, settings.minPasswordLength, "password");
  return hashPassword(onBehalfOf(grant.subject, argon2id), password);
}

function stale(user: QualifiedName, why: Words): TaperError {
  return new TaperError("stale_version", sentence`${subjectOf(user)} ${why}`);
}

async function createUser(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  change: UserChange,
): Promise<UserRecord> {
  if (change.resourceVersion !== undefined)
    throw stale(name, "does not exist; leave out resourceVersion to create it");
  if (change.password === undefined) throw invalid(aboutField("password", "a new user needs one"));
  const { users, roles } = storeForRecords(issuer, name.organization);
  const rights = await rightsAfter(issuer, name, change);
  await checkChange(caller, name, change, rights);
  const user: UserRecord = {
    ...name,
    ...rights.fields,
    ...restrictionsOf(change),
    allowedIps: await addressesAfter(issuer, caller, name, change),
    passwordHash: await hashFor(issuer, caller, change.password),
    groups: change.groups ?? [],
    credentialId: newId(),
    resourceVersion: newId(),
  };
  const creation = { what: "user_created", target: subjectOf(name), ended: false } as const;
  if (await commit(issuer, caller, creation, () => users.create(user, rights.expected))) return user;
  const roleChanged =
    rights.expected && rights.expected.rules !== (await roles.version(name.organization)).rules;
  if (roleChanged) throw stale(name, "was not created, since a role changed meanwhile");
  throw new TaperError(
    "conflict",
    `${subjectOf(name)} is taken, or differs only in case from a name that is`,
  );
}

/** All that decides what a user may do, apart from their addresses. */
function rightsIn({ ownRule, roles, groups, manage, audience }: UserRecord): unknown[] {
  return [ownRule, roles, groups, manage, audience];
}

function definitionOfUser(user: UserRecord): Definition {
  return { ...user, accessRule: user.ownRule };
}

async function userToChange(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<User> {
  const user = await issuer.users.find(name);
  if (!user) throw notFound(USERS, name);
  await assertMayChange(caller, user);
  return user;
}

/** A JSON Patch finds an item by its place in a list, so a new order is stored, though it ends no token. */
async function respell(
  issuer: Issuer,
  caller: Caller,
  current: UserRecord,
  changed: UserRecord,
  expected: ExpectedVersion | undefined,
): Promise<UserRecord | undefined> {
  if (JSON.stringify(rightsIn(changed)) === JSON.stringify(rightsIn(current))) return current;
  const user = { ...changed, resourceVersion: newId() };
  const { users } = storeForChange(issuer, user.organization, rightsIn(current), rightsIn(user));
  const update = { what: "user_updated", target: subjectOf(user), ended: false, charged: true } as const;
  const write = (): Promise<boolean> => users.respell(user, current.resourceVersion, expected);
  return (await commit(issuer, caller, update, write)) ? user : undefined;
}

/**
 * Ends the user's tokens, unless only an order or a spelling changes. `edit` gives the change to the record as it
 * stands, and is asked again if another change gets in first. Setting a password is a remedy, so it needs no allowance.
 */
export async function updateUser(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  edit: (current: User) => Promise<UserChange>,
): Promise<UserRecord> {
  requireStore(issuer, CHANGING_USERS);
  let hashed: { password: string; hash: string } | undefined;
  return withRetries(`${subjectOf(name)} was changed meanwhile`, async (isFirst) => {
    // Judged before `edit`, since the `test` of a patch could otherwise probe a stronger user's record.
    const current = await userToChange(issuer, caller, name);
    const change = await edit(current);
    if (change.resourceVersion !== current.resourceVersion) {
      throw stale(
        name,
        sentence`already exists${field("resourceVersion", "; an update needs its current resourceVersion")}`,
      );
    }
    if (change.password !== undefined) refusePasswordFor(current);
    const rights = await rightsAfter(issuer, current, change, current);
    await checkChange(caller, current, change, rights, current);
    const {
      password,
      groups = current.groups,
      manage = current.manage,
      audience = current.audience,
    } = change;
    const allowedIps = await addressesAfter(issuer, caller, current, change);
    const changed = {
      ...current,
      ...rights.fields,
      groups,
      allowedIps,
      ...restrictionsOf({ manage, audience }),
    };
    if (!mayGiveTo(issuer, caller, changed) && (await gainsAnything(current, changed)))
      throw givingOutsideRefusal(caller, name);
    const differences = differencesBetween(definitionOfUser(current), definitionOfUser(changed));
    if (password === undefined && !tokensEndedBy("users", "update", differences))
      return respell(
        issuer,
        caller,
        current,
        { ...changed, allowedIps: current.allowedIps },
        rights.expected,
      );
    const keepsRights = differences.every(({ field }) => field === "allowedIps");
    const keepsAddresses = differences.every(({ field }) => field !== "allowedIps");
    if (password !== undefined && password !== hashed?.password) {
      hashed = { password, hash: await hashFor(issuer, caller, password) };
    }
    const next = {
      passwordHash: hashed?.hash ?? current.passwordHash,
      credentialId: newId(),
      resourceVersion: newId(),
    };
    const user = { ...changed, ...next };
    const { users } = storeForChange(issuer, name.organization, rightsIn(current), rightsIn(changed));
    // A reset must succeed even while a thief keeps changing the record, so only its first attempt, which spent time on
    // the hash, insists on the version that was judged. See "Remedies cannot be held off" in
    // docs/internals/concurrency.md.
    const onlyResets = password !== undefined && keepsRights && (keepsAddresses || allowedIps !== undefined);
    const write = async (): Promise<boolean> => {
      await cutOffIdTokens(issuer, current, user.roles ?? []);
      return onlyResets && !isFirst
        ? users.resetPassword(name, keepsAddresses ? next : { ...next, allowedIps }, current)
        : users.replace(user, current.resourceVersion, rights.expected, password === undefined);
    };
    const update = {
      what: "user_updated",
      target: subjectOf(name),
      charged: password === undefined && isFirst,
      ended: tokensOf(subjectOf(name)),
    } as const;
    return (await commit(issuer, caller, update, write)) ? user : undefined;
  });
}

/**
 * Needs no right, since it changes nobody's rights. It needs the password, or a stolen token could take the account. A
 * thief who has the password could repeat this to make a manager's reset stale, or to crowd out its hash. So it moves
 * no `resourceVersion`, and waits for its hash in a line of its own.
 */
export async function changeOwnPassword(issuer: Issuer, caller: Caller, password: string): Promise<void> {
  const { users } = requireStore(actingAs(issuer, caller), CHANGING_USERS);
  if (caller.via !== "password") {
    throw refusalOf(
      caller.grant,
      "denied",
      "changing one's password needs the current one as Basic, and no token or key will do",
    );
  }
  assertLongEnough(password, issuer.settings.minPasswordLength, "newPassword");
  const user = splitSubject(caller.grant.subject);
  issuer.limits.passwordChanges.take(caller.grant, caller.address);
  const argon2id = onBehalfOf(`users of ${caller.grant.subject}`, issuer.argon2id);
  const passwordHash = await hashPassword(argon2id, password);
  const target = caller.grant.subject;
  const update = { what: "user_updated", target, ended: tokensOf(target) } as const;
  await commit(issuer, caller, update, () => users.renewCredentials(user, newId(), passwordHash));
}

export async function putUser(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  { person, ...change }: UserChange & Pick<UserRecord, "person">,
): Promise<{ user: UserRecord; created: boolean }> {
  const created = (await issuer.users.credentialIdOf(name)) === undefined;
  if (created) assertSamePerson(person, undefined);
  const edit = async (current: User): Promise<UserChange> => {
    assertSamePerson(person, current.person);
    return change;
  };
  const user = await (created
    ? createUser(issuer, caller, name, change)
    : updateUser(issuer, caller, name, edit));
  return { user, created };
}

async function userToDelete(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<User> {
  const user = await userToChange(issuer, caller, name);
  await assertMayDeletePerson(issuer, caller, user);
  return user;
}

export async function deleteUser(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<void> {
  const { users } = requireStore(issuer, CHANGING_USERS);
  const remove = async (user: User, resourceVersion?: string): Promise<boolean> => {
    await cutOffIdTokens(issuer, user);
    return users.remove(name, resourceVersion);
  };
  const first = await userToDelete(issuer, caller, name);
  const deletion = {
    what: "user_deleted",
    target: subjectOf(name),
    ended: tokensOf(subjectOf(name)),
  } as const;
  if (await commit(issuer, caller, deletion, () => remove(first, first.resourceVersion))) return;
  // Another change got in first, so the user is judged again, and then deleted whatever their version. See "Remedies
  // cannot be held off" in docs/internals/concurrency.md.
  const second = await userToDelete(issuer, caller, name);
  if (!(await commit(issuer, caller, deletion, () => remove(second)))) throw notFound(USERS, name);
}
