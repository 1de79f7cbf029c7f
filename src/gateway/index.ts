// `taper-auth/gateway`: the gateway as a Fetch API handler, for Workers.

import { auditLine, consoleObserver } from "../contract/audit.js";
import { readChunks } from "../contract/incoming.js";
import { peerOfRequest } from "../contract/peer.js";
import { toResponse } from "../contract/reply.js";
import { targetOf } from "../guard/adapters/fetch.js";
import { readOption } from "../guard/options.js";
import { readYaml } from "../settings/document.js";
import { baseUrl, integer, longSecret, networks, toRaw } from "../settings/values.js";
import { type Clock, systemClock } from "../support/clock.js";
import { invalid, withErrorPrefix } from "../support/errors.js";
import { keepAlive, type WorkerContext } from "../support/keep-alive.js";
import { validate } from "../support/schema.js";
import { quote } from "../support/text.js";
import { Exchange } from "./exchange.js";
import { relayByFetch } from "./fetch-relay.js";
import { Gateway, type OwnOrigin } from "./gateway.js";
import type { GatewayRequest } from "./request.js";
import { TAPER_TIMEOUT_MS } from "./route.js";
import { fileSchema, type Resources } from "./upstreams.js";

export interface GatewayOptions {
  /** Where Taper is. */
  readonly url: string;
  /** Where callers reach the gateway. The upstreams' audiences start with it. */
  readonly publicUrl: string;
  /** The list that a gateway's file has under `upstreams`, or the text of the whole file. */
  readonly upstreams: readonly object[] | string;
  /** Where each `secretVariable` is looked up: a Worker's `env`. */
  readonly env?: object | undefined;
  /** Needed for MCP: a random secret, by which every isolate knows the sessions that the others opened. */
  readonly sessionSecret?: string | undefined;
  /** For MCP: Taper's public URL, where that is not `url`. */
  readonly authorizationServer?: string | undefined;
  readonly trustedProxies?: string | readonly string[] | undefined;
  /** How Taper is reached, such as over a service binding. Upstreams are reached with the global `fetch`. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** For how long to wait for Taper. */
  readonly timeoutMs?: number | undefined;
  /** The least time between two checks of an open stream's token. A revocation can take this long to cut the stream. */
  readonly recheckMs?: number | undefined;
  /** Takes each line of the request log, in place of `console.log`. */
  readonly log?: ((line: string) => void) | undefined;
  readonly clock?: Clock | undefined;
}

export type GatewayHandler = (request: Request, env?: unknown, context?: WorkerContext) => Promise<Response>;

export interface FetchGateway {
  readonly fetch: GatewayHandler;
  /** Serves one upstream with no path prefix, for a host of its own. It stands in for `port`. */
  upstream(name: string): GatewayHandler;
}

/**
 * Cloudflare allows one request 32 invocations of Workers, and each call over a service binding is one. A reply of ten
 * minutes then takes 24, beside the gateway's own and two to admit the request.
 * https://developers.cloudflare.com/workers/runtime-apis/bindings/service-bindings/#limits
 */
const RECHECK_MS = 25_000;
const LONGEST_RECHECK_MS = 3_600_000;

function resourcesOf(env: object): Resources {
  const needsNode = (advice: string) => (): never => {
    throw invalid(`is only for 'taper gateway'; ${advice}`);
  };
  return {
    file: needsNode("use secretVariable"),
    command: needsNode("use secretVariable, clientCredentials or githubApp"),
    sender: () => (url, init) => fetch(url, init),
    certificates: needsNode("here the platform decides which authorities are trusted"),
    port: needsNode("serve gateway.upstream(name) on a host of its own"),
    variable(name) {
      const value = toRaw((env as Record<string, unknown>)[name]);
      if (value === undefined) throw invalid("env has no such variable");
      return value;
    },
  };
}

function gatewayRequestOf(...[request, env, context]: Parameters<GatewayHandler>): GatewayRequest {
  const { method, headers, body } = request;
  return {
    method,
    target: targetOf(request),
    headers: Object.fromEntries(headers),
    hasBody: body !== null && headers.get("content-length") !== "0",
    peer: peerOfRequest(request, env),
    header: (name) => headers.get(name) ?? undefined,
    readChunks: (onChunk) => readChunks(body, onChunk),
    keepAlive: (work) => keepAlive(context, work),
  };
}

export function createGateway(options: GatewayOptions): FetchGateway {
  const {
    url,
    publicUrl,
    upstreams: written,
    env = {},
    sessionSecret,
    authorizationServer,
    trustedProxies,
    ...rest
  } = options;
  const {
    fetch = globalThis.fetch,
    timeoutMs = TAPER_TIMEOUT_MS,
    recheckMs,
    log = console.log,
    clock = systemClock,
    ...strays
  } = rest;
  const [stray] = Object.keys(strays);
  if (stray) throw invalid(`unknown option ${quote(stray)}`);

  const schema = fileSchema(resourcesOf(env));
  const upstreams =
    typeof written === "string"
      ? readYaml(written).validate(schema)
      : validate(schema, { upstreams: written });
  if (sessionSecret === undefined && upstreams.some(({ protocol }) => protocol === "mcp"))
    throw invalid("an mcp upstream needs sessionSecret, or a session would work in one isolate only");
  const gateway = new Gateway({
    taper: { url: withErrorPrefix("url", () => baseUrl(url ?? "")), fetch, timeoutMs },
    publicUrl: withErrorPrefix("publicUrl", () => baseUrl(publicUrl ?? "")),
    authorizationServer: readOption("authorizationServer", authorizationServer, baseUrl),
    trustedProxies: readOption("trustedProxies", trustedProxies, networks) ?? [],
    sessionSecret: readOption("sessionSecret", sessionSecret, longSecret) ?? "",
    recheckMs: readOption("recheckMs", recheckMs, integer(0, LONGEST_RECHECK_MS)) ?? RECHECK_MS,
    inIsolate: true,
    clock,
    observer: {
      ...consoleObserver(false, clock),
      audit: (event) => log(auditLine(event, clock.now())),
    },
  });
  gateway.load(upstreams);

  async function handle(own: OwnOrigin | undefined, ...given: Parameters<GatewayHandler>): Promise<Response> {
    const outcome = await gateway.receive(gatewayRequestOf(...given), own);
    if (!(outcome instanceof Exchange)) return toResponse(outcome);
    const [request, , context] = given;
    const relaying = relayByFetch(outcome, request);
    // Otherwise a caller could keep a request out of the log, by leaving before the reply.
    context?.waitUntil(relaying);
    return relaying;
  }

  return {
    fetch: (...given) => handle(undefined, ...given),
    upstream(name) {
      if (!upstreams.some((upstream) => upstream.name === name))
        throw invalid(`there is no upstream ${quote(name)}`);
      return (request, ...others) =>
        handle({ name, origin: new URL(request.url).origin }, request, ...others);
    },
  };
}
