// The one way in. Every route, proxy check and local guard turns a request into a Caller here.

import { type Address, parseNetwork } from "../../access/address.js";
import { audienceRefusal, type Checkpoint, organizationRefusal } from "../../access/audience.js";
import type { Bindings } from "../../access/bindings/definitions.js";
import { bindingsOf } from "../../access/bindings/enforce.js";
import { type Grant, lineageOf } from "../../access/grant.js";
import { ADMIN, keySubjectOf, parseUserName, subjectOf } from "../../access/names.js";
import { parseRuleAsync } from "../../access/rules/rule.js";
import { formatInstant, NEVER } from "../../access/time.js";
import type { Credentials, Login, Origin } from "../../contract/credentials.js";
import { badKey } from "../../contract/credentials.js";
import type { User } from "../../store/user-record.js";
import { TaperError } from "../../support/errors.js";
import { MAX_PASSWORD_LENGTH } from "../../support/password-hash.js";
import { field, sentence } from "../../support/sentence.js";
import type { Token } from "../../token/claims.js";
import type { Issuer } from "../issuer.js";
import type { Caller } from "./caller.js";
import type { CheckedKey } from "./key-checker.js";
import {
  assertBindingsMet,
  assertLoginAddress,
  bindingsInForce,
  bindingsOfKey,
  hasExpired,
  openToken,
  refusalOf,
  underChildPolicy,
  withKey,
} from "./token-checks.js";

function checkPassword(issuer: Issuer, login: Login, { address, peer }: Origin): Promise<User> {
  const name = parseUserName(login.user);
  if (!name) throw new TaperError("bad_credentials", "the user name must have the form <org>/<user>");
  // Normalising takes quadratic time. The factor leaves room for a decomposed spelling of the longest password.
  if (login.password.length > 4 * MAX_PASSWORD_LENGTH)
    throw new TaperError("bad_credentials", "the password is too long");
  return issuer.passwords.check(name, login.password, address ?? peer, login.otherSpelling);
}

export async function userGrant(user: User): Promise<Grant> {
  const rule = await parseRuleAsync(user.accessRule);
  return {
    subject: subjectOf(user),
    rule,
    expiresAt: NEVER,
    lineage: lineageOf(user.credentialId, user.generation),
    bindings: bindingsOf(user, user.allowedIps?.map(parseNetwork)),
  };
}

function keyGrant(key: CheckedKey): Grant {
  if (!key.rule) throw badKey("this API key has no accessRule, so it needs a user's credentials beside it");
  return {
    subject: keySubjectOf(key),
    rule: key.rule,
    expiresAt: key.expiresAt ?? NEVER,
    lineage: lineageOf(key.id, key.generation),
    bindings: bindingsOfKey(key),
  };
}

/**
 * Like `await`, but goes on at once if the value is there already. On Node, a token that was opened lately needs no
 * waiting, and promises would add over 5% to its check. Only this file does so: its callers simply `await`.
 */
function whenReady<Value>(
  value: Value | Promise<Value>,
  next: (value: Value) => Caller | Promise<Caller>,
): Caller | Promise<Caller> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** The holder of `token` as a caller, if they meet its bindings. */
export function asHolder(
  issuer: Issuer,
  token: Token,
  key: CheckedKey | undefined,
  address: Address | undefined,
  bindings: Bindings = bindingsInForce(issuer, token),
): Caller | Promise<Caller> {
  assertBindingsMet(token, "presented", { address, keyId: key?.id }, bindings);
  return whenReady(key ? withKey(issuer, token, key) : token, (grant) => ({
    via: "token",
    grant: underChildPolicy(issuer, grant),
    token,
    hasKey: key !== undefined || token.kind === "api",
    secretEndsAt: key?.secretEndsAt,
    apiToken: undefined,
    address,
  }));
}

/** `asHolder`, unless the token has expired or been revoked. */
export function asLiveHolder(
  issuer: Issuer,
  token: Token,
  key: CheckedKey | undefined,
  address: Address | undefined,
  bindings?: Bindings,
): Caller | Promise<Caller> {
  if (hasExpired(issuer, token))
    throw refusalOf(token, "expired_token", `the token expired at ${formatInstant(token.expiresAt)}`);
  return whenReady(issuer.revocations.isRevoked(token), (isRevoked) => {
    if (isRevoked) throw refusalOf(token, "revoked_token", "the token has been revoked");
    return asHolder(issuer, token, key, address, bindings);
  });
}

function byToken(
  issuer: Issuer,
  token: Token,
  key: CheckedKey | undefined,
  address: Address | undefined,
): Caller | Promise<Caller> {
  if (token.kind === "refresh")
    throw refusalOf(token, "invalid_token", "a refresh token is not an access token");
  return asLiveHolder(issuer, token, key, address);
}

async function byApiToken(issuer: Issuer, apiToken: string, address: Address | undefined): Promise<Caller> {
  const holder = await byToken(issuer, await openToken(issuer, apiToken), undefined, address);
  if (holder.token?.kind === "api") return { ...holder, apiToken };
  throw refusalOf(holder.grant, "invalid_token", "this token belongs in Authorization, not in X-Api-Token");
}

async function byPasswordOrKey(
  issuer: Issuer,
  login: Login | undefined,
  key: CheckedKey | undefined,
  origin: Origin,
): Promise<Caller> {
  const caller = (via: Caller["via"], grant: Grant, account?: User): Caller => {
    return {
      via,
      grant,
      account,
      token: undefined,
      hasKey: key !== undefined,
      apiToken: undefined,
      address: origin.address,
    };
  };
  if (login) {
    // Before the password is tried, so that nobody can guess at one without a key.
    if (
      !key &&
      issuer.settings.requireApiKeyWithPassword &&
      !login.user.startsWith(`${ADMIN.organization}/`)
    ) {
      throw new TaperError(
        "api_key_required",
        sentence`a password counts here only beside an API key in ${field("X-Api-Key")}`,
      );
    }
    const user = await checkPassword(issuer, login, origin);
    const grant = await userGrant(user);
    assertLoginAddress(grant, origin.address);
    return caller("password", key ? await withKey(issuer, grant, key) : grant, user);
  }
  if (key) return caller("key", keyGrant(key));
  throw new TaperError("no_credentials", "no credentials: send Authorization (Basic or Bearer) or X-Api-Key");
}

async function byAnyCredentials(
  issuer: Issuer,
  { login, token, apiToken, apiKey }: Credentials,
  origin: Origin,
): Promise<Caller> {
  const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, origin.address);
  if (apiToken !== undefined) return await byApiToken(issuer, apiToken, origin.address);
  if (token !== undefined) return byToken(issuer, await openToken(issuer, token), key, origin.address);
  return await byPasswordOrKey(issuer, login, key, origin);
}

/** The credential's bindings must admit the service, and the service's own demands must admit the credential. */
function admittedAt(checkpoint: Checkpoint, caller: Caller): Caller {
  const { grant } = caller;
  assertBindingsMet(grant, "atService", checkpoint);
  const missing = !grant.bindings.audience && audienceRefusal(undefined, checkpoint);
  if (missing) throw refusalOf(grant, "wrong_audience", missing);
  const stranger = organizationRefusal(grant.subject, checkpoint);
  if (stranger) throw refusalOf(grant, "denied", stranger);
  return caller;
}

/** Whoever checks for another service names a `checkpoint`. Taper's own routes have none, and go by `manage`. */
export function authenticate(
  issuer: Issuer,
  credentials: Credentials,
  origin: Origin,
  checkpoint?: Checkpoint,
): Caller | Promise<Caller> {
  const { token, apiKey } = credentials;
  const recalled = token !== undefined && apiKey === undefined && issuer.tokens?.recall(token);
  const caller = recalled
    ? byToken(issuer, recalled, undefined, origin.address)
    : byAnyCredentials(issuer, credentials, origin);
  return checkpoint ? whenReady(caller, (ready) => admittedAt(checkpoint, ready)) : caller;
}
