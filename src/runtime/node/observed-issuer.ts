// An issuer with its configured store, first administrator, audit log and metrics: all of Taper but the socket.

import cluster from "node:cluster";
import { auditLine, type Observer } from "../../contract/audit.js";
import { createFirstAdmin } from "../../issuer/directory/first-admin.js";
import type { Settings } from "../../settings/definitions.js";
import { formatOf, NEWEST_FORMAT } from "../../store/formats.js";
import type { Store } from "../../store/store.js";
import type { Clock } from "../../support/clock.js";
import { nodeArgon2id } from "./crypto/argon2.js";
import { AuditLog, notice, reportFault } from "./observing/log.js";
import { createMetrics, type Metrics } from "./observing/metrics.js";
import { type NodeIssuer, startIssuer } from "./start-issuer.js";
import { connect, DEFAULT_STORE } from "./store/connect.js";

export interface ObservedIssuer extends NodeIssuer {
  reopenLog(): void;
}

/** Gives the function that answers /metrics. */
export type Exposition = (metrics: Metrics) => () => Promise<string>;

/** Every worker has the same settings, so the first speaks for all. */
function warn(message: string): void {
  if ((cluster.worker?.id ?? 1) === 1) notice(`warning: ${message}`);
}

async function warnOfOldFormat(store: Store, { storeFormat }: Settings): Promise<void> {
  const format = storeFormat === undefined ? await formatOf(store.db) : NEWEST_FORMAT;
  if (format === NEWEST_FORMAT) return;
  warn(
    `the store has format ${format}, in which repeated revocations add rows for ever; set storeFormat=${NEWEST_FORMAT} once every instance and local guard is upgraded`,
  );
}

function ownMetrics({ registry }: Metrics): () => Promise<string> {
  return () => registry.metrics();
}

export async function openConfiguredStore({
  store = DEFAULT_STORE,
  storeFormat,
}: Settings): Promise<Store | undefined> {
  return store === "none" ? undefined : connect(store, true, storeFormat ?? "auto");
}

export interface ObservingOptions {
  readonly expose?: Exposition;
  /** The configured store, if the caller has opened it. The service owns it from here on. */
  readonly store?: Store | undefined;
}

export async function startObservedIssuer(
  settings: Settings,
  clock: Clock,
  { expose = ownMetrics, store: opened }: ObservingOptions = {},
): Promise<ObservedIssuer> {
  let store = opened;
  let log: AuditLog | undefined;
  try {
    if (settings.auditLog !== "off") log = new AuditLog(settings.auditLog);
    store ??= await openConfiguredStore(settings);
    if (store) await warnOfOldFormat(store, settings);
    if (store) await createFirstAdmin(store, nodeArgon2id, settings);
  } catch (error) {
    log?.close();
    await store?.close();
    throw error;
  }
  const started = await startIssuer({
    settings,
    clock,
    store,
    sweeps: true,
    observe(mirror): Observer {
      const metrics = createMetrics(mirror);
      return {
        audit(event) {
          metrics.count(event);
          log?.write(auditLine(event, clock.now()));
        },
        fault: reportFault,
        warn,
        request: metrics.request,
        metrics: expose(metrics),
      };
    },
  });
  return {
    ...started,
    reopenLog: () => log?.reopen(),
    async close() {
      await started.close();
      log?.close();
    },
  };
}
