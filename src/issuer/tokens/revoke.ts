// Every revocation is committed to the store, and applied on this instance, before it is acknowledged.

import { groupIdsOf, idsOf, parentIdOf } from "../../access/grant.js";
import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { RevokedEvent } from "../../contract/audit.js";
import type { Credentials, Origin } from "../../contract/credentials.js";
import type { PairFilter } from "../../store/pairs.js";
import { CLOCK_MARGIN } from "../../store/sweep.js";
import { newId } from "../../support/bytes.js";
import { invalid, TaperError } from "../../support/errors.js";
import type { Token } from "../../token/claims.js";
import { auditChanges, by, tokensOf } from "../audit.js";
import { asHolder, authenticate } from "../authentication/authenticate.js";
import type { Caller } from "../authentication/caller.js";
import { actingAs } from "../authorization/acting.js";
import {
  assertAdminKey,
  assertAllowed,
  assertMayManage,
  mayDo,
  owns,
  spendUse,
} from "../authorization/authorize.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";

const PURPOSE = "revocation";

/**
 * Revoking many tokens at once has its own allowance. Otherwise a stolen token could use up the allowance on single
 * revocations, and leave its owner unable to end them all.
 */
export function chargeBulkRevocation(issuer: Issuer, { grant, address }: Caller): void {
  issuer.limits.sweeping.take(grant, address);
}

/** For tokens that are not the caller's own. `path` is theirs under /tokens. */
export function assertMayRevoke(issuer: Issuer, caller: Caller, path: string): void {
  assertMayManage(caller);
  assertAdminKey(issuer, caller);
  assertAllowed(caller, "DELETE", path);
}

/** Puts revocations that have been committed on record, and applies them on this instance. */
export async function acknowledge(
  issuer: Issuer,
  caller: Caller,
  ...revoked: Pick<RevokedEvent, "what" | "target" | "keyId" | "detail" | "ended">[]
): Promise<void> {
  await auditChanges(
    issuer,
    revoked.map(({ what, ...about }) => ({ event: "revoked", what, ...by(caller), ...about })),
  );
  await issuer.revocations.catchUp();
}

/** Gives the ids of the pairs that it ended, `limit` at most. */
export async function endPairs(
  issuer: Issuer,
  caller: Caller,
  filter: PairFilter,
  limit = 1,
): Promise<string[]> {
  const ids = await requireStore(issuer, PURPOSE).pairs.end(filter, nowOf(issuer) - CLOCK_MARGIN, limit);
  await acknowledge(
    issuer,
    caller,
    ...ids.map((id) => ({ what: "pair", target: id, ended: { scope: "pair", id } }) as const),
  );
  return ids;
}

/** Either token of a pair ends the pair, even once it has expired: no refresh token must be left alive. */
async function revokeToken(issuer: Issuer, caller: Caller, token: Token): Promise<void> {
  const { revocations } = requireStore(issuer, PURPOSE);
  // Nothing is left to do for a token that has ended, unless it was revoked by its id alone: that leaves its pair
  // alive.
  const ids = [...idsOf(token), ...groupIdsOf(token.subject)];
  if (await issuer.revocations.anyRevoked(ids, token.lineage.generation)) return;
  const pair = parentIdOf(token) === undefined ? token.bindings.pair : undefined;
  const expired = token.expiresAt <= nowOf(issuer) - CLOCK_MARGIN;
  if (expired && pair === undefined) return;

  issuer.limits.revocations.take(caller.grant, caller.address);
  if (pair !== undefined) await endPairs(issuer, caller, { id: pair });
  await revocations.add({ id: token.id, expiresAt: token.expiresAt });
  await acknowledge(issuer, caller, {
    what: "token",
    target: token.id,
    ended: { scope: "token", id: token.id },
  });
}

export async function logout(issuer: Issuer, caller: Caller): Promise<void> {
  requireStore(issuer, PURPOSE);
  if (!caller.token) throw invalid("there is no token to log out; present the token itself");
  await revokeToken(issuer, caller, caller.token);
}

export async function revokeUser(issuer: Issuer, caller: Caller, user: QualifiedName): Promise<void> {
  const { users, serviceTokens } = requireStore(issuer, PURPOSE);
  chargeBulkRevocation(issuer, caller);
  const target = subjectOf(user);
  // A name with no user can still hold service tokens that were generated unbound.
  const found = (await users.renewCredentials(user, newId())) || (await serviceTokens.removeHeldBy(user));
  if (!found) throw new TaperError("not_found", `there is no user ${target}`);
  await acknowledge(issuer, caller, { what: "user", target, ended: tokensOf(target) });
}

async function revoker(
  issuer: Issuer,
  token: Token,
  credentials: Credentials,
  origin: Origin,
): Promise<Caller> {
  const path = `/tokens/${token.subject}`;
  const { login, token: bearer, apiToken, apiKey } = credentials;
  if (!login && bearer === undefined && apiToken === undefined) {
    const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, origin.address);
    const alone = key?.rule && (await authenticate(issuer, credentials, origin));
    if (alone && owns(alone, token)) return alone;
    if (alone) assertMayManage(alone);
    if (alone && mayDo(alone, "DELETE", path)) return alone;
    return asHolder(issuer, token, key, origin.address);
  }
  const caller = await authenticate(issuer, credentials, origin);
  if (owns(caller, token)) return caller;
  assertMayRevoke(issuer, caller, path);
  await spendUse(issuer, caller.grant);
  return caller;
}

/**
 * With no login, having the token is the proof, and its bindings must be met.
 * With one, the caller must own the token or have `delete` on its user's tokens.
 */
export async function revokePresented(
  issuer: Issuer,
  token: Token,
  credentials: Credentials,
  origin: Origin,
): Promise<void> {
  requireStore(issuer, PURPOSE);
  const caller = await revoker(issuer, token, credentials, origin);
  // Giving up one's own token skips the write's check of its caller. Of two such requests at once, the second would
  // otherwise be refused because the first had revoked it.
  await revokeToken(owns(caller, token) ? issuer : actingAs(issuer, caller), caller, token);
}
