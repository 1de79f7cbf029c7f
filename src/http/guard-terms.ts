// What POST /guard and POST /guard/batch share: who is asking, and for how long a yes holds.

import * as z from "zod";
import { isTrustedProxy, parseAddress } from "../access/address.js";
import { type Checkpoint, parseAudience, parseOrganizations } from "../access/audience.js";
import { NEVER } from "../access/time.js";
import type { Origin } from "../contract/credentials.js";
import type { Caller } from "../issuer/authentication/caller.js";
import type { Issuer } from "../issuer/issuer.js";
import { via } from "../support/schema.js";

export const LARGEST_BATCH = 256;
/** A token and its API key take up to five queries, and Cloudflare's free plan allows a request 50. */
const LARGEST_BATCH_BY_LOOKUP = 8;

export const checkpointFields = {
  audience: z.string().transform(via(parseAudience)).nullish(),
  requireAudience: z.boolean().nullish(),
  organizations: z.array(z.string()).transform(via(parseOrganizations)).nullish(),
};

export const validityFields = { recheckMs: z.int(), staleMs: z.int(), expiresInMs: z.int().optional() };

export function checkpointOf(body: z.output<z.ZodObject<typeof checkpointFields>>): Checkpoint {
  return {
    audience: body.audience ?? undefined,
    requireAudience: body.requireAudience ?? undefined,
    organizations: body.organizations ?? undefined,
  };
}

/** The service's own address must never pass for its client's, so an untrusted claim leaves it unknown. */
export function claimedOrigin(
  { settings }: Issuer,
  service: Origin,
  address: string | undefined,
): Origin & { readonly isBelieved: boolean } {
  const claimed = parseAddress(address);
  const isBelieved =
    claimed?.text === service.address?.text || isTrustedProxy(service.address, settings.trustedProxies);
  return { peer: service.address ?? service.peer, address: isBelieved ? claimed : undefined, isBelieved };
}

export function validityOf(
  { settings, clock, revocations }: Issuer,
  { grant, secretEndsAt = NEVER }: Caller,
): z.output<z.ZodObject<typeof validityFields>> {
  const endsAt = Math.min(grant.expiresAt, secretEndsAt);
  const leftMs = endsAt * 1000 - clock.now();
  const whole = (ms: number): number => Math.max(0, Math.floor(ms));
  return {
    // Instances apply a revocation within half of the lag, which leaves the other half to a guard's cache.
    // An end that is known in advance gets no such slack.
    recheckMs: whole(Math.min((settings.revocationLag * 1000) / 2, leftMs)),
    // What this instance has used of `maxStaleness` is taken off, so that two outages do not add up.
    staleMs: whole(settings.maxStaleness * 1000 - (revocations.stalenessMs ?? 0)),
    expiresInMs: endsAt === NEVER ? undefined : whole(leftMs),
  };
}

export function batchSizeOf({ revocations }: Issuer): number {
  return revocations.readsStore ? LARGEST_BATCH_BY_LOOKUP : LARGEST_BATCH;
}
