// The gateway on either runtime: it answers a request by itself, or admits it and gives the exchange to relay.

import type { AccessRequest } from "../access/rules/decide.js";
import { withoutQuery } from "../access/rules/path.js";
import { originOf } from "../contract/incoming.js";
import type { Reply } from "../contract/reply.js";
import type { RemoteAnswer } from "../guard/remote/checker.js";
import { MEBIBYTE } from "../support/cache.js";
import { asTaperError, invalid, TaperError } from "../support/errors.js";
import { withoutSecrets } from "../support/text.js";
import { admit, assertSubject, assertUnderCeiling } from "./admission.js";
import { Exchange } from "./exchange.js";
import { type Capacities, capacitiesFor, Occupancy } from "./occupancy.js";
import { OwnRoutes } from "./own-routes.js";
import { refusalReply } from "./refusal.js";
import { assertRelayable, type GatewayRequest, outgoingOf, visitOf } from "./request.js";
import {
  type GatewaySettings,
  noSuchUpstream,
  type Routes,
  routeNamed,
  routeOf,
  type UpstreamRoute,
} from "./route.js";
import { findToken } from "./token.js";
import type { Upstream } from "./upstreams.js";
import type { Watch } from "./watch.js";
import { Watcher } from "./watcher.js";

/** Where one upstream is served with no prefix, for clients that take none. */
export interface OwnOrigin {
  readonly name: string;
  readonly origin: string;
}

const CACHE_BYTES = 32 * MEBIBYTE;
const UPSTREAM_PATH = /^\/upstreams\/([^/?]+\/[^/?]+)/;

function upstreamNameOf({ target }: GatewayRequest, own: OwnOrigin | undefined): string | undefined {
  return own?.name ?? UPSTREAM_PATH.exec(target)?.[1];
}

function upstreamPath({ url: { pathname } }: Upstream, path: string): string {
  return path === "" ? pathname : (pathname.endsWith("/") ? pathname.slice(0, -1) : pathname) + path;
}

export class Gateway {
  readonly #settings: GatewaySettings;
  readonly #ownRoutes: OwnRoutes;
  readonly #sharedWatcher: Watcher | undefined;
  /** By the upstreams' names, so that they outlast a reload. */
  readonly #capacities = new Map<string, Capacities>();
  #routes: Routes = new Map();

  constructor(settings: GatewaySettings) {
    this.#settings = settings;
    this.#sharedWatcher = settings.inIsolate ? undefined : new Watcher(settings);
    this.#ownRoutes = new OwnRoutes(settings);
  }

  /** Takes all of them or none. Open streams are held to them from their next check. */
  load(upstreams: readonly Upstream[]): void {
    const share = Math.ceil(CACHE_BYTES / upstreams.length);
    this.#routes = new Map(
      upstreams.map((one) => [one.name, routeOf(one, this.#settings, share, this.#routes.get(one.name))]),
    );
    for (const { name, maxOpenRequests, warnings } of upstreams) {
      for (const warning of warnings) this.#settings.observer.warn(`${name}: ${warning}`);
      const { places } = this.#capacitiesOf(name);
      if (places) places.limit = maxOpenRequests;
    }
  }

  /** For each upstream's name. */
  openRequests(): [string, number][] {
    return Array.from(this.#routes.keys(), (name) => [name, this.#capacitiesOf(name).places?.used ?? 0]);
  }

  /** Cuts off every request that is still open, so that each is logged, and lets no more through. Only for Node. */
  async close(): Promise<void> {
    await this.#sharedWatcher?.close(
      new TaperError("unavailable", "the gateway is stopping", { retryAfter: 1 }),
    );
  }

  /** It never rejects: a fault is a refusal too. */
  receive(incoming: GatewayRequest, own?: OwnOrigin): Promise<Exchange | Reply> {
    const name = upstreamNameOf(incoming, own);
    const route = name === undefined ? undefined : this.#routes.get(name);
    const preflight = route?.mcp?.preflight(incoming);
    if (preflight) return Promise.resolve(preflight);
    if (route) return this.#admit(route, incoming, own);
    const serving =
      name === undefined
        ? this.#ownRoutes.serve(incoming, this.#routes)
        : Promise.reject(noSuchUpstream(name));
    return serving.catch((thrown: unknown) => {
      const error = asTaperError(thrown);
      if (error.cause !== undefined) this.#settings.observer.fault(error);
      return refusalReply(error, incoming);
    });
  }

  #capacitiesOf(name: string): Capacities {
    let capacities = this.#capacities.get(name);
    if (!capacities) {
      capacities = capacitiesFor(name, this.#settings.inIsolate ?? false, this.#settings.clock);
      this.#capacities.set(name, capacities);
    }
    return capacities;
  }

  /** The route that has taken the place of `route`, or that one itself. It throws unless `requests` may still go there. */
  #stillAllowing(
    route: UpstreamRoute,
    answer: RemoteAnswer,
    requests: readonly AccessRequest[],
  ): UpstreamRoute {
    const current = routeNamed(this.#routes, route.upstream.name);
    if (current !== route) {
      assertSubject(current, answer);
      for (const request of requests) assertUnderCeiling(current, answer, request);
    }
    return current;
  }

  async #admit(
    route: UpstreamRoute,
    incoming: GatewayRequest,
    own: OwnOrigin | undefined,
  ): Promise<Exchange | Reply> {
    const { clock, observer, trustedProxies, publicUrl } = this.#settings;
    const startedAtMs = clock.elapsed();
    const below = own ? incoming.target : incoming.target.slice(route.prefix.length);
    const path = withoutQuery(below);
    let answer: RemoteAnswer | undefined;
    let watch: Watch | undefined;
    let occupancy: Occupancy | undefined;
    let messageId: string | undefined;
    const refuse = (error: TaperError): Reply => {
      this.#report(error, route, { method: incoming.method, path, answer });
      const usual = refusalReply(error, incoming);
      return route.mcp?.refusal(usual, error, incoming, messageId) ?? usual;
    };
    try {
      if (!incoming.target.startsWith("/")) throw invalid("the request's target must be a path");
      assertRelayable(incoming);
      route.mcp?.assertOrigin(incoming);
      const givenQuery = below.slice(path.length + 1);
      const { token, credentials, followsRedirects } = findToken(incoming, givenQuery, route);
      const [origin, visit] = [originOf(incoming, trustedProxies), visitOf(incoming)];
      const check = (request?: AccessRequest): Promise<RemoteAnswer> => {
        const checking = route.check(credentials, origin, request, visit);
        // Other requests may be waiting for this check, so it must finish even if this client goes away.
        incoming.keepAlive(checking);
        return checking;
      };
      answer = await check();
      let admitted: readonly AccessRequest[] = [];
      const accepted = answer;
      watch = (this.#sharedWatcher ?? new Watcher(this.#settings)).start({
        question: { token, apiKey: credentials.apiKey, address: origin.address?.text },
        answer,
        currentRoute: () => this.#stillAllowing(route, accepted, admitted),
      });

      const capacities = this.#capacitiesOf(route.upstream.name);
      occupancy = new Occupancy(capacities, answer.principal.subject, (error) => watch?.cut(error));

      const outgoing = outgoingOf(
        incoming,
        { path, query: givenQuery },
        token,
        route.keyHeaders,
        route.upstream.additions,
      );
      const { ownQuery, headers } = outgoing;
      const { requests, body, screen, rewrite } = await watch.during(
        admit(route, {
          outgoing,
          token,
          answer,
          held: occupancy.bytes,
          readBody: occupancy.readerOf(incoming),
          noteId(id) {
            messageId = id;
          },
          check,
        }),
      );
      occupancy.takePlace();

      admitted = requests;
      const { keeper } = route;
      const credential =
        keeper &&
        (keeper.ready(incoming.keepAlive) ?? (await watch.during(keeper.obtain(incoming.keepAlive))));
      const urls = {
        upstream: route.upstream.url,
        asked: upstreamPath(route.upstream, path) + ownQuery,
        base: own?.origin ?? route.description.audience,
        gateway: publicUrl,
        mayLeave: !followsRedirects && !route.upstream.confineRedirects,
      };
      return new Exchange(
        {
          requests,
          body,
          screen,
          rewrite,
          route,
          headers,
          credential,
          urls,
          answer,
          startedAtMs,
          watch,
          occupancy,
          refuse,
        },
        this.#settings,
      );
    } catch (thrown) {
      watch?.stop();
      occupancy?.end();
      const refusal = refuse(asTaperError(thrown));
      observer.request?.(route.prefix, refusal.status, clock.elapsed() - startedAtMs);
      return refusal;
    }
  }

  #report(
    error: TaperError,
    { prefix }: UpstreamRoute,
    about: { method: string; path: string; answer: RemoteAnswer | undefined },
  ): void {
    const { observer } = this.#settings;
    const { subject, tokenId, parentId, label } = about.answer?.principal ?? {};
    if (error.cause !== undefined) observer.fault(error);
    observer.audit({
      event: "refused",
      what: error.code,
      subject,
      tokenId,
      parentId,
      label,
      method: about.method,
      // The path of a caller with no valid token is left out, since anyone could fill the log with it.
      path: about.answer ? withoutSecrets(prefix + about.path) : prefix,
      detail: error.message,
    });
  }
}
