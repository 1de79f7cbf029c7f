// Reads requests straight from node:http, which spares building Fetch API objects for each.

import type { IncomingMessage } from "node:http";
import { brokenBody, type RequestHead, type Transport, tooLarge } from "../../../contract/incoming.js";
import { endOfTick } from "../../../support/scheduler.js";

const NO_BODY = Buffer.alloc(0);

function streamBody(request: IncomingMessage, limit: number): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    if (request.destroyed) return reject(brokenBody());
    const chunks: Buffer[] = [];
    let length = 0;
    request.on("data", (chunk: Buffer) => {
      length += chunk.length;
      if (length > limit) reject(tooLarge(limit));
      else chunks.push(chunk);
    });
    request.on("end", () => resolve(Buffer.concat(chunks)));
    request.on("error", () => reject(brokenBody()));
  });
}

/** Most bodies come with their headers, and can be taken whole without the stream's events. */
export async function readBody(request: IncomingMessage, limit: number): Promise<Uint8Array> {
  await endOfTick();
  if (!request.complete || request.destroyed) return streamBody(request, limit);
  // With no size, Node 26 gives only the first chunk: https://github.com/nodejs/node/pull/60441
  const body: Buffer = request.read(request.readableLength) ?? NO_BODY;
  // One more read ends the stream. Otherwise @hono/node-server would set a timer to drain it.
  request.read();
  if (body.length > limit) throw tooLarge(limit);
  return body;
}

export function headOf({ headers, socket }: IncomingMessage): RequestHead {
  return { header: (name) => headers[name] as string | undefined, peer: socket.remoteAddress };
}

export const nodeTransport: Transport = (context) => {
  const { incoming } = context.env as { incoming: IncomingMessage };
  const { header, peer } = headOf(incoming);
  return { header, peer, body: (limit) => readBody(incoming, limit) };
};
