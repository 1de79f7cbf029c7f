// What an MCP endpoint does beside judging messages, in a guard and in the gateway: it meets browsers, and words refusals.

import type { Reply } from "../../../contract/reply.js";
import type { TaperError } from "../../../support/errors.js";
import type { ProtocolRequest } from "../protocol.js";
import { challenged, type ProtectedResource } from "./metadata.js";
import { assertOrigin, corsHeaders, preflightReply } from "./origins.js";
import { withRpcError } from "./refusal.js";

type Head = Pick<ProtocolRequest, "method" | "header">;

export interface McpFront {
  preflight(request: Head): Reply | undefined;
  assertOrigin(request: Head): void;
  /** `usual` is the refusal that any other client would get. `id` is what the protocol gave to `noteId`. */
  refusal(usual: Reply, error: TaperError, request: Head, id: string | undefined): Reply;
}

export function mcpFront(
  resource: ProtectedResource | undefined,
  allowedOrigins: readonly string[] = [],
): McpFront {
  const own = resource && new URL(resource.metadataUrl).origin;
  const headerOf = (request: Head): Head["header"] => request.header.bind(request);
  return {
    preflight: (request) => preflightReply(allowedOrigins, request.method, headerOf(request)),
    assertOrigin: (request) => assertOrigin(allowedOrigins, own, headerOf(request)),
    refusal(usual, error, request, id) {
      const reply = withRpcError(challenged(usual, resource), error, headerOf(request), id);
      return { ...reply, headers: { ...reply.headers, ...corsHeaders(allowedOrigins, headerOf(request)) } };
    },
  };
}
