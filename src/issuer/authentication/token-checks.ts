// Opens a token, and holds it or any other grant to its expiry and its bindings.

import { type Address, describeAddress, isWithin } from "../../access/address.js";
import type { Occasions } from "../../access/bindings/binding.js";
import type { Bindings } from "../../access/bindings/definitions.js";
import { bindingsOf, narrowBindings, violationOf } from "../../access/bindings/enforce.js";
import { type Grant, parentIdOf } from "../../access/grant.js";
import { splitSubject } from "../../access/names.js";
import { NEVER } from "../../access/time.js";
import { keyAdmits } from "../../contract/records.js";
import { type Cause, TaperError } from "../../support/errors.js";
import { field, sentence, type Words } from "../../support/sentence.js";
import type { Token } from "../../token/claims.js";
import { involving } from "../audit.js";
import { type Issuer, nowOf } from "../issuer.js";
import type { CheckedKey } from "./key-checker.js";

export function refusalOf(grant: Grant, code: Cause, message: Words): TaperError {
  return new TaperError(code, message, { involved: involving(grant) });
}

export function openToken({ tokens }: Issuer, text: string): Token | Promise<Token> {
  if (!tokens) throw new TaperError("invalid_token", "tokens are off here; log in with a password");
  return tokens.recall(text) ?? tokens.open(text);
}

/** A token that a request is about, signed ones included. Undefined for text that is not a token of this service. */
export async function tryOpen(issuer: Issuer, text: string): Promise<Token | undefined> {
  try {
    return await openToken(issuer, text);
  } catch {
    return issuer.tokens?.verify(text);
  }
}

/** `iat` is not compared, so a clock that is behind refuses nothing. */
export function hasExpired(issuer: Issuer, token: Token): boolean {
  return token.expiresAt <= nowOf(issuer);
}

export function assertBindingsMet<When extends keyof Occasions>(
  grant: Grant,
  when: When,
  occasion: Occasions[When],
  bindings: Bindings = grant.bindings,
): void {
  const violation = violationOf(bindings, when, occasion);
  if (violation) throw refusalOf(grant, violation.code, { mentions: [], ...violation });
}

/**
 * A grant's bindings under today's settings. The need for an API key is sealed into a pair's tokens, so that a guard
 * needs no setting. It is also read from the setting, so that tightening that affects the pairs that exist already.
 */
export function bindingsInForce({ settings }: Issuer, { bindings }: Grant): Bindings {
  const needsKey = bindings.pair !== undefined && settings.requireApiKey === "ALWAYS";
  return needsKey ? { ...bindings, keyRequired: true } : bindings;
}

/** Asked of every token, so that `childrenMayManage=false` also holds for those that were issued before it was set. */
export function underChildPolicy({ settings }: Issuer, grant: Grant): Grant {
  if (settings.childrenMayManage || parentIdOf(grant) === undefined || grant.bindings.manage === false)
    return grant;
  return { ...grant, bindings: { ...grant.bindings, manage: false } };
}

export function bindingsOfKey(key: CheckedKey): Bindings {
  return { ...bindingsOf(key, key.networks), key: key.id };
}

/** For the `allowedIps` of a user or a workload. */
export function assertLoginAddress(own: Grant, address: Address | undefined): void {
  const { networks } = own.bindings;
  if (networks && !isWithin(address, networks))
    throw refusalOf(own, "wrong_address", `${own.subject} is not allowed from ${describeAddress(address)}`);
}

/** `grant` as used with `key`: whatever it goes on to obtain is tied to that key, its expiry, its addresses and its restrictions. */
export async function withKey(issuer: Issuer, grant: Grant, key: CheckedKey): Promise<Grant> {
  if (grant.bindings.key === key.id) return grant;
  if (splitSubject(grant.subject).organization !== key.organization) {
    throw refusalOf(grant, "bad_api_key", "the API key belongs to another organisation");
  }
  if (key.groups.length > 0) {
    const groups = await issuer.keys.groupsOf(grant);
    if (!keyAdmits(key.groups, groups)) {
      throw refusalOf(grant, "bad_api_key", "the user is in none of the API key's groups");
    }
  }
  const own = grant.bindings.audience;
  const audience = key.audience?.filter((name) => own?.includes(name) ?? true);
  if (audience?.length === 0) {
    throw refusalOf(grant, "wrong_audience", "the API key and the credential beside it share no audience");
  }
  return {
    ...grant,
    expiresAt: Math.min(grant.expiresAt, key.expiresAt ?? NEVER),
    lineage: { ...grant.lineage, keyAndPairIds: [key.id, ...grant.lineage.keyAndPairIds] },
    bindings: narrowBindings(grant.bindings, { ...bindingsOfKey(key), audience }),
  };
}

export function keyMissing(grant: Grant, action: string): TaperError {
  return refusalOf(grant, "api_key_required", sentence`${action} needs an API key in ${field("X-Api-Key")}`);
}
