// `taper serve`: the process and its signals.

import cluster from "node:cluster";
import { SETTING_NAMES, type Settings } from "../../../settings/definitions.js";
import { fromOptions, loadSettings, type Snapshot } from "../../../settings/load.js";
import type { Store } from "../../../store/store.js";
import { systemClock } from "../../../support/clock.js";
import { invalid, messageOf } from "../../../support/errors.js";
import { loadSigningKeys } from "../../../token/signing-keys.js";
import { notice } from "../observing/log.js";
import type { Configuration } from "../settings/configuration.js";
import { joinPrimary, type RunningService, superviseWorkers } from "./cluster.js";
import { prepare } from "./first-start.js";
import { type Server, startServer } from "./listener.js";
import { exitOnceFlushed, stopSignal } from "./signals.js";
import { loadTls } from "./tls.js";

const RELOADED = SETTING_NAMES.filter((name) =>
  /^(secret(?!sDir)|previousSecretKeys|signedToken(Keys|Algorithm)|tls)/.test(name),
);

/** Valid settings, with the certificate read in, so that nothing can change between the check and the use. */
function checked(snapshot: Snapshot): { snapshot: Snapshot; settings: Settings } {
  const settings = loadSettings(fromOptions(snapshot));
  const tls = loadTls(settings);
  const pem = { tlsCert: tls?.cert, tlsKey: tls?.key };
  return { snapshot: { ...snapshot, ...pem }, settings: { ...settings, ...pem } };
}

async function withNewKeys(current: Snapshot, found: Snapshot): Promise<Snapshot> {
  const { snapshot: next, settings } = checked({ ...current, ...found });
  const lost = (["secretKey", "secretPassword"] as const).find(
    (name) => current[name] && !next[name] && !next.secretKey,
  );
  if (lost) throw invalid(`${lost}: is missing`);
  if (!current.tlsCert !== !next.tlsCert) throw invalid("tlsCert: turning TLS on or off needs a restart");
  // Only importing an RSA key shows that it is sound, and a worker that starts later would fail on a bad one.
  await loadSigningKeys(settings);
  return next;
}

function running(server: Server): RunningService {
  return { ...server, reload: (snapshot) => server.reload(loadSettings(fromOptions(snapshot))) };
}

/** Takes its settings from the primary, so that a replacement serves with the same keys as the others. */
async function serveAsWorker(): Promise<void> {
  process.on("SIGHUP", () => {});
  const server = await joinPrimary(async (snapshot, expose) =>
    running(await startServer(loadSettings(fromOptions(snapshot)), systemClock, { expose })),
  );
  await stopSignal();
  await server.close();
}

/**
 * Each worker opens the store for itself. The primary keeps it open until they have all ended, since a SQLite store
 * becomes one file only when a process closes it alone, and workers stop at the same moment.
 */
async function runWorkers(
  count: number,
  snapshot: Snapshot,
  store: Store | undefined,
): Promise<RunningService> {
  try {
    const workers = await superviseWorkers(count, snapshot);
    return { ...workers, close: () => workers.close().finally(() => store?.close()) };
  } catch (error) {
    await store?.close();
    throw error;
  }
}

async function serveAsPrimary(configuration: Configuration): Promise<void> {
  const found = checked(configuration.snapshot());
  let { snapshot } = found;
  const starting = prepare(configuration, found.settings).then(
    async ({ settings, generated, store, greeting }) => {
      snapshot = { ...snapshot, ...generated };
      if (settings.workers === 1)
        return { server: running(await startServer(settings, systemClock, { store })), greeting };
      return { server: await runWorkers(settings.workers, snapshot, store), greeting };
    },
  );

  async function reload(): Promise<void> {
    const { server } = await starting;
    let outcome = "reloaded keys and certificates";
    try {
      snapshot = await withNewKeys(snapshot, configuration.snapshot(RELOADED));
    } catch (error) {
      outcome = `reload failed, so the old keys and certificates stay: ${messageOf(error)}`;
    }
    // This runs even if the old keys stay, since it also reopens the audit log.
    await server.reload(snapshot);
    notice(outcome);
  }

  // The handler is set before start-up ends, since without one SIGHUP would end the process.
  process.on("SIGHUP", () =>
    reload().catch((error: unknown) => notice(`reload failed: ${messageOf(error)}`)),
  );
  const { server, greeting } = await starting;
  const stopped = stopSignal();
  process.stdout.write(greeting(server.url));
  await stopped;
  await server.close();
}

/** Ends the process once the service has been told to stop, and has drained. */
export async function serve(configuration: Configuration): Promise<never> {
  await (cluster.isWorker ? serveAsWorker() : serveAsPrimary(configuration));
  return exitOnceFlushed();
}
