// Judges a request by its protocol.

import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { parsePath } from "../../access/rules/path.js";
import { parseRule } from "../../access/rules/rule.js";
import { literalSegment, pathOf } from "../../access/rules/spelling.js";
import { TaperError } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import type { Allowed, Terms } from "../checker.js";
import { translateGit } from "./git.js";
import { mcpTranslator } from "./mcp/translate.js";
import type { HeldBytes, ProtocolRequest, Rewrite, Translate, Translation } from "./protocol.js";
import { translateTrpc } from "./trpc.js";

export const PROTOCOL_NAMES = ["git", "trpc", "mcp"] as const;
export type ProtocolName = (typeof PROTOCOL_NAMES)[number];

export interface Protocol {
  /** The decoded segments of the path at which it is served, as rules see it. */
  readonly endpoint: readonly string[];
  readonly translate: Translate;
}

/** Processes that share `sessionSecret` share MCP sessions. With none, a session lasts as long as this object. */
export function createProtocol(
  name: ProtocolName,
  endpoint: readonly string[],
  sessionSecret?: string,
): Protocol {
  if (name === "mcp") return { endpoint, translate: mcpTranslator(sessionSecret) };
  return { endpoint, translate: name === "git" ? translateGit : translateTrpc };
}

/** A request as it arrived, before any protocol has read it. */
export interface HttpRequest extends Pick<ProtocolRequest, "method" | "header" | "body"> {
  /** The path as rules see it, which starts with the endpoint, and the whole query. */
  readonly target: string;
  readonly sla?: string | undefined;
  readonly held?: HeldBytes;
}

export interface Judged {
  readonly allowed: Allowed;
  /** What rules saw, for the log. */
  readonly requests: readonly AccessRequest[];
  readonly rewrite: Rewrite | undefined;
}

/** A guard leaves it to its service to bound the requests under way. */
const UNCOUNTED: HeldBytes = { take() {}, release() {} };
const ANYTHING = parseRule({ allow: ["all:*"], deny: [] }).allow;

function segmentFor(name: string): string {
  const segment = literalSegment(name);
  if (segment !== undefined) return segment;
  throw new TaperError(
    "denied",
    `no rule can allow the name ${quote(name)}, since no segment of a path can hold it`,
  );
}

export async function translateRequest(
  { endpoint, translate }: Protocol,
  { method, target, sla, header, body, held = UNCOUNTED }: HttpRequest,
): Promise<Translation> {
  const path = parsePath(target);
  if ("refusal" in path) throw new TaperError("denied", path.refusal);
  if (endpoint.some((segment, at) => segment !== path.segments[at]))
    throw new TaperError("denied", `the path is outside this service's endpoint, ${quote(pathOf(endpoint))}`);
  if (header("upgrade")?.toLowerCase().includes("websocket"))
    throw new TaperError(
      "denied",
      "rules cannot see the calls inside a WebSocket, so this service takes none",
    );
  const start = endpoint.length === 0 ? "" : pathOf(endpoint);
  return translate({
    method,
    segments: path.segments.slice(endpoint.length),
    query: target.includes("?") ? target.slice(target.indexOf("?") + 1) : "",
    header,
    body,
    held,
    below: (method, ...names) => ({ method, path: [start, ...names.map(segmentFor)].join("/") || "/", sla }),
  });
}

/** Throws if the caller's rule could not be read. `program` is what the operator must then upgrade. */
export function requireTerms({ terms }: Allowed, program: string): Terms {
  if (terms) return terms;
  throw new TaperError("unavailable", `the caller's rule is from a newer Taper; upgrade ${program}`);
}

export function ceilingRefusal(reason: string): TaperError {
  return new TaperError("denied", `the upstream's ceiling refuses this: ${reason}`);
}

/** The first request that `terms` refuse, and why. */
export function firstRefused(
  { requests, aliases = [] }: Translation,
  { rule, policy }: Terms,
): { readonly request: AccessRequest; readonly reason: string } | undefined {
  const denialsOnly = { allow: ANYTHING, deny: rule.deny };
  for (const [at, request] of [...requests, ...aliases].entries()) {
    const { allowed, reason } = decide(at < requests.length ? rule : denialsOnly, request, policy);
    if (!allowed) return { request, reason };
  }
  return undefined;
}

/**
 * Throws unless the caller may make every request that `incoming` stands for. It spends one use, and none on a refusal.
 * `check` is a `Checker` for this client. A `ceiling` must allow the requests too.
 */
export async function judgeByProtocol(
  protocol: Protocol,
  incoming: HttpRequest,
  check: (request: AccessRequest | undefined) => Promise<Allowed>,
  ceiling?: Terms,
): Promise<Judged> {
  // Authentication comes first, so that no body is held or parsed for a caller without credentials.
  const caller = await check(undefined);
  const terms = requireTerms(caller, "this service");
  const translation = await translateRequest(protocol, incoming);
  const overCeiling = ceiling && firstRefused(translation, ceiling);
  if (overCeiling) throw ceilingRefusal(overCeiling.reason);
  const refused = firstRefused(translation, terms);
  const rewrite = translation.rewriteFor?.({
    subject: caller.principal.subject,
    allows: (request) =>
      [terms, ceiling].every((bound) => !bound || decide(bound.rule, request, bound.policy).allowed),
  });
  // A refused request is checked too, which puts it in Taper's audit log.
  const allowed = await check(refused?.request ?? translation.requests[0]);
  if (refused) throw new TaperError("denied", refused.reason);
  return { allowed, requests: translation.requests, rewrite };
}
