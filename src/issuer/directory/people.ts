// A person is a user with no password, whose record is made and kept up to date by their own sign-ins.

import type { Address } from "../../access/address.js";
import { subjectOf } from "../../access/names.js";
import { joinRules } from "../../access/roles.js";
import { formatRule, NO_RIGHTS, parseRuleAsync } from "../../access/rules/rule.js";
import { requireFormat3 } from "../../store/formats.js";
import type { ExpectedVersion } from "../../store/role-versions.js";
import type { Store } from "../../store/store.js";
import { type Person, roleNamesOf, type User, type UserRecord } from "../../store/user-record.js";
import { newId } from "../../support/bytes.js";
import { invalid, TaperError } from "../../support/errors.js";
import { DECOY_HASH } from "../../support/password-hash.js";
import { auditChanges, tokensOf } from "../audit.js";
import { userGrant } from "../authentication/authenticate.js";
import type { Caller } from "../authentication/caller.js";
import { badIdentity } from "../authentication/identity/identity-token.js";
import { SIGNING_IN, type SignIn } from "../authentication/people/authenticate.js";
import { type Membership, membershipIn, nameIn, noMembership } from "../authentication/people/claims.js";
import { refusalOf } from "../authentication/token-checks.js";
import { assertMayGiveLastingAccess } from "../authorization/lasting-access.js";
import { storeForRecords } from "../authorization/quotas.js";
import { type Issuer, requireStore } from "../issuer.js";
import { assertWithinOwnAddresses, givingOutsideRefusal, mayGiveTo } from "./addresses.js";
import { assertWithinOwnRights } from "./giving.js";
import { assertPastCutoff, cutOffIdTokens } from "./lost-roles.js";

/** How often a sign-in reads the user again, after its own write or one that got in first. */
const ATTEMPTS = 8;

export function refusePasswordFor(user: UserRecord): void {
  if (user.person)
    throw invalid(`${subjectOf(user)} signs in with an identity provider, and cannot have a password`);
}

/** A record that was fetched can be sent back, but only a sign-in says who a person is. */
export function assertSamePerson(sent: Person | undefined, stored: Person | undefined): void {
  if (sent && (sent.issuer !== stored?.issuer || sent.sub !== stored.sub))
    throw invalid("person: only a sign-in sets it, and it cannot be changed");
}

/** A person who is deleted can sign in again as new, so deleting one lifts the restrictions that a manager set. */
export async function assertMayDeletePerson(issuer: Issuer, caller: Caller, user: User): Promise<void> {
  const { person, ownRule, accessRule, manage, audience, allowedIps } = user;
  if (!person || !(ownRule.deny.length > 0 || manage === false || audience || allowedIps)) return;
  if (caller.grant.subject === subjectOf(user))
    throw refusalOf(
      caller.grant,
      "denied",
      "a person cannot shed their restrictions by deleting their own user",
    );
  await assertMayGiveLastingAccess(issuer, caller);
  if (allowedIps) assertWithinOwnAddresses(caller, []);
  if (!mayGiveTo(issuer, caller, user)) throw givingOutsideRefusal(caller, user);
  const deny = accessRule.deny.filter((entry) => !ownRule.deny.includes(entry));
  const lifted = await parseRuleAsync({ allow: accessRule.allow, deny });
  await assertWithinOwnRights(
    caller,
    lifted,
    `the rule that ${subjectOf(user)} would get at their next sign-in`,
  );
}

/** The roles that the identity token gives. The store must have them all, since a missing one may have had deny entries. */
async function storedMembership(
  store: Store,
  { people, claims }: SignIn,
  ownRule = formatRule(NO_RIGHTS),
): Promise<Membership> {
  const membership = membershipIn(people, claims);
  const names = roleNamesOf({ organization: people.organization, roles: membership.roles });
  const known = await store.roles.findMany(names);
  const missing = names.find((name) => !known.has(subjectOf(name)));
  if (missing) return noMembership(`there is no role ${subjectOf(missing)}, which this person's groups give`);
  try {
    joinRules(ownRule, [...known.values()]);
  } catch (error) {
    if (error instanceof TaperError) return noMembership(error.message);
    throw error;
  }
  return membership;
}

/** Undefined if a role changed meanwhile, or another sign-in of the same person got in first. */
async function createPerson(
  issuer: Issuer,
  signIn: SignIn,
  roles: readonly string[],
  expected: ExpectedVersion,
): Promise<UserRecord | undefined> {
  const { people, person, claims, issuedAt } = signIn;
  const { organization } = people;
  const store = storeForRecords(issuer, organization);
  await requireFormat3(store.db, SIGNING_IN);
  const user: UserRecord = {
    organization,
    name: nameIn(people, claims),
    person,
    passwordHash: DECOY_HASH,
    ownRule: formatRule(NO_RIGHTS),
    roles,
    rolesAsOf: issuedAt,
    groups: [],
    credentialId: newId(),
    resourceVersion: newId(),
  };
  if (await store.users.create(user, expected)) return user;
  await assertPastCutoff(issuer, signIn);
  const { rules } = await store.roles.version(organization);
  if (rules !== expected.rules || (await store.users.findPerson(organization, person))) return undefined;
  throw new TaperError(
    "conflict",
    `the name ${subjectOf(user)} is taken by another user, or differs only in case from one that is`,
  );
}

/** Ends the person's tokens. Undefined if the user or a role changed meanwhile. */
async function changeRoles(
  issuer: Issuer,
  current: User,
  signIn: SignIn,
  roles: readonly string[],
  expected: ExpectedVersion,
): Promise<UserRecord | undefined> {
  const { issuedAt } = signIn;
  if (issuedAt < (current.rolesAsOf ?? 0))
    throw badIdentity(
      "the identity token is older than the last change of this person's roles; sign in again",
    );
  if (roles.some((role) => !current.roles?.includes(role))) {
    await assertPastCutoff(issuer, signIn);
    // Only gaining a role counts against the allowance, so that an exhausted one never keeps a person from losing a role.
    issuer.limits.sweeping.take(await userGrant(current));
  }
  await cutOffIdTokens(issuer, current, roles);
  const user: UserRecord = {
    ...current,
    roles: roles.length > 0 ? roles : undefined,
    rolesAsOf: issuedAt,
    credentialId: newId(),
    resourceVersion: newId(),
  };
  const { users } = requireStore(issuer, SIGNING_IN);
  return (await users.replace(user, current.resourceVersion, expected)) ? user : undefined;
}

/** The person's user, with the roles that this sign-in gives. A refusal first takes away the roles that they had. */
export async function admitPerson(
  issuer: Issuer,
  signIn: SignIn,
  address: Address | undefined,
): Promise<User> {
  const store = requireStore(issuer, SIGNING_IN);
  const { organization } = signIn.people;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const expected = { organization, rules: (await store.roles.version(organization)).rules };
    const current = await store.users.findPerson(organization, signIn.person);
    const { roles, refusal } = await storedMembership(store, signIn, current?.ownRule);
    if (roles.join() === (current?.roles ?? []).toSorted().join()) {
      if (current && !refusal) return current;
      throw refusal?.about({ subject: current && subjectOf(current) });
    }
    const written = current
      ? await changeRoles(issuer, current, signIn, roles, expected)
      : await createPerson(issuer, signIn, roles, expected);
    if (!written) continue;
    const subject = subjectOf(written);
    await auditChanges(issuer, [
      {
        event: "changed",
        what: current ? "user_updated" : "user_created",
        subject,
        externalSubject: signIn.person.sub,
        address: address?.text,
        target: subject,
        detail: `roles: ${roles.join(", ") || "none"}`,
        ended: current ? tokensOf(subject) : false,
      },
    ]);
    if (current) await issuer.revocations.catchUp();
  }
  throw new TaperError("stale_version", "the user or their roles kept changing; sign in again");
}
