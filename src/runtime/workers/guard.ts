// `taper-auth/guard` on Workers.

import { assembleGuard, type Guard, type GuardOptions, type OpenIssuer } from "../../guard/guard.js";
import { platformPeer, startIssuer } from "./issuer.js";

export type * from "../../guard/types.js";
export type { Guard, GuardOptions };

const openIssuer: OpenIssuer = async (settings, binding, clock, observer) => ({
  issuer: await startIssuer({ settings, clock, observer, binding, mayCreate: false }),
  close: async () => {},
});

export function createGuard(options: GuardOptions): Promise<Guard> {
  return assembleGuard(options, openIssuer, platformPeer);
}
