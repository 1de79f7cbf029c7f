// Asks a caller's rule, and spends a use when its token has a limit.

import { describeOverlap } from "../../access/containment/excess.js";
import { deniesOverlapping } from "../../access/containment/overlap.js";
import { type Grant, idsOf, parentIdOf } from "../../access/grant.js";
import { type QualifiedName, splitSubject, subjectOf } from "../../access/names.js";
import { decide } from "../../access/rules/decide.js";
import { parseEntry } from "../../access/rules/entry.js";
import type { PathPolicy } from "../../access/rules/policy.js";
import type { Token } from "../../token/claims.js";
import type { Caller } from "../authentication/caller.js";
import { assertBindingsMet, keyMissing, refusalOf } from "../authentication/token-checks.js";
import { type Issuer, requireStore } from "../issuer.js";

const COUNTING = "a use-limited token";

export function mayDo({ grant }: Caller, method: string, path: string): boolean {
  return decide(grant.rule, { method, path }).allowed;
}

export function assertAllowed({ grant }: Caller, method: string, path: string): void {
  const { allowed, reason } = decide(grant.rule, { method, path });
  if (!allowed) throw refusalOf(grant, "denied", reason);
}

/** For a request that acts on all that `entry` matches, and so must be no way round a deny entry there. */
export function assertNothingDenied({ grant }: Caller, entry: string, action: string): void {
  const everything = parseEntry(entry, "allow");
  const [denial] = deniesOverlapping(everything, grant.rule.deny);
  if (denial) throw refusalOf(grant, "denied", `${action}, and ${describeOverlap(everything, denial)}`);
}

export async function spendUse(issuer: Issuer, grant: Grant): Promise<void> {
  if (grant.usageLimit === undefined) return;
  if (!(await requireStore(issuer, COUNTING).counters.spend(grant.id ?? ""))) {
    throw refusalOf(grant, "spent_token", "the token has no uses left");
  }
}

export async function usesLeft(issuer: Issuer, grant: Grant): Promise<number | undefined> {
  if (grant.usageLimit === undefined) return undefined;
  return requireStore(issuer, COUNTING).counters.usesLeft(grant.id ?? "");
}

/** The settings' policy, less `pathPrefix`, which is for proxies alone. */
export function defaultPolicy({ settings: { ambiguousPaths, extraMethods } }: Issuer): PathPolicy {
  return { ambiguousPaths, extraMethods };
}

export function organizationOf({ grant }: Caller): string {
  return splitSubject(grant.subject).organization;
}

/** With a password only. A token needs the right, or a child could end its parent. */
export function isSelf(caller: Caller, { organization = "", name = "" }: Partial<QualifiedName>): boolean {
  return caller.via === "password" && caller.grant.subject === subjectOf({ organization, name });
}

/** Whether `token` is the caller's own or descends from it. The two tokens of a pair own each other. */
export function owns({ via, grant, token: own }: Caller, token: Token): boolean {
  const descendsFrom = (id: string | undefined): boolean => id !== undefined && idsOf(token).includes(id);
  const sameKey = descendsFrom(grant.bindings.key);
  if (!own) return via === "key" ? sameKey : grant.subject === token.subject;
  if (own.kind === "api" && sameKey && own.subject === token.subject) return true;
  return descendsFrom(own.id) || (parentIdOf(own) === undefined && descendsFrom(own.bindings.pair));
}

export function assertMayManage({ grant }: Caller): void {
  assertBindingsMet(grant, "managing", undefined);
}

export function assertAdminKey({ settings }: Issuer, caller: Caller): void {
  if (settings.requireApiKeyForAdmin && !caller.hasKey)
    throw keyMissing(caller.grant, "token administration");
}

/** The address that a token was tied to on request. An X-Api-Token's does not count: it stands for a key and password. */
export function boundAddress({ token }: Caller): string | undefined {
  return token?.kind === "access" ? token.bindings.ip : undefined;
}
