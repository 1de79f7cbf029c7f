// What a requested change would make of a user, and whether the caller may ask for it.

import type { Restrictions } from "../../access/bindings/enforce.js";
import { beyondRule } from "../../access/containment/excess.js";
import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { Narrowing } from "../../access/narrow.js";
import {
  type AccessRule,
  formatRule,
  NO_RIGHTS,
  parseRuleAsync,
  type Rule,
} from "../../access/rules/rule.js";
import type { ExpectedVersion } from "../../store/role-versions.js";
import { type Rights, rightsOf, roleNamesOf, type User } from "../../store/user-record.js";
import { invalid } from "../../support/errors.js";
import { aboutField, sentence } from "../../support/sentence.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import { mayDo } from "../authorization/authorize.js";
import { type Issuer, requireStore } from "../issuer.js";
import { ACCESS_RULE, assertStaysInside, assertWithinOwnRights } from "./giving.js";

export const CHANGING_USERS = "changing a user";

/** What is left out stays as it is, and a restriction that is null is lifted. */
export interface UserChange extends Pick<Narrowing, keyof Restrictions> {
  readonly password?: string | undefined;
  readonly accessRule?: Rule | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly groups?: readonly string[] | undefined;
  /** An empty list lifts them. */
  readonly allowedIps?: readonly string[] | undefined;
  readonly resourceVersion?: string | undefined;
  readonly allowCrossOrganizationAccess: boolean;
}

interface PlannedRights {
  readonly fields: Rights;
  /** What the write must still find, if roles are involved. */
  readonly expected: ExpectedVersion | undefined;
}

/** The rights that the user would have after `change`. */
export async function rightsAfter(
  issuer: Issuer,
  { organization }: QualifiedName,
  change: UserChange,
  current?: User,
): Promise<PlannedRights> {
  const ownRule: AccessRule = change.accessRule
    ? formatRule(change.accessRule)
    : (current?.ownRule ?? formatRule(NO_RIGHTS));
  const names = roleNamesOf({ organization, roles: change.roles ?? current?.roles });
  if (names.length === 0 && !current?.roles) return { fields: rightsOf(ownRule, []), expected: undefined };
  const table = requireStore(issuer, CHANGING_USERS).roles;
  const { rules } = await table.version(organization);
  const known = await table.findMany(names);
  const roles = names.map((name) => {
    const role = known.get(subjectOf(name));
    if (!role) throw invalid(aboutField("roles", `there is no role ${subjectOf(name)}`));
    return role;
  });
  return { fields: rightsOf(ownRule, roles), expected: { organization, rules } };
}

export async function checkChange(
  caller: Caller,
  { organization }: QualifiedName,
  change: UserChange,
  { fields }: PlannedRights,
  current?: User,
): Promise<void> {
  const { groups } = change;
  if (change.accessRule || change.roles) {
    const rule = await parseRuleAsync(fields.accessRule);
    const whose = fields.roles ? sentence`${ACCESS_RULE} with the roles` : ACCESS_RULE;
    await assertWithinOwnRights(caller, rule, whose);
    if (!change.allowCrossOrganizationAccess) await assertStaysInside(organization, current, rule);
  }
  const regrouped = groups && groups.toSorted().join() !== (current?.groups ?? []).toSorted().join();
  if (regrouped && !mayDo(caller, "PUT", `/apikeys/${organization}`)) {
    throw refusalOf(caller.grant, "denied", `changing groups needs write on /apikeys/${organization}`);
  }
}

/** Whether the user could do anything afterwards that they could not do before. */
export async function gainsAnything(before: User, after: User): Promise<boolean> {
  const adds = (old: readonly string[], next: readonly string[]): boolean =>
    next.some((item) => !old.includes(item));
  if (adds(before.groups, after.groups) || (before.manage === false && after.manage !== false)) return true;
  if (before.audience && (!after.audience || adds(before.audience, after.audience))) return true;
  return Boolean(
    await beyondRule(await parseRuleAsync(after.accessRule), await parseRuleAsync(before.accessRule)),
  );
}
