// Taper's recent answers about the tokens that it accepted, each with the token's rule.

import type { CredentialHeaders } from "../../contract/credentials.js";
import { Cache, copyString, MEBIBYTE } from "../../support/cache.js";
import type { Terms } from "../checker.js";
import type { Answer } from "./ask.js";

/** The length of a token's 128-bit tag, with which it ends. */
const TAIL_LENGTH = 22;
/** The share of `cacheMs` after which the guard asks again, so that the new answer arrives before the old one expires. */
const RENEW_AT = 0.7;

export interface RemoteAnswer extends Answer {
  /** By `Clock.elapsed`. The answer's durations count from then, since Taper may have decided at any later moment. */
  readonly askedAtMs: number;
}

export interface CachedAnswer extends RemoteAnswer {
  readonly headers: CredentialHeaders;
  readonly terms: Terms;
  /** When it expires, by `Clock.elapsed`. */
  readonly untilMs: number;
  /** When to ask again in the background. */
  renewAtMs: number;
}

function tail(text: string | undefined): string {
  return text === undefined ? "" : text.slice(-TAIL_LENGTH);
}

/**
 * The key has only the random end of each credential, which is quicker to look up than the whole and cannot be guessed.
 * `AnswerCache.get` then compares the whole.
 */
export function cacheKeyOf(
  { authorization, apiKey, apiToken }: CredentialHeaders,
  address: string | undefined,
): string {
  return `${tail(apiToken ?? authorization)}\n${tail(apiKey)}\n${address}`;
}

/** Compares in constant time. Unlike `equalBytes`, it need not encode both texts for each request. */
function sameSecret(known: string | undefined, given: string | undefined): boolean {
  if (known === undefined || given === undefined) return known === given;
  if (known.length !== given.length) return false;
  let difference = 0;
  for (let at = 0; at < known.length; at++) difference |= known.charCodeAt(at) ^ given.charCodeAt(at);
  return difference === 0;
}

function sameCredentials(known: CredentialHeaders, given: CredentialHeaders): boolean {
  return (
    sameSecret(known.authorization, given.authorization) &&
    sameSecret(known.apiKey, given.apiKey) &&
    sameSecret(known.apiToken, given.apiToken)
  );
}

function ownCopy({ authorization, apiKey, apiToken }: CredentialHeaders): CredentialHeaders {
  return {
    authorization: authorization && copyString(authorization),
    apiKey: apiKey && copyString(apiKey),
    apiToken: apiToken && copyString(apiToken),
  };
}

export class AnswerCache {
  readonly #answers: Cache<CachedAnswer>;

  constructor(maxBytes: number = 16 * MEBIBYTE) {
    this.#answers = new Cache(maxBytes);
  }

  /** The answer may have expired: see `untilMs`. */
  get(key: string, headers: CredentialHeaders): CachedAnswer | undefined {
    const cached = this.#answers.get(key);
    return cached && sameCredentials(cached.headers, headers) ? cached : undefined;
  }

  set(key: string, headers: CredentialHeaders, answer: RemoteAnswer): void {
    const {
      principal,
      apiToken,
      cacheMs,
      recheckMs,
      staleMs,
      expiresInMs,
      batchSize,
      trusted,
      terms,
      askedAtMs,
    } = answer;
    // If the guard cannot read the rule, Taper must judge each request.
    if (!terms || cacheMs <= 0 || principal.via !== "token") return;
    this.#answers.set(key, {
      headers: ownCopy(headers),
      principal,
      apiToken,
      cacheMs,
      recheckMs,
      staleMs,
      expiresInMs,
      batchSize,
      trusted,
      terms,
      askedAtMs,
      untilMs: askedAtMs + cacheMs,
      renewAtMs: askedAtMs + cacheMs * RENEW_AT,
    });
  }

  delete(key: string, headers: CredentialHeaders): void {
    if (this.get(key, headers)) this.#answers.delete(key);
  }
}
