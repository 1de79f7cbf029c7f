// What the gateway answers by itself: its health and metrics, and what it tells clients of its upstreams.

import { withoutQuery } from "../access/rules/path.js";
import { originOf } from "../contract/incoming.js";
import { json, type Reply, text } from "../contract/reply.js";
import { type RemoteChecker, remoteChecker } from "../guard/remote/checker.js";
import { MEBIBYTE } from "../support/cache.js";
import { TaperError } from "../support/errors.js";
import { DISCOVERY_PATH, type ListedUpstream } from "./discovery.js";
import { OUTSIDE_PATH } from "./reply.js";
import { type GatewayRequest, visitOf } from "./request.js";
import { type GatewaySettings, type Routes, routeNamed } from "./route.js";
import { findToken } from "./token.js";

export class OwnRoutes {
  readonly #settings: GatewaySettings;
  readonly #checkScraper: RemoteChecker;
  readonly #checkLister: RemoteChecker;

  constructor(settings: GatewaySettings) {
    const { taper, publicUrl, clock } = settings;
    this.#settings = settings;
    this.#checkScraper = remoteChecker({ ...taper, checkpoint: {} }, clock, MEBIBYTE);
    const checkpoint = { audience: `${publicUrl}/upstreams` };
    this.#checkLister = remoteChecker({ ...taper, checkpoint }, clock, MEBIBYTE);
  }

  async serve(incoming: GatewayRequest, routes: Routes): Promise<Reply> {
    const path = withoutQuery(incoming.target);
    if (path === OUTSIDE_PATH)
      throw new TaperError(
        "denied",
        "the upstream pointed to a place outside its url, where the token must not go",
      );
    if (incoming.method === "GET" || incoming.method === "HEAD") {
      if (path === "/healthz") return json(200, { status: "ok" });
      if (path === "/metrics") return this.#metrics(incoming);
      if (path === DISCOVERY_PATH) return json(200, { items: await this.#list(incoming, routes) });
      if (path.startsWith(`${DISCOVERY_PATH}/`))
        return json(200, routeNamed(routes, path.slice(DISCOVERY_PATH.length + 1)).description);
      for (const { resource } of routes.values())
        if (resource?.metadataPath === path) return resource.metadata();
    }
    throw new TaperError("unknown_route", "the gateway serves an upstream at /upstreams/<org>/<name>");
  }

  /** A token that is tied to upstreams works at no other audience, so `?through=` names one of them. */
  async #list(incoming: GatewayRequest, routes: Routes): Promise<ListedUpstream[]> {
    const through = new URLSearchParams(incoming.target.slice(DISCOVERY_PATH.length)).get("through");
    const check = through === null ? this.#checkLister : routeNamed(routes, through).check;
    const { credentials } = findToken(incoming, "", { keyHeaders: ["authorization"], keyFields: [] });
    const origin = originOf(incoming, this.#settings.trustedProxies);
    const { subject } = (await check(credentials, origin, undefined, visitOf(incoming))).principal;
    return [...routes.values()]
      .filter(({ upstream }) => upstream.admits(subject))
      .map(({ upstream: { name, protocol }, description: { url } }) => ({ name, protocol, url }));
  }

  async #metrics(incoming: GatewayRequest): Promise<Reply> {
    const { observer, trustedProxies } = this.#settings;
    if (!observer.metrics) throw new TaperError("not_configured", "metrics are kept on Node only");
    const authorization = incoming.header("authorization") ?? "";
    if (!/^bearer /i.test(authorization))
      throw new TaperError("no_credentials", "send a token or an API key as Authorization: Bearer");
    const request = { method: "GET", path: "/metrics" };
    await this.#checkScraper(
      { authorization },
      originOf(incoming, trustedProxies),
      request,
      visitOf(incoming),
    );
    return text(200, await observer.metrics(), "text/plain; version=0.0.4; charset=utf-8");
  }
}
