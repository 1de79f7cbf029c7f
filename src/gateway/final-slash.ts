// Many MCP servers redirect /mcp/ to /mcp, or the reverse. An upstream's `url` is the endpoint itself, so it should be
// written as the server wants it.

import { withoutQuery } from "../access/rules/path.js";
import { TaperError } from "../support/errors.js";
import type { Upstream } from "./upstreams.js";

/**
 * Takes the Location in the reply to `asked`. If that only adds a final slash to `url`, a client can follow it through
 * the gateway, and `warn` is called. It throws if the client would come back to the same place, or could not follow.
 */
export function checkFinalSlash(
  { name, url }: Upstream,
  asked: string,
  location: string,
  warn: (error: Error) => void,
): void {
  if (withoutQuery(asked) !== url.pathname || !URL.canParse(location, url.href)) return;
  const { protocol, host, pathname } = new URL(location, url);
  const hasSlash = url.pathname.endsWith("/");
  if (host !== url.host || pathname !== (hasSlash ? url.pathname.slice(0, -1) : `${url.pathname}/`)) return;
  // The caller is not told the url, whose path may be a secret of its own.
  const message = `the upstream ${name} redirects every request; write its url ${hasSlash ? "without the" : "with a"} final slash`;
  const cause = new Error(`url: ${url.origin}${pathname}`);
  if (hasSlash || protocol !== url.protocol) throw new TaperError("bad_gateway", message, { cause });
  warn(new Error(message, { cause }));
}
