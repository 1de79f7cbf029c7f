// `taper-auth` on Workers.

import { buildApp } from "../../http/app.js";
import { fetchTransport } from "../../http/incoming.js";
import type { AppOptions, TaperApp } from "../../http/mountable.js";
import { createFirstAdmin } from "../../issuer/admin.js";
import { consoleObserver } from "../../issuer/audit.js";
import { nowOf, systemClock } from "../../issuer/issuer.js";
import { fromOptions, loadSettings } from "../../settings/load.js";
import { sweepOnce } from "../../store/sweep.js";
import { invalid } from "../../support/errors.js";
import { keyWarning } from "../../token/key-ring.js";
import { platformPeer, startIssuer } from "./issuer.js";

export type { Clock } from "../../issuer/issuer.js";
export { TaperError } from "../../support/errors.js";
export type { AppOptions, TaperApp };

/** Four queries each, within the 50 that the free plan allows one invocation. */
const SWEEPS_PER_RUN = 10;

/** The issuer as a Hono app, to serve or to mount with `app.route(prefix, taper)`. */
export async function createApp(options: AppOptions = {}): Promise<TaperApp> {
  const { clock = systemClock, peerAddress = platformPeer, store: binding, ...named } = options;
  const settings = loadSettings(fromOptions(named));
  if (!binding) throw invalid("store: needs a D1 binding, or none");
  const warning = keyWarning(settings);
  if (warning) console.warn(`taper: warning: ${warning}`);

  const observer = consoleObserver(settings.auditLog !== "off", clock);
  const issuer = await startIssuer({
    settings,
    clock,
    observer,
    binding: binding === "none" ? undefined : binding,
    mayCreate: true,
  });
  const { store } = issuer;
  if (store && settings.adminPassword) await createFirstAdmin(store, issuer.argon2id, settings.adminPassword);
  return Object.assign(buildApp(issuer, fetchTransport(peerAddress)), {
    async sweep() {
      for (let run = 0; store && run < SWEEPS_PER_RUN; run++) {
        if (!(await sweepOnce(store.db, nowOf(issuer)))) return;
      }
    },
    close: async () => {},
  });
}
