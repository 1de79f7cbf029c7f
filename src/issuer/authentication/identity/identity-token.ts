// Verifies a JWT from an identity provider (RFC 7523, section 3). No message here quotes the token.

import { decodeProtectedHeader, errors, type JWTPayload, type JWTVerifyOptions, jwtVerify } from "jose";
import { NEVER } from "../../../access/time.js";
import { TaperError } from "../../../support/errors.js";
import { type Issuer, nowOf } from "../../issuer.js";
import type { KeySet, KeySource } from "./key-cache.js";
import { ALGORITHMS } from "./usable-keys.js";

const LONGEST_TOKEN = 16 * 1024;
/** Seconds that the provider's clock may be ahead. `exp` gets no such grace. */
export const CLOCK_SKEW = 60;

export function badIdentity(message: string): TaperError {
  return new TaperError("bad_credentials", message);
}

function headerOf(text: string): { alg?: unknown } | undefined {
  try {
    return text.split(".").length === 3 ? decodeProtectedHeader(text) : undefined;
  } catch {
    return undefined;
  }
}

/** What can be refused with no key and no workload. */
export function assertSignedJwt(text: string): void {
  if (text.length > LONGEST_TOKEN)
    throw badIdentity(`the identity token is longer than ${LONGEST_TOKEN / 1024} KiB`);
  const header = headerOf(text);
  if (!header)
    throw badIdentity("the identity token is not a signed JWT, which has three parts with dots between");
  if (!ALGORITHMS.some((algorithm) => algorithm === header.alg)) {
    throw badIdentity(`the identity token's alg must be one of ${ALGORITHMS.join(", ")}`);
  }
}

function claimRefusal({ claim, reason }: { claim: string; reason: string }): TaperError {
  if (reason === "missing") return badIdentity(`the identity token has no claim '${claim}'`);
  if (reason === "invalid") return badIdentity(`the claim '${claim}' is not a time`);
  if (claim === "exp") return badIdentity("the identity token has expired, by its claim 'exp'");
  if (claim === "nbf") return badIdentity("the identity token is not valid yet, by its claim 'nbf'");
  return badIdentity(`the claim '${claim}' does not match the identity provider's`);
}

function expiryRefusal(issuer: Issuer, { exp = 0 }: JWTPayload): TaperError | undefined {
  if (exp > NEVER) return claimRefusal({ claim: "exp", reason: "invalid" });
  if (exp <= nowOf(issuer)) return claimRefusal({ claim: "exp", reason: "check_failed" });
  return undefined;
}

/** A token that the provider signed. With a `refusal` it admits nobody, and its claims serve only the audit log. */
export interface Identity {
  readonly claims: JWTPayload;
  readonly refusal?: TaperError;
}

type Outcome = Identity | "unknown key" | "bad signature";

/** jose looks at the claims only once the signature holds, so a forger learns nothing about them. */
async function verifyWith(text: string, keys: KeySet, options: JWTVerifyOptions): Promise<Outcome> {
  try {
    return { claims: (await jwtVerify(text, keys, options)).payload };
  } catch (error) {
    if (error instanceof errors.JWTClaimValidationFailed || error instanceof errors.JWTExpired)
      return { claims: error.payload, refusal: claimRefusal(error) };
    if (error instanceof errors.JWKSMultipleMatchingKeys) {
      for await (const key of error) {
        const outcome = await verifyWith(text, () => key, options);
        if (typeof outcome === "object") return outcome;
      }
    }
    // With no `kid`, a new key looks like a bad signature.
    const unknown = error instanceof errors.JWKSNoMatchingKey || !decodeProtectedHeader(text).kid;
    return unknown ? "unknown key" : "bad signature";
  }
}

/** Undefined if the provider did not sign it. */
export async function verifyIdentity(
  issuer: Issuer,
  source: KeySource,
  text: string,
): Promise<Identity | undefined> {
  const options: JWTVerifyOptions = {
    algorithms: ALGORITHMS,
    issuer: source.provider.issuer,
    audience: source.provider.audience,
    requiredClaims: ["exp"],
    currentDate: new Date(issuer.clock.now()),
    clockTolerance: CLOCK_SKEW,
  };
  const known = await source.current(issuer.observer);
  let outcome = await verifyWith(text, known, options);
  if (outcome === "unknown key") {
    const newest = await source.newest(issuer.observer);
    if (newest !== known) outcome = await verifyWith(text, newest, options);
  }
  if (typeof outcome === "string") return undefined;
  return { ...outcome, refusal: outcome.refusal ?? expiryRefusal(issuer, outcome.claims) };
}
