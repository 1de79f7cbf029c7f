// What a runtime must supply: compact JWE with `dir` and `A256GCM` (RFC 7516), and compact JWS for signed tokens.

import * as z from "zod";
import { fromBase64 } from "../support/bytes.js";
import { tryDecodeText } from "../support/text.js";
import type { ContentKey } from "./key-ring.js";
import type { SigningKey } from "./signing-keys.js";

/** More than two full lists of the longest entries, and small enough to stop a decompression bomb. */
export const MAX_INFLATED_BYTES = 160 * 1024;

export interface Cipher {
  seal(plaintext: string, key: ContentKey, deflate: boolean): string | Promise<string>;
  /** Undefined unless one of `keys` sealed exactly this text. */
  open(token: string, keys: readonly ContentKey[]): string | undefined | Promise<string | undefined>;
  sign(claims: string, key: SigningKey): string | Promise<string>;
}

/** RFC 9068, section 2.1. */
export const SIGNED_TYPE = "at+jwt";

export function signedHeaderFor({
  publicJwk: { alg, kid },
}: SigningKey): Record<"alg" | "typ" | "kid", string> {
  return { alg, typ: SIGNED_TYPE, kid };
}

const headerSchema = z.strictObject({
  alg: z.literal("dir"),
  enc: z.literal("A256GCM"),
  kid: z.string(),
  zip: z.literal("DEF").optional(),
  typ: z.string().optional(),
});

export type Header = z.output<typeof headerSchema>;

export function headerFor({ kid }: ContentKey, deflate: boolean): Header {
  return { alg: "dir", enc: "A256GCM", kid, ...(deflate && { zip: "DEF" }) };
}

export function parseHeader(encoded: string): Header | undefined {
  try {
    return headerSchema.parse(JSON.parse(tryDecodeText(fromBase64(encoded) ?? new Uint8Array()) ?? ""));
  } catch {
    return undefined;
  }
}

interface TokenParts {
  readonly header: string;
  readonly iv: string;
  readonly ciphertext: string;
  readonly tag: string;
}

/** A 12-byte IV and a full 16-byte tag. */
const COMPACT = /^([\w-]+)\.\.([\w-]{16})\.([\w-]+)\.([\w-]{21}[AQgw])$/;

/** By length modulo 4: the last characters that leave no spare bits set. */
const CLEAN_ENDINGS = [undefined, "", "AQgw", "AEIMQUYcgkosw048"];

/** Takes only canonical base64url, so that a token has exactly one spelling. */
export function splitToken(token: string): TokenParts | undefined {
  const [, header, iv, ciphertext, tag] = COMPACT.exec(token) ?? [];
  if (!header || !iv || !ciphertext || !tag) return undefined;
  if (CLEAN_ENDINGS[ciphertext.length % 4]?.includes(ciphertext.slice(-1)) === false) return undefined;
  return { header, iv, ciphertext, tag };
}
