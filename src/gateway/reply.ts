// What of an upstream's reply headers goes back to the caller.

import type { Mask } from "./masking.js";
import { type HeaderMap, HOP_BY_HOP, namedByConnection } from "./request.js";

/** Where a link leads that the gateway cannot serve. A client that follows it is told why, and its token stays here. */
export const OUTSIDE_PATH = "/.well-known/taper/outside";

/** Headers about sessions and logins at the upstream, and those that a client or a proxy would take for the gateway's own. */
const WITHHELD = new RegExp(
  `^(?:${HOP_BY_HOP}|set-cookie2?|www-authenticate|authentication-info|alt-svc|strict-transport-security|clear-site-data|refresh|x-accel-redirect|x-sendfile|(?:.*-)?cdn-cache-control|surrogate-control|x-accel-expires|x-api-token|x-taper-.*)$`,
);
const ABSOLUTE_URL = /https?:\/\/[^\t "<>,;]+/gi;
const BYTES_OF_UTF8 = /[\xc2-\xf4][\x80-\xbf]+/g;
const FOR_SHARED_CACHES = /^(public|private|s-maxage)\b/i;

export interface ReplyUrls {
  readonly upstream: URL;
  /** The path and query that the upstream was asked for, less its fixed query. */
  readonly asked: string;
  /** The URL by which the caller reaches `upstream`. */
  readonly base: string;
  readonly gateway: string;
  /** Whether the caller may be redirected to another host. */
  readonly mayLeave: boolean;
}

/** Node gives a header's bytes one by one, and a URL would take each for a character and encode that again. */
function parseUrl(reference: string, { upstream, asked }: ReplyUrls): URL | undefined {
  const escaped = reference.replace(BYTES_OF_UTF8, (bytes) =>
    Array.from(bytes, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`).join(""),
  );
  const from = upstream.origin + asked;
  return URL.canParse(escaped, from) ? new URL(escaped, from) : undefined;
}

/** The URL that reaches the same place through the gateway, if there is one. */
function throughGateway(url: URL | undefined, { upstream, base }: ReplyUrls): string | undefined {
  const root = upstream.pathname.replace(/\/$/, "");
  if (url?.origin !== upstream.origin) return undefined;
  const { pathname, search, hash } = url;
  return `${pathname}/`.startsWith(`${root}/`)
    ? base + pathname.slice(root.length) + search + hash
    : undefined;
}

/** For a URL that clients follow by themselves. One that the gateway cannot serve is turned into `OUTSIDE_PATH`. */
function atGateway(reference: string, urls: ReplyUrls, mayLeave = false): string {
  const { upstream, base, gateway } = urls;
  const url = parseUrl(reference, urls);
  if (!url) return gateway + OUTSIDE_PATH;
  const served = throughGateway(url, urls);
  if (served !== undefined) return served;
  const { host, href } = url;
  // An upstream must not steer a caller, with its token, to another upstream at the gateway.
  const isElsewhere = host !== upstream.host && host !== new URL(gateway).host && host !== new URL(base).host;
  return mayLeave && isElsewhere ? href : gateway + OUTSIDE_PATH;
}

/** A shared cache in front of the gateway would give one caller's reply to the next, with no check. */
function forOneCaller(cacheControl: string | undefined): string {
  if (cacheControl === undefined) return "private";
  const others = cacheControl.split(/\s*,\s*/).filter((directive) => !FOR_SHARED_CACHES.test(directive));
  return ["private", ...others].join(", ");
}

export function returnedHeaders(
  headers: HeaderMap,
  urls: ReplyUrls,
  mask: Mask | undefined,
): Record<string, string> {
  const forOneHop = namedByConnection(headers);
  const returned: Record<string, string> = {};
  for (const name in headers) {
    if (WITHHELD.test(name) || forOneHop.includes(name) || mask?.isIn(name)) continue;
    const given = headers[name] ?? "";
    let value = typeof given === "string" ? given : given.join(", ");
    // Masking comes first, since rewriting a URL may change how the secret is spelt in it.
    if (mask) value = mask.text(value);
    if (name === "location") value = atGateway(value, urls, urls.mayLeave);
    else if (name === "content-location") value = atGateway(value, urls);
    // Octokit sends its token to whatever URL a Link names.
    else if (name === "link") value = value.replace(/<([^<>]*)>/g, (_, url) => `<${atGateway(url, urls)}>`);
    // Azure's clients poll whatever Operation-Location names, and other APIs have such headers of their own.
    else if (value.includes("://"))
      value = value.replace(ABSOLUTE_URL, (url) => throughGateway(parseUrl(url, urls), urls) ?? url);
    returned[name] = value;
  }
  returned["cache-control"] = forOneCaller(returned["cache-control"]);
  return returned;
}
