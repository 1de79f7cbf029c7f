// Which web pages may call an MCP endpoint. The specification has a server check Origin, against DNS rebinding: a page
// whose own name has been made to resolve to the server's address.

import { empty, type Reply } from "../../../contract/reply.js";
import { TaperError } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import type { ProtocolRequest } from "../protocol.js";

type Header = ProtocolRequest["header"];

/** Nobody else can serve a page under these names. */
const LOOPBACK = /^https?:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/;

function listedOrigin(listed: readonly string[], header: Header): string | undefined {
  const origin = header("origin");
  return origin && (listed.includes(origin) || listed.includes("*")) ? origin : undefined;
}

/** `own` is the origin of the endpoint's public URL, where that is known. */
export function assertOrigin(listed: readonly string[], own: string | undefined, header: Header): void {
  const origin = header("origin");
  if (!origin || origin === own || LOOPBACK.test(origin) || listedOrigin(listed, header)) return;
  // Under https a name cannot be rebound, since the server has no certificate for it.
  if (origin === `https://${header("host")}`) return;
  throw new TaperError("denied", `the Origin ${quote(origin)} is not among this MCP server's allowedOrigins`);
}

/** Lets a page at a listed origin read a reply. */
export function corsHeaders(listed: readonly string[], header: Header): Record<string, string> {
  const origin = listedOrigin(listed, header);
  if (origin === undefined) return {};
  return {
    "access-control-allow-origin": origin,
    "access-control-expose-headers": "mcp-session-id, www-authenticate, retry-after, x-taper-cause",
  };
}

/** The answer to a CORS preflight from a listed origin. */
export function preflightReply(listed: readonly string[], method: string, header: Header): Reply | undefined {
  const isPreflight = method === "OPTIONS" && header("access-control-request-method") !== undefined;
  if (!isPreflight || !listedOrigin(listed, header)) return undefined;
  const reply = empty(204);
  Object.assign(reply.headers, corsHeaders(listed, header), {
    "access-control-allow-methods": "GET, POST, DELETE",
    // A * would not cover Authorization, and each tool may have Mcp-Param headers of its own.
    "access-control-allow-headers": header("access-control-request-headers") ?? "authorization",
    "access-control-max-age": "600",
  });
  return reply;
}
