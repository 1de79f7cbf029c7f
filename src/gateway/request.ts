// What of a caller's request goes on to the upstream: nothing that holds its credentials, and nothing that could make
// the upstream run another request than the one that was judged.

import { type RequestHead, tooLarge } from "../contract/incoming.js";
import { utf8 } from "../support/bytes.js";
import { MEBIBYTE } from "../support/cache.js";
import { invalid, TaperError } from "../support/errors.js";
import type { Occupancy } from "./occupancy.js";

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

export const HOP_BY_HOP = "connection|keep-alive|te|trailer|transfer-encoding|upgrade|proxy-.*";

// Many servers read _ in a header's name as -, so these patterns match both.
const anyOf = (names: string): RegExp => new RegExp(`^(?:${names.replaceAll("-", "[-_]")})$`);
const SET_BY_GATEWAY = anyOf(`${HOP_BY_HOP}|host|expect|accept-encoding|content-length`);
const ABOUT_THE_CALLER = anyOf(
  "cookie2?|referer|forwarded|x-forwarded-.*|x-real-ip|true-client-ip|cf-(?:connecting-.*|ipcountry|ray|visitor|access-.*)|x-api-token|x-taper-.*",
);
const OVERRIDING_HEADER = anyOf("x-(?:http-)?method(?:-override)?|x-(?:original|rewrite)-(?:method|url|uri)");
/** PHP reads a dot in a field's name as _. */
const OVERRIDING_FIELD = /^\s*(?:[_.]method|\$httpMethod|x-http-method-override)(?:$|[[\0])/i;

const FORM = /application\/x-www-form-urlencoded/i;
const LARGEST_FORM = MEBIBYTE;
const UTF8 = new TextDecoder();

function overrides(what: string): TaperError {
  return new TaperError(
    "denied",
    `the gateway refuses ${what}, which overrides the request's method or path`,
  );
}

export function isForwardable(name: string): boolean {
  return !SET_BY_GATEWAY.test(name);
}

/** The headers that a Connection header says are for one hop only. */
export function namedByConnection({ connection }: HeaderMap): readonly string[] {
  if (connection === undefined || connection === "keep-alive") return [];
  return String(connection)
    .toLowerCase()
    .split(",")
    .map((name) => name.trim());
}

/** Any coding but chunked, such as gzip, would hide the body from the gateway. */
export function hasUnknownTransferEncoding(headers: HeaderMap): boolean {
  return !/^chunked$/i.test(String(headers["transfer-encoding"] ?? "chunked"));
}

export function assertRelayable({ method, target, headers, hasBody }: GatewayRequest): void {
  // Servers differ on whether such bytes are UTF-8, and on whether a fragment ends the query.
  if (/[^!"$-~]/.test(target)) throw invalid("the URL has a character that must be percent-encoded");
  // Java's client offers h2c with every request over plain HTTP. The offer is not passed on, so nothing upgrades.
  if (headers.upgrade !== undefined && headers.upgrade !== "h2c")
    throw new TaperError("denied", "the gateway takes no Upgrade, since rules cannot see what follows one");
  if (hasBody && (method === "GET" || method === "HEAD")) throw invalid(`a ${method} must have no body`);
  if (hasUnknownTransferEncoding(headers))
    throw invalid("the only Transfer-Encoding that the gateway takes is chunked");
}

export function forwardedHeaders(
  { headers, hasBody }: GatewayRequest,
  token: string,
  keyHeaders: readonly string[],
): Record<string, string> {
  const forOneHop = namedByConnection(headers);
  // A compressed reply could hide the secret.
  const forwarded: Record<string, string> = { "accept-encoding": "identity" };
  for (const name in headers) {
    if (keyHeaders.includes(name) || SET_BY_GATEWAY.test(name) || ABOUT_THE_CALLER.test(name)) continue;
    if (OVERRIDING_HEADER.test(name)) throw overrides(`the header ${name}`);
    const value = String(headers[name]);
    const passesForKey = name.includes("_") && keyHeaders.includes(name.replaceAll("_", "-"));
    if (!passesForKey && !forOneHop.includes(name) && !value.includes(token)) forwarded[name] = value;
  }
  // Rack reads a body with no type as a form, in which it looks for _method.
  if (hasBody) forwarded["content-type"] ||= "application/octet-stream";
  return forwarded;
}

/** Decodes the escapes of `.`, `-` and `_`. A token has no other punctuation, and some clients escape even these. */
export function withPlainPunctuation(text: string): string {
  if (!text.includes("%")) return text;
  return text.replace(/%2e/gi, ".").replace(/%2d/gi, "-").replace(/%5f/gi, "_");
}

/** A query or a form, less each field whose value is the token. The others keep their spelling. */
export function forwardedFields(fields: string, token: string): string {
  for (const name of new URLSearchParams(fields.replaceAll(";", "&")).keys())
    if (OVERRIDING_FIELD.test(name)) throw overrides(`the field ${name.replace(/[[\0].*/s, "").trim()}`);
  if (!withPlainPunctuation(fields).includes(token)) return fields;
  const kept = fields
    .split("&")
    .filter((field) => withPlainPunctuation(field.slice(field.indexOf("=") + 1)) !== token)
    .join("&");
  if (withPlainPunctuation(kept).includes(token))
    throw invalid("the token is inside a field, and must not reach the upstream");
  return kept;
}

export function hasForm({ hasBody, headers }: GatewayRequest): boolean {
  return hasBody && FORM.test(String(headers["content-type"]));
}

/** A form is read whole, since clients repeat their key in it, as Slack's does, and servers look in it for `_method`. */
export async function forwardedForm(
  incoming: GatewayRequest,
  token: string,
  occupancy: Occupancy,
): Promise<Uint8Array> {
  if (incoming.header("content-encoding")) throw invalid("a form must not be compressed");
  const bytes = await occupancy.readBody(incoming, LARGEST_FORM).catch((error: unknown) => {
    if (!(error instanceof TaperError) || error.code !== "too_large") throw error;
    const advice = "if it is not a form, give it another Content-Type";
    throw new TaperError("too_large", `${tooLarge(LARGEST_FORM).message} for a form; ${advice}`);
  });
  const form = UTF8.decode(bytes);
  const kept = forwardedFields(form, token);
  return kept === form ? bytes : utf8(kept);
}
