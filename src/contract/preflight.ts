import { type AccessRequest, decide } from "../access/rules/decide.js";
import type { PathPolicy } from "../access/rules/policy.js";
import { parseRule } from "../access/rules/rule.js";
import { TaperError } from "../support/errors.js";
import type { RequestHead } from "./incoming.js";

const ANY_READ = parseRule({ allow: ["read:*"], deny: [] });

/** A browser's CORS preflight, which never has credentials and never asks for an upgrade. */
function isPreflight(method: string, head: RequestHead): boolean {
  if (method !== "OPTIONS" || head.header("upgrade")) return false;
  return Boolean(head.header("origin") && head.header("access-control-request-method"));
}

/**
 * Whether `request` may go on with no credentials. It throws for a preflight whose path no rule could allow.
 * Any other OPTIONS request is judged like the rest.
 */
export function passesAsPreflight(request: AccessRequest, head: RequestHead, policy: PathPolicy): boolean {
  if (!isPreflight(request.method, head)) return false;
  const { allowed, reason } = decide(ANY_READ, request, policy);
  if (!allowed) throw new TaperError("denied", reason);
  return true;
}
