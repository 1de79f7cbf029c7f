// The text of each variant of service token.

import { base64url, SignJWT } from "jose";
import { formatInstant } from "../../access/time.js";
import type { ServiceTokenRow } from "../../store/tables.js";
import { fromBase64, randomBytes, toBase64, utf8 } from "../../support/bytes.js";
import { tryDecodeText } from "../../support/text.js";
import { looksSigned } from "../../token/signed.js";
import type { ServiceTokenKey } from "./signing-key.js";

/** The row of a token whose text has not been made yet. */
export type ServiceTokenDraft = Omit<ServiceTokenRow, "hash">;

interface Signer {
  readonly issuer: string;
  readonly key: ServiceTokenKey;
}

const ALGORITHM_BY_VARIANT: Partial<Record<string, "RS256" | "RS512">> = {
  RSA_SHA256_JSON_WEB_TOKEN_AUTH: "RS256",
  RSA_SHA512_JSON_WEB_TOKEN_AUTH: "RS512",
};

export function isSigned(variant: string): boolean {
  return ALGORITHM_BY_VARIANT[variant] !== undefined;
}

function barSeparated(token: ServiceTokenDraft): string {
  const { consumerCloud, consumer, provider, target, scope, targetType, expiresAt } = token;
  const text = [
    consumerCloud,
    consumer,
    provider,
    target,
    scope ?? "",
    targetType,
    formatInstant(expiresAt),
  ].join("|");
  return toBase64(utf8(text)).replaceAll("+", "-").replaceAll("/", "_");
}

function signed(token: ServiceTokenDraft, alg: "RS256" | "RS512", { issuer, key }: Signer): Promise<string> {
  return new SignJWT({
    jti: token.reference,
    iss: issuer,
    iat: token.createdAt,
    nbf: token.createdAt - 60,
    exp: token.expiresAt,
    org: token.organization,
    psn: token.provider,
    csn: token.consumer,
    ccn: token.consumerCloud,
    tat: token.targetType,
    tan: token.target,
    sco: token.scope ?? undefined,
  })
    .setProtectedHeader({ alg, typ: "JWT", kid: key.publicJwk.kid })
    .sign(key[alg]);
}

export async function tokenText(token: ServiceTokenDraft, signer: Signer | undefined): Promise<string> {
  if (token.tokenType !== "SELF_CONTAINED_TOKEN") return base64url.encode(randomBytes(32));
  const algorithm = ALGORITHM_BY_VARIANT[token.variant];
  if (!algorithm) return barSeparated(token);
  if (!signer) throw new Error("a signed variant needs the signing key");
  return signed(token, algorithm, signer);
}

/** Also true of one that its provider has decrypted, whose hash is not on record. */
export function looksSelfContained(text: string): boolean {
  if (looksSigned(text)) return true;
  return /\|(SERVICE_DEF|EVENT_TYPE)\|/.test(tryDecodeText(fromBase64(text) ?? new Uint8Array()) ?? "");
}
