import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { Role } from "../../access/roles.js";
import { formatRule, parseRuleAsync, type Rule } from "../../access/rules/rule.js";
import { differencesBetween, tokensEndedBy } from "../../contract/changes.js";
import { TaperError } from "../../support/errors.js";
import { field, sentence } from "../../support/sentence.js";
import { auditChanges, by, tokensOf } from "../audit.js";
import type { Caller } from "../authentication/caller.js";
import { storeForChange, storeForRecords } from "../authorization/quotas.js";
import { type Issuer, requireStore } from "../issuer.js";
import { mayGiveTo } from "./addresses.js";
import { digestOf } from "./digest.js";
import { ACCESS_RULE, assertStaysInside, assertWithinOwnRights, onlyTakesAway } from "./giving.js";
import { commit, getRecord, type RecordSource, withRetries } from "./records.js";
import { MemberCheck } from "./role-members.js";

const CHANGING_ROLES = "changing a role";

export const ROLES: RecordSource<Role> = { kind: "roles", directoryOf: (issuer) => issuer.roles };

interface RoleRequest {
  readonly accessRule: Rule;
  readonly comment?: string | null | undefined;
  readonly resourceVersion?: string | undefined;
  readonly allowCrossOrganizationAccess: boolean;
}

/** A role that does not exist has the empty version. */
export function versionOf(role: Role | undefined): string {
  return role ? digestOf([role.accessRule, role.comment]) : "";
}

function assertVersion(name: QualifiedName, current: Role | undefined, expected: string | undefined): void {
  if (expected === undefined || expected === versionOf(current)) return;
  const why =
    expected === ""
      ? sentence`already exists${field("resourceVersion", "")}`
      : `was ${current ? "changed" : "deleted"} since that resourceVersion`;
  throw new TaperError("stale_version", sentence`the role ${subjectOf(name)} ${why}`);
}

async function assertMayChangeRole(caller: Caller, role: Role): Promise<void> {
  await assertWithinOwnRights(caller, await parseRuleAsync(role.accessRule), `the role ${subjectOf(role)}`);
}

function keepsChanging(name: QualifiedName): string {
  return `the role ${subjectOf(name)} or its members keep changing; try again`;
}

export async function putRole(
  issuer: Issuer,
  caller: Caller,
  name: QualifiedName,
  request: RoleRequest,
): Promise<{ role: Role; created: boolean }> {
  const store = requireStore(issuer, CHANGING_ROLES);
  const role = { ...name, accessRule: formatRule(request.accessRule), comment: request.comment ?? "" };
  await assertWithinOwnRights(caller, request.accessRule, ACCESS_RULE);
  // The check of the members is kept between attempts, since it stays valid until one of the organisation's roles changes.
  let checked: { members: MemberCheck; rules: number } | undefined;
  const target = subjectOf(name);
  return withRetries(keepsChanging(name), async () => {
    const expected = await store.roles.version(name.organization);
    const current = await store.roles.find(name);
    if (current) await assertMayChangeRole(caller, current);
    assertVersion(name, current, request.resourceVersion);
    if (!request.allowCrossOrganizationAccess) {
      await assertStaysInside(name.organization, current, request.accessRule);
    }
    if (!current) {
      const { roles } = storeForRecords(issuer, name.organization);
      if (
        await commit(issuer, caller, { what: "role_created", target, ended: false }, () => roles.create(role))
      )
        return { role, created: true };
      if (await store.roles.find(name)) return undefined;
      throw new TaperError(
        "conflict",
        `the role ${subjectOf(name)} differs only in case from one that exists`,
      );
    }
    const { roles } = storeForChange(issuer, name.organization, current, role);
    // The write must find the role as it was judged. Its comment plays no part in that, so it may change meanwhile
    // unless the caller named a version.
    const replaced = {
      ...current,
      comment: request.resourceVersion === undefined ? undefined : current.comment,
    };
    if (!tokensEndedBy("roles", "update", differencesBetween(current, role))) {
      const write = async (): Promise<boolean> =>
        current.comment === role.comment || roles.setComment(role, replaced);
      return (await commit(issuer, caller, { what: "role_replaced", target, ended: false }, write))
        ? { role: { ...current, comment: role.comment }, created: false }
        : undefined;
    }
    // A change that only takes rights away can give no member too much, not even one who joins after the check. So it
    // is written whatever the role versions are by then. See "Remedies cannot be held off" in
    // docs/internals/concurrency.md.
    const harmless = await onlyTakesAway(await parseRuleAsync(current.accessRule), request.accessRule);
    const replacement = {
      what: "role_replaced",
      target,
      ended: { scope: "listed" },
      charged: !checked,
    } as const;
    if (!checked || (!harmless && checked.rules !== expected.rules)) {
      const members = new MemberCheck(
        store,
        caller,
        role,
        request.allowCrossOrganizationAccess,
        (member) => harmless || mayGiveTo(issuer, caller, member),
      );
      checked = { members, rules: expected.rules };
    }
    const check = checked.members;
    const stored = await commit(issuer, caller, replacement, async () => {
      const members = await check.run();
      if (!(await roles.replace(role, replaced, harmless ? undefined : expected))) return false;
      // The write also ended the tokens of anyone who joined after the check, which only a harmless change lets happen.
      const ended = harmless ? await check.subjects().catch(() => members) : members;
      await auditChanges(
        issuer,
        ended.map((member) => ({
          event: "revoked",
          what: "user",
          ...by(caller),
          target: member,
          ended: tokensOf(member),
        })),
      );
      return true;
    });
    return stored ? { role, created: false } : undefined;
  });
}

/** A sign-in is refused while one of its roles is missing, since that role may have had deny entries. */
function assertNoGroupGives({ settings }: Issuer, role: QualifiedName): void {
  const provider = settings.identityProviders?.find(
    ({ people }) =>
      people?.organization === role.organization && [...people.roles.values()].flat().includes(role.name),
  );
  if (!provider) return;
  throw new TaperError(
    "conflict",
    `the role ${subjectOf(role)} is named by people.roles of the provider ${provider.name}, so deleting it would lock out everyone in that group; empty its rule, or have the operator change that setting first`,
  );
}

export async function deleteRole(issuer: Issuer, caller: Caller, name: QualifiedName): Promise<void> {
  const { roles } = requireStore(issuer, CHANGING_ROLES);
  await withRetries(keepsChanging(name), async (isFirst) => {
    const current = await getRecord(issuer, ROLES, name);
    await assertMayChangeRole(caller, current);
    const member = await roles.firstMember(name);
    if (member)
      throw new TaperError("conflict", `the role ${subjectOf(name)} is in use, by ${member} at least`);
    assertNoGroupGives(issuer, name);
    // Only the first attempt insists on the role as it was judged, or whoever kept changing it could never have it
    // deleted. See "Remedies cannot be held off" in docs/internals/concurrency.md.
    const expected = isFirst ? { ...current, comment: undefined } : undefined;
    const deletion = { what: "role_deleted", target: subjectOf(name), ended: false } as const;
    return (await commit(issuer, caller, deletion, () => roles.remove(name, expected))) || undefined;
  });
}
