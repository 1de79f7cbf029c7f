import type { Context, MiddlewareHandler } from "hono";
import { invalid } from "../support/errors.js";
import { checkFetch, fetchHandler, type GuardedHandler, honoMiddleware } from "./adapters/fetch.js";
import {
  type ConnectMiddleware,
  checkNode,
  type FastifyHook,
  nodeMiddleware,
  type UpgradeListener,
  upgradeListener,
} from "./adapters/node.js";
import type { Checker } from "./checker.js";
import { type GuardProtocol, gateOf, verdictOf } from "./gate.js";
import type { Common } from "./options.js";
import type { ConnectRequest, GuardEnv, MiddlewareOptions, UpgradeSocket, Verdict } from "./types.js";

export interface Guard {
  /** Gives the principal, or the refusal to send. It rejects only for MCP, or if a callback in `options` does. */
  check<Checked extends Request | ConnectRequest>(
    request: Checked,
    options?: MiddlewareOptions<Checked>,
  ): Promise<Verdict>;
  hono(options?: MiddlewareOptions<Context>): MiddlewareHandler<GuardEnv>;
  connect<Request extends ConnectRequest>(options?: MiddlewareOptions<Request>): ConnectMiddleware<Request>;
  /** An `onRequest` hook. */
  fastify<Request extends ConnectRequest>(options?: MiddlewareOptions<Request>): FastifyHook<Request>;
  /** A handler for Workers, Bun or Deno. `handler` gets the request, the principal, and whatever else the server passes. */
  fetch<Rest extends unknown[], Answer extends Response | undefined>(
    handler: GuardedHandler<Rest, Answer>,
    options?: MiddlewareOptions<Request>,
  ): (request: Request, ...rest: Rest) => Promise<Answer | Response>;
  /** A listener for the `upgrade` event of a node:http server, which no middleware sees. */
  upgrade<Request extends ConnectRequest, Socket extends UpgradeSocket, Head>(
    listener: UpgradeListener<Request & Pick<ConnectRequest, "principal">, Socket, Head>,
    options?: MiddlewareOptions<Request>,
  ): UpgradeListener<Request, Socket, Head>;
  close(): Promise<void>;
}

/** What differs between a remote guard and a local one. */
export interface Mode {
  readonly check: Checker;
  close(): Promise<void>;
}

/**
 * `instanceof` would fail on servers that bring their own Request class. A client cannot fool this test: it can send
 * a header named `get`, but cannot make it a function.
 */
function isFetchRequest(request: Request | ConnectRequest): request is Request {
  return typeof request.headers.get === "function";
}

export function guardOf(common: Common, { check, close }: Mode, protocol?: GuardProtocol): Guard {
  const gate = gateOf(common, check, protocol);
  return {
    check: async (
      request: Request | ConnectRequest,
      options: MiddlewareOptions<Request | ConnectRequest> = {},
    ) => {
      if (protocol?.rewrites)
        throw invalid(
          "check() cannot filter this protocol's replies; use fetch(), hono(), connect() or fastify()",
        );
      return verdictOf(
        await (isFetchRequest(request)
          ? checkFetch(gate, request, options)
          : checkNode(gate, request, options)),
      );
    },
    hono: (options = {}) => honoMiddleware(gate, options),
    connect: (options = {}) => nodeMiddleware(gate, options),
    fastify: (options = {}) => nodeMiddleware(gate, options),
    fetch: (handler, options = {}) => fetchHandler(gate, handler, options),
    upgrade(listener, options = {}) {
      if (protocol)
        throw invalid("rules cannot see the calls inside a WebSocket, so a guard with a protocol takes none");
      return upgradeListener(gate, listener, options);
    },
    close,
  };
}
