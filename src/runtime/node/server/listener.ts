// One serving process: its socket, its reloading and its draining.

import { getRequestListener } from "@hono/node-server";
import { toResponse } from "../../../contract/reply.js";
import { buildApp } from "../../../http/app.js";
import { taperErrors } from "../../../http/errors.js";
import { loadCodec } from "../../../issuer/assemble.js";
import type { Settings } from "../../../settings/definitions.js";
import { type Clock, systemClock } from "../../../support/clock.js";
import { invalid, messageOf } from "../../../support/errors.js";
import { type ObservedIssuer, type ObservingOptions, startObservedIssuer } from "../observed-issuer.js";
import { reportFault } from "../observing/log.js";
import { withDirectChecks } from "./direct-checks.js";
import { Listener } from "./sockets.js";
import { loadTls } from "./tls.js";
import { nodeTransport } from "./transport.js";

export interface Server {
  readonly url: string;
  readonly service: ObservedIssuer;
  /** Takes the keys and certificate of `settings`, all or none, and reopens the audit log. */
  reload(settings: Settings): Promise<void>;
  /** Stops accepting, lets requests under way finish, then closes the store. */
  close(): Promise<void>;
}

export async function startServer(
  settings: Settings,
  clock: Clock = systemClock,
  options?: ObservingOptions,
): Promise<Server> {
  const listener = new Listener(settings);
  const service = await startObservedIssuer(settings, clock, options);
  const { issuer } = service;
  const errorHandler = (): Response =>
    toResponse(taperErrors.render(invalid("the request's URL or Host is malformed"), ""));
  const { fetch } = buildApp(issuer, nodeTransport);
  const throughHono = getRequestListener(fetch, { errorHandler, hostname: "localhost" });
  listener.server.on("request", withDirectChecks(issuer, throughHono));
  try {
    await listener.listen(settings.port, settings.host);
  } catch (error) {
    await service.close();
    throw invalid(`host and port: ${messageOf(error)}`);
  }

  const url = listener.urlAt(settings.host);
  issuer.url ??= url;
  return {
    url,
    service,
    async reload(next) {
      const [tls, tokens] = [loadTls(next), await loadCodec(issuer.cipher, next)];
      listener.replaceCertificate(tls);
      issuer.tokens = tokens;
      try {
        service.reopenLog();
      } catch (error) {
        reportFault(error);
      }
      issuer.observer.audit({
        event: "changed",
        what: "keys_in_use",
        detail: tokens?.keyIds.join(" "),
        ended: false,
      });
    },
    async close() {
      await listener.drain();
      await service.close();
    },
  };
}
