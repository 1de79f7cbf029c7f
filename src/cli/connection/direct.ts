// Requests that need no proxy, over node:http. Node's own `fetch` compiles a WebAssembly parser on first use, which
// takes several times as long as starting Node does.

import type { Agent, IncomingMessage } from "node:http";
import type { PlainRequest } from "../../client/round-trip.js";
import { VERSION } from "../../support/version.js";

/** Many servers close a connection that has been idle for 5 s. Closing it sooner keeps a request from meeting that. */
const IDLE_MS = 4000;

type Outgoing = Omit<PlainRequest, "body"> & { readonly body?: string | Uint8Array<ArrayBuffer> | undefined };

interface Incoming {
  readonly status: number;
  /** By their names in lower case. */
  readonly headers: ReadonlyMap<string, string>;
  readonly body: Uint8Array<ArrayBuffer>;
}

/** Sends one request, and follows no redirect. */
export type Sender = (outgoing: Outgoing, signal?: AbortSignal) => Promise<Incoming>;

function readWhole(incoming: IncomingMessage): Promise<Incoming> {
  const status = incoming.statusCode ?? 0;
  const headers = new Map(
    Object.entries(incoming.headersDistinct).map(([name, values = []]) => [name, values.join(", ")]),
  );
  const chunks: Buffer[] = [];
  return new Promise((resolve, reject) => {
    incoming
      .on("data", (chunk) => chunks.push(chunk))
      .on("error", reject)
      .on("end", () => resolve({ status, headers, body: Buffer.concat(chunks) }));
  });
}

/** With `ca`, only those certificates are trusted. */
export function directSender(ca?: string[]): Sender {
  // Not Node's global agents, which with NODE_USE_ENV_PROXY would send even a loopback request to the proxy.
  const agents: Record<string, Agent> = {};
  return ({ url, method, headers, body }, signal) => {
    const { protocol } = new URL(url);
    // An import of node:http would load `fetch` after all, through the module's WebSocket export.
    const http =
      protocol === "https:" ? process.getBuiltinModule("node:https") : process.getBuiltinModule("node:http");
    agents[protocol] ??= new http.Agent({ keepAlive: true, timeout: IDLE_MS, ...(ca && { ca }) });
    const allHeaders = {
      accept: "*/*",
      "accept-encoding": "identity",
      "user-agent": `taper/${VERSION}`,
      ...headers,
      // Node would send the body of a DELETE with no length.
      ...(body !== undefined && { "content-length": Buffer.byteLength(body) }),
    };
    return new Promise((resolve, reject) => {
      http
        .request(url, { method, headers: allHeaders, agent: agents[protocol], signal })
        .on("response", (incoming) => resolve(readWhole(incoming)))
        .on("error", reject)
        .end(body);
    });
  };
}
