// The RSA key that signs service JWTs. It is made on first need, and is the same for every instance on a store.

import { calculateJwkThumbprint, exportJWK, generateKeyPair, importJWK, type JWK } from "jose";
import type { Settings } from "../../settings/definitions.js";
import { toBase64 } from "../../support/bytes.js";
import { type Issuer, requireStore } from "../issuer.js";
import { vaultOf } from "./vault.js";

const LABEL = "the issuer";

export interface ServiceTokenKey {
  /** Names no `alg`, since it serves two. */
  readonly publicJwk: { kty: string; n: string; e: string; kid: string; use: string };
  /** Base64. */
  readonly spki: string;
  readonly RS256: CryptoKey;
  readonly RS512: CryptoKey;
}

/** The key of each issuer, found by its settings. It is read again when the epoch changes, since the store may have been restored. */
const loaded = new WeakMap<Settings, { key: ServiceTokenKey; epoch: number | undefined }>();

async function privateJwk(issuer: Issuer): Promise<JWK> {
  const { facts } = requireStore(issuer, "the RSA key");
  const vault = vaultOf(issuer);
  const stored = await facts.get("signingKey");
  if (stored) return vault.open(LABEL, stored);
  const { privateKey } = await generateKeyPair("RS256", { modulusLength: 2048, extractable: true });
  return vault.open(
    LABEL,
    await facts.settle("signingKey", await vault.seal(LABEL, await exportJWK(privateKey))),
  );
}

export async function signingKeyOf(issuer: Issuer): Promise<ServiceTokenKey> {
  const { epoch } = issuer.revocations;
  const known = loaded.get(issuer.settings);
  if (known && known.epoch === epoch) return known.key;
  const { alg: _, ...jwk } = await privateJwk(issuer);
  const bare = { kty: "RSA", n: jwk.n ?? "", e: jwk.e ?? "" };
  const publicKey = (await importJWK(bare, "RS256", { extractable: true })) as CryptoKey;
  const key: ServiceTokenKey = {
    publicJwk: { ...bare, kid: await calculateJwkThumbprint(bare), use: "sig" },
    spki: toBase64(new Uint8Array(await crypto.subtle.exportKey("spki", publicKey))),
    RS256: (await importJWK(jwk, "RS256")) as CryptoKey,
    RS512: (await importJWK(jwk, "RS512")) as CryptoKey,
  };
  loaded.set(issuer.settings, { key, epoch });
  return key;
}
