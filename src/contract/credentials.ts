// Reads what a request presents. No message here quotes it.

import { equalBytes } from "@noble/ciphers/utils.js";
import type { Address } from "../access/address.js";
import { fromBase64, fromLatin1, utf8 } from "../support/bytes.js";
import { TaperError } from "../support/errors.js";

export interface Origin {
  /** The client's address, when it can be known. */
  readonly address: Address | undefined;
  /** The other end of the connection. */
  readonly peer: Address | undefined;
}

export interface CredentialHeaders {
  readonly authorization?: string | undefined;
  readonly apiKey?: string | undefined;
  readonly apiToken?: string | undefined;
}

export interface Login {
  readonly user: string;
  readonly password: string;
  /** Tried too, where it is not known whether the client encoded the password. */
  readonly otherSpelling?: string | undefined;
}

/** At most one of `login`, `token` and `apiToken` is set, and `apiToken` comes with no `apiKey`. */
export interface Credentials {
  readonly login?: Login | undefined;
  readonly token?: string | undefined;
  readonly apiToken?: string | undefined;
  readonly apiKey?: string | undefined;
}

/** Lets secret scanners recognise a key. */
export const KEY_PREFIX = "taper_key_";

const UTF8 = new TextDecoder("utf-8", { fatal: true });
const ARROWHEAD_TOKEN = "IDENTITY-TOKEN//";
const ARROWHEAD_DECLARED = "SYSTEM//";

export function badKey(message: string): TaperError {
  return new TaperError("bad_api_key", message);
}

function malformed(message: string): TaperError {
  return new TaperError("bad_credentials", message);
}

function utf8OrLatin1(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    return fromLatin1(bytes);
  }
}

/** RFC 7617. */
function decodeBasic(encoded: string): Login {
  const bytes = fromBase64(encoded);
  if (!bytes) throw malformed("the Basic credentials are not base64");
  const text = utf8OrLatin1(bytes);
  if (/[\r\n]$/.test(text)) {
    throw malformed("the Basic credentials end in a newline; encode them with printf, not echo");
  }
  const colon = text.indexOf(":");
  if (colon < 0) throw malformed("the Basic credentials have no colon; the form is <org>/<user>:<password>");
  return { user: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** Five parts, the second of them empty. */
export const TOKEN_SHAPE = /^eyJ[\w-]+\.\.[\w-]+\.[\w-]+\.[\w-]+$/;

/** A key that came in Authorization, which X-Api-Key may repeat and not contradict. */
function soleKey(key: string, apiKey: string | undefined): string {
  if (apiKey !== undefined && !equalBytes(utf8(apiKey), utf8(key)))
    throw badKey("two different API keys were sent");
  return key;
}

function fromBasic(login: Login, apiKey: string | undefined): Credentials {
  const { user, password } = login;
  if (user.includes("/")) return { login, apiKey };
  if (user.startsWith(KEY_PREFIX)) return { token: password, apiKey: soleKey(user, apiKey) };
  // git and Docker insist on some user name. Anything else here is OAuth's encoded name, or a forgotten organisation.
  return user === "" || TOKEN_SHAPE.test(password) ? { token: password, apiKey } : { login, apiKey };
}

function fromBearer(value: string, apiKey: string | undefined): Credentials {
  if (value.startsWith(KEY_PREFIX)) return { apiKey: soleKey(value, apiKey) };
  if (value.startsWith(ARROWHEAD_DECLARED))
    throw malformed("a merely declared system name is never accepted");
  return { token: value.startsWith(ARROWHEAD_TOKEN) ? value.slice(ARROWHEAD_TOKEN.length) : value, apiKey };
}

export function readCredentials({ authorization, apiKey, apiToken }: CredentialHeaders): Credentials {
  if (apiToken !== undefined) return { apiToken };
  if (authorization === undefined) return { apiKey };
  const space = authorization.indexOf(" ");
  const scheme = (space < 0 ? authorization : authorization.slice(0, space)).toLowerCase();
  const value = space < 0 ? "" : authorization.slice(space + 1).trim();
  if (scheme !== "bearer" && scheme !== "basic") throw malformed("Authorization must be Basic or Bearer");
  if (value === "") throw malformed("Authorization has a scheme and nothing after it");
  return scheme === "bearer" ? fromBearer(value, apiKey) : fromBasic(decodeBasic(value), apiKey);
}
