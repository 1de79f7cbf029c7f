// Sorts a provider's key set into the keys that can verify a token and those that cannot. jose would pass over the
// latter in silence, and leave the operator with nothing but failed logins.

import { createLocalJWKSet, importJWK, type JSONWebKeySet, type JWK, type JWTVerifyGetKey } from "jose";
import { messageOf } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";

const RSA = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"];
const BY_CURVE: ReadonlyMap<unknown, readonly string[]> = new Map([
  ["P-256", ["ES256"]],
  ["P-384", ["ES384"]],
  ["P-521", ["ES512"]],
  ["Ed25519", ["EdDSA", "Ed25519"]],
]);
const FEWEST_RSA_BITS = 2048;

/** Asymmetric only: a key that is public must not be able to sign. */
export const ALGORITHMS: string[] = [RSA, ...BY_CURVE.values()].flat();

/** SPIFFE marks the keys that sign its tokens as `jwt-svid`, where others say `sig`. */
function withUsualUse(key: JWK): JWK {
  return key.use === "jwt-svid" ? { ...key, use: "sig" } : key;
}

async function reasonToSkip(key: JWK): Promise<string | undefined> {
  const { use, key_ops: operations, kty, crv } = key;
  if (use !== undefined && use !== "sig") return `its use is ${quote(String(use))}, not sig or jwt-svid`;
  if (operations !== undefined && !(Array.isArray(operations) && operations.includes("verify")))
    return "its key_ops lack verify";
  const algorithms = kty === "RSA" ? RSA : BY_CURVE.get(crv);
  if (!algorithms) return `Taper does not verify with keys of type ${quote(String(crv ?? kty))}`;
  const { alg = algorithms[0] } = key;
  if (!algorithms.includes(alg ?? ""))
    return `its alg is ${quote(String(alg))}, not ${algorithms.join(" or ")}`;
  try {
    const { modulusLength = Infinity } = Object(Object(await importJWK(key, alg)).algorithm);
    return modulusLength < FEWEST_RSA_BITS ? `it has fewer than ${FEWEST_RSA_BITS} bits` : undefined;
  } catch (error) {
    return `it is malformed (${messageOf(error)})`;
  }
}

export interface UsableKeys {
  readonly keys: JWTVerifyGetKey;
  /** For the log: a sentence on each key that was left out. */
  readonly skipped: readonly string[];
}

export async function usableKeys(published: JSONWebKeySet): Promise<UsableKeys> {
  const keys: JWK[] = [];
  const skipped: string[] = [];
  for (const [index, key] of published.keys.map(withUsualUse).entries()) {
    const reason = await reasonToSkip(key);
    const name = typeof key.kid === "string" ? quote(key.kid) : `number ${index + 1}`;
    if (reason) skipped.push(`the key ${name} is skipped: ${reason}`);
    else keys.push(key);
  }
  if (keys.length === 0) skipped.push("it has no key that can verify a token, so every login fails");
  return { keys: createLocalJWKSet({ keys }), skipped };
}
