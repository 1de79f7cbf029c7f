// The request that a proxy asks about, read in each of the ways in which proxies name it.

import type { AccessRequest } from "../access/rules/decide.js";
import type { RequestHead } from "../contract/incoming.js";
import { TaperError } from "../support/errors.js";
import { quote } from "../support/text.js";

/**
 * ingress-nginx joins the scheme, the client's own Host header and the target. A URL parser would resolve dot
 * segments, and would take the Host `a?` for the start of a query.
 */
const SCHEME_AND_HOST = /^[a-z]+:\/\/[^/?#\\\s]*(?=\/)/i;

export function denied(message: string): TaperError {
  return new TaperError("denied", message);
}

/** `source` names where the target came from. */
export function requestFor(method: string, target: string, source: string): AccessRequest {
  if (!/[^!-~]/.test(target)) return { method, path: target };
  // Two copies of a header arrive joined by ", ", and no real URI has a space.
  if (/[ \t]/.test(target)) throw denied(`${source} is ambiguous: it is given twice, or has a space`);
  // Raw bytes arrive as Latin-1; as escapes they are read as the UTF-8 that they are.
  return { method, path: target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`) };
}

export function forwardedRequest(head: RequestHead): AccessRequest {
  const method = head.header("x-forwarded-method");
  const uri = head.header("x-forwarded-uri");
  if (!method || !uri) throw denied("the proxy must send X-Forwarded-Method and X-Forwarded-Uri");
  return requestFor(method, uri, "X-Forwarded-Uri");
}

export function originalRequest(head: RequestHead): AccessRequest {
  const method = head.header("x-original-method");
  const url = head.header("x-original-url");
  if (!method || !url) throw denied("the proxy must send X-Original-Method and X-Original-URL");
  const target = url.replace(SCHEME_AND_HOST, "");
  if (!target.startsWith("/")) throw denied("X-Original-URL must be a scheme, a plain host and a path");
  return requestFor(method, target, "X-Original-URL");
}

/**
 * For a URL that does not say which headers the proxy sets. It may set `X-Original-*` and pass on a client's own
 * `X-Forwarded-*`, so where both pairs are present they must agree.
 */
export function undisputedRequest(head: RequestHead): AccessRequest {
  const request = forwardedRequest(head);
  const method = head.header("x-original-method");
  if (method === undefined) return request;
  const uri = head.header("x-forwarded-uri");
  for (const name of ["X-Original-URL", "X-Original-URI"]) {
    const target = head.header(name.toLowerCase())?.replace(SCHEME_AND_HOST, "");
    if (target === undefined || (target === uri && method === request.method)) continue;
    throw denied(
      `X-Original-Method and ${name} disagree with X-Forwarded-Method and X-Forwarded-Uri; ` +
        "point the proxy at /check/forwarded/- or /check/original/-, for the pair that it sets",
    );
  }
  return request;
}

/** Some servers read _ or . in a header's name as -. */
const TAPER_HEADER = /^x[-_.]taper[-_.]/i;
/** Every recipe overwrites these, so a service may pass them on to another with the rest of its request. */
const IDENTITY_HEADER = /^x-taper-(?:subject|token-id)$/i;
/** Node drops the headers that come after this many. */
const MOST_HEADERS = 1000;

/** nginx and Envoy cannot remove headers by prefix, so one that a service might take for Taper's word is refused. */
export function refuseForgedHeaders(rawHeaders: readonly string[]): void {
  if (rawHeaders.length >= 2 * MOST_HEADERS) throw denied(`the request has ${MOST_HEADERS} headers or more`);
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] as string;
    // One letter rules out most names, at a fraction of the pattern's cost.
    if (name[2] !== "T" && name[2] !== "t") continue;
    if (TAPER_HEADER.test(name) && !IDENTITY_HEADER.test(name))
      throw denied(
        `the request has the header ${quote(name.toLowerCase())}, and X-Taper-* is Taper's to set`,
      );
  }
}

/** After an upgrade such as h2c, a connection carries requests that nobody checks. Some proxies cannot stop one. */
export function refuseTunnel({ method }: AccessRequest, head: RequestHead): void {
  const upgrade = head.header("upgrade");
  if (!upgrade || (method === "GET" && upgrade.toLowerCase() === "websocket")) return;
  throw denied(
    `the request asks for an upgrade to ${quote(upgrade)}, and only a WebSocket's GET may upgrade`,
  );
}

/** The recipes for Envoy add this header. It shows whose request this is when dot segments have led it astray. */
export function isMarkedByEnvoy(head: RequestHead): boolean {
  return head.header("taper-check") === "envoy";
}

export function steered(): TaperError {
  return denied(
    "only `taper serve` answers /check/envoy, and only with nothing before it that resolves dot segments: " +
      "otherwise a client's path could steer the check to another route",
  );
}
