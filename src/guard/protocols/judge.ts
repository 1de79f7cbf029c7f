// Judges a request by its protocol.

import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { parsePath } from "../../access/rules/path.js";
import { mayReach } from "../../access/rules/reach.js";
import { parseRule } from "../../access/rules/rule.js";
import { literalSegment, pathOf } from "../../access/rules/spelling.js";
import { invalid, TaperError } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import type { Allowed, Terms } from "../checker.js";
import { translateGit } from "./git.js";
import { unambiguousHeaders } from "./headers.js";
import { type McpSettings, mcpTranslator } from "./mcp/translate.js";
import type { HeldBytes, ProtocolRequest, Rewrite, Translate, Translation } from "./protocol.js";
import { translateTrpc } from "./trpc.js";

export const PROTOCOL_NAMES = ["git", "trpc", "mcp"] as const;
export type ProtocolName = (typeof PROTOCOL_NAMES)[number];

export interface Protocol {
  /** The decoded segments of the path at which it is served, as rules see it. */
  readonly endpoint: readonly string[];
  readonly translate: Translate;
}

export function createProtocol(name: ProtocolName, endpoint: readonly string[], mcp: McpSettings): Protocol {
  if (name === "mcp") return { endpoint, translate: mcpTranslator(mcp) };
  return { endpoint, translate: name === "git" ? translateGit : translateTrpc };
}

/** A request as the service will get it, before any protocol has read it. */
export interface HttpRequest extends Pick<ProtocolRequest, "method" | "header" | "body" | "noteId"> {
  /** The path as rules see it, which starts with the endpoint, and the whole query. */
  readonly target: string;
  readonly sla?: string | undefined;
  /** In lower case. */
  readonly headerNames: Iterable<string>;
  /** Undefined if it is known only once the body has been read. */
  readonly bodyLength: number | undefined;
  readonly held?: HeldBytes;
  /** Called for a body that streams, once the rule has allowed the request. It may still refuse it. */
  screenBody?(): Promise<void>;
}

export interface Judged {
  readonly allowed: Allowed;
  /** What rules saw, for the log. */
  readonly requests: readonly AccessRequest[];
  readonly rewrite: Rewrite | undefined;
}

/** A guard leaves it to its service to bound the requests under way. */
const UNCOUNTED: HeldBytes = { take() {}, release() {} };
/** A body of this size costs little to read, and its refusal can then name the message. */
const SMALL_BODY = 16_384;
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
  { method, target, sla, header, headerNames, body, noteId, held = UNCOUNTED }: HttpRequest,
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
    header: unambiguousHeaders(headerNames, header),
    body,
    held,
    noteId,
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

/** A server may act on a body whatever the method, so one that was not judged must not reach it. */
async function assertNoBody({ method, bodyLength, body }: HttpRequest): Promise<void> {
  if (bodyLength === 0) return;
  const unread = invalid(`this ${method} must have no body`);
  // The Fetch API hides the body of a GET, which its server may still have.
  if (bodyLength !== undefined || method === "GET" || method === "HEAD") throw unread;
  await body(0).catch((error: unknown) => {
    throw error instanceof TaperError && error.code === "too_large" ? unread : error;
  });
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
  const bounds = ceiling ? [terms, ceiling] : [terms];

  async function assertAllowed(translation: Translation): Promise<void> {
    const overCeiling = ceiling && firstRefused(translation, ceiling);
    if (overCeiling) throw ceilingRefusal(overCeiling.reason);
    const refused = firstRefused(translation, terms);
    if (!refused) return;
    // This puts the refusal in Taper's audit log.
    await check(refused.request);
    throw new TaperError("denied", refused.reason);
  }

  let isRead = false;
  async function body(limit: number, announced?: AccessRequest): Promise<Uint8Array> {
    const { bodyLength = Number.POSITIVE_INFINITY, sla } = incoming;
    if (announced && bodyLength > SMALL_BODY) await assertAllowed({ requests: [announced] });
    const path = pathOf(protocol.endpoint);
    if (!bounds.every(({ rule, policy }) => mayReach(rule, path, policy)))
      await assertAllowed({ requests: [announced ?? { method: "GET", path, sla }] });
    isRead = true;
    return incoming.body(limit);
  }

  const translation = await translateRequest(protocol, { ...incoming, body });
  await assertAllowed(translation);
  if (!isRead) await (translation.streamsBody ? incoming.screenBody?.() : assertNoBody(incoming));
  const rewrite = await translation.rewriteFor?.({
    subject: caller.principal.subject,
    allows: (request) => bounds.every(({ rule, policy }) => decide(rule, request, policy).allowed),
  });
  const allowed = await check(translation.requests[0]);
  return { allowed, requests: translation.requests, rewrite };
}
