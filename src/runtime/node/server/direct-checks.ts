// Serves the proxy checks straight from node:http. That spares each the cost of Hono, and Envoy's check needs the
// target as it was sent.

import type { RequestListener, ServerResponse } from "node:http";
import type { RequestHead } from "../../../contract/incoming.js";
import type { Reply } from "../../../contract/reply.js";
import { answer } from "../../../http/answer.js";
import { BareCall } from "../../../http/bare-call.js";
import { type CheckLine, proxyRoutes } from "../../../http/routes/proxy.js";
import type { Issuer } from "../../../issuer/issuer.js";
import { endOfTick } from "../../../support/scheduler.js";
import { reportFault } from "../observing/log.js";
import { headOf } from "./transport.js";

const CHECKS = proxyRoutes.map((route) => ({ route, label: `${route.method} ${route.path}` }));

/** As Hono reads a parameter: one with a broken escape stays as it is. */
function decoded(segment: string | undefined): string | undefined {
  try {
    return segment?.includes("%") ? decodeURIComponent(segment) : segment;
  } catch {
    return segment;
  }
}

function send(response: ServerResponse, { status, headers, body }: Reply): void {
  headers["content-length"] = body ? String(Buffer.byteLength(body)) : "0";
  response.writeHead(status, headers).end(body || undefined);
}

async function serve(
  issuer: Issuer,
  { route, label }: (typeof CHECKS)[number],
  line: CheckLine,
  head: RequestHead,
  response: ServerResponse,
): Promise<void> {
  try {
    await endOfTick();
    const call = new BareCall(issuer, head, label);
    send(response, await answer(call, route.errors, () => route.check(call, line)));
  } catch (error) {
    // A fault in answering one check must not end the process.
    reportFault(error);
    response.destroy();
  }
}

/** Every other request goes to `otherwise`. */
export function withDirectChecks(issuer: Issuer, otherwise: RequestListener): RequestListener {
  return (request, response) => {
    const { method = "", url = "", rawHeaders } = request;
    for (const check of CHECKS) {
      const found = check.route.target.exec(url);
      if (!found) continue;
      const line = { audience: decoded(found[1]), method, rest: found[2], rawHeaders };
      return serve(issuer, check, line, headOf(request), response);
    }
    return otherwise(request, response);
  };
}
