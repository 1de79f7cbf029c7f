// A person keeps their ID token, and can send it again. It must not bring back a role that they have lost since.

import { formatInstant } from "../../access/time.js";
import { findCutoff, raiseCutoff } from "../../store/sign-in-cutoffs.js";
import type { UserRecord } from "../../store/user-record.js";
import { badIdentity, CLOCK_SKEW } from "../authentication/identity/identity-token.js";
import { SIGNING_IN, type SignIn } from "../authentication/people/authenticate.js";
import { type Issuer, nowOf, requireStore } from "../issuer.js";

/**
 * Must come before any write that leaves `user` with only the roles `kept`, or deletes them and so keeps none.
 * The cutoff goes by Taper's clock, and lies as far ahead as a provider's clock may be. So it covers every ID token
 * that would have been accepted until now. If the write then fails, the cutoff only delays a new role for that long.
 */
export async function cutOffIdTokens(
  issuer: Issuer,
  user: UserRecord,
  kept?: readonly string[],
): Promise<void> {
  const { organization, person, roles = [] } = user;
  if (!person || (kept && roles.every((role) => kept.includes(role)))) return;
  await raiseCutoff(requireStore(issuer, SIGNING_IN).db, organization, person, nowOf(issuer) + CLOCK_SKEW);
}

/** For a sign-in that would give a role which the person does not have. */
export async function assertPastCutoff(issuer: Issuer, { people, person, issuedAt }: SignIn): Promise<void> {
  const cutoff = await findCutoff(requireStore(issuer, SIGNING_IN).db, people.organization, person, issuedAt);
  if (cutoff === undefined) return;
  throw badIdentity(
    `the identity token may be older than this person's last loss of a role; sign in again after ${formatInstant(cutoff)}`,
  );
}
