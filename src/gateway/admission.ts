// Judges a request for an upstream. It must pass `subjects`, the token's rule and the `ceiling`.
// Only a request that passes all three spends a use of its token.

import { type AccessRequest, decide } from "../access/rules/decide.js";
import { parsePath } from "../access/rules/path.js";
import type { PathPolicy } from "../access/rules/policy.js";
import { readingsOf } from "../access/rules/readings.js";
import { pathOf } from "../access/rules/spelling.js";
import { withoutPrivateQuery } from "../access/rules/trpc.js";
import type { Terms } from "../guard/checker.js";
import { ceilingRefusal, judgeByProtocol, type Protocol, requireTerms } from "../guard/protocols/judge.js";
import type { HeldBytes, Rewrite } from "../guard/protocols/protocol.js";
import type { RemoteAnswer } from "../guard/remote/checker.js";
import { TaperError } from "../support/errors.js";
import { quote } from "../support/text.js";
import { type ScreenedBody, screenBody } from "./body.js";
import type { Outgoing } from "./request.js";
import type { UpstreamRoute } from "./route.js";

/** A request whose token Taper has accepted. */
export interface AuthenticatedRequest {
  readonly outgoing: Outgoing;
  readonly token: string;
  readonly answer: RemoteAnswer;
  readonly held: HeldBytes;
  readBody(limit: number): Promise<Uint8Array>;
  /** Takes the id that a refusal must repeat, where the protocol has one. */
  noteId(id: string): void;
  /** Has Taper judge `request`, which spends a use if it is allowed. */
  check(request: AccessRequest): Promise<RemoteAnswer>;
}

export interface Admission extends ScreenedBody {
  /** What rules saw. */
  readonly requests: readonly AccessRequest[];
  readonly rewrite?: Rewrite | undefined;
}

function policyOf({ upstream: { ambiguousPaths } }: UpstreamRoute, { policy }: Terms): PathPolicy {
  return ambiguousPaths && ambiguousPaths !== policy.ambiguousPaths ? { ...policy, ambiguousPaths } : policy;
}

export function assertSubject({ upstream }: UpstreamRoute, { principal: { subject } }: RemoteAnswer): void {
  if (!upstream.admits(subject))
    throw new TaperError("denied", `${quote(subject)} is not among the subjects of ${upstream.name}`);
}

export function assertUnderCeiling(
  route: UpstreamRoute,
  answer: RemoteAnswer,
  { method, path }: AccessRequest,
): void {
  const below = path.slice(route.prefix.length);
  const request = { method, path: below.startsWith("/") ? below : `/${below}` };
  const policy = policyOf(route, requireTerms(answer, "the gateway"));
  const { allowed, reason } = decide(route.upstream.ceiling, request, policy);
  if (!allowed) throw ceilingRefusal(reason);
}

/**
 * The request to show Taper, which may refuse the ambiguous paths that this upstream takes. The rule has already
 * allowed every reading of the path, so one that is not ambiguous can stand for it.
 */
function unambiguous(request: AccessRequest): AccessRequest {
  const isPlain = (path: string): boolean => "segments" in parsePath(path);
  if (isPlain(request.path)) return request;
  const found = readingsOf(request.path);
  const path = "readings" in found ? found.readings.map(pathOf).find(isPlain) : undefined;
  return { method: request.method, path: path ?? request.path };
}

/** As rules see it: with the route's prefix, and with the whole query. */
function targetOf({ prefix }: UpstreamRoute, { path, query }: Outgoing): string {
  return prefix + path + query;
}

async function admitPlain(
  route: UpstreamRoute,
  { outgoing, token, answer, readBody, check }: AuthenticatedRequest,
): Promise<Admission> {
  const request = { method: outgoing.method, path: withoutPrivateQuery(targetOf(route, outgoing)) };
  const terms = requireTerms(answer, "the gateway");
  const policy = policyOf(route, terms);
  const { allowed, reason } = decide(terms.rule, request, policy);
  if (!allowed) {
    // This puts the refusal in Taper's audit log. Under another policy Taper might allow it, and spend a use.
    if (policy === terms.policy) await check(request);
    throw new TaperError("denied", reason);
  }
  assertUnderCeiling(route, answer, request);
  const { body, screen } = outgoing.bodyLength === 0 ? {} : await screenBody(outgoing, readBody, token);
  // Taper is asked again to spend a use of a token whose uses are counted, which is never cached.
  // The token is also checked again after a form, since it may have expired while that arrived.
  if (answer.cacheMs === 0 || body) await check(unambiguous(request));
  return { requests: [request], body, screen };
}

async function admitByProtocol(
  route: UpstreamRoute,
  protocol: Protocol,
  authenticated: AuthenticatedRequest,
): Promise<Admission> {
  const { outgoing, token, answer, held, readBody, noteId, check } = authenticated;
  const { method, headers, bodyLength } = outgoing;
  let screened: ScreenedBody = {};
  const { requests, rewrite } = await judgeByProtocol(
    protocol,
    {
      method,
      target: targetOf(route, outgoing),
      header: (name) => headers[name],
      headerNames: Object.keys(headers),
      bodyLength,
      held,
      noteId,
      async body(limit) {
        const body = await readBody(limit);
        screened = { body };
        return body;
      },
      async screenBody() {
        if (bodyLength !== 0) screened = await screenBody(outgoing, readBody, token);
      },
    },
    async (request) => (request ? check(request) : answer),
    { rule: route.upstream.ceiling, policy: { pathPrefix: protocol.endpoint } },
  );
  return { requests, ...screened, rewrite };
}

export function admit(route: UpstreamRoute, authenticated: AuthenticatedRequest): Promise<Admission> {
  assertSubject(route, authenticated.answer);
  return route.protocol
    ? admitByProtocol(route, route.protocol, authenticated)
    : admitPlain(route, authenticated);
}
