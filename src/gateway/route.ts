// One upstream, with all that the gateway works out for it once.

import type { Network } from "../access/address.js";
import { parseAudience } from "../access/audience.js";
import type { Observer } from "../contract/audit.js";
import { createProtocol, type Protocol } from "../guard/protocols/judge.js";
import { type McpFront, mcpFront } from "../guard/protocols/mcp/front.js";
import { type ProtectedResource, protectedResource } from "../guard/protocols/mcp/metadata.js";
import type { Remote } from "../guard/remote/ask.js";
import { type RemoteChecker, remoteChecker } from "../guard/remote/checker.js";
import type { Clock } from "../support/clock.js";
import { TaperError } from "../support/errors.js";
import { quote } from "../support/text.js";
import { placesOfSecret } from "./additions.js";
import { describeVariables, type UpstreamDescription } from "./discovery.js";
import { patience } from "./patience.js";
import { HiddenSecrets } from "./secrets/hidden.js";
import { SecretKeeper } from "./secrets/keeper.js";
import { KEY_FIELDS, KEY_HEADERS } from "./token.js";
import type { Upstream } from "./upstreams.js";

/** For how long the gateway waits for a verdict, before it refuses a request. */
export const TAPER_TIMEOUT_MS = 3000;

export interface GatewaySettings {
  readonly taper: Omit<Remote, "checkpoint">;
  /** With no final slash. */
  readonly publicUrl: string;
  /** Where MCP clients reach Taper, if that is not where the gateway does. */
  readonly authorizationServer?: string | undefined;
  readonly trustedProxies: readonly Network[];
  /** Gateways that share it share MCP sessions and tasks. */
  readonly sessionSecret: string;
  /** The least time between two questions about an open request, where Taper's own interval is too short. */
  readonly recheckMs?: number;
  /** Whether a request may be cancelled without notice, in little memory, as on Workers. */
  readonly inIsolate?: boolean;
  readonly clock: Clock;
  readonly observer: Pick<Observer, "audit" | "fault" | "warn" | "request" | "metrics">;
}

export interface UpstreamRoute {
  readonly upstream: Upstream;
  /** `/upstreams/<org>/<name>`, under which it is served and judged. */
  readonly prefix: string;
  readonly description: UpstreamDescription;
  /** The request headers in which a caller's token is looked for. None is forwarded. */
  readonly keyHeaders: readonly string[];
  /** The query's fields in which it is looked for next. */
  readonly keyFields: readonly string[];
  readonly remote: Remote;
  readonly check: RemoteChecker;
  readonly protocol: Protocol | undefined;
  readonly resource: ProtectedResource | undefined;
  readonly mcp: McpFront | undefined;
  readonly keeper: SecretKeeper | undefined;
  readonly hidden: HiddenSecrets;
}

/** By the upstreams' names. */
export type Routes = ReadonlyMap<string, UpstreamRoute>;

export function noSuchUpstream(name: string): TaperError {
  return new TaperError("not_found", `the gateway has no upstream ${quote(name)}`);
}

export function routeNamed(routes: Routes, name: string): UpstreamRoute {
  const route = routes.get(name);
  if (!route) throw noSuchUpstream(name);
  return route;
}

/** Where an upstream with a port of its own is reached. */
export function originAt(publicUrl: string, port: number): string {
  return Object.assign(new URL(publicUrl), { port }).origin;
}

/**
 * `cacheBytes` is its share of the memory for Taper's answers, which hold for one audience each.
 * `earlier` is the route that it replaces in a reload.
 */
export function routeOf(
  upstream: Upstream,
  settings: GatewaySettings,
  cacheBytes: number,
  earlier: UpstreamRoute | undefined,
): UpstreamRoute {
  const { name, source, additions, protocol, port, requireAudience, variables, mcpMethods, allowedOrigins } =
    upstream;
  const { taper, publicUrl, sessionSecret, clock, observer } = settings;
  const prefix = `/upstreams/${name}`;
  const audience = parseAudience(publicUrl + prefix);
  const url = port === undefined ? audience : originAt(publicUrl, port);
  const git = protocol === "git" && {
    gitUrl: upstream.url.href.replace(/\/$/, ""),
    confinesRedirects: upstream.confineRedirects,
  };
  const remote = { ...taper, checkpoint: { audience, requireAudience } };
  const mcp = { sessionSecret: `${sessionSecret} ${name}`, mcpMethods, allowedOrigins };
  const resource =
    protocol === "mcp" ? protectedResource(audience, settings.authorizationServer ?? taper.url) : undefined;
  const warn = (): void =>
    observer.fault(new Error(`a reply from ${name} held its secret, which was masked`));
  const hidden = earlier?.hidden ?? new HiddenSecrets(clock, warn);
  const keeper = source && new SecretKeeper({ name, source, additions, hidden, clock, observer });
  if (earlier?.keeper && earlier.upstream.sourceIdentity === upstream.sourceIdentity)
    keeper?.inherit(earlier.keeper);
  const places = placesOfSecret(additions);
  return {
    upstream,
    prefix,
    description: { audience, url, ...describeVariables(variables), ...git },
    keyHeaders: [...new Set([...KEY_HEADERS, ...places.headers])],
    keyFields: [...KEY_FIELDS, ...places.fields],
    remote,
    check: remoteChecker(remote, clock, cacheBytes, patience(clock)),
    protocol: protocol === "http" ? undefined : createProtocol(protocol, prefix.split("/").slice(1), mcp),
    resource,
    mcp: resource && mcpFront(resource, allowedOrigins),
    keeper,
    hidden,
  };
}
