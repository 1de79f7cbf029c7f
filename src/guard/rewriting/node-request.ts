// Reads and changes a node:http request that its handler has yet to read.

import { brokenBody, tooLarge } from "../../contract/incoming.js";
import { utf8 } from "../../support/bytes.js";

/** What is used of an `IncomingMessage`. */
export interface NodeRequest {
  readonly headers: Record<string, string | string[] | undefined>;
  readonly rawHeaders: string[];
  readonly complete: boolean;
  readonly destroyed: boolean;
  readonly readableDidRead: boolean;
  /** Only over HTTP/2, where a body needs no header. */
  readonly stream?: { readonly endAfterHeaders: boolean };
  rawBody?: Uint8Array;
  read(size: number): Uint8Array | null;
  unshift(chunk: Uint8Array): void;
  resume(): void;
  on(event: "readable" | "close", listener: () => void): unknown;
  off(event: "readable" | "close", listener: () => void): unknown;
}

/** Leaves the body in the stream, so that the handler reads the same bytes in whichever way it likes. */
function peek(request: NodeRequest, limit: number): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    function attempt(): void {
      // Asked for more than it has, a stream keeps buffering, and gives nothing until the body has ended.
      const body = request.read(limit + 1);
      if (!body && !request.complete && !request.destroyed) return;
      request.off("readable", attempt);
      request.off("close", attempt);
      if (body && body.length > limit) {
        request.resume();
        reject(tooLarge(limit));
      } else if (body) {
        request.unshift(body);
        // @hono/node-server, which the MCP SDK uses, takes this in place of a stream that has been touched.
        request.rawBody = body;
        resolve(body);
      } else if (request.complete) resolve(new Uint8Array());
      else reject(brokenBody());
    }
    request.on("readable", attempt);
    request.on("close", attempt);
    if (request.complete || request.destroyed) attempt();
  });
}

/** Where a body parser has come first, its result is what the handler will get, and so what is judged. */
export async function bodyOf(request: NodeRequest, parsed: unknown, limit: number): Promise<Uint8Array> {
  if (!request.readableDidRead) return peek(request, limit);
  const kept = parsed ?? request.rawBody;
  if (kept === undefined)
    throw new Error("something before the guard has read the body, and left no request.body");
  const body =
    kept instanceof Uint8Array ? kept : utf8(typeof kept === "string" ? kept : JSON.stringify(kept));
  if (body.length > limit) throw tooLarge(limit);
  return body;
}

/** Brings what a body parser made up to date with `body`, whose bytes have been changed. */
export function replaceParsedBody(request: NodeRequest, parsed: unknown, body: Uint8Array): void {
  if (parsed === undefined || parsed instanceof Uint8Array) return;
  const text = new TextDecoder().decode(body);
  // An object is changed in place, since a framework's own request may refer to it too.
  if (typeof parsed === "object") Object.assign(parsed ?? {}, JSON.parse(text));
  else Object.assign(request, { body: text });
}

export function replaceHeaders(
  { headers, rawHeaders }: NodeRequest,
  values: Readonly<Record<string, string>>,
): void {
  const others = rawHeaders.filter(
    (_, at) => !Object.hasOwn(values, `${rawHeaders[at - (at % 2)]}`.toLowerCase()),
  );
  rawHeaders.splice(0, rawHeaders.length, ...others, ...Object.entries(values).flat());
  Object.assign(headers, values);
}
