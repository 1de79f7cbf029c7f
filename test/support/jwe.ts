// Opens and forges tokens with stock tools, from the documented key derivation alone.

import { hkdfSync } from "node:crypto";
import { CompactEncrypt, compactDecrypt } from "jose";
import { SECRET_KEY } from "./api.js";

export const contentKey = (secret = Buffer.from(SECRET_KEY, "hex"), hash = "sha256") =>
  new Uint8Array(hkdfSync(hash, secret, "", "taper token v1", 32));

export async function openToken(token, key = contentKey()) {
  const { plaintext, protectedHeader } = await compactDecrypt(token, key);
  return { header: protectedHeader, claims: JSON.parse(Buffer.from(plaintext).toString()) };
}

export async function reseal(token, claims, header = {}) {
  const original = await openToken(token);
  return new CompactEncrypt(Buffer.from(JSON.stringify({ ...original.claims, ...claims })))
    .setProtectedHeader({ ...original.header, ...header })
    .encrypt(contentKey());
}
