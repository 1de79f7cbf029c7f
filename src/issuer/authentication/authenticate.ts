// The one way in. Every route, proxy check and local guard turns a request into a Caller here.

import { type Address, parseNetwork } from "../../access/address.js";
import { audienceRefusal, type Checkpoint, organizationRefusal } from "../../access/audience.js";
import type { Bindings } from "../../access/bindings/definitions.js";
import { bindingsOf } from "../../access/bindings/enforce.js";
import { type Grant, lineageOf } from "../../access/grant.js";
import { ADMIN, keySubjectOf, parseUserName, subjectOf } from "../../access/names.js";
import { parseRuleAsync } from "../../access/rule.js";
import { NEVER } from "../../access/time.js";
import type { User } from "../../store/user-record.js";
import { TaperError } from "../../support/errors.js";
import { MAX_PASSWORD_LENGTH } from "../../support/password-hash.js";
import type { Token } from "../../token/claims.js";
import type { Issuer } from "../issuer.js";
import type { Caller } from "./caller.js";
import type { Credentials, Login, Origin } from "./credentials.js";
import { badKey, type CheckedKey } from "./key-checker.js";
import {
  assertBindingsMet,
  assertLoginAddress,
  bindingsInForce,
  bindingsOfKey,
  expiryOrRevocationError,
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

/** The holder of `token` as a caller, if they meet its bindings. */
export async function asHolder(
  issuer: Issuer,
  token: Token,
  key: CheckedKey | undefined,
  address: Address | undefined,
  bindings: Bindings = bindingsInForce(issuer, token),
): Promise<Caller> {
  assertBindingsMet(token, "presented", { address, keyId: key?.id }, bindings);
  const grant = key ? await withKey(issuer, token, key) : token;
  return {
    via: "token",
    grant: underChildPolicy(issuer, grant),
    token,
    hasKey: key !== undefined || token.kind === "api",
    secretEndsAt: key?.secretEndsAt,
    apiToken: undefined,
    address,
  };
}

async function byToken(
  issuer: Issuer,
  text: string,
  key: CheckedKey | undefined,
  address: Address | undefined,
): Promise<Caller> {
  const token = await openToken(issuer, text);
  if (token.kind === "refresh")
    throw refusalOf(token, "invalid_token", "a refresh token is not an access token");
  const unusable = await expiryOrRevocationError(issuer, token);
  if (unusable) throw unusable;
  return await asHolder(issuer, token, key, address);
}

async function byApiToken(issuer: Issuer, apiToken: string, address: Address | undefined): Promise<Caller> {
  const holder = await byToken(issuer, apiToken, undefined, address);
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
      throw new TaperError("api_key_required", "a password counts here only beside an API key in X-Api-Key");
    }
    const user = await checkPassword(issuer, login, origin);
    const grant = await userGrant(user);
    assertLoginAddress(grant, origin.address);
    return caller("password", key ? await withKey(issuer, grant, key) : grant, user);
  }
  if (key) return caller("key", keyGrant(key));
  throw new TaperError("no_credentials", "no credentials: send Authorization (Basic or Bearer) or X-Api-Key");
}

/** The credential's bindings must admit the service, and the service's own demands must admit the credential. */
function assertAdmitted(grant: Grant, checkpoint: Checkpoint): void {
  assertBindingsMet(grant, "atService", checkpoint);
  const missing = !grant.bindings.audience && audienceRefusal(undefined, checkpoint);
  if (missing) throw refusalOf(grant, "wrong_audience", missing);
  const stranger = organizationRefusal(grant.subject, checkpoint);
  if (stranger) throw refusalOf(grant, "denied", stranger);
}

/** Whoever checks for another service names a `checkpoint`. Taper's own routes have none, and go by `manage`. */
export async function authenticate(
  issuer: Issuer,
  { login, token, apiToken, apiKey }: Credentials,
  origin: Origin,
  checkpoint?: Checkpoint,
): Promise<Caller> {
  const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, origin.address);
  let caller: Caller;
  if (apiToken !== undefined) caller = await byApiToken(issuer, apiToken, origin.address);
  else if (token !== undefined) caller = await byToken(issuer, token, key, origin.address);
  else caller = await byPasswordOrKey(issuer, login, key, origin);

  if (checkpoint) assertAdmitted(caller.grant, checkpoint);
  return caller;
}
