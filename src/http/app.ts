import { type Context, Hono } from "hono";
import { cors } from "hono/cors";
import type { RequestHead, Transport } from "../contract/incoming.js";
import { toResponse } from "../contract/reply.js";
import type { Issuer } from "../issuer/issuer.js";
import { TaperError } from "../support/errors.js";
import { answer } from "./answer.js";
import { Call } from "./call.js";
import { type ErrorStyle, taperErrors } from "./errors.js";
import { isMarkedByEnvoy } from "./proxied-request.js";
import type { Route } from "./route.js";
import { PROTOCOL_ADAPTERS, ROUTES } from "./route-table.js";
import { envoyRoute, proxyRoutes } from "./routes/proxy.js";

interface Endpoint {
  /** One of a fixed set, which keeps callers' text out of logs and metric labels. */
  readonly label: string;
  readonly errors: ErrorStyle;
  readonly run: Route["run"];
}

function refusing(label: string, errors: ErrorStyle, error: TaperError, headers = {}): Endpoint {
  return {
    label,
    errors,
    run(call) {
      call.refused(error);
      const reply = errors.render(error, label);
      return { ...reply, headers: { ...reply.headers, ...headers } };
    },
  };
}

/** Picks among the routes of one path. */
function byMethod(path: string): (method: string) => Endpoint {
  const routes = ROUTES.filter((route) => route.path === path);
  const endpoints = new Map(
    routes.map(({ method, errors = taperErrors, run }) => [
      method as string,
      { label: `${method} ${path}`, errors, run },
    ]),
  );
  const allow = [...endpoints.keys()].join(", ");
  const wrongMethod = new TaperError("wrong_method", `this path takes ${allow}`);
  const otherwise =
    endpoints.get("ANY") ??
    refusing(`OTHER ${path}`, routes[0]?.errors ?? taperErrors, wrongMethod, { allow });
  return (method) => endpoints.get(method === "HEAD" ? "GET" : method) ?? otherwise;
}

/** Envoy's route, an audience and the start of a client's path, under any prefix. */
const ENVOY_TARGET = /^[^?]*\/check\/envoy\/[^/?]*[/\\][^?]/;

/**
 * Hono routes a URL whose dot segments are resolved, so a client's path could lead Envoy's question to a route that
 * says 200 to anyone. @hono/node-server also hands over the target as it was sent, which shows that even without the mark.
 */
function isFromEnvoy({ env, req }: Context, head: RequestHead): boolean {
  if (isMarkedByEnvoy(head)) return true;
  const sent: string = env?.incoming?.url ?? req.url;
  return sent.includes("/check/envoy/") && ENVOY_TARGET.test(sent);
}

function admitBrowsers(
  app: Hono,
  transport: Transport,
  paths: readonly string[],
  origins: readonly string[],
): void {
  const middleware = cors({
    origin: origins.includes("*") ? "*" : [...origins],
    allowHeaders: ["Authorization", "Content-Type", "X-Api-Key", "X-Api-Token"],
    exposeHeaders: ["X-Api-Token", "Retry-After", "WWW-Authenticate"],
    maxAge: 600,
  });
  // A proxy would take the 204 of a preflight for permission.
  for (const path of paths.filter((path) => !proxyRoutes.some((route) => route.path === path))) {
    app.use(path, (context, next) =>
      isFromEnvoy(context, transport(context)) ? next() : middleware(context, next),
    );
  }
}

/** Runs around each request, for a runtime that gives every request its own observer or must keep it alive. */
export type Supervisor = (
  context: Context,
  answer: (issuer: Issuer) => Promise<Response>,
) => Promise<Response>;

export function buildApp(shared: Issuer, transport: Transport, supervise?: Supervisor): Hono {
  const { settings } = shared;
  const envoy = byMethod(envoyRoute.path)("ANY");

  function respond(context: Context, routed: Endpoint): Promise<Response> {
    const incoming = transport(context);
    const { label, errors, run } = isFromEnvoy(context, incoming) ? envoy : routed;
    const respondAs = (issuer: Issuer): Promise<Response> =>
      answer(new Call(issuer, context, incoming, label), errors, run).then(toResponse);
    return supervise ? supervise(context, respondAs) : respondAs(shared);
  }

  const app = new Hono({ strict: false });
  const paths = [...new Set(ROUTES.map(({ path }) => path))];
  if (settings.corsOrigins.length > 0) admitBrowsers(app, transport, paths, settings.corsOrigins);
  for (const path of paths) {
    const pick = byMethod(path);
    // One handler for a path and no middleware: Hono then calls it directly.
    app.all(path, (context) => respond(context, pick(context.req.method)));
  }

  for (const adapter of PROTOCOL_ADAPTERS) {
    const alias = settings.issuer && adapter.alias?.(settings.issuer);
    if (!alias) continue;
    // The path is compared as text, since Hono would read a `:` or `*` in it as a pattern.
    const pattern = `${alias.of}/:issuerPath{.+}`;
    const pick = byMethod(alias.of);
    if (settings.corsOrigins.length > 0) admitBrowsers(app, transport, [pattern], settings.corsOrigins);
    app.all(pattern, async (context, next) => {
      const asked = new URL(context.req.url).pathname.replace(/\/$/, "");
      return asked.endsWith(alias.path) ? respond(context, pick(context.req.method)) : next();
    });
  }

  const unknown = new TaperError("unknown_route", "there is no such route; GET /openapi lists them");
  app.notFound((context) => {
    const owner = PROTOCOL_ADAPTERS.find(
      ({ pathPrefix }) => pathPrefix && context.req.path.startsWith(pathPrefix),
    );
    const errors = owner?.errors ?? taperErrors;
    return respond(context, refusing("unknown", errors, unknown));
  });
  return app;
}
