// `taper-auth` on Node.

import { fetchTransport } from "../../contract/incoming.js";
import { nodePeer } from "../../contract/peer.js";
import { buildApp } from "../../http/app.js";
import type { AppOptions, TaperApp } from "../../http/mountable.js";
import { fromOptions, loadSettings } from "../../settings/load.js";
import { systemClock } from "../../support/clock.js";
import { startObservedIssuer } from "./observed-issuer.js";

export type { Clock } from "../../support/clock.js";
export { TaperError } from "../../support/errors.js";
export type { AppOptions, TaperApp };

/** The issuer as a Hono app, to serve or to mount with `app.route(prefix, taper)`. */
export async function createApp({
  clock = systemClock,
  peerAddress = nodePeer,
  ...options
}: AppOptions = {}): Promise<TaperApp> {
  const settings = loadSettings(fromOptions(options));
  const { issuer, sweep, close } = await startObservedIssuer(settings, clock);
  return Object.assign(buildApp(issuer, fetchTransport(peerAddress)), { sweep, close });
}
