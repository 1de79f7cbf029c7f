import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256, sha384, sha512 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import type { Settings } from "../settings/definitions.js";
import { utf8 } from "../support/bytes.js";

export interface ContentKey {
  readonly kid: string;
  readonly bytes: Uint8Array;
}

/** The first key seals; all of them open. */
export type KeyRing = readonly [ContentKey, ...ContentKey[]];

const HASHES = { HmacSHA256: sha256, HmacSHA384: sha384, HmacSHA512: sha512 };

/** One key for one purpose, so that the same secret can never serve two. */
export function deriveKey(
  secret: Uint8Array,
  purpose: string,
  algorithm: Settings["secretKeyAlgorithm"] = "HmacSHA256",
): ContentKey {
  const bytes = hkdf(HASHES[algorithm], secret, undefined, utf8(purpose), 32);
  return { bytes, kid: bytesToHex(hkdf(sha256, bytes, undefined, utf8("taper key id"), 6)) };
}

/** `secretKey`, else the key that `secretPassword` stands for. */
export async function secretOf(settings: Settings): Promise<Uint8Array | undefined> {
  if (settings.secretKey || settings.secretPassword === undefined) return settings.secretKey;
  const password = await crypto.subtle.importKey("raw", utf8(settings.secretPassword), "PBKDF2", false, [
    "deriveBits",
  ]);
  const pbkdf2 = {
    name: "PBKDF2",
    hash: `SHA-${settings.secretPasswordToKeyAlgorithm.slice(-3)}`,
    salt: utf8(settings.secretPasswordSalt),
    iterations: settings.secretPasswordToKeyIterations,
  };
  return new Uint8Array(await crypto.subtle.deriveBits(pbkdf2, password, settings.secretPasswordToKeyLength));
}

/** Undefined when tokens are off. */
export async function loadKeyRing(settings: Settings): Promise<KeyRing | undefined> {
  const contentKey = (secret: Uint8Array): ContentKey =>
    deriveKey(secret, "taper token v1", settings.secretKeyAlgorithm);
  const secret = await secretOf(settings);
  return secret && [contentKey(secret), ...settings.previousSecretKeys.map(contentKey)];
}

/** Anyone who holds one token can test guesses at `secretPassword` offline. */
export function keyWarning({
  secretKey,
  secretPassword,
  secretPasswordToKeyLength,
}: Settings): string | undefined {
  if (secretKey || secretPassword === undefined) return undefined;
  if (secretPassword.length < 20 || new Set(secretPassword).size < 10) {
    return "secretPassword is weak, and one token is enough to guess at it offline; prefer a secretKey";
  }
  return secretPasswordToKeyLength < 256 ? "secretPasswordToKeyLength is weak; prefer 256" : undefined;
}
