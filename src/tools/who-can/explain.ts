// Whether one user, key or workload may make a request, and by which entry of which role.

import { type AccessRequest, type Decision, decide } from "../../access/rules/decide.js";
import { parsePath } from "../../access/rules/path.js";
import type { PathPolicy } from "../../access/rules/policy.js";
import { type AccessRule, parseRule } from "../../access/rules/rule.js";
import { canFill } from "../../access/workloads/admission.js";
import { widestEntry } from "../../access/workloads/template.js";
import { KINDS, type Kind, mayManage } from "../../contract/records.js";
import { quote } from "../../support/text.js";
import { hasExpired, type Roles, ruleOf, type StoredRecord } from "../records.js";
import { claimsIn, claimsNeeded } from "./templates.js";

export interface AccessQuery {
  readonly request: AccessRequest;
  readonly policy: PathPolicy;
}

interface Outcome extends Decision {
  /** What a workload's claims must be for its entry to match. */
  readonly conditions?: readonly string[];
}

export interface Explanation extends Omit<Outcome, "conditions"> {
  readonly subject: string;
  /** Those of the user's roles that have the entry. */
  readonly roles: readonly string[];
  /** What else must hold for the request to pass. */
  readonly bindings: readonly string[];
}

function judge({ allow, deny }: AccessRule, { request, policy }: AccessQuery): Outcome {
  const rule = { ...parseRule({ allow: [], deny }), allow: allow.map(widestEntry) };
  return decide(rule, request, policy);
}

/** An entry with a `{claim}` counts only if the workload's own claims let a job fill it as the path needs. */
function judgeRecord(record: StoredRecord, rule: AccessRule, query: AccessQuery): Outcome {
  const outcome = judge(rule, query);
  const { entry } = outcome;
  if (!outcome.allowed || entry === undefined || claimsIn(entry).length === 0) return outcome;
  const path = parsePath(query.request.path, query.policy.pathPrefix);
  if (!("segments" in path)) return outcome;
  const needed = claimsNeeded(entry, path.segments);
  if (canFill(record.claims ?? {}, needed))
    return { ...outcome, conditions: needed.map(([name, value]) => `if ${name} is ${value}`) };
  const others = judgeRecord(record, { ...rule, allow: rule.allow.filter((text) => text !== entry) }, query);
  const reason = `the workload's claims admit no job for which ${quote(entry)} matches`;
  return others.allowed ? others : { allowed: false, reason };
}

function bindingsOf(record: StoredRecord): string[] {
  const { audience = [], allowedIps = [], expiresAtTime, provider, claims, person } = record;
  return [
    ...(provider ? [`${provider} jobs with ${JSON.stringify(claims)}`] : []),
    ...(person ? ["signs in"] : []),
    ...(audience.length > 0 ? [`only at ${audience.join(" or ")}`] : []),
    ...(allowedIps.length > 0 ? [`only from ${allowedIps.join(" or ")}`] : []),
    ...(expiresAtTime ? [`until ${expiresAtTime}`] : []),
    ...(mayManage(record) ? [] : ["cannot manage"]),
  ];
}

/** Why a key is refused before any rule is asked. */
function keyRefusal(key: StoredRecord): Outcome | undefined {
  if (hasExpired(key)) return { allowed: false, reason: `the API key expired at ${key.expiresAtTime}` };
  if (key.accessRule) return undefined;
  return { allowed: false, reason: "the API key has no rule, so only that of a user beside it counts" };
}

export function explainRecord(
  kind: Kind,
  record: StoredRecord,
  roles: Roles,
  query: AccessQuery,
): Explanation {
  const { conditions = [], ...outcome } =
    (kind === "apiKeys" && keyRefusal(record)) || judgeRecord(record, ruleOf(record, roles), query);
  const hasEntry = (role: string): boolean =>
    roles.get(role)?.accessRule?.[outcome.allowed ? "allow" : "deny"].includes(outcome.entry ?? "") ?? false;
  return {
    subject: `${record.organization}/${KINDS[kind].prefix}${record.name}`,
    ...outcome,
    roles: record.roles?.filter(hasEntry) ?? [],
    bindings: [...conditions, ...bindingsOf(record)],
  };
}
