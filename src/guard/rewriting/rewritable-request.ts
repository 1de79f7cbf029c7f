// Gives a protocol the body of a guarded request, and applies its changes under each kind of server.
// Only a guard that has a protocol reaches this folder, which keeps it out of `taper-auth/guard/remote`.

import { readStream } from "../../contract/incoming.js";
import { changedResponse } from "../adapters/fetch-response.js";
import type { Rewriter } from "../gate.js";
import type { HttpRequest } from "../protocols/judge.js";
import type { Rewrite } from "../protocols/protocol.js";
import type { BodySource, Visit } from "../visit.js";
import { bodyOf, type NodeRequest, replaceHeaders, replaceParsedBody } from "./node-request.js";
import { rewriteResponse } from "./node-response.js";

interface RewritableRequest extends HttpRequest {
  rewriter(rewrite: Rewrite): Rewriter;
}

function bodyLengthOf(visit: Visit, source: BodySource): number | undefined {
  if (visit.header("transfer-encoding") !== undefined) return undefined;
  const stated = Number(visit.header("content-length") ?? 0);
  if (stated > 0) return stated;
  const hasNone =
    "node" in source
      ? (source.node as NodeRequest).stream?.endAfterHeaders !== false
      : visit.method === "GET" || visit.method === "HEAD";
  return hasNone ? 0 : undefined;
}

export function rewritableRequestOf(
  visit: Visit,
  target: string,
  sla: string | undefined,
): RewritableRequest {
  const source = visit.source();
  /** A Fetch API body can be read only once, so the handler gets a new request with these bytes. */
  let taken: Uint8Array | undefined;
  return {
    method: visit.method,
    target,
    sla,
    header: (name) => visit.header(name),
    headerNames:
      "node" in source ? Object.keys((source.node as NodeRequest).headers) : source.fetch.headers.keys(),
    bodyLength: bodyLengthOf(visit, source),
    async body(limit) {
      if ("node" in source) taken = await bodyOf(source.node as NodeRequest, source.parsedBody, limit);
      else {
        const kept = source.fetch.bodyUsed ? await source.hono?.blob() : undefined;
        taken = await readStream(kept?.stream() ?? source.fetch.body, limit);
      }
      return taken;
    },
    rewriter: (rewrite) => ({
      onNode(request, response) {
        replaceHeaders(request as NodeRequest, rewrite.requestHeaders);
        if (rewrite.hasChangedBody && taken && "node" in source)
          replaceParsedBody(request as NodeRequest, source.parsedBody, taken);
        rewriteResponse(response, rewrite);
      },
      request(request) {
        if (rewrite.hasChangedBody && "fetch" in source && source.hono) source.hono.bodyCache = {};
        const headers = new Headers(request.headers);
        for (const [name, value] of Object.entries(rewrite.requestHeaders)) headers.set(name, value);
        return new Request(request, {
          headers,
          body: (taken as Uint8Array<ArrayBuffer> | undefined) ?? null,
        });
      },
      response: (response) =>
        changedResponse(
          response,
          rewrite.reply((name) => response.headers.get(name) ?? undefined),
        ),
    }),
  };
}
