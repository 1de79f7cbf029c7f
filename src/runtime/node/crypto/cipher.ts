// The same JWE and JWS as jose makes, through synchronous node:crypto, which is several times faster than WebCrypto.

import {
  createCipheriv,
  createDecipheriv,
  createPrivateKey,
  createSecretKey,
  type KeyObject,
  randomFillSync,
  sign,
} from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { memoize } from "../../../support/memo.js";
import {
  type Cipher,
  type Header,
  headerFor,
  MAX_INFLATED_BYTES,
  parseHeader,
  signedHeaderFor,
  splitToken,
} from "../../../token/cipher.js";
import { joseCipher } from "../../../token/jose-cipher.js";
import type { ContentKey } from "../../../token/key-ring.js";
import type { SigningKey } from "../../../token/signing-keys.js";

const ALGORITHM = "aes-256-gcm";
const IV_BYTES = 12;
const TAG = { authTagLength: 16 };

interface EncodedHeader {
  readonly header: Header;
  readonly text: string;
  /** RFC 7516, section 5.1: the encoded header is the additional authenticated data. */
  readonly aad: Buffer;
}

interface PreparedKey {
  readonly secret: KeyObject;
  readonly plain: EncodedHeader;
  readonly deflated: EncodedHeader;
}

function encodeHeader(header: Header): EncodedHeader {
  const text = Buffer.from(JSON.stringify(header)).toString("base64url");
  return { header, text, aad: Buffer.from(text) };
}

const prepareKey = memoize(
  (key: ContentKey): PreparedKey => ({
    secret: createSecretKey(key.bytes),
    plain: encodeHeader(headerFor(key, false)),
    deflated: encodeHeader(headerFor(key, true)),
  }),
);

/** Random bytes are drawn many IVs at a time, and each is used once. */
const ivPool = Buffer.alloc(IV_BYTES * 256);
let ivOffset = ivPool.length;

function freshIv(): Buffer {
  if (ivOffset === ivPool.length) {
    randomFillSync(ivPool);
    ivOffset = 0;
  }
  ivOffset += IV_BYTES;
  return ivPool.subarray(ivOffset - IV_BYTES, ivOffset);
}

function decodeHeader(text: string, keys: readonly ContentKey[]): EncodedHeader | undefined {
  const usual = keys[0] && prepareKey(keys[0]).plain;
  if (text === usual?.text) return usual;
  const header = parseHeader(text);
  return header && { header, text, aad: Buffer.from(text) };
}

const prepareSigner = memoize((key: SigningKey) => ({
  header: Buffer.from(JSON.stringify(signedHeaderFor(key))).toString("base64url"),
  privateKey: createPrivateKey({ key: { ...key.privateJwk }, format: "jwk" }),
}));

export const nodeCipher: Cipher = {
  seal(plaintext, key, deflate) {
    const prepared = prepareKey(key);
    const { text, aad } = deflate ? prepared.deflated : prepared.plain;
    const iv = freshIv();
    const cipher = createCipheriv(ALGORITHM, prepared.secret, iv, TAG).setAAD(aad);
    const ciphertext = cipher.update(deflate ? deflateRawSync(plaintext) : Buffer.from(plaintext));
    cipher.final();
    const tag = cipher.getAuthTag();
    return `${text}..${iv.toString("base64url")}.${ciphertext.toString("base64url")}.${tag.toString("base64url")}`;
  },

  open(token, keys) {
    const parts = splitToken(token);
    const encoded = parts && decodeHeader(parts.header, keys);
    const key = keys.find(({ kid }) => kid === encoded?.header.kid);
    if (!parts || !encoded || !key) return undefined;
    try {
      const decipher = createDecipheriv(
        ALGORITHM,
        prepareKey(key).secret,
        Buffer.from(parts.iv, "base64url"),
        TAG,
      );
      decipher.setAAD(encoded.aad).setAuthTag(Buffer.from(parts.tag, "base64url"));
      const plaintext = decipher.update(Buffer.from(parts.ciphertext, "base64url"));
      // Throws unless the tag is right. Nothing reads the plaintext before this.
      decipher.final();
      return (
        encoded.header.zip ? inflateRawSync(plaintext, { maxOutputLength: MAX_INFLATED_BYTES }) : plaintext
      ).toString();
    } catch {
      return undefined;
    }
  },

  sign(claims, key) {
    // An RSA signature takes up to milliseconds, and jose makes it off the event loop.
    if (key.publicJwk.alg !== "ES256") return joseCipher.sign(claims, key);
    const { header, privateKey } = prepareSigner(key);
    const signed = `${header}.${Buffer.from(claims).toString("base64url")}`;
    // RFC 7518, section 3.4: the signature is R and S side by side, and not DER.
    const signature = sign("sha256", Buffer.from(signed), { key: privateKey, dsaEncoding: "ieee-p1363" });
    return `${signed}.${signature.toString("base64url")}`;
  },
};
