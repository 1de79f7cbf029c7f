// `taper serve`: the process and its signals.

import cluster from "node:cluster";
import { systemClock } from "../../issuer/issuer.js";
import { messageOf } from "../../support/errors.js";
import { clusterMetrics, reportListening, superviseWorkers } from "./cluster.js";
import type { Configuration } from "./configuration.js";
import { prepare } from "./first-start.js";
import { notice } from "./log.js";
import { loadTls, type Server, startServer } from "./server.js";

interface Running {
  readonly url: string;
  reload(): void;
  close(): Promise<void>;
}

function reloading(server: Server, configuration: Configuration): Running {
  async function reload(): Promise<void> {
    try {
      server.service.reopenLog();
      await server.reload(configuration.load());
      notice("reloaded keys and certificates");
    } catch (error) {
      notice(`reload failed, so the old keys and certificates stay: ${messageOf(error)}`);
    }
  }
  return { url: server.url, close: server.close, reload: () => void reload() };
}

async function start(configuration: Configuration): Promise<Running & { announce(): void }> {
  if (cluster.isWorker) {
    const server = await startServer(configuration.load(), systemClock, clusterMetrics);
    return { ...reloading(server, configuration), announce: () => reportListening(server.url) };
  }
  // Once here, so that a bad certificate is one line and not one for each worker.
  loadTls(configuration.load());
  const { settings, greeting } = await prepare(configuration);
  const running =
    settings.workers > 1
      ? await superviseWorkers(settings.workers).then((all) => ({
          ...all,
          reload: () => all.signal("SIGHUP"),
        }))
      : reloading(await startServer(settings), configuration);
  return { ...running, announce: () => process.stdout.write(greeting(running.url)) };
}

/** Resolves once the service has been told to stop, and has drained. */
export async function serve(configuration: Configuration): Promise<void> {
  const starting = start(configuration);
  // Unheard, a SIGHUP during start-up would end the process.
  process.on("SIGHUP", () =>
    starting.then(
      (running) => running.reload(),
      () => {},
    ),
  );
  const running = await starting;
  const stopped = new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  running.announce();
  await stopped;
  await running.close();
}
