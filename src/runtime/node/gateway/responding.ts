// Answering a caller over node:http, whose own body may still be on its way.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Reply } from "../../../contract/reply.js";
import { bodySink } from "./upload.js";

/** For how long the rest of an unwanted body is read and dropped, so that its sender can see the reply. */
const LINGER_MS = 5000;

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
}

export function discardRest(request: IncomingMessage): void {
  if (request.complete || !hasBody(request)) return;
  request.unpipe().pipe(bodySink());
  setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
}

export function send(response: ServerResponse, { status, headers, body }: Reply): void {
  response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body ?? "") }).end(body);
  discardRest(response.req);
}

/** Node takes a Content-Disposition for UTF-8 if it has seen the length already, which changes or refuses other bytes. */
export function withLengthLast(headers: Record<string, string>): Record<string, string> {
  if (headers["content-disposition"] === undefined) return headers;
  const { "content-length": length, ...others } = headers;
  return length === undefined ? headers : { ...others, "content-length": length };
}

/** Never `end`, or the caller would take a part of the reply for the whole. In HTTP/1.0, so it would after a close. */
export function cutOff(response: ServerResponse): void {
  const { socket, req } = response;
  if (req.httpVersion === "1.0" && socket && !("encrypted" in socket)) socket.resetAndDestroy();
  else response.destroy();
}
