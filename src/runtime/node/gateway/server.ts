// The gateway's sockets: its own port, and one for each upstream that has a `port`.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Dispatcher } from "undici";
import { Exchange } from "../../../gateway/exchange.js";
import { Gateway, type OwnOrigin } from "../../../gateway/gateway.js";
import { type GatewaySettings, originAt } from "../../../gateway/route.js";
import type { Upstream } from "../../../gateway/upstreams.js";
import type { Settings } from "../../../settings/definitions.js";
import { newId } from "../../../support/bytes.js";
import { systemClock } from "../../../support/clock.js";
import { withErrorPrefixAsync } from "../../../support/errors.js";
import { endOfTick } from "../../../support/scheduler.js";
import { reportFault } from "../observing/log.js";
import { DRAIN_MS, Listener } from "../server/sockets.js";
import { loadTls } from "../server/tls.js";
import { connectionsTo } from "./connections.js";
import { readUpstreams } from "./file.js";
import { gatewayRequestOf } from "./incoming.js";
import { gatewayObserver } from "./observer.js";
import { afterEarlierResponses } from "./pipelining.js";
import { Relay } from "./relay.js";
import { send } from "./responding.js";

export interface ServerOptions
  extends Pick<Settings, "host" | "port" | "tlsCert" | "tlsKey">,
    Pick<GatewaySettings, "taper" | "authorizationServer" | "trustedProxies"> {
  readonly file: string;
  readonly publicUrl: string | undefined;
  readonly sessionSecret: string | undefined;
  /** For how long open requests may go on once their port is closed. */
  readonly drainMs?: number | undefined;
  log(line: string): void;
}

export interface GatewayServer {
  readonly url: string;
  /** Reads the file, the secrets and the certificate again. If it rejects, nothing has changed. One call at a time. */
  reload(): Promise<void>;
  close(): Promise<void>;
}

/** Seconds for a request's headers. Its body has no limit, since an upload may be large. */
const HEADERS_TIMEOUT = 10;
/** At the end of a stop, for the refusals to reach those who were cut off. */
const LAST_WORDS_MS = 250;
const EVERY_ADDRESS = /\/\/(0\.0\.0\.0|\[::\]):/;

const ignore = (): void => {};

async function listen({ host, ...options }: ServerOptions, port: number): Promise<Listener> {
  const listener = new Listener({ ...options, requestTimeout: HEADERS_TIMEOUT });
  listener.server.requestTimeout = 0;
  await withErrorPrefixAsync(`port ${port}`, listener.listen(port, host));
  return listener;
}

export async function startGateway(options: ServerOptions): Promise<GatewayServer> {
  const { drainMs = DRAIN_MS } = options;
  const first = readUpstreams(options.file);
  const main = await listen(options, options.port);
  const url = main.urlAt(options.host);
  const publicUrl = options.publicUrl ?? url.replace(EVERY_ADDRESS, "//127.0.0.1:");
  const ownPorts = new Map<number, Listener>();
  let ownOrigins = new Map<number | undefined, OwnOrigin>();
  let connections = new Map<Upstream, Dispatcher>();
  const gateway: Gateway = new Gateway({
    taper: options.taper,
    publicUrl,
    authorizationServer: options.authorizationServer,
    trustedProxies: options.trustedProxies,
    sessionSecret: options.sessionSecret ?? newId() + newId(),
    clock: systemClock,
    observer: gatewayObserver(options.log, systemClock, () => gateway.openRequests()),
  });

  /** For a request that was judged under a file that has since been replaced. */
  async function relayOnOwnConnection(exchange: Exchange, response: ServerResponse): Promise<void> {
    const oneOff = await connectionsTo(exchange.upstream.url, exchange.upstream.ca);
    if (response.destroyed) exchange.end();
    else new Relay(exchange, response).start(oneOff);
    await oneOff.close();
  }

  async function handle(request: IncomingMessage, response: ServerResponse, own?: OwnOrigin): Promise<void> {
    if (!response.socket) await afterEarlierResponses(response);
    await endOfTick();
    const outcome = await gateway.receive(gatewayRequestOf(request), own);
    if (!(outcome instanceof Exchange)) return send(response, outcome);
    if (response.destroyed || request.socket.destroyed) return outcome.end();
    const current = connections.get(outcome.upstream);
    return current ? new Relay(outcome, response).start(current) : relayOnOwnConnection(outcome, response);
  }

  function serve({ server }: Listener, port?: number): void {
    server.on("request", (request, response) => {
      const own = ownOrigins.get(port);
      if (port !== undefined && !own) return void response.destroy();
      handle(request, response, own).catch((error: unknown) => {
        reportFault(error);
        response.destroy();
      });
    });
  }

  function closeUnusedPorts(): void {
    for (const [port, listener] of ownPorts) {
      if (ownOrigins.has(port)) continue;
      ownPorts.delete(port);
      listener.drain(drainMs).catch(reportFault);
    }
  }

  async function load(upstreams: readonly Upstream[]): Promise<void> {
    const tls = loadTls(options);
    const next = new Map<Upstream, Dispatcher>();
    const origins: typeof ownOrigins = new Map();
    try {
      for (const upstream of upstreams) {
        const { name, port } = upstream;
        next.set(upstream, await connectionsTo(upstream.url, upstream.ca));
        if (port === undefined) continue;
        origins.set(port, { name, origin: originAt(publicUrl, port) });
        if (ownPorts.has(port)) continue;
        const listener = await listen(options, port);
        ownPorts.set(port, listener);
        serve(listener, port);
      }
      gateway.load(upstreams);
      for (const old of connections.values()) old.close().catch(reportFault);
      [connections, ownOrigins] = [next, origins];
    } finally {
      closeUnusedPorts();
    }
    for (const listener of [main, ...ownPorts.values()]) listener.replaceCertificate(tls);
  }

  async function close(): Promise<void> {
    const timer = setTimeout(() => gateway.close(), drainMs);
    await Promise.all(
      [main, ...ownPorts.values()].map((listener) => listener.drain(drainMs + LAST_WORDS_MS)),
    );
    clearTimeout(timer);
    // A server says that it has closed before its responses do, and the process may end before they are logged.
    await gateway.close();
    for (const old of connections.values()) old.close().catch(reportFault);
    connections.clear();
  }

  const loading = load(first);
  // A request that comes during start-up waits for it, and is not told that its upstream is missing.
  const early = (...given: [IncomingMessage, ServerResponse]): void =>
    void loading.then(() => main.server.emit("request", ...given), ignore);
  main.server.on("request", early);
  try {
    await loading;
  } catch (error) {
    main.server.closeAllConnections();
    await close();
    throw error;
  }
  main.server.off("request", early);
  serve(main);
  return { url, reload: async () => load(readUpstreams(options.file)), close };
}
