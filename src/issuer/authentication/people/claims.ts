// Reads a person's name and roles from an ID token that their provider signed.

import { NAME } from "../../../access/names.js";
import { MOST_ROLES } from "../../../access/roles.js";
import { type Claims, claimAt, claimsRefusal, stepsTo } from "../../../access/workloads/claims.js";
import type { People } from "../../../settings/people.js";
import { type Cause, TaperError } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import { badIdentity } from "../identity/identity-token.js";

/** In `people.roles`, the group that everyone is in. */
const EVERYONE = "*";

export interface Membership {
  /** Sorted. Empty exactly when there is a `refusal`. */
  readonly roles: readonly string[];
  readonly refusal?: TaperError;
}

export function noMembership(message: string, cause: Cause = "denied"): Membership {
  return { roles: [], refusal: new TaperError(cause, message) };
}

/** Most providers let people type any address, and say in `email_verified` whether it proved to be theirs. */
function addressRefusal(people: People, claims: Claims): string | undefined {
  const relied = [people.nameClaim, ...Object.keys(people.claims)].some(
    (name) => stepsTo(name)[0] === "email",
  );
  if (!relied) return undefined;
  if (claims.email === undefined)
    return "the identity token has no claim 'email'; the provider must put it in ID tokens";
  // Some providers send the flag as text.
  if (claims.email_verified === true || claims.email_verified === "true") return undefined;
  return "the provider has not verified this address, by the claim 'email_verified'";
}

export function nameIn({ nameClaim }: People, claims: Claims): string {
  const value = claimAt(claims, nameClaim);
  if (typeof value !== "string") throw badIdentity(`the identity token has no text in ${quote(nameClaim)}`);
  // Addresses often have these two, which a user's name cannot.
  const name = value.replace(/['+]/g, "_");
  if (NAME.test(name)) return name;
  throw badIdentity(
    `the claim ${quote(nameClaim)} cannot be a user's name, which has up to 63 letters, digits and _.@-`,
  );
}

/** Entra replaces a list of over 200 groups with a pointer to it (OpenID Connect Core, section 5.6.2). */
function areGroupsLeftOut({ groupsClaim }: People, claims: Claims): boolean {
  const pointers = Object(claims._claim_names);
  return Object.hasOwn(pointers, groupsClaim) || (groupsClaim === "groups" && Boolean(claims.hasgroups));
}

export function membershipIn(people: People, claims: Claims): Membership {
  const unverified = addressRefusal(people, claims);
  if (unverified) return noMembership(unverified, "bad_credentials");
  const mismatch = claimsRefusal(people.claims, claims, "the people setting's");
  if (mismatch) return noMembership(mismatch);
  const claim = quote(people.groupsClaim);
  const groups = claimAt(claims, people.groupsClaim);
  if (groups === undefined && areGroupsLeftOut(people, claims))
    return noMembership(`the provider left out ${claim}, as it does for someone who is in too many groups`);

  const names = [EVERYONE, groups].flat().filter((group) => typeof group === "string");
  const roles = [...new Set(names.flatMap((group) => people.roles.get(group) ?? []))].sort();
  if (roles.length > MOST_ROLES)
    return noMembership(`this person's groups give more than ${MOST_ROLES} roles`);
  if (roles.length > 0) return { roles };
  return noMembership(
    groups === undefined
      ? `the identity token has no claim ${claim}: either this person is in no group, or people.scopes lacks the scope for it`
      : `no group in the claim ${claim} has a role`,
  );
}
