// From a person's ID token to a caller, in two steps. Between them, directory/people.ts finds or makes their user.

import type { JWTPayload } from "jose";
import type { Address } from "../../../access/address.js";
import type { People } from "../../../settings/people.js";
import type { Person, User } from "../../../store/user-record.js";
import { TaperError } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import { type Issuer, nowOf, requireStore } from "../../issuer.js";
import { userGrant } from "../authenticate.js";
import type { Caller } from "../caller.js";
import { callerWithIdentity } from "../identity/caller.js";
import { assertSignedJwt, badIdentity, CLOCK_SKEW, verifyIdentity } from "../identity/identity-token.js";
import type { KeySource } from "../identity/key-cache.js";

export const SIGNING_IN = "signing in";

/** In seconds. An ID token often lasts an hour, but the groups in it must be current. */
const OLDEST_TOKEN = 300;
/** OpenID Connect Core, section 2. */
const SUBJECT = /^[ -~]{1,255}$/;

/** What a provider has just said about a person. */
export interface SignIn {
  readonly people: People;
  readonly person: Person;
  readonly claims: JWTPayload;
  /** When it said so. Never in the future. */
  readonly issuedAt: number;
}

export function signInProvider(issuer: Issuer, name: string): { source: KeySource; people: People } {
  const source = issuer.identityProviders.get(name);
  const people = source?.provider.people;
  if (!source || !people) throw new TaperError("not_found", `no provider ${quote(name)} signs people in`);
  requireStore(issuer, SIGNING_IN);
  return { source, people };
}

export async function verifySignIn(issuer: Issuer, provider: string, identityToken: string): Promise<SignIn> {
  const { source, people } = signInProvider(issuer, provider);
  assertSignedJwt(identityToken);
  const identity = await verifyIdentity(issuer, source, identityToken);
  if (!identity) throw badIdentity(`the provider ${quote(provider)} did not sign the identity token`);
  const { claims } = identity;
  const { sub, iat, azp = source.provider.audience } = claims;
  if (typeof sub !== "string" || !SUBJECT.test(sub))
    throw identity.refusal ?? badIdentity("the claim 'sub' must be from 1 to 255 characters of ASCII");

  const refusal = (message: string): TaperError => badIdentity(message).about({ externalSubject: sub });
  const now = nowOf(issuer);
  if (identity.refusal) throw refusal(identity.refusal.message);
  if (azp !== source.provider.audience)
    throw refusal("the identity token is another client's, by its claim 'azp'");
  if (iat === undefined || iat < now - OLDEST_TOKEN || iat > now + CLOCK_SKEW)
    throw refusal(`the identity token is not from the last ${OLDEST_TOKEN / 60} minutes, by its claim 'iat'`);
  return {
    people,
    person: { issuer: source.provider.issuer, sub },
    claims,
    issuedAt: Math.min(Math.floor(iat), now),
  };
}

/** The lifetime counts from the ID token, so that sending one again gains no time. */
export async function authenticatePerson(
  issuer: Issuer,
  { people, person, issuedAt }: SignIn,
  user: User,
  apiKey: string | undefined,
  address: Address | undefined,
): Promise<Caller> {
  const grant = { ...(await userGrant(user)), expiresAt: issuedAt + people.lifetime };
  return callerWithIdentity(issuer, grant, { apiKey, address, externalSubject: person.sub });
}
