// The address at the other end of the connection, as each server reports it to a Hono app.

import type { Context } from "hono";

export type PeerOf = (context: Context) => string | undefined;

interface Incoming {
  readonly socket?: { readonly remoteAddress?: string };
}

interface BunServer {
  requestIP?(request: Request): { readonly address: string } | null;
}

/** What @hono/node-server, Bun or Deno passes beside the request. Hono calls it `env`. */
interface ServerInfo extends BunServer {
  readonly incoming?: Incoming;
  readonly server?: BunServer;
  readonly remoteAddr?: { readonly hostname?: string };
}

export function onCloudflare(): boolean {
  return globalThis.navigator?.userAgent === "Cloudflare-Workers";
}

/** Node's own request, under @hono/node-server. On Workers `env` has bindings, which all requests share. */
export function incomingOf(env: unknown): Incoming | undefined {
  const incoming = (env as ServerInfo | undefined)?.incoming;
  return incoming?.socket && !onCloudflare() ? incoming : undefined;
}

/** For an app that @hono/node-server serves. Under any other server the peer is unknown. */
export const nodePeer: PeerOf = (context) => incomingOf(context.env)?.socket?.remoteAddress;

/** Only Cloudflare is known to overwrite this header. Anywhere else a client could forge it. */
export const platformPeer: PeerOf = (context) =>
  onCloudflare() ? context.req.header("cf-connecting-ip") : undefined;

/** On Workers, @hono/node-server, Deno or Bun. Bun knows only the very request that it made. */
export function peerOfRequest(request: Request, env: unknown): string | undefined {
  if (onCloudflare()) return request.headers.get("cf-connecting-ip") ?? undefined;
  const info = env as ServerInfo | undefined;
  return (
    info?.incoming?.socket?.remoteAddress ??
    info?.remoteAddr?.hostname ??
    (info?.server ?? info)?.requestIP?.(request)?.address
  );
}
