// What of an upstream's reply headers goes back to the caller.

import { TaperError } from "../support/errors.js";
import type { Mask } from "./masking.js";
import { type HeaderMap, HOP_BY_HOP, hasUnknownTransferEncoding, namedByConnection } from "./request.js";

/** Where a link leads that the gateway cannot serve. A client that follows it is told why, and its token stays here. */
export const OUTSIDE_PATH = "/.well-known/taper/outside";

/** Headers about sessions and logins at the upstream, and those that a client or a proxy would take for the gateway's own. */
const WITHHELD = new RegExp(
  `^(?:${HOP_BY_HOP}|set-cookie2?|www-authenticate|authentication-info|alt-svc|strict-transport-security|clear-site-data|refresh|x-accel-redirect|x-sendfile|(?:.*-)?cdn-cache-control|surrogate-control|x-accel-expires|x-api-token|x-taper-.*)$`,
);
const FOR_SHARED_CACHES = /^(public|private|s-maxage)\b/i;

export interface ReplyUrls {
  readonly upstream: URL;
  /** The path and query that the upstream was asked for. */
  readonly asked: string;
  /** The URL by which the caller reaches `upstream`. */
  readonly base: string;
  readonly gateway: string;
  /** Whether the caller can follow a redirect to another host without taking its token along. */
  readonly mayLeave: boolean;
}

/** Turns a URL in a reply into the one that reaches the same place through the gateway, or else into `OUTSIDE_PATH`. */
function atGateway(
  reference: string,
  { upstream, asked, base, gateway }: ReplyUrls,
  mayLeave = false,
): string {
  const from = upstream.origin + asked;
  if (!URL.canParse(reference, from)) return gateway + OUTSIDE_PATH;
  const { origin, host, pathname, search, hash, href } = new URL(reference, from);
  const root = upstream.pathname.replace(/\/$/, "");
  if (origin === upstream.origin && `${pathname}/`.startsWith(`${root}/`))
    return base + pathname.slice(root.length) + search + hash;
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
    returned[name] = value;
  }
  returned["cache-control"] = forOneCaller(returned["cache-control"]);
  return returned;
}

/** How a body is compressed, although the upstream was asked not to. Throws if it could not be searched for the secret. */
export function encodingOf(headers: HeaderMap): "gzip" | "br" | undefined {
  const encoding = headers["content-encoding"] || "identity";
  if (!hasUnknownTransferEncoding(headers)) {
    if (encoding === "identity") return undefined;
    if (encoding === "gzip" || encoding === "br") return encoding;
  }
  throw new TaperError("bad_gateway", "the upstream's reply is in an encoding that the gateway cannot read");
}
