// The guard for servers that speak the Fetch API: Hono, and the handlers of Workers, Bun and Deno.

import type { Context, MiddlewareHandler } from "hono";
import { incomingOf, onCloudflare, peerOfRequest } from "../../contract/peer.js";
import { toResponse } from "../../contract/reply.js";
import { keepAlive, type WorkerContext } from "../../support/keep-alive.js";
import { endOfTick } from "../../support/scheduler.js";
import type { AdmittedVisit, Gate } from "../gate.js";
import type { GuardEnv, MiddlewareOptions, Principal } from "../types.js";
import type { BodySource, HonoBody, Visit } from "../visit.js";
import { changedResponse } from "./fetch-response.js";

/** What a server passes to its handler after the request. Hono's context has both. */
interface ServerContext {
  readonly env?: unknown;
  readonly executionCtx?: WorkerContext | undefined;
  readonly req?: HonoBody;
}

export type GuardedHandler<Rest extends unknown[], Answer> = (
  request: Request,
  principal: Principal | undefined,
  ...rest: Rest
) => Answer | Promise<Answer>;

/** Next leaves it in the URL for some handlers, and not for others: https://github.com/vercel/next.js/issues/62756 */
function hasBasePath(request: Request & { readonly nextUrl?: { readonly basePath: string } }): boolean {
  return Boolean(request.nextUrl?.basePath);
}

/** The path and query. Cutting them out is cheaper than parsing the URL again. */
export function targetOf({ url }: Request): string {
  return url.slice(url.indexOf("/", url.indexOf("//") + 2));
}

class FetchVisit implements Visit {
  readonly method: string;
  readonly target: string;
  readonly peer: string | undefined;
  readonly #request: Request;
  readonly #server: ServerContext;

  constructor(request: Request, server: ServerContext, peer: string | undefined, basePath = "") {
    this.method = request.method;
    this.target = (hasBasePath(request) ? "" : basePath) + targetOf(request);
    this.peer = peer;
    this.#request = request;
    this.#server = server;
  }

  header(name: string): string | undefined {
    return this.#request.headers.get(name) ?? undefined;
  }

  source(): BodySource {
    return { fetch: this.#request, hono: this.#server.req };
  }

  identities(): readonly object[] {
    // Hono's context stays the same when a middleware, such as its bodyLimit, replaces the request.
    const own = [this.#request, this.#server];
    const incoming = incomingOf(this.#server.env);
    return incoming ? [...own, incoming] : own;
  }

  keepAlive(work: Promise<unknown>): void {
    if (!onCloudflare()) return;
    try {
      keepAlive(this.#server.executionCtx, work);
    } catch {
      // Hono throws if its app was called with no context. If `work` is then cancelled, its waiters ask for themselves.
    }
  }
}

function visitOf(
  request: Request,
  { peerAddress, basePath }: MiddlewareOptions<Request>,
  server: ServerContext,
): FetchVisit {
  const peer = peerAddress ? peerAddress(request) : peerOfRequest(request, server.env);
  return new FetchVisit(request, server, peer, basePath);
}

export function checkFetch(
  gate: Gate,
  request: Request,
  options: MiddlewareOptions<Request>,
): ReturnType<Gate> {
  return gate(visitOf(request, options, {}), options.sla?.(request));
}

function withGuardChanges<Answer>(answer: Answer, { headers, rewriter }: AdmittedVisit): Answer | Response {
  // After an upgrade Bun's handler gives nothing, and Deno takes only the very response that it made.
  const response = answer as Response | undefined;
  if (!response || response.status === 101) return answer;
  const rewritten = rewriter?.response(response) ?? response;
  return headers ? changedResponse(rewritten, { headers }) : rewritten;
}

export function honoMiddleware(
  gate: Gate,
  { sla, peerAddress, basePath }: MiddlewareOptions<Context>,
): MiddlewareHandler<GuardEnv> {
  return async (context, next) => {
    if (incomingOf(context.env)) await endOfTick();
    const request = context.req.raw;
    const peer = peerAddress ? peerAddress(context) : peerOfRequest(request, context.env);
    const visit = new FetchVisit(request, context, peer, basePath);
    const outcome = await gate(visit, sla?.(context));
    if (outcome.refusal) return toResponse(outcome.refusal);
    const { principal, headers, rewriter, log } = outcome;
    context.set("principal", principal as Principal);
    if (rewriter) context.req.raw = rewriter.request(request);
    try {
      await next();
    } finally {
      log?.(context.finalized ? context.res.status : undefined);
    }
    if (rewriter) {
      const response = context.res;
      // Emptied first, or Hono would copy the old headers onto the new response.
      context.res = undefined;
      context.res = withGuardChanges(response, outcome);
    } else if (headers) for (const [name, value] of Object.entries(headers)) context.header(name, value);
  };
}

export function fetchHandler<Rest extends unknown[], Answer extends Response | undefined>(
  gate: Gate,
  handler: GuardedHandler<Rest, Answer>,
  options: MiddlewareOptions<Request>,
): (request: Request, ...rest: Rest) => Promise<Answer | Response> {
  return async (request, ...rest) => {
    const visit = visitOf(request, options, {
      env: rest[0],
      executionCtx: rest[1] as WorkerContext | undefined,
    });
    const outcome = await gate(visit, options.sla?.(request));
    if (outcome.refusal) return toResponse(outcome.refusal);
    const { principal, rewriter, log } = outcome;
    let answer: Answer | undefined;
    try {
      answer = await handler(rewriter?.request(request) ?? request, principal, ...rest);
      return withGuardChanges(answer, outcome);
    } finally {
      log?.(answer?.status);
    }
  };
}
