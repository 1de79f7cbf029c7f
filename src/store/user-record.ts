import type { Restrictions } from "../access/bindings/enforce.js";
import { type QualifiedName, subjectOf } from "../access/names.js";
import { joinRules, type Role } from "../access/roles.js";
import type { AccessRule } from "../access/rules/rule.js";
import { ruleInEffect } from "../contract/records.js";
import { DECOY_HASH } from "../support/password-hash.js";
import { type Directory, foldedOf } from "./records.js";
import { decodeRestrictions, encodeRestrictions } from "./restrictions.js";
import type { UserRow } from "./tables.js";

/** Who someone is at their identity provider. Unlike an address, this never passes to another person. */
export interface Person {
  readonly issuer: string;
  readonly sub: string;
}

/** A user as stored. */
export interface UserRecord extends QualifiedName, Restrictions {
  readonly passwordHash: string;
  /** Without what their roles add, so never the rule to judge by. */
  readonly ownRule: AccessRule;
  readonly roles?: readonly string[] | undefined;
  readonly groups: readonly string[];
  /** For a user who signs in with an identity provider, and so has no password. */
  readonly person?: Person | undefined;
  /** For a person: when the identity token that last changed their roles was issued. */
  readonly rolesAsOf?: number | undefined;
  /** Where their password and tokens work. Undefined means anywhere. */
  readonly allowedIps?: readonly string[] | undefined;
  /** Heads the lineage of the user's tokens. It is replaced whenever they are all revoked by a change to the user. */
  readonly credentialId: string;
  readonly resourceVersion: string;
}

export interface User extends UserRecord {
  /** Their own rule, joined with those of their roles. */
  readonly accessRule: AccessRule;
  /** The store's generation when the user was read. */
  readonly generation?: number | undefined;
}

/** What a token that is issued to a user now must carry, so that earlier revocations spare it and later ones do not. */
export type Standing = Pick<User, "credentialId" | "generation">;

/** While these stay the same, the user's password is worth what it was, however often their tokens are revoked. */
export type Account = Pick<UserRecord, "organization" | "name" | "resourceVersion" | "passwordHash">;

/** What logging in needs, with a store or without. */
export interface UserDirectory extends Directory<UserRecord> {
  find(user: QualifiedName): Promise<User | undefined>;
  standingOf(user: QualifiedName): Promise<Standing | undefined>;
  credentialIdOf(user: QualifiedName): Promise<string | undefined>;
}

/** Always the same text for the same person, since it is looked up. */
export function encodePerson({ issuer, sub }: Person): string {
  return JSON.stringify({ issuer, sub });
}

export function toRow(user: UserRecord): UserRow {
  const { organization, name, passwordHash, credentialId, resourceVersion, manage, audience, roles } = user;
  return {
    ...{ organization, name, passwordHash, credentialId, resourceVersion },
    folded: foldedOf(user),
    accessRule: JSON.stringify(user.ownRule),
    groups: JSON.stringify(user.groups),
    restrictions: encodeRestrictions({ manage, audience, roles, rolesAsOf: user.rolesAsOf }),
    person: user.person ? encodePerson(user.person) : null,
    allowedIps: user.allowedIps ? JSON.stringify(user.allowedIps) : null,
  };
}

export function toRecord({ folded: _, restrictions, accessRule, person, ...row }: UserRow): UserRecord {
  return {
    ...row,
    ...decodeRestrictions(restrictions),
    ownRule: JSON.parse(accessRule),
    groups: JSON.parse(row.groups),
    // A reset that was judged before this name became a person's could still write a hash. So a person's is never used.
    ...(person && { person: JSON.parse(person), passwordHash: DECOY_HASH }),
    allowedIps: row.allowedIps ? JSON.parse(row.allowedIps) : undefined,
  };
}

export type Rights = Pick<User, "ownRule" | "roles" | "accessRule">;

/** Throws if the rules are too long together. */
export function rightsOf(ownRule: AccessRule, roles: readonly Role[]): Rights {
  return {
    ownRule,
    roles: roles.length > 0 ? roles.map(({ name }) => name) : undefined,
    accessRule: joinRules(ownRule, roles),
  };
}

export function roleNamesOf({
  organization,
  roles = [],
}: Pick<UserRecord, "organization" | "roles">): QualifiedName[] {
  return roles.map((name) => ({ organization, name }));
}

export function withRoles(record: UserRecord, known: ReadonlyMap<string, Role>): User {
  const ofRoles = roleNamesOf(record).map((name) => known.get(subjectOf(name))?.accessRule);
  return { ...record, accessRule: ruleInEffect(record.ownRule, ofRoles) };
}
