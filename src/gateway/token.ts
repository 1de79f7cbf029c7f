// Finds the caller's token, wherever its client puts an API's key. Nothing but a token is ever shown to Taper.

import { type CredentialHeaders, KEY_PREFIX, TOKEN_SHAPE } from "../contract/credentials.js";
import type { RequestHead } from "../contract/incoming.js";
import { fromBase64, fromLatin1 } from "../support/bytes.js";
import { TaperError } from "../support/errors.js";
import { unescaped } from "./escapes.js";
import type { UpstreamRoute } from "./route.js";

export const KEY_HEADERS = ["authorization", "x-api-key", "api-key", "x-goog-api-key", "private-token"];
export const KEY_FIELDS = ["key", "api_key", "access_token"];
const FIELD = /(?:^|&)([^&=]*)=([^&]*)/g;

export interface FoundToken {
  readonly token: string;
  /** What Taper is asked about. */
  readonly credentials: CredentialHeaders;
  /**
   * Whether the token is sure to go along with a redirect to another origin. Most clients drop Authorization there, and
   * none drops another header.
   */
  readonly followsRedirects: boolean;
}

/** Both halves of Basic credentials, or else what follows any scheme, such as Bearer or GitHub's `token`. */
export function keysIn(value: string): string[] {
  const last = value.slice(value.lastIndexOf(" ") + 1);
  if (!/^basic /i.test(value)) return [last];
  return fromLatin1(fromBase64(last) ?? new Uint8Array()).split(":", 2);
}

/** It looks in `KEY_HEADERS` and `KEY_FIELDS`, and wherever the upstream takes its secret. */
export function findToken(
  head: RequestHead,
  query: string,
  { keyHeaders, keyFields }: Pick<UpstreamRoute, "keyHeaders" | "keyFields">,
): FoundToken {
  let token: string | undefined;
  let apiKey: string | undefined;
  let [sawKey, followsRedirects] = [false, false];

  function consider(key: string, place: string): void {
    sawKey = true;
    // A token that is tied to one of Taper's API keys needs that key beside it.
    if (key.startsWith(KEY_PREFIX)) apiKey = key;
    if (!TOKEN_SHAPE.test(key)) return;
    if (token !== undefined && token !== key)
      throw new TaperError("bad_credentials", "the request has two different tokens");
    token = key;
    followsRedirects ||= place !== "authorization";
  }

  for (const name of keyHeaders) {
    const value = head.header(name);
    if (value !== undefined) for (const key of keysIn(value)) consider(key, name);
  }
  if (token === undefined) {
    for (const [, name = "", value = ""] of unescaped(query).matchAll(FIELD))
      if (keyFields.includes(name) && TOKEN_SHAPE.test(value)) consider(value, `?${name}`);
  }
  if (token !== undefined)
    return { token, credentials: { authorization: `Bearer ${token}`, apiKey }, followsRedirects };
  if (!sawKey) throw new TaperError("no_credentials", "send a Taper token in place of the upstream's key");
  throw new TaperError(
    "bad_credentials",
    "the gateway takes a Taper token, and no password, API key or signed token; 'taper run --upstream' gives one",
  );
}
