// Seals and opens tokens under one key ring. Opening proves origin only: expiry, revocation and bindings
// are checked on every request, cached or not.

import { utf8 } from "../support/bytes.js";
import { invalid, TaperError } from "../support/errors.js";
import { field, sentence } from "../support/sentence.js";
import { type Cipher, MAX_INFLATED_BYTES } from "./cipher.js";
import { decodeClaims, encodeClaims, type Token } from "./claims.js";
import type { KeyRing } from "./key-ring.js";
import { OpenedCache } from "./opened-cache.js";
import { looksSigned, signToken, verifyToken } from "./signed.js";
import type { SigningKey } from "./signing-keys.js";

/** Leaves room in the 8 KiB that proxies commonly allow for a header line. */
const MAX_TOKEN_BYTES = 7000;
const DEFLATE_ABOVE = 2048;

function withinLimit(text: string): string {
  if (text.length <= MAX_TOKEN_BYTES) return text;
  throw invalid(
    sentence`the token would have ${text.length} bytes, over the limit of ${MAX_TOKEN_BYTES}; ask for fewer entries with ${field("limitAllow")}`,
  );
}

export class TokenCodec {
  readonly #cipher: Cipher;
  readonly #keys: KeyRing;
  readonly #signingKeys: readonly SigningKey[];
  readonly #opened = new OpenedCache();

  constructor(cipher: Cipher, keys: KeyRing, signingKeys: readonly SigningKey[] = []) {
    this.#signingKeys = signingKeys;
    this.#cipher = cipher;
    this.#keys = keys;
  }

  /** The one that seals comes first. */
  get keyIds(): string[] {
    return this.#keys.map(({ kid }) => kid);
  }

  get publicKeys(): SigningKey["publicJwk"][] {
    return this.#signingKeys.map(({ publicJwk }) => publicJwk);
  }

  async seal(token: Token): Promise<string> {
    const claims = encodeClaims(token);
    // Escapes deflate so well that claims which no cipher would inflate can still make a short token.
    if (claims.length > DEFLATE_ABOVE && utf8(claims).length > MAX_INFLATED_BYTES) {
      throw invalid(
        sentence`the token's claims would take more than ${MAX_INFLATED_BYTES / 1024} KiB; ask for fewer entries with ${field("limitAllow")}`,
      );
    }
    return withinLimit(await this.#cipher.seal(claims, this.#keys[0], claims.length > DEFLATE_ABOVE));
  }

  async sign(token: Token, issuer: string): Promise<string> {
    const [key] = this.#signingKeys;
    if (!key) throw new Error("there is no signing key");
    return withinLimit(await signToken(this.#cipher, token, issuer, key));
  }

  /** For asking about a signed token or revoking it. `open` never gives one, so none can authenticate a request. */
  async verify(text: string): Promise<Token | undefined> {
    return text.length > MAX_TOKEN_BYTES ? undefined : verifyToken(this.#cipher, text, this.#signingKeys);
  }

  /** The token, if it has been opened lately. It spares the common case a wait. */
  recall(text: string): Token | undefined {
    return this.#opened.get(text);
  }

  async open(text: string): Promise<Token> {
    if (text.length > MAX_TOKEN_BYTES) {
      throw new TaperError("invalid_token", `the token is longer than the limit of ${MAX_TOKEN_BYTES} bytes`);
    }
    const claims = await this.#cipher.open(text, this.#keys);
    if (claims === undefined) {
      if (looksSigned(text))
        throw new TaperError(
          "invalid_token",
          "a signed token is for its audience to verify, and is not accepted here",
        );
      throw new TaperError(
        "invalid_token",
        "the token is damaged, or was not sealed with a key of this service",
      );
    }
    const token = await decodeClaims(claims);
    if (!token) throw new TaperError("invalid_token", "the token has claims that this version does not know");
    this.#opened.offer(text, token);
    return token;
  }
}
