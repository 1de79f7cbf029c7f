// The check that a reverse proxy makes before it passes a request on. A proxy may pass on any header of its client's,
// so the URL, which only the operator writes, says which headers count and for which audience.

import type { Context, HonoRequest } from "hono";
import * as z from "zod";
import { describeUntrusted, isTrustedProxy } from "../../access/address.js";
import { type Checkpoint, parseAudience, parseOrganizations } from "../../access/audience.js";
import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { withoutQuery } from "../../access/rules/path.js";
import type { RequestHead } from "../../contract/incoming.js";
import { passesAsPreflight } from "../../contract/preflight.js";
import type { Reply } from "../../contract/reply.js";
import { requestEvents } from "../../contract/request-log.js";
import { involving } from "../../issuer/audit.js";
import { authenticate } from "../../issuer/authentication/authenticate.js";
import type { Caller } from "../../issuer/authentication/caller.js";
import { spendUse } from "../../issuer/authorization/authorize.js";
import type { Issuer } from "../../issuer/issuer.js";
import { withErrorPrefix } from "../../support/errors.js";
import type { BareCall } from "../bare-call.js";
import { type ErrorStyle, proxyErrors } from "../errors.js";
import {
  denied,
  forwardedRequest,
  isMarkedByEnvoy,
  originalRequest,
  refuseForgedHeaders,
  refuseTunnel,
  requestFor,
  steered,
  undisputedRequest,
} from "../proxied-request.js";
import type { Route } from "../route.js";

/** A check's own request, as the proxy sent it. */
export interface CheckLine {
  /** Decoded. Undefined at /forward. */
  readonly audience: string | undefined;
  readonly method: string;
  /** What follows the audience, byte for byte. Undefined where the server may have rewritten it. */
  readonly rest: string | undefined;
  /** Names and values in turn. */
  readonly rawHeaders: readonly string[];
}

interface Check extends Pick<Route, "path" | "summary" | "params" | "headers"> {
  /** Matches a request target as it was sent, and captures the audience and the rest. */
  readonly target: RegExp;
  read(head: RequestHead, line: CheckLine): AccessRequest;
}

/** A route that a server may also call without Hono, through `check`. */
export interface ProxyRoute extends Route, Pick<Check, "target"> {
  readonly errors: ErrorStyle;
  check(call: BareCall, line: CheckLine): Promise<Reply>;
}

const UNNAMED: Checkpoint = {};

/** Reads `<audience>` or `<audience>,organizations=<name>,<name>`. A query would not do, since Envoy sends the client's. */
function checkpointOf(written: string | undefined): Checkpoint {
  if (written === undefined || written === "-") return UNNAMED;
  const [, audience = "", names] = /^(.*?)(?:,organizations=(.*))?$/s.exec(written) ?? [];
  return {
    audience:
      audience === "-"
        ? undefined
        : withErrorPrefix("the audience in the check's URL", () => parseAudience(audience)),
    organizations:
      names === undefined
        ? undefined
        : withErrorPrefix("the organizations in the check's URL", () => parseOrganizations(names.split(","))),
  };
}

/** Neither header is ever empty, or a proxy would leave the client's own copy in place. */
function admitted(subject = "none", tokenId = "none"): Reply {
  const headers = { "cache-control": "no-store", "x-taper-subject": subject, "x-taper-token-id": tokenId };
  return { status: 200, headers, body: "" };
}

/** With no status, since only the proxy sees the service's reply. */
function logAllowed(
  { settings, observer }: Issuer,
  { grant }: Caller,
  { method, path }: AccessRequest,
): void {
  const prefix = new RegExp(`^(?:/[^/?]*){${settings.pathPrefix?.length ?? 0}}/?`);
  const judged = { method, path: path.replace(prefix, "/") };
  for (const event of requestEvents(involving(grant), [judged], undefined)) observer.audit(event);
}

async function judgeProxied(call: BareCall, request: AccessRequest, checkpoint: Checkpoint): Promise<Reply> {
  const { issuer } = call;
  const { settings } = issuer;
  if (settings.allowPreflight && passesAsPreflight(request, call.incoming, settings)) return admitted();
  const caller = await authenticate(issuer, call.credentials(), call.origin, checkpoint);
  call.caller = caller;
  const { grant } = caller;
  const { allowed, reason } = decide(grant.rule, request, settings);
  if (!allowed) throw denied(reason);
  if (grant.usageLimit !== undefined) await spendUse(issuer, grant);
  if (settings.logRequests) logAllowed(issuer, caller, request);
  return call.succeeded(caller, admitted(grant.subject, grant.id));
}

/** Caddy and ingress-nginx cannot send an escape, so a URI may keep its slashes. Hono may drop a last one. */
function routedAudience(req: HonoRequest): string {
  const audience = req.param("audience") ?? "-";
  const dropped = audience.includes(":") && !audience.endsWith("/") && withoutQuery(req.url).endsWith("/");
  return dropped ? `${audience}/` : audience;
}

/** Node's own list where there is one, since only that shows how many came. */
function rawHeadersOf({ env, req }: Context): readonly string[] {
  const own: unknown = env?.incoming?.rawHeaders;
  return Array.isArray(own) ? own : [...req.raw.headers].flat();
}

function proxyRoute({ read, ...description }: Check): ProxyRoute {
  function check(call: BareCall, line: CheckLine): Promise<Reply> {
    const { incoming, origin, issuer } = call;
    if (!isTrustedProxy(origin.peer, issuer.settings.trustedProxies)) {
      throw denied(
        `a proxy check answers only peers listed in trustedProxies, and not ${describeUntrusted(origin.peer)}`,
      );
    }
    if (line.rest === undefined && isMarkedByEnvoy(incoming)) throw steered();
    if (line.audience !== undefined) {
      // Under /check, a proxy that names no client does not pass for one.
      if (!incoming.header("x-forwarded-for")) call.origin = { peer: origin.peer, address: undefined };
      refuseForgedHeaders(line.rawHeaders);
    }
    const request = read(incoming, line);
    // Not at /forward: the Caddyfile that was released for it shows the h2c that Java offers with every request.
    if (line.audience !== undefined) refuseTunnel(request, incoming);
    return judgeProxied(call, request, checkpointOf(line.audience));
  }

  return {
    ...description,
    method: "ANY",
    manages: false,
    credentials: "required",
    answers: { 200: null },
    errors: proxyErrors,
    check,
    run(call) {
      const { req } = call.context;
      const audience = description.params && routedAudience(req);
      return check(call, {
        audience,
        method: req.method,
        rest: undefined,
        rawHeaders: rawHeadersOf(call.context),
      });
    },
  };
}

const audienceParams = z.object({
  audience: z
    .string()
    .describe("Percent-encoded, or - for none. It may be followed by ,organizations=<name>,<name>"),
});
const forwardedHeaders = z.object({ "X-Forwarded-Method": z.string(), "X-Forwarded-Uri": z.string() });

export const envoyRoute: ProxyRoute = proxyRoute({
  path: "/check/envoy/:audience/:path{.+}",
  target: /^\/check\/envoy\/([^/?]*)(.*)/s,
  summary: "Judge this request's own method and the rest of its path, for Envoy or Istio",
  params: audienceParams.extend({ path: z.string().describe("The client's path, slashes included") }),
  read(_, { method, rest }) {
    if (rest !== undefined) return requestFor(method, rest, "the path");
    throw steered();
  },
});

export const proxyRoutes: readonly ProxyRoute[] = [
  proxyRoute({
    path: "/check/forwarded/:audience{.+}",
    target: /^\/check\/forwarded\/([^?]*[^/?])(?:\?|$)/,
    summary: "Judge a request for nginx, Caddy or Traefik",
    params: audienceParams,
    headers: forwardedHeaders,
    read: forwardedRequest,
  }),
  proxyRoute({
    path: "/check/original/:audience{.+}",
    target: /^\/check\/original\/([^?]*[^/?])(?:\?|$)/,
    summary: "Judge a request for ingress-nginx",
    params: audienceParams,
    headers: z.object({ "X-Original-Method": z.string(), "X-Original-URL": z.string() }),
    read: originalRequest,
  }),
  envoyRoute,
  proxyRoute({
    path: "/forward",
    target: /^\/forward(?:\?|$)/,
    summary: "Judge a request for a reverse proxy that names no audience",
    headers: forwardedHeaders,
    read: undisputedRequest,
  }),
];
