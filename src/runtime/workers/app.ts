import type { Context } from "hono";
import { consoleObserver } from "../../contract/audit.js";
import { fetchTransport } from "../../contract/incoming.js";
import { type PeerOf, platformPeer } from "../../contract/peer.js";
import { buildApp, type Supervisor } from "../../http/app.js";
import type { AppOptions, TaperApp } from "../../http/mountable.js";
import { createFirstAdmin } from "../../issuer/directory/first-admin.js";
import { nowOf } from "../../issuer/issuer.js";
import { fromOptions, loadSettings } from "../../settings/load.js";
import { sweepWithin } from "../../store/sweep.js";
import { systemClock } from "../../support/clock.js";
import { invalid } from "../../support/errors.js";
import { FaultFilter } from "../../support/fault-filter.js";
import { type Invocation, type Log, withLog } from "./log.js";
import { BINDING_PEER, isOverBinding, trustingBinding } from "./service-binding.js";
import { startIssuer } from "./start-issuer.js";

/**
 * The free plan allows 50 queries in an invocation, and starting takes some of them:
 * https://developers.cloudflare.com/d1/platform/limits/
 */
const QUERIES_PER_SWEEP = 40;

/** Undefined when the host called `fetch` or `request` without one. Hono throws then. */
function invocationOf(context: Context): Invocation | undefined {
  try {
    return context.executionCtx;
  } catch {
    return undefined;
  }
}

/** `startLog` takes what is said while starting. Each request has a log of its own. */
export async function assembleApp(options: AppOptions, startLog: Log): Promise<TaperApp> {
  const { clock = systemClock, peerAddress = platformPeer, store: binding, ...named } = options;
  const settings = loadSettings(fromOptions(named));
  if (!binding) throw invalid("store: needs a D1 binding, or none");

  const audits = settings.auditLog !== "off";
  const issuer = await startIssuer({
    settings,
    clock,
    observer: consoleObserver(audits, clock, startLog),
    binding: binding === "none" ? undefined : binding,
    mayCreate: true,
  });
  const { store } = issuer;
  if (store) await createFirstAdmin(store, issuer.argon2id, settings);

  const bindingSettings = trustingBinding(settings);
  const peerOf: PeerOf = (context) => (isOverBinding(context.req.raw) ? BINDING_PEER : peerAddress(context));
  const faults = new FaultFilter(clock);
  const supervise: Supervisor = (context, answer) =>
    withLog(context.req.url, invocationOf(context), async (log) =>
      answer({
        ...issuer,
        settings: isOverBinding(context.req.raw) ? bindingSettings : settings,
        observer: consoleObserver(audits, clock, log, faults),
      }),
    );
  return Object.assign(buildApp(issuer, fetchTransport(peerOf), supervise), {
    async sweep() {
      if (store && (await sweepWithin(store.db, nowOf(issuer), QUERIES_PER_SWEEP))) {
        console.warn("taper: warning: expired rows are left for the next sweep");
      }
    },
    close: async () => {},
  });
}
