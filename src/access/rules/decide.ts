// A request is allowed when an allow entry matches it and no deny entry does.

import { quote } from "../../support/text.js";
import { DELETE, type Entry, READ, WRITE, withSlaInPath } from "./entry.js";
import { findAllowing, findDenying } from "./match.js";
import { parsePath, withoutQuery } from "./path.js";
import { type PathPolicy, verbOf } from "./policy.js";
import { readingsOf } from "./readings.js";
import type { Rule } from "./rule.js";
import { pathOf } from "./spelling.js";
import { mayRunOthers, proceduresOf } from "./trpc.js";
import { WORK_LIMITS } from "./work-limits.js";

export interface AccessRequest {
  readonly method: string;
  /** As sent: percent-encoded, with or without a query. */
  readonly path: string;
  readonly sla?: string | undefined;
}

export interface Decision {
  readonly allowed: boolean;
  readonly reason: string;
  /** The text of the entry that decided, if one did. */
  readonly entry?: string | undefined;
}

const BIT_BY_VERB = { read: READ, write: WRITE, delete: DELETE };
const STRICT: PathPolicy = {};

function refused(reason: string): Decision {
  return { allowed: false, reason };
}

/** `decision`, which is about another path than the request's own, with how the request leads there. */
export function where(decision: Decision, how: string): Decision {
  return { ...decision, reason: `${decision.reason}, where ${how}` };
}

export function describeRequest({ method, path, sla }: AccessRequest): string {
  return quote(`${method} ${withoutQuery(path)}`) + (sla === undefined ? "" : ` with the SLA ${quote(sla)}`);
}

/** A hint for an entry that was probably meant to match, but whose colon starts an SLA. Empty if there is none. */
function colonHint(allow: readonly Entry[], verb: number, segments: readonly string[]): string {
  const endings = new Set(
    segments.flatMap((one) => (one.includes(":") ? one.slice(one.lastIndexOf(":") + 1) : [])),
  );
  const suspects = allow.filter(({ sla, verbs }) => sla !== undefined && verbs & verb && endings.has(sla));
  for (const entry of suspects.slice(0, WORK_LIMITS.colonHints)) {
    const meant = withSlaInPath(entry);
    if (meant && findAllowing([meant], verb, segments, undefined)) {
      return `; in '${entry.text}' the last colon starts an SLA, so for a colon in the path write '${meant.text}'`;
    }
  }
  return "";
}

function decideReading(
  rule: Rule,
  request: AccessRequest,
  verb: number,
  segments: readonly string[],
): Decision {
  const denying = findDenying(rule.deny, verb, segments);
  if (denying) return { allowed: false, reason: `denied by '${denying.text}'`, entry: denying.text };
  const allowing = findAllowing(rule.allow, verb, segments, request.sla);
  if (allowing) return { allowed: true, reason: `allowed by '${allowing.text}'`, entry: allowing.text };
  const hint = /:|%3a/i.test(request.path) ? colonHint(rule.allow, verb, segments) : "";
  return refused(`no allow entry matches ${describeRequest(request)}${hint}`);
}

/** Judges what a tRPC server would run, once the path itself has been `allowed`. */
function decideProcedures(
  rule: Rule,
  request: AccessRequest,
  verb: number,
  readings: readonly (readonly string[])[],
  allowed: Decision,
): Decision {
  if (!readings.some(mayRunOthers)) return allowed;
  const found = proceduresOf(readings, request.path);
  if ("refusal" in found) return refused(found.refusal);
  for (const { segments, likely } of found.procedures) {
    if (!likely && !findDenying(rule.deny, verb, segments)) continue;
    const decision = decideReading(rule, request, verb, segments);
    if (!decision.allowed) return where(decision, `a tRPC server would run ${quote(pathOf(segments))}`);
  }
  return allowed;
}

function decideEveryReading(rule: Rule, request: AccessRequest, verb: number, policy: PathPolicy): Decision {
  const path = readingsOf(request.path, policy.pathPrefix);
  if ("refusal" in path) return refused(path.refusal);
  let first: Decision | undefined;
  for (const segments of path.readings) {
    const decision = decideReading(rule, request, verb, segments);
    if (!decision.allowed) return where(decision, `a server reads the path as ${quote(pathOf(segments))}`);
    first ??= decision;
  }
  return first
    ? decideProcedures(rule, request, verb, path.readings, first)
    : refused("the path has no reading");
}

export function decide(rule: Rule, request: AccessRequest, policy: PathPolicy = STRICT): Decision {
  const name = verbOf(request.method, policy);
  if (!name)
    return refused(`no verb covers the method ${quote(request.method)}; extraMethods can give it one`);
  const verb = BIT_BY_VERB[name];
  const path = parsePath(request.path, policy.pathPrefix);
  if ("segments" in path) {
    const decision = decideReading(rule, request, verb, path.segments);
    return decision.allowed ? decideProcedures(rule, request, verb, [path.segments], decision) : decision;
  }
  if (!path.hasReadings) return refused(path.refusal);
  if (policy.ambiguousPaths === "every-reading") return decideEveryReading(rule, request, verb, policy);
  return refused(`${path.refusal}; for a guarded service, see the setting ambiguousPaths`);
}
