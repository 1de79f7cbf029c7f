// `taper gateway`: the process and its signals.

import { messageOf } from "../../../support/errors.js";
import { AuditLog, notice } from "../observing/log.js";
import { exitOnceFlushed, stopSignal } from "../server/signals.js";
import { type ServerOptions, startGateway } from "./server.js";

export async function runGateway(options: Omit<ServerOptions, "log">): Promise<never> {
  const log = new AuditLog("stdout");
  const starting = startGateway({ ...options, log: (line) => log.write(line) });
  let reloading = Promise.resolve();
  // The handler is set before start-up ends, since without one SIGHUP would end the process.
  process.on("SIGHUP", () => {
    reloading = reloading
      .then(async () => (await starting).reload())
      .then(
        () => notice(`reloaded ${options.file}`),
        (error: unknown) => notice(`reload failed, so the old upstreams stay: ${messageOf(error)}`),
      );
  });
  const server = await starting;
  const stopped = stopSignal();
  // Standard output is for the request log alone.
  notice(`the gateway is listening on ${server.url}`);
  await stopped;
  await server.close();
  log.close();
  return exitOnceFlushed();
}
