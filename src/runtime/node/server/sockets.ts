// A listening socket and its connections, for `taper serve` and `taper gateway` alike.

import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Settings } from "../../../settings/definitions.js";
import { type KeyAndCertificate, loadTls } from "./tls.js";

/** Room for a token of the largest size, base64-encoded as a Basic password, beside a second one. */
const MAX_HEADER_BYTES = 32 * 1024;
/** Within the 10 s that Docker waits before it kills. */
export const DRAIN_MS = 7000;

type ListenerSettings = Pick<Settings, "requestTimeout" | "tlsCert" | "tlsKey">;

function createServer(settings: ListenerSettings): http.Server | https.Server {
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

export class Listener {
  readonly server: http.Server | https.Server;
  readonly #sockets = new Set<Socket>();

  constructor(settings: ListenerSettings) {
    this.server = createServer(settings);
    this.server.on("connection", (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once("close", () => this.#sockets.delete(socket));
    });
  }

  async listen(port: number, host: string): Promise<void> {
    await once(this.server.listen(port, host), "listening");
  }

  /** With the port that the system chose, if it was asked for port 0. */
  urlAt(host: string): string {
    const scheme = this.server instanceof https.Server ? "https" : "http";
    const { port } = this.server.address() as AddressInfo;
    return `${scheme}://${host.includes(":") ? `[${host}]` : host}:${port}`;
  }

  /** For new connections. It cannot turn TLS on or off. */
  replaceCertificate(tls: KeyAndCertificate | undefined): void {
    if (tls && this.server instanceof https.Server) this.server.setSecureContext(tls);
  }

  /** Stops accepting, and waits up to `timeoutMs` for the requests under way. */
  async drain(timeoutMs: number = DRAIN_MS): Promise<void> {
    const { server } = this;
    server.prependListener("request", (_, response) => response.setHeader("connection", "close"));
    const closed = once(server.close(), "close");
    const deadline = performance.now() + timeoutMs;
    const tidying = setInterval(() => {
      server.closeIdleConnections();
      for (const socket of this.#sockets) {
        if (socket.bytesRead === 0 || performance.now() > deadline) socket.destroy();
      }
    }, 50);
    await closed;
    clearInterval(tidying);
  }
}
