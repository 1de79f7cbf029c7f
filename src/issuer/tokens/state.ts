// Tells the holder of a token whether it was revoked. Using the token cannot tell them that: Taper's own routes
// refuse every signed token, and refuse an expired one without looking for a revocation.

import type { TokenState } from "../../contract/token-state.js";
import { CLOCK_MARGIN } from "../../store/sweep.js";
import { tryOpen } from "../authentication/token-checks.js";
import { type Issuer, nowOf } from "../issuer.js";

/**
 * For how long after its expiry a token's state is known. Its revocation is deleted CLOCK_MARGIN after that expiry, by
 * the clock of whichever instance sweeps. Only half is relied on, in case that clock is ahead.
 */
const REMEMBERED_FOR = CLOCK_MARGIN / 2;

/** "expired" promises that the token was not revoked. Where that can no longer be known, the state is "unknown". */
export async function stateOf(issuer: Issuer, text: string): Promise<TokenState> {
  const token = await tryOpen(issuer, text);
  if (!token) return "unknown";
  if (await issuer.revocations.isRevoked(token)) return "revoked";
  const secondsPastExpiry = nowOf(issuer) - token.expiresAt;
  if (secondsPastExpiry < 0) return "live";
  return secondsPastExpiry < REMEMBERED_FOR || !issuer.store ? "expired" : "unknown";
}
