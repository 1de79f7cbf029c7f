// One serving process: its socket, its reloading and its draining.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { createSecureContext } from "node:tls";
import { getRequestListener } from "@hono/node-server";
import { buildApp } from "../../http/app.js";
import { taperErrors } from "../../http/errors.js";
import { toResponse } from "../../http/reply.js";
import { loadCodec } from "../../issuer/create.js";
import { type Clock, systemClock } from "../../issuer/issuer.js";
import type { Settings } from "../../settings/definitions.js";
import { invalid, messageOf, naming } from "../../support/errors.js";
import { decodeText } from "../../support/text.js";
import { type Exposition, type Service, startService } from "./service.js";
import { nodeTransport } from "./transport.js";

/** Room for a token of the largest size, base64-encoded as a Basic password, beside a second one. */
const MAX_HEADER_BYTES = 32 * 1024;
const DRAIN_MS = 10_000;

export interface Server {
  readonly url: string;
  readonly service: Service;
  /** Takes the keys and certificate of `settings`: all of them, or on an error none. */
  reload(settings: Settings): Promise<void>;
  /** Stops accepting, lets requests under way finish, then closes the store. */
  close(): Promise<void>;
}

function readPem(value: string): string {
  if (value.includes("-----BEGIN ")) return value;
  try {
    return decodeText(readFileSync(value));
  } catch {
    // Not quoted: it may be a mangled key and no path at all.
    throw invalid("is neither PEM text nor the path of a readable PEM file");
  }
}

export function loadTls({ tlsCert, tlsKey }: Settings): { cert: string; key: string } | undefined {
  if (!tlsCert || !tlsKey) return undefined;
  const tls = {
    cert: naming("tlsCert", () => readPem(tlsCert)),
    key: naming("tlsKey", () => readPem(tlsKey)),
  };
  naming("tlsCert and tlsKey", () => createSecureContext(tls));
  return tls;
}

function createServer(settings: Settings): http.Server | https.Server {
  const timeoutMs = Math.round(settings.requestTimeout * 1000);
  const options = {
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: timeoutMs,
    requestTimeout: timeoutMs,
    connectionsCheckingInterval: Math.min(timeoutMs, 1000),
    // Longer than the 60 s for which proxies commonly keep a connection.
    keepAliveTimeout: 65_000,
  };
  const tls = loadTls(settings);
  return tls
    ? https.createServer({ ...options, ...tls, handshakeTimeout: timeoutMs })
    : http.createServer(options);
}

async function drain(server: http.Server): Promise<void> {
  server.prependListener("request", (_, response) => response.setHeader("connection", "close"));
  const closed = once(server.close(), "close");
  const idle = setInterval(() => server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
  await closed;
  clearInterval(idle);
  clearTimeout(deadline);
}

export async function startServer(
  settings: Settings,
  clock: Clock = systemClock,
  expose?: Exposition,
): Promise<Server> {
  const server = createServer(settings);
  const service = await startService(settings, clock, expose);
  const { issuer } = service;
  const errorHandler = (): Response =>
    toResponse(taperErrors.render(invalid("the request's URL or Host is malformed"), ""));
  server.on(
    "request",
    getRequestListener(buildApp(issuer, nodeTransport).fetch, { errorHandler, hostname: "localhost" }),
  );
  try {
    await once(server.listen(settings.port, settings.host), "listening");
  } catch (error) {
    await service.close();
    throw invalid(`host and port: ${messageOf(error)}`);
  }

  const host = settings.host.includes(":") ? `[${settings.host}]` : settings.host;
  const url = `${server instanceof https.Server ? "https" : "http"}://${host}:${(server.address() as AddressInfo).port}`;
  issuer.url ??= url;
  return {
    url,
    service,
    async reload(next) {
      const [tls, tokens] = [loadTls(next), await loadCodec(issuer.cipher, next)];
      if (issuer.tokens && !tokens) throw invalid("secretKey: is missing");
      if (server instanceof https.Server !== Boolean(tls))
        throw invalid("tlsCert: turning TLS on or off needs a restart");
      if (server instanceof https.Server && tls) server.setSecureContext(tls);
      issuer.tokens = tokens;
      issuer.observer.audit({ event: "changed", what: "keys_reloaded" });
    },
    async close() {
      await drain(server);
      await service.close();
    },
  };
}
