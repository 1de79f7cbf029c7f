// A node:http request, as the gateway sees it.

import type { IncomingMessage } from "node:http";
import { brokenBody } from "../../../contract/incoming.js";
import type { GatewayRequest } from "../../../gateway/request.js";
import { readBody } from "../server/transport.js";
import { hasBody } from "./responding.js";
import { bodySink } from "./upload.js";

const ignore = (): void => {};

async function readChunks(request: IncomingMessage, onChunk: (chunk: Uint8Array) => void): Promise<void> {
  if (request.destroyed) throw brokenBody();
  if (request.complete) return onChunk(await readBody(request, Number.POSITIVE_INFINITY));
  return new Promise((resolve, reject) => {
    request.pipe(bodySink(onChunk)).on("finish", resolve).on("error", reject);
    request.on("error", () => reject(brokenBody()));
  });
}

export function gatewayRequestOf(request: IncomingMessage): GatewayRequest {
  const { method = "", url = "", headers, socket } = request;
  return {
    method,
    target: url,
    headers,
    hasBody: hasBody(request),
    peer: socket.remoteAddress,
    header: (name) => headers[name] as string | undefined,
    readChunks: (onChunk) => readChunks(request, onChunk),
    keepAlive: ignore,
  };
}
