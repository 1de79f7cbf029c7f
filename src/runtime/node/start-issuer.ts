// An issuer on Node: the native cipher and hasher, and the revoked set mirrored in memory on a timer.

import type { Observer } from "../../contract/audit.js";
import { assembleIssuer } from "../../issuer/assemble.js";
import { logWorkloadWarnings } from "../../issuer/directory/workload-warnings.js";
import type { Issuer } from "../../issuer/issuer.js";
import { RevocationMirror } from "../../issuer/revocations/mirror.js";
import type { Settings } from "../../settings/definitions.js";
import type { Store } from "../../store/store.js";
import { sweepOnce } from "../../store/sweep.js";
import type { Clock } from "../../support/clock.js";
import { yieldToEventLoop } from "../../support/scheduler.js";
import { nodeArgon2id } from "./crypto/argon2.js";
import { nodeCipher } from "./crypto/cipher.js";
import { reportFault } from "./observing/log.js";
import { checkProviderFiles, nodeGet } from "./provider-get.js";

const SWEEP_EVERY_MS = 5 * 60_000;
const LONGEST_POLL_MS = 60_000;

export interface NodeIssuer {
  readonly issuer: Issuer;
  /** Removes expired rows now. A timer does so by itself. */
  sweep(): Promise<void>;
  close(): Promise<void>;
}

interface Options {
  readonly settings: Settings;
  readonly clock: Clock;
  /** Owned by the issuer from here on. */
  readonly store: Store | undefined;
  /** False for a guard, which leaves the store's upkeep to issuers. */
  readonly sweeps: boolean;
  observe(mirror: RevocationMirror | undefined): Observer;
}

/** Runs `work` on a timer, never twice at once, without keeping the process alive. Gives the function that stops it. */
function repeat(everyMs: number, work: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  const timer = setInterval(() => {
    running ??= work()
      .catch(reportFault)
      .finally(() => {
        running = undefined;
      });
  }, everyMs).unref();
  return async () => {
    clearInterval(timer);
    await running;
  };
}

/** Resolves once the revoked set is loaded. */
export async function startIssuer({ settings, clock, store, sweeps, observe }: Options): Promise<NodeIssuer> {
  const mirror =
    store && new RevocationMirror(store.revocations, settings.maxStaleness, () => clock.elapsed());
  let issuer: Issuer;
  try {
    await checkProviderFiles(settings.identityProviders);
    await mirror?.catchUp();
    const state = store && mirror && { store, revocations: mirror };
    issuer = await assembleIssuer({
      settings,
      clock,
      state,
      observer: observe(mirror),
      cipher: nodeCipher,
      argon2id: nodeArgon2id,
      get: nodeGet,
    });
  } catch (error) {
    await store?.close();
    throw error;
  }
  if (!store || !mirror) return { issuer, sweep: async () => {}, close: async () => {} };

  let closed = false;
  const sweep = async (): Promise<void> => {
    const now = Math.floor(clock.now() / 1000);
    await mirror.forgetExpired(now);
    while (sweeps && !closed && (await sweepOnce(store.db, now))) await yieldToEventLoop();
  };
  // A quarter of the lag between polls and a quarter for the query leave half to guards that cache.
  const pollMs = Math.min((settings.revocationLag * 1000) / 4, LONGEST_POLL_MS);
  const stops = [repeat(pollMs, () => mirror.catchUp()), repeat(SWEEP_EVERY_MS, sweep)];
  // In the background, since a store may hold many workloads.
  const review = logWorkloadWarnings(issuer, () => sweeps && !closed).catch(reportFault);
  return {
    issuer,
    sweep,
    async close() {
      closed = true;
      await Promise.all([review, ...stops.map((stop) => stop())]);
      await store.close();
    },
  };
}
