// Nobody gives more than they have, or changes someone who has more.

import { beyondAllowList, beyondRule } from "../../access/containment/excess.js";
import { subjectOf } from "../../access/names.js";
import type { Role } from "../../access/roles.js";
import { parseEntry } from "../../access/rules/entry.js";
import { NO_RIGHTS, parseRuleAsync, type Rule } from "../../access/rules/rule.js";
import type { User } from "../../store/user-record.js";
import { invalid } from "../../support/errors.js";
import { field, sentence, type Words } from "../../support/sentence.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";

export const ACCESS_RULE = field("accessRule");
const CONSENT = field("allowCrossOrganizationAccess", "?allowCrossOrganizationAccess=true");

export async function assertWithinOwnRights({ grant }: Caller, rule: Rule, whose: Words): Promise<void> {
  const excess = await beyondRule(rule, grant.rule);
  if (excess)
    throw refusalOf(grant, "too_wide", sentence`${whose} goes beyond the caller's own rights: ${excess}`);
}

export async function assertMayChange(caller: Caller, user: User): Promise<void> {
  await assertWithinOwnRights(
    caller,
    await parseRuleAsync(user.accessRule),
    `the rule of ${subjectOf(user)}`,
  );
}

function keepsDenyEntries(before: Rule, after: Rule): boolean {
  const kept = new Set(after.deny.map(({ text }) => text));
  return before.deny.every(({ text }) => kept.has(text));
}

/**
 * Refuses new rights outside the organisation. Those that `current` has were agreed to already, and may stay, unless
 * the change drops a deny entry that limited them. A new user or role has no `current`.
 */
export async function assertStaysInside(
  organization: string,
  current: User | Role | undefined,
  after: Rule,
): Promise<void> {
  const before = current ? await parseRuleAsync(current.accessRule) : NO_RIGHTS;
  const granted = keepsDenyEntries(before, after) ? before.allow : [];
  const outside = await beyondAllowList(after.allow, [
    parseEntry(`all:${organization}`, "allow"),
    ...granted,
  ]);
  if (outside) throw invalid(sentence`rights outside ${organization} need ${CONSENT}: ${outside}`);
}

/** Whether nobody could gain a right by the change, whatever other rules this one is joined with. */
export async function onlyTakesAway(before: Rule, after: Rule): Promise<boolean> {
  return keepsDenyEntries(before, after) && !(await beyondAllowList(after.allow, before.allow));
}
