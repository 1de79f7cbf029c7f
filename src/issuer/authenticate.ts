// The one way in. Every front turns a request into a Principal here.

import type { Address } from "../access/address.js";
import { keySubjectOf, parseUserName, subjectOf } from "../access/names.js";
import type { Grant } from "../access/narrow.js";
import { parseRule } from "../access/rule.js";
import { NEVER } from "../access/time.js";
import { TaperError } from "../support/errors.js";
import { MAX_PASSWORD_LENGTH } from "../support/password-hash.js";
import type { Token } from "../token/claims.js";
import type { Credentials, Login, Origin } from "./credentials.js";
import type { Issuer } from "./issuer.js";
import { badKey, type CheckedKey } from "./key-checker.js";
import {
  causeOfDeath,
  checkAddress,
  keyMissing,
  openToken,
  refusalOf,
  useNeedsKey,
  withKey,
} from "./token-checks.js";

export interface Principal {
  readonly via: "password" | "key" | "token";
  readonly grant: Grant;
  readonly token: Token | undefined;
  /** Whether an API key came with the request, or an X-Api-Token that stands for one. */
  readonly hasKey: boolean;
  /** The X-Api-Token that was presented. */
  readonly apiToken: string | undefined;
  readonly address: Address | undefined;
}

async function passwordGrant(issuer: Issuer, login: Login, { address, peer }: Origin): Promise<Grant> {
  const name = parseUserName(login.user);
  if (!name) throw new TaperError("bad_credentials", "the user name must have the form <org>/<user>");
  // Normalising takes quadratic time. The factor leaves room for a decomposed spelling of the longest password.
  if (login.password.length > 4 * MAX_PASSWORD_LENGTH)
    throw new TaperError("bad_credentials", "the password is too long");
  const user = await issuer.passwords.check(name, login.password, address ?? peer);
  const rule = parseRule(user.accessRule);
  return {
    subject: subjectOf(user),
    rule,
    expiresAt: NEVER,
    lineage: [user.credentialId],
    depth: 0,
    bindings: {},
  };
}

function keyGrant(key: CheckedKey): Grant {
  if (!key.rule) throw badKey("this API key has no accessRule, so it needs a user's credentials beside it");
  const bindings = { key: key.id, networks: key.networks };
  return {
    subject: keySubjectOf(key),
    rule: key.rule,
    expiresAt: NEVER,
    lineage: [key.id],
    depth: 0,
    bindings,
  };
}

/** The principal for whoever holds `token`, if they meet its bindings. */
export async function asHolder(
  issuer: Issuer,
  token: Token,
  key: CheckedKey | undefined,
  address: Address | undefined,
  keyNeeded: boolean,
): Promise<Principal> {
  checkAddress(token, address);
  if (!key && keyNeeded) throw keyMissing(token, "this token");
  const grant = key ? await withKey(issuer, token, key) : token;
  return {
    via: "token",
    grant,
    token,
    hasKey: key !== undefined || token.kind === "api",
    apiToken: undefined,
    address,
  };
}

export async function authenticate(
  issuer: Issuer,
  credentials: Credentials,
  origin: Origin,
): Promise<Principal> {
  const { login, apiKey, apiToken } = credentials;
  const { address } = origin;
  const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, address);

  const text = apiToken ?? credentials.token;
  if (text !== undefined) {
    const token = await openToken(issuer, text);
    if (token.kind === "refresh")
      throw refusalOf(token, "invalid_token", "a refresh token is not an access token");
    if (apiToken !== undefined && token.kind !== "api") {
      throw refusalOf(token, "invalid_token", "this token belongs in Authorization, not in X-Api-Token");
    }
    const death = await causeOfDeath(issuer, token);
    if (death) throw death;
    const holder = await asHolder(issuer, token, key, address, useNeedsKey(issuer, token));
    return apiToken === undefined ? holder : { ...holder, apiToken };
  }

  const tokenless = { token: undefined, hasKey: key !== undefined, apiToken: undefined, address };
  if (login) {
    const grant = await passwordGrant(issuer, login, origin);
    return { via: "password", grant: key ? await withKey(issuer, grant, key) : grant, ...tokenless };
  }
  if (key) return { via: "key", grant: keyGrant(key), ...tokenless };
  throw new TaperError("no_credentials", "no credentials: send Authorization (Basic or Bearer) or X-Api-Key");
}
