// A GitHub App's installation token:
// https://docs.github.com/apps/creating-github-apps/authenticating-with-a-github-app/generating-an-installation-access-token-for-a-github-app

import { concatBytes, hexToBytes } from "@noble/hashes/utils.js";
import { importPKCS8, SignJWT } from "jose";
import * as z from "zod";
import { keySourceUrl } from "../../settings/identity-providers.js";
import { baseUrl, type RawValue, text } from "../../settings/values.js";
import { fromBase64, toBase64 } from "../../support/bytes.js";
import { invalid, withErrorPrefixAsync } from "../../support/errors.js";
import { fields, strings, via } from "../../support/schema.js";
import { quote } from "../../support/text.js";
import { latest, type SecretSource, type Stored } from "./source.js";
import { requestToken, type Send, TOKEN_TIMEOUT_MS } from "./token-endpoint.js";
import { readSecret } from "./value.js";

const MOST_REPOSITORIES = 500;
const HOUR_MS = 3_600_000;
/** GitHub takes a JWT for ten minutes at most, and advises dating it a minute back for the sake of clocks. */
const [JWT_BACKDATED, JWT_LIFETIME] = [60, 600];
const WOULD_BE_ALL = "is empty, so the token would have all that the installation has";

const PEM = /-----BEGIN (RSA |)PRIVATE KEY-----([^-]+)-----END \1PRIVATE KEY-----/;
/** What PKCS #8 puts before an RSA key: version 0, and the algorithm rsaEncryption (RFC 5208, section 5). */
const RSA_KEY_INFO = hexToBytes("020100300d06092a864886f70d0101010500");
const [OCTET_STRING, SEQUENCE, TWO_LENGTH_BYTES] = [0x04, 0x30, 0x82];
const NOT_A_KEY = "must hold the App's whole private key, as in the .pem file from GitHub";

function id(shape: RegExp, message: string): z.ZodType<string> {
  return z
    .union([z.int(), z.string()], { error: message })
    .transform(String)
    .refine((written) => shape.test(written), message);
}

export const githubAppSchema = fields({
  appId: id(/^[\w.]+$/, "must be the App's ID or its client ID"),
  installationId: id(/^\d+$/, "must be the installation's number"),
  repositories: strings(MOST_REPOSITORIES)
    .refine((names) => names.length > 0, WOULD_BE_ALL)
    .refine((names) => names.every((name) => /^[\w.-]+$/.test(name)), "must be names with no owner or *"),
  permissions: z
    .record(z.string(), z.enum(["read", "write", "admin"]))
    .refine((permissions) => Object.keys(permissions).length > 0, WOULD_BE_ALL),
  apiUrl: z
    .string()
    .default("https://api.github.com")
    .transform(via((written) => keySourceUrl(`${baseUrl(written)}/`))),
});

const replySchema = z.object({
  token: z.string().transform(via(readSecret)),
  expires_at: z.iso.datetime({ offset: true }).transform(Date.parse),
});

/** One value in DER, of 256 to 65,535 bytes. */
function der(tag: number, content: Uint8Array): Uint8Array {
  return concatBytes(Uint8Array.of(tag, TWO_LENGTH_BYTES, content.length >> 8, content.length), content);
}

/** Gives PKCS #8, which is all that WebCrypto takes. GitHub gives PKCS #1. In a variable, lines often end in a written \n. */
export function readPrivateKey(raw: RawValue): string {
  const [, isPkcs1, base64 = ""] = PEM.exec(text(raw)) ?? [];
  const key = fromBase64(base64.replace(/\s|\\[rn]/g, "")) ?? new Uint8Array();
  if (toBase64(der(SEQUENCE, key.subarray(4))) !== toBase64(key)) throw invalid(NOT_A_KEY);
  const pkcs8 = isPkcs1 ? der(SEQUENCE, concatBytes(RSA_KEY_INFO, der(OCTET_STRING, key))) : key;
  return `-----BEGIN PRIVATE KEY-----\n${toBase64(pkcs8)}\n-----END PRIVATE KEY-----`;
}

async function appJwt(appId: string, privateKey: Stored<string>, nowMs: number): Promise<string> {
  const key = await importPKCS8(await latest(privateKey), "RS256");
  const iat = Math.floor(nowMs / 1000) - JWT_BACKDATED;
  return new SignJWT({ iss: appId, iat, exp: iat + JWT_LIFETIME })
    .setProtectedHeader({ alg: "RS256", typ: "JWT" })
    .sign(key);
}

export function githubAppSource(
  { appId, installationId, repositories, permissions, apiUrl }: z.output<typeof githubAppSchema>,
  privateKey: Stored<string>,
  send: Send,
): SecretSource {
  return {
    field: "githubApp",
    timeoutMs: TOKEN_TIMEOUT_MS,
    async fetch(signal, nowMs) {
      const jwt = await withErrorPrefixAsync(privateKey.field, appJwt(appId, privateKey, nowMs));
      const { token, expires_at: expiresAtMs } = await requestToken(
        send,
        {
          url: new URL(`app/installations/${installationId}/access_tokens`, apiUrl),
          headers: {
            accept: "application/vnd.github+json",
            authorization: `Bearer ${jwt}`,
            "content-type": "application/json",
          },
          body: JSON.stringify({ repositories, permissions }),
          reply: replySchema,
          // GitHub never sees the key, and `quote` hides a JWT.
          reasonIn: ({ message }) => (typeof message === "string" ? quote(message) : undefined),
        },
        signal,
      );
      if (expiresAtMs <= nowMs) throw new Error("its token has expired already; check this machine's clock");
      const statedMs = expiresAtMs - nowMs;
      return {
        value: token,
        lifetimeMs: Math.min(statedMs, HOUR_MS),
        expires: statedMs < HOUR_MS + JWT_BACKDATED * 1000,
      };
    },
  };
}
