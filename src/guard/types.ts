import type { Principal } from "../contract/principal.js";
import type { Reply } from "../contract/reply.js";

export type { Principal };

/**
 * The type of a Hono app behind the guard: `new Hono<GuardEnv>()`, then `c.get("principal")`.
 * With `public` or `allowPreflight`, it is `GuardEnv<Principal | undefined>`.
 */
export interface GuardEnv<Caller extends Principal | undefined = Principal> {
  Variables: { principal: Caller };
}

/** What to answer in place of the handler. It is also a `ResponseInit`. */
export type Refusal = Reply;

export interface Admitted {
  readonly refusal?: undefined;
  /** Undefined for a public request or a preflight. */
  readonly principal: Principal | undefined;
  /** To be set on the response, where there is an X-Api-Token to hand back. */
  readonly headers: Readonly<Record<string, string>> | undefined;
}

export interface Refused {
  readonly refusal: Refusal;
  readonly principal?: undefined;
  readonly headers?: undefined;
}

export type Verdict = Admitted | Refused;

/** What the guard uses of a node:http, Connect, Express or Fastify request. */
export interface ConnectRequest {
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  readonly originalUrl?: string | undefined;
  readonly baseUrl?: string | undefined;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly socket: { readonly remoteAddress?: string | undefined };
  principal?: Principal | undefined;
}

export interface ConnectResponse {
  statusCode: number;
  readonly headersSent?: boolean;
  setHeader(name: string, value: string): unknown;
  writeHead(...parameters: never[]): unknown;
  end(body?: string): unknown;
}

/** What the guard uses of Fastify's reply. */
export interface FastifyReply {
  readonly raw: ConnectResponse;
  code(status: number): unknown;
  headers(values: Record<string, string>): unknown;
  send(body?: unknown): unknown;
}

/** What the guard uses of the socket that comes with an `upgrade` event. */
export interface UpgradeSocket {
  readonly destroyed: boolean;
  on(event: "error", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
  end(data: string, written: () => void): unknown;
  destroy(): unknown;
}

export type Sla = string | null | undefined;

export interface MiddlewareOptions<Request> {
  /** The SLA that this request is made with, for allow entries that name one. */
  sla?(request: Request): Sla | Promise<Sla>;
  /** The address at the other end of the connection, where the runtime's own way does not apply. */
  peerAddress?(request: Request): string | undefined;
  /** What the framework has taken off the front of the path, as Next does with its `basePath`. Rules see it again. */
  readonly basePath?: string | undefined;
}

declare global {
  namespace Express {
    interface Request {
      /** Set by Taper's guard. */
      principal?: Principal;
    }
  }
}
