// The guard for servers built on node:http: Connect, Express, Fastify and WebSocket upgrades.

import { reasonFor, taperReply } from "../../contract/refusal.js";
import { TaperError } from "../../support/errors.js";
import { type AdmittedVisit, type Gate, verdictOf } from "../gate.js";
import type {
  ConnectRequest,
  ConnectResponse,
  FastifyReply,
  MiddlewareOptions,
  Refusal,
  Refused,
  UpgradeSocket,
} from "../types.js";
import type { BodySource, Visit } from "../visit.js";
import { changeHead, type NodeResponse, whenAnswered } from "./node-response.js";

export type ConnectMiddleware<Request> = (
  request: Request,
  response: ConnectResponse,
  next: (error?: unknown) => void,
) => void;
export type FastifyHook<Request> = (request: Request, reply: FastifyReply, done: () => void) => void;
export type UpgradeListener<Request, Socket, Head> = (request: Request, socket: Socket, head: Head) => void;

/** Node's own request, which Fastify's wraps. Elsewhere `raw` may be anything, such as a body. */
function unwrapped(request: ConnectRequest): object {
  const { raw } = request as { raw?: Partial<ConnectRequest> };
  return raw?.socket === request.socket && raw?.url !== undefined ? raw : request;
}

/** Express and Fastify route on `url`, which may have been rewritten. Connect keeps the mount point only in `originalUrl`. */
function routedTarget(request: ConnectRequest): string {
  const { baseUrl, url = "" } = request;
  // Express leaves the scheme and host of `GET http://host/path` at the front. Behind the mount they would pass for segments.
  if (baseUrl !== undefined) return url.startsWith("/") ? baseUrl + url : url;
  return unwrapped(request) === request ? (request.originalUrl ?? url) : url;
}

class NodeVisit implements Visit {
  readonly method: string;
  readonly target: string;
  readonly peer: string | undefined;
  readonly #request: ConnectRequest;

  constructor(request: ConnectRequest, peer: string | undefined, basePath = "") {
    this.method = request.method ?? "";
    const target = routedTarget(request);
    this.target = target.startsWith("/") ? basePath + target : target;
    this.peer = peer;
    this.#request = request;
  }

  header(name: string): string | undefined {
    return this.#request.headers[name]?.toString();
  }

  source(): BodySource {
    return { node: unwrapped(this.#request), parsedBody: (this.#request as { body?: unknown }).body };
  }

  identities(): readonly object[] {
    return [unwrapped(this.#request)];
  }

  /** Node lets work finish when its client has gone. */
  keepAlive(): void {}
}

export function checkNode<Request extends ConnectRequest>(
  gate: Gate,
  request: Request,
  { sla, peerAddress, basePath }: MiddlewareOptions<Request>,
): ReturnType<Gate> {
  const peer = peerAddress ? peerAddress(request) : request.socket.remoteAddress;
  return gate(new NodeVisit(request, peer, basePath), sla?.(request));
}

/**
 * A failure is a refusal, and never `next(error)`. Under plain node:http, `next` is often the handler itself, which
 * would then run.
 */
function callbackFailed(error: unknown): Refused {
  console.error("taper: a guard callback failed", error);
  return {
    refusal: taperReply(new TaperError("internal", "the guard failed; the service's log has the cause")),
  };
}

async function checkOrRefuse<Request extends ConnectRequest>(
  gate: Gate,
  request: Request,
  options: MiddlewareOptions<Request>,
): ReturnType<Gate> {
  try {
    return await checkNode(gate, request, options);
  } catch (error) {
    return callbackFailed(error);
  }
}

function rawOf(response: ConnectResponse | FastifyReply): ConnectResponse {
  return "setHeader" in response ? response : response.raw;
}

function refuse(response: ConnectResponse | FastifyReply, { status, headers, body }: Refusal): void {
  const raw = rawOf(response);
  // A timeout may have answered during the check, and setting a header would then throw with no one to catch it.
  if (raw.headersSent) raw.end();
  else if ("setHeader" in response) {
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    response.end(body ?? undefined);
  } else {
    response.code(status);
    response.headers(headers);
    response.send(body);
  }
}

function applyAdmission(request: ConnectRequest, response: NodeResponse, admitted: AdmittedVisit): void {
  const { principal, headers, rewriter, log } = admitted;
  request.principal = principal;
  // No handler may let a shared cache hand an X-Api-Token to the next client.
  if (headers) changeHead(response, () => headers);
  if (log) whenAnswered(response, log);
  rewriter?.onNode(unwrapped(request), response);
}

/** Connect's middleware and Fastify's hooks have one shape, so either is easily given to the other. This serves both. */
export function nodeMiddleware<Request extends ConnectRequest>(
  gate: Gate,
  options: MiddlewareOptions<Request>,
): ConnectMiddleware<Request> & FastifyHook<Request> {
  return (request: Request, response: ConnectResponse | FastifyReply, next: () => void) => {
    // No promise is returned, since Fastify would go on when it settles, as well as when `next` is called.
    checkOrRefuse(gate, request, options).then((outcome) => {
      if (outcome.refusal) return refuse(response, outcome.refusal);
      applyAdmission(request, rawOf(response) as unknown as NodeResponse, outcome);
      next();
    });
  };
}

/** An upgrade has a bare socket in place of a response. The body ends with the connection. */
function asRawHttp({ status, headers, body }: Refusal): string {
  const lines = Object.entries({ ...headers, connection: "close" }).map(
    ([name, value]) => `${name}: ${value}`,
  );
  return [`HTTP/1.1 ${status} ${reasonFor(status)}`, ...lines, "", body].join("\r\n");
}

export function upgradeListener<Request extends ConnectRequest, Socket extends UpgradeSocket, Head>(
  gate: Gate,
  listener: UpgradeListener<Request, Socket, Head>,
  options: MiddlewareOptions<Request>,
): UpgradeListener<Request, Socket, Head> {
  return (request, socket, head) => {
    // Node has removed its own error listener. With none, a client that hung up during the check would end the process.
    const hangUp = (): void => void socket.destroy();
    socket.on("error", hangUp);
    checkOrRefuse(gate, request, options).then((outcome) => {
      if (socket.destroyed) return;
      const { refusal, principal } = verdictOf(outcome);
      if (refusal) return void socket.end(asRawHttp(refusal), hangUp);
      socket.off("error", hangUp);
      request.principal = principal;
      listener(request, socket, head);
    });
  };
}
