// What of a caller's request goes on to the upstream: nothing that holds its credentials, and nothing that could make
// the upstream run another request than the one that was judged.

import type { RequestHead } from "../contract/incoming.js";
import { foldedName, hopHeaders, METHOD_OVERRIDE, overrides } from "../guard/protocols/headers.js";
import type { CheckedVisit } from "../guard/visit.js";
import { invalid, TaperError } from "../support/errors.js";
import { type Additions, withFixedQuery } from "./additions.js";
import { holdsToken } from "./escapes.js";
import { forwardedQuery } from "./fields.js";
import type { FixedFields } from "./fixed-fields.js";

/** By names in lower case. */
export type HeaderMap = Readonly<Record<string, string | string[] | undefined>>;

/** One request at the gateway, on either runtime. */
export interface GatewayRequest extends RequestHead {
  readonly method: string;
  /** The path and query, as sent. */
  readonly target: string;
  readonly headers: HeaderMap;
  readonly hasBody: boolean;
  /** Reads the body to its end. It stops, and rejects, if `onChunk` throws. */
  readChunks(onChunk: (chunk: Uint8Array) => void): Promise<void>;
  /** Lets `work` finish even if the client goes away, where a runtime would cancel it. */
  keepAlive(work: Promise<unknown>): void;
}

const NO_IDENTITIES: readonly object[] = [];

export function visitOf({ keepAlive }: GatewayRequest): CheckedVisit {
  return { identities: () => NO_IDENTITIES, keepAlive };
}

/** What the upstream will get, but for its secret. This is what is judged. */
export interface Outgoing {
  readonly method: string;
  /** Below the upstream's `url`. */
  readonly path: string;
  /** Empty, or with its `?`. */
  readonly query: string;
  /** The caller's part of it, in the same form. */
  readonly ownQuery: string;
  /** The fields that a form must not have. */
  readonly fixedFields: FixedFields | undefined;
  readonly headers: Record<string, string>;
  /** Undefined if it is known only once the body has been read. */
  readonly bodyLength: number | undefined;
}

export const HOP_BY_HOP = "connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-.*";

// These are tested on folded names.
const anyOf = (names: string): RegExp => new RegExp(`^(?:${names})$`);
const SET_BY_GATEWAY = anyOf(`${HOP_BY_HOP}|host|expect|accept-encoding|content-length`);
const ABOUT_THE_CALLER = anyOf(
  "cookie2?|referer|forwarded|x-forwarded-.*|x-real-ip|true-client-ip|cf-(?:connecting-.*|ipcountry|ray|visitor|access-.*)|x-api-token|x-taper-.*",
);
const OVERRIDING_HEADER = anyOf(`${METHOD_OVERRIDE}|x-(?:original|rewrite)-(?:method|url|uri)`);
/** The gateway goes by these, so no other spelling of one may tell the upstream otherwise. */
const ABOUT_THE_BODY = anyOf("content-type|content-encoding");

export function isForwardable(name: string): boolean {
  return !SET_BY_GATEWAY.test(foldedName(name));
}

/** Whether the gateway's file may give a header a fixed value. */
export function isFixable(name: string): boolean {
  const folded = foldedName(name);
  return (
    isForwardable(name) &&
    !OVERRIDING_HEADER.test(folded) &&
    !ABOUT_THE_BODY.test(folded) &&
    folded !== "range"
  );
}

/** The headers that a Connection header says are for one hop only. */
export function namedByConnection({ connection }: HeaderMap): readonly string[] {
  return hopHeaders(connection?.toString());
}

/** Any coding but chunked, such as gzip, would hide the body from the gateway. */
export function hasUnknownTransferEncoding(headers: HeaderMap): boolean {
  return !/^chunked$/i.test(String(headers["transfer-encoding"] ?? "chunked"));
}

export function assertRelayable({ method, target, headers, hasBody }: GatewayRequest): void {
  // Servers differ on whether such bytes are UTF-8, and on whether a fragment ends the query.
  if (/[^!"$-~]/.test(target)) throw invalid("the URL has a character that must be percent-encoded");
  // Java's client offers h2c with every request over plain HTTP. The offer is not passed on, so nothing upgrades.
  // Any other gets a 426, the one status at which Codex gives up on WebSockets at once and goes on over HTTP.
  if (headers.upgrade !== undefined && headers.upgrade !== "h2c")
    throw new TaperError(
      "no_upgrade",
      "the gateway takes no Upgrade, since rules cannot see what follows one",
    );
  if (hasBody && (method === "GET" || method === "HEAD")) throw invalid(`a ${method} must have no body`);
  if (hasUnknownTransferEncoding(headers))
    throw invalid("the only Transfer-Encoding that the gateway takes is chunked");
}

function forwardedHeaders(
  { headers, hasBody }: GatewayRequest,
  token: string,
  keyHeaders: readonly string[],
  additions: Additions,
): Record<string, string> {
  const forOneHop = new Set(namedByConnection(headers));
  const keyNames = keyHeaders.map(foldedName);
  // A compressed reply could hide the secret.
  const forwarded: Record<string, string> = { "accept-encoding": "identity" };
  for (const written in headers) {
    const name = foldedName(written);
    if (keyNames.includes(name) || SET_BY_GATEWAY.test(name) || ABOUT_THE_CALLER.test(name)) continue;
    if (OVERRIDING_HEADER.test(name)) throw overrides(`the header ${written}`);
    if (additions.headerNames.includes(name) || (name !== written && ABOUT_THE_BODY.test(name))) continue;
    const value = String(headers[written]);
    if (!forOneHop.has(written) && !holdsToken(value, token)) forwarded[written] = value;
  }
  for (const { name, value } of additions.headers) forwarded[name] = value;
  // Rack reads a body with no type as a form, in which it looks for _method.
  if (hasBody) forwarded["content-type"] ||= "application/octet-stream";
  return forwarded;
}

/** `path` and `query` are the caller's, below the upstream's prefix. */
export function outgoingOf(
  incoming: GatewayRequest,
  { path, query }: { readonly path: string; readonly query: string },
  token: string,
  keyHeaders: readonly string[],
  additions: Additions,
): Outgoing {
  if (holdsToken(path, token)) throw invalid("the token is in the path, and must not reach the upstream");
  const forwarded = query && forwardedQuery(query, token);
  const fields = additions.fields?.removeFrom(forwarded) ?? forwarded;
  const ownQuery = fields && `?${fields}`;
  return {
    method: incoming.method,
    path,
    query: withFixedQuery(ownQuery, additions.query),
    ownQuery,
    fixedFields: additions.fields,
    headers: forwardedHeaders(incoming, token, keyHeaders, additions),
    bodyLength: incoming.hasBody ? Number(incoming.header("content-length")) || undefined : 0,
  };
}
